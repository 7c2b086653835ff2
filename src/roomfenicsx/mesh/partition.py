"""Builds the case's mesh on rank 0, and spreads it and its groups over the ranks."""

from dataclasses import dataclass

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.data import Group, MeshData, MeshError
from roomfenicsx.mesh.files import read_mesh_file
from roomfenicsx.mesh.grid import grid_mesh
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, on_root, shared_memory_bytes
from roomfenicsx.runtime.progress import log


@dataclass
class TaggedMesh:
    mesh: dolfinx.mesh.Mesh
    groups: dict[Group, Array]  # this rank's own cells or facets


def build_mesh(case: Case, comm: Comm, cell_size: float | None = None) -> TaggedMesh:
    memory = shared_memory_bytes(comm)
    data = on_root(comm, lambda: _mesh_data(case, cell_size or case.room.cell_size, memory))
    outline = comm.bcast(data and _without_cells(data))
    data = data or outline
    for note in data.notes:
        log.warning(note)

    dimension = data.points.shape[1]
    element = basix.ufl.element("Lagrange", data.cell_type, data.degree, shape=(dimension,))
    mesh = dolfinx.mesh.create_mesh(comm, data.cells.astype(np.int64), ufl.Mesh(element), data.points)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    return TaggedMesh(mesh, {group: _own_members(mesh, group, m) for group, m in data.groups.items()})


def _mesh_data(case: Case, cell_size: float | None, memory: int) -> MeshData:
    try:
        if case.room.mesh:
            data = read_mesh_file(case.resolve(case.room.mesh), case.room.region, cell_size, memory)
        else:
            assert cell_size is not None
            data = grid_mesh(case, cell_size, memory)
        if case.room.mesh or case.room.obstacles:
            _require_one_piece(data, "mesh" if case.room.mesh else "obstacles")
    except MeshError as error:
        raise case.error(f"room.{error.key}", error.problem) from None
    return data


def _require_one_piece(data: MeshData, key: str) -> None:
    from scipy.sparse import coo_array, csgraph

    facets = basix.topology(basix.CellType[data.cell_type])[-2]
    keys = np.sort(data.cells[:, facets], axis=2).reshape(-1, len(facets[0]))
    order = np.lexsort(keys.T)
    shared = np.all(keys[order[1:]] == keys[order[:-1]], axis=1)
    cells = order // len(facets)
    neighbours = coo_array((np.ones(shared.sum()), (cells[1:][shared], cells[:-1][shared])), (len(data.cells),) * 2)
    if (pieces := csgraph.connected_components(neighbours, directed=False)[0]) > 1:
        raise MeshError(f"the air falls into {pieces} separate pieces. Join them, or keep only one.", key)


def _without_cells(data: MeshData) -> MeshData:
    groups = {group: members[:0] for group, members in data.groups.items()}
    return MeshData(data.points[:0], data.cells[:0], data.cell_type, data.degree, groups, data.notes)


def _own_members(mesh: dolfinx.mesh.Mesh, group: Group, members: Array) -> Array:
    topology = mesh.topology
    if group.of_cells:
        return np.flatnonzero(np.isin(topology.original_cell_index, mesh.comm.bcast(members))).astype(np.int32)
    dimension = topology.dim - 1
    members = np.ascontiguousarray(members, dtype=np.int64)
    local, values = dolfinx.io.distribute_entity_data(mesh, dimension, members, np.ones(len(members), np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(mesh, dimension, dolfinx.graph.adjacencylist(local), values)
    return np.unique(tags.indices[tags.indices < topology.index_map(dimension).size_local])
