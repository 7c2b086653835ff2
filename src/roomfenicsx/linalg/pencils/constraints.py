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
    """The projector Π above, for the rows of A that `is_algebraic` marks. There are `count` of them on all ranks."""

    def __init__(self, A: SparseMatrix, is_algebraic: Array) -> None:
        self.A = A
        self.comm = A.comm
        self.is_algebraic = is_algebraic
        self.count: int = self.comm.allreduce(int(is_algebraic.sum()))

    @cached_property
    def is_multiplier(self) -> Array:
        """Marks the rows of D, which are also the places of the multipliers p in a state."""
        return self.is_algebraic & (self.A.row_sums(self.is_algebraic) == 0) if self.count else self.is_algebraic

    @cached_property
    def degrees_of_freedom(self) -> int:
        """The dimension of the range of Π, which is the number of finite eigenvalues."""
        return self.comm.allreduce(int(self.A.rows - self.is_multiplier.sum())) - self.count

    def admissible(self, X: Array) -> Array:
        """Π X: the states X, moved so that they obey the algebraic equations, and with p = 0."""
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
        """Πᵀ R: the residuals R, without the part that the transposed pencil's algebraic unknowns can balance."""
        if not self.count:
            return R
        Z, St, solver = self._projector
        R = ~self.is_multiplier[:, None] * R
        return R - Z.T @ solver.solve(St @ R, transposed=True)

    @cached_property
    def _projector(self) -> tuple[SparseMatrix, SparseMatrix, LinearSolver]:
        """Z, Sᵀ and a solver for Z S. A trial solve shows at once whether Z S is singular."""
        own = np.flatnonzero(self.is_algebraic)
        rows = self.A.own_rows()[own]
        is_D = self.is_multiplier[own]
        units = scipy.sparse.csr_array((1.0 - is_D, self.A.first_row + own, np.arange(len(own) + 1)), rows.shape)
        weights = is_D / np.maximum(rows.power(2).sum(axis=1), 1e-300)
        directions = scipy.sparse.diags_array(weights) @ rows + units
        Z, St = (SparseMatrix.from_rows(self.comm, matrix, self.A.rows) for matrix in (rows, directions))
        ZS = SparseMatrix(Z.petsc.matMult(St.petsc.copy().transpose()))
        solver = LinearSolver(ZS, SolverOptions(), prefix="constraints_")
        try:
            solver.solve(ZS.row_sums()[:, None] * np.random.default_rng(self.comm.rank).standard_normal((len(own), 1)))
        except SolveError:
            raise SolveError(
                "The plant's algebraic equations depend on each other, as when no pressure is fixed in a closed room."
            ) from None
        return Z, St, solver
