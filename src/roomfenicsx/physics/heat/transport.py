"""The ways to discretise the heat that a steady flow carries, and the choice between them."""

from functools import cached_property

import dolfinx
import numpy as np
import ufl
from ufl import div, dot, grad
from ufl.core.expr import Expr

from roomfenicsx.mesh.assembly import cellwise, integrate, volume_measure
from roomfenicsx.mesh.regions import Points
from roomfenicsx.physics.discretisation import conservative
from roomfenicsx.physics.discretisation.unknowns import Local, local_matrix
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat import supg
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log

# Cell Péclet numbers above which Galerkin's solution can oscillate; above which it gets false modes, even
# unstable ones; and above which SUPG smears layers.
OSCILLATES = 2
NEEDS_SUPG = 5
SMEARS = 50
# A flow from CFD enters with no eddies, which no mesh resolves and none needs to. That may be this share of the cells.
LAMINAR_CORE = 0.1
MOSTLY_NUMERICAL = 2  # times the air's own diffusivity: if the mesh adds more than this on average, it is too coarse


class Galerkin:
    """The air's heat equation  E θ' = A θ,  with the term v·∇θ as it stands."""

    name = "none"  # as the summary reports it

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.room = flow.room
        self.theta = ufl.TrialFunction(flow.room.space)
        self.phi = ufl.TestFunction(flow.room.space)
        self.dx = volume_measure(flow.room.mesh)

    @cached_property
    def peclet(self) -> float:
        """The largest cell Péclet number."""
        return largest(self.room.comm, supg.cell_peclet(self.flow))

    def E(self, mass: Local) -> Local:
        return mass

    def A(self) -> Local:
        return local_matrix(self._in_still_air() - dot(self._carrier, grad(self.theta)) * self.phi * self.dx)

    def A_in_still_air(self) -> Local:
        """Diffusion and reaction alone, for a room whose flow changes."""
        return local_matrix(self._in_still_air())

    def tests(self, points: Points) -> Array:
        """The functions that a source in the air is tested with."""
        return points.basis

    def added_diffusivity(self) -> float:
        """The room's mean of what the scheme adds to κ."""
        return 0.0

    def warn_of_coarse_cells(self) -> None:
        if self.peclet > OSCILLATES:
            self._warn('so θ can oscillate. Set air.stabilization = "conservative", or refine the mesh.')

    def _warn(self, consequence: str) -> None:
        log.warning(f"The cell Péclet number reaches {self.peclet:.3g}, {consequence}")

    def _in_still_air(self) -> ufl.Form:
        conduction = self._kappa * dot(grad(self.theta), grad(self.phi))
        return (self._reaction * self.theta * self.phi - conduction) * self.dx

    @cached_property
    def _v(self) -> dolfinx.fem.Function:
        return self.room.field(self.flow.velocity)

    @cached_property
    def _carrier(self) -> Expr:
        """The velocity, which for a flow from CFD is corrected to conserve mass."""
        return self._v if self.flow.potential is None else self._v - grad(self.room.field(self.flow.potential))

    @cached_property
    def _kappa(self) -> Expr:
        if self.flow.eddy_diffusivity is None:
            return dolfinx.fem.Constant(self.room.mesh, self.flow.conditions.mixing.kappa)
        return self.room.field(self.flow.diffusivity)

    @cached_property
    def _reaction(self) -> dolfinx.fem.Function:
        return self.room.field(self.flow.conditions.reaction)


class Supg(Galerkin):
    """The equation's residual is also tested with τ v·∇φ, which makes E unsymmetric."""

    name = "supg"

    def E(self, mass: Local) -> Local:
        return local_matrix(self.theta * (self.phi + self._upwind_test()) * self.dx)

    def A(self) -> Local:
        theta = self.theta
        residual = self._reaction * theta - dot(self._carrier, grad(theta)) + div(self._kappa * grad(theta))
        return super().A() + local_matrix(residual * self._upwind_test() * self.dx)

    def tests(self, points: Points) -> Array:
        along = np.einsum("pqij,pqj->pqi", points.gradients, points.values(self.flow.velocity))
        return points.basis + self._tau[points.region.cells, None, None] * along

    def warn_of_coarse_cells(self) -> None:
        room = self.room
        smeared = room.count(np.flatnonzero(supg.cell_peclet(self.flow) > SMEARS)) / room.cell_count
        if room.case.flow and smeared <= LAMINAR_CORE:
            return
        if self.peclet > SMEARS:
            self._warn("so SUPG smears thin layers. Refine the mesh to resolve them.")
        elif room.case.air.stabilization == "auto":
            self._warn('so SUPG is used. Confirm it with air.stabilization = "supg", or refine the mesh.')

    @cached_property
    def _tau(self) -> Array:
        return supg.cell_tau(self.flow)

    def _upwind_test(self) -> Expr:
        return cellwise(self.room.mesh, self._tau) * dot(self._v, grad(self.phi))


class SkewSymmetric(Galerkin):
    """The transport term of `conservative`, which conserves heat, with nothing added against oscillations."""

    def A(self) -> Local:
        room = self.room
        if room.case.air.velocity:  # A formula need not conserve mass, so nothing can be corrected.
            return super().A()
        if room.case.flow:
            return self.A_in_still_air() - conservative.skew_transport_matrix(room, self._v, self._carrier)
        return self.A_in_still_air() - conservative.transport_matrix(room, self._v)


class Conservative(SkewSymmetric):
    """The same, with the diffusivity raised where the cells are too large for the flow."""

    name = "conservative"

    def A(self) -> Local:
        return super().A() - local_matrix(conservative.diffusion(self._added, self.theta, self.phi) * self.dx)

    def added_diffusivity(self) -> float:
        return integrate(sum(self._added) / self.room.dimension, self.room.mesh) / self.room.volume

    def warn_of_coarse_cells(self) -> None:
        own = integrate(self._kappa, self.room.mesh) / self.room.volume
        if (added := self.added_diffusivity()) > MOSTLY_NUMERICAL * own:
            log.warning(
                f"The cells are too large for this flow: to keep the temperature smooth, the air mixes "
                f"{1 + added / own:.2g} times as fast as its diffusivity says. Use smaller cells."
            )

    @property
    def _added(self) -> list[Expr]:
        return conservative.added_diffusivity(self.room, self._v, [self._kappa] * self.room.dimension)


def scheme_for(flow: Flow) -> type[Galerkin]:
    """The scheme that `air.stabilization` asks for in this flow."""
    case = flow.room.case
    wanted = case.air.stabilization
    if case.is_conservative:
        return SkewSymmetric if wanted == "none" else Conservative
    if wanted == "supg" or (wanted == "auto" and Galerkin(flow).peclet > NEEDS_SUPG):
        return Supg
    return Galerkin
