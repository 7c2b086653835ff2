"""Loads an XDMF file, as DOLFINx or meshio write it, into Gmsh's current model.

meshio cannot do this for us: it refuses files of several grids, which is how DOLFINx stores tags.
"""

import math
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import gmsh
import h5py
import numpy as np

from roomfenicsx.mesh.io.gmsh_model import Members, kind_of
from roomfenicsx.mesh.raw.data import MeshError
from roomfenicsx.mesh.raw.groups import CELLS, Group
from roomfenicsx.runtime.arrays import Array

MOST_GROUPS = 2000  # An attribute with more distinct values than this is a field, and holds no tags.
CELL_TYPES = "Use triangles, quadrilaterals, tetrahedra or hexahedra."
NUMBER_TYPES = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}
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


def load_xdmf(path: Path) -> Members:
    """Load the file, and give its groups: one for each value of each cell attribute of whole numbers."""
    root = ElementTree.parse(path).getroot()
    if root.find(".//Geometry/DataItem") is None:
        raise MeshError("it has no Geometry. Write the mesh and its tags into one XDMF file.")
    holder = gmsh.model.addDiscreteEntity(0)
    points = np.empty((0, 3))
    first_node = 1
    node_count = element_count = 0
    # For each attribute and dimension: element tags, and the attribute's values there.
    tagged: dict[tuple[str, int], list[tuple[Array, Array]]] = defaultdict(list)
    for grid in root.iter("Grid"):
        own = _points(grid, path)
        if own is not None and not np.array_equal(own, points):
            points = own
            first_node = node_count + 1
            node_count += len(own)
            gmsh.model.mesh.addNodes(0, holder, first_node + np.arange(len(points)), points.ravel())
        parts = _topology(grid, path)
        attributes = _attributes(grid, path, sum(len(rows) for rows, _ in parts.values())) if parts else {}
        for name, (rows, nodes) in parts.items():
            _, dimension, element, order = TOPOLOGIES[name]
            if nodes.min() < 0 or nodes.max() >= len(points):
                raise MeshError(f"its cells use nodes that its {len(points)} points lack. Export it again.")
            tags = element_count + 1 + np.arange(len(rows))
            element_count += len(rows)
            entity = gmsh.model.addDiscreteEntity(dimension)
            gmsh.model.mesh.addElementsByType(entity, element, tags, first_node + nodes[:, order].ravel())
            for source, values in attributes.items():
                tagged[source, dimension].append((tags, values[rows]))
    return _groups(tagged)


def _groups(tagged: dict[tuple[str, int], list[tuple[Array, Array]]]) -> Members:
    """A group for each value of each attribute, and the group "all" of all cells."""
    has_physical = any("physical" in source for source, _ in tagged)
    members = {}
    for (source, dimension), parts in tagged.items():
        tags, values = map(np.concatenate, zip(*parts, strict=True))
        needs_source = has_physical and "physical" not in source
        for number in np.unique(values):
            members[Group("", int(number), kind_of(dimension), source, needs_source)] = tags[values == number]
    cells = [tags for dim in (2, 3) if kind_of(dim) == CELLS for tags in gmsh.model.mesh.getElements(dim)[1]]
    return members | {Group("all", None, CELLS): np.concatenate([[], *cells]).astype(np.int64)}


def _points(grid: Element, path: Path) -> Array | None:
    """A grid's points in three coordinates, or None if it has none of its own."""
    if (geometry := grid.find("Geometry")) is None or not (items := geometry.findall("DataItem")):
        return None
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise MeshError(f"its geometry is of type {layout}. Export it as an unstructured grid.")
    points = np.column_stack([_data(item, path) for item in items]).astype(float)
    if points.shape[1] == 1:
        points = points.reshape(-1, len(layout))
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _topology(grid: Element, path: Path) -> dict[str, tuple[Array, Array]]:
    """A grid's elements by type: their rows in its attributes, and their nodes."""
    topology, item = grid.find("Topology"), grid.find("Topology/DataItem")
    if topology is None or item is None:
        return {}
    name = topology.get("TopologyType", topology.get("Type", "")).lower().replace("_", "")
    if name != "mixed" and name not in TOPOLOGIES:
        raise MeshError(f"it has cells of type '{name}'. {CELL_TYPES}")
    data = _data(item, path).astype(np.int64)
    if name == "mixed":
        return _unmix(data.ravel())
    nodes = data.reshape(-1, len(TOPOLOGIES[name][3])) - int(topology.get("BaseOffset", 0))
    return {name: (np.arange(len(nodes)), nodes)} if len(nodes) else {}


def _attributes(grid: Element, path: Path, cell_count: int) -> dict[str, Array]:
    """The cell attributes that can be tags, by name. The others are fields, or number the cells."""
    found = {}
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        values = _data(attribute[0], path).ravel()
        if len(values) == cell_count and np.all(values == values.round()) and len(np.unique(values)) <= MOST_GROUPS:
            found[attribute.get("Name", "")] = values.astype(np.int64)
    return found


def _unmix(stream: Array) -> dict[str, tuple[Array, Array]]:
    """The rows and nodes of each type, from a stream of: code, [node count,] nodes."""
    by_code = {code: (name, len(order)) for name, (code, _, _, order) in TOPOLOGIES.items()}
    found = defaultdict(list)
    position = row = 0
    while position < len(stream):
        if stream[position] not in by_code:
            raise MeshError(f"it has cells of XDMF's type {stream[position]}. {CELL_TYPES}")
        name, size = by_code[stream[position]]
        position += 2 if name.startswith("poly") else 1
        found[name].append([row, *stream[position : position + size]])
        position, row = position + size, row + 1
    return {name: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for name, rows in found.items()}


def _data(item: Element, path: Path) -> Array:
    """The array of a DataItem, from the XML itself, a binary file or an HDF5 file."""
    if item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise MeshError("it has a DataItem that refers to others. Export it with DOLFINx or meshio.")
    text = (item.text or "").strip()
    form = item.get("Format", "XML")
    shape = [int(n) for n in item.get("Dimensions", "").split()]
    if form == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    file_name, _, dataset = (text, "", "") if form == "Binary" else text.rpartition(":")
    if not (file := path.parent / file_name).is_file():
        raise MeshError(f"its data file '{file_name}' is missing. Keep it beside the XDMF file.")
    if form == "Binary":
        number = item.get("NumberType", item.get("DataType", "Float"))
        size = "1" if "Char" in number else item.get("Precision", "4")
        dtype = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=") + NUMBER_TYPES[number] + size
        return np.fromfile(file, dtype, math.prod(shape), offset=int(item.get("Seek", 0))).reshape(shape)
    with h5py.File(file) as stored:
        return stored[dataset][()]
