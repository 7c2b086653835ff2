"""Builds the case's mesh on rank 0, and spreads it and its groups over the ranks."""

from dataclasses import replace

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


def build_mesh(
    case: Case, comm: Comm, cell_size: float | None
) -> tuple[dolfinx.mesh.Mesh, dict[Group, Array], dict[Group, Flaw]]:
    """The distributed mesh, this rank's own cells or facets in each group, and the groups' flaws."""
    memory = shared_memory_bytes(comm)
    data = on_root(comm, lambda: _mesh_data(case, cell_size, memory))
    without_cells = comm.bcast(None if data is None else replace(data, points=data.points[:0], cells=data.cells[:0]))
    data = data or without_cells
    for note in data.notes:
        log.warning(note)

    dimension = data.points.shape[1]
    element = basix.ufl.element("Lagrange", data.cell_type, data.degree, shape=(dimension,))
    mesh = dolfinx.mesh.create_mesh(comm, data.cells.astype(np.int64), ufl.Mesh(element), data.points)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    return mesh, {group: _own_members(mesh, group, members) for group, members in data.groups.items()}, data.flaws


def _mesh_data(case: Case, cell_size: float | None, memory: int) -> MeshData:
    """Read the case's mesh file, or make its grid. `memory`, in bytes, limits the number of cells."""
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
    """This rank's own cells or facets of a group, whose members are numbered as in `MeshData`."""
    cells = np.asarray(mesh.topology.original_cell_index)
    if group.of_cells:
        return np.flatnonzero(np.isin(cells, members)).astype(np.int32)
    facets = facets_of_cells(mesh)
    sides = cells[:, None] * facets.shape[1] + np.arange(facets.shape[1])
    chosen = np.unique(facets[np.isin(sides, members)])
    return chosen[chosen < mesh.topology.index_map(mesh.topology.dim - 1).size_local]
