"""Makes a tuned PI controller hold comfort bands. control/band_law.py gives the law."""

from dataclasses import replace

import numpy as np
import scipy.optimize

from roomfenicsx.control.band_law import proportional_gains
from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.controller import Controller
from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.runtime.arrays import Array


def holding_bands(controller: Controller, surrogate: Surrogate, goal: TuningGoal) -> Controller:
    """Give the controller with its limits and idle inputs, and with a u₀ that acts as the operating point's inputs."""
    low, high = surrogate.low, surrogate.high
    idle = np.clip([goal.idle_inputs.get(name, 0.0) for name in controller.actuators], low, high)
    effects = surrogate.gains[0].real / surrogate.scales.inputs
    u0 = idle.copy()
    for effect, gains in zip(effects, proportional_gains(controller.law).T, strict=True):
        own = gains != 0
        changes = (values[own] - idle[own] for values in (surrogate.resting, low, high))
        u0[own] += _shared(effect[own], gains[own], *changes)
    return replace(controller, low=low, high=high, u0=u0, idle=idle)


def _shared(effect: Array, gains: Array, inputs: Array, low: Array, high: Array) -> Array:
    """Give the inputs that one demand makes through these gains, and that have the same steady effect as `inputs`."""

    def miss(demand: float) -> float:
        return float(effect @ (np.clip(gains * demand, low, high) - inputs))

    least, most = (inputs / gains).min(), (inputs / gains).max()
    if miss(least) * miss(most) < 0:
        return np.clip(gains * scipy.optimize.brentq(miss, least, most), low, high)
    return np.clip(gains * min(least, most, key=lambda demand: abs(miss(demand))), low, high)
