"""The link between the unknowns z of a rank's cells and the plant's states x:  z = P x + z₀.

Matrices and vectors over z are local: they hold this rank's cells alone, and the rows of shared nodes are summed
only when they become the plant's. Fixed values are in z₀, since as identity rows they would be false eigenvalues.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.mesh.assembly import compiled
from roomfenicsx.runtime.arrays import Array

type Local = scipy.sparse.csr_array

# What a state is, as plant.mat tells it. The velocity's other components follow its first.
AIR, WALL, LAG, PRESSURE, VELOCITY = range(5)
SURFACE = 7


@dataclass(frozen=True)
class FieldBlock:
    """The unknowns of one field, such as the air's temperature or one mode of a wall."""

    kind: int
    space: dolfinx.fem.FunctionSpace
    is_state: Array  # for each of the space's local values
    kept: Array | slice = slice(None)  # the local values that z holds

    @property
    def owned(self) -> Array:
        """The local values that are this rank's states."""
        dofmap = self.space.dofmap
        return np.flatnonzero(self.is_state[: dofmap.index_map.size_local * dofmap.index_map_bs])

    @property
    def size(self) -> int:
        return len(self.is_state[self.kept])


@dataclass(frozen=True)
class PatchBlock:
    """Unknowns that belong to no node, such as the patches' temperatures. Every rank's z has them all."""

    size: int


@dataclass(frozen=True)
class BoundaryLag:
    """A state a with  lag · a' = signal − a,  which moves boundary values by adding a · profile to one field.

    Their rate of change then reaches the other equations through E, and the plant needs no derivative of a signal.
    """

    signal: int  # its number among the actuators and disturbances
    lag: float
    weight: float  # the factor on its equation
    field: str
    profile: Array


