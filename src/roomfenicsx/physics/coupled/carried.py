"""What a changing flow carries: the nonlinear terms of the room's equations, and their derivatives.

Each term is a right side, so transport has a minus sign. It is assembled over this rank's cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot, grad
from ufl.core.expr import Expr

from roomfenicsx.mesh.assembly import cellwise, compiled, facet_measure, volume_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.mixing import Mixing
from roomfenicsx.physics.discretisation import conservative, momentum
from roomfenicsx.physics.discretisation.unknowns import Local, local_matrix
from roomfenicsx.physics.heat import supg
from roomfenicsx.physics.heat.sources import Sources
from roomfenicsx.runtime.arrays import Array

MUCH_FASTER = 1.4  # times the speed that the fixed diffusion is enough for


class Fields:
    """The functions that the forms are written in. `update` gives them their values."""

    def __init__(self, room: Room) -> None:
        self.room = room
        self.v = room.field(np.zeros(room.nodes.shape))
        self.theta = room.field(np.zeros(len(room.nodes)))
        self.theta_rate = room.field(np.zeros(len(room.nodes)))
        self._from_signals: list[tuple[dolfinx.fem.Function, Array]] = []
        self._axis = dolfinx.fem.Constant(room.mesh, np.zeros(room.dimension))
        # DOLFINx's rectangular matrices take one component of v at a time.
        self.along_axis = ufl.TrialFunction(room.space) * self._axis

    @property
    def depend_on_signals(self) -> bool:
        return bool(self._from_signals)

    def linear_in_signals(self, function: dolfinx.fem.Function, columns: Array) -> dolfinx.fem.Function:
        """The same function, which from now on has the values columns · signals."""
        self._from_signals.append((function, columns))
        return function

    def update(self, theta: Array, v: Array, signals: Array) -> None:
        self.theta.x.array[:] = theta
        self.v.x.array[:] = v
        for function, columns in self._from_signals:
            function.x.array[:] = columns @ signals

    def derivative_along_axis(self, form: ufl.Form) -> ufl.Form:
        """The derivative with respect to v, in the shape that `matrix_over_v` takes."""
        change = ufl.TrialFunction(self.room.vector_space)
        derivative = ufl.algorithms.expand_derivatives(ufl.derivative(form, self.v, change))
        return ufl.replace(derivative, {change: self.along_axis})

    def matrix_over_v(self, form: dolfinx.fem.Form) -> Local:
        """The matrix of a form in `along_axis`, with a column for each component of v at each node."""
        dimension = self.room.dimension
        parts = []
        for axis, unit in enumerate(np.eye(dimension)):
            self._axis.value[:] = unit
            part = local_matrix(form)
            shape = part.shape[0], dimension * part.shape[1]
            parts.append(scipy.sparse.csr_array((part.data, dimension * part.indices + axis, part.indptr), shape))
        return sum(parts[1:], parts[0])


class MomentumTerm:
    """A form in v, tested with velocities."""

    def __init__(self, fields: Fields, form: ufl.Form) -> None:
        self._form = compiled(form)
        self._by_v = compiled(ufl.derivative(form, fields.v))

    def add_to(self, vector: Array) -> None:
        dolfinx.fem.assemble_vector(vector, self._form)

    def by_v(self) -> Local:
        return local_matrix(self._by_v)


class HeatTerm:
    """A form in v and θ, tested with temperatures."""

    def __init__(self, fields: Fields, form: ufl.Form) -> None:
        self.fields = fields
        self._form = compiled(form)
        self._by_theta = compiled(ufl.derivative(form, fields.theta))
        self._by_v = compiled(fields.derivative_along_axis(form))
        has_rate = fields.theta_rate in form.coefficients()
        self._storage = compiled(ufl.derivative(-form, fields.theta_rate)) if has_rate else None

    def add_to(self, vector: Array) -> None:
        dolfinx.fem.assemble_vector(vector, self._form)

    def by_theta(self) -> Local:
        return local_matrix(self._by_theta)

    def by_v(self) -> Local:
        return self.fields.matrix_over_v(self._by_v)

    def storage(self) -> Local | None:
        """What it adds to E, if it holds the rate of θ."""
        return local_matrix(self._storage) if self._storage else None


class ConservativeHeatTerm(HeatTerm):
    """−∫ (v·∇θ) φ + ½ (∇·v) ((θ − θ₁) φ + θ φ₁),  as `conservative` explains it."""

    def __init__(self, fields: Fields) -> None:
        room = fields.room
        phi = ufl.TestFunction(room.space)
        dx = volume_measure(room.mesh)
        self._to_linear = conservative.linear_interpolation(room)
        self._from_linear = self._to_linear.T.tocsr()
        self._curved_part = room.field(np.zeros(len(room.nodes)))  # θ − θ₁
        convection = dot(fields.v, grad(fields.theta)) * phi
        super().__init__(fields, -(convection + conservative.compression(fields.v, self._curved_part, phi)) * dx)
        self._compression = HeatTerm(fields, -conservative.compression(fields.v, fields.theta, phi) * dx)

    def add_to(self, vector: Array) -> None:
        self._update_curved_part()
        super().add_to(vector)
        compression = np.zeros(len(vector))
        self._compression.add_to(compression)
        vector += self._from_linear @ compression

    def by_theta(self) -> Local:
        return super().by_theta() + conservative.with_interpolants(self._compression.by_theta(), self._to_linear)

    def by_v(self) -> Local:
        self._update_curved_part()
        return super().by_v() + self._from_linear @ self._compression.by_v()

    def _update_curved_part(self) -> None:
        theta = self.fields.theta.x.array
        self._curved_part.x.array[:] = theta - self._to_linear @ theta


@dataclass
class Terms:
    """The nonlinear terms of the heat equation, and those of the momentum equation."""

    heat: Sequence[HeatTerm] = ()
    momentum: Sequence[MomentumTerm] = ()

    def __add__(self, other: "Terms") -> "Terms":
        return Terms([*self.heat, *other.heat], [*self.momentum, *other.momentum])


def galerkin_transport(fields: Fields) -> Terms:
    """v·∇θ and v·∇v as they stand."""
    return Terms([HeatTerm(fields, _convection(fields))], [_inertia(fields, momentum.inertia)])


def conservative_transport(fields: Fields) -> Terms:
    """The forms that conserve heat and create no energy."""
    return Terms([ConservativeHeatTerm(fields)], [_inertia(fields, momentum.skew_inertia)])


def supg_transport(fields: Fields, sources: Sources) -> Terms:
    """Galerkin's terms, and the heat equation's whole residual tested with τ v·∇φ."""
    room = fields.room
    v = fields.v
    theta = fields.theta
    mesh = room.mesh
    conditions = sources.flow.conditions
    kappa = dolfinx.fem.Constant(mesh, conditions.mixing.kappa)
    in_cells = np.column_stack([cellwise(mesh, column).x.array for column in sources.in_cells().T])
    heating = fields.linear_in_signals(cellwise(mesh, in_cells[:, 0]), in_cells)
    reaction = room.field(conditions.reaction) * theta
    residual = kappa * div(grad(theta)) - dot(v, grad(theta)) + reaction + heating - fields.theta_rate
    upwind_test = supg.smooth_tau(mesh, v, kappa) * dot(v, grad(ufl.TestFunction(room.space)))
    form = _convection(fields) + residual * upwind_test * volume_measure(mesh)
    return Terms([HeatTerm(fields, form)], [_inertia(fields, momentum.inertia)])


def changed_inflows(fields: Fields, sources: Sources, fanned_inlets: Sequence[str]) -> Terms:
    """The heat that comes with more or less air than the sources' own flow brings: at fans, and at outlets."""
    room = fields.room
    terms = []
    for name, condition in sources.flow.conditions.thermal.items():
        if condition.by_inflow and (room.case.all_boundaries[name].kind == "outlet" or name in fanned_inlets):
            more_air = momentum.entering(fields.v) - momentum.entering(room.field(sources.flow.velocity))
            warmer = _supply_temperature(fields, sources, name) - fields.theta
            ds = facet_measure(room.mesh, room.facets[name])
            terms.append(HeatTerm(fields, more_air * warmer * ufl.TestFunction(room.space) * ds))
    return Terms(terms)


