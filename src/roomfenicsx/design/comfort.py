"""Makes a tuned linear controller hold comfort bands. control/band_law.py gives the law.

PI's reset gain follows from its integral time. That of any other kind is chosen among the anti-windup gains, by a trial
in which the band moves up and down, within the actuators' reach and beyond it.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize

from roomfenicsx.control.band_law import band_law, pi_reset_gain, proportional_gains, with_separate_edges
from roomfenicsx.control.closed_loop import dense
from roomfenicsx.control.law import Law
from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.controller import Controller
from roomfenicsx.design.anti_windup import PHASE, STEPS_IN_PHASE, candidate_gains, is_stable_when_stuck, time_constant
from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.exact import ExactLoop, SmallPlant
from roomfenicsx.simulation.signals import Signals
from roomfenicsx.simulation.timing import Timing

QUICKEST_RESET = 5  # times the rate of the controller's fastest mode, or of its loop
# The trial's bands, in units of what the whole demand can reach.
TRIAL_BANDS = np.array([[0.7, 2], [0.25, 2], [1.5, 2], [0.4, 2], [-2, 2], [-2, -0.5], [0.3, 0.5]])


def holding_bands(controller: Controller, surrogate: Surrogate, goal: TuningGoal) -> Controller:
    """Give the controller with its limits and idle inputs, and with a u₀ that acts as the operating point's inputs."""
    if 0 not in controller.frequencies:
        raise SolveError("A comfort band is held only with the frequency 0. Add it to frequencies.")
    G3 = pi_reset_gain(controller.law) if controller.kind == "pi" else _best_reset_gain(controller, surrogate)
    low, high = surrogate.low, surrogate.high
    controller = replace(controller, low=low, high=high, G3=G3)
    idle = np.clip([goal.idle_inputs.get(name, 0.0) for name in controller.actuators], low, high)
    effects = surrogate.gains[0].real / surrogate.scales.inputs
    u0 = idle.copy()
    for effect, gains in zip(effects, proportional_gains(controller.law).T, strict=True):
        own = gains != 0
        changes = (values[own] - idle[own] for values in (surrogate.resting, low, high))
        u0[own] += _shared(effect[own], gains[own], *changes)
    return replace(controller, u0=u0, idle=idle)


def _shared(effect: Array, gains: Array, inputs: Array, low: Array, high: Array) -> Array:
    """Give the inputs that one demand makes through these gains, and that have the same steady effect as `inputs`."""

    def miss(demand: float) -> float:
        return float(effect @ (np.clip(gains * demand, low, high) - inputs))

    least, most = (inputs / gains).min(), (inputs / gains).max()
    if miss(least) * miss(most) < 0:
        return np.clip(gains * scipy.optimize.brentq(miss, least, most), low, high)
    return np.clip(gains * min(least, most, key=lambda demand: abs(miss(demand))), low, high)


def _best_reset_gain(controller: Controller, surrogate: Surrogate) -> Array:
    """Give G3. It is chosen in the surrogate's units, with one input for each sensor's loop."""
    scales = surrogate.scales
    D = surrogate.steady_pairing if surrogate.split_range is None else surrogate.split_range
    to_loops = np.linalg.pinv(D)
    P = DenseSystem(surrogate.system.A, surrogate.system.B @ D, surrogate.system.C)
    scaled = scales.controller(dense(controller))
    C = DenseSystem(scaled.A, scaled.B, to_loops @ scaled.C)
    duration = time_constant(P, C, 0.0)
    bounds = np.minimum(surrogate.ranges @ np.abs(D) / 2, 1)
    laws = []
    for candidate in candidate_gains(C, 1 / duration):
        R, gains = with_separate_edges(C.A, C.B, C.C, candidate)
        law = Law(C.A, C.B, C.C, R, -bounds, bounds, 0 * bounds, -bounds, bounds)
        if np.all(gains > 0) and is_stable_when_stuck(P, law):
            laws.append(law)
    if not laws:
        raise SolveError(
            "No way was found to let this controller rest within a comfort band and stay stable. "
            'Use kind = "predictive" or "pi".'
        )
    # A reset that is far quicker than the controller itself would not survive sampling.
    quickest = QUICKEST_RESET * max(1 / duration, *np.abs(C.poles))
    calm = [law for law in laws if np.abs(np.linalg.eigvals(law.G1 - law.G3 @ law.K)).max() <= quickest]
    best = min(calm or laws, key=_BandTrial(P, bounds, PHASE * duration).error_area)
    return best.G3 @ to_loops * scales.rate / scales.inputs


class _BandTrial:
    """A run through TRIAL_BANDS. With several sensors, each also takes its turn at heating while the others rest."""

    def __init__(self, P: DenseSystem, bounds: Array, length: float) -> None:
        self.plant = SmallPlant(P.A, P.B, P.B[:, :0], np.zeros(len(P.A)), np.tile(P.C, (3, 1)), np.zeros(3 * len(P.C)))
        reaches = np.abs(P.response(np.array([1 / length]))[0].real @ bounds)
        bands = [np.outer(band, reaches) for band in TRIAL_BANDS]
        if len(P.C) > 1:
            bands += [np.array([np.where(one, 0.4, -2) * reaches, 2 * reaches]) for one in np.eye(len(P.C))[:3]]
        edges = np.reshape(bands, (len(bands), -1)).T

        def edge(levels: Array, t: Array) -> Array:
            return levels[np.minimum((t / length).astype(int), len(levels) - 1)]

        functions = [None] * len(P.C) + [partial(edge, levels) for levels in edges]
        timing = Timing(length * len(bands), STEPS_IN_PHASE * len(bands))
        self.signals = Signals(functions, ("",) * len(functions), timing, np.zeros(0))

    def error_area(self, law: Law) -> float:
        """Give the integral of the distance from an edge, while the reading is beyond it or its demand acts."""
        tick("choosing the reset gain")
        timing = self.signals.timing
        bands = band_law(law, 0 * law.u0)
        plant = replace(self.plant, B=self.plant.B @ bands.parts)
        loop = ExactLoop(plant, bands, self.signals, np.zeros((timing.steps, len(self.plant.C))))
        rows = loop.run_roughly()
        t = self.signals.time_of(rows.ticks)
        _, above_low, above_high = np.hsplit(rows.states @ loop.e.T, 3)
        demands = bands.clip(rows.states @ loop.v.T) @ bands.parts.T
        errors = np.abs(above_low) * ((above_low < 0) | (demands > 0))
        errors += np.abs(above_high) * ((above_high > 0) | (demands < 0))
        return float(np.trapezoid(errors.sum(axis=1), t)) if t[-1] > 0.999 * timing.end_time else np.inf
