"""The observer-based controller of Paunonen and Phan (IEEE Trans. Automat. Control, 2020).

[K1, K2]   optimal for the plant followed by the internal model (α2, R2)
L          optimal for the dual of the plant (α1, R1)
(A_r, [B_r, L_r], K_r)   the balanced truncation of (A + L C, [B, L], K2)

𝒢1 = [G1, 0; B_r K1, A_r + B_r K_r],    𝒢2 = [G2; −L_r],    K = [K1, K_r]
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from roomfenicsx.case.kinds.observers import Pair
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.linalg.projection.subspace import TOLERANCE
from roomfenicsx.linalg.riccati import Regulator, Weight
from roomfenicsx.runtime.arrays import Array

type WeightedSystem = tuple[LargeSystem, Weight]


@dataclass(frozen=True)
class ObserverGains:
    """The internal model (G1, G2), its gain K1 and the observer, from which a controller of any order follows."""

    G1: Array
    G2: Array
    K1: Array
    observer: DenseSystem  # (A + L C, [B, L], K2), or a small equivalent
    is_dual: bool = False  # All of them are then those of the transposed plant.

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing(self.observer)

    def controller(self, order: int | None) -> DenseSystem:
        """Give the controller with an observer of this order. None gives a small equivalent of the full order."""
        observer = self.observer if order is None else self.balancing.truncated(order)
        B_r, L_r = np.hsplit(observer.B, [len(self.K1)])
        A = observer.A + B_r @ observer.C
        G1 = np.block([[self.G1, np.zeros((len(self.G1), len(B_r)))], [B_r @ self.K1, A]])
        controller = DenseSystem(G1, np.vstack([self.G2, -L_r]), np.hstack([self.K1, observer.C]))
        return controller.T if self.is_dual else controller


def observer_gains(plant: Plant, model: InternalModel, alpha: Pair, R: Pair, state_weight: str) -> ObserverGains:
    """Give the gains for the decay rates α = (α1, α2) and the costs of input R = (R1, R2)."""
    Q, Q_dual = plant.weights(state_weight)
    return riccati_gains((plant.primal, Q), (plant.dual, Q_dual), model.G1, model.G2, alpha, R)


def riccati_gains(
    primal_side: WeightedSystem, dual_side: WeightedSystem, G1: Array, G2: Array, alpha: Pair, R: Pair
) -> ObserverGains:
    """Solve both Riccati equations for a system and its dual, each with the weight on its state."""
    system, Q = primal_side
    dual, Q_dual = dual_side
    K1, K2t = Regulator(system, Q, R[1], alpha[1], G1, G2).gain()

    # K2 sees only the states that K2ᵀ and Cᵀ reach in the dual system. On those, the projected Riccati
    # equation already gives L, so the reduced controller never needs all of it.
    rate = np.abs(np.linalg.eigvals(G1)).max()
    dual.projected(-alpha[0], rate)
    seen = dual.driven_by(np.hstack([dual.B, K2t]))
    # The loop amplifies this projection's error, in the margin some fifty times.
    seen.projected(-alpha[0], rate, TOLERANCE / 100)
    no_states = np.zeros((0, 0)), np.zeros((0, system.B.shape[1]))
    injected, _ = Regulator(replace(seen, B=dual.B), Q_dual, R[0], alpha[0], *no_states).projected()
    part = seen.space.project(K2t, system.B)
    observer = DenseSystem(injected.A + injected.B @ injected.C, part.B, np.vstack([part.C, injected.C])).T
    return ObserverGains(G1, G2, K1, observer)
