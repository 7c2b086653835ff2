"""The low-gain controller, for stable plants.

    𝒢1 = G1,    𝒢2 = [−I; 0] for each frequency,    K = ε [Re P(iω)⁺, Im P(iω)⁺]

For small ε, the oscillating poles move left by ε/2 and the pole at 0 by ε. In a chain of n copies, the j-th
from the end takes the coefficient that moves all n poles by as much.
"""

import math

import numpy as np
import scipy.optimize

from roomfenicsx.control.closed_loop import Loop
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.feasibility import describe, responses
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError


class LowGainDesign:
    def __init__(self, plant: Plant, model: InternalModel, D: Array | None = None) -> None:
        """With D, the actuators work in those teams."""
        if len(modes := plant.not_decaying()):
            raise SolveError(
                f"A low-gain controller needs a stable plant, and the mode at {describe(modes[0])} does not decay. "
                'Use kind = "dual-observer" or "observer".'
            )
        self.plant, self.model = plant, model
        D = np.eye(len(plant.actuators)) if D is None else D
        self._inverses = {omega: D @ _right_inverse(P @ D) for omega, P in responses(plant, model.chains).items()}

    def controller(self, epsilon: float) -> DenseSystem:
        def gain(omega: float, copy: int, copies: int) -> Array:
            j, halves = copies - copy, 2 if omega else 1
            return halves * math.comb(copies, j) * (epsilon / halves) ** j * self._inverses[omega]

        return DenseSystem(self.model.G1, -self.model.G2, self.model.readout(gain))

    def best_epsilon(self) -> float:
        """For the largest margin: by a scan, since the margin can have several peaks, and then by Brent."""
        system = self.plant.primal
        slowest = -system.spectrum.rightmost(1).values[0].real
        projection = system.projected(-slowest / 2, max(self.model.chains), tolerance=1e-8)

        def instability(log_epsilon: float) -> float:
            return -Loop(projection, self.controller(math.exp(log_epsilon))).margin

        step = math.log(2)
        scan = [(instability(x := math.log(8 * max(slowest, system.pencil.slow_rate))), x)]
        # The margin is at most about ε, so no ε below the best margin so far can do better.
        while len(scan) < 60 and math.exp(x := x - step) > -min(scan)[0] / 2:
            scan.append((instability(x), x))
        best = min(scan)
        found = scipy.optimize.minimize_scalar(
            instability, bounds=(best[1] - step, best[1] + step), method="bounded", options={"xatol": 1e-4}
        )
        return math.exp(min(best, (found.fun, found.x))[1])


def _right_inverse(P: Array) -> Array:
    """The pseudo-inverse, with no direction dropped for its units: P is known to have full row rank."""
    sizes = np.linalg.norm(P, axis=1)
    even = P / sizes[:, None]
    return (np.linalg.inv(even) if len(P) == P.shape[1] else np.linalg.pinv(even, rcond=0)) / sizes
