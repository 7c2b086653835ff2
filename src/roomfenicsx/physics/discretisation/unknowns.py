"""The link between the unknowns z of a rank's cells and the plant's states x:  z = P x + z₀.

Matrices and vectors over z are local: they hold this rank's cells alone, and the rows of shared nodes are summed
only when they become the plant's. Fixed values are in z₀, since as identity rows they would be false eigenvalues.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

from roomfenicsx.linalg.pencils.sparse_pencil import SparseMatrix
from roomfenicsx.mesh.assembly import compiled
from roomfenicsx.runtime.arrays import Array

type Local = scipy.sparse.csr_array

# What a state is, as plant.mat tells it. The velocity's other components follow its first.
AIR, WALL, LAG, PRESSURE, VELOCITY = range(5)


@dataclass(frozen=True)
class FieldBlock:
    """The unknowns of one field."""

    kind: int
    space: dolfinx.fem.FunctionSpace
    is_state: Array  # for each of the space's local values
    kept: Array | slice  # those that z holds

    @property
    def owned(self) -> Array:
        """The local values that are this rank's states."""
        dofmap = self.space.dofmap
        return np.flatnonzero(self.is_state[: dofmap.index_map.size_local * dofmap.index_map_bs])

    @property
    def size(self) -> int:
        return len(self.is_state[self.kept])


@dataclass(frozen=True)
class BoundaryLag:
    """A state a with  lag · a' = signal − a,  that adds a · profile to z: it moves boundary values.

    So their rate of change reaches the other equations through E, and the plant needs no derivative of a signal.
    """

    signal: int  # among the actuators and disturbances
    lag: float
    weight: float  # of its row
    block: int
    profile: Array  # over that block's unknowns


