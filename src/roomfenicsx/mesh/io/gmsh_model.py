"""From Gmsh's current model to MeshData: one cell type, of first or second order."""

from dataclasses import dataclass

import basix
import gmsh
import numpy as np

from roomfenicsx.mesh.raw.data import MeshData, MeshError, place
from roomfenicsx.mesh.raw.facets import Sides, number_sets
from roomfenicsx.mesh.raw.groups import CELLS, FACETS, Flaw, Group, ambiguity, matching_groups, missing_group
from roomfenicsx.runtime.arrays import Array

# Gmsh's vertices in DOLFINx's order, by dimension and vertex count.
SHAPES = {
    (2, 3): ("triangle", [[0, 1, 2]]),
    (2, 4): ("quadrilateral", [[0, 1, 3, 2]]),
    (3, 4): ("tetrahedron", [[0, 1, 2, 3]]),
    (3, 8): ("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]]),
}
SPLIT_QUADRILATERAL = [[0, 1, 2], [0, 2, 3]]  # the vertices of its two triangles
EMPTY = Flaw(
    "is named in the file, but has no elements. Mesh.SaveAll in format 2.2 does that: "
    "save without it, or in format 4.1. In a script, check the entities that the group lists.",
    is_fatal=True,
)

type Members = dict[Group, Array]  # the tags of each group's elements


@dataclass
class ElementBlock:
    """The elements of one type."""

    element: int  # Gmsh's number for the type
    tags: Array
    nodes: Array  # rows of the model's coordinates
    corners: Array  # the vertices' reference coordinates

    def only(self, tags: Array) -> "ElementBlock":
        """The block of the elements with these tags, and of any repeats of them."""
        numbers = number_sets(self.nodes)
        chosen = np.isin(numbers, numbers[np.isin(self.tags, tags)])
        return ElementBlock(self.element, self.tags[chosen], self.nodes[chosen], self.corners)


def kind_of(dimension: int) -> str:
    """What the elements of this dimension are to the current model."""
    top = _dimension()
    return CELLS if dimension >= top else FACETS if dimension == top - 1 else ("points", "edges")[dimension]


def extract_mesh(members: Members, region: str | None) -> MeshData:
    """The mesh of Gmsh's current model with these groups. If `region` names a group, only its cells are taken."""
    if not (dimension := _dimension()):
        raise MeshError("it has no cells. Put the air in a physical surface or volume, and mesh in 2D or 3D.")
    node_tags, coordinates = _nodes()
    blocks = _blocks(dimension, node_tags)
    notes: list[str] = []
    if region is not None:
        air, notes = _region(members, region)
        blocks = [part for block in blocks if len((part := block.only(air)).tags)]
    cell_type, splits, split_notes = _cell_type(blocks, dimension)
    vertices, positions, tags = _cells(blocks, splits, cell_type, coordinates)
    # Format 2.2 repeats a cell for each group that it is in.
    _, first, cell_of = np.unique(np.sort(vertices, axis=1), axis=0, return_index=True, return_inverse=True)
    used, cells = np.unique(vertices[first], return_inverse=True)
    points, cells, degree = _number_nodes(cells.reshape(len(first), -1), positions[first], cell_type)
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2], axis=0).max():
        raise MeshError(
            "its 2D cells do not lie in a plane z = constant. Turn the surface, or mesh the volume "
            "and put it in a physical group."
        )
    data = MeshData(points[:, :dimension].copy(), cells, cell_type, degree, notes=notes + split_notes)
    if degree == 2 and any(gmsh.model.mesh.getElementProperties(block.element)[2] > 2 for block in blocks):
        data.notes.append("room.mesh: its curved cells were reduced to second order.")

    for group, elements in members.items():
        data.groups[group] = np.unique(cell_of.ravel()[np.isin(tags, elements)])
        if not len(elements):
            data.flaws[group] = EMPTY
        elif group.of_cells and (outside := int(np.sum(~np.isin(elements, tags)))):
            data.flaws[group] = _outside(outside, len(elements), CELLS)
    vertex_of_node = np.full(len(node_tags), -1)
    vertex_of_node[used] = np.arange(len(used))
    _add_facets(data, members, _blocks(dimension - 1, node_tags), vertex_of_node, coordinates)
    return data


def _dimension() -> int:
    """The highest dimension, 2 or 3, in which the model has elements. It is 0 if there are none."""
    return max((dim for dim in (2, 3) if len(gmsh.model.mesh.getElementTypes(dim))), default=0)


def _nodes() -> tuple[Array, Array]:
    """The nodes' tags in ascending order, and their coordinates."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    if not np.isfinite(coordinates).all():
        raise MeshError("some node coordinates are not finite. Export it again.")
    order = np.argsort(tags)
    return tags[order], coordinates.reshape(-1, 3)[order]


def _blocks(dimension: int, node_tags: Array) -> list[ElementBlock]:
    """The model's elements of this dimension, in a block for each type."""
    blocks = []
    for element, tags, nodes in zip(*gmsh.model.mesh.getElements(dimension), strict=True):
        *_, size, reference, vertex_count = gmsh.model.mesh.getElementProperties(element)
        rows = np.searchsorted(node_tags, nodes).reshape(-1, size)
        blocks.append(ElementBlock(element, tags.astype(np.int64), rows, reference.reshape(size, -1)[:vertex_count]))
    return blocks


