"""From Gmsh's current model to MeshData: one cell type, of first or second order."""

from dataclasses import dataclass

import basix
import gmsh
import numpy as np

from roomfenicsx.mesh.data import Group, MeshData, MeshError, find_group, missing_group
from roomfenicsx.runtime.arrays import Array

# Gmsh's vertices in DOLFINx's order, by dimension and vertex count.
SHAPES = {
    (2, 3): ("triangle", [[0, 1, 2]]),
    (2, 4): ("quadrilateral", [[0, 1, 3, 2]]),
    (3, 4): ("tetrahedron", [[0, 1, 2, 3]]),
    (3, 8): ("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]]),
}
SPLIT_QUADRILATERAL = ("triangle", [[0, 1, 2], [0, 2, 3]])


@dataclass
class Block:
    """The elements of one type on one entity."""

    entity: int
    element: int
    nodes: Array
    corners: Array  # the vertices' reference coordinates


def extract_mesh(region: str | None) -> MeshData:
    dimension = max((dim for dim in (2, 3) if len(gmsh.model.mesh.getElementTypes(dim))), default=0)
    if not dimension:
        raise MeshError("it has no cells. Put the air in a physical surface or volume, and mesh in 2D or 3D.")
    entities = {
        Group(gmsh.model.getPhysicalName(dim, number), number, dim == dimension): sorted(
            gmsh.model.getEntitiesForPhysicalGroup(dim, number)
        )
        for dim, number in gmsh.model.getPhysicalGroups(dimension) + gmsh.model.getPhysicalGroups(dimension - 1)
    }
    blocks = _blocks(dimension, _air_entities(entities, region, dimension))
    if not blocks:
        raise MeshError("the air has no cells. Mesh it in Gmsh, and save again.", "region" if region else "mesh")
    cell_type, splits, notes = _cell_type(blocks, dimension)
    vertices, positions, owners = _cells(blocks, splits, cell_type)
    # Format 2.2 repeats a cell for each group that it is in.
    _, first, cell_of = np.unique(np.sort(vertices, axis=1), axis=0, return_index=True, return_inverse=True)
    vertex_tags, cells = np.unique(vertices[first], return_inverse=True)
    points, cells, degree = _number_nodes(cells.reshape(len(first), -1), positions[first], cell_type)
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points):
        raise MeshError("its 2D cells do not lie in a plane z = constant. Mesh the volume, or turn the surface.")

    groups = {}
    facet_size = 4 if cell_type == "hexahedron" else dimension
    for group, members in entities.items():
        if group.of_cells:
            found = np.unique(cell_of.ravel()[np.isin(owners, members)])
        else:
            facets = [b.nodes[:, :facet_size] for b in _blocks(dimension - 1, members) if len(b.corners) == facet_size]
            tags = np.concatenate([np.empty((0, facet_size), np.int64), *facets])
            found = np.searchsorted(vertex_tags, tags[np.isin(tags, vertex_tags).all(axis=1)])
        if len(found):
            groups[group] = found
    return MeshData(points[:, :dimension].copy(), cells, cell_type, degree, groups, notes)


def _air_entities(entities: dict[Group, list[int]], region: str | None, dimension: int) -> list[int]:
    regions = [group for group in entities if group.of_cells]
    if region is None:
        tagged = sorted({entity for group in regions for entity in entities[group]})
        return tagged or [entity for _, entity in gmsh.model.getEntities(dimension)]
    if not (group := find_group(region, regions)):
        raise MeshError(missing_group(region, regions, "group of cells"), "region")
    return entities[group]


def _blocks(dimension: int, entities: list[int]) -> list[Block]:
    blocks = []
    for entity in entities:
        elements, _, node_lists = gmsh.model.mesh.getElements(dimension, entity)
        for element, nodes in zip(elements, node_lists, strict=True):
            *_, size, reference, vertex_count = gmsh.model.mesh.getElementProperties(element)
            corners = reference.reshape(size, -1)[:vertex_count]
            blocks.append(Block(entity, element, nodes.astype(np.int64).reshape(-1, size), corners))
    return blocks


def _cell_type(blocks: list[Block], dimension: int) -> tuple[str, dict[int, list[list[int]]], list[str]]:
    """The type, how an element of each vertex count becomes cells of it, and what to tell the user."""
    counts = {len(block.corners) for block in blocks}
    if dimension == 2 and counts == {3, 4}:
        quadrilaterals = sum(len(block.nodes) for block in blocks if len(block.corners) == 4)
        note = f"The mesh mixes cell types, so its {quadrilaterals} quadrilaterals were split into triangles."
        return "triangle", {3: SHAPES[2, 3][1], 4: SPLIT_QUADRILATERAL[1]}, [note]
    count = counts.pop()
    if counts or (dimension, count) not in SHAPES:
        raise MeshError("it has prisms, pyramids or mixed 3D cells. Mesh with tetrahedra alone, or hexahedra alone.")
    cell_type, split = SHAPES[dimension, count]
    return cell_type, {count: split}, []


def _node_vertices(cell_type: str) -> list[list[int]]:
    """For each node of a second-order cell, the vertices that it is the centre of."""
    parts = [part for parts in basix.topology(basix.CellType[cell_type]) for part in parts]
    return [part for part in parts if len(part) <= 2 or cell_type in ("quadrilateral", "hexahedron")]


def _cells(blocks: list[Block], splits: dict[int, list[list[int]]], cell_type: str) -> tuple[Array, ...]:
    """Each cell's vertex tags, second-order node positions (by Gmsh's shape functions) and entity."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    tags, coordinates = tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]
    if not np.isfinite(coordinates).all():
        raise MeshError("some node coordinates are not finite. Export it again.")
    vertices, positions, owners = [], [], []
    for block in blocks:
        for corners in splits[len(block.corners)]:
            reference = np.array([block.corners[corners][part].mean(axis=0) for part in _node_vertices(cell_type)])
            padded = np.pad(reference, [(0, 0), (0, 3 - reference.shape[1])])
            basis = gmsh.model.mesh.getBasisFunctions(block.element, padded.ravel(), "Lagrange")[1]
            positions.append(basis.reshape(len(reference), -1) @ coordinates[np.searchsorted(tags, block.nodes)])
            vertices.append(block.nodes[:, corners])
            owners.append(np.full(len(block.nodes), block.entity))
    return np.concatenate(vertices), np.concatenate(positions), np.concatenate(owners)


def _number_nodes(vertices: Array, positions: Array, cell_type: str) -> tuple[Array, Array, int]:
    """Points, cells and degree. A mesh whose cells are all straight keeps its vertices alone."""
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
