"""The algebraic equations of a pencil whose E has zero rows and columns, in the same places.

Those rows say Z x = 0, where Z holds the same rows of A. They are of two kinds:

    index 1    A₁ x + A₁₁ x₁ = 0  with A₁₁ regular, which gives x₁
    index 2    D x = 0,  as the divergence of a flow, held by multipliers p such as the pressure

The projector Π = I − S (Z S)⁻¹ Z, with S = [Dᵀ, I₁], takes any vector to one that obeys them, and then sets p = 0.
With Π′ that of the transposed pencil, Π′ᵀ A has no algebraic columns. So on the range of Π, the pencil
(Π′ᵀ A, Π′ᵀ E) is an ordinary one with the same finite eigenvalues, and the same shifted solves.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from roomfenicsx.linalg.solvers.options import SolverOptions
from roomfenicsx.linalg.solvers.solver import LinearSolver
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError


class Constraints:
    def __init__(self, A: SparseMatrix, is_algebraic: Array) -> None:
        self.A, self.comm, self.is_algebraic = A, A.comm, is_algebraic
        self.count: int = self.comm.allreduce(int(is_algebraic.sum()))

    @cached_property
    def is_multiplier(self) -> Array:
        """The rows D, which are also the places of p."""
        return self.is_algebraic & (self.A.row_sums(self.is_algebraic) == 0) if self.count else self.is_algebraic

    @cached_property
    def freedom(self) -> int:
        """The number of finite eigenvalues."""
        return self.comm.allreduce(int(self.A.rows - self.is_multiplier.sum())) - self.count

    def admissible(self, X: Array) -> Array:
        """Π X."""
        if not self.count:
            return X
        return ~self.is_multiplier[:, None] * self.consistent(X, np.zeros((len(X), 1)))

    def consistent(self, X: Array, f: Array) -> Array:
        """X, moved so that the algebraic rows of A X + f are 0."""
        if not self.count:
            return X
        Z, St, solver = self._projector
        return X - St.T @ solver.solve(Z @ X + f[self.is_algebraic])

    def project_residual(self, R: Array) -> Array:
        """Πᵀ R: what no algebraic unknown of the transposed pencil can take up."""
        if not self.count:
            return R
        Z, St, solver = self._projector
        R = ~self.is_multiplier[:, None] * R
        return R - Z.T @ solver.solve(St @ R, transposed=True)

    @cached_property
    def _projector(self) -> tuple[SparseMatrix, SparseMatrix, LinearSolver]:
        comm, own = self.comm, np.flatnonzero(self.is_algebraic)
        rows, is_D = self.A.own_rows()[own], self.is_multiplier[own]
        units = scipy.sparse.csr_array((1.0 - is_D, self.A.first_row + own, np.arange(len(own) + 1)), rows.shape)
        weights = is_D / np.maximum(rows.power(2).sum(axis=1), 1e-300)
        directions = scipy.sparse.diags_array(weights) @ rows + units
        Z, St = (SparseMatrix.from_rows(comm, matrix, self.A.rows) for matrix in (rows, directions))
        ZS = SparseMatrix(Z.petsc.matMult(St.petsc.copy().transpose()))
        solver = LinearSolver(ZS, SolverOptions(), prefix="constraints_")
        try:
            solver.solve(ZS.row_sums()[:, None] * np.random.default_rng(comm.rank).standard_normal((len(own), 1)))
        except SolveError:
            raise SolveError(
                "The plant's algebraic equations depend on each other, as when no pressure is fixed in a closed room."
            ) from None
        return Z, St, solver
