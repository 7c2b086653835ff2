"""A linear plant's run on a projection x = x₀ + V ξ, with its error checked on the full matrices.

V holds the response to the actuators, the disturbances and the initial imbalance f + A x₀. The error of x obeys
E δ' = A δ + r, with the residual r = A x + B u + B_d w + f − E x', so a shifted solve with r gives its size.
A costly run first drops the states that hardly show in any temperature, by balanced truncation. The check covers that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner, largest, total
from roomfenicsx.simulation.exact import ExactLoop, SmallPlant
from roomfenicsx.simulation.extremes import TemperatureRange
from roomfenicsx.simulation.resolution import Resolution
from roomfenicsx.simulation.signals import TICKS
from roomfenicsx.simulation.wiring import Wiring

CHECKED_ROWS = 12  # The error is estimated at so many rows of a run.
LONG_RUN = 3000  # From so many pieces of the signals, times the law's inputs, truncation saves more than it costs.
LARGE_MODEL = 200  # So it does from this order on, as each limit that is met needs some forty products of matrices.
TRUNCATION = 0.01  # Hankel values below this share of the projection's tolerance are dropped,
LEAST_HANKEL_VALUE = 1e-10  # unless that asks for more digits than balancing has.
HIDDEN_STATES = 0.01  # In that, states that are no temperature of the air have this weight.


@dataclass(frozen=True)
class ProjectedRun:
    """A run's readings y of all sensors and the law's demands v, at times in ticks."""

    ticks: Array
    y: Array
    v: Array
    temperature_range: tuple[float, float]
    error: float  # This is the projection's, as a share of the largest change of temperature.
    is_resolved: bool  # It is False if the curves needed more rows than are allowed.
    snapshots: dict[int, Array]  # These are ξ at the time steps that were asked for.
    end: Array  # This is the last ξ.
    means: tuple[Array, Array, Array]  # of ξ, of the law's inputs, and of the signals but references


@dataclass(frozen=True)
class _Model:
    """A small system whose state η stands for ξ = states · η."""

    system: DenseSystem
    states: Array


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
        self._truncated: _Model | None = None

    def refine(self, rate: float, tolerance: float) -> bool:
        """Make it accurate to this tolerance for signals up to this rate. Give False if that cannot be done."""
        if not self._has_failed and (rate > self._rate or tolerance < self._tolerance):
            self._rate = max(rate, self._rate)
            self._tolerance = min(tolerance, self._tolerance)
            self._truncated = None
            try:
                self.model = self.system.projected(-1e-6 * self.plant.pencil.slow_rate, self._rate, self._tolerance)
                self._has_failed = not len(self.model.A)  # Nothing moves this plant, so there is nothing to project on.
            except SolveError:
                self._has_failed = True
        return not self._has_failed

    def state(self, xi: Array) -> Array:
        """Give the full plant's state x for the projected state ξ."""
        return self.plant.initial_state + self.system.space.V @ xi

    def run(self, wiring: Wiring, snapshot_steps: Sequence[int]) -> ProjectedRun:
        """Run a loop, with all the rows that its curves need. Only few of its states are kept."""
        model = self._model_for(wiring)
        loop = ExactLoop(self._as_wired(model.system, wiring), wiring.law, wiring.signals, wiring.noise, wiring.sampler)
        resolution = Resolution(loop)
        to_xi = model.states @ loop.xi
        start, V = map(self.plant.physics.temperatures, (self.plant.initial_state, self.system.space.V))
        extremes = TemperatureRange(self.plant.comm, start, V @ model.states if model is self._truncated else V, loop)
        readouts = np.vstack([loop.v, model.system.C @ loop.xi])
        ticks: list[Array] = []
        curves, checked_ticks, checked = [], [], []
        snapshots = {}
        S, u = np.zeros(loop.one.size), np.zeros(len(loop.v))
        for part in loop.march():
            for block in resolution.blocks(part):
                new = slice(bool(ticks), None)
                ticks.append(block.ticks[new])
                curves.append(block.states[new] @ readouts.T)
                extremes.widen(block)
                some = _spread_over(len(block.ticks))
                checked_ticks.append(block.ticks[some])
                checked.append(block.states[some])
            for row in np.flatnonzero(np.isin(part.ticks, TICKS * np.array(snapshot_steps))):
                snapshots[int(part.ticks[row]) // TICKS] = to_xi @ part.states[row]
            S_integral, u_integral = loop.integrals(part)
            S, u = S + S_integral, u + u_integral
        steps = max(part.ticks[-1], 1) / TICKS
        means = to_xi @ S / steps, u / steps, loop.w @ S / steps
        error = self._error_at(np.concatenate(checked_ticks), np.vstack(checked), model, wiring, loop)
        all_ticks, values = _with_edges(np.concatenate(ticks), np.vstack(curves), wiring.signals.edges())
        v, y = np.hsplit(values, [len(loop.v)])
        end = to_xi @ part.states[-1]
        return ProjectedRun(
            all_ticks, y + self._y0, v, extremes.so_far, error, resolution.is_reached, snapshots, end, means
        )

    def error(self, t: Array, xi: Array, xi_rates: Array, signals: Array) -> float:
        """Estimate a run's error at the times t, as a share of the largest change of temperature.

        The other arguments have a column for each time. The signals are the inputs, the disturbances and 1.
        """
        pencil = self.plant.pencil
        V = self.system.space.V
        changes = V @ xi
        rates = V @ xi_rates
        residuals = pencil.project_residual(pencil.A(changes) + self.system.B @ signals - pencil.E(rates))
        # Each error has had until its time to build up.
        shifts = np.array([max([p for p in pencil.shifts if p * time <= 1], default=min(pencil.shifts)) for time in t])
        worst = 0.0
        for shift in np.unique(shifts).tolist():
            errors = self.plant.physics.temperatures(pencil.solve(shift, residuals[:, shifts == shift]))
            worst = max(worst, largest(pencil.comm, np.abs(errors)))
        size = largest(pencil.comm, np.abs(self.plant.physics.temperatures(changes)))
        rounding = 1e-6 * largest(pencil.comm, np.abs(self.plant.physics.temperatures(self.plant.initial_state)))
        return worst / (size + rounding + 1e-300)

    def _error_at(self, ticks: Array, states: Array, model: _Model, wiring: Wiring, loop: ExactLoop) -> float:
        """Estimate a run's error at a few of these rows, spread over it."""
        if self.system.space.is_complete and model.system is self.model:
            return 0.0
        rows = np.unique(np.linspace(0, len(ticks) - 1, CHECKED_ROWS).round().astype(int))
        eta, v, w = (states[rows] @ readout.T for readout in (loop.xi, loop.v, loop.w))
        inputs = wiring.inputs(wiring.law.clip(v), w)
        signals = np.hstack([inputs, w[:, : len(self.plant.disturbances)], np.ones((len(rows), 1))]).T
        rates = model.system.A @ eta.T + model.system.B @ signals
        return self.error(wiring.signals.time_of(ticks[rows]), model.states @ eta.T, model.states @ rates, signals)

    def _as_wired(self, system: DenseSystem, wiring: Wiring) -> SmallPlant:
        """Give the projected plant as a law sees it."""
        B, Bd, f = np.hsplit(system.B, [len(wiring.resting), -1])
        from_signals = B @ wiring.from_signals
        from_signals[:, : Bd.shape[1]] += Bd
        C, y0 = wiring.to_law @ system.C, wiring.to_law @ self._y0
        return SmallPlant(system.A, B @ wiring.from_law, from_signals, f[:, 0] + B @ wiring.resting, C, y0)

    def _model_for(self, wiring: Wiring) -> _Model:
        """Give the truncated projection for a costly run of a stable plant, and otherwise the whole one."""
        least = TRUNCATION * self._tolerance
        is_long = len(wiring.signals.pieces.starts) * len(wiring.law.K) >= LONG_RUN
        is_large = len(self.model.A) >= LARGE_MODEL and wiring.law.is_limited.any()
        is_worthwhile = (is_long or is_large) and least >= LEAST_HANKEL_VALUE and self.model.B.any()
        if is_worthwhile and self.model.poles.real.max() < -1e-12 * np.abs(self.model.poles).max():
            self._truncated = self._truncated or self._truncate(least)
            return self._truncated
        return _Model(self.model, np.eye(len(self.model.A)))

    def _truncate(self, least: float) -> _Model:
        """Balance from the inputs, each scaled to a steady response of size 1, to all temperatures and readings."""
        model = self.model
        V = self.plant.physics.temperatures(self.system.space.V)
        readings = model.C / np.maximum(np.linalg.norm(model.C, axis=1, keepdims=True), 1e-300)
        weight = inner(self.plant.comm, V, V) + readings.T @ readings + HIDDEN_STATES**2 * np.eye(len(model.A))
        outputs = np.linalg.cholesky(weight).T
        sizes = np.linalg.norm(outputs @ np.linalg.solve(model.A, model.B), axis=0)
        balancing = Balancing(model.with_inputs_and_outputs(model.B / np.where(sizes, sizes, 1), outputs))
        order = max(int(np.sum(balancing.hankel_values > least)), 1)
        small, states = balancing.truncated(order), balancing.states[:, :order]
        return _Model(DenseSystem(small.A, small.B * sizes, model.C @ states), states)


def _spread_over(rows: int) -> Array:
    """Choose the rows at which to check the error. The first has none."""
    return np.unique(np.linspace(min(1, rows - 1), rows - 1, CHECKED_ROWS).round().astype(int))


def _with_edges(ticks: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Repeat the row of each jump of a signal one tick earlier, which keeps that signal's edge sharp."""
    rows = np.flatnonzero(np.isin(ticks, edges) & (np.diff(ticks, prepend=0) > 1))
    return np.insert(ticks, rows, ticks[rows] - 1), np.insert(values, rows, values[rows], axis=0)
