"""Loads an XDMF file, as DOLFINx or meshio write it, into Gmsh's current model."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import gmsh
import h5py
import numpy as np

from roomfenicsx.mesh.data import MeshError
from roomfenicsx.runtime.arrays import Array

HEXAHEDRON = [*range(9), 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14, 24, 22, 20, 21, 23, 25, 26]
# XDMF's name → its code in a mixed topology, the dimension, Gmsh's type, and XDMF's nodes in Gmsh's order
TOPOLOGIES = {
    "polyvertex": (1, 0, 15, [0]),
    "polyline": (2, 1, 1, [0, 1]),
    "edge3": (34, 1, 8, [0, 1, 2]),
    "triangle": (4, 2, 2, [0, 1, 2]),
    "triangle6": (36, 2, 9, [*range(6)]),
    "quadrilateral": (5, 2, 3, [*range(4)]),
    "quadrilateral8": (37, 2, 16, [*range(8)]),
    "quadrilateral9": (35, 2, 10, [*range(9)]),
    "tetrahedron": (6, 3, 4, [*range(4)]),
    "tetrahedron10": (38, 3, 11, [*range(8), 9, 8]),
    "hexahedron": (9, 3, 5, [*range(8)]),
    "hexahedron20": (48, 3, 17, HEXAHEDRON[:20]),
    "hexahedron27": (50, 3, 12, HEXAHEDRON),
}


def load_xdmf(path: Path) -> None:
    """Each value of a grid's cell attribute becomes the group of that number."""
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    if geometry is None:
        raise MeshError("it has no Geometry. Write the mesh and its tags into one XDMF file.")
    points = _data(geometry, path).astype(float)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    holder = gmsh.model.addDiscreteEntity(0)
    gmsh.model.mesh.addNodes(0, holder, np.arange(len(points)) + 1, points.ravel())

    blocks = [block for grid in root.iter("Grid") for block in _tagged_blocks(grid, path)]
    top = max(TOPOLOGIES[name][1] for name, _, _ in blocks)
    members = defaultdict(list)
    for name, nodes, number in blocks:
        _, dimension, element, order = TOPOLOGIES[name]
        entity = gmsh.model.addDiscreteEntity(dimension)
        gmsh.model.mesh.addElementsByType(entity, element, [], nodes[:, order].ravel() + 1)
        if number > 0 or dimension == top:
            members[dimension, max(number, 0)].append(entity)
    for (dimension, number), entities in members.items():
        if number:
            gmsh.model.addPhysicalGroup(dimension, entities, number)
    if (top, 0) in members:  # Untagged cells are air too.
        gmsh.model.addPhysicalGroup(top, [entity for _, entity in gmsh.model.getEntities(top)], name="all")


def _tagged_blocks(grid: Element, path: Path) -> Iterator[tuple[str, Array, int]]:
    topology, item = grid.find("Topology"), grid.find("Topology/DataItem")
    if topology is None or item is None:
        return
    name = topology.get("TopologyType", topology.get("Type", "")).lower().replace("_", "")
    if name != "mixed" and name not in TOPOLOGIES:
        raise MeshError(f"it has cells of type '{name}'. Use triangles, quadrilaterals, tetrahedra or hexahedra.")
    data = _data(item, path).astype(np.int64)
    attributes = [a for a in grid.findall("Attribute") if a.get("Center") == "Cell"]
    attributes.sort(key=lambda attribute: "physical" not in attribute.get("Name", ""))
    numbers = _data(attributes[0][0], path).ravel().astype(np.int64) if attributes else None
    parts = _unmix(data.ravel()) if name == "mixed" else {name: (np.arange(len(data)), data)}
    for name, (rows, nodes) in parts.items():
        tags = np.zeros(len(rows), int) if numbers is None else numbers[rows]
        for number in np.unique(tags):
            yield name, nodes[tags == number], int(number)


def _unmix(stream: Array) -> dict[str, tuple[Array, Array]]:
    """The rows and nodes of each type, from a stream of: code, [node count,] nodes."""
    by_code = {code: (name, len(order)) for name, (code, _, _, order) in TOPOLOGIES.items()}
    found = defaultdict(list)
    position = row = 0
    while position < len(stream):
        name, size = by_code[stream[position]]
        position += 2 if name.startswith("poly") else 1
        found[name].append([row, *stream[position : position + size]])
        position, row = position + size, row + 1
    return {name: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for name, rows in found.items()}


def _data(item: Element, path: Path) -> Array:
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape([int(n) for n in item.get("Dimensions", "").split()])
    file_name, _, dataset = text.rpartition(":")
    if not (path.parent / file_name).is_file():
        raise MeshError(f"its data file '{file_name}' is missing. Keep it beside the XDMF file.")
    with h5py.File(path.parent / file_name) as file:
        return file[dataset][()]
