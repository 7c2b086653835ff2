"""The meshes of a room's surfaces, on one cell of each kind that a result can hold."""

import numpy as np
import pytest
import pyvista as pv

from roomfenicsx.report.scenes import walls


def one_cell(cell_type):
    """VTK's reference cell, with values that are x at its nodes, and NaN at one in its middle."""
    cell = pv.Cell()
    cell.SetCellType(cell_type)
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))
    grid = pv.UnstructuredGrid({cell_type: np.arange(len(points))[None]}, points)
    is_inside = np.all(points[:, : cell.dimension] == 0.5, axis=1) & (len(points) in (9, 27))
    return grid, np.where(is_inside, np.nan, points[:, 0])


@pytest.mark.parametrize("cell_type", [pv.CellType.QUADRATIC_TETRA, pv.CellType.TRIQUADRATIC_HEXAHEDRON])
def test_faces_look_inwards_and_keep_their_values(cell_type):
    grid, values = one_cell(cell_type)
    faces = walls.faces(grid, values, "θ")
    a, b, c = np.asarray(faces.points)[faces.regular_faces.T]
    assert np.all(np.sum(np.cross(b - a, c - a) * (grid.points.mean(axis=0) - a), axis=1) > 0)
    assert faces["θ"] == pytest.approx(faces.points[:, 0], abs=0.01)


@pytest.mark.parametrize(
    ("cell_type", "area", "inradius"),
    [(pv.CellType.QUADRATIC_TRIANGLE, 0.5, 1 - 0.5**0.5), (pv.CellType.BIQUADRATIC_QUAD, 1, 0.5)],
)
def test_a_band_leaves_a_smaller_copy_of_the_cell(cell_type, area, inradius):
    band = walls.band(*one_cell(cell_type), "θ", 0.05)
    assert band.area == pytest.approx(area * (1 - (1 - 0.05 / inradius) ** 2))
    assert set(band["θ"]) == {0, 0.5, 1}
