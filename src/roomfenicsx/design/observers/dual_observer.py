"""The dual observer-based controller of Huhtala, Paunonen and Hu (MTNS 2020).

    K2         optimal for the plant (α1, R1)
    [G2; L]    optimal for the dual of the internal model followed by the plant (α2, R2)
    (A_r, L_r, [C_r; K_r])   the balanced truncation of (A + B K2, L, [C; K2])

    𝒢1 = [G1, G2 C_r; 0, A_r + L_r C_r],    𝒢2 = [G2; L_r],    K = [K1, −K_r]

This is the transpose of the observer-based controller for the transposed plant, and is computed so.
"""

from dataclasses import replace

import numpy as np

from roomfenicsx.case.kinds.observers import Pair
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.feasibility import responses
from roomfenicsx.design.observers.observer import ObserverGains, riccati_gains
from roomfenicsx.runtime.arrays import Array


def dual_observer_gains(plant: Plant, model: InternalModel, alpha: Pair, R: Pair, state_weight: str) -> ObserverGains:
    """Give the gains for the decay rates α = (α1, α2) and the costs of input R = (R1, R2)."""
    Q, Q_dual = plant.weights(state_weight)
    K1 = model.K1(input_directions(responses(plant, model.chains)))
    return replace(riccati_gains((plant.dual, Q_dual), (plant.primal, Q), model.G1.T, K1.T, alpha, R), is_dual=True)


def input_directions(responses: dict[float, Array]) -> dict[float, Array]:
    """Give I for a square plant, and with spare inputs the orthonormal directions in which P(iω) is strongest."""
    directions = {}
    for omega, P in responses.items():
        U, _, Vh = np.linalg.svd(P, full_matrices=False)
        directions[omega] = np.eye(len(P)) if len(P) == P.shape[1] else (U @ Vh).conj().T
    return directions
