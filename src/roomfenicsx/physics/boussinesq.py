"""The room whose flow changes, by buoyancy or by fans:  E(x) x' = F(x, signals).

    v' + v·∇v − ∇·(2ν ε(v) − pI) = b (θ − θ₀),    ∇·v = 0,    θ' + v·∇θ = κ Δθ + γ θ + sources

The linear terms are matrices that are assembled once, and only what the flow carries is assembled again. Air that
comes back through an outlet loses the momentum that it would bring: the directional do-nothing condition.
"""

from dataclasses import dataclass, replace

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot, grad

from roomfenicsx.linalg.sparse import SparseMatrix
from roomfenicsx.mesh.assembly import compiled, facet_measure, integrate, volume_measure
from roomfenicsx.physics.fans import Fan
from roomfenicsx.physics.flow import Flow
from roomfenicsx.physics.inlets import inflow
from roomfenicsx.physics.navier_stokes import inertia, pinned_pressure, viscous
from roomfenicsx.physics.scales import Scales, scales_of
from roomfenicsx.physics.stabilization import cellwise, smooth_tau
from roomfenicsx.physics.temperature import HeatEquation, entering
from roomfenicsx.physics.unknowns import PRESSURE, VELOCITY, Block, Follower, Local, Unknowns, local_matrix
from roomfenicsx.runtime.arrays import Array


@dataclass
class _Given:
    """A function in the forms that is linear in the signals."""

    function: dolfinx.fem.Function
    columns: Array


