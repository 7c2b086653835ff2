"""Newton's method for the steady Navier–Stokes equations, on Taylor–Hood elements.

    λ v·∇v − ∇·(2ν ε(v) − pI) = 0,    ∇·v = 0

λ is the share of the Reynolds number: 0 gives Stokes' equations, and 1 the case's flow.
"""

from contextlib import AbstractContextManager

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import div, dot, grad, inner, sym
from ufl.core.expr import Expr

from roomfenicsx.linalg.options import SolverOptions, failure_of, petsc_options, reason_name, users_options
from roomfenicsx.mesh.assembly import compiling, volume_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics import saddle_point
from roomfenicsx.physics.conditions import Conditions
from roomfenicsx.physics.inlets import inflow
from roomfenicsx.physics.mixing import more_viscous
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import tick

TOLERANCE, ACCEPTED = 1e-11, 1e-8  # of the residual of air at rest: what is aimed at, and the most that passes
SMALLEST_STEP = 0.01  # of the Reynolds number reached
MAX_ATTEMPTS = 40
STALE_CHANGE, STALE_ITERATIONS = 0.1, 12  # when the kept factorisation is made anew
PORD_NODES = 50_000  # MUMPS orders on one rank. On larger 2D meshes, PORD does so in half the time of METIS.

NEWTON = {"snes_max_it": 20, "snes_rtol": 0, "snes_stol": 1e-13, "snes_max_linear_solve_fail": 4}
DIRECT = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-4,
    "ksp_max_it": 20,
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_8": 8,  # The default scaling leaves too many delayed pivots when ν is tiny.
    "mat_mumps_icntl_14": 100,
    "mat_mumps_icntl_24": 1,
}


def inertia(v: Expr, w: Expr) -> Expr:
    return dot(grad(v) * v, w)


def viscous(v: Expr, w: Expr, nu: Expr) -> Expr:
    return 2 * nu * inner(sym(grad(v)), grad(w))


def pinned_pressure(Q: dolfinx.fem.FunctionSpace, conditions: Conditions) -> Array:
    """In a closed room the pressure is free up to a constant, so one value is held. A mark for each local one."""
    nodes = Q.dofmap.index_map
    numbers = nodes.local_to_global(np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32))
    return (numbers == 0) & conditions.is_closed