class Unknowns:
    """Each rank's states are those of the blocks in turn. The last rank then holds the boundary_lags."""

    def __init__(self, blocks: Sequence[FieldBlock], boundary_lags: Sequence[BoundaryLag] = ()) -> None:
        self.blocks, self.boundary_lags = blocks, boundary_lags
        self.comm = comm = blocks[0].space.mesh.comm
        self.parts = _slices([block.size for block in blocks])  # of z
        own_followers = len(boundary_lags) * (comm.rank == comm.size - 1)
        *self.states, self.boundary_lag_states = _slices(
            [*(len(block.owned) for block in blocks), own_followers]
        )  # of x
        self.size, self.rows = self.parts[-1].stop, self.boundary_lag_states.stop
        self._starts = np.cumsum([0, *comm.allgather(self.rows)])
        self._first, self.order = self._starts[comm.rank], int(self._starts[-1])

        numbers = np.concatenate([self._numbers(block, part) for block, part in zip(blocks, self.states, strict=True)])
        self._is_state = numbers >= 0
        self._numbers_of_z = numbers[self._is_state]
        starts = np.r_[0, np.cumsum(self._is_state)]
        self._tests = scipy.sparse.csr_array((np.ones(starts[-1]), self._numbers_of_z, starts), (self.size, self.order))
        self._P = self._tests
        for number, follower in enumerate(boundary_lags, self.order - len(boundary_lags)):
            at = np.flatnonzero(follower.profile)
            column = (follower.profile[at], (self.parts[follower.block].start + at, np.full(len(at), number)))
            self._P = self._P + scipy.sparse.csr_array(column, self._P.shape)
        self._spread, self._sum = (self._distributed(matrix) for matrix in (self._P, self._tests))
        self._x, self._z = self._spread.createVecs()

    def spread(self, x: Array) -> Array:
        """P x. Further states may follow x."""
        self._x.array_w[:] = x[: self.rows]
        self._spread.mult(self._x, self._z)
        return self._z.array_r.copy()

    def vector(self, local: Array) -> Array:
        """The plant's rows of a local vector."""
        self._z.array_w[:] = local
        self._sum.multTranspose(self._z, self._x)
        return self._x.array_r.copy()

    def sources(self, loads: Array) -> Array:
        """The plant's rows of local columns for the signals and for 1, with what drives the boundary_lags."""
        sources = np.column_stack([self.vector(load) for load in loads.T])
        for row, follower in zip(range(self.rows)[self.boundary_lag_states], self.boundary_lags, strict=False):
            sources[row, follower.signal] = follower.weight / follower.lag
        return sources

    def states_of(self, z: Array, signals: Array) -> Array:
        """The x that comes nearest to z − z₀, with the boundary_lags at these signals."""
        x = np.zeros(self.rows)
        x[self.boundary_lag_states] = [signals[f.signal] for f in self.boundary_lags][
            : len(x[self.boundary_lag_states])
        ]
        own = (self._numbers_of_z >= self._first) & (self._numbers_of_z < self._first + self.rows)
        x[self._numbers_of_z[own] - self._first] = (z - self.spread(x))[self._is_state][own]
        return x

    def readings(self, local: Array) -> Array:
        """Pᵀ times local columns: a sensor also reads the boundary_lags."""
        result = np.empty((self.rows, local.shape[1]))
        for j, column in enumerate(local.T):
            self._z.array_w[:] = column
            self._spread.multTranspose(self._z, self._x)
            result[:, j] = self._x.array_r
        return result

    def E(self, local: Local) -> SparseMatrix:
        return self._matrix(local @ self._P, [f.weight for f in self.boundary_lags])

    def A(self, local: Local) -> SparseMatrix:
        return self._matrix(local @ self._P, [-f.weight / f.lag for f in self.boundary_lags])

    def mass(self, local: Local) -> SparseMatrix:
        """As E, but symmetric."""
        return self._matrix(local @ self._tests, [f.weight for f in self.boundary_lags])

    def shared_rows(self) -> Array:
        """The states that other ranks' cells touch, and those whose columns are dense."""
        is_ghost = np.zeros(self.size)
        is_ghost[self._is_state] = (self._numbers_of_z < self._first) | (self._numbers_of_z >= self._first + self.rows)
        is_shared = self.vector(is_ghost) > 0
        is_shared[self.boundary_lag_states] = True
        return is_shared

    def table(self) -> tuple[Array, Array, Array]:
        """For each state: its P2 node (0 for a follower), its kind, and its field, of which a node has one state."""
        nodes, kinds, fields = np.zeros(self.rows, int), np.full(self.rows, LAG), np.arange(self.rows)
        fields[self.boundary_lag_states] += 3 * len(self.blocks) - self.boundary_lag_states.start
        for number, (block, rows) in enumerate(zip(self.blocks, self.states, strict=True)):
            dofmap = block.space.dofmap
            node_of = np.zeros(len(block.is_state), int)  # A cell's vertices come first in every space.
            node_of[dofmap.list] = self.blocks[0].space.dofmap.list[:, : dofmap.list.shape[1]]
            dofs, components = np.divmod(block.owned, dofmap.index_map_bs)
            nodes[rows], kinds[rows], fields[rows] = node_of[dofs], block.kind + components, 3 * number + components
        return nodes, kinds, fields

    def _numbers(self, block: FieldBlock, rows: slice) -> Array:
        """Of the block's unknowns among all states; −1 where they are none."""
        numbers = dolfinx.la.vector(block.space.dofmap.index_map, block.space.dofmap.index_map_bs)
        numbers.array[:] = -1
        numbers.array[block.owned] = self._first + np.arange(rows.start, rows.stop)
        numbers.scatter_forward()
        return numbers.array[block.kept].astype(PETSc.IntType)

    def _distributed(self, rows: Local) -> PETSc.Mat:
        rows.sort_indices()
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ(((self.size, None), (self.rows, self.order)), csr=csr, comm=self.comm)

    def _matrix(self, local_rows: Local, follower_diagonal: list[float]) -> SparseMatrix:
        """Sums each row on the rank that owns it."""
        rows = self._tests.T.tocsr() @ local_rows
        if self.comm.size > 1:
            shares = [rows[a:b] for a, b in zip(self._starts[:-1], self._starts[1:], strict=True)]
            rows, shares[self.comm.rank] = shares[self.comm.rank], None
            for share in self.comm.alltoall(shares):
                rows = rows + share if share is not None and share.nnz else rows
        if len(own := np.arange(self.rows)[self.boundary_lag_states]):
            rows = rows + scipy.sparse.csr_array((follower_diagonal, (own, self._first + own)), rows.shape)
        return SparseMatrix.from_rows(self.comm, rows)


def local_matrix(*forms: ufl.Form | dolfinx.fem.Form) -> Local:
    """Of the sum of the forms."""
    parts = []
    for form in forms:
        form = compiled(form) if isinstance(form, ufl.Form) else form
        columns = form.function_spaces[1].dofmap
        count = (columns.index_map.size_local + columns.index_map.num_ghosts) * columns.index_map_bs
        part = scipy.sparse.csr_array(dolfinx.fem.assemble_matrix(form).to_scipy(ghosted=True), copy=True)
        part.resize(part.shape[0], count)  # DOLFINx leaves room for the columns that other ranks would add.
        parts.append(part)
    return sum(parts[1:], parts[0])


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
