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
MASS_DOMINATED, MASS_DOMINATED_IN_2D = 1 / 200, 1 / 5
ITERATE_IN_2D_ORDER = 20_000  # Up to this order, a 2D matrix is factorised whatever the shift.


class SparsePencil(Pencil):
    """A sparse pencil (A, E), with a few real shifts that span its spectrum, and their factorisations.

    E may have zero rows and columns: see `Constraints`. `is_dynamic` marks this rank's other rows.
    """

    def __init__(
        self, E: SparseMatrix, A: SparseMatrix, options: SolverOptions, slow_rate: float | None = None
    ) -> None:
        """`slow_rate` is the size of the smallest eigenvalues, if it is known roughly. A few may be far smaller."""
        self.E_matrix, self.A_matrix = E, A
        self.options = options
        self.comm, self.rows = A.comm, A.rows
        self.order: int = A.petsc.getSize()[0]
        self.memory = MemoryPolicy(self.order, options.strategy)
        self._solvers: dict[float, LinearSolver] = {}
        self._masses = E.row_sums()
        self.given_rate = slow_rate
        self.is_dynamic: Array = self._masses > 0
        self.constraints = Constraints(A, ~self.is_dynamic)
        self.dual_constraints = Constraints(A.T, ~self.is_dynamic)

    # These four are collective when first read. The Jacobians of a simulation never need them.

    @cached_property
    def fast_rate(self) -> float:
        """An estimate of the largest |λ| in the manner of Gershgorin: the largest Σⱼ |aᵢⱼ| / Σⱼ |eᵢⱼ| of any row."""
        rates = self.A_matrix.row_sums(~self.constraints.is_multiplier if self.constraints.count else None)
        return largest(self.comm, rates[self.is_dynamic] / self._masses[self.is_dynamic]) or 1.0

    @cached_property
    def slow_rate(self) -> float:
        """The size of the smallest eigenvalues, as it was given or else as estimated."""
        return min(self.given_rate or self._estimate_slow_rate(), self.fast_rate)

    @cached_property
    def shifts(self) -> list[float]:
        """The shifts that all algorithms share, in ascending order.

        They lie closer together at the slow end, where the eigenvalues are complex and harder to damp.
        """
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
        """The transposed pencil, which shares this one's shifts and factorisations."""
        _ = self.shifts  # made first, so that the copy shares them
        transposed = copy.copy(self)
        transposed.E_matrix, transposed.A_matrix = self.E_matrix.T, self.A_matrix.T
        transposed.constraints, transposed.dual_constraints = self.dual_constraints, self.constraints
        return transposed

    def project_residual(self, R: Array) -> Array:
        """The residuals R, without the part that the algebraic unknowns can balance."""
        return self.dual_constraints.project_residual(R)

    def nearest_shift(self, rate: float) -> float:
        """The one of `shifts` that is nearest to this rate, on a logarithmic scale."""
        return min(self.shifts, key=lambda shift: abs(math.log(shift / (rate + 1e-300))))

    def grid_shift_near(self, rate: float) -> float:
        """A new shift near this rate. It is the slow rate times a power of 3, so that other work can use it too."""
        return self.slow_rate * 3.0 ** round(math.log(rate / self.slow_rate, 3))

    def add_shift(self, shift: float) -> None:
        """Add to `shifts` in place, so that the transposed pencil gains the shift too."""
        if shift not in self.shifts:
            self.shifts[:] = sorted([*self.shifts, shift])

    def factorise(self) -> None:
        """Factorise for all shifts now, and not at their first use."""
        for shift in self.shifts:
            self._solver(shift)

    def release(self, *shifts: float) -> None:
        """Free the factorisations of these shifts, or of all. They are made again if they are needed."""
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
        """Whether shift·E so outweighs A that an iteration should be tried before a factorisation."""
        if self.constraints.count:
            return False
        if self.options.strategy in (Strategy.ITERATIVE, Strategy.MIXED):
            return shift > MASS_DOMINATED * self.fast_rate
        is_large_2d = self.options.strategy is Strategy.DEFINITE_2D and self.order > ITERATE_IN_2D_ORDER
        return is_large_2d and shift > MASS_DOMINATED_IN_2D * self.fast_rate

    def _estimate_slow_rate(self) -> float:
        """Use the smallest shift that works: a chain of integrators makes A − shift·E singular for a tiny one."""
        for share in (1e-9, 1e-5, 1e-2):
            with contextlib.suppress(SolveError):
                return self._inverse_iteration(share * self.fast_rate)
        return self._inverse_iteration(self.fast_rate)

    def _inverse_iteration(self, shift: float) -> float:
        """Estimate the smallest |λ| that lies well above this tiny shift p.

        Each step multiplies a mode by λ² / (λ − p)³. That is about 1/λ, as in plain inverse iteration, but it removes
        an eigenvalue at 0.
        """
        admissible = self.constraints.admissible
        x = admissible(np.random.default_rng(self.comm.rank).standard_normal((self.rows, 1)))
        try:
            for _ in range(4):
                for product in (self.E, self.A, self.A):
                    x = admissible(self.solve(shift, product(x)))
                growth = max(float(column_norms(self.comm, x)[0]), 1 / self.fast_rate)
                x /= growth
        finally:
            self.release(shift)
        return max(1 / growth, 10 * shift)
