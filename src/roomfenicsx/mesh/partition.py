"""Builds the case's mesh on rank 0, and spreads it and its groups over the ranks."""

from dataclasses import dataclass, replace

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.io.files import read_mesh_file
from roomfenicsx.mesh.raw.air import air_of, require_one_piece
from roomfenicsx.mesh.raw.data import MeshData, MeshError
from roomfenicsx.mesh.raw.facets import Sides
from roomfenicsx.mesh.raw.grid import grid_mesh
from roomfenicsx.mesh.raw.groups import Flaw, Group
from roomfenicsx.mesh.regions import facets_of_cells
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, on_root, shared_memory_bytes
from roomfenicsx.runtime.progress import log


@dataclass
class TaggedMesh:
    mesh: dolfinx.mesh.Mesh
    groups: dict[Group, Array]  # this rank's own cells or facets
    flaws: dict[Group, Flaw]


def build_mesh(case: Case, comm: Comm, cell_size: float | None = None) -> TaggedMesh:
    memory = shared_memory_bytes(comm)
    data = on_root(comm, lambda: _mesh_data(case, cell_size or case.room.cell_size, memory))
    outline = comm.bcast(None if data is None else replace(data, points=data.points[:0], cells=data.cells[:0]))
    data = data or outline
    for note in data.notes:
        log.warning(note)

    dimension = data.points.shape[1]
    element = basix.ufl.element("Lagrange", data.cell_type, data.degree, shape=(dimension,))
    mesh = dolfinx.mesh.create_mesh(comm, data.cells.astype(np.int64), ufl.Mesh(element), data.points)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    return TaggedMesh(mesh, {group: _own_members(mesh, group, m) for group, m in data.groups.items()}, data.flaws)


def _mesh_data(case: Case, cell_size: float | None, memory: int) -> MeshData:
    try:
        if case.room.mesh:
            return air_of(read_mesh_file(case.resolve(case.room.mesh), case.room.region, cell_size, memory), case)
        assert cell_size is not None
        data = grid_mesh(case, cell_size, memory)
        if case.room.obstacles:
            require_one_piece(Sides(data), "room.obstacles")
        return data
    except MeshError as error:
        raise case.error(error.key, error.problem) from None


def _own_members(mesh: dolfinx.mesh.Mesh, group: Group, members: Array) -> Array:
    cells = np.asarray(mesh.topology.original_cell_index)
    if group.of_cells:
        return np.flatnonzero(np.isin(cells, members)).astype(np.int32)
    facets = facets_of_cells(mesh)
    sides = cells[:, None] * facets.shape[1] + np.arange(facets.shape[1])
    chosen = np.unique(facets[np.isin(sides, members)])
    return chosen[chosen < mesh.topology.index_map(mesh.topology.dim - 1).size_local]
