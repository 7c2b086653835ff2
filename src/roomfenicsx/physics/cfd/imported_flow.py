"""A flow from CFD on the room's mesh, made to conserve mass there.

The velocity v is the L² projection of the file's. It slips along the walls, as the room's cells are too large for
their boundary layers. Heat is carried by w = v − ∇p, where for every P2 function q

    ∫ ∇p·∇q = ∫ v·∇q − ∫_openings q v·n.

With q = θ, this says that w carries out exactly the heat that crosses the openings.
"""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import dot, grad

from roomfenicsx.linalg.solvers.options import petsc_options, reason_name
from roomfenicsx.mesh.assembly import compiled, facet_measure, integrate, matrix, volume_measure
from roomfenicsx.mesh.raw.data import place
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.cfd.boundary import BoundaryFlow
from roomfenicsx.physics.cfd.files import FILE
from roomfenicsx.physics.cfd.transfer import SharedFlow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import total
from roomfenicsx.runtime.progress import log

SAMPLING_DEGREE = 5  # of the quadrature rule at whose points the file is sampled
UNCOVERED = 0.02  # A flow that misses more than this share of the room is refused.
LARGE_CORRECTION, REFUSED_CORRECTION = 0.15, 0.5  # the ratios ‖∇p‖ / ‖v‖ that bring a warning and a refusal


@dataclass
class ImportedFields:
    """The velocity v, the potential p and the eddies' diffusivity, at this rank's P2 nodes."""

    velocity: Array
    potential: Array
    eddy_diffusivity: Array


def import_flow(room: Room) -> ImportedFields:
    """Read the case's CFD file, and bring its flow onto the room's mesh. All ranks must call this."""
    assert room.case.flow
    source = SharedFlow(room)
    projected, eddy_viscosity = _projected_fields(room, source)
    velocity = BoundaryFlow(room, source).imposed_on(projected)
    potential = _potential(room, velocity)
    _check_correction(room, velocity, potential)
    return ImportedFields(velocity, potential, eddy_viscosity / room.case.flow.turbulent_prandtl)


def _projected_fields(room: Room, source: SharedFlow) -> tuple[Array, Array]:
    """Project the velocity and the eddy viscosity. The latter is averaged around each vertex, to stay positive."""
    mesh = room.mesh
    element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=SAMPLING_DEGREE)
    sampled = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": SAMPLING_DEGREE})
    linear = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))

    def load(values: Array | float, space: dolfinx.fem.FunctionSpace) -> Array:
        sampled.x.array[:] = values
        return _assembled(sampled * ufl.TestFunction(space) * dx)

    x = sampled.function_space.tabulate_dof_coordinates()[:, : room.dimension]
    samples = source.in_the_air(x)
    outside = total(room.comm, load(samples.is_outside, linear.function_space).sum(keepdims=True))[0]
    _check_cover(room, outside / room.volume, x[samples.is_outside])

    weights = load(1.0, linear.function_space)
    linear.x.array[: len(weights)] = load(samples.eddy_viscosity, linear.function_space) / weights
    linear.x.scatter_forward()
    eddy_viscosity = dolfinx.fem.Function(room.space)
    eddy_viscosity.interpolate(linear)
    eddy_viscosity.x.scatter_forward()

    mass_form = ufl.TrialFunction(room.space) * ufl.TestFunction(room.space) * volume_measure(mesh)
    mass = ConjugateGradients(room, mass_form, "jacobi")
    velocity = np.column_stack([mass.solve(load(component, room.space)) for component in samples.velocity.T])
    return velocity, np.maximum(eddy_viscosity.x.array, 0)


def _potential(room: Room, velocity: Array) -> Array:
    """Solve for the potential p whose gradient makes the velocity conserve mass."""
    v = room.field(velocity)
    p, q, n = ufl.TrialFunction(room.space), ufl.TestFunction(room.space), ufl.FacetNormal(room.mesh)
    facets = [room.facets[name] for name, boundary in room.case.boundaries.items() if boundary.kind != "wall"]
    dx = volume_measure(room.mesh)
    openings = facet_measure(room.mesh, np.concatenate([room.exterior[:0], *facets]))
    laplacian = ConjugateGradients(room, dot(grad(p), grad(q)) * dx, "gamg", is_singular=True)
    return laplacian.solve(_assembled(dot(v, grad(q)) * dx - q * dot(v, n) * openings))


class ConjugateGradients:
    """Solves with the matrix of a symmetric form. If that is singular, the constants are its null space."""

    def __init__(self, room: Room, form: ufl.Form, preconditioner: str, is_singular: bool = False) -> None:
        self.room = room
        self.matrix = matrix(form)
        if is_singular:
            self.matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=room.comm))
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        options = {"ksp_type": "cg", "ksp_rtol": 1e-11, "ksp_norm_type": "unpreconditioned", "ksp_max_it": 2000}
        options |= {"pc_type": preconditioner, "mg_coarse_pc_type": "svd"}
        self.ksp = PETSc.KSP().create(room.comm)
        with petsc_options("import_", options, {}):
            self.ksp.setOptionsPrefix("import_")
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()
            self.ksp.setUp()

    def solve(self, load: Array) -> Array:
        """Solve for a load at the owned nodes, and give the solution at all local ones."""
        solution = dolfinx.fem.Function(self.room.space)
        right = self.matrix.createVecLeft()
        right.array[:] = load
        if (constants := self.matrix.getNullSpace()).handle:
            constants.remove(right)
        self.ksp.solve(right, solution.x.petsc_vec)
        if (code := self.ksp.getConvergedReason()) < 0:
            reason = reason_name(PETSc.KSP.ConvergedReason, code)
            raise SolveError(f"Carrying the flow to the room's mesh failed ({reason}). Mend its most distorted cells.")
        solution.x.scatter_forward()
        return solution.x.array.copy()


def _assembled(form: ufl.Form) -> Array:
    """Assemble a linear form, and give its entries at the owned nodes."""
    vector = dolfinx.fem.assemble_vector(compiled(form))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: vector.index_map.size_local].copy()


def _check_cover(room: Room, share: float, outside: Array) -> None:
    """Warn of, or refuse, a flow that misses this share of the room. `outside` holds the points that it misses."""
    if not len(points := np.concatenate(room.comm.allgather(outside))):
        return
    where = place(points[np.argmin(np.linalg.norm(points - np.median(points, axis=0), axis=1))])
    problem = f"the flow does not cover {100 * share:.2g} % of the room, as at {where}."
    cure = "Give the room the flow's size and obstacles."
    if share > UNCOVERED:
        raise room.case.error(FILE, f"{problem} {cure}")
    log.warning(f"{FILE}: {problem} The nearest values stand in. {cure}")


def _check_correction(room: Room, velocity: Array, potential: Array) -> None:
    """Report how much of the flow had to change to conserve mass, and refuse it if that is too much."""
    v = room.field(velocity)
    change = grad(room.field(potential))
    share = np.sqrt(integrate(dot(change, change), room.mesh) / integrate(dot(v, v), room.mesh))
    cure = "Check that the CFD run converged, and use smaller cells."
    if share > REFUSED_CORRECTION:
        raise room.case.error(FILE, f"it is far from conserving mass: {share:.0%} of it would have to change. {cure}")
    if share > LARGE_CORRECTION:
        log.warning(f"{FILE}: to conserve mass on the room's mesh, the flow is changed by {100 * share:.2g} %. {cure}")
    else:
        log.info(f"  To conserve mass, the flow is changed by {100 * share:.2g} %")
