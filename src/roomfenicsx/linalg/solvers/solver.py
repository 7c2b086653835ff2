"""Sparse linear solves, each accepted on its true residual whatever solver made it, unless it preconditions."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from roomfenicsx.linalg.solvers.block_lu import BlockLU
from roomfenicsx.linalg.solvers.options import (
    FACTORISATIONS,
    SolverOptions,
    Strategy,
    error_for,
    failure_of,
    petsc_options,
    users_options,
)
from roomfenicsx.linalg.solvers.substructuring import MAX_SHARED, Substructuring
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.deadline import check_time
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import column_norms

PLAIN_LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
BLOCK_LU_ROWS = 10_000  # above which `BlockLU` is worth the time that it takes to find its blocks
# ICNTL(14) is MUMPS's spare memory in per cent, ICNTL(8) its scaling, and CNTL(1) its threshold for pivoting.
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
CAREFUL_MUMPS = MUMPS | {"mat_mumps_icntl_14": 400, "mat_mumps_icntl_8": 8, "mat_mumps_cntl_1": 0.1}
MINIMUM_DEGREE = {"mat_mumps_icntl_7": 6}
SMALL, SMALL_IN_2D = 10_000, 100_000  # Up to these orders, a nested dissection takes longer to find than it saves.
KRYLOV = {"ksp_type": "bcgs", "ksp_rtol": 1e-12, "ksp_max_it": 1000}
MULTIGRID = KRYLOV | {"pc_type": "gamg"}
INCOMPLETE_LU = KRYLOV | {"pc_type": "bjacobi"}

TOLERANCE = 1e-10  # A residual below this share of ‖b‖ is accepted.
ROUNDING = 1e-14  # So is one below this share of ‖ |A| |x| ‖, which no solver can beat,
SINGULAR = 1e-4  # unless it is above this share of ‖b‖: then the matrix is as good as singular.
REFINEMENTS = 40  # the most steps of iterative refinement


class SolveMethod(Protocol):
    """One way to solve with one matrix, such as a factorisation. `LinearSolver` checks its answers."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        """Write A⁻¹ b, or A⁻ᵀ b, into x."""

    def failure(self) -> str:
        """Why the last solve failed. It is empty if the method does not know."""

    def destroy(self) -> None:
        """Free the factors or the preconditioner."""


class LinearSolver:
    """Solves A x = b and Aᵀ x = b for one matrix. If the quickest method fails, a more careful one takes over.

    `is_mass_dominated` says that the matrix is as well conditioned as a mass matrix, so that iterating beats
    factorising. `prefix` is that of the user's PETSc options.
    """

    def __init__(
        self, matrix: SparseMatrix, options: SolverOptions, is_mass_dominated: bool = False, prefix: str = "heat_"
    ) -> None:
        self.matrix = matrix
        self._sides = (matrix, matrix.T)  # indexed by `transposed`
        self._has_users_options = bool(users_options(prefix, options.petsc))
        self._methods = _methods(matrix, options, is_mass_dominated, prefix)
        self._method = next(self._methods)()
        self._residual, self._correction = matrix.petsc.createVecs()
        self._column_sums: dict[bool, Array] = {}

    def solve(self, X: Array, transposed: bool = False) -> Array:
        """A⁻¹ X, or A⁻ᵀ X, for a tall block X. It raises a SolveError once every method has failed."""
        check_time(self.matrix.comm)  # All long work comes by here, on all ranks.
        one_by_one = partial(self.matrix.by_column, partial(self._solve, transposed=transposed))
        if not (X.shape[1] > 1 and isinstance(self._method, _PetscMethod) and self._method.takes_blocks):
            return one_by_one(X)
        Y = self._method.solve_block(X, transposed)
        with np.errstate(over="ignore", invalid="ignore"):  # Such a column is solved again, and reported then.
            residuals = column_norms(self.matrix.comm, X - self._sides[transposed] @ Y)
            is_wrong = ~(residuals < TOLERANCE * column_norms(self.matrix.comm, X))
        Y[:, is_wrong] = one_by_one(X[:, is_wrong])
        return Y

    def precondition(self, X: Array) -> Array:
        """Roughly A⁻¹ X, with no check and no refinement. It is for an iteration that corrects itself."""
        check_time(self.matrix.comm)
        return self.matrix.by_column(partial(self._method.solve, transposed=False), X)

    def destroy(self) -> None:
        """Free the factors at once. Under MPI, petsc4py would put it off."""
        self._method.destroy()

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        while error := self._solve_and_refine(b, x, transposed):
            cause = self._method.failure() or "the matrix is singular, or the solver is too weak for it"
            if not (method := next(self._methods, None)):
                cure = 'Try the other solver.linear ("direct" or "iterative"), or another cell size.'
                raise error_for(
                    cause,
                    f"A linear solve of order {b.getSize():,} failed (relative residual {error:.0e}): {cause}. "
                    + ("Mend or remove solver.petsc_options." if self._has_users_options else cure),
                )
            self._method.destroy()
            self._method = method()

    def _solve_and_refine(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> float:
        """Solve, and apply iterative refinement,  x += A⁻¹ (b − A x),  for as long as each step halves the residual.

        Gives 0 if x is accepted, and else the relative residual.
        """
        size = b.norm()
        earlier = np.inf
        if not 0 < size < np.inf:  # Overflow is the caller's to report.
            b.copy(x)
            return 0.0
        self._method.solve(b, x, transposed)
        for _ in range(REFINEMENTS):
            self._sides[transposed].multiply(x, self._residual)
            self._residual.aypx(-1, b)
            error = self._residual.norm() / size
            if error <= TOLERANCE or (error <= SINGULAR and error * size <= self._rounding_level(x, transposed)):
                return 0.0
            if not error < earlier / 2:
                break
            self._method.solve(self._residual, self._correction, transposed)
            x.axpy(1, self._correction)
            earlier = error
        return error

    def _rounding_level(self, x: PETSc.Vec, transposed: bool) -> float:
        """The residual that rounding alone leaves, with ‖ |A| |x| ‖ estimated from the column sums of |A|."""
        if transposed not in self._column_sums:
            self._column_sums[transposed] = self._sides[not transposed].row_sums()
        return ROUNDING * column_norms(self.matrix.comm, (self._column_sums[transposed] * x.array_r)[:, None])[0]


def mass_inverse(mass: SparseMatrix) -> Callable[[Array], Array]:
    """The function X → M⁻¹ X for a positive M of any scale. It gives 0 in the rows where M is 0.

    It solves with D M D, where D = diag(M)^(−½) (Jacobi scaling), and with a 1 on the diagonal of each empty row.
    """
    diagonal = mass.diagonal()
    sizes = np.divide(1, np.sqrt(diagonal), out=np.zeros(mass.rows), where=diagonal > 0)
    scaled = mass.petsc.copy()
    scale = mass.petsc.createVecLeft()
    scale.array_w[:] = sizes
    scaled.diagonalScale(scale, scale)
    identity = scipy.sparse.eye_array(mass.rows, scaled.getSize()[1], k=mass.first_row, format="csr")
    scaled.axpy(1, SparseMatrix.from_rows(mass.comm, identity.multiply(diagonal[:, None] <= 0)).petsc)
    solver = LinearSolver(SparseMatrix(scaled), SolverOptions(), is_mass_dominated=True, prefix="mass_")
    return lambda X: sizes[:, None] * solver.solve(sizes[:, None] * X)


def _methods(
    matrix: SparseMatrix, options: SolverOptions, is_mass_dominated: bool, prefix: str
) -> Iterator[Callable[[], SolveMethod]]:
    """The methods to try, quickest first. Each is a function that sets it up, since most are never needed."""
    petsc = partial(_PetscMethod, matrix, prefix, options.petsc)
    if is_mass_dominated:
        yield partial(petsc, INCOMPLETE_LU)
    if options.is_iterative:
        yield partial(petsc, MULTIGRID)
        yield partial(petsc, MULTIGRID | {"ksp_type": "gmres", "ksp_gmres_restart": 100})
        return
    if options.strategy is Strategy.DEFINITE_2D:
        assert options.shared_rows is not None
        shared = matrix.comm.allreduce(int(options.shared_rows.sum()))
        is_ours = not users_options(prefix, options.petsc)
        if matrix.comm.size == 1 and not shared:
            yield partial(BlockLU, matrix) if is_ours and matrix.rows > BLOCK_LU_ROWS else partial(petsc, PLAIN_LU)
        elif 0 < shared <= MAX_SHARED and is_ours:
            yield partial(Substructuring, matrix, options.shared_rows)
    if options.strategy is Strategy.DIRECT_LEAN:
        yield partial(_in_single_precision, petsc)
    is_small = matrix.petsc.getSize()[0] <= (SMALL_IN_2D if options.strategy is Strategy.DIRECT_2D else SMALL)
    yield partial(petsc, MUMPS | MINIMUM_DEGREE if is_small else MUMPS)
    yield partial(petsc, CAREFUL_MUMPS)


def _in_single_precision(petsc: Callable[[Mapping[str, object]], SolveMethod]) -> SolveMethod:
    """MUMPS with factors in single precision, where PETSc offers that."""
    try:
        return petsc(MUMPS | {"pc_precision": "single"})
    except (PETSc.Error, InputError):  # This PETSc was built without it.
        return petsc(MUMPS)


class _PetscMethod:
    """A `SolveMethod` that is a PETSc KSP, with these default options under the user's."""

    def __init__(
        self, matrix: SparseMatrix, prefix: str, users: Mapping[str, str], defaults: Mapping[str, object]
    ) -> None:
        self._options = partial(petsc_options, prefix, defaults, users)
        self._prefix = prefix
        self._ksp = self._last = self._set_up(matrix.petsc)
        self._transposed: PETSc.KSP | None = None
        # Many preconditioners have no transpose.
        has_users_options = bool(users_options(prefix, users))
        self._can_transpose = self._ksp.getPC().getType() in FACTORISATIONS or not has_users_options
        is_exact_mumps = defaults.get("pc_factor_mat_solver_type") == "mumps" and "pc_precision" not in defaults
        # After a failed factorisation, only the solve for one vector reports the failure without raising.
        self.takes_blocks = is_exact_mumps and not has_users_options and not self._ksp.getPC().getFailedReason()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self._last = self._ksp
        if not transposed:
            self._ksp.solve(b, x)
        elif self._can_transpose:
            self._ksp.solveTranspose(b, x)
        else:
            self._transposed = self._transposed or self._set_up(self._ksp.getOperators()[0].transpose(PETSc.Mat()))
            self._last = self._transposed
            self._transposed.solve(b, x)

    def solve_block(self, X: Array, transposed: bool) -> Array:
        """Solve for all columns at once. Reading the factors takes most of a solve, so six cost as much as two."""
        Y = np.zeros(X.shape, order="F")
        size = ((len(X), None), (None, X.shape[1]))
        right_sides, answers = (
            PETSc.Mat().createDense(size, array=block, comm=self._ksp.comm)
            for block in (np.asfortranarray(X, float), Y)
        )
        (self._ksp.matSolveTranspose if transposed else self._ksp.matSolve)(right_sides, answers)
        right_sides.destroy()
        answers.destroy()
        return Y

    def failure(self) -> str:
        return failure_of(self._last)

    def destroy(self) -> None:
        self._ksp.destroy()
        if self._transposed:
            self._transposed.destroy()

    def _set_up(self, matrix: PETSc.Mat) -> PETSc.KSP:
        ksp = PETSc.KSP().create(matrix.comm)
        with self._options():
            ksp.setOptionsPrefix(self._prefix)
            ksp.setOperators(matrix)
            ksp.setFromOptions()
            ksp.setUp()
            ksp.getPC().setUpOnBlocks()
        return ksp
