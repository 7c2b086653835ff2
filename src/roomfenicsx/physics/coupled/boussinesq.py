"""The room whose flow changes, by buoyancy or by fans:  E(x) x' = F(x, signals).

    v' + v·∇v − ∇·(2ν ε(v) − pI) = b (θ − θ₀),    ∇·v = 0,    θ' + v·∇θ = κ Δθ + γ θ + sources

The linear terms are matrices that are assembled once. Only what the flow carries is assembled again, by `carried`.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot

from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.mesh.assembly import compiled, integrate, volume_measure
from roomfenicsx.physics.conditions.inlets import mean_inflow
from roomfenicsx.physics.coupled import carried
from roomfenicsx.physics.coupled.fans import Fan
from roomfenicsx.physics.coupled.scales import RoomScales, scales_of
from roomfenicsx.physics.discretisation.momentum import pinned_pressure, viscous
from roomfenicsx.physics.discretisation.unknowns import (
    PRESSURE,
    VELOCITY,
    BoundaryLag,
    FieldBlock,
    Local,
    Unknowns,
    local_matrix,
    padded,
)
from roomfenicsx.physics.flow.steady_flow import Flow, nodal_pressure
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.transport import Conservative, Galerkin, SkewSymmetric, Supg
from roomfenicsx.runtime.arrays import Array

# The weight of the term ∇·v ∇·w, as a multiple of ν. A linear pressure cannot bear the weight of layered air, and
# without this term the rest would stir a coarse room.
GRAD_DIV = 10


class Boussinesq:
    """The local unknowns z are the heat equation's, then v, then p. The states are what they add to `fixed`.

    Attributes:
        air, velocity, pressure: Where θ, v and p lie in z.
    """

    def __init__(self, base: Flow, buoyancy: Array, neutral: float, fans: list[Fan], scheme: type[Galerkin]) -> None:
        """`base` is a flow that fits the boundary with the fans at 0, `buoyancy` is b, and `neutral` is θ₀."""
        self.base = base
        self.room = room = base.room
        self.buoyancy = buoyancy
        self.fans = fans
        self.scheme = scheme
        self.heat = heat = HeatEquation(Galerkin(base), is_carried=False)
        self.pressure_space = Q = dolfinx.fem.functionspace(room.mesh, ("Lagrange", 1))
        is_moving = np.repeat(~base.conditions.velocity_is_fixed, room.dimension)
        fields = heat.fields | {
            "velocity": FieldBlock(VELOCITY, room.vector_space, is_moving),
            "pressure": FieldBlock(PRESSURE, Q, ~pinned_pressure(Q, base.conditions.is_closed)),
        }
        self.unknowns = unknowns = Unknowns(fields, [*heat.boundary_lags, *map(self._lag_of, fans)])
        self.air, self.velocity, self.pressure = (unknowns.parts[name] for name in ("air", "velocity", "pressure"))
        self.fixed = padded(np.concatenate([heat.fixed, base.velocity.ravel()]), unknowns.size)
        self._fan_states = np.arange(unknowns.rows)[unknowns.lag_states][len(heat.boundary_lags) :]
        self._weights = np.ones(unknowns.rows)
        self.flow_weight = 1.0

        self._fields = carried.Fields(room)
        self._E, self._A, self._loads = self._linear_terms(neutral)
        self._sources = unknowns.sources(self._loads)
        self._constant_E = unknowns.E(self._E)
        self._constant_A = unknowns.A(self._A)
        self._at_fixed = unknowns.vector(self._A @ self.fixed)
        self._terms = self._transport() + carried.changed_inflows(self._fields, heat.sources, [f.inlet for f in fans])
        self.added_mixing = (
            carried.AddedMixing(self._fields, base.conditions.mixing) if scheme is Conservative else None
        )
        if self.added_mixing:
            self._terms += self.added_mixing.terms

    def local(self, x: Array) -> Array:
        """The local unknowns z of a state."""
        return self.unknowns.spread(x) + self.fixed

    def scales(self, x: Array) -> RoomScales:
        """How large the temperature differences, speeds and pressures of this state are."""
        z = self.local(x)
        return scales_of(self.base, self.buoyancy, z[self.air], z[self.velocity].reshape(self.room.nodes.shape))

    def state_scales(self, scales: RoomScales) -> Array:
        """The one of these scales that applies to each state."""
        sizes = np.full(self.unknowns.rows, scales.temperature)
        sizes[self.unknowns.states["velocity"]] = scales.speed
        sizes[self.unknowns.states["pressure"]] = scales.pressure
        sizes[self._fan_states] = [fan.doubling_input for fan in self.fans][: len(self._fan_states)]
        return sizes

    def settle_at(self, x: Array, signals: Array) -> Array:
        """Make this steady state the operating point, and give it anew.

        The diffusion that coarse cells need is fixed, so that the equations are quadratic. v and p are counted from
        their values here, so that ∇·v = 0 has no right side. The flow's equations are weighted, so that E measures v
        and θ on a par.
        """
        unknowns = self.unknowns
        if self.added_mixing:
            self._update_fields(x, None, signals)
            conduction, friction = self.added_mixing.fix()
            self._A += self._placed(conduction, self.air, self.air) + self._placed(
                friction, self.velocity, self.velocity
            )
            self._constant_A = unknowns.A(self._A)
        is_flow = np.zeros(unknowns.rows, dtype=bool)
        is_flow[unknowns.states["velocity"]] = is_flow[unknowns.states["pressure"]] = True
        scales = self.scales(x)
        self.flow_weight = (scales.temperature / scales.speed) ** 2
        self._weights[is_flow] = self._weights[self._fan_states] = self.flow_weight
        self.fixed += unknowns.spread(x * is_flow)
        self._at_fixed = unknowns.vector(self._A @ self.fixed)
        return x * ~is_flow

    def residual(self, x: Array, rate: Array | None, signals: Array) -> Array:
        """F − E · rate."""
        linear = (self._constant_A @ x[:, None])[:, 0] + self._sources @ signals + self._at_fixed
        if rate is not None:
            linear -= (self._constant_E @ rate[:, None])[:, 0]
        self._update_fields(x, rate, signals)
        return self._weights * (linear + self.unknowns.vector(self._carried(self._terms)))

    def local_residual(self, x: Array, signals: Array) -> Array:
        """F over z, without weights. At fixed values it is the heat or the force that holds them."""
        self._update_fields(x, None, signals)
        return self._A @ self.local(x) + self._loads @ signals + self._carried(self._terms)

    def more_mixing(self, x: Array, signals: Array) -> Array:
        """The part of F over z that is there because the air is much faster than at the operating point."""
        self._update_fields(x, None, signals)
        return self._carried(self.added_mixing.terms if self.added_mixing else carried.Terms())

    def derivatives(self, x: Array, signals: Array) -> tuple[SparseMatrix, SparseMatrix]:
        """E and ∂F/∂x."""
        self._update_fields(x, None, signals)
        air, velocity = self.air, self.velocity
        heat = self._terms.heat
        E = self._E
        for term in heat:
            if (storage := term.storage()) is not None:
                E = E + self._placed(storage, air, air)
        # Each block is summed on its own first, since a sum with the whole matrix costs far more.
        by_theta = self._placed(reduce(add, (term.by_theta() for term in heat)), air, air)
        by_v = self._placed(reduce(add, (term.by_v() for term in heat)), air, velocity)
        inertia = self._placed(reduce(add, (term.by_v() for term in self._terms.momentum)), velocity, velocity)
        A = self._A + (by_theta + by_v + inertia)
        return self._weighted(self.unknowns.E(E)), self._weighted(self.unknowns.A(A))

    def sources(self, x: Array, signals: Array) -> Array:
        """∂F/∂signals. A difference gives it exactly, since F is linear in them."""
        columns = self._sources[:, :-1].copy()
        if self._fields.depend_on_signals:
            self._update_fields(x, None, signals)
            here = self._carried(self._terms)
            for column, step in zip(columns.T, np.eye(len(signals)), strict=False):
                self._update_fields(x, None, signals + step)
                column += self.unknowns.vector(self._carried(self._terms) - here)
        return self._weights[:, None] * columns

    def mass(self) -> SparseMatrix:
        """The symmetric matrix that measures states as E does."""
        return self._weighted(self.unknowns.mass(self._E))

    def flow_at(self, x: Array, signals: Array) -> Flow:
        """The flow of a steady state, with the forces on its boundary."""
        room = self.room
        z = self.local(x)
        pressure = dolfinx.fem.Function(self.pressure_space)
        pressure.x.array[:] = z[self.pressure]
        forces = -self.local_residual(x, signals)[self.velocity]
        if self.base.conditions.is_closed:
            mean = integrate(pressure, room.mesh) / room.volume
            pressure.x.array[:] -= mean
            forces += mean * self._A[self.velocity, self.pressure].sum(axis=1)
        reactions = room.field(forces.reshape(room.nodes.shape))
        reactions.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return replace(
            self.base,
            velocity=z[self.velocity].reshape(room.nodes.shape),
            pressure=nodal_pressure(room, pressure),
            reactions=reactions.x.array.reshape(room.nodes.shape)[: room.owned].copy(),
        )

    def _lag_of(self, fan: Fan) -> BoundaryLag:
        """Its equation is weighted by the kinetic energy of the fan's flow, as the velocities' own are."""
        v = self.room.field(fan.velocity)
        return BoundaryLag(fan.signal, fan.lag, integrate(dot(v, v), self.room.mesh), "velocity", fan.velocity.ravel())

    def _linear_terms(self, neutral: float) -> tuple[Local, Local, Array]:
        """E, A and the loads, over z."""
        room = self.room
        heat = self.heat
        v, w = ufl.TrialFunction(room.vector_space), ufl.TestFunction(room.vector_space)
        q = ufl.TestFunction(self.pressure_space)
        nu = dolfinx.fem.Constant(room.mesh, self.base.conditions.mixing.nu)
        dx = volume_measure(room.mesh, degree=2)
        divergence = self._fields.matrix_over_v(compiled(div(self._fields.along_axis) * q * dx))
        mass = heat.M[self.air, self.air]
        lift = scipy.sparse.kron(mass, scipy.sparse.csr_array(self.buoyancy[:, None]), "csr")
        loads = padded(heat.loads, self.unknowns.size)
        loads[self.velocity, -1] = -neutral * lift.sum(axis=1)
        if self.base.conditions.is_closed:
            integrals = dolfinx.fem.assemble_vector(compiled(q * dx))
            loads[self.pressure, -1] = mean_inflow(room, self.base.velocity) * integrals.array
        lift.resize(lift.shape[0], heat.size)
        friction = local_matrix(viscous(v, w, nu) * dx)
        if self.scheme is Conservative and self.buoyancy.any():
            friction += GRAD_DIV * local_matrix(nu * div(v) * div(w) * dx)
        A = [[heat.A, None, None], [lift, -friction, divergence.T.tocsr()], [None, divergence, None]]
        momentum = scipy.sparse.kron(mass, scipy.sparse.eye_array(room.dimension), "csr")
        E = scipy.sparse.block_diag([heat.E, momentum, scipy.sparse.csr_array((divergence.shape[0],) * 2)], "csr")
        return E, scipy.sparse.block_array(A, format="csr"), loads

    def _transport(self) -> carried.Terms:
        if issubclass(self.scheme, SkewSymmetric):
            return carried.conservative_transport(self._fields)
        if self.scheme is Supg:
            return carried.supg_transport(self._fields, self.heat.sources)
        return carried.galerkin_transport(self._fields)

    def _update_fields(self, x: Array, rate: Array | None, signals: Array) -> None:
        z = self.local(x)
        self._fields.update(z[self.air], z[self.velocity], signals)
        if self.scheme is Supg:
            self._fields.theta_rate.x.array[:] = 0 if rate is None else self.unknowns.spread(rate)[self.air]

    def _carried(self, terms: carried.Terms) -> Array:
        """These nonlinear terms over z, for the fields as they were last updated."""
        vector = np.zeros(self.unknowns.size)
        for momentum_term in terms.momentum:
            momentum_term.add_to(vector[self.velocity])
        for heat_term in terms.heat:
            heat_term.add_to(vector[self.air])
        return vector

    def _placed(self, block: Local, rows: slice, columns: slice) -> Local:
        """The matrix over all of z that has this one block."""
        size = self.unknowns.size
        starts = np.pad(block.indptr, (rows.start, size - rows.stop), "edge")
        return scipy.sparse.csr_array((block.data, block.indices + columns.start, starts), (size, size))

    def _weighted(self, matrix: SparseMatrix) -> SparseMatrix:
        weights = matrix.petsc.createVecLeft()
        weights.array_w[:] = self._weights
        matrix.petsc.diagonalScale(weights)
        return matrix
