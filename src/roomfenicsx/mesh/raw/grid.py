"""The mesh of a box with obstacles."""

import itertools
import math

import numpy as np

from roomfenicsx.case.checks.rules import GEOMETRY_TOLERANCE
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values import limits
from roomfenicsx.mesh.raw.data import MeshData, MeshError
from roomfenicsx.runtime.arrays import Array

# The nodes at an opening's edge are wall. With one cell, a single node would carry all of its air, far too fast.
CELLS_ACROSS_OPENING = 2


def grid_mesh(case: Case, cell_size: float, memory: int) -> MeshData:
    """A grid with a line at every box edge, cut into simplices around each cell's rising diagonal."""
    dimension = len(case.room.bounds)
    edges = [_box_edges(case, axis) for axis in range(dimension)]
    counts = [np.maximum(1, np.ceil(np.diff(stops) / cell_size - 1e-6)) for stops in edges]
    if case.is_conservative:
        counts = [_with_openings_divided(case, axis, edges[axis], counts[axis]) for axis in range(dimension)]
    cell_count = math.factorial(dimension) * math.prod(float(count.sum()) for count in counts)
    if cell_count > (limit := limits.cell_limit(dimension, memory)):
        raise MeshError(limits.too_many_cells(cell_count, limit), "room.cell_size")
    lines = [_subdivide(stops, count) for stops, count in zip(edges, counts, strict=True)]

    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    index = np.arange(len(points)).reshape([len(line) for line in lines])
    strides = np.array(index.strides) // index.itemsize
    corners = index[(slice(-1),) * dimension].ravel()
    centres = (points[corners] + points[corners + strides.sum()]) / 2
    is_air = np.ones(len(corners), dtype=bool)
    for low, high in (np.array(box).T for box in case.room.obstacles):
        is_air &= ~np.all((low < centres) & (centres < high), axis=1)
    if not is_air.any():
        raise MeshError("they fill the whole room. Make them smaller.", "room.obstacles")

    paths = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    used, cells = np.unique(corners[is_air, None, None] + paths, return_inverse=True)
    return MeshData(points[used], cells.reshape(-1, dimension + 1), ("triangle", "tetrahedron")[dimension - 2])


def _box_edges(case: Case, axis: int) -> Array:
    """The coordinates along one axis at which the room or any box of the case begins or ends, in order."""
    low, high = case.room.bounds[axis]
    slack = GEOMETRY_TOLERANCE * (high - low)
    stops = [low]
    for edge in sorted(edge for box in case.boxes.values() for edge in box[axis]):
        if stops[-1] + slack < edge < high - slack:
            stops.append(edge)
    return np.array([*stops, high])


def _with_openings_divided(case: Case, axis: int, stops: Array, counts: Array) -> Array:
    """The number of cells between the stops along one axis, raised so that no inlet or outlet has too few."""
    counts = counts.copy()
    middles = (stops[:-1] + stops[1:]) / 2
    for boundary in case.boundaries.values():
        if boundary.kind == "wall" or not boundary.box:
            continue
        low, high = boundary.box[axis]
        across = np.flatnonzero((low < middles) & (middles < high))
        while 0 < counts[across].sum() < CELLS_ACROSS_OPENING:
            widths = np.diff(stops)[across] / counts[across]
            counts[across[widths.argmax()]] += 1
    return counts


def _subdivide(stops: Array, counts: Array) -> Array:
    """The grid lines that divide each gap between the stops evenly into its count of cells."""
    parts = zip(stops[:-1], stops[1:], counts, strict=True)
    return np.concatenate([*(np.linspace(a, b, int(n), endpoint=False) for a, b, n in parts), stops[-1:]])
