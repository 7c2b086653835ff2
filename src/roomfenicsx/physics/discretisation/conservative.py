"""Transport that conserves heat and creates no energy, on any mesh.

A Taylor–Hood velocity is free of divergence only against linear functions. With θ₁ and φ₁ the linear interpolants of
the temperature θ and the test function φ, the term

    ∫ (v·∇θ) φ + ½ (∇·v) (θ φ + θ φ₁ − θ₁ φ)

still gives the heat through the boundary for φ = 1, vanishes for a uniform θ, and gives only a boundary term for φ = θ.
So heat is conserved, and no mode can grow. The momentum equation has ½ (∇·v) v·w to the same end.

Where the air crosses a cell faster than diffusion does, θ and v would oscillate. There the diffusivity and the
viscosity are raised to a floor in proportion to |v| h. A mesh that resolves the flow never meets that floor.
"""

from collections.abc import Sequence

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot, grad
from ufl.core.expr import Expr

from roomfenicsx.mesh.assembly import cellwise, facet_measure, volume_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.discretisation.unknowns import Local, local_matrix

# The largest |v| h / 2κ and |v| h / 2ν that are left without added diffusion, with h the distance between nodes.
LARGEST_PECLET = 1.5
LARGEST_REYNOLDS = 10
FLAT = 2  # A cell counts as flat if it is this many times longer than it is thick.
TINY = 1e-200  # added under a root, so that still air has a derivative too
FRICTION_DEGREE = 2  # of the quadrature for the added viscosity, which need not be exact


def added_diffusivity(room: Room, v: Expr, kappa: Sequence[Expr]) -> list[Expr]:
    """What the mesh needs beyond κ along each axis, at each point of the flow v."""
    return _up_to_floor(room, v, kappa, LARGEST_PECLET)


def added_viscosity(room: Room, v: Expr, nu: Sequence[Expr]) -> list[Expr]:
    """What the mesh needs beyond ν along each axis, at each point of the flow v."""
    return _up_to_floor(room, v, nu, LARGEST_REYNOLDS)


def diffusion(along_axes: Sequence[Expr], field: Expr, test: Expr) -> Expr:
    """Σ κᵢ ∂θ/∂xᵢ ∂φ/∂xᵢ, or the same for a vector."""
    return sum(kappa * ufl.inner(field.dx(i), test.dx(i)) for i, kappa in enumerate(along_axes))


def compression(v: Expr, carried: Expr, test: Expr) -> Expr:
    """½ (∇·v) θ φ, or the same for a vector. It is 0 for the exact flow, and not for the flow on a mesh."""
    return div(v) * ufl.inner(carried, test) / 2


def transport_matrix(room: Room, v: dolfinx.fem.Function) -> Local:
    """The transport term above, for a flow that was solved on this mesh."""
    theta = ufl.TrialFunction(room.space)
    phi = ufl.TestFunction(room.space)
    dx = volume_measure(room.mesh)
    convection = local_matrix(dot(v, grad(theta)) * phi * dx)
    return convection + with_interpolants(local_matrix(compression(v, theta, phi) * dx), linear_interpolation(room))


def with_interpolants(compressed: Local, interpolation: Local) -> Local:
    """From the matrix of ½ (∇·v) θ φ, that of ½ (∇·v) (θ φ + θ φ₁ − θ₁ φ)."""
    return compressed + interpolation.T @ compressed - compressed @ interpolation


def skew_transport_matrix(room: Room, v: dolfinx.fem.Function, carrier: Expr) -> Local:
    """½ ∫ (w·∇θ) φ − (w·∇φ) θ  +  ½ ∫ (v·n) θ φ over the openings, for a flow v from CFD.

    The `carrier` w conserves mass against every test function, so this form has the same three properties.
    """
    theta = ufl.TrialFunction(room.space)
    phi = ufl.TestFunction(room.space)
    convection = local_matrix(dot(carrier, grad(theta)) * phi * volume_measure(room.mesh))
    openings = facet_measure(room.mesh, room.facets_of_kind("inlet", "outlet"))
    leaving = local_matrix(dot(v, ufl.FacetNormal(room.mesh)) * theta * phi * openings)
    return scipy.sparse.csr_array(convection - convection.T + leaving) / 2


def linear_interpolation(room: Room) -> Local:
    """The matrix that takes a field at the local nodes to its linear interpolant at the same nodes."""
    dofs = room.space.dofmap.list
    linear = dolfinx.fem.functionspace(room.mesh, ("Lagrange", 1)).element.basix_element
    hats = linear.tabulate(0, room.space.element.interpolation_points)[0, :, :, 0].round(9)
    nodes, first_use = np.unique(dofs, return_index=True)
    cells, places = np.divmod(first_use, dofs.shape[1])
    vertices = dofs[cells, : linear.dim]  # A cell's vertices come first.
    entries = hats[places].ravel(), (np.repeat(nodes, linear.dim), vertices.ravel())
    matrix = scipy.sparse.csr_array(entries, shape=(len(room.nodes),) * 2)
    matrix.eliminate_zeros()
    return matrix


def _up_to_floor(room: Room, v: Expr, given: Sequence[Expr], largest_number: float) -> list[Expr]:
    """In a cube, the floor is |v| h / (2 · largest_number) along each axis.

    Across a flat cell it is lower, by as much as the air takes longer to pass along that cell. So the thin cells that
    resolve a wall's layer add nothing to the heat through it.
    """
    extents = np.ptp(room.nodes[room.space.dofmap.list], axis=1)
    h = [cellwise(room.mesh, extent / 2) for extent in extents.T]
    # The speed one node away counts too, so that the floor is not 0 on a wall.
    squares = [v[i] ** 2 + sum((h_j * v[i].dx(j)) ** 2 for j, h_j in enumerate(h)) for i in range(len(h))]
    speed = ufl.sqrt(sum(squares) + TINY)
    crossing_rate = ufl.sqrt(sum(square / h_i**2 for square, h_i in zip(squares, h, strict=True)) + TINY)
    floors = [ufl.min_value(speed, FLAT * crossing_rate * h_i) * h_i / (2 * largest_number) for h_i in h]
    return [ufl.max_value(floor - own, 0) for floor, own in zip(floors, given, strict=True)]
