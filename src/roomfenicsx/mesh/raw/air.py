"""Makes a mesh into the air of a case: cut open along inner walls, in one piece, and without hidden walls."""

import re
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.raw.data import MeshData, MeshError, place
from roomfenicsx.mesh.raw.facets import COINCIDENT, Sides
from roomfenicsx.mesh.raw.groups import FACETS, Flaw, Group, matching_groups
from roomfenicsx.runtime.arrays import Array

ROUNDING = 1e-6  # the relative error of a coordinate that was stored in single precision
WALL_NAME = re.compile("wall|baffle|partition|screen", re.IGNORECASE)


def air_of(data: MeshData, case: Case) -> MeshData:
    """The mesh of a file, made ready for this case, with a note on whatever looks like a mistake."""
    sides = Sides(_snapped(data, case))
    _refuse_flat_cells(sides)
    if walls := _inner_walls(sides, case):
        sides = _cut_open(sides, walls)
    sides = _one_piece(sides, walls)
    notes = _ungrouped_cells(sides) + _overlaps(sides) + _slits(sides) + _unnamed_walls(sides, case)
    return replace(sides.data, notes=sides.data.notes + notes)


def require_one_piece(sides: Sides, key: str) -> None:
    """Refuse a mesh that is not connected. `key` is the key of the case that the error names."""
    piece = _pieces(sides)
    if (count := piece.max() + 1) > 1:
        cell = sides.data.cells[np.argmax(piece == np.bincount(piece).argmin())]
        where = f"the smallest at {place(sides.data.points[cell].mean(axis=0))}"
        how = " (in Gmsh: BooleanFragments)" if key == "room.mesh" else ""
        raise MeshError(f"the air falls into {count} separate pieces, {where}. Join them{how}, or keep only one.", key)


def _snapped(data: MeshData, case: Case) -> MeshData:
    """The mesh, with the nodes that only rounding keeps off a box's edge or a probe moved onto it."""
    points = data.points.copy()
    tolerance = ROUNDING * min(np.abs(points).max(), 100 * np.ptp(points, axis=0).max())
    for box in [*case.boxes.values(), *([(x, x) for x in point] for point in case.probes.values())]:
        for x, stops in zip(points.T, box, strict=False):
            for stop in stops:
                x[np.abs(x - stop) < tolerance] = stop
    return replace(data, points=points)


def _refuse_flat_cells(sides: Sides) -> None:
    first = np.arange(0, len(sides.vertices), sides.per_cell)
    flat = first[np.abs(sides.heights(first, sides.normals(first))) <= 1e-12 * sides.sizes(first)]
    if len(flat):
        raise MeshError(f"the cell at {place(sides.centres[flat[0]])} is flat. Mesh the room again.")


def _inner_walls(sides: Sides, case: Case) -> dict[str, tuple[Group, Array]]:
    """The group of each wall that reaches into the air, and its sides there, by the key of the case that names it."""
    walls = {}
    for name, boundary in case.boundaries.items():
        if boundary.kind == "wall" and not boundary.box:
            for group in matching_groups(boundary.group or name, sides.data.groups, (FACETS,))[:1]:
                members = sides.data.groups[group]
                if len(inner := members[sides.cell_counts[members] == 2]):
                    walls[f"boundaries.{name}.group"] = group, inner
    return walls


