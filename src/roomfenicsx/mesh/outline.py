"""The room's layout as line segments: walls, openings, devices and probes."""

import itertools
from typing import Any

import numpy as np

from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import gather_rows

CREASE = np.cos(np.radians(35))  # An edge is drawn where the normals on its two sides differ by more than this angle.


def layout(room: Room) -> dict[str, Any]:
    """The room's bounds, and the line segments of each boundary, device and probe. It is complete on rank 0 only."""
    marks = []
    for name, boundary in reversed(room.case.all_boundaries.items()):
        marks.append((boundary.kind, name, _outline(room, room.boundaries[name])))
    for key, device in room.case.devices.items():
        role, name = key.split(".", 1)
        segments = _box_edges(np.array(device.box)) if device.box else _outline(room, room.devices[key])
        marks.append((role.removesuffix("s"), name, segments))
    marks += [("probe", name, np.array([[point, point]])) for name, point in room.case.probes.items()]
    return {
        "bounds": room.bounds.round(12).tolist(),
        "marks": [{"role": r, "name": n, "segments": s.round(12).tolist()} for r, n, s in marks if len(s)],
    }


def _box_edges(box: Array) -> Array:
    """The edges of a box, which may be flat. A point gives one edge of no length."""
    corners = np.unique(list(itertools.product(*box)), axis=0)
    edges = [(a, b) for a, b in itertools.combinations(corners, 2) if np.count_nonzero(a != b) == 1]
    return np.array(edges or [(corners[0], corners[0])])


def _outline(room: Room, region: Region) -> Array:
    """The segments that outline a region, on rank 0. The axes are segment × end × coordinate."""
    vertices = gather_rows(room.comm, region.vertices)
    if not len(vertices):
        return np.zeros((0, 2, room.dimension))
    flat = vertices.reshape(-1, room.dimension)
    # Vertices that differ only by rounding become one. The odd offset keeps round coordinates away from a tie.
    _, first, numbers = np.unique(np.floor(flat / room.slack + 0.318), axis=0, return_index=True, return_inverse=True)
    points = flat[first]
    simplices = np.sort(numbers.reshape(len(vertices), -1), axis=1)
    if simplices.shape[1] > room.dimension:
        faces, counts = np.unique(_faces(simplices), axis=0, return_counts=True)
        simplices = faces[counts == 1]
    return points[_creases(points, simplices) if room.dimension == 3 else np.unique(simplices, axis=0)]


def _faces(simplices: Array) -> Array:
    """The faces of all these simplices, each as a row of vertices."""
    size = simplices.shape[1]
    return simplices[:, list(itertools.combinations(range(size), size - 1))].reshape(-1, size - 1)


def _creases(points: Array, triangles: Array) -> Array:
    """The edges at which a surface ends or bends. A smooth, closed one keeps all its edges."""
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    normals = np.repeat(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3, axis=0)
    edges, first, which, counts = np.unique(
        _faces(triangles), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    shown = counts == 1
    shown[which.ravel()[np.abs(np.sum(normals * normals[first[which.ravel()]], axis=1)) < CREASE]] = True
    return edges[shown] if shown.any() else edges
