"""The low-gain controller, for stable plants.

    𝒢1 = G1,    𝒢2 = [−I; 0] for each frequency,    K = ε [Re P(iω)⁺, Im P(iω)⁺]

For small ε, the oscillating poles move left by ε/2 and the pole at 0 by ε. In a chain of n copies, the j-th
from the end takes the coefficient that moves all n poles by as much.
"""

import math
from typing import Annotated

import numpy as np

from roomfenicsx.case.kinds.kind import ControllerKind, DesignTools, FrequencyKeys
from roomfenicsx.case.tables import key
from roomfenicsx.case.values import readers as v
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError


class LowGainKeys(FrequencyKeys):
    """The gain ε is about the rate at which the error decays."""

    epsilon: Annotated[float | str, key(v.word_or(v.positive, "auto"), "1/s")] = "auto"


def _design[Verdict](keys: LowGainKeys, tools: DesignTools[Verdict]) -> Verdict:
    """An automatic ε gives the largest margin where that will do, and otherwise the best score."""
    from roomfenicsx.linalg.dense.system import DenseSystem

    model = tools.internal_model
    D = np.eye(len(tools.plant.actuators)) if tools.split_range is None else tools.split_range
    if mode := tools.undamped_mode():
        raise SolveError(
            f"A low-gain controller needs a stable plant, and the mode at {mode} does not decay. "
            'Use kind = "dual-observer" or "observer".'
        )
    inverses = {omega: D @ _right_inverse(P @ D) for omega, P in tools.responses().items()}

    def controller(epsilon: float) -> DenseSystem:
        def gain(omega: float, copy: int, copies: int) -> Array:
            j = copies - copy
            poles = 2 if omega else 1
            return poles * math.comb(copies, j) * (epsilon / poles) ** j * inverses[omega]

        return DenseSystem(model.G1, -model.G2, model.readout(gain))

    def verified(epsilon: float, choice: str) -> Verdict:
        return tools.verify(controller(epsilon), choice, keys.epsilon == "auto", epsilon=epsilon)

    if not isinstance(keys.epsilon, str):
        return verified(keys.epsilon, "")
    if not tools.needs_tuning:
        verdict = verified(tools.rate_for_largest_margin(controller), "Tuned for the largest margin.")
        if tools.suits_actuators(verdict):
            return verdict
    scales = tools.surrogate.scales
    starts = np.geomspace(1e-4, 1, 9)[:, None]
    best, _ = tools.tune(lambda x: scales.controller(controller(x[0] * scales.rate)), starts, np.array([np.nan]))
    return verified(float(best[0] * scales.rate), f"Tuned {tools.aim}.")


def _right_inverse(P: Array) -> Array:
    """Give the pseudo-inverse, with no direction dropped for its units: P is known to have full row rank."""
    sizes = np.linalg.norm(P, axis=1)
    scaled = P / sizes[:, None]
    return (np.linalg.inv(scaled) if len(P) == P.shape[1] else np.linalg.pinv(scaled, rcond=0)) / sizes


LOW_GAIN = ControllerKind(
    name="low-gain",
    keys=LowGainKeys,
    automatic_keys=("epsilon",),
    design=_design,
    advice=lambda *_: 'Lower epsilon, or use kind = "auto".',
    describe=lambda entry, words: {"epsilon": f"ε={words.rates([entry['epsilon']])}"},
)
