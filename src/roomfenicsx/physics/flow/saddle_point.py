"""A block preconditioner for the flow's Newton systems  [F Bᵀ; B 0].

Multigrid stands in for F⁻¹. Algebraic multigrid copes badly with P2, so the first coarse level is the linear
velocities. Pressure convection–diffusion (PCD) stands in for the Schur complement:

    S⁻¹ ≈ −(2ν I + A_p⁻¹ K_p) M_p⁻¹

M_p is the pressure's mass matrix, A_p its Laplacian with p = 0 on outlets, and K_p its convection with a
Robin term where air enters (Elman, Silvester and Wathen, Finite Elements and Fast Iterative Solvers).
"""

from collections.abc import Collection

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc
from ufl import dot, grad

from roomfenicsx.mesh.assembly import facet_measure, matrix, volume_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.discretisation.momentum import entering
from roomfenicsx.runtime.arrays import Array

OPTIONS = {
    "snes_max_linear_solve_fail": 2,
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-3,
    "ksp_max_it": 400,
    "ksp_gmres_restart": 100,
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_velocity_ksp_type": "preonly",
    "fieldsplit_pressure_ksp_type": "preonly",
    "laplacian_ksp_type": "richardson",
    "laplacian_ksp_max_it": 2,
    "laplacian_pc_type": "gamg",
    "laplacian_pc_gamg_coarse_eq_limit": 1000,
    "laplacian_mg_coarse_sub_pc_factor_mat_ordering_type": "nd",
    "mass_ksp_type": "chebyshev",
    "mass_ksp_max_it": 4,
    "mass_pc_type": "jacobi",
}
SWEEP = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
ON_VERTICES = SWEEP | {
    "ksp_type": "richardson",
    "ksp_max_it": 2,
    "ksp_norm_type": "none",
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 3000,  # Sweeps diverge on cells so large that the flow outruns viscosity.
    "mg_coarse_sub_pc_factor_mat_ordering_type": "nd",
}
# One sweep after the coarse solve, and none before it: a second costs more than it saves.
VELOCITY = SWEEP | {"pc_type": "mg", "pc_mg_levels": 2, "pc_mg_type": "kaskade", "pc_mg_galerkin": "both"}
VELOCITY |= {f"mg_coarse_{key}": value for key, value in ON_VERTICES.items()}


def options_under(users: Collection[str]) -> dict[str, object]:
    """Our PETSc options, given the names of the user's, which may bring an inner Krylov method or a multigrid."""
    velocity = SWEEP if "flow_fieldsplit_velocity_pc_type" in users else VELOCITY
    flexible = {"ksp_type": "fgmres"} if users else {}
    return OPTIONS | flexible | {f"fieldsplit_velocity_{key}": value for key, value in velocity.items()}


class PressureConvectionDiffusion:
    """A PETSc Python preconditioner. `weight` is the factor on the continuity equation."""

    def __init__(
        self,
        room: Room,
        v: dolfinx.fem.Function,
        Q: dolfinx.fem.FunctionSpace,
        share: dolfinx.fem.Constant,
        nu: float,
        weight: float,
    ) -> None:
        dx = volume_measure(room.mesh)
        p, q = ufl.TrialFunction(Q), ufl.TestFunction(Q)
        facets = room.facets_of_kind("outlet")
        has_outlets = any(boundary.kind == "outlet" for boundary in room.case.boundaries.values())
        dofs = dolfinx.fem.locate_dofs_topological(Q, room.dimension - 1, np.sort(facets))
        self.outlet = dofs[dofs < Q.dofmap.index_map.size_local]
        # In a closed room a little mass makes the Laplacian regular.
        mass = dolfinx.fem.Constant(room.mesh, 0.0 if has_outlets else 1e-2 / np.ptp(room.bounds, axis=1).max() ** 2)
        laplacian = matrix((dot(grad(p), grad(q)) + mass * p * q) * dx, bcs=[dolfinx.fem.dirichletbc(0.0, dofs, Q)])
        self.laplacian = _solver(laplacian, "laplacian")
        self.mass = _solver(matrix(p * q * dx), "mass")
        ds = facet_measure(room.mesh, np.setdiff1d(room.exterior, facets))
        self.convection_form = share * dot(v, grad(p)) * q * dx + share * entering(v) * p * q * ds
        self.nu = float(nu)
        self.weight = weight
        self.work = laplacian.createVecs()

    def setUp(self, pc: PETSc.PC) -> None:
        self.convection = matrix(self.convection_form)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scaled, carried = self.work
        self.mass.solve(x, scaled)
        self.convection.mult(scaled, carried)
        carried.array[self.outlet] = 0
        self.laplacian.solve(carried, y)
        y.axpby(-2 * self.nu / self.weight, -1 / self.weight, scaled)


def attach(ksp: PETSc.KSP, jacobian: PETSc.Mat, schur: PressureConvectionDiffusion, linear: PETSc.Mat) -> None:
    """Split the nested Jacobian. Users' options can still replace any part."""
    velocity, pressure = jacobian.getNestISs()[0]
    pc = ksp.getPC()
    pc.setType("fieldsplit")
    pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
    ksp.setOperators(jacobian)
    ksp.setFromOptions()
    if pc.getType() != "fieldsplit":
        return
    pc.setUp()
    velocity_pc, schur_pc = (part.getPC() for part in pc.getFieldSplitSubKSP())
    if velocity_pc.getType() == "mg" and velocity_pc.getMGLevels() == 2:
        if linear.getSize()[1]:
            velocity_pc.setMGInterpolation(1, linear)
        else:
            velocity_pc.setType("sor")
    if not PETSc.Options().hasName("flow_fieldsplit_pressure_pc_type"):
        schur_pc.setType("python")
        schur_pc.setPythonContext(schur)


def from_vertices(room: Room, Q: dolfinx.fem.FunctionSpace, is_fixed: Array) -> PETSc.Mat:
    """The multigrid's interpolation, from the velocities at the free vertices to those at all free P2 nodes."""
    dofs = room.space.dofmap.list
    owned = room.owned
    comm = room.comm
    hats = Q.element.basix_element.tabulate(0, room.space.element.interpolation_points)[0, :, :, 0].round(9)
    vertices = dofs[:, : hats.shape[1]]  # A cell's vertices come first.
    free = np.flatnonzero(np.isin(np.arange(owned), vertices) & ~is_fixed[:owned])
    counts = comm.allgather(len(free))
    numbers = dolfinx.la.vector(room.space.dofmap.index_map)
    numbers.array[:] = -1
    numbers.array[free] = sum(counts[: comm.rank]) + np.arange(len(free))
    numbers.scatter_forward()

    cells, places = np.divmod(np.unique(dofs, return_index=True)[1][:owned], dofs.shape[1])
    columns = numbers.array[vertices[cells]].astype(PETSc.IntType)
    weights = hats[places]
    kept = (columns >= 0) & (weights != 0) & ~is_fixed[:owned, None]
    scalar = scipy.sparse.csr_array((weights[kept], (np.nonzero(kept)[0], columns[kept])), (owned, sum(counts)))
    d = room.dimension
    rows = scipy.sparse.kron(scalar, scipy.sparse.eye_array(d), "csr")
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((d * owned, None), (d * len(free), None)), d, csr=csr, comm=comm)


def _solver(operator: PETSc.Mat, name: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(operator.comm)
    ksp.setOptionsPrefix(f"flow_{name}_")
    ksp.setOperators(operator)
    ksp.setNormType(PETSc.KSP.NormType.NONE)
    ksp.setFromOptions()
    return ksp
