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

EXACT, ROUNDING = 1e-9, 1e-6  # Steps end below the first, or stop shrinking below the second.
CONTRACTION, WILD = 0.9, 30  # A step must be this much smaller than the one before, and the first below so many scales.
NEWTON_STEPS = 15
KRYLOV_ERROR = 0.03
KRYLOV_STEPS = {2: 10, 3: 25}  # by dimension: more than these cost as much as a factorisation saves
DIFFERENCE = 1e-6


@dataclass(frozen=True)
class SensorConstraint:
    Ct: Array  # over the states
    aims: Array  # of Ctᵀ x
    W: Array  # signal × sensor
    slack: float = 0.0  # In pseudo-time, it makes the hold an integral controller.


@dataclass(frozen=True)
class NewtonResult:
    point: OperatingPoint | None  # None if it did not converge
    steps: list[float]  # their sizes: the root mean square, over the scales


class CoupledNewton:
    def __init__(self, equations: Boussinesq, options: SolverOptions) -> None:
        self.equations, self.options, self.comm = equations, options, equations.room.comm
        self.linear_iterations: list[int] = []
        self.factorisations = 0
        states, heat = equations.unknowns.states, equations.heat
        self.is_stepped = np.zeros(equations.unknowns.rows)  # Walls and lags keep up at once.
        self.is_stepped[states[0]] = self.is_stepped[states[-2]] = 1
        self._leak = LEAK * heat.slow_rate(0.0) if heat.is_sealed else 0.0
        self._solver: LinearSolver | None = None

    def release(self) -> None:
        if self._solver:
            self._solver.destroy()
            self._solver.matrix.petsc.destroy()
        self._solver = None

    def factorise(self, point: OperatingPoint, shift: float = 0.0) -> None:
        self.release()
        E, A = self.equations.derivatives(point.state, point.signals)
        if shift or self._leak:
            stepped = E.petsc.createVecRight()
            stepped.array_w[:] = self.is_stepped
            E.petsc.diagonalScale(R=stepped)
            A.petsc.axpy(-shift - self._leak, E.petsc, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        E.petsc.destroy()
        self._solver = LinearSolver(A, self.options)
        self.factorisations += 1

    def response(self, sources: Array) -> Array:
        """−J⁻¹ sources, with the Jacobian J that was factorised last."""
        assert self._solver
        return -self._solver.solve(sources)

    def solve(
        self, start: OperatingPoint, holding: SensorConstraint | None = None, shift: float = 0.0, rough: float = 0.0
    ) -> NewtonResult:
        """With `rough`, it is enough that a step is this share of the first."""
        check_time(self.comm)
        nothing = SensorConstraint(np.zeros((len(start.state), 0)), np.zeros(0), np.zeros((len(start.signals), 0)))
        problem = _Problem(self, start, holding or nothing, shift)
        outcome = problem.solve(rough, is_fresh=self._solver is None)
        if not outcome.point:
            self.release()
        return outcome


class _Problem:
    """One solve, in the unknowns y = (x − x₀) / scales, with s after them on the last rank.

    It is also PETSc's Python matrix and preconditioner.
    """

    def __init__(self, newton: CoupledNewton, start: OperatingPoint, holding: SensorConstraint, shift: float) -> None:
        self.newton, self.start, self.holding, self.shift = newton, start, holding, shift
        self.equations, self.comm, self.rows = newton.equations, newton.comm, len(start.state)
        self.scales = self.equations.of_each_state(self.equations.scales(start.state))
        self.is_counted = np.ones(self.rows, dtype=bool)
        self.is_counted[self.equations.unknowns.states[-1]] = False
        self.is_last = self.comm.rank == self.comm.size - 1
        self.most = KRYLOV_STEPS[self.equations.room.dimension]
        self.steps: list[float] = []
        self.first = 0.0  # residual of a Krylov solve
        self.failure: SolveError | None = None

    def solve(self, rough: float, is_fresh: bool) -> NewtonResult:
        size = (self.rows + self.is_last * len(self.holding.aims), None)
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
        ksp.setTolerances(rtol=KRYLOV_ERROR, atol=0, max_it=self.most)
        ksp.setConvergenceTest(self.judge_krylov)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Operator(self))
        self.rough, self.is_stale = rough, is_fresh
        snes.solve(None, y)
        point = self.point(y.array_r) if snes.getConvergedReason() > 0 else None
        snes.destroy()
        jacobian.destroy()
        if isinstance(self.failure, OutOfMemoryError):
            raise self.failure
        return NewtonResult(point, self.steps)

    def point(self, y: Array) -> OperatingPoint:
        s = self.comm.bcast(y[self.rows :], root=self.comm.size - 1)
        return OperatingPoint(self.start.state + self.scales * y[: self.rows], self.start.signals + self.holding.W @ s)

    def residual(self, y: Array) -> Array:
        point = self.point(y)
        rate = self.shift * self.newton.is_stepped * (point.state - self.start.state) if self.shift else None
        residual = self.equations.residual(point.state, rate, point.signals)
        misses = inner(self.comm, self.holding.Ct, point.state) - self.holding.aims
        return np.r_[residual, misses + self.holding.slack * y[self.rows :]] if self.is_last else residual

    def function(self, snes: PETSc.SNES, y: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = self.residual(y.array_r)

    def prepare(self, snes: PETSc.SNES, y: PETSc.Vec, jacobian: PETSc.Mat, _: PETSc.Mat) -> None:
        self.y, self.here, point = y.array_r.copy(), snes.getFunction()[0].array_r.copy(), self.point(y.array_r)
        if self.is_stale:
            self.newton.factorise(point, self.shift)
        if self.is_stale or not self.steps:
            self.responses = self.response(self.equations.sources(point.state, point.signals) @ self.holding.W[:-1])
            self.gain = inner(self.comm, self.holding.Ct, self.responses)
            self.gain += self.holding.slack * np.eye(len(self.gain))

    def response(self, sources: Array) -> Array:
        """An error must not pass through PETSc, so it waits here, and the solve ends on NaN."""
        try:
            return self.newton.response(sources)
        except SolveError as error:
            self.failure = error
            return np.full(sources.shape, np.nan)

    def product(self, direction: PETSc.Vec) -> Array:
        step = DIFFERENCE * np.sqrt(direction.getSize()) / (direction.norm() or 1)
        return (self.residual(self.y + step * direction.array_r) - self.here) / step

    def inverse(self, right_side: Array) -> Array:
        """By eliminating x."""
        misses = self.comm.bcast(right_side[self.rows :], root=self.comm.size - 1)
        x = -self.response(right_side[: self.rows, None])[:, 0]
        misses = misses - inner(self.comm, self.holding.Ct, x)
        s = np.linalg.lstsq(self.gain, misses)[0] if np.isfinite(self.gain).all() else misses
        y = (x + self.responses @ s) / self.scales
        return np.r_[y, s] if self.is_last else y

    def judge_krylov(self, ksp: PETSc.KSP, step: int, residual: float) -> int:
        self.first = residual if step == 0 else self.first
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS * (residual <= KRYLOV_ERROR * self.first or step >= self.most)

    def judge(self, snes: PETSc.SNES, number: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if not number:
            return reasons.ITERATING
        change = snes.getSolutionUpdate().array_r[: self.rows][self.is_counted]
        size = float(np.sqrt(self.comm.allreduce(change @ change) / self.comm.allreduce(len(change))))
        iterations, steps = snes.getKSP().getIterationNumber(), self.steps
        was_exact, self.is_stale = iterations < self.most, iterations > 0.7 * self.most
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
    problem: _Problem

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.problem.product(x)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.problem.inverse(x.array_r)
