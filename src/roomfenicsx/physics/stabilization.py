"""SUPG: where the flow outruns diffusion within a cell, the heat equation is also tested with τ v·∇φ."""

import basix
import dolfinx
import numpy as np
import ufl

from roomfenicsx.mesh.regions import Points
from roomfenicsx.physics.flow import Flow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log

# Cell Péclet numbers above which Galerkin's solution can oscillate; above which it gets false modes, even
# unstable ones; and above which SUPG smears layers.
OSCILLATES, NEEDS_SUPG, SMEARS = 2, 5, 50
LAMINAR_CORE = 0.1  # of the cells: a flow from CFD enters with no eddies, which no mesh resolves and none needs to


class Upwinding:
    """For a given flow."""

    def __init__(self, flow: Flow) -> None:
        self.flow, room = flow, flow.room
        dofs = room.space.dofmap.list
        velocity = flow.velocity[dofs].mean(axis=1)
        speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-100)
        # The node spacing along the flow: half the cell's extent.
        h = np.ptp(np.einsum("cij,cj->ci", room.nodes[dofs], velocity), axis=1) / speed / 2
        peclet = speed * h / (2 * flow.diffusivity[dofs].mean(axis=1))
        # τ = h / (2|v|) · (coth Pe − 1/Pe), with Pe/3 for the bracket where that would cancel.
        safe = np.maximum(peclet, 1e-3)
        self._tau = h / (2 * speed) * np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(safe) - 1 / safe)
        self.peclet = largest(room.comm, peclet)
        self._smeared = room.count(np.flatnonzero(peclet > SMEARS)) / room.cell_count
        wanted = room.case.air.stabilization
        self.is_wanted = wanted == "supg" or (wanted == "auto" and self.peclet > NEEDS_SUPG)

    def warn(self, uses_supg: bool) -> None:
        finding = f"The cell Péclet number reaches {self.peclet:.3g}"
        if self.flow.room.case.flow and uses_supg and self._smeared <= LAMINAR_CORE:
            return
        if self.peclet > SMEARS and uses_supg:
            log.warning(f"{finding}, so SUPG smears thin layers. Refine the mesh to resolve them.")
        elif self.flow.room.case.air.stabilization == "auto" and uses_supg:
            log.warning(f'{finding}, so SUPG is used. Confirm it with air.stabilization = "supg", or refine the mesh.')
        elif self.peclet > OSCILLATES and not uses_supg:
            log.warning(f'{finding}, so θ can oscillate. Set air.stabilization = "supg", or refine the mesh.')

    def tau(self) -> dolfinx.fem.Function:
        return cellwise(self.flow.room.mesh, self._tau)

    def tests(self, points: Points) -> Array:
        """φ + τ v·∇φ."""
        along = np.einsum("pqij,pqj->pqi", points.gradients, points.values(self.flow.velocity))
        return points.basis + self._tau[points.region.cells, None, None] * along


def cellwise(mesh: dolfinx.mesh.Mesh, values: Array) -> dolfinx.fem.Function:
    space = dolfinx.fem.functionspace(mesh, ("DG", 0))
    function = dolfinx.fem.Function(space)
    function.x.array[space.dofmap.list[:, 0]] = values
    return function


def smooth_tau(mesh: dolfinx.mesh.Mesh, v: ufl.core.expr.Expr, kappa: dolfinx.fem.Constant) -> ufl.core.expr.Expr:
    """τ = ((2|v|/h)² + (12κ/h²)²)^−½, for a flow that is unknown: it has the same two limits, and a derivative."""
    slopes = [ufl.JacobianInverse(mesh)[i, :] for i in range(mesh.topology.dim)]  # of the reference coordinates
    share = 1.0
    if mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron):
        slopes, share = [*slopes, sum(slopes[1:], slopes[0])], 0.5  # All barycentric ones, so no vertex is special.
    carried = 16 * share * sum(ufl.dot(v, slope) ** 2 for slope in slopes)
    conducted = 48 * kappa * share * sum(ufl.dot(slope, slope) for slope in slopes) / mesh.topology.dim
    return 1 / ufl.sqrt(carried + conducted**2)
