"""Newton's method for the steady Navier–Stokes equations, on Taylor–Hood elements.

    λ v·∇v − ∇·(2ν ε(v) − pI) = 0,    ∇·v = 0

λ is the share of the Reynolds number: 0 gives Stokes' equations, and 1 the case's flow.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import div
from ufl.core.expr import Expr

from roomfenicsx.linalg.solvers.options import (
    OUT_OF_MEMORY,
    SolverOptions,
    failure_of,
    petsc_options,
    reason_name,
    users_options,
)
from roomfenicsx.mesh.assembly import compiled, volume_measure
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.inlets import mean_inflow
from roomfenicsx.physics.conditions.mixing import more_viscous
from roomfenicsx.physics.conditions.nodal import Conditions
from roomfenicsx.physics.discretisation import conservative
from roomfenicsx.physics.discretisation.momentum import backflow, inertia, pinned_pressure, skew_inertia, viscous
from roomfenicsx.physics.flow import saddle_point
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.deadline import check_time
from roomfenicsx.runtime.errors import NotConvergedError, OutOfMemoryError, SolveError
from roomfenicsx.runtime.progress import share_done, tick

type Start = tuple[Array, Array]  # the local values of v and p

# Residuals, as shares of that of air at rest: the aim, the most that passes, and the aim for a mere start.
TOLERANCE = 1e-11
ACCEPTED = 1e-8
ROUGH = 1e-5
SMALLEST_STEP = 0.01  # The continuation ends when its step falls below this share of the λ that it has reached.
MAX_ATTEMPTS = 40
# The factorisation is made anew after this relative change of the solution, or this many Krylov steps.
STALE_CHANGE = 0.1
STALE_ITERATIONS = 12
SAME_JACOBIAN = 1e-3  # a change of the velocity that is no larger than the error of a Krylov solve
PORD_NODES = 50_000  # MUMPS orders on one rank. On larger 2D meshes, PORD does so in half the time of METIS.

NEWTON = {"snes_max_it": 20, "snes_rtol": 0, "snes_stol": 1e-13, "snes_max_linear_solve_fail": 4}
IMPATIENT = {"snes_max_it": 12, "snes_max_linear_solve_fail": 1, "ksp_max_it": 100}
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


class NavierStokes:
    """The equations of one room, and PETSc's SNES set up for them. After a solve, `v` and `p` hold the flow."""

    def __init__(self, room: Room, conditions: Conditions, options: SolverOptions) -> None:
        self.room = room
        self.conditions = conditions
        self.options = options
        mesh = room.mesh
        V = room.vector_space
        Q = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.v, self.p = v, p = dolfinx.fem.Function(V), dolfinx.fem.Function(Q)
        self.share = dolfinx.fem.Constant(mesh, 0.0)
        self.nu = nu = dolfinx.fem.Constant(mesh, conditions.mixing.nu)
        source = dolfinx.fem.Constant(mesh, -mean_inflow(room, conditions.velocity) if conditions.is_closed else 0.0)
        zero = dolfinx.fem.Constant(mesh, 0.0)
        w, q = ufl.TestFunction(V), ufl.TestFunction(Q)
        dx_quadratic = volume_measure(mesh, degree=2)

        # With this weight on ∇·v = 0, an error in v counts as much there as in the momentum, in any units.
        spacing = (room.volume / room.node_count) ** (1 / room.dimension)
        self._weight = 10 * conditions.mixing.nu / spacing

        momentum = self._carried_momentum(w) + (viscous(v, w, nu) - p * div(w)) * dx_quadratic
        # The zero term keeps room on the diagonal, for pinning the pressure.
        continuity = dolfinx.fem.Constant(mesh, self._weight) * (source - div(v) + zero * p) * q * dx_quadratic
        self._residuals = [compiled(momentum), compiled(continuity)]
        self._jacobian = [[compiled(ufl.derivative(row, x)) for x in (v, p)] for row in (momentum, continuity)]
        self._is_fixed = [
            np.repeat(conditions.velocity_is_fixed, room.dimension),
            pinned_pressure(Q, conditions.is_closed),
        ]
        self._owned = [room.dimension * room.owned, Q.dofmap.index_map.size_local]
        self.newton_iterations = 0
        self.linear_iterations: list[int] = []
        self._factorised_at: PETSc.Vec | None = None
        self._assembled_at: tuple[float, PETSc.Vec] | None = None

    def solve(self, start: Start | None = None, tolerance: float = TOLERANCE, has_inertia: bool = True) -> None:
        """Solve from the `start` if that leads anywhere, and else from Stokes' flow, raising λ in steps."""
        with self._solver(start, {}):
            if start is not None and self._newton(start, 1.0, tolerance):
                return
            if not self._newton(self._at_rest, 0.0, ROUGH if has_inertia else tolerance):
                raise self._failure(None)
            if not has_inertia:
                return
            self.newton_iterations = 0
            reached = 0.0
            step = 1.0
            saved = self._state()
            for _ in range(MAX_ATTEMPTS):
                target = min(1.0, reached + step)
                if not self._newton(saved, target, tolerance):
                    step = (target - reached) / 3
                elif target == 1:
                    return
                else:
                    reached = target
                    step = 1.5 * step
                    saved = self._state()
                if step < SMALLEST_STEP * reached:
                    break
            raise self._failure(reached)

    def solves_readily(self, start: Start | None, tolerance: float, has_inertia: bool) -> bool:
        """Try to solve, give up at the first difficulty, and say whether it worked."""
        with self._solver(start, IMPATIENT):
            if start is None and has_inertia:
                if not self._newton(self._at_rest, 0.0, ROUGH):
                    return False
                start = self._state()
                self.newton_iterations = 0
            return self._newton(start or self._at_rest, float(has_inertia), tolerance)

    def reactions(self) -> Array:
        """The momentum residual at each owned node: the boundary's traction against its basis function."""
        return self._assembled(0).reshape(-1, self.room.dimension)

    def _carried_momentum(self, w: Expr) -> ufl.Form:
        """The momentum equation's terms that grow with λ."""
        room = self.room
        v = self.v
        dx = volume_measure(room.mesh)
        if not room.case.is_conservative:
            return self.share * inertia(v, w) * dx
        form = skew_inertia(v, self.share * w) * dx + backflow(room, v, self.share * w)
        if room.case.air.stabilization == "none":
            return form
        added = conservative.added_viscosity(room, self.share * v, [self.nu] * room.dimension)
        return form + conservative.diffusion(added, v, w) * volume_measure(room.mesh, conservative.FRICTION_DEGREE)

    @contextmanager
    def _solver(self, start: Start | None, more: Mapping[str, object]) -> Iterator[None]:
        """Hold a SNES with its matrices, under our options and `more`, while the block runs."""
        room = self.room
        is_iterative = self.options.is_iterative
        linear = saddle_point.options_under(users_options("flow_", self.options.petsc)) if is_iterative else DIRECT
        if not is_iterative and room.dimension == 2 and room.node_count > PORD_NODES:
            linear = linear | {"mat_mumps_icntl_7": 4}
        self._J = dolfinx.fem.petsc.create_matrix(self._jacobian, kind="nest" if is_iterative else "mpi")
        self._x, self._f = (PETSc.Vec().createMPI((sum(self._owned), None), comm=room.comm) for _ in range(2))
        self._snes = PETSc.SNES().create(room.comm)
        try:
            with petsc_options("flow_", {**NEWTON, **linear, **more}, self.options.petsc):
                self._set_up(start)
                yield
        finally:  # Under MPI, petsc4py would put off freeing them.
            self._snes.destroy()
            self._J.destroy()

    def _set_up(self, start: Start | None) -> None:
        snes = self._snes
        room = self.room
        snes.setOptionsPrefix("flow_")
        self._J.setOptionsPrefix("flow_")
        snes.setFunction(self._function, self._f)
        snes.setJacobian(self._assemble_jacobian, self._J)
        snes.setMonitor(self._report)
        self._at_rest = self.conditions.velocity.ravel(), 0 * self.p.x.array
        self.share.value = 1.0
        self._start_at(self._at_rest)
        self._scale = self._true_residual()
        self.share.value = float(start is not None)
        self._start_at(start or self._at_rest)
        if self.options.is_iterative:
            Q = self.p.function_space
            for i, j in ((0, 1), (1, 0), (1, 1)):
                block = self._J.getNestSubMatrix(i, j)
                dolfinx.fem.petsc.assemble_matrix(block, self._jacobian[i][j], self._boundary_conditions)
            self._assemble_jacobian(snes, self._x, self._J, self._J)
            schur = saddle_point.PressureConvectionDiffusion(room, self.v, Q, self.share, self.nu.value, self._weight)
            linear = saddle_point.from_vertices(room, Q, self.conditions.velocity_is_fixed)
            saddle_point.attach(snes.getKSP(), self._J, schur, linear)
        else:
            snes.getKSP().setPreSolve(self._keep_factorisation)

    def _newton(self, start: Start, share: float, tolerance: float) -> bool:
        """Whether Newton's method converges at this λ, by the true residual: users' options can fool PETSc's own."""
        check_time(self.room.comm)
        snes = self._snes
        earlier = np.inf
        aim = tolerance * self._scale
        self._start_at(start)
        snes.setTolerances(atol=aim)
        snes.getKSP().setTolerances(atol=0.3 * aim)
        snes.setFromOptions()
        while self._run_snes(share):
            if (residual := self._true_residual()) <= max(aim, ACCEPTED * self._scale):
                return True
            if not residual < earlier / 2:
                break
            snes.setTolerances(atol=aim, rtol=0)
            earlier = residual
        if (cause := failure_of(snes.getKSP())) == OUT_OF_MEMORY:
            other = "" if self.options.is_iterative else ' set solver.linear = "iterative",'
            cure = f"Use larger cells,{other} or run where there is more memory."
            raise OutOfMemoryError(f"The air flow cannot be solved: {cause}. {cure}{self._advice_on_options()}")
        return False

    def _run_snes(self, share: float) -> bool:
        self.share.value = share
        self._factorised_at = None
        self._snes.solve(None, self._x)
        self.newton_iterations += self._snes.getIterationNumber()
        return self._snes.getConvergedReason() > 0

    def _true_residual(self) -> float:
        self._function(self._snes, self._x, self._f)
        return self._f.norm()

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._load(x)
        is_fixed = self._joined(self._is_fixed)
        given = self._joined(self._at_rest)
        f.array_w[:] = np.where(is_fixed, x.array_r - given, np.r_[self._assembled(0), self._assembled(1)])

    def _assembled(self, row: int) -> Array:
        residual = dolfinx.fem.assemble_vector(self._residuals[row])
        residual.scatter_reverse(dolfinx.la.InsertMode.add)
        return residual.array[: self._owned[row]].copy()

    def _assemble_jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, _: PETSc.Mat) -> None:
        self._load(x)
        if not self.options.is_iterative:
            J.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(J, self._jacobian, self._boundary_conditions)
        elif self._has_changed():  # Only the velocity's own block ever does.
            F = J.getNestSubMatrix(0, 0)
            F.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(F, self._jacobian[0][0], self._boundary_conditions)
            self._assembled_at = float(self.share.value), self.v.x.petsc_vec.copy()
        else:
            return
        J.assemble()

    def _has_changed(self) -> bool:
        """Whether the Jacobian is worth assembling again."""
        if not self._assembled_at or self._assembled_at[0] != self.share.value:
            return True
        v = self.v.x.petsc_vec
        return bool(self.share.value) and (v - self._assembled_at[1]).norm() > SAME_JACOBIAN * v.norm()

    def _report(self, snes: PETSc.SNES, step: int, residual: float) -> None:
        if step:
            self.linear_iterations.append(snes.getKSP().getIterationNumber())
        where = f" at {100 * self.share.value:.0f} % of its inertia" if self.share.value < 1 else ""
        tick(f"solving for the flow{where}: {share_done(residual, TOLERANCE * self._scale, self._scale)}")

    def _keep_factorisation(self, ksp: PETSc.KSP, rhs: PETSc.Vec, step: PETSc.Vec) -> None:
        """Keep the last factorisation as the preconditioner, while the solution stays near where it was made."""
        x = self._x
        kept = self._factorised_at
        reuse = kept is not None and self.linear_iterations[-1] < STALE_ITERATIONS
        reuse = reuse and (x - kept).norm() < STALE_CHANGE * x.norm()
        ksp.getPC().setReusePreconditioner(reuse)
        if not reuse:
            self._factorised_at = x.copy()

    def _state(self) -> Start:
        return self.v.x.array.copy(), self.p.x.array.copy()

    def _start_at(self, start: Start) -> None:
        self._x.array_w[:] = np.where(self._joined(self._is_fixed), self._joined(self._at_rest), self._joined(start))

    def _joined(self, parts: Sequence[Array]) -> Array:
        """The owned values of v, and then of p."""
        return np.concatenate([part[:count] for part, count in zip(parts, self._owned, strict=True)])

    def _load(self, x: PETSc.Vec) -> None:
        """Copy x into v and p. The fixed values are always the given ones, so the residual needs no lifting."""
        parts = zip((self.v, self.p), np.split(x.array_r, self._owned[:1]), self._at_rest, self._is_fixed, strict=True)
        for function, owned, given, is_fixed in parts:
            function.x.array[: len(owned)] = owned
            function.x.scatter_forward()
            function.x.array[is_fixed] = given[is_fixed]

    @cached_property
    def _boundary_conditions(self) -> list[dolfinx.fem.DirichletBC]:
        """The fixed values as DOLFINx takes them. The Jacobian needs only their places."""
        V = self.v.function_space
        Q = self.p.function_space
        nodes, pinned = (
            np.flatnonzero(x).astype(np.int32) for x in (self.conditions.velocity_is_fixed, self._is_fixed[1])
        )
        return [
            dolfinx.fem.dirichletbc(np.zeros(self.room.dimension), nodes, V),
            dolfinx.fem.dirichletbc(0.0, pinned, Q),
        ]

    def _advice_on_options(self) -> str:
        return " Mend or remove solver.petsc_options." if users_options("flow_", self.options.petsc) else ""

    def _failure(self, reached: float | None) -> SolveError:
        """The error for a flow that converged only up to this λ, or with None not even at 0."""
        case = self.room.case
        code = self._snes.getConvergedReason()
        reason = reason_name(PETSc.SNES.ConvergedReason, code) if code < 0 else "its true residual stays large"
        direct = ', or set solver.linear = "direct"' if self.options.is_iterative else ""
        if not reached:
            cure = self._advice_on_options() or f" Refine the mesh{direct}."
            where = "even without inertia" if reached is None else "with any inertia"
            return SolveError(f"{case.path}: the air flow does not converge {where} ({reason}).{cure}")
        nu = float(self.nu.value) / reached
        limit = f"below a viscosity of {case.conventions.viscosity(nu)}"
        if case.air.reynolds:
            limit = f"beyond a Reynolds number (1/viscosity) of {1 / nu:.4g}"
        return NotConvergedError(
            f"{case.path}: the air flow does not converge {limit} ({reason}). There may be no steady flow, or the mesh "
            f"is too coarse for it. {more_viscous(case, self.conditions.mixing)}, or refine the mesh{direct}."
            + self._advice_on_options()
        )
