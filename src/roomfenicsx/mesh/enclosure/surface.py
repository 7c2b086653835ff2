"""The room's whole surface as plain arrays, in an order that no partition changes."""

from dataclasses import dataclass

import basix
import numpy as np

from roomfenicsx.mesh.regions import Points, Region, cells_and_sides, is_affine
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array

MOST_HALVINGS = 3  # of a curved facet, so that flat pieces follow it
ENOUGH_PIECES = 5000  # A surface in more pieces than this is not halved again.


@dataclass(frozen=True)
class Pieces:
    """Flat pieces that cover the surface: triangles, or segments in 2D."""

    corners: Array  # piece × vertex × axis
    normals: Array  # unit, out of the air
    areas: Array
    facets: Array  # the number in `Surface` of each piece's facet, in rising order


@dataclass(frozen=True)
class Surface:
    """The exterior facets of all ranks. Every array but `own` has a row for each."""

    boundaries: Array  # as positions in `room.boundaries`
    vertices: Array  # their numbers, which differ between the two faces of an inner wall
    areas: Array
    centres: Array
    normals: Array
    pieces: Pieces
    own: Array  # the row of each entry of this rank's `room.exterior`


def surface_of(room: Room) -> Surface:
    """Bring the surface to every rank. All ranks must call this."""
    mesh = room.mesh
    cells, sides = cells_and_sides(mesh, room.exterior)
    corners_of_side = np.array(basix.topology(mesh.basix_cell())[-2])
    nodes = mesh.geometry.dofmaps[0][cells[:, None], corners_of_side[sides]]
    # A facet is known by its cell's number in the mesh file, and its side of that cell.
    labels = np.asarray(mesh.topology.original_cell_index)[cells] * len(corners_of_side) + sides
    all_labels = _joined(room, labels)
    order = np.argsort(all_labels)
    own = np.searchsorted(all_labels[order], labels)
    row_of = np.zeros(room.exterior.max(initial=0) + 1, int)
    row_of[room.exterior] = own

    boundary_of = np.zeros_like(row_of)
    for number, name in enumerate(room.boundaries):
        boundary_of[room.facets[name]] = number
    region = Region.of_facets(room.space, room.exterior)
    measures = np.concatenate([np.zeros(0), *(points.weights.sum(axis=1) for points in region.quadrature())])
    pieces = _flat_pieces(room, region, row_of)
    return Surface(
        boundaries=_joined(room, boundary_of[room.exterior])[order],
        vertices=_joined(room, np.asarray(mesh.geometry.input_global_indices)[nodes])[order],
        areas=np.bincount(_joined(room, row_of[region.facets]), _joined(room, measures)),
        centres=means(pieces.facets, pieces.areas, pieces.corners.mean(axis=1)),
        normals=unit(means(pieces.facets, pieces.areas, pieces.normals)),
        pieces=pieces,
        own=own,
    )


def means(groups: Array, weights: Array, vectors: Array) -> Array:
    """The weighted mean of the vectors in each of the groups 0, 1, 2, …"""
    sums = np.column_stack([np.bincount(groups, weights * part) for part in vectors.T])
    return sums / np.bincount(groups, weights)[:, None]


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def tangents(normals: Array) -> Array:
    """Unit vectors at right angles to each normal and to each other, with the axes normal × tangent × axis."""
    if normals.shape[1] == 2:
        return (normals[:, ::-1] * [-1, 1])[:, None]
    # Rounded, so that noise does not choose between two axes that both lie in the plane.
    farthest_axis = np.eye(3)[np.abs(normals).round(6).argmin(axis=1)]
    first = unit(np.cross(normals, farthest_axis))
    return np.stack([first, np.cross(normals, first)], axis=1)


def _flat_pieces(room: Room, region: Region, row_of: Array) -> Pieces:
    """The pieces of all ranks' regions, with curved ones cut finer."""
    for _ in range(0 if is_affine(room.mesh) else MOST_HALVINGS):
        if room.count(region.cells) < ENOUGH_PIECES:
            region = region.halved()
    facets = _joined(room, row_of[region.facets])
    order = np.argsort(facets, kind="stable")
    corners = _joined(room, region.vertices)[order]
    outward = _joined(room, Points(region, region.corners.mean(axis=1, keepdims=True)).normals[:, 0])[order]
    edges = corners[:, 1:] - corners[:, :1]
    across = np.cross(edges[:, 0], edges[:, 1]) / 2 if room.dimension == 3 else edges[:, 0, ::-1] * [-1, 1]
    across *= np.sign(np.sum(across * outward, axis=1, keepdims=True))
    return Pieces(corners, unit(across), np.linalg.norm(across, axis=1), facets[order])


def _joined(room: Room, rows: Array) -> Array:
    """The rows of all ranks, on every rank."""
    return np.concatenate(room.comm.allgather(rows))
