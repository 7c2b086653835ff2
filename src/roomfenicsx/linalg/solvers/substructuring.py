"""A direct solver for a few ranks, for 2D problems that need no pivoting.

MUMPS factorises such matrices well, but its solves, of which a study makes thousands, are slower on two ranks
than PETSc's own on one. Here the unknowns Γ that ranks share come last, and each rank factorises its part:

    [A_II  A_IΓ]   [L_II   0] [U_II  U_IΓ]
    [A_ΓI  A_ΓΓ] = [L_ΓI   I] [0     S_r ]

A solve is then a local forward substitution, one sum over the ranks, a small dense solve with the whole Schur
complement S = A_ΓΓ + Σ (S_r − A_ΓΓ), and a local back substitution.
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
    """`is_shared` marks this rank's rows in Γ."""

    def __init__(self, matrix: SparseMatrix, is_shared: Array) -> None:
        self.shared, self.interior = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)
        self.comm, first = matrix.comm, matrix.first_row
        parts = self.comm.allgather(first + self.shared)
        self.own_shared = sum(map(len, parts[: self.comm.rank])) + np.arange(len(self.shared))
        gamma, n = np.concatenate(parts), len(self.interior)
        self.size = n + len(gamma)

        local = _principal_submatrix(matrix.petsc, np.concatenate([first + self.interior, gamma]))
        if n:
            order = _sequential(local[:n, :n]).getOrdering("nd")[0].getIndices()
            self.interior, order = self.interior[order], np.concatenate([order, np.arange(n, self.size)])
            local = local[order][:, order]
        corner = local[n:][:, n:].toarray()
        L, U = _triangles(local)
        del local
        self.lower, L_corner = _triangular_solver(L, n)
        del L
        self.upper, U_corner = _triangular_solver(U, n)
        self.schur_inverse = _inverse(corner + total(self.comm, L_corner @ U_corner - corner))
        self.work = self.lower.createVecs()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        if transposed:
            self._solve(self.upper.solveTranspose, self.schur_inverse.T, self.lower.solveTranspose, b, x)
        else:
            self._solve(self.lower.solve, self.schur_inverse, self.upper.solve, b, x)

    def failure(self) -> str:
        return ""

    def destroy(self) -> None:
        self.lower.destroy()
        self.upper.destroy()

    def _solve(self, forward: Operation, inverse: Array, backward: Operation, b: PETSc.Vec, x: PETSc.Vec) -> None:
        n, (first, second) = len(self.interior), self.work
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
    """PETSc's LU keeps its two triangles to itself, so SuperLU makes them and PETSc substitutes.

    SuperLU stores columns and PETSc rows, so factorising the transpose moves no data.
    A breakdown on one rank must not part it from the others. It leaves wrong solves, which all ranks then reject.
    """
    try:
        factors = scipy.sparse.linalg.splu(matrix.T, "NATURAL", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return scipy.sparse.eye_array(*matrix.shape, format="csr"), scipy.sparse.eye_array(*matrix.shape, format="csr")
    return factors.U.T, factors.L.T


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def _principal_submatrix(matrix: PETSc.Mat, indices: Array) -> scipy.sparse.csr_array:
    """Each rank's own choice of rows and columns, in the order given."""
    chosen = PETSc.IS().createGeneral(np.sort(indices).astype(PETSc.IntType), PETSc.COMM_SELF)
    (part,) = matrix.createSubMatrices(chosen, chosen)
    order = np.argsort(np.argsort(indices))
    return scipy.sparse.csr_array(part.getValuesCSR()[::-1], part.getSize())[order][:, order]


def _triangular_solver(triangle: scipy.sparse.csr_array, n: int) -> tuple[PETSc.Mat, Array]:
    """Takes out the corner beyond n, and leaves the identity there. The ILU of a triangle is the triangle."""
    last_rows, tail = triangle[n:].tocoo(), triangle.data[triangle.indptr[n] :]
    corner = last_rows.tocsr()[:, n:].toarray()
    tail[:] = np.where(last_rows.col < n, tail, last_rows.col == n + last_rows.row)
    solver = _sequential(triangle)
    natural = PETSc.IS().createStride(triangle.shape[0], comm=PETSc.COMM_SELF)
    solver.factorILU(natural, natural)
    return solver, corner


def _sequential(rows: scipy.sparse.csr_array) -> PETSc.Mat:
    rows.sort_indices()
    indices = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(rows.shape, csr=(*indices, rows.data), comm=PETSc.COMM_SELF)
