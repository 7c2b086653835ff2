"""A direct solver for one rank, for large 2D problems that need no pivoting.

PETSc's LU reads an index with every number. On 3 × 3 blocks it factorises and solves about half as fast again, in the
same memory. So after a nested dissection, each unknown shares a block with its children in the elimination tree,
which adds little fill. The places that stay empty get equations x = 0.
"""

import zlib

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from petsc4py import PETSc

from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array

BLOCK = 3  # unknowns in a block
# The last matrix's places, by the checksums of its sparsity pattern, which all shifts of a pencil share.
_last_places: dict[tuple[int, int], Array] = {}


class BlockLU:
    """The LU factors of a matrix whose unknowns are grouped into small supernodes. It is a `SolveMethod`."""

    def __init__(self, matrix: SparseMatrix) -> None:
        rows = matrix.own_rows()
        pattern = zlib.crc32(rows.indptr), zlib.crc32(rows.indices)
        if pattern not in _last_places:
            _last_places.clear()
            _last_places[pattern] = _places(rows, matrix.petsc.getOrdering("nd")[0].getIndices())
        self.places = _last_places[pattern]
        self.factors = _in_blocks(rows.tocoo(), self.places)
        self.b, self.x = self.factors.createVecs()
        natural = PETSc.IS().createStride(self.b.getSize() // BLOCK, comm=PETSc.COMM_SELF)
        self.factors.factorLU(natural, natural)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self.b.array[self.places] = b.array_r
        (self.factors.solveTranspose if transposed else self.factors.solve)(self.b, self.x)
        np.take(self.x.array_r, self.places, out=x.array_w, mode="clip")

    def failure(self) -> str:
        return ""

    def destroy(self) -> None:
        self.factors.destroy()


def _in_blocks(entries: scipy.sparse.coo_array, places: Array) -> PETSc.Mat:
    """The matrix in block storage, with unknown i moved to `places[i]`, and a 1 on each empty place's diagonal."""
    is_empty = np.ones(BLOCK * (places.max() // BLOCK + 1))
    is_empty[places] = 0
    moved = scipy.sparse.csr_array((entries.data, (places[entries.row], places[entries.col])), 2 * is_empty.shape)
    blocks = (moved + scipy.sparse.diags_array(is_empty)).tobsr((BLOCK, BLOCK))
    blocks.sort_indices()
    csr = (blocks.indptr.astype(PETSc.IntType), blocks.indices.astype(PETSc.IntType), blocks.data.ravel())
    return PETSc.Mat().createBAIJ(blocks.shape, BLOCK, csr=csr, comm=PETSc.COMM_SELF)


def _places(rows: scipy.sparse.csr_array, order: Array) -> Array:
    """Each unknown's index in the blocked matrix, if the unknowns are eliminated in this order.

    This is supernode amalgamation: a child joins its parent's block if there is room. `heads` gives the unknown whose
    block each one has joined, and `offsets` its position in that block.
    """
    parents = _elimination_tree(rows[order][:, order])
    heads = list(range(len(order)))
    sizes = [1] * len(order)
    offsets = [0] * len(order)
    for child, parent in enumerate(parents):
        if parent > child and sizes[parent] + sizes[child] <= BLOCK:
            heads[child], offsets[child] = parent, sizes[parent]
            sizes[parent] += sizes[child]
    for child in reversed(range(len(order))):
        offsets[child] += offsets[heads[child]]
        heads[child] = heads[heads[child]]
    places = np.empty(len(order), np.int32)
    places[order] = BLOCK * np.unique(heads, return_inverse=True)[1] + offsets
    return places


def _elimination_tree(rows: scipy.sparse.csr_array) -> list[int]:
    """Each unknown's parent in the elimination tree, by Liu's algorithm. A root is its own parent.

    The minimum spanning tree, with each edge weighted by its later end, has the same elimination tree and far fewer
    edges to visit.
    """
    edges = scipy.sparse.tril(rows, -1, format="csr")
    edges.data = np.repeat(np.arange(1.0, rows.shape[0] + 1), np.diff(edges.indptr))
    ends = np.sort(scipy.sparse.csgraph.minimum_spanning_tree(edges).tocoo().coords, axis=0)
    parents, ancestors = list(range(rows.shape[0])), list(range(rows.shape[0]))
    for earlier, later in zip(*ends[:, np.argsort(ends[1])].tolist(), strict=True):
        while ancestors[earlier] != earlier:
            ancestors[earlier] = ancestors[ancestors[earlier]]
            earlier = ancestors[earlier]
        parents[earlier] = ancestors[earlier] = later
    return parents
