"""Cuts the room's surface into patches, each of which radiates at one temperature."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from roomfenicsx.mesh.enclosure.surface import Pieces, Surface, means, surface_of, tangents, unit
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array

WIDTH = 1.5  # m, of a patch, unless that gives too few or too many
FEWEST = {2: 16, 3: 48}  # patches in a small room, by dimension, if its mesh has the facets for them
MOST = 250
GROWTH = 1.15  # of the width, from one try to the next
# Facets face the same way if their normals round to the same vector after scaling by one of these.
# That parts a circle into 16 or 8 arcs.
FINE_ANGLES, COARSE_ANGLES = 2.0, 0.9


@dataclass(frozen=True)
class Patches:
    """Nearly flat parts of the room's surface, each within one boundary. All but `of_facet` is the same on all ranks.

    Attributes:
        of_facet: The patch of each entry of `room.exterior`.
        areas: Their measures on the mesh, which are lengths in 2D.
        boundaries: The key in `room.boundaries` of each.
        normals: Their mean unit normals, which point out of the air.
        centres: Their centroids.
        pieces, of_piece: The flat pieces that rays are cast at, and the patch of each.
    """

    of_facet: Array
    areas: Array
    boundaries: tuple[str, ...]
    normals: Array
    centres: Array
    pieces: Pieces
    of_piece: Array


def patches_of(room: Room) -> Patches:
    """Cut the whole surface, with its openings, into patches. All ranks must call this.

    There are more than `MOST` only if the case has so many boundaries that it cannot be helped.
    """
    surface = surface_of(room)
    for patch in _ever_coarser_cuts(surface):
        if patch.max() < MOST:
            break
    names = list(room.boundaries)
    first_facets = np.unique(patch, return_index=True)[1]
    return Patches(
        of_facet=patch[surface.own],
        areas=np.bincount(patch, surface.areas),
        boundaries=tuple(names[number] for number in surface.boundaries[first_facets]),
        normals=unit(means(patch, surface.areas, surface.normals)),
        centres=means(patch, surface.areas, surface.centres),
        pieces=surface.pieces,
        of_piece=patch[surface.pieces.facets],
    )


def _ever_coarser_cuts(surface: Surface) -> Iterator[Array]:
    """Ways to give each facet a patch, from the best to the one with the fewest patches."""
    dimension = surface.centres.shape[1]
    narrowest, widest = (surface.areas.sum() / np.array([MOST, FEWEST[dimension]])) ** (1 / (dimension - 1))
    width = np.clip(WIDTH, narrowest, widest)
    neighbours = _neighbours(surface.vertices)
    for angles in (FINE_ANGLES, COARSE_ANGLES):
        facing = _numbered(surface.boundaries, np.rint(angles * surface.normals))
        faces = _connected_parts(facing, neighbours)
        for step in range(5 if faces.max() < MOST else 0):
            # A patch in two parts could carry heat through the wall between them.
            yield _connected_parts(_tiles(surface, faces, width * GROWTH**step), neighbours)

    # The room has too many small faces, so those that lie close together and face the same way share a patch.
    places = surface.centres - surface.pieces.corners.min(axis=(0, 1))
    while width < GROWTH * places.max():
        width *= GROWTH
        yield _numbered(facing, np.floor(places / width))
    yield facing


def _tiles(surface: Surface, faces: Array, width: float) -> Array:
    """Cut each face by an even grid of at most this width. A facet goes to the tile that holds its centre."""
    axes = tangents(unit(means(faces, surface.areas, surface.normals)))
    of_piece = faces[surface.pieces.facets]
    corners = surface.pieces.corners @ np.swapaxes(axes[of_piece], 1, 2)
    low, high = np.full(axes.shape[:2], np.inf), np.full(axes.shape[:2], -np.inf)
    np.minimum.at(low, of_piece, corners.min(axis=1))
    np.maximum.at(high, of_piece, corners.max(axis=1))
    # The small offsets keep round sizes away from a tie.
    steps = (high - low) / np.ceil((high - low) / width * (1 - 1e-6))
    places = np.einsum("fta,fa->ft", axes[faces], surface.centres) - low[faces]
    return _numbered(faces, np.floor(places / steps[faces] - 1e-6).clip(min=0))


def _numbered(groups: Array, marks: Array) -> Array:
    """Part each group by its members' rows of whole-numbered marks, and number the parts from 0."""
    columns = np.column_stack([groups, marks - marks.min(axis=0)]).astype(int)
    return np.unique(np.ravel_multi_index(tuple(columns.T), columns.max(axis=0) + 1), return_inverse=True)[1]


def _neighbours(vertices: Array) -> Array:
    """The pairs of facets that share a vertex, as two rows."""
    facets = np.repeat(np.arange(len(vertices)), vertices.shape[1])
    incidence = scipy.sparse.csr_array((np.ones(vertices.size), (facets, vertices.ravel())))
    return np.array(scipy.sparse.triu(incidence @ incidence.T, 1).coords)


def _connected_parts(groups: Array, neighbours: Array) -> Array:
    """Part each group of facets into those that hang together, and number the parts from 0."""
    first, second = neighbours[:, groups[neighbours[0]] == groups[neighbours[1]]]
    links = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), shape=(len(groups), len(groups)))
    return _numbered(groups, connected_components(links, directed=False)[1][:, None])
