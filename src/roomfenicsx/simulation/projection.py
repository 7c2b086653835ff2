"""A linear plant's run on a projection x = x₀ + V ξ, with its error checked on the full matrices.

V holds the response to the actuators, the disturbances and the initial imbalance f + A x₀. The error of x obeys
E δ' = A δ + r, with the residual r = A x + B u + B_d w + f − E x', so a shifted solve with r gives its size.
"""

from collections.abc import Sequence

import numpy as np

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest, total
from roomfenicsx.simulation.exact import ExactLoop, Rows, SmallPlant

CHECKED_ROWS = 12
CANDIDATE_ROWS = 4  # near which an extreme temperature is looked for
VALUES_AT_ONCE = 4_000_000


class Projection:
    """Of one plant, for all of its controllers."""

    def __init__(self, plant: Plant) -> None:
        self.pencil, self.physics, self.sensors = plant.pencil, plant.physics, plant.sensors
        self.actuators, self.x0 = plant.actuators, plant.initial_state
        imbalance = plant.forcing + plant.pencil.A(self.x0[:, None])
        self.inputs = np.hstack([plant.B, plant.Bd, imbalance])
        self.y0 = total(plant.comm, plant.Ct.T @ self.x0) + plant.output_offset
        self.system = plant.primal.driven_by(self.inputs)
        self.rate, self.tolerance, self.has_failed = 0.0, np.inf, False

    def refine(self, rate: float, tolerance: float) -> bool:
        """False if the plant has no such projection."""
        if not self.has_failed and (rate > self.rate or tolerance < self.tolerance):
            self.rate, self.tolerance = max(rate, self.rate), min(tolerance, self.tolerance)
            try:
                self.model = self.system.projected(-1e-6 * self.pencil.slow_rate, self.rate, self.tolerance)
            except SolveError:
                self.has_failed = True
        return not self.has_failed

    def small_plant(self, actuators: Sequence[str], sensors: Sequence[str], resting: Array) -> SmallPlant:
        """The other actuators stay at `resting`, which is 0 for these."""
        B, Bd, f = np.hsplit(self.model.B, [len(self.actuators), -1])
        inputs, outputs = [self.actuators.index(name) for name in actuators], [self.sensors.index(n) for n in sensors]
        return SmallPlant(
            self.model.A, B[:, inputs], Bd, f[:, 0] + B @ resting, self.model.C[outputs], self.y0[outputs]
        )

    def state(self, xi: Array) -> Array:
        return self.x0 + self.system.space.V @ xi

    def error(self, t: Array, xi: Array, u: Array, w: Array) -> float:
        """Estimated at rows spread over the run, as a share of the largest change of temperature."""
        pencil, V = self.pencil, self.system.space.V
        if self.system.space.is_complete:
            return 0.0
        rows = np.unique(np.linspace(1, len(t) - 1, CHECKED_ROWS).round().astype(int))
        xi, signals = xi[rows].T, np.hstack([u, w, np.ones((len(t), 1))])[rows].T
        changes, rates = V @ xi, V @ (self.model.A @ xi + self.model.B @ signals)
        residuals = pencil.project_residual(pencil.A(changes) + self.inputs @ signals - pencil.E(rates))
        worst = 0.0
        for time, residual in zip(t[rows], residuals.T, strict=True):
            # The error has had this long to build up.
            shift = max([p for p in pencil.shifts if p * time <= 1], default=min(pencil.shifts))
            error = self.physics.temperatures(pencil.solve(shift, residual[:, None]))
            worst = max(worst, largest(pencil.comm, np.abs(error)))
        size = largest(pencil.comm, np.abs(self.physics.temperatures(changes)))
        rounding = 1e-6 * largest(pencil.comm, np.abs(self.physics.temperatures(self.x0)))
        return worst / (size + rounding + 1e-300)

    def temperature_range(self, loop: ExactLoop, rows: Rows) -> tuple[float, float]:
        """Over all nodes and times."""
        xi = rows.states @ loop.xi.T
        V, start = self.physics.temperatures(self.system.space.V), self.physics.temperatures(self.x0)
        # Along the run's principal axes, each node's temperature has a cheap bound. Few nodes can be extreme.
        centre = xi.mean(axis=0)
        size = np.abs(xi).max() or 1.0
        axes = np.linalg.eigh(((xi - centre) / size).T @ ((xi - centre) / size))[1]
        reach = np.abs((xi - centre) @ axes).max(axis=0)
        axes = (axes * reach)[:, reach > 1e-9 * reach.max()]
        parts = np.array_split(V, 1 + V.size // VALUES_AT_ONCE)
        middle, swing = start + V @ centre, np.concatenate([np.abs(part @ axes).sum(axis=1) for part in parts])
        some = start[:, None] + V @ xi[:: len(xi) // 16 + 1].T

        def highest(sign: int) -> float:
            known = largest(self.pencil.comm, sign * some)
            nodes = sign * middle + 1.001 * swing >= known
            offsets, basis = sign * start[nodes], sign * V[nodes]
            peaks = self._highest_at_each(offsets, basis, xi)
            around = {row + side for row in np.argsort(peaks)[-CANDIDATE_ROWS:] for side in (-1, 0)}
            finer = [loop.between(rows, row) @ loop.xi.T for row in around if 0 <= row < len(xi) - 1]
            return float(np.nanmax([known, *self._highest_at_each(offsets, basis, np.vstack([xi[:1], *finer]))]))

        return -highest(-1), highest(1)

    def _highest_at_each(self, offsets: Array, basis: Array, xi: Array) -> Array:
        parts = np.array_split(xi, 1 + len(xi) * len(basis) // VALUES_AT_ONCE)
        peaks = np.concatenate([(part @ basis.T + offsets).max(axis=1, initial=-np.inf) for part in parts])
        return np.max(self.pencil.comm.allgather(peaks), axis=0)