def _region(members: Members, region: str) -> tuple[Array, list[str]]:
    """The elements of the group that room.region names, and notes for the user."""
    if not (matches := matching_groups(region, members, (CELLS,))):
        raise MeshError(missing_group(region, members, (CELLS,)), "room.region")
    elements = members[matches[0]]
    if not len(elements):
        raise MeshError(f"the group {matches[0]} {EMPTY.problem}", "room.region")
    is_clear = all(np.array_equal(members[other], elements) for other in matches)
    return elements, [] if is_clear else [f"room.region: {ambiguity(region, matches, members, (CELLS,))}"]


def _add_facets(data: MeshData, members: Members, blocks: list[ElementBlock], vertex_of_node: Array, x: Array) -> None:
    """Give `data` the sides in each group of facets, and a flaw for each group that does not fit the cells."""
    sides = Sides(data)
    dimension = data.points.shape[1]
    size = sides.vertices.shape[1]
    fitting = [block for block in blocks if len(block.corners) == size]
    tags = np.concatenate([np.empty(0, np.int64), *(block.tags for block in fitting)])
    nodes = np.concatenate([np.empty((0, size), np.int64), *(block.nodes[:, :size] for block in fitting)])
    corners = x[nodes, :dimension]
    facets, is_loose = sides.find(vertex_of_node[nodes], corners)
    for group, elements in members.items():
        if group.kind != FACETS or not len(elements):
            continue
        mine = np.isin(tags, elements)
        data.groups[group] = np.flatnonzero(np.isin(sides.facet, facets[mine]))
        if np.any(mine & is_loose):
            where = place(corners[mine & is_loose][0].mean(axis=0))
            cure = "Build the cells on the group's own curves or surfaces (in Gmsh: Coherence, BooleanFragments or In)."
            data.flaws[group] = Flaw(
                f"has loose facets, as at {where}: they share no nodes with the cells. {cure}", True
            )
        elif outside := len(elements) - int(np.sum(facets[mine] >= 0)):
            data.flaws[group] = _outside(outside, len(elements), FACETS)


def _outside(count: int, total: int, kind: str) -> Flaw:
    """The flaw of a group that has `count` of its `total` cells or facets outside the air."""
    if count == total:
        return Flaw("lies outside the air. Choose another group, or another room.region.", is_fatal=True)
    return Flaw(f"has {count} of its {total} {kind} outside the air, and only the others count.", is_fatal=False)


def _cell_type(blocks: list[ElementBlock], dimension: int) -> tuple[str, dict[int, list[list[int]]], list[str]]:
    """The mesh's one cell type, how an element of each vertex count becomes such cells, and notes for the user."""
    counts = {len(block.corners) for block in blocks}
    if dimension == 2 and counts == {3, 4}:
        quadrilaterals = sum(len(block.nodes) for block in blocks if len(block.corners) == 4)
        note = f"The mesh mixes cell types, so its {quadrilaterals} quadrilaterals were split into triangles."
        return "triangle", {3: SHAPES[2, 3][1], 4: SPLIT_QUADRILATERAL}, [note]
    count = counts.pop()
    if counts or (dimension, count) not in SHAPES:
        raise MeshError("it has prisms, pyramids or mixed 3D cells. Mesh with tetrahedra alone, or hexahedra alone.")
    cell_type, split = SHAPES[dimension, count]
    return cell_type, {count: split}, []


def _node_vertices(cell_type: str) -> list[list[int]]:
    """For each node of a second-order cell, the vertices that it is the centre of."""
    parts = [part for parts in basix.topology(basix.CellType[cell_type]) for part in parts]
    return [part for part in parts if len(part) <= 2 or cell_type in ("quadrilateral", "hexahedron")]


def _cells(
    blocks: list[ElementBlock], splits: dict[int, list[list[int]]], cell_type: str, x: Array
) -> tuple[Array, ...]:
    """Each cell's vertices, second-order node positions (by Gmsh's shape functions) and element tag."""
    vertices, positions, tags = [], [], []
    for block in blocks:
        for corners in splits[len(block.corners)]:
            reference = np.array([block.corners[corners][part].mean(axis=0) for part in _node_vertices(cell_type)])
            padded = np.pad(reference, [(0, 0), (0, 3 - reference.shape[1])])
            basis = gmsh.model.mesh.getBasisFunctions(block.element, padded.ravel(), "Lagrange")[1]
            positions.append(basis.reshape(len(reference), -1) @ x[block.nodes])
            vertices.append(block.nodes[:, corners])
            tags.append(block.tags)
    return np.concatenate(vertices), np.concatenate(positions), np.concatenate(tags)


def _number_nodes(vertices: Array, positions: Array, cell_type: str) -> tuple[Array, Array, int]:
    """Number the nodes that cells share. Gives points, cells and degree, which is 1 if all cells are straight."""
    parts = _node_vertices(cell_type)
    straight = np.stack([positions[:, part].mean(axis=1) for part in parts], axis=1)
    sizes = np.ptp(positions, axis=1).max(axis=1)
    degree = 2 if np.any(np.abs(positions - straight).max(axis=(1, 2)) > 1e-7 * sizes) else 1
    cells = vertices
    for size in sorted({len(part) for part in parts} - {1}) if degree == 2 else ():
        keys = np.sort(vertices[:, [part for part in parts if len(part) == size]], axis=2)
        numbers = np.unique(keys.reshape(-1, size), axis=0, return_inverse=True)[1]
        cells = np.hstack([cells, cells.max() + 1 + numbers.reshape(len(cells), -1)])
    points = np.empty((cells.max() + 1, 3))
    points[cells] = positions[:, : cells.shape[1]]
    return points, cells, degree
