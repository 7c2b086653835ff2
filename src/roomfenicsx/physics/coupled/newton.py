"""Newton's method for the coupled room, by PETSc's SNES: for a steady state, or for one step in pseudo-time.

    F(x, u + W s) − σ E (x − x₀) = 0,        C x + y₀ + slack · s = aims

The unknowns s let actuators hold sensors at their aims. Products with the Jacobian are differences of the residual,
and a factorisation of an earlier Jacobian is the preconditioner for as long as it serves. Progress is judged by the
size of the steps, which does not depend on how the equations are weighted.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from roomfenicsx.linalg.solvers.options import SolverOptions
from roomfenicsx.linalg.solvers.solver import LinearSolver
from roomfenicsx.physics.coupled.boussinesq import Boussinesq
from roomfenicsx.physics.operating_point import LEAK, OperatingPoint
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.deadline import check_time
from roomfenicsx.runtime.errors import OutOfMemoryError, SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import share_done, tick

# The sizes of steps are root mean squares, as shares of the room's scales.
EXACT = 1e-9  # A solve ends with a step below this,
ROUNDING = 1e-6  # or with one below this that has stopped shrinking.
CONTRACTION = 0.9  # Each step must be this much smaller than the one before,
WILD = 30  # and the first below this.
NEWTON_STEPS = 15
KRYLOV_ERROR = 0.03
KRYLOV_STEPS = {2: 10, 3: 25}  # by dimension: more than these cost as much as a factorisation saves
DIFFERENCE = 1e-6  # the size of the step in a difference of residuals


@dataclass(frozen=True)
class SensorConstraint:
    """Holds the readings Ctᵀ x at their aims, by moving the signals along the columns of W."""

    Ct: Array
    aims: Array
    W: Array
    slack: float = 0.0  # In pseudo-time, it makes the hold an integral controller.


@dataclass(frozen=True)
class NewtonResult:
    """The solution, and the size of each step that led to it."""

    point: OperatingPoint | None  # None if it did not converge
    steps: list[float]


class CoupledNewton:
    """Solves one room's equations again and again, and keeps its last factorisation in between."""

    def __init__(self, equations: Boussinesq, options: SolverOptions) -> None:
        self.equations = equations
        self.options = options
        self.comm = equations.room.comm
        self.linear_iterations: list[int] = []
        self.is_stepped = np.zeros(equations.unknowns.rows)  # In pseudo-time, walls and lags keep up at once.
        for name in ("air", "velocity"):
            self.is_stepped[equations.unknowns.states[name]] = 1
        self._leak = LEAK * equations.heat.slow_rate(0.0) if equations.heat.is_sealed else 0.0
        self._solver: LinearSolver | None = None

    def release(self) -> None:
        if self._solver:
            self._solver.destroy()
            self._solver.matrix.petsc.destroy()
        self._solver = None

    def factorise(self, point: OperatingPoint, shift: float = 0.0) -> None:
        """Factorise the Jacobian there, less shift · E."""
        self.release()
        E, A = self.equations.derivatives(point.state, point.signals)
        if shift or self._leak:
            stepped = E.petsc.createVecRight()
            stepped.array_w[:] = self.is_stepped
            E.petsc.diagonalScale(R=stepped)
            A.petsc.axpy(-shift - self._leak, E.petsc, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        E.petsc.destroy()
        self._solver = LinearSolver(A, self.options)

    def response(self, sources: Array) -> Array:
        """−J⁻¹ sources, with the Jacobian J that was factorised last."""
        assert self._solver
        return -self._solver.solve(sources)

    def solve(
        self, start: OperatingPoint, constraint: SensorConstraint | None = None, shift: float = 0.0, rough: float = 0.0
    ) -> NewtonResult:
        """A steady state, or with a `shift` the end of an implicit Euler step of 1/shift.

        With `rough`, it is enough that a step is this share of the first.
        """
        check_time(self.comm)
        nothing = SensorConstraint(np.zeros((len(start.state), 0)), np.zeros(0), np.zeros((len(start.signals), 0)))
        problem = _NewtonProblem(self, start, constraint or nothing, shift)
        outcome = problem.solve(rough, is_fresh=self._solver is None)
        if not outcome.point:
            self.release()
        return outcome


class _NewtonProblem:
    """One solve, in the unknowns y = (x − x₀) / scales, with s after them on the last rank."""

    def __init__(
        self, newton: CoupledNewton, start: OperatingPoint, constraint: SensorConstraint, shift: float
    ) -> None:
        self.newton = newton
        self.start = start
        self.constraint = constraint
        self.shift = shift
        self.equations = newton.equations
        self.comm = newton.comm
        self.rows = len(start.state)
        self.scales = self.equations.state_scales(self.equations.scales(start.state))
        self.is_counted = np.ones(self.rows, dtype=bool)
        self.is_counted[self.equations.unknowns.states["pressure"]] = False
        self.is_last = self.comm.rank == self.comm.size - 1
        self.most_krylov_steps = KRYLOV_STEPS[self.equations.room.dimension]
        self.steps: list[float] = []
        self.first = 0.0  # the first residual of the present Krylov solve
        self.failure: SolveError | None = None

    def solve(self, rough: float, is_fresh: bool) -> NewtonResult:
        size = (self.rows + self.is_last * len(self.constraint.aims), None)
        jacobian = PETSc.Mat().createPython((size, size), _Operator(self), comm=self.comm)
        y, self.value = jacobian.createVecs()
        snes = PETSc.SNES().create(self.comm)
        snes.setFunction(self.function, self.value.duplicate())
        snes.setJacobian(self.prepare, jacobian)
        snes.setConvergenceTest(self.judge)
        snes.setTolerances(max_it=NEWTON_STEPS + 1)
        snes.setMaxKSPFailures(NEWTON_STEPS + 1)
        snes.getLineSearch().setType("basic")
        ksp = snes.getKSP()
        ksp.setTolerances(rtol=KRYLOV_ERROR, atol=0, max_it=self.most_krylov_steps)
        ksp.setConvergenceTest(self.judge_krylov)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Operator(self))
        self.rough = rough
        self.is_stale = is_fresh
        snes.solve(None, y)
        point = self.point(y.array_r) if snes.getConvergedReason() > 0 else None
        snes.destroy()
        jacobian.destroy()
        if isinstance(self.failure, OutOfMemoryError):
            raise self.failure
        return NewtonResult(point, self.steps)

    def point(self, y: Array) -> OperatingPoint:
        s = self.comm.bcast(y[self.rows :], root=self.comm.size - 1)
        return OperatingPoint(
            self.start.state + self.scales * y[: self.rows], self.start.signals + self.constraint.W @ s
        )

    def residual(self, y: Array) -> Array:
        point = self.point(y)
        rate = self.shift * self.newton.is_stepped * (point.state - self.start.state) if self.shift else None
        residual = self.equations.residual(point.state, rate, point.signals)
        misses = inner(self.comm, self.constraint.Ct, point.state) - self.constraint.aims
        return np.r_[residual, misses + self.constraint.slack * y[self.rows :]] if self.is_last else residual

    def function(self, snes: PETSc.SNES, y: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = self.residual(y.array_r)

    def prepare(self, snes: PETSc.SNES, y: PETSc.Vec, jacobian: PETSc.Mat, _: PETSc.Mat) -> None:
        """Get ready for a Newton step from y, with a new factorisation if the last has gone stale."""
        self.y = y.array_r.copy()
        self.residual_at_y = snes.getFunction()[0].array_r.copy()
        point = self.point(y.array_r)
        if self.is_stale:
            self.newton.factorise(point, self.shift)
        if self.is_stale or not self.steps:
            self.responses = self.response(self.equations.sources(point.state, point.signals) @ self.constraint.W[:-1])
            self.gain = inner(self.comm, self.constraint.Ct, self.responses)
            self.gain += self.constraint.slack * np.eye(len(self.gain))

    def response(self, sources: Array) -> Array:
        """An error must not pass through PETSc, so it waits here, and the solve ends on NaN."""
        try:
            return self.newton.response(sources)
        except SolveError as error:
            self.failure = error
            return np.full(sources.shape, np.nan)

    def product(self, direction: PETSc.Vec) -> Array:
        """The Jacobian times a direction, as a difference of residuals."""
        step = DIFFERENCE * np.sqrt(direction.getSize()) / (direction.norm() or 1)
        return (self.residual(self.y + step * direction.array_r) - self.residual_at_y) / step

    def inverse(self, right_side: Array) -> Array:
        """The preconditioner: the kept factorisation for x, and a small dense solve for s."""
        misses = self.comm.bcast(right_side[self.rows :], root=self.comm.size - 1)
        x = -self.response(right_side[: self.rows, None])[:, 0]
        misses = misses - inner(self.comm, self.constraint.Ct, x)
        s = np.linalg.lstsq(self.gain, misses)[0] if np.isfinite(self.gain).all() else misses
        y = (x + self.responses @ s) / self.scales
        return np.r_[y, s] if self.is_last else y

    def judge_krylov(self, ksp: PETSc.KSP, step: int, residual: float) -> int:
        self.first = residual if step == 0 else self.first
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS * (
            residual <= KRYLOV_ERROR * self.first or step >= self.most_krylov_steps
        )

    def judge(self, snes: PETSc.SNES, number: int, norms: tuple[float, float, float]) -> int:
        """PETSc's test of convergence, by the size of the last step."""
        reasons = PETSc.SNES.ConvergedReason
        if not number:
            return reasons.ITERATING
        change = snes.getSolutionUpdate().array_r[: self.rows][self.is_counted]
        size = float(np.sqrt(self.comm.allreduce(change @ change) / self.comm.allreduce(len(change))))
        iterations = snes.getKSP().getIterationNumber()
        steps = self.steps
        was_exact = iterations < self.most_krylov_steps
        self.is_stale = iterations > 0.7 * self.most_krylov_steps
        self.newton.linear_iterations.append(iterations)
        if not self.shift:
            tick(f"solving for the steady state: {share_done(size, EXACT)}")
        is_shrinking = size < (CONTRACTION * steps[-1] if steps else WILD)
        steps.append(size)
        if was_exact and (size < EXACT or (size < ROUNDING and not is_shrinking)):
            return reasons.CONVERGED_SNORM_RELATIVE
        if not is_shrinking or number >= NEWTON_STEPS:
            return reasons.DIVERGED_DTOL
        return reasons.CONVERGED_ITS if size < self.rough * steps[0] else reasons.ITERATING


@dataclass
class _Operator:
    """A problem as PETSc's Python matrix and preconditioner."""

    problem: _NewtonProblem

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.problem.product(x)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.problem.inverse(x.array_r)
