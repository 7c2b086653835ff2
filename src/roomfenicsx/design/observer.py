"""The observer-based controller of Paunonen and Phan (IEEE Trans. Automat. Control, 2020).

[K1, K2]   optimal for the plant followed by the internal model (α2, R2)
L          optimal for the dual of the plant (α1, R1)
(A_r, [B_r, L_r], K_r)   the balanced truncation of (A + L C, [B, L], K2)

𝒢1 = [G1, 0; B_r K1, A_r + B_r K_r],    𝒢2 = [G2; −L_r],    K = [K1, K_r]
"""

from dataclasses import replace

import numpy as np

from roomfenicsx.control.controller import Realisation
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.balancing import Balancing
from roomfenicsx.linalg.dense import DenseSystem
from roomfenicsx.linalg.pencil import CoupledPencil, DensePencil, on_first_rank, stacked
from roomfenicsx.linalg.riccati import Regulator, Weight
from roomfenicsx.linalg.subspace import TOLERANCE
from roomfenicsx.linalg.system import LargeSystem
from roomfenicsx.runtime.arrays import Array

type Pair = tuple[float, float]


class ObserverDesign:
    """The gains, from which a controller of any order follows cheaply."""

    def __init__(self, plant: Plant, model: InternalModel, alpha: Pair, R: Pair, state_weight: str) -> None:
        Q, Q_dual = plant.weights(state_weight)
        self._solve(plant.primal, Q, plant.dual, Q_dual, model.G1, model.G2, alpha, R)

    def _solve(
        self,
        system: LargeSystem,
        Q: Weight,
        dual: LargeSystem,
        Q_dual: Weight,
        G1: Array,
        G2: Array,
        alpha: Pair,
        R: Pair,
    ) -> None:
        self.system, self.G1, self.G2 = system, G1, G2
        self.K1, self.K2t = Regulator(system, Q, R[1], alpha[1], G1, G2).gain()
        self._injection = Regulator(dual, Q_dual, R[0], alpha[0], np.zeros((0, 0)), np.zeros((0, system.B.shape[1])))

        # K2 sees only the states that K2ᵀ and Cᵀ reach in the dual system. On those, the projected Riccati
        # equation already gives L, so the reduced controller never needs all of it.
        rate = np.abs(np.linalg.eigvals(G1)).max()
        dual.projected(-alpha[0], rate)
        seen = dual.driven_by(np.hstack([dual.B, self.K2t]))
        # The loop amplifies this projection's error, in the margin some fifty times.
        seen.projected(-alpha[0], rate, TOLERANCE / 100)
        injected, _ = replace(self._injection, system=replace(seen, B=dual.B)).projected()
        part = seen.space.project(self.K2t, system.B)
        self._observer = DenseSystem(injected.A + injected.B @ injected.C, part.B, np.vstack([part.C, injected.C])).T
        self.balancing = Balancing(self._observer)

    def controller(self, order: int | None) -> DenseSystem:
        """With an observer of this order. None gives a small equivalent of the full order."""
        observer = self._observer if order is None else self.balancing.truncated(order)
        B_r, L_r = np.hsplit(observer.B, [len(self.K1)])
        G1 = np.block([[self.G1, np.zeros((len(self.G1), len(B_r)))], [B_r @ self.K1, observer.A + B_r @ observer.C]])
        return DenseSystem(G1, np.vstack([self.G2, -L_r]), np.hstack([self.K1, observer.C]))

    def full_order(self) -> Realisation:
        """Without truncation: sparse, with couplings of low rank."""
        system, comm = self.system, self.system.pencil.comm
        _, L = self._injection.gain()
        model = DensePencil(comm, self.G1)
        heights = (model.rows, system.pencil.rows)
        K = (on_first_rank(comm, self.K1.T), self.K2t)
        U, W = stacked(heights, [(None, system.B), (None, L)]), stacked(heights, [K, (None, system.Ct)])
        G2 = stacked(heights, [(on_first_rank(comm, self.G2), -L)])
        pencil = CoupledPencil(model, system.pencil, U, W)
        return Realisation(pencil, G2, stacked(heights, [K]), pencil.order)