class Boussinesq:
    """The local unknowns z are the heat equation's, then v, then p. The states of v and p add to `fixed`."""

    def __init__(self, base: Flow, buoyancy: Array, neutral: float, fans: list[Fan], uses_supg: bool) -> None:
        """`base` is a flow that fits the boundary, with the fans at 0."""
        self.base, self.room, self.buoyancy, self.fans, self.uses_supg = base, base.room, buoyancy, fans, uses_supg
        room = self.room
        self.heat = heat = HeatEquation(base, is_carried=False)
        self.pressure_space = Q = dolfinx.fem.functionspace(room.mesh, ("Lagrange", 1))
        is_moving = np.repeat(~base.conditions.velocity_is_fixed, room.dimension)
        blocks = [
            *heat.blocks,
            Block(VELOCITY, room.vector_space, is_moving, slice(None)),
            Block(PRESSURE, Q, ~pinned_pressure(Q, base.conditions), slice(None)),
        ]
        self.unknowns = unknowns = Unknowns(blocks, [*heat.followers, *(self._follower(fan) for fan in fans)])
        self.air, self.velocity, self.pressure = unknowns.parts[0], *unknowns.parts[-2:]  # of z
        self.fixed = np.concatenate([heat.fixed, base.velocity.ravel(), np.zeros(blocks[-1].size)])
        # The flow's equations, the fans' included, are weighted so that E measures v and θ on a par.
        self.is_flow = np.zeros(unknowns.rows, dtype=bool)
        self.is_flow[unknowns.states[-2].start :] = True
        self.is_flow[unknowns.follower_states][: len(heat.followers)] = False
        self.weights = np.ones(unknowns.rows)

        self._axis = dolfinx.fem.Constant(room.mesh, np.zeros(room.dimension))
        self._E, self._A, self._loads = self._linear_terms(neutral)
        self._sources = unknowns.sources(self._loads)
        self._v, self._theta, self._rate = (room.field(x) for x in (base.velocity, *np.zeros((2, len(room.nodes)))))
        self._given: list[_Given] = []
        momentum, heating = self._carried_momentum(), [self._carried_heat(), *self._changed_inflows()]
        self._momentum, self._heating = compiled(momentum), [compiled(form) for form in heating]
        self._vv = compiled(ufl.derivative(momentum, self._v))
        self._heating_by_theta = [compiled(ufl.derivative(form, self._theta)) for form in heating]
        along_axis = ufl.TrialFunction(room.space) * self._axis
        self._heating_by_v = [compiled(ufl.derivative(form, self._v, along_axis)) for form in heating]
        self._upwind_mass = compiled(ufl.derivative(-heating[0], self._rate)) if uses_supg else None
        self._constant_E = unknowns.E(self._E)
        self._constant_A = unknowns.A(self._A)
        self._at_fixed = unknowns.vector(self._A @ self.fixed)

    def local(self, x: Array) -> Array:
        return self.unknowns.spread(x) + self.fixed

    def scales(self, x: Array) -> Scales:
        z = self.local(x)
        return scales_of(self.base, self.buoyancy, z[self.air], z[self.velocity].reshape(self.room.nodes.shape))

    def of_each_state(self, scales: Scales) -> Array:
        unknowns = self.unknowns
        sizes = np.full(unknowns.rows, scales.temperature)
        sizes[unknowns.states[-2]], sizes[unknowns.states[-1]] = scales.speed, scales.pressure
        if len(followers := sizes[unknowns.follower_states]):
            followers[len(self.heat.followers) :] = [fan.stated for fan in self.fans]
        return sizes

    def rebase(self, x: Array) -> Array:
        """Count v and p from those of this state, so that ∇·v = 0 has no right side. Gives the same state anew."""
        moved = np.zeros_like(x)
        for rows in self.unknowns.states[-2:]:
            moved[rows] = x[rows]
        self.fixed += self.unknowns.spread(moved)
        self._at_fixed = self.unknowns.vector(self._A @ self.fixed)
        return x - moved

    def residual(self, x: Array, rate: Array | None, signals: Array) -> Array:
        """F − E · rate."""
        linear = (self._constant_A @ x[:, None])[:, 0] + self._sources @ signals + self._at_fixed
        if rate is not None:
            linear -= (self._constant_E @ rate[:, None])[:, 0]
        self._set(x, rate, signals)
        return self.weights * (linear + self.unknowns.vector(self._carried()))

    def local_residual(self, x: Array, signals: Array) -> Array:
        """F over z, without weights. At fixed values it is what holds them."""
        self._set(x, None, signals)
        return self._A @ self.local(x) + self._loads @ signals + self._carried()

    def derivatives(self, x: Array, signals: Array) -> tuple[SparseMatrix, SparseMatrix]:
        """E and ∂F/∂x."""
        self._set(x, None, signals)
        by_theta, by_v = local_matrix(*self._heating_by_theta), self._by_axis(*self._heating_by_v)
        E = self._E
        if self._upwind_mass:
            E = E + self._placed(local_matrix(self._upwind_mass), self.air, self.air)
        heating = self._placed(by_theta, self.air, self.air) + self._placed(by_v, self.air, self.velocity)
        A = self._A + (heating + self._placed(local_matrix(self._vv), self.velocity, self.velocity))
        return self._weighted(self.unknowns.E(E)), self._weighted(self.unknowns.A(A))

    def sources(self, x: Array, signals: Array) -> Array:
        """∂F/∂signals, exactly: F is linear in them."""
        if not self._given:
            return self.weights[:, None] * self._sources[:, :-1]
        self._set(x, None, signals)
        here, columns = self._carried(), self._sources[:, :-1].copy()
        for column, step in zip(columns.T, np.eye(len(signals)), strict=False):
            self._set(x, None, signals + step)
            column += self.unknowns.vector(self._carried() - here)
        return self.weights[:, None] * columns

    def mass(self) -> SparseMatrix:
        return self._weighted(self.unknowns.mass(self._E))

    def flow_at(self, x: Array, signals: Array) -> Flow:
        room, z = self.room, self.local(x)
        linear, pressure = dolfinx.fem.Function(self.pressure_space), dolfinx.fem.Function(room.space)
        linear.x.array[:] = z[self.pressure]
        holding = -self.local_residual(x, signals)[self.velocity]
        if self.base.conditions.is_closed:
            mean = integrate(linear, room.mesh) / room.volume
            linear.x.array[:] -= mean
            holding += mean * self._A[self.velocity, self.pressure].sum(axis=1)
        pressure.interpolate(linear)
        reactions = room.field(holding.reshape(room.nodes.shape))
        reactions.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return replace(
            self.base,
            velocity=z[self.velocity].reshape(room.nodes.shape),
            pressure=pressure.x.array.copy(),
            reactions=reactions.x.array.reshape(room.nodes.shape)[: room.owned].copy(),
        )

    def _follower(self, fan: Fan) -> Follower:
        lifting = self.room.field(fan.lifting)
        energy = integrate(dot(lifting, lifting), self.room.mesh)
        return Follower(fan.signal, fan.lag, energy, len(self.heat.blocks), fan.lifting.ravel())

    def _linear_terms(self, neutral: float) -> tuple[Local, Local, Array]:
        """E, A and the loads."""
        room, heat, mesh = self.room, self.heat, self.room.mesh
        v, w = ufl.TrialFunction(room.vector_space), ufl.TestFunction(room.vector_space)
        nu, dx = dolfinx.fem.Constant(mesh, self.base.conditions.mixing.nu), volume_measure(mesh, degree=2)
        along_axis, q = ufl.TrialFunction(room.space) * self._axis, ufl.TestFunction(self.pressure_space)
        divergence = self._by_axis(compiled(div(along_axis) * q * dx))
        gradient = divergence.T.tocsr()
        mass = heat.M[self.air, self.air]
        lift = scipy.sparse.kron(mass, scipy.sparse.csr_array(self.buoyancy[:, None]), "csr")
        loads = np.zeros((self.unknowns.size, heat.loads.shape[1]))
        loads[: heat.size], loads[self.velocity, -1] = heat.loads, -neutral * lift.sum(axis=1)
        if self.base.conditions.is_closed:  # As in the flow's own solve, the interpolation error is spread evenly.
            net = sum(inflow(room, name, self.base.velocity) for name in room.boundaries) / room.volume
            integrals = dolfinx.fem.assemble_vector(compiled(q * dx))
            loads[self.pressure, -1] = net * integrals.array
        lift.resize(lift.shape[0], heat.size)
        friction = local_matrix(viscous(v, w, nu) * dx)
        blocks = [[heat.A, None, None], [lift, -friction, gradient], [None, divergence, None]]
        momentum = scipy.sparse.kron(mass, scipy.sparse.eye_array(room.dimension), "csr")
        E = scipy.sparse.block_diag([heat.E, momentum, scipy.sparse.csr_array((gradient.shape[1],) * 2)], "csr")
        return E, scipy.sparse.block_array(blocks, format="csr"), loads

    def _carried_momentum(self) -> ufl.Form:
        room, v = self.room, self._v
        w = ufl.TestFunction(room.vector_space)
        outlets = [room.facets[name] for name, b in room.case.boundaries.items() if b.kind == "outlet"]
        ds = facet_measure(room.mesh, np.concatenate([room.exterior[:0], *outlets]))
        return -inertia(v, w) * volume_measure(room.mesh) - entering(v) / 2 * dot(v, w) * ds

    def _carried_heat(self) -> ufl.Form:
        room, mesh, v, theta = self.room, self.room.mesh, self._v, self._theta
        phi, dx = ufl.TestFunction(room.space), volume_measure(mesh)
        carried = -dot(v, grad(theta))
        if not self.uses_supg:
            return carried * phi * dx
        kappa = dolfinx.fem.Constant(mesh, self.base.conditions.mixing.kappa)
        in_cells = np.column_stack([cellwise(mesh, column).x.array for column in self.heat.sources.in_cells().T])
        self._given.append(heating := _Given(cellwise(mesh, in_cells[:, 0]), in_cells))
        reaction = room.field(self.base.conditions.reaction) * theta
        residual = carried + kappa * div(grad(theta)) + reaction + heating.function - self._rate
        return (carried * phi + residual * smooth_tau(mesh, v, kappa) * dot(v, grad(phi))) * dx

    def _changed_inflows(self) -> list[ufl.Form]:
        """The heat that comes with more or less air than the base flow brings: at fans, and at outlets."""
        room, forms, fanned = self.room, [], [fan.inlet for fan in self.fans]
        for name, boundary in room.case.all_boundaries.items():
            if boundary.condition == "inflow" and (boundary.kind == "outlet" or name in fanned):
                self._given.append(supply := self._supply_temperature(name))
                more = entering(self._v) - entering(room.field(self.base.velocity))
                ds = facet_measure(room.mesh, room.facets[name])
                forms.append(more * (supply.function - self._theta) * ufl.TestFunction(room.space) * ds)
        return forms

    def _supply_temperature(self, boundary: str) -> _Given:
        """At each node, its mean weighted by φ²."""
        room = self.room
        weights = room.boundaries[boundary].load(lambda at: at.basis**2)
        weights[weights < 1e-20 * weights.max(initial=0)] = np.inf
        means = self.heat.sources.outside(boundary, lambda at: at.basis**2) / np.maximum(weights, 1e-300)[:, None]
        function, columns = room.field(np.zeros(len(room.nodes))), []
        for column in means.T:
            function.x.array[: room.owned] = column
            function.x.scatter_forward()
            columns.append(function.x.array.copy())
        return _Given(function, np.column_stack(columns))

    def _set(self, x: Array, rate: Array | None, signals: Array) -> None:
        z = self.local(x)
        self._theta.x.array[:], self._v.x.array[:] = z[self.air], z[self.velocity]
        if self.uses_supg:
            self._rate.x.array[:] = 0 if rate is None else self.unknowns.spread(rate)[self.air]
        for given in self._given:
            given.function.x.array[:] = given.columns @ signals

    def _carried(self) -> Array:
        carried = np.zeros(self.unknowns.size)
        dolfinx.fem.assemble_vector(carried[self.velocity], self._momentum)
        for form in self._heating:
            dolfinx.fem.assemble_vector(carried[self.air], form)
        return carried

    def _by_axis(self, *forms: dolfinx.fem.Form) -> Local:
        """A matrix with a column for each value of v. DOLFINx's own matrices take one component at a time."""
        parts, dimension = [], self.room.dimension
        for axis, unit in enumerate(np.eye(dimension)):
            self._axis.value[:] = unit
            part = local_matrix(*forms)
            shape = part.shape[0], dimension * part.shape[1]
            parts.append(scipy.sparse.csr_array((part.data, dimension * part.indices + axis, part.indptr), shape))
        return sum(parts[1:], parts[0])

    def _placed(self, block: Local, rows: slice, columns: slice) -> Local:
        """As a matrix over all of z."""
        size = self.unknowns.size
        starts = np.pad(block.indptr, (rows.start, size - rows.stop), "edge")
        return scipy.sparse.csr_array((block.data, block.indices + columns.start, starts), (size, size))

    def _weighted(self, matrix: SparseMatrix) -> SparseMatrix:
        weights = matrix.petsc.createVecLeft()
        weights.array_w[:] = self.weights
        matrix.petsc.diagonalScale(weights)
        return matrix
