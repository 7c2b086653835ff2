"""The room whose flow changes, by buoyancy or by fans:  E(x) x' = F(x, signals).

    v' + v·∇v − ∇·(2ν ε(v) − pI) = b (θ − θ₀),    ∇·v = 0,    θ' + v·∇θ = κ Δθ + γ θ + sources

The linear terms are matrices that are assembled once, and only what the flow carries is assembled again.
"""

from dataclasses import replace

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot

from roomfenicsx.linalg.pencils.sparse_pencil import SparseMatrix
from roomfenicsx.mesh.assembly import compiled, integrate, volume_measure
from roomfenicsx.physics.conditions.inlets import inflow
from roomfenicsx.physics.coupled import carried
from roomfenicsx.physics.coupled.fans import Fan
from roomfenicsx.physics.coupled.scales import RoomScales, scales_of
from roomfenicsx.physics.discretisation.unknowns import (
    PRESSURE,
    VELOCITY,
    BoundaryLag,
    FieldBlock,
    Local,
    Unknowns,
    local_matrix,
)
from roomfenicsx.physics.flow.navier_stokes import pinned_pressure, viscous
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.transport import Conservative, Galerkin, SkewSymmetric, Supg
from roomfenicsx.runtime.arrays import Array

# Times ν, the weight of the term ∇·v ∇·w. A linear pressure cannot bear the weight of layered air, and without
# this term the rest would stir a coarse room.
GRAD_DIV = 10


