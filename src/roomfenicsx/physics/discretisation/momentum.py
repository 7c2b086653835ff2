"""The terms of the air's momentum equation, for a velocity v and a test function w."""

import dolfinx
import numpy as np
import ufl
from ufl import dot, grad, inner, sym
from ufl.core.expr import Expr

from roomfenicsx.mesh.assembly import facet_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.discretisation.conservative import compression
from roomfenicsx.runtime.arrays import Array


def inertia(v: Expr, w: Expr) -> Expr:
    """(v·∇v)·w."""
    return dot(grad(v) * v, w)


def skew_inertia(v: Expr, w: Expr) -> Expr:
    """(v·∇v + ½ (∇·v) v)·w, which creates no kinetic energy on any mesh."""
    return inertia(v, w) + compression(v, v, w)


def viscous(v: Expr, w: Expr, nu: Expr) -> Expr:
    """2ν ε(v) : ∇w."""
    return 2 * nu * inner(sym(grad(v)), grad(w))


def entering(v: dolfinx.fem.Function) -> Expr:
    """The speed at which air enters through the boundary."""
    return ufl.max_value(-dot(v, ufl.FacetNormal(ufl.domain.extract_unique_domain(v))), 0)


def backflow(room: Room, v: dolfinx.fem.Function, w: Expr) -> ufl.Form:
    """Air that comes back through an outlet loses the momentum that it would bring (directional do-nothing)."""
    return entering(v) / 2 * dot(v, w) * facet_measure(room.mesh, room.facets_of_kind("outlet"))


def pinned_pressure(Q: dolfinx.fem.FunctionSpace, is_closed: bool) -> Array:
    """Marks the one pressure that is held in a closed room, where the pressure is free up to a constant."""
    nodes = Q.dofmap.index_map
    numbers = nodes.local_to_global(np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32))
    return (numbers == 0) & is_closed
