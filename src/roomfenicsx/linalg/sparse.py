"""PETSc matrices and their shifted solves, behind NumPy blocks."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from roomfenicsx.linalg.options import SolverOptions, petsc_options, reason_name
from roomfenicsx.linalg.pencil import Pencil
from roomfenicsx.linalg.substructuring import MAX_SHARED, Substructuring
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import Comm, column_norms, largest
from roomfenicsx.runtime.progress import tick

PLAIN_LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
KRYLOV = {"ksp_type": "bcgs", "ksp_rtol": 1e-12, "ksp_max_it": 1000}
MULTIGRID, INCOMPLETE_LU = KRYLOV | {"pc_type": "gamg"}, KRYLOV | {"pc_type": "bjacobi"}
STIFF = 1 / 200  # of the fastest rate

# A factorisation costs a hundred solves or more, and closer shifts save only a few.
SHIFT_RATIO, MIN_SHIFTS = 30.0, 3


class SparseMatrix:
    def __init__(self, petsc: PETSc.Mat) -> None:
        self.petsc, self.comm = petsc, petsc.comm.tompi4py()
        self.rows: int = petsc.getLocalSize()[0]
        self.is_transposed = False
        self._vectors = petsc.createVecs()

    @classmethod
    def from_scipy(cls, comm: Comm, matrix: Any) -> "SparseMatrix":
        """From a square matrix that every rank has. Each keeps its share of the rows."""
        share = scipy.sparse.csr_array(matrix[row_share(comm, matrix.shape[0])])
        share.sum_duplicates()
        size = (share.shape[0], matrix.shape[0])
        csr = (share.indptr.astype(PETSc.IntType), share.indices.astype(PETSc.IntType), share.data)
        return cls(PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm))

    def own_rows(self) -> scipy.sparse.csr_array:
        starts, columns, values = self.petsc.getValuesCSR()
        return scipy.sparse.csr_array((values, columns, starts), (self.rows, self.petsc.getSize()[1]))

    @property
    def T(self) -> "SparseMatrix":
        transposed = copy.copy(self)
        transposed.is_transposed = not self.is_transposed
        return transposed

    def __matmul__(self, X: Array) -> Array:
        return self.by_column(self.petsc.multTranspose if self.is_transposed else self.petsc.mult, X)

    def by_column(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], X: Array) -> Array:
        x, y = self._vectors
        Y = np.empty(X.shape, order="F")
        for j in range(X.shape[1]):
            x.array_w[:] = X[:, j]
            operation(x, y)
            Y[:, j] = y.array_r
        return Y


def row_share(comm: Comm, order: int) -> slice:
    return slice(order * comm.rank // comm.size, order * (comm.rank + 1) // comm.size)


class LinearSolver:
    """For one matrix and its transpose."""

    def __init__(self, matrix: SparseMatrix, options: SolverOptions, is_stiff: bool = False) -> None:
        self.matrix = matrix
        comm = matrix.comm
        defaults: Mapping[str, object] = MULTIGRID if options.iterative else MUMPS
        self.ksp = PETSc.KSP().create(comm)
        if is_stiff and (options.iterative or options.iterate_when_stiff):
            defaults = INCOMPLETE_LU
        elif not options.iterative and options.shared_rows is not None:
            if comm.size == 1:
                defaults = PLAIN_LU
            elif 0 < comm.allreduce(int(options.shared_rows.sum())) <= MAX_SHARED:
                defaults = {"ksp_type": "preonly"}
                self.ksp.getPC().setType("python")
                self.ksp.getPC().setPythonContext(Substructuring(options.shared_rows))
        with petsc_options("heat_", defaults, options.petsc):
            self.ksp.setOptionsPrefix("heat_")
            self.ksp.setOperators(matrix.petsc)
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.getPC().setUpOnBlocks()

    def solve(self, X: Array, transposed: bool = False) -> Array:
        def checked(b: PETSc.Vec, x: PETSc.Vec) -> None:
            (self.ksp.solveTranspose if transposed else self.ksp.solve)(b, x)
            if (code := self.ksp.getConvergedReason()) < 0:
                raise SolveError(
                    f"A linear solve with the plant failed ({reason_name(PETSc.KSP.ConvergedReason, code)}): the "
                    "matrix is singular, memory ran out, or an iteration stalled. Try the other solver.linear "
                    '("direct" or "iterative"), or another cell size.'
                )

        return self.matrix.by_column(checked, X)

    def destroy(self) -> None:
        """At once: under MPI, petsc4py would put it off."""
        self.ksp.destroy()


class SparsePencil(Pencil):
    """(A, E) with a few real shifts that span its spectrum. Their factorisations serve every algorithm."""

    def __init__(
        self, E: SparseMatrix, A: SparseMatrix, options: SolverOptions, slow_rate: float | None = None
    ) -> None:
        """`slow_rate` is the size of the smallest eigenvalues, if it is known roughly."""
        self.E_matrix, self.A_matrix, self.options = E, A, options
        self.comm, self.rows = A.comm, A.rows
        self._solvers: dict[float, LinearSolver] = {}
        self.fast_rate = largest(self.comm, _row_sums(A) / _row_sums(E)) or 1.0
        self.slow_rate = min(slow_rate or self._estimate_slow_rate(), self.fast_rate)

    def E(self, X: Array) -> Array:
        return self.E_matrix @ X

    def A(self, X: Array) -> Array:
        return self.A_matrix @ X

    def solve(self, shift: float, X: Array) -> Array:
        return self._solver(shift).solve(X, self.A_matrix.is_transposed)

    @property
    def T(self) -> "SparsePencil":
        transposed = copy.copy(self)
        transposed.E_matrix, transposed.A_matrix = self.E_matrix.T, self.A_matrix.T
        return transposed

    @cached_property
    def shifts(self) -> list[float]:
        """Closer together at the slow end, where the eigenvalues are complex and harder to damp."""
        low, high = 1.3 * self.slow_rate, max(self.fast_rate / 2, 4 * self.slow_rate)
        count = max(MIN_SHIFTS, 1 + math.ceil(math.log(high / low, SHIFT_RATIO)))
        return (low * (high / low) ** np.linspace(0, 1, count) ** 1.3).tolist()

    def factorise(self) -> None:
        for shift in self.shifts:
            self._solver(shift)

    def release(self) -> None:
        """Free the factorisations. They are made again if they are needed."""
        while self._solvers:
            _, solver = self._solvers.popitem()
            solver.destroy()
            solver.matrix.petsc.destroy()

    def _solver(self, shift: float) -> LinearSolver:
        if shift not in self._solvers:
            tick(f"factorising A − {shift:.3g} E")
            shifted = self.A_matrix.petsc.copy()
            shifted.axpy(-shift, self.E_matrix.petsc, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            self._solvers[shift] = LinearSolver(SparseMatrix(shifted), self.options, shift > STIFF * self.fast_rate)
        return self._solvers[shift]

    def _estimate_slow_rate(self) -> float:
        """By inverse iteration. Two products with A in each step keep a zero eigenvalue out of it."""
        tiny = 1e-9 * self.fast_rate
        x = np.random.default_rng(self.comm.rank).standard_normal((self.rows, 1))
        for _ in range(4):
            for product in (self.E, self.A, self.A):
                x = self.solve(tiny, product(x))
            growth = max(float(column_norms(self.comm, x)[0]), 1 / self.fast_rate)
            x /= growth
        self.release()
        return max(1 / growth, 10 * tiny)


def _row_sums(matrix: SparseMatrix) -> Array:
    return abs(matrix.own_rows()).sum(axis=1)