class Unknowns:
    """Numbers the states. Each rank has those of its fields in turn, and the last rank then the boundary lags.

    Attributes:
        parts: By the name of a field, where it lies in z.
        states: By the name of a field, where it lies in this rank's rows of x.
        size: The length of z.
        rows: The number of this rank's states.
        order: The number of all ranks' states.
    """

    def __init__(
        self, fields: Mapping[str, FieldBlock | PatchBlock], boundary_lags: Sequence[BoundaryLag] = ()
    ) -> None:
        self.fields = fields
        self.boundary_lags = boundary_lags
        self._air = cast(FieldBlock, fields["air"]).space
        self.comm = comm = self._air.mesh.comm
        self.parts = _slices({name: block.size for name, block in fields.items()})
        counts = {name: self._own_count(block) for name, block in fields.items()}
        self.states = _slices(counts)
        self.size = sum(block.size for block in fields.values())
        field_rows = sum(counts.values())
        self._own_lags = boundary_lags if comm.rank == comm.size - 1 else ()
        self.rows = field_rows + len(self._own_lags)
        self.lag_states = slice(field_rows, self.rows)
        self._starts = np.cumsum([0, *comm.allgather(self.rows)])
        self._first = self._starts[comm.rank]
        self.order = int(self._starts[-1])

        numbers = np.concatenate([self._state_numbers(name) for name in fields])
        self._is_state = numbers >= 0
        self._numbers = numbers[self._is_state]
        self._is_own = (self._numbers >= self._first) & (self._numbers < self._first + self.rows)
        starts = np.r_[0, np.cumsum(self._is_state)]
        # P without the boundary lags. Its transpose takes local equations to the plant's.
        self._selection = scipy.sparse.csr_array((np.ones(starts[-1]), self._numbers, starts), (self.size, self.order))
        self._P = self._selection
        for number, lag in enumerate(boundary_lags, self.order - len(boundary_lags)):
            moved = np.flatnonzero(lag.profile)
            column = (lag.profile[moved], (self.parts[lag.field].start + moved, np.full(len(moved), number)))
            self._P = self._P + scipy.sparse.csr_array(column, self._P.shape)
        self._distributed_P = self._distributed(self._P)
        self._distributed_selection = self._distributed(self._selection)
        self._x, self._z = self._distributed_P.createVecs()

    def spread(self, x: Array) -> Array:
        """P x. Further states, such as the devices' lags, may follow x."""
        self._x.array_w[:] = x[: self.rows]
        self._distributed_P.mult(self._x, self._z)
        return self._z.array_r.copy()

    def vector(self, local: Array) -> Array:
        """The plant's rows of a local right side."""
        return self._transposed_product(self._distributed_selection, local)

    def sources(self, loads: Array) -> Array:
        """The plant's rows of local loads for the signals and for 1, with what drives the boundary lags."""
        sources = np.column_stack([self.vector(load) for load in loads.T])
        for row, lag in enumerate(self._own_lags, self.lag_states.start):
            sources[row, lag.signal] = lag.weight / lag.lag
        return sources

    def readings(self, local: Array) -> Array:
        """Pᵀ times the sensors' local weights, so that a sensor also reads the boundary lags."""
        columns = [self._transposed_product(self._distributed_P, column) for column in local.T]
        return np.column_stack([np.empty((self.rows, 0)), *columns])

    def states_of(self, z: Array, signals: Array) -> Array:
        """The x that comes nearest to z − z₀, with the boundary lags at these signals."""
        x = np.zeros(self.rows)
        x[self.lag_states] = [signals[lag.signal] for lag in self._own_lags]
        x[self._numbers[self._is_own] - self._first] = (z - self.spread(x))[self._is_state][self._is_own]
        return x

    def E(self, local: Local) -> SparseMatrix:
        """The plant's E, from the local one."""
        return self._summed(local @ self._P, [lag.weight for lag in self._own_lags])

    def A(self, local: Local) -> SparseMatrix:
        """The plant's A, from the local one."""
        return self._summed(local @ self._P, [-lag.weight / lag.lag for lag in self._own_lags])

    def mass(self, local: Local) -> SparseMatrix:
        """The plant's mass matrix. It is made as E is, but stays symmetric."""
        return self._summed(local @ self._selection, [lag.weight for lag in self._own_lags])

    def shared_rows(self) -> Array:
        """Marks the states that other ranks' cells touch, and those whose columns are dense."""
        is_ghost = np.zeros(self.size)
        is_ghost[self._is_state] = ~self._is_own
        is_shared = self.vector(is_ghost) > 0
        is_shared[self.lag_states] = is_shared[self.states.get("surfaces", slice(0))] = True
        return is_shared

    def table(self) -> tuple[Array, Array, Array]:
        """For each state: its P2 node (0 for a lag), its kind, and a number that tells it from others at that node."""
        nodes = np.zeros(self.rows, int)
        kinds = np.full(self.rows, LAG)
        numbers = np.arange(float(self.rows)) + 3 * len(self.fields) - self.lag_states.start
        for number, (name, block) in enumerate(self.fields.items()):
            rows = self.states[name]
            if isinstance(block, PatchBlock):
                kinds[rows] = SURFACE
                numbers[rows] = 3 * number + np.arange(self._own_count(block)) / block.size
                continue
            dofmap = block.space.dofmap
            node_of = np.zeros(len(block.is_state), int)  # A cell's vertices come first in every space.
            node_of[dofmap.list] = self._air.dofmap.list[:, : dofmap.list.shape[1]]
            dofs, components = np.divmod(block.owned, dofmap.index_map_bs)
            nodes[rows] = node_of[dofs]
            kinds[rows] = block.kind + components
            numbers[rows] = 3 * number + components
        return nodes, kinds, numbers

    def _own_count(self, block: FieldBlock | PatchBlock) -> int:
        """How many of a field's states this rank owns. The last rank owns all patches."""
        if isinstance(block, PatchBlock):
            return block.size if self.comm.rank == self.comm.size - 1 else 0
        return len(block.owned)

    def _state_numbers(self, name: str) -> Array:
        """For each of a field's unknowns, its number among all ranks' states, or −1 if it is fixed."""
        block = self.fields[name]
        rows = self.states[name]
        if isinstance(block, PatchBlock):
            first = self.comm.bcast(self._first + rows.start, root=self.comm.size - 1)
            return (first + np.arange(block.size)).astype(PETSc.IntType)
        numbers = dolfinx.la.vector(block.space.dofmap.index_map, block.space.dofmap.index_map_bs)
        numbers.array[:] = -1
        numbers.array[block.owned] = self._first + np.arange(rows.start, rows.stop)
        numbers.scatter_forward()
        return numbers.array[block.kept].astype(PETSc.IntType)

    def _transposed_product(self, matrix: PETSc.Mat, local: Array) -> Array:
        self._z.array_w[:] = local
        matrix.multTranspose(self._z, self._x)
        return self._x.array_r.copy()

    def _distributed(self, rows: Local) -> PETSc.Mat:
        rows.sort_indices()
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ(((self.size, None), (self.rows, self.order)), csr=csr, comm=self.comm)

    def _summed(self, local_rows: Local, lag_diagonal: list[float]) -> SparseMatrix:
        """Sum each row on the rank that owns it, and add the boundary lags' own equations."""
        rows = self._selection.T.tocsr() @ local_rows
        if self.comm.size > 1:
            shares = [rows[a:b] for a, b in zip(self._starts[:-1], self._starts[1:], strict=True)]
            rows = shares[self.comm.rank]
            shares[self.comm.rank] = None
            for share in self.comm.alltoall(shares):
                if share is not None and share.nnz:
                    rows = rows + share
        if lag_diagonal:
            own = np.arange(self.rows)[self.lag_states]
            rows = rows + scipy.sparse.csr_array((lag_diagonal, (own, self._first + own)), rows.shape)
        return SparseMatrix.from_rows(self.comm, rows)


def local_matrix(form: ufl.Form | dolfinx.fem.Form) -> Local:
    """The matrix of a bilinear form over this rank's cells."""
    form = compiled(form) if isinstance(form, ufl.Form) else form
    columns = form.function_spaces[1].dofmap
    count = (columns.index_map.size_local + columns.index_map.num_ghosts) * columns.index_map_bs
    matrix = scipy.sparse.csr_array(dolfinx.fem.assemble_matrix(form).to_scipy(ghosted=True), copy=True)
    matrix.resize(matrix.shape[0], count)  # DOLFINx leaves room for the columns that other ranks would add.
    return matrix


def padded(X: Array, rows: int) -> Array:
    """With rows of zeros added, for the nodes that other ranks own or for further unknowns."""
    return np.concatenate([X, np.zeros((rows - len(X), *X.shape[1:]))])


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for end, (name, size) in zip(ends, sizes.items(), strict=True)}
