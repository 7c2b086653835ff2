"""The modes nearest to a shift, by SLEPc's Krylov–Schur method on (A − shift·E)⁻¹E."""

import itertools
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.callbacks import HeldErrors
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import tick

TOLERANCE = 1e-11
RESTARTS, MOVES = 60, 4
PATIENCE = 3  # restarts, which cost about as much as a move
HUDDLED = 0.1  # Modes this close to each other, as a share of their distance from the shift, converge slowly.
CLOSEST = 1e-6  # to which a shift comes to a mode, as a share of its size


def add_nearest(space: Subspace, count: int) -> None:
    """Grow an invariant subspace by the modes nearest to the lowest shift, until it has this many or none converge.

    The thousands of slow modes of a wall look alike from afar. The shift then moves up to their edge.
    """
    pencil = space.pencil
    shift, tolerance = pencil.shifts[0], TOLERANCE
    for move in range(MOVES + 1):
        search = _Search(space, shift, count - space.dimension, may_move=move < MOVES)
        try:
            search.run(tolerance)
        except SolveError:
            if shift in pencil.shifts:
                raise
            # Where transport outweighs diffusion, A − shift·E is singular to rounding even well right of the modes.
            _Search(space, pencil.shifts[0], count - space.dimension, may_move=False).run(TOLERANCE)
            return
        finally:
            if shift not in pencil.shifts:
                pencil.release(shift)
        if space.dimension >= count or search.huddle is None:
            return
        edge, width = search.huddle
        size = max(abs(edge), width, 1e-11 * pencil.fast_rate)
        if size < HUDDLED * shift:  # A shift of their own size serves all later work on them too.
            pencil.add_shift(shift := pencil.shift_for(size))
        else:
            distance = max(width, CLOSEST * abs(edge), 1e-11 * pencil.fast_rate)
            shift, tolerance = edge + distance, TOLERANCE * max(1, abs(edge) / distance)


class _Search:
    def __init__(self, space: Subspace, shift: float, count: int, may_move: bool) -> None:
        self.space, self.pencil, self.shift, self.count, self.may_move = space, space.pencil, shift, count, may_move
        self.huddle: tuple[float, float] | None = None  # the right edge and the width of the modes still wanted
        self._errors, self._steps = HeldErrors(space.comm), itertools.count(1)

    def run(self, tolerance: float) -> None:
        """Keeps whatever converges."""
        space, pencil = self.space, self.pencil
        size = (pencil.rows, pencil.order)
        shell = PETSc.Mat().createPython((size, size), SimpleNamespace(mult=self._multiply), pencil.comm)
        # A new start for each search, since one start holds only one mode of a multiple eigenvalue.
        start = np.random.default_rng([space.dimension, pencil.comm.rank, 1]).standard_normal((pencil.rows, 1))
        start = self._deflated(pencil.constraints.admissible(start))
        solver = SLEPc.EPS().create(pencil.comm)
        solver.setOperators(shell)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(self.count, min(2 * self.count + 16, space.order - space.dimension))
        solver.setTolerances(tolerance, RESTARTS)
        solver.setInitialSpace(PETSc.Vec().createWithArray(start[:, 0], size, comm=pencil.comm))
        solver.setStoppingTest(self._verdict)
        with self._errors:
            solver.solve()
            found = [vector.array_r.copy() for vector in solver.getInvariantSubspace()] if solver.getConverged() else []
            solver.destroy()
            shell.destroy()
        space.include(np.array(found).reshape(len(found), pencil.rows).T)

    def _multiply(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """After an error it is the identity, until SLEPc asks whether to stop."""
        x.copy(y)
        if not self._errors.any():
            self._errors.attempt(self._apply_operator, y)

    def _apply_operator(self, x: PETSc.Vec) -> None:
        """Without the modes that are known."""
        pencil = self.pencil
        tick(f"finding the slowest modes: {self.space.dimension} known, {self.count} wanted, step {next(self._steps)}")
        solved = pencil.solve(self.shift, pencil.E(x.array_r[:, None]))
        x.array_w[:] = self._deflated(pencil.constraints.admissible(solved))[:, 0]

    def _deflated(self, X: Array) -> Array:
        V = self.space.V
        return X - V @ inner(self.pencil.comm, V, X) if self.space.dimension else X

    def _verdict(self, solver: SLEPc.EPS, restarts: int, most: int, converged: int, wanted: int) -> int:
        reasons = SLEPc.EPS.ConvergedReason
        if converged >= wanted:
            return reasons.CONVERGED_TOL
        if self._errors.any() or restarts >= most:
            return reasons.CONVERGED_USER
        estimates = _ritz_values(solver, converged)[: max(wanted - converged, 2)]
        is_slow = converged < restarts * wanted / PATIENCE
        if self.may_move and is_slow and len(estimates) > 1 and estimates.all():
            self.huddle = self._huddle(self.shift + 1 / estimates)
        return reasons.CONVERGED_USER if self.huddle else reasons.CONVERGED_ITERATING

    def _huddle(self, values: Array) -> tuple[float, float] | None:
        if abs(values[0]) < HUDDLED * self.shift / 3:
            return values[0].real, abs(values[0])  # A lone mode this slow would have converged.
        width = np.abs(values - values[0].real).max()
        return (values.real.max(), width) if width < HUDDLED * abs(values[0] - self.shift) else None


def _ritz_values(solver: SLEPc.EPS, converged: int) -> Array:
    """Those that have not converged, largest first. A monitor would get them one restart too late."""
    projection, which = solver.getDS(), SLEPc.DS.MatType.A
    matrix, size = projection.getMat(which), projection.getDimensions()[0]
    values = np.linalg.eigvals(matrix.getDenseArray(readonly=True)[converged:size, converged:size])
    projection.restoreMat(which, matrix)
    return values[np.argsort(-np.abs(values))]
