"""Cuts simplices along the faces of a box.

A simplex is an array of vertices. Each vertex has its coordinates in space first, and then any values
that vary linearly over the simplex.
"""

import itertools

import numpy as np

from roomfenicsx.runtime.arrays import Array


def clip(simplices: Array, axis: int, low: float, high: float, slack: float) -> tuple[Array, Array]:
    """The simplices that tile the part with low ≤ x[axis] ≤ high, and the index each one came from."""
    parents = np.arange(len(simplices))
    for bound, sign in ((low, 1), (high, -1)):
        # Cutting an edge makes only edges that end on the plane, so one pass over the edges is enough.
        for i, j in itertools.combinations(range(simplices.shape[1]), 2):
            a, b = simplices[:, i, axis] - bound, simplices[:, j, axis] - bound
            cut = (np.minimum(a, b) < -slack) & (np.maximum(a, b) > slack)
            simplices = np.concatenate([simplices[~cut], _split(simplices[cut], i, j, a[cut] / (a - b)[cut])])
            parents = np.concatenate([parents[~cut], parents[cut], parents[cut]])
        inside = np.all(sign * (simplices[:, :, axis] - bound) >= -slack, axis=1)
        simplices, parents = simplices[inside], parents[inside]
    return simplices, parents


def halve_edges(simplices: Array) -> tuple[Array, Array]:
    """Split at the middle of every edge in turn. Also gives the index each simplex came from."""
    parents = np.arange(len(simplices))
    for i, j in itertools.combinations(range(simplices.shape[1]), 2):
        simplices, parents = _split(simplices, i, j, np.full(len(simplices), 0.5)), np.tile(parents, 2)
    return simplices, parents


def _split(simplices: Array, i: int, j: int, fraction: Array) -> Array:
    """Cut each simplex in two, at this fraction of its edge from vertex i to vertex j."""
    first, second = simplices.copy(), simplices.copy()
    first[:, i] = second[:, j] = simplices[:, i] + fraction[:, None] * (simplices[:, j] - simplices[:, i])
    return np.concatenate([first, second])
