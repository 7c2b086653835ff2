"""Starts for Newton's method, from a coarser grid."""

import numpy as np

from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array


def coarser_room(room: Room, least_nodes: int, factor: float) -> Room | None:
    """The same room on cells this many times as large. None unless it is a grid with so many nodes that it pays."""
    if room.case.room.mesh or not room.cell_size or room.node_count < least_nodes:
        return None
    coarse = Room(room.case, room.comm, factor * room.cell_size)
    return coarse if 2 * coarse.cell_count <= room.cell_count else None  # Box edges can keep the grid fine.


def on_finer_grid(coarse: Room, columns: Array, room: Room) -> Array:
    """A coarse grid's nodal values at the nodes of a finer one. Its P2 nodes are a tensor grid, with gaps."""
    from scipy.interpolate import interpn

    rows = np.column_stack([coarse.nodes, columns])[: coarse.owned]
    nodes, values = np.hsplit(np.concatenate(room.comm.allgather(rows)), [room.dimension])
    lines = [x[np.diff(x, prepend=-np.inf) > room.slack] for x in np.sort(nodes, axis=0).T]
    table = np.zeros([*map(len, lines), values.shape[1]])
    table[*(np.searchsorted(line, x - room.slack) for line, x in zip(lines, nodes.T, strict=True))] = values
    return interpn(lines, table, room.nodes, bounds_error=False, fill_value=None)
