"""Brings fields to rank 0 for storing, one vector at a time, in an order that no partition changes."""

import basix
import dolfinx
import numpy as np

from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import gather_rows

# VTK's quadratic cell types, and their nodes as sets of DOLFINx's vertices.
VTK_CELLS = {
    "triangle": (22, "0 1 2 01 12 02"),
    "quadrilateral": (28, "0 1 3 2 01 13 23 02 0123"),
    "tetrahedron": (24, "0 1 2 3 01 12 02 03 13 23"),
    "hexahedron": (29, "0 1 3 2 4 5 7 6 01 13 23 02 45 57 67 46 04 15 37 26 0246 1357 0145 2367 0123 4567 01234567"),
}
MIRROR = str.maketrans("1256", "2165")  # the vertices, with the first two axes swapped


class NodeOrder:
    """The P2 nodes sorted by x, then y, then z. On other ranks than 0, every array is empty."""

    def __init__(self, room: Room) -> None:
        self.room = room
        points = gather_rows(room.comm, room.nodes[: room.owned])
        # Rounded, since coordinates differ in the last bit between partitions. The offset avoids ties.
        rounded = np.floor((points - room.bounds[:, 0]) / room.slack + 0.318)
        self._order = np.lexsort([gather_rows(room.comm, _cell_marks(room)), *rounded.T[::-1]])
        self.points = points[self._order]

    def gather(self, nodal: Array) -> Array:
        """A field's values at the nodes of all ranks, in this order."""
        return gather_rows(self.room.comm, nodal[: self.room.owned])[self._order]

    def places(self, nodes: Array) -> Array:
        """Where these local nodes of all ranks come in this order."""
        numbers = self.room.space.dofmap.index_map.local_to_global(nodes.astype(np.int32))
        return np.argsort(self._order)[gather_rows(self.room.comm, numbers)]

    def vtk_cells(self) -> tuple[int, Array]:
        """VTK's cell type, and the cells' nodes."""
        room = self.room
        cell_type, layout = VTK_CELLS[room.mesh.basix_cell().name]
        parts = zip(basix.topology(room.mesh.basix_cell()), room.space.ufl_element().entity_dofs, strict=True)
        node_at = {
            "".join(map(str, sorted(vertices))): dofs[0]
            for entities, entity_dofs in parts
            for vertices, dofs in zip(entities, entity_dofs, strict=True)
            if dofs
        }
        mirrored = ["".join(sorted(vertices.translate(MIRROR))) for vertices in layout.split()]
        dofs = room.space.dofmap.list
        as_given, turned = (dofs[:, [node_at[vertices] for vertices in order]] for order in (layout.split(), mirrored))
        # DOLFINx takes cells of either orientation. To VTK, one of them has a negative volume.
        axes = [node_at[vertex] for vertex in ("124" if "4" in node_at else "123")[: room.dimension]]
        edges = room.nodes[dofs[:, axes]] - room.nodes[dofs[:, [node_at["0"]]]]
        local = np.where(np.linalg.det(edges)[:, None] > 0, as_given, turned)
        cells = room.space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
        cell_order = np.argsort(gather_rows(room.comm, np.array(room.mesh.topology.original_cell_index)))
        return cell_type, np.argsort(self._order)[gather_rows(room.comm, cells)[cell_order]]


def _cell_marks(room: Room) -> Array:
    """For each owned node, a sum over its cells. It tells apart the nodes on the two faces of an inner wall."""
    marks = dolfinx.la.vector(room.space.dofmap.index_map)
    np.add.at(marks.array, room.space.dofmap.list, np.sqrt(room.mesh.topology.original_cell_index)[:, None])
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    return marks.array[: room.owned].copy()
