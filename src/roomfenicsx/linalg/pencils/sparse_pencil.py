"""A large pencil (A, E), and the few factorisations that serve every algorithm."""

import contextlib
import copy
import math
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from roomfenicsx.linalg.pencils.constraints import Constraints
from roomfenicsx.linalg.pencils.pencil import Pencil
from roomfenicsx.linalg.solvers.memory import MemoryPolicy, free_memory
from roomfenicsx.linalg.solvers.options import SolverOptions, Strategy
from roomfenicsx.linalg.solvers.solver import LinearSolver
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms, largest
from roomfenicsx.runtime.progress import tick

# Shares of the fastest rate, above which a shift leaves a matrix that is cheaper to iterate on than to factorise.
STIFF, STIFF_IN_2D = 1 / 200, 1 / 5
ITERATE_IN_2D = 20_000  # rows


class SparsePencil(Pencil):
    """(A, E) with a few real shifts that span its spectrum. E may have zero rows and columns: see `Constraints`."""

    def __init__(
        self, E: SparseMatrix, A: SparseMatrix, options: SolverOptions, slow_rate: float | None = None
    ) -> None:
        """`slow_rate` is the size of the smallest eigenvalues, if it is known roughly. A few may be far smaller."""
        self.E_matrix, self.A_matrix, self.options = E, A, options
        self.comm, self.rows = A.comm, A.rows
        self.order: int = A.petsc.getSize()[0]
        self.memory = MemoryPolicy(self.order, options.strategy)
        self._solvers: dict[float, LinearSolver] = {}
        self._masses, self.given_rate = E.row_sums(), slow_rate
        self.is_dynamic: Array = self._masses > 0
        self.constraints = Constraints(A, ~self.is_dynamic)
        self.dual_constraints = Constraints(A.T, ~self.is_dynamic)

    # These four are collective when first read. The Jacobians of a simulation never need them.

    @cached_property
    def fast_rate(self) -> float:
        rates = self.A_matrix.row_sums(~self.constraints.is_multiplier if self.constraints.count else None)
        return largest(self.comm, rates[self.is_dynamic] / self._masses[self.is_dynamic]) or 1.0

    @cached_property
    def slow_rate(self) -> float:
        return min(self.given_rate or self._estimate_slow_rate(), self.fast_rate)

    @cached_property
    def shifts(self) -> list[float]:
        """Ascending, and closer together at the slow end, where the eigenvalues are complex and harder to damp."""
        low, high = 1.3 * self.slow_rate, max(self.fast_rate / 2, 4 * self.slow_rate)
        count = self.memory.shift_count(high / low)
        return (low * (high / low) ** np.linspace(0, 1, count) ** 1.3).tolist()

    @cached_property
    def has_symmetric_E(self) -> bool:
        return not self.constraints.count and self.E_matrix.is_symmetric()

    @property
    def is_large(self) -> bool:
        """Whether memory counts for more than speed. `solvers.memory` says what follows from that."""
        return self.memory.is_large

    def E(self, X: Array) -> Array:
        return self.E_matrix @ X

    def A(self, X: Array) -> Array:
        return self.A_matrix @ X

    def solve(self, shift: float, X: Array) -> Array:
        return self._solver(shift).solve(X, self.A_matrix.is_transposed)

    @property
    def T(self) -> "SparsePencil":
        """With the same shifts and factorisations."""
        _ = self.shifts  # made first, so that the copy shares them
        transposed = copy.copy(self)
        transposed.E_matrix, transposed.A_matrix = self.E_matrix.T, self.A_matrix.T
        transposed.constraints, transposed.dual_constraints = self.dual_constraints, self.constraints
        return transposed

    def project_residual(self, R: Array) -> Array:
        """Residuals, without what the algebraic unknowns take up."""
        return self.dual_constraints.project_residual(R)

    def nearest_shift(self, rate: float) -> float:
        return min(self.shifts, key=lambda shift: abs(math.log(shift / (rate + 1e-300))))

    def shift_for(self, rate: float) -> float:
        """Near this rate, and on a grid, so that other work can use it too."""
        return self.slow_rate * 3.0 ** round(math.log(rate / self.slow_rate, 3))

    def add_shift(self, shift: float) -> None:
        if shift not in self.shifts:
            self.shifts[:] = sorted([*self.shifts, shift])

    def factorise(self) -> None:
        for shift in self.shifts:
            self._solver(shift)

    def release(self, *shifts: float) -> None:
        """Free these factorisations, or all. They are made again if they are needed."""
        for shift in shifts or list(self._solvers):
            if solver := self._solvers.pop(shift, None):
                solver.destroy()
                solver.matrix.petsc.destroy()

    def _solver(self, shift: float) -> LinearSolver:
        if shift not in self._solvers:
            tick(f"factorising a matrix of {self.order:,} unknowns")
            shifted = self.A_matrix.petsc.copy()
            shifted.axpy(-shift, self.E_matrix.petsc, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            self._solvers[shift] = LinearSolver(SparseMatrix(shifted), self.options, self._is_mass_dominated(shift))
            if self.is_large:
                free_memory(self.comm)
        return self._solvers[shift]

    def _is_mass_dominated(self, shift: float) -> bool:
        options = self.options
        if self.constraints.count:
            return False
        if options.is_iterative or options.strategy is Strategy.MIXED:
            return shift > STIFF * self.fast_rate
        is_large_2d = options.strategy is Strategy.DEFINITE_2D and self.order > ITERATE_IN_2D
        return is_large_2d and shift > STIFF_IN_2D * self.fast_rate

    def _estimate_slow_rate(self) -> float:
        """A chain of integrators makes A − shift·E singular in rounding, unless the shift is larger."""
        for share in (1e-9, 1e-5, 1e-2):
            with contextlib.suppress(SolveError):
                return self._slowest_above(share * self.fast_rate)
        return self._slowest_above(self.fast_rate)

    def _slowest_above(self, tiny: float) -> float:
        """By inverse iteration. Two products with A in each step keep a zero eigenvalue out of it."""
        admissible = self.constraints.admissible
        x = admissible(np.random.default_rng(self.comm.rank).standard_normal((self.rows, 1)))
        try:
            for _ in range(4):
                for product in (self.E, self.A, self.A):
                    x = admissible(self.solve(tiny, product(x)))
                growth = max(float(column_norms(self.comm, x)[0]), 1 / self.fast_rate)
                x /= growth
        finally:
            self.release(tiny)
        return max(1 / growth, 10 * tiny)
