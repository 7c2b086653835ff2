"""A block preconditioner for the flow's Newton systems  [F Bᵀ; B 0].

Algebraic multigrid stands in for F⁻¹, and pressure convection–diffusion (PCD) for the Schur complement:

    S⁻¹ ≈ −(ν I + A_p⁻¹ K_p) M_p⁻¹

M_p is the pressure's mass matrix, A_p its Laplacian with p = 0 on outlets, and K_p its convection with a
Robin term where air enters (Elman, Silvester and Wathen, Finite Elements and Fast Iterative Solvers).
"""

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import dot, grad

from roomfenicsx.mesh.assembly import facet_measure, matrix, volume_measure
from roomfenicsx.mesh.room import Room

OPTIONS = {
    "snes_max_linear_solve_fail": 2,
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-3,
    "ksp_max_it": 400,
    "ksp_gmres_restart": 100,
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_velocity_ksp_type": "preonly",
    "fieldsplit_velocity_pc_type": "gamg",
    "fieldsplit_velocity_pc_gamg_agg_nsmooths": 0,
    "fieldsplit_velocity_mg_levels_ksp_type": "richardson",
    "fieldsplit_velocity_mg_levels_ksp_max_it": 1,
    "fieldsplit_velocity_mg_levels_pc_type": "sor",
    "fieldsplit_pressure_ksp_type": "preonly",
    "laplacian_ksp_type": "richardson",
    "laplacian_ksp_max_it": 2,
    "laplacian_pc_type": "gamg",
    "mass_ksp_type": "cg",
    "mass_ksp_max_it": 5,
    "mass_pc_type": "jacobi",
}


class PressureConvectionDiffusion:
    """A PETSc Python preconditioner."""

    def __init__(
        self, room: Room, v: dolfinx.fem.Function, Q: dolfinx.fem.FunctionSpace, share: dolfinx.fem.Constant, nu: float
    ) -> None:
        mesh, dx = room.mesh, volume_measure(room.mesh)
        p, q = ufl.TrialFunction(Q), ufl.TestFunction(Q)
        outlets = [room.facets[name] for name, b in room.case.boundaries.items() if b.kind == "outlet"]
        facets = np.concatenate([room.exterior[:0], *outlets])
        dofs = dolfinx.fem.locate_dofs_topological(Q, room.dimension - 1, np.sort(facets))
        self.outlet = dofs[dofs < Q.dofmap.index_map.size_local]
        # In a closed room a little mass makes the Laplacian regular.
        mass = dolfinx.fem.Constant(mesh, 0.0 if outlets else 1e-2 / np.ptp(room.bounds, axis=1).max() ** 2)
        laplacian = matrix((dot(grad(p), grad(q)) + mass * p * q) * dx, bcs=[dolfinx.fem.dirichletbc(0.0, dofs, Q)])
        self.laplacian, self.mass = _solver(laplacian, "laplacian"), _solver(matrix(p * q * dx), "mass")
        entering = ufl.max_value(-dot(v, ufl.FacetNormal(mesh)), 0)
        ds = facet_measure(mesh, np.setdiff1d(room.exterior, facets))
        self.convection_form = share * dot(v, grad(p)) * q * dx + share * entering * p * q * ds
        self.nu = nu
        self.work = laplacian.createVecs()

    def setUp(self, pc: PETSc.PC) -> None:
        self.convection = matrix(self.convection_form)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scaled, carried = self.work
        self.mass.solve(x, scaled)
        self.convection.mult(scaled, carried)
        carried.array[self.outlet] = 0
        self.laplacian.solve(carried, y)
        y.axpby(-self.nu, -1, scaled)


def attach(ksp: PETSc.KSP, jacobian: PETSc.Mat, schur: PressureConvectionDiffusion) -> None:
    """Split the nested Jacobian. Users' options can still replace any part."""
    velocity, pressure = jacobian.getNestISs()[0]
    pc = ksp.getPC()
    pc.setType("fieldsplit")
    pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
    ksp.setOperators(jacobian)
    ksp.setFromOptions()
    if pc.getType() == "fieldsplit" and not PETSc.Options().hasName("flow_fieldsplit_pressure_pc_type"):
        pc.setUp()
        schur_pc = pc.getFieldSplitSubKSP()[1].getPC()
        schur_pc.setType("python")
        schur_pc.setPythonContext(schur)


def _solver(operator: PETSc.Mat, name: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(operator.comm)
    ksp.setOptionsPrefix(f"flow_{name}_")
    ksp.setOperators(operator)
    ksp.setNormType(PETSc.KSP.NormType.NONE)
    ksp.setFromOptions()
    return ksp
