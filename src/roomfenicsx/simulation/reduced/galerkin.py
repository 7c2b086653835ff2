"""Projects the room's equations on a basis that grows field by field. All but the added mixing is projected exactly."""

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms, Sparse
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total
from roomfenicsx.simulation.reduced.basis import Basis
from roomfenicsx.simulation.reduced.model import Openings, SampledMixing, SmallRoom, Transport


class ProjectedTerms:
    """The projected terms, to which each new field adds a row and a column.

    Attributes:
        theta: Node × state: the temperature that each of the states in `Layout.heat` stands for.
        v: Node × axis × state: likewise the velocity, for `Layout.flow`.
    """

    def __init__(self, plant: Plant, terms: AirTerms, scales: Array) -> None:
        """It starts with the lags alone."""
        self.plant = plant
        self.terms = terms
        self.comm = plant.comm
        self.basis = basis = Basis(plant, terms, scales)
        lags = [basis.change(unit) for unit in np.eye(basis.order)]
        columns = np.reshape(lags, (len(lags), len(scales))).T
        self._E, self._A = (basis.project(product(columns)) for product in (plant.pencil.E, plant.pencil.A))
        nodes, dimension = terms.operating_fields[1].shape
        fields = [terms.fields(lag) for lag in lags]
        self._theta = np.reshape([theta for theta, _ in fields], (len(lags), nodes))
        self._v = np.reshape([v for _, v in fields], (len(lags), nodes, dimension))
        self._carriers: list[tuple[Sparse, Sparse]] = [terms.carriers(v) for v in self._v]
        self._lags = len(lags)
        self._heat, self._momentum = np.zeros((2, len(lags), 0, len(lags)))
        self._sources = np.column_stack([plant.B, plant.Bd, plant.forcing])
        self._sources[:, -1] += plant.pencil.A(terms.operating_state[:, None])[:, 0]

    @property
    def theta(self) -> Array:
        return self._theta.T

    @property
    def v(self) -> Array:
        return np.moveaxis(self._v, 0, -1)

    def add(self, group: str, values: Array) -> int:
        """Add a field as `Basis.append` does, and give the number of its state."""
        basis, plant = self.basis, self.plant
        x = basis.append(group, values)[:, None]
        number = basis.parts[group].stop - 1
        matrices = []
        for small, large in ((self._E, plant.pencil.E_matrix), (self._A, plant.pencil.A_matrix)):
            column, row = basis.project(np.hstack([large @ x, large.T @ x])).T
            grown = np.insert(np.insert(small, number, 0, axis=0), number, column, axis=1)
            grown[number] = row * basis.squares / basis.squares[number]
            matrices.append(grown)
        self._E, self._A = matrices
        if group == "air":
            self._add_temperature(self.terms.fields(x[:, 0])[0])
        elif group == "velocity":
            self._add_velocity(self.terms.fields(x[:, 0])[1])
        return number

    def small_room(self, mixing: SampledMixing | None) -> SmallRoom:
        """Give the model on the fields so far."""
        basis, plant = self.basis, self.plant
        at, squares = basis.layout, basis.squares
        heat = self._heat / -squares[at.air, None]
        momentum = self._momentum * (-self.terms.flow_weight / 2 / squares[at.velocity, None])
        sources = basis.project(self._sources)
        openings = self._openings()
        # The plant has the openings' derivative at the operating point, which their own term gives once more.
        resting = [plant.resting_inputs[name] for name in plant.actuators]
        resting += [plant.resting_disturbances[name] for name in plant.disturbances]
        counted_twice = np.zeros_like(self._A)
        openings.add_to(np.zeros(basis.order), counted_twice, at, np.zeros(basis.order), np.array(resting))
        return SmallRoom(
            at,
            self._E,
            self._A - counted_twice,
            np.ascontiguousarray(sources[:, :-1]),
            sources[:, -1].copy(),
            basis.project(plant.Ct).T * squares,
            inner(self.comm, plant.Ct, self.terms.operating_state) + plant.output_offset,
            Transport(heat, np.ascontiguousarray(momentum + momentum.transpose(2, 1, 0))),
            mixing,
            openings,
        )

    def _add_temperature(self, theta: Array) -> None:
        count = len(self._theta) - self._lags
        self._theta = np.insert(self._theta, count, theta, axis=0)
        matrices = [heat for heat, _ in self._carriers]
        as_carried, as_test = self._slices(matrices, theta, self._theta)
        self._heat = np.insert(np.insert(self._heat, count, 0, axis=2), count, as_test, axis=1)
        self._heat[:, :, count] = as_carried[:, : count + 1]

    def _add_velocity(self, v: Array) -> None:
        self._v = np.concatenate([self._v, v[None]])
        as_carried, as_test = self._slices([momentum for _, momentum in self._carriers], v, self._v)
        grown = np.pad(self._momentum, (0, 1))
        grown[:-1, -1] = as_test
        grown[:-1, :, -1] = as_carried[:, self._lags :]
        heat, momentum = self.terms.carriers(v)
        self._carriers.append((heat, momentum))
        count, nodes, dimension = self._v.shape
        carried = (momentum @ np.moveaxis(self._v, 0, -1).reshape(nodes, -1)).reshape(nodes * dimension, count)
        grown[-1] = total(self.comm, self._v[self._lags :].reshape(count - self._lags, -1) @ carried)
        self._momentum = grown
        tests = self._theta[: len(self._theta) - self._lags]
        self._heat = np.concatenate([self._heat, total(self.comm, tests @ (heat @ self._theta.T))[None]])

    def _slices(self, matrices: list[Sparse], new: Array, fields: Array) -> Array:
        """Give  fieldᵀ C new  and  newᵀ C field,  each for every matrix C (row) and every field (column)."""
        products = [[matrix @ new for matrix in matrices], [matrix.T @ new for matrix in matrices]]
        flat = np.reshape(products, (2, len(matrices), new.size))
        return total(self.comm, flat @ fields.reshape(len(fields), -1).T)

    def _openings(self) -> Openings:
        basis, terms, points = self.basis, self.terms, self.terms.openings
        at, squares = basis.layout, basis.squares
        inputs = len(self.plant.actuators)
        dimension = points.normals.shape[1]
        used = np.unique(points.values.indices)
        values = points.values[:, used]
        theta = values @ self.theta[used]
        v = np.stack([values @ self.v[used, axis] for axis in range(dimension)], axis=1)
        theta_0, v_0 = (points.values @ field for field in terms.operating_fields)
        # An actuator may set the supply's temperature through its lag.
        warmer = np.zeros((len(theta), basis.order))
        warmer[:, at.heat] = -theta
        supply = points.supply[:, :inputs]
        for lag in range(at.air.stop, at.heat.stop):
            warmer[:, lag] += supply @ terms.delivered(basis.change(np.eye(basis.order)[lag]), np.zeros(inputs))
        by_signals = points.supply[:, :-1].copy()
        by_signals[:, :inputs] *= terms.delivered(0 * terms.operating_state, np.ones(inputs))
        lagging = supply @ terms.delivered(terms.operating_state, np.zeros(inputs))
        momentum_weights = points.momentum_weights[:, None, None] * terms.flow_weight / 2
        arrays = (
            -np.einsum("pi,pia->pa", points.normals, v),
            -np.einsum("pi,pi->p", points.normals, v_0),
            warmer,
            by_signals,
            points.supply[:, -1] + lagging - theta_0,
            points.heat_weights[:, None] * theta[:, at.air] / squares[at.air],
            momentum_weights * v[..., self._lags :] / squares[at.velocity],
            v,
            v_0,
        )
        return Openings(*(np.concatenate(parts) for parts in zip(*self.comm.allgather(arrays), strict=True)))
