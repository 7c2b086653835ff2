"""What "auto" means for α and for the reduced order."""

import numpy as np

from roomfenicsx.control.closed_loop import Loop
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant import Plant
from roomfenicsx.design.feasibility import access
from roomfenicsx.design.observer import ObserverDesign
from roomfenicsx.runtime.progress import tick

WELL_REACHED = 0.02  # cosine between a mode and the actuators, or the sensors
ROBUST_SENSITIVITY = 2.5
KEPT_MARGIN = 0.9
ATTEMPTS = 5


def alpha_candidates(plant: Plant, model: InternalModel) -> list[float]:
    """Boldest first. Each lies clear of the plant's decay rates, where the gains would be ill-conditioned.

    The first moves one stable mode for each sensor, but none from the first that is poorly reached or seen.
    It is at most twice the least gap between the internal model's poles, which are hard to move further.
    """
    unstable = len(plant.not_decaying())
    values = plant.primal.spectrum.rightmost(unstable + len(plant.sensors) + 1).values
    rates = np.unique(-values.real[unstable:])
    poles = np.unique([sign * omega for omega in model.chains for sign in (1, -1)])
    limit = rates[: len(plant.sensors) + 1][-1] if len(rates) else max(plant.pencil.slow_rate, poles[-1])
    weak = [-value.real for cosine, value, _ in access(plant, 0.99 * limit) if cosine < WELL_REACHED]
    limit = min([limit, *(rate for rate in weak if len(rates) and rate > 0.99 * rates[0])])
    alpha = min(0.8 * limit, 2 * np.diff(poles).min(initial=np.inf))
    candidates = []
    for _ in range(ATTEMPTS):
        while np.any(np.abs(rates - alpha) < 0.05 * alpha):
            alpha *= 0.9
        candidates.append(float(f"{alpha:.3g}"))
        alpha /= 2
    return candidates


def smallest_order(design: ObserverDesign, full: Loop) -> int:
    """The least r that keeps 90 % of the full-order margin; failing that, the r with the best margin."""
    margins = []
    for order in range(len(design.balancing.hankel_values) + 1):
        tick(f"trying the reduced order {order}")
        margins.append(Loop(full.plant, design.controller(order)).margin)
        if margins[-1] >= KEPT_MARGIN * full.margin > 0:
            return order
    return int(np.argmax(margins))
