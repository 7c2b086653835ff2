"""SUPG: where the flow outruns diffusion within a cell, the heat equation is also tested with τ v·∇φ."""

import basix
import dolfinx
import numpy as np
import ufl
from ufl.core.expr import Expr

from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.runtime.arrays import Array


def cell_peclet(flow: Flow) -> Array:
    """Pe = |v| h / 2κ for each of this rank's cells, with h the distance between nodes along the flow."""
    speed, h = _speed_and_spacing(flow)
    return speed * h / (2 * flow.diffusivity[flow.room.space.dofmap.list].mean(axis=1))


def cell_tau(flow: Flow) -> Array:
    """τ = h / (2|v|) · (coth Pe − 1/Pe) for each of this rank's cells."""
    speed, h = _speed_and_spacing(flow)
    peclet = cell_peclet(flow)
    # For a small Pe the bracket would cancel, and Pe/3 stands in.
    safe = np.maximum(peclet, 1e-3)
    return h / (2 * speed) * np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(safe) - 1 / safe)


def smooth_tau(mesh: dolfinx.mesh.Mesh, v: Expr, kappa: dolfinx.fem.Constant) -> Expr:
    """τ = ((2|v|/h)² + (12κ/h²)²)^−½, for a flow that is unknown: it has the same two limits, and a derivative."""
    slopes = [ufl.JacobianInverse(mesh)[i, :] for i in range(mesh.topology.dim)]  # of the reference coordinates
    share = 1.0
    if mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron):
        slopes.append(sum(slopes[1:], slopes[0]))  # With all barycentric coordinates, no vertex is special.
        share = 0.5
    carried = 16 * share * sum(ufl.dot(v, slope) ** 2 for slope in slopes)
    conducted = 48 * kappa * share * sum(ufl.dot(slope, slope) for slope in slopes) / mesh.topology.dim
    return 1 / ufl.sqrt(carried + conducted**2)


def _speed_and_spacing(flow: Flow) -> tuple[Array, Array]:
    """Each cell's mean speed, and the distance between its nodes along the flow, which is half of its extent."""
    dofs = flow.room.space.dofmap.list
    velocity = flow.velocity[dofs].mean(axis=1)
    speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-100)
    return speed, np.ptp(np.einsum("cij,cj->ci", flow.room.nodes[dofs], velocity), axis=1) / speed / 2