class AddedMixing:
    """The diffusion that coarse cells need, of heat and of momentum.

    It follows the flow until the operating point is known, and is then fixed, which makes the room's equations
    quadratic. Its `terms` are 0 from then on, except where the air moves much faster than the fixed part allows for.
    """

    def __init__(self, fields: Fields, mixing: Mixing) -> None:
        room = fields.room
        self._room = room
        self._v = fields.v
        self._fixed_for = room.field(np.zeros(room.nodes.shape))
        self._leniency = dolfinx.fem.Constant(room.mesh, 1.0)
        own_nu = dolfinx.fem.Constant(room.mesh, mixing.nu)
        own_kappa = dolfinx.fem.Constant(room.mesh, mixing.kappa)
        self._fixed_nu = conservative.added_viscosity(room, self._fixed_for, [own_nu] * room.dimension)
        self._fixed_kappa = conservative.added_diffusivity(room, self._fixed_for, [own_kappa] * room.dimension)
        v = self._leniency * fields.v
        more_nu = conservative.added_viscosity(room, v, [own_nu + fixed for fixed in self._fixed_nu])
        more_kappa = conservative.added_diffusivity(room, v, [own_kappa + fixed for fixed in self._fixed_kappa])
        self.terms = Terms(
            [HeatTerm(fields, self._conduction(more_kappa, fields.theta))],
            [MomentumTerm(fields, self._friction(more_nu, fields.v))],
        )

    def fix(self) -> tuple[Local, Local]:
        """Fix it for the fields' present flow, and give its matrices for θ and for v."""
        self._fixed_for.x.array[:] = self._v.x.array
        self._leniency.value = 1 / MUCH_FASTER
        conduction = self._conduction(self._fixed_kappa, ufl.TrialFunction(self._room.space))
        friction = self._friction(self._fixed_nu, ufl.TrialFunction(self._room.vector_space))
        return local_matrix(conduction), local_matrix(friction)

    def _conduction(self, kappa: Sequence[Expr], theta: Expr) -> ufl.Form:
        phi = ufl.TestFunction(self._room.space)
        return -conservative.diffusion(kappa, theta, phi) * volume_measure(self._room.mesh)

    def _friction(self, nu: Sequence[Expr], v: Expr) -> ufl.Form:
        w = ufl.TestFunction(self._room.vector_space)
        return -conservative.diffusion(nu, v, w) * volume_measure(self._room.mesh, conservative.FRICTION_DEGREE)


