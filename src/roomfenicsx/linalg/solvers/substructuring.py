"""A direct solver for a few ranks, for 2D problems that need no pivoting.

MUMPS factorises such matrices well, but its solves, of which a study makes thousands, are slower on two ranks
than PETSc's own on one. Here the unknowns Γ that ranks share come last, and each rank factorises its part:

    [A_II  A_IΓ]   [L_II   0] [U_II  U_IΓ]
    [A_ΓI  A_ΓΓ] = [L_ΓI   I] [0     S_r ]

A solve is then a local forward substitution, one sum over the ranks, a small dense solve with the whole Schur
complement S = A_ΓΓ + Σ (S_r − A_ΓΓ), and a local back substitution. U is held as Uᵀ, since PETSc solves with a lower
triangle, or with its transpose, more than twice as fast as with an upper one.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from petsc4py import PETSc

from roomfenicsx.linalg.sparse.matrix import Operation, SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total

MAX_SHARED = 4000  # Every rank holds a dense matrix of this order.


class Substructuring:
    """The Schur complement method above, as a `SolveMethod`. `is_shared` marks this rank's rows in Γ."""

    def __init__(self, matrix: SparseMatrix, is_shared: Array) -> None:
        self.shared, self.interior = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)
        self.comm = matrix.comm
        parts = self.comm.allgather(matrix.first_row + self.shared)
        self.own_shared = sum(map(len, parts[: self.comm.rank])) + np.arange(len(self.shared))
        gamma = np.concatenate(parts)
        n = len(self.interior)
        self.size = n + len(gamma)

        local = _principal_submatrix(matrix.petsc, np.concatenate([matrix.first_row + self.interior, gamma]))
        if n:
            order = _sequential(local[:n, :n]).getOrdering("nd")[0].getIndices()
            self.interior = self.interior[order]
            order = np.concatenate([order, np.arange(n, self.size)])
            local = local[order][:, order]
        corner = local[n:][:, n:].toarray()
        L, Ut = _triangles(local)
        del local
        self.L, L_corner = _triangular_solver(L, n)
        del L
        self.Ut, Ut_corner = _triangular_solver(Ut, n)
        self.schur_inverse = _inverse(corner + total(self.comm, L_corner @ Ut_corner.T - corner))
        self.work = self.L.createVecs()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        if transposed:
            self._solve(self.Ut.solve, self.schur_inverse.T, self.L.solveTranspose, b, x)
        else:
            self._solve(self.L.solve, self.schur_inverse, self.Ut.solveTranspose, b, x)

    def failure(self) -> str:
        return ""

    def destroy(self) -> None:
        self.L.destroy()
        self.Ut.destroy()

    def _solve(self, forward: Operation, inverse: Array, backward: Operation, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Substitute forward, solve for the shared unknowns with the inverse of S, and substitute back."""
        n = len(self.interior)
        first, second = self.work
        with first as values:
            values[:n], values[n:] = b.array_r[self.interior], 0
            values[n + self.own_shared] = b.array_r[self.shared]
        forward(first, second)
        with second as values:
            values[n:] = inverse @ total(self.comm, values[n:])
        backward(second, first)
        with x as values:
            values[self.interior] = first.array_r[:n]
            values[self.shared] = first.array_r[n + self.own_shared]


def _triangles(matrix: scipy.sparse.csr_array) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """The factors L and Uᵀ, without pivoting. SuperLU makes them, since PETSc's LU does not hand its own out.

    SuperLU stores columns and PETSc rows, so it is given the transpose. A breakdown on one rank must not part it from
    the others. It leaves wrong solves, which all ranks then reject.
    """
    try:
        factors = scipy.sparse.linalg.splu(matrix.T, "NATURAL", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        identity = scipy.sparse.eye_array(*matrix.shape, format="csr")
        return identity, identity.copy()
    return factors.U.T, factors.L.tocsr()


def _inverse(matrix: Array) -> Array:
    """The inverse. For a singular matrix it is NaN, so that every solve is rejected and another method takes over."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def _principal_submatrix(matrix: PETSc.Mat, indices: Array) -> scipy.sparse.csr_array:
    """The rows and columns with these global indices, in the order given. Each rank chooses its own."""
    chosen = PETSc.IS().createGeneral(np.sort(indices).astype(PETSc.IntType), PETSc.COMM_SELF)
    (part,) = matrix.createSubMatrices(chosen, chosen)
    order = np.argsort(np.argsort(indices))
    return scipy.sparse.csr_array(part.getValuesCSR()[::-1], part.getSize())[order][:, order]


def _triangular_solver(triangle: scipy.sparse.csr_array, n: int) -> tuple[PETSc.Mat, Array]:
    """A PETSc solver for a lower triangle, and the factor's corner beyond row and column n.

    The identity takes the corner's place, in `triangle` itself. The solver is PETSc's ILU, which is exact for a
    triangle.
    """
    last_rows = triangle[n:].tocoo()
    tail = triangle.data[triangle.indptr[n] :]
    corner = last_rows.tocsr()[:, n:].toarray()
    tail[:] = np.where(last_rows.col < n, tail, last_rows.col == n + last_rows.row)
    solver = _sequential(triangle)
    natural = PETSc.IS().createStride(triangle.shape[0], comm=PETSc.COMM_SELF)
    solver.factorILU(natural, natural)
    return solver, corner


def _sequential(rows: scipy.sparse.csr_array) -> PETSc.Mat:
    """A PETSc matrix that lives on this rank alone."""
    rows.sort_indices()
    indices = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(rows.shape, csr=(*indices, rows.data), comm=PETSc.COMM_SELF)
