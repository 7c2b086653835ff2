"""Finds the patch that a ray meets first, with Intel's Embree."""

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene

from roomfenicsx.mesh.enclosure.patches import Patches
from roomfenicsx.runtime.arrays import Array

LIFT = 2e-6  # of the room's size: well above the rounding of Embree's single precision
LOST = -1  # in place of a patch, for a ray that does not start in the air or slips through a seam


class Scene:
    """The room's surface as a target for rays.

    Each piece is lifted a little into the air, so that a ray meets the near face of a wall without thickness first.

    Attributes:
        size: The room's greatest extent along an axis.
        lift: The distance by which the pieces are lifted.
    """

    def __init__(self, patches: Patches) -> None:
        self._patches = patches
        pieces = patches.pieces
        self._corner = pieces.corners.min(axis=(0, 1))
        self.size = float(np.ptp(pieces.corners, axis=(0, 1)).max())
        self.lift = LIFT * self.size
        triangles = _in_space((pieces.corners - self._corner - self.lift * pieces.normals[:, None]) / self.size)
        if pieces.corners.shape[1] == 2:
            # Rays stay in the plane z = 0, and each segment becomes a triangle which that plane cuts along it.
            start, end = triangles[:, 0], triangles[:, 1]
            up = np.array([0, 0, 1], np.float32) * np.linalg.norm(end - start, axis=1, keepdims=True)
            triangles = np.stack([start - up, start + up, 2 * end - start - up], axis=1)
        self._scene = EmbreeScene(robust=True)
        TriangleMesh(self._scene, triangles)

    def first_hits(self, origins: Array, directions: Array) -> Array:
        """The patch that each ray meets first, or `LOST` if it meets none, or one from behind."""
        hits = self._scene.run(_in_space((origins - self._corner) / self.size), _in_space(directions))
        from_the_air = np.einsum("ra,ra->r", directions, self._patches.pieces.normals.take(hits, axis=0)) > 0
        return np.where((hits >= 0) & from_the_air, self._patches.of_piece[hits], LOST)


def _in_space(vectors: Array) -> Array:
    """Vectors as Embree takes them: in single precision, and with z = 0 in 2D."""
    padded = np.zeros((*vectors.shape[:-1], 3), np.float32)
    padded[..., : vectors.shape[-1]] = vectors
    return padded