class NavierStokes:
    def __init__(self, room: Room, conditions: Conditions, options: SolverOptions) -> None:
        self.room, self.conditions, self.options = room, conditions, options
        mesh = room.mesh
        V = room.vector_space
        Q = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.v, self.p = v, p = dolfinx.fem.Function(V), dolfinx.fem.Function(Q)
        self.share = dolfinx.fem.Constant(mesh, 0.0)
        self.nu = nu = dolfinx.fem.Constant(mesh, conditions.mixing.nu)
        source, zero = dolfinx.fem.Constant(mesh, self._imbalance()), dolfinx.fem.Constant(mesh, 0.0)
        w, q = ufl.TestFunction(V), ufl.TestFunction(Q)
        dx, dx_quadratic = volume_measure(mesh), volume_measure(mesh, degree=2)

        momentum = self.share * inertia(v, w) * dx + (viscous(v, w, nu) - p * div(w)) * dx_quadratic
        # The zero term keeps room on the diagonal, for pinning the pressure.
        continuity = (source - div(v) + zero * p) * q * dx_quadratic
        with compiling(room.comm) as jit_options:
            self.problem = dolfinx.fem.petsc.NonlinearProblem(
                [momentum, continuity],
                [v, p],
                bcs=self._boundary_conditions(V, Q),
                kind="nest" if options.iterative else "mpi",
                petsc_options_prefix="flow_",
                jit_options=jit_options,
            )
        self.newton_iterations = 0
        self.linear_iterations: list[int] = []
        self._factorised_at: PETSc.Vec | None = None

    def solve(self, start: tuple[Array, Array] | None = None, has_inertia: bool = True) -> None:
        """From nodal values of v and p if they lead anywhere; else from Stokes, continuing in λ as needed."""
        with self._petsc_options():
            self._set_up()
            if start is not None:
                self._restore(start)
                if self._newton(1.0):
                    return
            self._restore((self.conditions.velocity.ravel(), 0 * self.p.x.array))
            if not self._newton(0.0):
                raise self._failure(None)
            if not has_inertia:
                return
            self.newton_iterations = 0
            reached, step = 0.0, 1.0
            for _ in range(MAX_ATTEMPTS):
                saved, target = (self.v.x.array.copy(), self.p.x.array.copy()), min(1.0, reached + step)
                if not self._newton(target):
                    self._restore(saved)
                    step = (target - reached) / 3
                elif target == 1:
                    return
                else:
                    reached, step = target, 1.5 * step
                if step < SMALLEST_STEP * reached:
                    break
            raise self._failure(reached)

    def reactions(self) -> Array:
        """The momentum residual at each owned node: the boundary's traction against its basis function."""
        residual = dolfinx.fem.assemble_vector(self.problem.F[0])
        residual.scatter_reverse(dolfinx.la.InsertMode.add)
        return residual.array.reshape(-1, self.room.dimension)[: self.room.owned].copy()

    def _petsc_options(self) -> AbstractContextManager[None]:
        linear = saddle_point.OPTIONS if self.options.iterative else DIRECT
        if not self.options.iterative and self.room.dimension == 2 and self.room.node_count > PORD_NODES:
            linear = linear | {"mat_mumps_icntl_7": 4}
        return petsc_options("flow_", NEWTON | linear, self.options.petsc)

    def _set_up(self) -> None:
        snes, x, b = self.problem.solver, self.problem.x, self.problem.b
        self._restore((self.conditions.velocity.ravel(), self.p.x.array))
        self.share.value = 1.0
        dolfinx.fem.petsc.assign([self.v, self.p], x)
        snes.computeFunction(x, b)
        self._at_rest = b.norm()
        snes.setTolerances(atol=TOLERANCE * self._at_rest)
        snes.getKSP().setTolerances(atol=0.3 * TOLERANCE * self._at_rest)
        self.problem.A.setOptionsPrefix("flow_")
        if self.options.iterative:
            snes.computeJacobian(x, self.problem.A)
            schur = saddle_point.PressureConvectionDiffusion(
                self.room, self.v, self.p.function_space, self.share, self.conditions.mixing.nu
            )
            saddle_point.attach(snes.getKSP(), self.problem.A, schur)
        snes.setFromOptions()

    def _newton(self, share: float) -> bool:
        """It is accepted on its true residual: users' options can make PETSc content with anything."""
        snes, earlier = self.problem.solver, np.inf
        while self._run_snes(share):
            dolfinx.fem.petsc.assign([self.v, self.p], self.problem.x)
            snes.computeFunction(self.problem.x, self.problem.b)
            if (residual := self.problem.b.norm()) <= ACCEPTED * self._at_rest:
                return True
            if not residual < earlier / 2:
                break
            snes.setTolerances(atol=TOLERANCE * self._at_rest, rtol=0)
            earlier = residual
        if "memory" in (cause := failure_of(snes.getKSP())):
            other = "" if self.options.iterative else ' set solver.linear = "iterative",'
            cure = f"Use larger cells,{other} or run where there is more memory."
            raise SolveError(f"The air flow cannot be solved: {cause}. {cure}{self._of_users_options()}")
        return False

    def _run_snes(self, share: float) -> bool:
        snes = self.problem.solver
        self.share.value, self._factorised_at = share, None
        snes.setMonitor(self._report)
        snes.getKSP().setPreSolve(None if self.options.iterative else self._keep_factorisation)
        try:
            self.problem.solve()
        finally:  # The callbacks would keep this object, and so the factorisation, alive.
            snes.monitorCancel()
            snes.getKSP().setPreSolve(None)
        self.newton_iterations += snes.getIterationNumber()
        return snes.getConvergedReason() > 0

    def _report(self, snes: PETSc.SNES, step: int, residual: float) -> None:
        if step:
            self.linear_iterations.append(snes.getKSP().getIterationNumber())
        where = f" at {self.share.value:.1%} of the Reynolds number" if self.share.value < 1 else ""
        tick(f"Newton step {step}{where}: residual {residual:.1e}")

    def _keep_factorisation(self, ksp: PETSc.KSP, rhs: PETSc.Vec, step: PETSc.Vec) -> None:
        """As the preconditioner, while the solution stays near where it was made."""
        x, kept = self.problem.x, self._factorised_at
        reuse = kept is not None and self.linear_iterations[-1] < STALE_ITERATIONS
        reuse = reuse and (x - kept).norm() < STALE_CHANGE * x.norm()
        ksp.getPC().setReusePreconditioner(reuse)
        if not reuse:
            self._factorised_at = x.copy()

    def _restore(self, state: tuple[Array, Array]) -> None:
        self.v.x.array[:], self.p.x.array[:] = state
        fixed = self.conditions.velocity_is_fixed
        self.v.x.array.reshape(len(fixed), self.room.dimension)[fixed] = self.conditions.velocity[fixed]

    def _boundary_conditions(self, V: dolfinx.fem.FunctionSpace, Q: dolfinx.fem.FunctionSpace) -> list:
        given = dolfinx.fem.Function(V)
        given.x.array[:] = self.conditions.velocity.ravel()
        fixed = np.flatnonzero(self.conditions.velocity_is_fixed).astype(np.int32)
        conditions = [dolfinx.fem.dirichletbc(given, fixed)]
        if self.conditions.is_closed:
            pinned = np.flatnonzero(pinned_pressure(Q, self.conditions)).astype(np.int32)
            conditions.append(dolfinx.fem.dirichletbc(0.0, pinned, Q))
        return conditions

    def _imbalance(self) -> float:
        """∇·v that spreads a closed room's interpolation error evenly, so that the pinned node gets none."""
        if not self.conditions.is_closed:
            return 0.0
        room = self.room
        return -sum(inflow(room, name, self.conditions.velocity) for name in room.boundaries) / room.volume

    def _of_users_options(self) -> str:
        return " Mend or remove solver.petsc_options." if users_options("flow_", self.options.petsc) else ""

    def _failure(self, reached: float | None) -> SolveError:
        """`reached` is the largest share of the Reynolds number that converged."""
        snes, case = self.problem.solver, self.room.case
        code = snes.getConvergedReason()
        reason = reason_name(PETSc.SNES.ConvergedReason, code) if code < 0 else "its true residual stays large"
        direct = ', or set solver.linear = "direct"' if self.options.iterative else ""
        if not reached:
            cure = self._of_users_options() or f" Refine the mesh{direct}."
            where = "even without inertia" if reached is None else "with any inertia"
            return SolveError(f"{case.path}: the air flow does not converge {where} ({reason}).{cure}")
        nu = float(self.nu.value) / reached
        limit = f"below a viscosity of {nu:.3g}{' m²/s' * case.is_si}"
        if case.air.reynolds:
            limit = f"beyond a Reynolds number (1/viscosity) of {1 / nu:.4g}"
        return SolveError(
            f"{case.path}: the air flow does not converge {limit} ({reason}). There may be no steady flow, or the mesh "
            f"is too coarse for it. {more_viscous(case, self.conditions.mixing)}, or refine the mesh{direct}."
            + self._of_users_options()
        )