def _convection(fields: Fields) -> ufl.Form:
    return -dot(fields.v, grad(fields.theta)) * ufl.TestFunction(fields.room.space) * volume_measure(fields.room.mesh)


def _inertia(fields: Fields, inertia: Callable[[Expr, Expr], Expr]) -> MomentumTerm:
    room = fields.room
    w = ufl.TestFunction(room.vector_space)
    form = inertia(fields.v, w) * volume_measure(room.mesh) + momentum.backflow(room, fields.v, w)
    return MomentumTerm(fields, -form)


def _supply_temperature(fields: Fields, sources: Sources, boundary: str) -> dolfinx.fem.Function:
    """The temperature of the air beyond a boundary, as a function that follows the signals."""
    function = fields.room.field(np.zeros(len(fields.room.nodes)))
    return fields.linear_in_signals(function, supply_temperatures(sources, boundary))


def supply_temperatures(sources: Sources, boundary: str) -> Array:
    """Local node × signal: the temperature of the air beyond a boundary, as the mean weighted by φ²."""
    room = sources.room
    weights = room.boundaries[boundary].load(lambda at: at.basis**2)
    weights[weights < 1e-20 * weights.max(initial=0)] = np.inf
    means = sources.outside(boundary, lambda at: at.basis**2) / np.maximum(weights, 1e-300)[:, None]
    function = room.field(np.zeros(len(room.nodes)))
    columns = []
    for column in means.T:
        function.x.array[: room.owned] = column
        function.x.scatter_forward()
        columns.append(function.x.array.copy())
    return np.column_stack(columns)