class Boussinesq:
    """The local unknowns z are the heat equation's, then v, then p. The states of v and p add to `fixed`."""

    def __init__(self, base: Flow, buoyancy: Array, neutral: float, fans: list[Fan], scheme: type[Galerkin]) -> None:
        """`base` is a flow that fits the boundary, with the fans at 0."""
        self.base, self.room, self.buoyancy, self.fans = base, base.room, buoyancy, fans
        self.scheme = scheme
        room = self.room
        self.heat = heat = HeatEquation(Galerkin(base), is_carried=False)
        self.pressure_space = Q = dolfinx.fem.functionspace(room.mesh, ("Lagrange", 1))
        is_moving = np.repeat(~base.conditions.velocity_is_fixed, room.dimension)
        blocks = [
            *heat.blocks,
            FieldBlock(VELOCITY, room.vector_space, is_moving, slice(None)),
            FieldBlock(PRESSURE, Q, ~pinned_pressure(Q, base.conditions), slice(None)),
        ]
        self.unknowns = unknowns = Unknowns(blocks, [*heat.boundary_lags, *(self._follower(fan) for fan in fans)])
        self.air, self.velocity, self.pressure = unknowns.parts[0], *unknowns.parts[-2:]  # of z
        self.fixed = np.concatenate([heat.fixed, base.velocity.ravel(), np.zeros(blocks[-1].size)])
        # The flow's equations, the fans' included, are weighted so that E measures v and θ on a par.
        self.is_flow = np.zeros(unknowns.rows, dtype=bool)
        self.is_flow[unknowns.states[-2].start :] = True
        self.is_flow[unknowns.boundary_lag_states][: len(heat.boundary_lags)] = False
        self.weights = np.ones(unknowns.rows)

        self._fields = fields = carried.Fields(room)
        self._E, self._A, self._loads = self._linear_terms(neutral)
        self._sources = unknowns.sources(self._loads)
        self._constant_E = unknowns.E(self._E)
        self._constant_A = unknowns.A(self._A)
        self._at_fixed = unknowns.vector(self._A @ self.fixed)
        self._terms = self._transport_terms() + carried.changed_inflows(fields, heat.sources, [f.inlet for f in fans])
        mixing = base.conditions.mixing
        self._added_mixing: carried.AddedMixing | None = None
        if scheme is Conservative:
            self._added_mixing = carried.AddedMixing(fields, mixing.nu, mixing.kappa)
            self._terms += self._added_mixing.terms

    def fix_added_mixing(self, x: Array, signals: Array) -> None:
        """Keep the diffusion that coarse cells need as it is in this state, so that the equations are quadratic."""
        if not self._added_mixing:
            return
        self._set(x, None, signals)
        conduction, friction = self._added_mixing.fix()
        self._A += self._placed(conduction, self.air, self.air) + self._placed(friction, self.velocity, self.velocity)
        self._constant_A = self.unknowns.A(self._A)
        self._at_fixed = self.unknowns.vector(self._A @ self.fixed)

    def local(self, x: Array) -> Array:
        return self.unknowns.spread(x) + self.fixed

    def scales(self, x: Array) -> RoomScales:
        z = self.local(x)
        return scales_of(self.base, self.buoyancy, z[self.air], z[self.velocity].reshape(self.room.nodes.shape))

    def of_each_state(self, scales: RoomScales) -> Array:
        unknowns = self.unknowns
        sizes = np.full(unknowns.rows, scales.temperature)
        sizes[unknowns.states[-2]], sizes[unknowns.states[-1]] = scales.speed, scales.pressure
        if len(boundary_lags := sizes[unknowns.boundary_lag_states]):
            boundary_lags[len(self.heat.boundary_lags) :] = [fan.stated for fan in self.fans]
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
        air, velocity = self.air, self.velocity
        E = self._E
        blocks = [self._placed(term.by_v(), velocity, velocity) for term in self._terms.momentum]
        for term in self._terms.heat:
            blocks.append(self._placed(term.by_theta(), air, air) + self._placed(term.by_v(), air, velocity))
            if (storage := term.storage()) is not None:
                E = E + self._placed(storage, air, air)
        A = sum(blocks, self._A)
        return self._weighted(self.unknowns.E(E)), self._weighted(self.unknowns.A(A))

    def sources(self, x: Array, signals: Array) -> Array:
        """∂F/∂signals, exactly: F is linear in them."""
        if not self._fields.depend_on_signals:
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

    def _follower(self, fan: Fan) -> BoundaryLag:
        lifting = self.room.field(fan.lifting)
        energy = integrate(dot(lifting, lifting), self.room.mesh)
        return BoundaryLag(fan.signal, fan.lag, energy, len(self.heat.blocks), fan.lifting.ravel())

    def _linear_terms(self, neutral: float) -> tuple[Local, Local, Array]:
        """E, A and the loads."""
        room, heat, mesh = self.room, self.heat, self.room.mesh
        v, w = ufl.TrialFunction(room.vector_space), ufl.TestFunction(room.vector_space)
        nu, dx = dolfinx.fem.Constant(mesh, self.base.conditions.mixing.nu), volume_measure(mesh, degree=2)
        q = ufl.TestFunction(self.pressure_space)
        divergence = self._fields.matrix_over_v(compiled(div(self._fields.along_axis) * q * dx))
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
        if self.scheme is Conservative and self.buoyancy.any():
            friction += GRAD_DIV * local_matrix(nu * div(v) * div(w) * dx)
        blocks = [[heat.A, None, None], [lift, -friction, gradient], [None, divergence, None]]
        momentum = scipy.sparse.kron(mass, scipy.sparse.eye_array(room.dimension), "csr")
        E = scipy.sparse.block_diag([heat.E, momentum, scipy.sparse.csr_array((gradient.shape[1],) * 2)], "csr")
        return E, scipy.sparse.block_array(blocks, format="csr"), loads

    def _transport_terms(self) -> carried.Terms:
        if issubclass(self.scheme, SkewSymmetric):
            return carried.conservative_transport(self._fields)
        if self.scheme is Supg:
            return carried.supg_transport(self._fields, self.heat.sources)
        return carried.galerkin_transport(self._fields)

    def _set(self, x: Array, rate: Array | None, signals: Array) -> None:
        z = self.local(x)
        self._fields.update(z[self.air], z[self.velocity], signals)
        if self.scheme is Supg:
            self._fields.theta_rate.x.array[:] = 0 if rate is None else self.unknowns.spread(rate)[self.air]

    def _carried(self) -> Array:
        """The nonlinear terms over z."""
        vector = np.zeros(self.unknowns.size)
        terms = self._terms
        for momentum_term in terms.momentum:
            momentum_term.add_to(vector[self.velocity])
        for heat_term in terms.heat:
            heat_term.add_to(vector[self.air])
        return vector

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
