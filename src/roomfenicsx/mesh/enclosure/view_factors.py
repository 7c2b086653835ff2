"""View factors between patches, and angle factors from points, by casting evenly spread rays.

A 2D room is the section of an infinitely deep one. What a ray meets there depends only on its projection onto the
section, so rays are cast within it.
"""

import numpy as np

from roomfenicsx.mesh.enclosure.patches import COARSE_ANGLES, Patches
from roomfenicsx.mesh.enclosure.rays import LOST, Scene
from roomfenicsx.mesh.enclosure.surface import tangents
from roomfenicsx.runtime.arrays import Array

RAYS = 800_000  # from all patches together, whatever the mesh
RAYS_FROM_POINTS = 50_000  # from all points together
RAYS_FROM_A_BOX = 1000  # from each of many boxes
BALANCING_STEPS = 500
NUDGES = np.geomspace(2e-5, 0.05, 150)  # of the room's size: how far a point on a wall moves in each try
MOST_LOST = 0.01  # the share of the rays from points that may find no way into the air
# Multiples of these irrational numbers fill a cube evenly (Kronecker's sequence). The first is the golden ratio.
STRIDES = np.array([(1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5])


def view_factors(patches: Patches) -> Array:
    """The direct exchange areas S_ij = A_i F_ij, with shadows. S is symmetric, and row i sums to A_i."""
    scene = Scene(patches)
    count = len(patches.areas)
    rays = _ray_counts(patches)
    hits = np.zeros((count, count))
    for patch in range(count):
        met = scene.first_hits(*_diffuse_rays(patches, patch, rays[patch], 2 * scene.lift))
        hits[patch] = np.bincount(met[met != LOST], minlength=count)
    # The rays from i to j and those from j to i measure the same S_ij, so they are pooled.
    density = rays / patches.areas
    return _balanced((hits + hits.T) / np.add.outer(density, density), patches.areas)


def angle_factors(patches: Patches, points: Array, weights: Array) -> Array:
    """Each patch's share in the view of small spheres at these points, as a weighted mean. The shares sum to 1.

    A sphere on a wall has that wall in half of its view. One on an inner wall without thickness sees both sides.
    """
    samples = _even_samples(RAYS_FROM_POINTS, patches.centres.shape[1])
    chosen, _ = _choose(np.abs(weights), samples[:, 0])
    origins = points[chosen]
    met = _hits_from_the_air(Scene(patches), origins, _on_sphere(samples[:, 1:]))
    found = met != LOST
    if np.mean(~found) > MOST_LOST:
        raise ValueError(f"The point {origins[~found][0]} lies outside the air, and has no view of the room.")
    shares = np.bincount(met[found], np.sign(weights)[chosen[found]], len(patches.areas))
    return shares / shares.sum()


def angle_factors_of_boxes(patches: Patches, boxes: Array) -> Array:
    """Box × patch: the angle factors of many boxes (box × axis × end), each from a few rays that start all over it."""
    dimension = boxes.shape[1]
    samples = _even_samples(RAYS_FROM_A_BOX, 2 * dimension - 1)
    directions = _on_sphere(samples[:, : dimension - 1])
    scene = Scene(patches)
    origins = (low + samples[:, dimension - 1 :] * (high - low) for low, high in np.swapaxes(boxes, 1, 2))
    return np.array([_shares(patches, _hits_from_the_air(scene, points, directions)) for points in origins])


def shares_under_boxes(patches: Patches, boxes: Array, normals: Array) -> Array:
    """Box × patch: each patch's share of flat boxes that lie on the surface, where it has these outward normals."""
    samples = _even_samples(RAYS_FROM_A_BOX // 10, boxes.shape[1] + 1)[:, 1:]
    scene = Scene(patches)
    rows = []
    for (low, high), normal in zip(np.swapaxes(boxes, 1, 2), normals, strict=True):
        origins = low + samples * (high - low) - 10 * scene.lift * normal
        rows.append(_shares(patches, scene.first_hits(origins, np.broadcast_to(normal, origins.shape))))
    return np.array(rows)


def _shares(patches: Patches, met: Array) -> Array:
    """Each patch's share of the rays that met one."""
    counts = np.bincount(met[met != LOST], minlength=len(patches.areas))
    return counts / (counts.sum() or 1)


def _hits_from_the_air(scene: Scene, origins: Array, directions: Array) -> Array:
    """The patch that each ray meets first.

    A ray from a point on a wall starts behind the lifted surface. It is tried again from nearby, until that is air.
    """
    met = scene.first_hits(origins, directions)
    random = np.random.default_rng(0)
    for nudge in NUDGES * scene.size:
        lost = np.flatnonzero(met == LOST)
        if not len(lost):
            break
        offsets = nudge * _on_sphere(random.random((len(lost), origins.shape[1] - 1)))
        met[lost] = scene.first_hits(origins[lost] + offsets, directions[lost])
    return met


def _ray_counts(patches: Patches) -> Array:
    """Half of the rays go to the patches evenly, and half to the faces, so that a window or an end wall gets enough."""
    boundaries = np.unique(patches.boundaries, return_inverse=True)[1]
    faces = np.unique(
        np.column_stack([boundaries, np.rint(COARSE_ANGLES * patches.normals)]), axis=0, return_inverse=True
    )[1]
    by_face = patches.areas / np.bincount(faces, patches.areas)[faces] / (faces.max() + 1)
    # The small offset keeps round shares away from a tie.
    return np.ceil(RAYS / 2 * (by_face + 1 / len(faces)) + 0.318).astype(int)


def _diffuse_rays(patches: Patches, patch: int, count: int, lift: float) -> tuple[Array, Array]:
    """The origins and directions of rays that leave a patch evenly by Lambert's cosine law, from just above it."""
    pieces = patches.pieces
    dimension = pieces.normals.shape[1]
    members = np.flatnonzero(patches.of_piece == patch)
    # The first coordinates are the most even, and go to the direction. The others give the place.
    samples = _even_samples(count, 2 * dimension - 2)
    chosen, rest = _choose(pieces.areas[members], samples[:, dimension - 1])
    # By Nusselt's analogy, the directions' projections onto the surface fill the unit disc, or [−1, 1], evenly.
    if dimension == 2:
        barycentric = np.column_stack([1 - rest, rest])
        sideways = 2 * samples[:, :1] - 1
    else:
        root = np.sqrt(rest)
        barycentric = np.column_stack([1 - root, root * samples[:, 3], root * (1 - samples[:, 3])])
        sideways = np.sqrt(samples[:, :1]) * _on_sphere(samples[:, 1:2])
    upward = np.sqrt(np.maximum(1 - np.sum(sideways**2, axis=1, keepdims=True), 0))
    inward = -pieces.normals[members]
    lifted = (pieces.corners[members] + lift * inward[:, None]).take(chosen, axis=0)
    axes = np.concatenate([inward[:, None], tangents(inward)], axis=1).take(chosen, axis=0)
    return np.einsum("rv,rva->ra", barycentric, lifted), np.einsum("rt,rta->ra", np.hstack([upward, sideways]), axes)


def _even_samples(count: int, dimension: int) -> Array:
    """Points that fill the unit cube more evenly than random ones, with the first coordinate in equal steps."""
    multiples = np.outer([1 / count, *STRIDES[: dimension - 1]], np.arange(count) + 0.5)
    return (multiples - np.floor(multiples)).T


def _choose(weights: Array, samples: Array) -> tuple[Array, Array]:
    """Lay the weights end to end over [0, 1]. Tell which one each sample falls in, and how far along it."""
    shares = weights / weights.sum()
    ends = np.cumsum(shares)
    chosen = np.searchsorted(ends, samples)
    return chosen, np.clip(1 - (ends[chosen] - samples) / shares[chosen], 0, 1)


def _on_sphere(samples: Array) -> Array:
    """Map even samples of the unit interval onto the circle, or those of the unit square onto the sphere."""
    angles = 2 * np.pi * samples[:, 0]
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if samples.shape[1] == 1:
        return circle
    heights = 2 * samples[:, 1:] - 1
    return np.hstack([np.sqrt(1 - heights**2) * circle, heights])


def _balanced(S: Array, areas: Array) -> Array:
    """Scale rows and columns alike until the rows sum to the areas (Sinkhorn's method), which conserves energy."""
    for _ in range(BALANCING_STEPS):
        sums = S.sum(axis=1)
        scales = np.sqrt(np.divide(areas, sums, out=np.ones(len(areas)), where=sums > 0))
        if np.abs(scales - 1).max() < 1e-15:
            break
        S = S * np.outer(scales, scales)
    # What is still missing counts as a patch's view of itself, which moves no heat.
    S = S / np.max(S.sum(axis=1) / areas)
    return S + np.diag(np.maximum(areas - S.sum(axis=1), 0))
