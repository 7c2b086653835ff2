"""The room's surfaces as meshes to colour. They take their values from the nodes on them, so NaN in the air is safe."""

import numpy as np
import pyvista as pv

from roomfenicsx.runtime.arrays import Array

LONGEST_MITRE = 3  # at a sharp corner, in widths of the band
SETBACK = 0.003  # of the faces behind the marks that lie on them, as a share of the room's diagonal


def faces(grid: pv.UnstructuredGrid, values: Array, name: str) -> pv.PolyData:
    """The boundary of a 3D room, as triangles whose fronts face the air. Its array `name` holds the nodal values."""
    skin = _triangles(grid, values, name)
    outwards = skin.compute_normals(cell_normals=False, consistent_normals=False)["Normals"]
    return _mesh(skin.points + SETBACK * grid.length * outwards, skin.regular_faces[:, ::-1], skin[name], name)


def band(grid: pv.UnstructuredGrid, values: Array, name: str, width: float) -> pv.PolyData:
    """A band along the outline of a 2D room. It lies in the air, so that both sides of a thin partition show."""
    room = _triangles(grid, values, name)
    triangles = room.regular_faces
    edges = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    _, first, counts = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    # An edge of only one triangle is on the outline, and has the air on its left.
    nodes, outline = np.unique(edges[first[counts == 1]], return_inverse=True)
    points = np.asarray(room.points[nodes])
    normals = np.cross([0, 0, 1], points[outline[:, 1]] - points[outline[:, 0]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    means = np.zeros_like(points)
    np.add.at(means, outline, normals[:, None] / 2)
    # Where two edges with the mean normal m meet, the point m / |m|² is at a distance of 1 from both.
    mitres = means / np.maximum(np.sum(means**2, axis=1, keepdims=True), LONGEST_MITRE**-2)
    quadrilaterals = np.column_stack([outline, len(points) + outline[:, ::-1]])
    return _mesh(np.vstack([points, points + width * mitres]), quadrilaterals, np.tile(room[name][nodes], 2), name)


def _triangles(grid: pv.UnstructuredGrid, values: Array, name: str) -> pv.PolyData:
    """The grid's surface, as flat triangles between its nodes. They run anticlockwise from outside, or from above."""
    grid = grid.copy(deep=False)
    grid.clear_data()
    grid[name] = values
    return grid.extract_surface(nonlinear_subdivision=1, algorithm="dataset_surface").triangulate()


def _mesh(points: Array, corners: Array, values: Array, name: str) -> pv.PolyData:
    mesh = pv.PolyData.from_regular_faces(points, corners)
    mesh.point_data[name] = values
    return mesh
