"""Finds the modes nearest to a shift p, by SLEPc's Krylov–Schur method with shift and invert.

The operator (A − pE)⁻¹E has the eigenvalues θ = 1 / (λ − p), so the λ nearest to p are its largest.
"""

import itertools
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.callbacks import HeldErrors
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import tick

TOLERANCE = 1e-11  # SLEPc's, on each mode's relative residual
MAX_RESTARTS = 60  # of one search
MAX_MOVES = 4  # of the shift towards a cluster
PATIENCE = 3  # restarts, which cost about as much as a move
CLUSTERED = 0.1  # Modes this close to each other, as a share of their distance from the shift, converge slowly.
CLOSEST = 1e-6  # the least distance of a shift from a mode, as a share of the mode's size


def add_nearest(space: Subspace, count: int) -> None:
    """Grow an invariant subspace by the modes nearest to the lowest shift, until it has this many or none converge.

    The thousands of slow modes of a wall look alike from afar. The shift then moves up to their edge.
    """
    pencil = space.pencil
    shift = pencil.shifts[0]
    tolerance = TOLERANCE
    for move in range(MAX_MOVES + 1):
        search = _KrylovSchurSearch(space, shift, count - space.dimension, may_move=move < MAX_MOVES)
        try:
            search.run(tolerance)
        except SolveError:
            if shift in pencil.shifts:
                raise
            # Where transport outweighs diffusion, A − shift·E is singular to rounding even well right of the modes.
            _KrylovSchurSearch(space, pencil.shifts[0], count - space.dimension, may_move=False).run(TOLERANCE)
            return
        finally:
            if shift not in pencil.shifts:
                pencil.release(shift)
        if space.dimension >= count or search.cluster is None:
            return
        edge, width = search.cluster
        size = max(abs(edge), width, 1e-11 * pencil.fast_rate)
        if size < CLUSTERED * shift:  # A shift of their own size serves all later work on them too.
            pencil.add_shift(shift := pencil.grid_shift_near(size))
        else:
            distance = max(width, CLOSEST * abs(edge), 1e-11 * pencil.fast_rate)
            shift = edge + distance
            tolerance = TOLERANCE * max(1, abs(edge) / distance)


class _KrylovSchurSearch:
    """One run of SLEPc for `count` more modes. With `may_move`, it stops early at a cluster, and notes it."""

    def __init__(self, space: Subspace, shift: float, count: int, may_move: bool) -> None:
        self.space, self.pencil = space, space.pencil
        self.shift, self.count, self.may_move = shift, count, may_move
        self.cluster: tuple[float, float] | None = None  # the right edge and the width of the modes still wanted
        self._errors = HeldErrors(space.comm)
        self._steps = itertools.count(1)

    def run(self, tolerance: float) -> None:
        """Search, and add to the space whatever converges."""
        space, pencil = self.space, self.pencil
        size = (pencil.rows, pencil.order)
        shell = PETSc.Mat().createPython((size, size), SimpleNamespace(mult=self._multiply), pencil.comm)
        # A new start for each search, since one start holds only one mode of a multiple eigenvalue.
        start = np.random.default_rng([space.dimension, pencil.comm.rank, 1]).standard_normal((pencil.rows, 1))
        start = space.deflated(start)
        solver = SLEPc.EPS().create(pencil.comm)
        solver.setOperators(shell)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(self.count, min(2 * self.count + 16, space.order - space.dimension))
        solver.setTolerances(tolerance, MAX_RESTARTS)
        solver.setInitialSpace(PETSc.Vec().createWithArray(start[:, 0], size, comm=pencil.comm))
        solver.setStoppingTest(self._stopping_test)
        with self._errors:
            solver.solve()
            found = [vector.array_r.copy() for vector in solver.getInvariantSubspace()] if solver.getConverged() else []
            solver.destroy()
            shell.destroy()
        space.include(np.array(found).reshape(len(found), pencil.rows).T)

    def _multiply(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """SLEPc's callback for the operator. After an error it is the identity, until SLEPc asks whether to stop."""
        x.copy(y)
        if not self._errors.any():
            self._errors.attempt(self._apply_operator, y)

    def _apply_operator(self, x: PETSc.Vec) -> None:
        """Replace x by (A − pE)⁻¹ E x, with the known modes deflated."""
        pencil = self.pencil
        tick(f"finding the slowest modes: {self.space.dimension} known, {self.count} wanted, step {next(self._steps)}")
        solved = pencil.solve(self.shift, pencil.E(x.array_r[:, None]))
        x.array_w[:] = self.space.deflated(solved)[:, 0]

    def _stopping_test(self, solver: SLEPc.EPS, restarts: int, max_restarts: int, converged: int, wanted: int) -> int:
        """SLEPc's callback after each restart. It also stops after an error, or where a cluster slows the search."""
        reasons = SLEPc.EPS.ConvergedReason
        if converged >= wanted:
            return reasons.CONVERGED_TOL
        if self._errors.any() or restarts >= max_restarts:
            return reasons.CONVERGED_USER
        estimates = _ritz_values(solver, converged)[: max(wanted - converged, 2)]
        is_slow = converged < restarts * wanted / PATIENCE
        if self.may_move and is_slow and len(estimates) > 1 and estimates.all():
            self.cluster = self._find_cluster(self.shift + 1 / estimates)
        return reasons.CONVERGED_USER if self.cluster else reasons.CONVERGED_ITERATING

    def _find_cluster(self, values: Array) -> tuple[float, float] | None:
        """The right edge and the width of these estimated eigenvalues, if a nearer shift would separate them better."""
        if abs(values[0]) < CLUSTERED * self.shift / 3:
            return values[0].real, abs(values[0])  # A lone mode this slow would have converged.
        width = np.abs(values - values[0].real).max()
        return (values.real.max(), width) if width < CLUSTERED * abs(values[0] - self.shift) else None


def _ritz_values(solver: SLEPc.EPS, converged: int) -> Array:
    """The estimates of θ that have not converged, largest first. A monitor would get them one restart too late."""
    projection = solver.getDS()
    which = SLEPc.DS.MatType.A
    matrix = projection.getMat(which)
    size = projection.getDimensions()[0]
    values = np.linalg.eigvals(matrix.getDenseArray(readonly=True)[converged:size, converged:size])
    projection.restoreMat(which, matrix)
    return values[np.argsort(-np.abs(values))]
