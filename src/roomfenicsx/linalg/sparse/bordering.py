"""Sparse matrices and tall blocks with a few rows, and columns, added after the last."""

import numpy as np
import scipy.sparse

from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm


def appended(comm: Comm, X: Array, tail: Array) -> Array:
    """The tall block X with the rows `tail` added on the last rank."""
    return np.concatenate([X, tail]) if comm.rank == comm.size - 1 else X


def tail_of(comm: Comm, x: Array, count: int) -> Array:
    """The last `count` entries of the whole vector x, on every rank."""
    return comm.bcast(x[len(x) - count :], root=comm.size - 1)


def bordered(matrix: SparseMatrix, right: Array, below: Array, corner: Array) -> SparseMatrix:
    """The bordered matrix [matrix, right; belowᵀ, corner], for tall blocks `right` and `below`."""
    sparse = scipy.sparse.csr_array
    rows = scipy.sparse.hstack([matrix.own_rows(), sparse(right)], format="csr")
    if parts := matrix.comm.gather(sparse(below.T), root=matrix.comm.size - 1):
        rows = scipy.sparse.vstack([rows, scipy.sparse.hstack([*parts, sparse(corner)], format="csr")], format="csr")
    return SparseMatrix.from_rows(matrix.comm, rows)
