"""The exchange between gray, diffuse patches, with all reflections (the net radiation method).

S is the matrix of direct exchange areas A_i F_ij, and ρ is the diagonal matrix of reflectances.
"""

import numpy as np

from roomfenicsx.runtime.arrays import Array


def gray_exchange(S: Array, areas: Array, emissivities: Array) -> Array:
    """Hottel's total exchange areas X = ε S (I − ρF)⁻¹ ε. Patch i gains h_r Σ_j X_ij (T_j − T_i).

    X is symmetric. Its diagonal holds what a patch takes back of its own emission, so that row i sums to ε_i A_i.
    """
    X = absorbed_shares(S, areas, emissivities) @ (S * emissivities)
    return (X + X.T) / 2


def absorbed_shares(S: Array, areas: Array, absorptances: Array) -> Array:
    """The share D_ij of the light that first falls on patch j which patch i absorbs: D = α (I − Fᵀρ)⁻¹.

    If no patch absorbs, the result is the limit for equal, small absorptances, in which the light spreads evenly.
    """
    if not np.any(absorptances):
        return np.outer(areas / areas.sum(), np.ones(len(areas)))
    reflected = S * ((1 - absorptances) / areas)
    D = absorptances[:, None] * np.linalg.inv(np.eye(len(areas)) - reflected)
    # Rounding may leave a share just below 0, and grows with the number of reflections.
    D = np.maximum(D, 0)
    return D / D.sum(axis=0)
