"""A linear plant's run on a projection x = x₀ + V ξ, with its error checked on the full matrices.

V holds the response to the actuators, the disturbances and the initial imbalance f + A x₀. The error of x obeys
E δ' = A δ + r, with the residual r = A x + B u + B_d w + f − E x', so a shifted solve with r gives its size.
"""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest, total
from roomfenicsx.simulation.exact import ExactLoop, ExactRun, SmallPlant
from roomfenicsx.simulation.resolution import Resolution
from roomfenicsx.simulation.wiring import Wiring

CHECKED_ROWS = 12  # The error is estimated at so many rows of a run.
CANDIDATE_ROWS = 4  # An extreme temperature is sought beside so many rows.
VALUES_AT_ONCE = 4_000_000  # Larger products are formed in parts, to save memory.


@dataclass(frozen=True)
class ProjectedRows:
    """A run's readings y of all sensors and the law's demands v, at times in ticks."""

    ticks: Array
    y: Array
    v: Array
    temperature_range: tuple[float, float]
    error: float  # This is the projection's, as a share of the largest change of temperature.
    is_resolved: bool  # It is False if the curves needed more rows than are allowed.


class Projection:
    """The projection of one plant, which serves all of its controllers and grows as they need."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        imbalance = plant.forcing + plant.pencil.A(plant.initial_state[:, None])
        self.system = plant.primal.driven_by(np.hstack([plant.B, plant.Bd, imbalance]))
        self._y0 = total(plant.comm, plant.Ct.T @ plant.initial_state) + plant.output_offset
        self._rate = 0.0
        self._tolerance = np.inf
        self._has_failed = False

    def refine(self, rate: float, tolerance: float) -> bool:
        """Make it accurate to this tolerance for signals up to this rate. Give False if that cannot be done."""
        if not self._has_failed and (rate > self._rate or tolerance < self._tolerance):
            self._rate = max(rate, self._rate)
            self._tolerance = min(tolerance, self._tolerance)
            try:
                self.model = self.system.projected(-1e-6 * self.plant.pencil.slow_rate, self._rate, self._tolerance)
            except SolveError:
                self._has_failed = True
        return not self._has_failed

    def small_plant(self, wiring: Wiring) -> SmallPlant:
        """Give the projected plant as a law sees it."""
        B, Bd, f = np.hsplit(self.model.B, [len(wiring.resting), -1])
        from_signals = B @ wiring.from_signals
        from_signals[:, : Bd.shape[1]] += Bd
        C, y0 = wiring.to_law @ self.model.C, wiring.to_law @ self._y0
        return SmallPlant(self.model.A, B @ wiring.from_law, from_signals, f[:, 0] + B @ wiring.resting, C, y0)

    def state(self, xi: Array) -> Array:
        """Give the full plant's state x for the projected state ξ."""
        return self.plant.initial_state + self.system.space.V @ xi

    def means(self, loop: ExactLoop, run: ExactRun) -> tuple[Array, Array, Array]:
        """Give a run's means of the full plant's state, of the law's inputs, and of the signals but references."""
        S, u = loop.means(run)
        return self.state(loop.xi @ S), u, loop.w @ S

    def rows(self, wiring: Wiring, loop: ExactLoop, run: ExactRun) -> ProjectedRows:
        """Give a run with all the rows that its curves need."""
        resolution = Resolution(loop, run)
        ticks: list[Array] = []
        curves, ranges, checked_ticks, checked = [], [], [], []
        readouts = np.vstack([loop.v, self.model.C @ loop.xi])
        for block in resolution.blocks():
            new = slice(bool(ticks), None)
            ticks.append(block.ticks[new])
            curves.append(block.states[new] @ readouts.T)
            ranges.append(self.temperature_range(loop, block))
            some = _spread_over(len(block.ticks))
            checked_ticks.append(block.ticks[some])
            checked.append(block.states[some])
        t, states = wiring.signals.time_of(np.concatenate(checked_ticks)), np.vstack(checked)
        v, w = states @ loop.v.T, states @ loop.w.T
        inputs = wiring.inputs(wiring.law.clip(v), w)
        error = self.error(t, states @ loop.xi.T, inputs, w[:, : len(self.plant.disturbances)])
        all_ticks, values = _with_edges(np.concatenate(ticks), np.vstack(curves), wiring.signals.edges())
        v, y = np.hsplit(values, [len(loop.v)])
        lows, highs = zip(*ranges, strict=True)
        return ProjectedRows(all_ticks, y + self._y0, v, (min(lows), max(highs)), error, resolution.is_reached)

    def error(self, t: Array, xi: Array, u: Array, w: Array) -> float:
        """Estimate a run's error at rows spread over it, as a share of the largest change of temperature."""
        pencil = self.plant.pencil
        V = self.system.space.V
        if self.system.space.is_complete:
            return 0.0
        rows = np.unique(np.linspace(0, len(t) - 1, CHECKED_ROWS).round().astype(int))
        xi = xi[rows].T
        signals = np.hstack([u, w, np.ones((len(t), 1))])[rows].T
        changes = V @ xi
        rates = V @ (self.model.A @ xi + self.model.B @ signals)
        residuals = pencil.project_residual(pencil.A(changes) + self.system.B @ signals - pencil.E(rates))
        worst = 0.0
        for time, residual in zip(t[rows], residuals.T, strict=True):
            # The error has had this long to build up.
            shift = max([p for p in pencil.shifts if p * time <= 1], default=min(pencil.shifts))
            error = self.plant.physics.temperatures(pencil.solve(shift, residual[:, None]))
            worst = max(worst, largest(pencil.comm, np.abs(error)))
        size = largest(pencil.comm, np.abs(self.plant.physics.temperatures(changes)))
        rounding = 1e-6 * largest(pencil.comm, np.abs(self.plant.physics.temperatures(self.plant.initial_state)))
        return worst / (size + rounding + 1e-300)

    def temperature_range(self, loop: ExactLoop, run: ExactRun) -> tuple[float, float]:
        """Give the lowest and the highest temperature, over all nodes and times."""
        xi = run.states[:, : len(loop.xi)]
        V = self.plant.physics.temperatures(self.system.space.V)
        start = self.plant.physics.temperatures(self.plant.initial_state)
        middle, swing = _bounds(start, V, xi)
        at_some_rows = start[:, None] + V @ xi[:: len(xi) // 16 + 1].T
        low, high = -largest(self.plant.comm, -at_some_rows), largest(self.plant.comm, at_some_rows)
        nodes = (middle - 1.001 * swing <= low) | (middle + 1.001 * swing >= high)
        start, V = start[nodes], V[nodes]
        peaks = self._peaks_at_each(start, V, xi)
        around = {row + side for row in np.argsort(peaks)[:, -CANDIDATE_ROWS:].ravel().tolist() for side in (-1, 0)}
        finer = [loop.between(run, row)[:, : len(loop.xi)] for row in around if 0 <= row < len(xi) - 1]
        lowest, highest = np.hstack([peaks, self._peaks_at_each(start, V, np.vstack([xi[:1], *finer]))])
        return -float(np.nanmax([-low, np.nanmax(lowest)])), float(np.nanmax([high, np.nanmax(highest)]))

    def _peaks_at_each(self, start: Array, V: Array, xi: Array) -> Array:
        """Give the largest entry of −(start + V ξ) and that of start + V ξ over all ranks, with a column for each ξ."""
        peaks = []
        for part in np.array_split(xi, 1 + len(xi) * len(V) // VALUES_AT_ONCE):
            values = V @ part.T
            values += start[:, None]
            peaks.append([-values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)])
        return np.max(self.plant.comm.allgather(np.hstack(peaks)), axis=0)


def _bounds(start: Array, V: Array, xi: Array) -> tuple[Array, Array]:
    """Give for each entry of start + V ξ a middle, and a distance from it that no row ξ exceeds.

    Along the rows' principal axes the bound is so tight that few nodes can be extreme. Of few nodes, all may be.
    """
    if len(V) <= xi.shape[1]:
        return start, np.full(len(V), np.inf)
    centre = xi.mean(axis=0)
    size = np.abs(xi).max() or 1.0
    scaled = (xi - centre) / size
    axes = np.linalg.eigh(scaled.T @ scaled)[1]
    reach = size * np.abs(scaled @ axes).max(axis=0)
    axes = (axes * reach)[:, reach > 1e-9 * reach.max()]
    parts = np.array_split(V, 1 + V.size // VALUES_AT_ONCE)
    return start + V @ centre, np.concatenate([np.abs(part @ axes).sum(axis=1) for part in parts])


def _spread_over(rows: int) -> Array:
    """Choose the rows at which to check the error. The first has none."""
    return np.unique(np.linspace(min(1, rows - 1), rows - 1, CHECKED_ROWS).round().astype(int))


def _with_edges(ticks: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Repeat the row of each jump of a signal one tick earlier, which keeps that signal's edge sharp."""
    rows = np.flatnonzero(np.isin(ticks, edges) & (np.diff(ticks, prepend=0) > 1))
    return np.insert(ticks, rows, ticks[rows] - 1), np.insert(values, rows, values[rows], axis=0)
