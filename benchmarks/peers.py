"""The same problems, solved as one would without roomfenicsx."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg


def dense_design(matrices, frequencies, alpha, order):
    """The dual observer's reduced model by python-control and Slycot, in coordinates where the mass is I."""
    import control

    root = scipy.linalg.cholesky(matrices["E"].toarray(), lower=True)

    def scaled(X):
        return scipy.linalg.solve_triangular(root, X, lower=True)

    A, B, C = scaled(scaled(matrices["A"].toarray().T).T), scaled(matrices["B"]), scaled(matrices["C"].T).T
    G1 = scipy.linalg.block_diag(*([[0, omega], [-omega, 0]] for omega in frequencies))
    n, k = len(A), len(G1)
    A_s = np.block([[G1, np.zeros((k, n))], [B @ np.tile([[1, 0]], len(frequencies)), A]])
    C_s = np.hstack([np.zeros((1, k)), C])
    K2 = -control.care(A + alpha * np.eye(n), B, np.eye(n), method="slycot")[2]
    L = -control.care(A_s.T + alpha * np.eye(n + k), C_s.T, np.eye(n + k), method="slycot")[2].T[k:]
    reduced = control.balred(control.ss(A + B @ K2, L, np.vstack([C, K2]), 0), order)
    return control.hsvd(reduced)


def pymor_truncation(matrices, order):
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    model = LTIModel.from_matrices(matrices["A"].tocsc(), matrices["B"], matrices["C"], E=matrices["E"].tocsc())
    BTReductor(model).reduce(order)
    return model.hsv()


def splu(shifted):
    """The yardstick of all benchmarks: an LU in a good order, for a matrix that needs no pivoting."""
    return scipy.sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", options={"SymmetricMode": True})


def with_dominant_diagonal(A):
    """A matrix with A's pattern that needs no pivoting. The pressure's zeros would spoil the order of `splu`."""
    return (A - scipy.sparse.diags_array(2 * abs(A).sum(axis=0))).tocsc()


def plain_newton(case):
    """Newton from Stokes, with a MUMPS factorisation in each step, on the same mesh and boundary values."""
    import dolfinx.fem.petsc
    import ufl
    from mpi4py import MPI
    from ufl import div, dot, grad, inner, sym

    from roomfenicsx.mesh.room import Room
    from roomfenicsx.physics.conditions.nodal import read_conditions

    room = Room(case, MPI.COMM_WORLD)
    conditions, mesh = read_conditions(room), room.mesh
    v, p = (room.field(conditions.velocity), dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1))))
    w, q = ufl.TestFunction(v.function_space), ufl.TestFunction(p.function_space)
    inertia, nu = dolfinx.fem.Constant(mesh, 0.0), dolfinx.fem.Constant(mesh, case.air.nu)
    momentum = inertia * dot(grad(v) * v, w) + 2 * nu * inner(sym(grad(v)), sym(grad(w))) - p * div(w)
    fixed = np.flatnonzero(conditions.velocity_is_fixed).astype(np.int32)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "snes_rtol": 1e-9}
    problem = dolfinx.fem.petsc.NonlinearProblem(
        [momentum * ufl.dx, -div(v) * q * ufl.dx],
        [v, p],
        bcs=[dolfinx.fem.dirichletbc(room.field(conditions.velocity), fixed)],
        kind="mpi",
        petsc_options=options | {"snes_error_if_not_converged": True},
        petsc_options_prefix="plain_",
    )
    problem.solve()
    inertia.value = 1.0
    problem.solve()
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(dot(v, v) / 2 * ufl.dx))