def _cut_open(sides: Sides, walls: dict[str, tuple[Group, Array]]) -> Sides:
    """Give the cells on either side of the walls nodes of their own, so that both faces are boundary.

    Two cells keep a node in common if a path around it leads from one to the other without crossing a wall.
    """
    data = sides.data
    width = sides.data.cells.shape[1]
    cut = np.concatenate([inner for _, inner in walls.values()])
    near = np.isin(data.cells, sides.vertices[cut]).any(axis=1)
    passable = sides.pairs[~np.isin(sides.pairs[:, 0], cut)] // sides.per_cell
    first, second = passable[near[passable].all(axis=1)].T
    pair, i, j = np.nonzero(data.cells[first][:, :, None] == data.cells[second][:, None, :])
    copy = _components(first[pair] * width + i, second[pair] * width + j, data.cells.size).reshape(-1, width)

    first, second = (sides.pairs[np.isin(sides.pairs[:, 0], cut)] // sides.per_cell).T
    on_wall = data.cells[first][(data.cells[first][:, :, None] == data.cells[second][:, None, :]).any(axis=2)]
    labels = np.where(np.isin(data.cells, on_wall), len(data.points) + copy, data.cells)
    _, where, cells = np.unique(labels, return_index=True, return_inverse=True)
    opened = Sides(replace(data, points=data.points[data.cells.ravel()[where]], cells=cells.reshape(-1, width)))
    for key, (group, inner) in walls.items():
        if len(stuck := inner[opened.cell_counts[inner] > 1]):
            problem = f"the group {group} lies inside the air, and is only one cell wide at"
            raise MeshError(f"{problem} {place(sides.centres[stuck[0]])}. Use smaller cells there.", key)
    return opened


def _one_piece(sides: Sides, walls: dict[str, tuple[Group, Array]]) -> Sides:
    """Require one connected piece, after leaving out any with no cell in a group, as Gmsh would on saving."""
    piece = _pieces(sides)
    is_kept = np.isin(piece, piece[_is_grouped(sides.data)])
    for key, (group, inner) in walls.items():
        cells = inner // sides.per_cell
        if len(np.unique(piece[cells[is_kept[cells]]])) > 1:
            problem = f"the group {group} lies inside the air, and as a wall it cuts the air into pieces."
            raise MeshError(f"{problem} Leave a gap in it, or set room.region to one piece.", key)
    if not is_kept.all():
        sides = Sides(_with_cells_kept(sides, is_kept))
    require_one_piece(sides, "room.mesh")
    if len(overlapping := np.flatnonzero(sides.cell_counts > 2)):
        raise MeshError(f"cells overlap at {place(sides.centres[overlapping[0]])}. Remove those that are there twice.")
    return sides


def _with_cells_kept(sides: Sides, is_kept: Array) -> MeshData:
    """The mesh of the marked cells alone, with its nodes and groups numbered anew."""
    data = sides.data
    groups = {}
    flaws = dict(sides.data.flaws)
    for group, members in data.groups.items():
        stays = is_kept if group.of_cells else np.repeat(is_kept, sides.per_cell)
        groups[group] = (np.cumsum(stays) - 1)[members[stays[members]]]
        if not group.of_cells and not np.isin(sides.facet[members], sides.facet[stays]).all():
            flaws.setdefault(group, Flaw("has facets on cells that were left out.", not len(groups[group])))
    used, cells = np.unique(data.cells[is_kept], return_inverse=True)
    where = place(data.points[data.cells[~is_kept][0]].mean(axis=0))
    note = f"room.mesh: {np.sum(~is_kept)} cells, as at {where}, are in no group and apart from the air: left out."
    cells = cells.reshape(-1, data.cells.shape[1])
    return replace(data, points=data.points[used], cells=cells, groups=groups, flaws=flaws, notes=[*data.notes, note])


def _is_grouped(data: MeshData) -> Array:
    """Marks the cells that are in a group. Where there are no groups of cells, all count."""
    is_grouped = np.zeros(len(data.cells), dtype=bool)
    for group, members in data.groups.items():
        if group.of_cells:
            is_grouped[members] = True
    return is_grouped if is_grouped.any() else ~is_grouped


def _pieces(sides: Sides) -> Array:
    """The number of the connected piece that each cell belongs to."""
    first, second = (sides.pairs[~_is_folded(sides)] // sides.per_cell).T
    return _components(first, second, len(sides.data.cells))


def _components(first: Array, second: Array, count: int) -> Array:
    """Label the connected components of a graph of `count` nodes, whose edges join `first[i]` and `second[i]`."""
    links = coo_array((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(links, directed=False)[1]


def _is_folded(sides: Sides) -> Array:
    """For each inner facet: whether both its cells are on the same side of it."""
    first, second = sides.pairs.T
    normals = sides.normals(first)
    return sides.heights(first, normals) * sides.heights(second, normals) > 0


def _ungrouped_cells(sides: Sides) -> list[str]:
    """A note on cells that are in no group, if there are any."""
    cells = sides.data.cells[~_is_grouped(sides.data)]
    if not len(cells):
        return []
    where = place(sides.data.points[cells[0]].mean(axis=0))
    cure = "Put them in a group to confirm it, or set room.region to leave them out."
    return [f"room.mesh: {len(cells)} cells, as at {where}, are in no group, and count as air. {cure}"]


def _unnamed_walls(sides: Sides, case: Case) -> list[str]:
    """Notes on groups inside the air that [walls] seems to hold, though it takes only their part on the boundary."""
    data = sides.data
    wanted = [boundary.group or name for name, boundary in case.boundaries.items() if not boundary.box]
    wanted += [device.group for device in case.devices.values() if device.group]
    used = {group for text in wanted for group in matching_groups(text, data.groups, (FACETS,))}
    notes = []
    for group, members in data.groups.items():
        if group.kind == FACETS and group.name and group not in used:
            inner = members[sides.cell_counts[members] == 2]
            if len(inner) and (len(inner) < len(members) or WALL_NAME.search(group.name)):
                problem = f"the group {group} reaches into the air, as at {place(sides.centres[inner[0]])}"
                cure = "To make it one, name it in a table of [boundaries]."
                notes.append(f"room.mesh: {problem}, and is no wall there. {cure}")
    return notes


def _overlaps(sides: Sides) -> list[str]:
    """A note on cells that fold over each other, if there are any."""
    folded = sides.pairs[_is_folded(sides), 0]
    cure = "The results are wrong there: mesh the room again."
    return [f"room.mesh: cells fold over each other at {place(sides.centres[side])}. {cure}" for side in folded[:1]]


def _slits(sides: Sides) -> list[str]:
    """A note on cells that touch without being joined, seen as a boundary facet in no group that lies on another."""
    outer = np.flatnonzero(sides.cell_counts == 1)
    grouped = [members for group, members in sides.data.groups.items() if not group.of_cells]
    unnamed = np.setdiff1d(outer, np.concatenate([outer[:0], *grouped]))
    nearest = KDTree(sides.centres[outer]).query(sides.centres[unnamed], min(6, len(outer)))[1]
    own, other = np.repeat(unnamed, nearest.shape[1]), outer[nearest.ravel()]
    normals, sizes = sides.normals(other), sides.sizes(other)
    offsets = sides.centres[own] - sides.centres[other]
    touches = np.abs(np.sum(offsets * normals, axis=1)) < COINCIDENT * sizes
    touches &= np.abs(np.sum(sides.normals(own) * normals, axis=1)) > 1 - COINCIDENT
    touches &= np.linalg.norm(offsets, axis=1) < 0.4 * sizes
    touches &= sides.heights(own, normals) * sides.heights(other, normals) < 0
    cure = "Join them (in Gmsh: Coherence, or BooleanFragments), or put the wall in a group."
    problem = "touch without sharing nodes, so a wall stands between them."
    return [f"room.mesh: cells at {place(sides.centres[side])} {problem} {cure}" for side in own[touches][:1]]
