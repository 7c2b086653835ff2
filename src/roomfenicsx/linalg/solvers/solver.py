"""Sparse linear solves, each accepted on its true residual whatever solver made it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from roomfenicsx.linalg.solvers.block_lu import BlockLU
from roomfenicsx.linalg.solvers.options import (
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
IN_BLOCKS = 10_000  # rows, above which it pays to find blocks
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
CAREFUL_MUMPS = MUMPS | {"mat_mumps_icntl_14": 400, "mat_mumps_icntl_8": 8, "mat_mumps_cntl_1": 0.1}
# Up to these orders, a nested dissection takes longer to find than it saves.
MINIMUM_DEGREE, SMALL, SMALL_IN_2D = {"mat_mumps_icntl_7": 6}, 10_000, 100_000
KRYLOV = {"ksp_type": "bcgs", "ksp_rtol": 1e-12, "ksp_max_it": 1000}
MULTIGRID, INCOMPLETE_LU = KRYLOV | {"pc_type": "gamg"}, KRYLOV | {"pc_type": "bjacobi"}

TOLERANCE = 1e-10  # of ‖b‖
ROUNDING = 1e-14  # of ‖ |A| |x| ‖: no solver gets below this
SINGULAR = 1e-4  # of ‖b‖: rounding is no excuse above this
REFINEMENTS = 40


class Method(Protocol):
    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None: ...

    def failure(self) -> str:
        """Why the last solve failed, if the method knows."""

    def destroy(self) -> None: ...


class LinearSolver:
    """For one matrix and its transpose. If the quickest method fails, a more careful one takes over.

    `is_mass_dominated` says that the matrix is as easy as a mass matrix, so that iterating beats factorising.
    """

    def __init__(
        self, matrix: SparseMatrix, options: SolverOptions, is_mass_dominated: bool = False, prefix: str = "heat_"
    ) -> None:
        self.matrix, self._sides = matrix, (matrix, matrix.T)
        self._is_users = bool(users_options(prefix, options.petsc))
        self._methods = _methods(matrix, options, is_mass_dominated, prefix)
        self._method = next(self._methods)()
        self._residual, self._correction = matrix.petsc.createVecs()
        self._column_sums: dict[bool, Array] = {}

    def solve(self, X: Array, transposed: bool = False) -> Array:
        check_time(self.matrix.comm)  # All long work comes by here, on all ranks.
        return self.matrix.by_column(partial(self._solve, transposed=transposed), X)

    def destroy(self) -> None:
        """At once: under MPI, petsc4py would put it off."""
        self._method.destroy()

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        while error := self._refined(b, x, transposed):
            cause = self._method.failure() or "the matrix is singular, or the solver is too weak for it"
            if not (method := next(self._methods, None)):
                cure = 'Try the other solver.linear ("direct" or "iterative"), or another cell size.'
                raise error_for(
                    cause,
                    f"A linear solve of order {b.getSize():,} failed (relative residual {error:.0e}): {cause}. "
                    + ("Mend or remove solver.petsc_options." if self._is_users else cure),
                )
            self._method.destroy()
            self._method = method()

    def _refined(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> float:
        """Correct x for as long as that helps. Gives 0 if it is accepted, and else the relative residual."""
        residual, size, earlier = self._residual, b.norm(), np.inf
        if not 0 < size < np.inf:  # Overflow is the caller's to report.
            b.copy(x)
            return 0.0
        self._method.solve(b, x, transposed)
        for _ in range(REFINEMENTS):
            self._sides[transposed].multiply(x, residual)
            residual.aypx(-1, b)
            error = residual.norm() / size
            if error <= TOLERANCE or (error <= SINGULAR and error * size <= self._rounding(x, transposed)):
                return 0.0
            if not error < earlier / 2:
                break
            self._method.solve(residual, self._correction, transposed)
            x.axpy(1, self._correction)
            earlier = error
        return error

    def _rounding(self, x: PETSc.Vec, transposed: bool) -> float:
        if transposed not in self._column_sums:
            self._column_sums[transposed] = self._sides[not transposed].row_sums()
        return ROUNDING * column_norms(self.matrix.comm, (self._column_sums[transposed] * x.array_r)[:, None])[0]


def mass_inverse(mass: SparseMatrix) -> Callable[[Array], Array]:
    """M⁻¹ for a positive M of any scale, and 0 in the rows where M is."""
    diagonal = mass.diagonal()
    sizes = np.divide(1, np.sqrt(diagonal), out=np.zeros(mass.rows), where=diagonal > 0)
    even, scale = mass.petsc.copy(), mass.petsc.createVecLeft()
    scale.array_w[:] = sizes
    even.diagonalScale(scale, scale)
    identity = scipy.sparse.eye_array(mass.rows, even.getSize()[1], k=mass.first_row, format="csr")
    even.axpy(1, SparseMatrix.from_rows(mass.comm, identity.multiply(diagonal[:, None] <= 0)).petsc)
    solver = LinearSolver(SparseMatrix(even), SolverOptions(), is_mass_dominated=True, prefix="mass_")
    return lambda X: sizes[:, None] * solver.solve(sizes[:, None] * X)


def _methods(
    matrix: SparseMatrix, options: SolverOptions, is_mass_dominated: bool, prefix: str
) -> Iterator[Callable[[], Method]]:
    """Quickest first."""
    petsc, comm = partial(_Petsc, matrix, prefix, options.petsc), matrix.comm
    if is_mass_dominated:
        yield partial(petsc, INCOMPLETE_LU)
    if options.is_iterative:
        yield partial(petsc, MULTIGRID)
        yield partial(petsc, MULTIGRID | {"ksp_type": "gmres", "ksp_gmres_restart": 100})
        return
    if options.strategy is Strategy.DEFINITE_2D:
        assert options.shared_rows is not None
        shared = comm.allreduce(int(options.shared_rows.sum()))
        is_ours = not users_options(prefix, options.petsc)
        if comm.size == 1 and not shared:
            yield partial(BlockLU, matrix) if is_ours and matrix.rows > IN_BLOCKS else partial(petsc, PLAIN_LU)
        elif 0 < shared <= MAX_SHARED and is_ours:
            yield partial(Substructuring, matrix, options.shared_rows)
    if options.strategy is Strategy.DIRECT_LEAN:
        yield partial(_in_single_precision, petsc)
    is_small = matrix.petsc.getSize()[0] <= (SMALL_IN_2D if options.strategy is Strategy.DIRECT_2D else SMALL)
    yield partial(petsc, MUMPS | MINIMUM_DEGREE if is_small else MUMPS)
    yield partial(petsc, CAREFUL_MUMPS)


def _in_single_precision(petsc: Callable[[Mapping[str, object]], Method]) -> Method:
    try:
        return petsc(MUMPS | {"pc_precision": "single"})
    except (PETSc.Error, InputError):  # This PETSc was built without it.
        return petsc(MUMPS)


class _Petsc:
    def __init__(
        self, matrix: SparseMatrix, prefix: str, users: Mapping[str, str], defaults: Mapping[str, object]
    ) -> None:
        self._options, self._prefix = partial(petsc_options, prefix, defaults, users), prefix
        self._ksp = self._last = self._set_up(matrix.petsc)
        self._transposed: PETSc.KSP | None = None
        # Many preconditioners have no transpose.
        self._can_transpose = self._ksp.getPC().getType() in ("lu", "cholesky") or not users_options(prefix, users)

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
