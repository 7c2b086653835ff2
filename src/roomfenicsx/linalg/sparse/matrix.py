"""A PETSc matrix that multiplies tall NumPy blocks."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm

type Operation = Callable[[PETSc.Vec, PETSc.Vec], None]  # It reads the first vector and writes the second.


class SparseMatrix:
    """A matrix whose rows are spread over the ranks, with `rows` of them on this one. `@` is collective."""

    def __init__(self, petsc: PETSc.Mat) -> None:
        self.petsc, self.comm = petsc, petsc.comm.tompi4py()
        self.rows: int = petsc.getLocalSize()[0]
        self.is_transposed = False
        self._vectors = petsc.createVecs()

    @classmethod
    def from_scipy(cls, comm: Comm, matrix: Any) -> "SparseMatrix":
        """Spread a square matrix that every rank has. Each keeps its share of the rows."""
        return cls.from_rows(comm, matrix[row_share(comm, matrix.shape[0])])

    @classmethod
    def from_rows(cls, comm: Comm, rows: Any, own_columns: int | None = None) -> "SparseMatrix":
        """Join each rank's rows into a matrix. It is square, unless this rank's number of columns is given."""
        rows = scipy.sparse.csr_array(rows)
        rows.sum_duplicates()
        columns = rows.shape[0] if own_columns is None else own_columns
        csr = (*(part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices)), rows.data)
        return cls(PETSc.Mat().createAIJ(((rows.shape[0], None), (columns, rows.shape[1])), csr=csr, comm=comm))

    @property
    def first_row(self) -> int:
        """The global index of this rank's first row."""
        return self.petsc.getOwnershipRange()[0]

    def own_rows(self) -> scipy.sparse.csr_array:
        """A copy of this rank's rows, with global column indices. It is collective if the matrix is transposed."""
        petsc = self.petsc.transpose(PETSc.Mat()) if self.is_transposed else self.petsc
        starts, columns, values = petsc.getValuesCSR()
        return scipy.sparse.csr_array((values, columns, starts), (self.rows, petsc.getSize()[1]))

    def diagonal(self) -> Array:
        self.petsc.getDiagonal(self._vectors[0])
        return self._vectors[0].array_r.copy()

    def row_sums(self, columns: Array | None = None) -> Array:
        """Σⱼ |aᵢⱼ| for each of this rank's rows of a square matrix, over all columns or over those marked."""
        if columns is None and not self.is_transposed:
            return abs(self.own_rows()).sum(axis=1)
        sizes = SparseMatrix.from_rows(self.comm, abs((self.T if self.is_transposed else self).own_rows()))
        marks = np.ones(self.rows) if columns is None else columns
        sums = ((sizes.T if self.is_transposed else sizes) @ marks[:, None])[:, 0]
        sizes.petsc.destroy()
        return sums

    def is_symmetric(self) -> bool:
        """Whether Aᵀ x = A x to within rounding, for a random x."""
        x = np.random.default_rng(self.comm.rank).uniform(1, 2, (self.rows, 1))
        product = self @ x
        return self.comm.allreduce(np.count_nonzero(np.abs(self.T @ x - product) > 1e-13 * np.abs(product))) == 0

    @property
    def T(self) -> "SparseMatrix":
        """The transpose, as a view of the same PETSc matrix."""
        transposed = copy.copy(self)
        transposed.is_transposed = not self.is_transposed
        transposed.rows = self.petsc.getLocalSize()[transposed.is_transposed]
        return transposed

    @property
    def multiply(self) -> Operation:
        """PETSc's product with one vector."""
        return self.petsc.multTranspose if self.is_transposed else self.petsc.mult

    def __matmul__(self, X: Array) -> Array:
        return self.by_column(self.multiply, X)

    def by_column(self, operation: Operation, X: Array) -> Array:
        """Apply an operation to each column of X. It is handed X's own memory, which it must not change."""
        x, y = self._vectors[::-1] if self.is_transposed else self._vectors
        Y = np.empty((self.rows, X.shape[1]), order="F")
        for j in range(X.shape[1]):
            x.placeArray(np.ascontiguousarray(X[:, j], float))
            y.placeArray(Y[:, j])
            try:
                operation(x, y)
            finally:
                x.resetArray()
                y.resetArray()
        return Y


def row_share(comm: Comm, order: int) -> slice:
    """This rank's rows, when `order` of them are shared out evenly."""
    return slice(order * comm.rank // comm.size, order * (comm.rank + 1) // comm.size)
