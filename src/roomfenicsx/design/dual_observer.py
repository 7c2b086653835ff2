"""The dual observer-based controller of Huhtala, Paunonen and Hu (MTNS 2020).

    K2         optimal for the plant (α1, R1)
    [G2; L]    optimal for the dual of the internal model followed by the plant (α2, R2)
    (A_r, L_r, [C_r; K_r])   the balanced truncation of (A + B K2, L, [C; K2])

    𝒢1 = [G1, G2 C_r; 0, A_r + L_r C_r],    𝒢2 = [G2; L_r],    K = [K1, −K_r]

This is the transpose of the observer-based controller for the transposed plant, and is computed so.
"""

import numpy as np

from roomfenicsx.control.controller import Realisation
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant import Plant
from roomfenicsx.design.feasibility import responses
from roomfenicsx.design.observer import ObserverDesign, Pair
from roomfenicsx.linalg.dense import DenseSystem
from roomfenicsx.runtime.arrays import Array


class DualObserverDesign(ObserverDesign):
    def __init__(self, plant: Plant, model: InternalModel, alpha: Pair, R: Pair, state_weight: str) -> None:
        Q, Q_dual = plant.weights(state_weight)
        K1 = model.K1(_input_directions(plant, model))
        self._solve(plant.dual, Q_dual, plant.primal, Q, model.G1.T, K1.T, alpha, R)

    def controller(self, order: int | None) -> DenseSystem:
        return super().controller(order).T

    def full_order(self) -> Realisation:
        return super().full_order().T


def _input_directions(plant: Plant, model: InternalModel) -> dict[float, Array]:
    """I for a square plant. With spare inputs, the orthonormal directions in which P(iω) is strongest."""
    if len(plant.actuators) == model.outputs:
        return dict.fromkeys(model.chains, np.eye(model.outputs))
    factors = {omega: np.linalg.svd(P, full_matrices=False) for omega, P in responses(plant, model.chains).items()}
    return {omega: (U @ Vh).conj().T for omega, (U, _, Vh) in factors.items()}
