"""How the cells of a MeshData meet, and which of their facets those of a file are."""

from functools import cached_property

import basix
import numpy as np
from scipy.spatial import KDTree

from roomfenicsx.mesh.raw.data import MeshData
from roomfenicsx.runtime.arrays import Array

COINCIDENT = 1e-4  # Places closer than this share of a facet's size count as one.


class Sides:
    """Every facet of every cell. An inner facet is there twice."""

    def __init__(self, data: MeshData) -> None:
        self.data = data
        self.topology = basix.topology(basix.CellType[data.cell_type])
        self.per_cell = len(self.topology[-2])
        self.vertices = data.cells[:, self.topology[-2]].reshape(-1, len(self.topology[-2][0]))

    @cached_property
    def facet(self) -> Array:
        """The number of each side's facet."""
        return number_sets(self.vertices)

    @cached_property
    def cell_counts(self) -> Array:
        """How many cells meet at each side's facet: 1 on the boundary, and 2 inside."""
        return np.bincount(self.facet)[self.facet]

    @cached_property
    def pairs(self) -> Array:
        """The two sides of each inner facet."""
        inner = np.flatnonzero(self.cell_counts == 2)
        return inner[np.argsort(self.facet[inner], kind="stable")].reshape(-1, 2)

    @cached_property
    def centres(self) -> Array:
        return self.data.points[self.vertices].mean(axis=1)

    def sizes(self, sides: Array) -> Array:
        return diameters(self.data.points[self.vertices[sides]])

    def normals(self, sides: Array) -> Array:
        """The unit normals of these sides, which may point in or out."""
        corners = self.data.points[self.vertices[sides]]
        if corners.shape[1] == 2:
            normals = (corners[:, 1] - corners[:, 0]) @ np.array([[0, 1], [-1, 0]])
        else:  # the diagonals of a quadrilateral, or two edges of a triangle
            normals = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1])
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)

    def heights(self, sides: Array, normals: Array) -> Array:
        """The signed distance along the normal from each side to the centre of its cell."""
        vertices = self.data.cells[sides // self.per_cell, : len(self.topology[0])]
        return np.sum((self.data.points[vertices].mean(axis=1) - self.centres[sides]) * normals, axis=1)

    def find(self, vertices: Array, corners: Array) -> tuple[Array, Array]:
        """Find a file's facets, given their vertices (−1 for one that no cell has) and their corner points.

        Gives each one's number or −1, and whether it is loose: on or in the air without being a facet of it. A facet
        that has nodes of its own is found by its place.
        """
        numbers = number_sets(np.concatenate([self.vertices, vertices]))
        facet_of_number = np.full(numbers.max() + 1, -1)
        facet_of_number[numbers[: len(self.vertices)]] = self.facet
        found = facet_of_number[numbers[len(self.vertices) :]]
        is_loose = np.zeros(len(vertices), dtype=bool)
        if len(lost := np.flatnonzero(found < 0)):
            distances, nearest = KDTree(self.centres).query(corners[lost].mean(axis=1))
            sizes, own_sizes = self.sizes(nearest), diameters(corners[lost])
            same = np.maximum(distances, np.abs(sizes - own_sizes)) < COINCIDENT * sizes
            found[lost[same]] = self.facet[nearest[same]]
            is_loose[lost] = ~same & (distances <= 0.5 * np.maximum(sizes, own_sizes))
        return found, is_loose


def diameters(corners: Array) -> Array:
    """The diagonal of the bounding box of each set of corners."""
    return np.linalg.norm(np.ptp(corners, axis=1), axis=1)


def number_sets(rows: Array) -> Array:
    """Number the rows, so that those with the same entries in any order get the same number."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    is_new = np.any(rows[order[1:]] != rows[order[:-1]], axis=1)
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers
