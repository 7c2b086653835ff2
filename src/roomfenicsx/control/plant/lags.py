"""First-order lags of actuators and sensors, as states after the last rank's own.

    τ a' = u − a,  and a drives the plant;        τ s' = C x + y₀ − s,  and s is what is measured.

Users see a and s. Inside, each is scaled to count as much as all the temperatures that it drives or reads.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.plant.scaling import Scaling
from roomfenicsx.control.plant.workspace import Workspace
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.sparse.bordering import appended, bordered, tail_of
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total

DENSE_BORDER = 4  # times √order: more entries in a border ruin a plain nested dissection


class Lags:
    """The lags of a plant's devices, given as time constants τ by name. The actuators' come first."""

    def __init__(self, plant: Plant, actuator_lags: Mapping[str, float], sensor_lags: Mapping[str, float]) -> None:
        """`plant` has no lags yet. They start in balance with its resting inputs and its initial state."""
        self.comm = plant.comm
        self.rows = plant.pencil.rows
        self.inputs = [plant.actuators.index(name) for name in actuator_lags]
        self.outputs = [plant.sensors.index(name) for name in sensor_lags]
        self.times = np.array([*actuator_lags.values(), *sensor_lags.values()], dtype=float)
        self.count = len(self.times)
        self.Ct, self.offset = plant.Ct[:, self.outputs], plant.output_offset[self.outputs]
        self._B = plant.B[:, self.inputs]
        slow_rate = plant.pencil.slow_rate
        m = len(self.inputs)
        masses = np.abs(plant.physics.temperatures(plant.pencil.E_matrix.diagonal()))
        capacity = self.comm.allreduce(masses.sum())
        nodes = self.comm.allreduce(np.count_nonzero(masses))
        heating, reading = plant.physics.heat_loads(self._B), plant.physics.temperatures(self.Ct)
        sums = total(self.comm, np.r_[np.abs(heating).sum(axis=0), np.abs(reading).sum(axis=0)])
        sums[sums == 0] = 1
        # The input that warms the room by about 1 K, and the reading that 1 K gives.
        per_kelvin = np.r_[capacity * slow_rate / sums[:m], sums[m:]]
        self.mass = capacity / nodes  # each lag's entry in E
        # As heavy as this many nodes, a lag and the room together lose energy, as the room alone does.
        self.state_per_kelvin = np.sqrt(nodes * np.minimum(1, self.times * slow_rate))
        self.sizes = per_kelvin / self.state_per_kelvin  # a or s, for a state of 1

    def added_to(self, plant: Plant) -> Plant:
        """The plant with the lags as further states. A lagged input drives its lag, and a lagged output reads it."""
        if not self.count:
            return plant
        gains = self.mass / (self.times * self.sizes)
        m = len(self.inputs)
        pencil = self.pencil(plant.pencil)
        B, Ct, offset = plant.B.copy(), plant.Ct.copy(), plant.output_offset.copy()
        B[:, self.inputs] = Ct[:, self.outputs] = offset[self.outputs] = 0
        B_tail, Ct_tail = np.zeros((self.count, B.shape[1])), np.zeros((self.count, Ct.shape[1]))
        B_tail[range(m), self.inputs] = gains[:m]
        Ct_tail[range(m, self.count), self.outputs] = self.sizes[m:]
        resting = np.array([plant.resting_inputs.get(name, 0.0) for name in plant.actuators])
        return replace(
            plant,
            workspace=Workspace(pencil),
            mass=pencil.E_matrix if plant.mass is plant.pencil.E_matrix else self._with_lag_masses(plant.mass),
            B=appended(self.comm, B, B_tail),
            Bd=appended(self.comm, plant.Bd, np.zeros((self.count, plant.Bd.shape[1]))),
            Ct=appended(self.comm, Ct, Ct_tail),
            forcing=appended(self.comm, plant.forcing, (gains * np.r_[np.zeros(m), self.offset])[:, None]),
            output_offset=offset,
            initial_state=appended(self.comm, plant.initial_state, self.in_balance(plant.initial_state, resting)),
            scaling=self._scaling(plant, gains),
        )

    def pencil(self, unlagged: SparsePencil) -> SparsePencil:
        """The pencil, bordered by a row and a column for each lag."""
        options = unlagged.options
        rates = self.mass / self.times
        m = len(self.inputs)
        right, below = np.zeros((2, self.rows, self.count))
        right[:, :m] = self._B * self.sizes[:m]
        below[:, m:] = self.Ct * (rates / self.sizes)[m:]
        if options.shared_rows is not None:
            entries = total(self.comm, np.count_nonzero(right + below, axis=0)).max()
            is_dense = entries > DENSE_BORDER * np.sqrt(unlagged.order)
            shared = np.full(self.count, is_dense or self.comm.size > 1)
            options = replace(options, shared_rows=appended(self.comm, options.shared_rows, shared))
        slow_rate = unlagged.given_rate or unlagged.slow_rate
        E = self._with_lag_masses(unlagged.E_matrix)
        return SparsePencil(E, bordered(unlagged.A_matrix, right, below, -np.diag(rates)), options, slow_rate)

    def in_balance(self, x: Array, u: Array) -> Array:
        """The lags' states once they have caught up with the state x and the inputs u."""
        return np.r_[u[self.inputs], inner(self.comm, self.Ct, x[: self.rows]) + self.offset] / self.sizes

    def delivered(self, state: Array, u: Array) -> Array:
        """The inputs as they reach the room."""
        delivered = np.array(u, dtype=float)
        if self.inputs:
            delivered[self.inputs] = (tail_of(self.comm, state, self.count) * self.sizes)[: len(self.inputs)]
        return delivered

    def _with_lag_masses(self, matrix: SparseMatrix) -> SparseMatrix:
        """A mass matrix, with the lags' masses added to its diagonal."""
        nothing = np.zeros((self.rows, self.count))
        return bordered(matrix, nothing, nothing, self.mass * np.eye(self.count))

    def _scaling(self, plant: Plant, gains: Array) -> Scaling:
        """The plant's scaling, extended so that users see a and s in their own units."""
        own = plant.pencil.A_matrix.first_row + np.arange(self.rows)
        ones = np.ones(self.rows)
        before = plant.scaling or Scaling(own, ones, ones)
        return Scaling(
            appended(self.comm, before.rows, plant.order + np.arange(self.count)),
            appended(self.comm, before.equations, gains),
            appended(self.comm, before.states, self.sizes),
        )


class LaggedDynamics:
    """The `Dynamics` of a plant that `lags` were added to."""

    def __init__(self, equations: Dynamics, lags: Lags) -> None:
        self.equations, self.lags = equations, lags
        # The first state is a temperature.
        scale = lags.comm.bcast(equations.scales[0] if lags.comm.rank == 0 else None)
        self.scales = appended(lags.comm, equations.scales, scale * lags.state_per_kelvin)

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        lags = self.lags
        n = self.lags.rows
        residual = self.equations.residual(x[:n], rate[:n], lags.delivered(x, u), w)
        balanced = lags.in_balance(x, u)
        if len(x) == n:
            return residual
        return np.r_[residual, lags.mass * ((balanced - x[n:]) / lags.times - rate[n:])]

    def linearised(self, x: Array, u: Array, w: Array) -> SparsePencil:
        lags = self.lags
        return lags.pencil(self.equations.linearised(x[: lags.rows], lags.delivered(x, u), w))
