"""Gives a controller its actuators' limits, and the gain G3 that keeps its state from winding up.

Candidates are observer gains for (G1, K), slow to fast, so each leaves the state bounded while all inputs are
stuck. Of those that also keep the loop stable with any set of inputs stuck, the one wins that has the least error
in a trial: a reference out of reach, its return, and steps from one end of the range to the other.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from roomfenicsx.control.closed_loop import dense
from roomfenicsx.control.law import Law
from roomfenicsx.controller import Controller
from roomfenicsx.design.observers.output_weight import optimal_gain
from roomfenicsx.design.tuning.scoring import ModalLoop
from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, tick
from roomfenicsx.simulation.exact import ExactLoop, SmallPlant
from roomfenicsx.simulation.signals import Signals
from roomfenicsx.simulation.timing import Timing

NOISES = (1, 0.01, 0.1, 10, 100)  # the intensities of noise on the error, for the Kalman gains
SHIFTS = (0.5, 0.03, 0.1, 0.25, 1, 2)  # decay rates for the gains of least energy, as multiples of the loop's rate
PHASE = 12  # A phase of the trial lasts so many of the loop's time constants.
STEPS_IN_PHASE = 40
# The trial's references need these inputs, as multiples of half the range.
OUT_OF_REACH = 2.0
WITHIN_REACH = 0.8


def with_limits(controller: Controller, surrogate: Surrogate) -> Controller:
    """Give the controller with the surrogate's limits, and with the best anti-windup gain G3."""
    scales = surrogate.scales
    P = surrogate.system
    C = scales.controller(dense(controller))
    windup_low, windup_high = _windup_limits(controller, surrogate)
    loop = ModalLoop(P, C)
    duration = time_constant(P, C, min(surrogate.frequencies))
    trial = _SaturationTrial(surrogate, duration)
    laws = [trial.law(C, G3) for G3 in candidate_gains(C, 1 / duration)]
    if not laws:
        raise SolveError("No anti-windup gain was found: the inputs do not show the controller's state. Lower order.")
    sound = [law for law in laws if is_stable_when_stuck(P, law)]
    law = min(sound or laws, key=trial.error_area) if loop.margin > 0 else laws[0]
    if not sound and surrogate.is_stable and loop.margin > 0:
        log.warning(
            f"With some of {', '.join(controller.actuators)} at a limit, the loop of the others is unstable, so "
            "they may swing until the limit is left. Move the sensors apart, or give each a controller of its own."
        )
    G3 = law.G3 * scales.rate / scales.inputs
    return replace(
        controller, low=surrogate.low, high=surrogate.high, G3=G3, windup_low=windup_low, windup_high=windup_high
    )


def time_constant(P: DenseSystem, C: DenseSystem, omega: float) -> float:
    """Give ∫|e| dt after a reference of this frequency starts, or 1 for an unstable loop."""
    loop = ModalLoop(P, C)
    return loop.error_area(loop.from_reference, omega) if loop.margin > 0 else 1.0


def candidate_gains(C: DenseSystem, rate: float) -> Iterator[Array]:
    """Give the gains to try. An unlimited actuator has no excess, so its column does no harm and no good."""
    problems = [(C.A, np.sqrt(noise) * C.B.T) for noise in NOISES]
    problems += [(C.A + shift * rate * np.eye(len(C.A)), 1e-4 * C.B.T) for shift in SHIFTS]
    for A, noise in problems:
        with suppress(np.linalg.LinAlgError):
            yield -optimal_gain(A.T, C.C.T, noise, 1.0).T


def is_stable_when_stuck(P: DenseSystem, law: Law) -> bool:
    """Tell whether the loop stays stable with any set of inputs stuck at their limits."""
    matrices = [
        law.with_stuck(stuck).A if stuck.all() else feedback_matrix(P, law.with_stuck(stuck))
        for stuck in law.stuck_patterns()
    ]
    return all(np.linalg.eigvals(matrix).real.max() < 0 for matrix in matrices)


def _windup_limits(controller: Controller, surrogate: Surrogate) -> tuple[Array, Array]:
    """Give the demands at which anti-windup starts: in a split range, only once all actuators are at their limits.

    Otherwise one that is stuck would leave an error that the others could remove. At the lowest frequency the demands
    move along or near a line, u0 + λ d. The limits here are those of the part of it on which some actuator is free.
    """
    low, high = surrogate.low.copy(), surrogate.high.copy()
    u0 = controller.law.u0
    sensors = len(controller.sensors)
    if len(low) == sensors:
        return low, high
    G1 = controller.G1 - 1j * min(controller.frequencies) * np.eye(len(controller.G1))
    K = controller.K
    D = K[:, :sensors] - K[:, sensors:] @ np.linalg.lstsq(G1[sensors:, sensors:], G1[sensors:, :sensors])[0]
    leading = D[np.abs(D / surrogate.scales.inputs[:, None]).argmax(axis=0), range(sensors)]
    D = (D * np.exp(-1j * np.angle(leading))).real
    for sensor, d in enumerate(D.T):
        shares = np.abs(d) / surrogate.scales.inputs
        own = (shares > 1e-3 * shares.max()) & ~np.delete(D, sensor, axis=1).any(axis=1)
        if own.any():
            ends = (np.array([low, high])[:, own] - u0[own]) / d[own]
            low[own], high[own] = u0[own] + np.sort(np.outer([ends.min(), ends.max()], d[own]), axis=0)
    return np.minimum(low, surrogate.low), np.maximum(high, surrogate.high)


class _SaturationTrial:
    """A short run into the limits and back, in the surrogate's units and from the middle of each range."""

    def __init__(self, surrogate: Surrogate, duration: float) -> None:
        P = surrogate.system
        omega = min(surrogate.frequencies)
        self.plant = SmallPlant(P.A, P.B, P.B[:, :0], np.zeros(len(P.A)), P.C, np.zeros(len(P.C)))
        is_limited = surrogate.is_limited
        widths = np.minimum(surrogate.ranges / 2, 1)
        self.bounds = np.where(is_limited, widths, np.inf)
        every = np.ones(len(widths))
        rest = 0 * every
        phases = [OUT_OF_REACH * every, rest, -WITHIN_REACH * every, WITHIN_REACH * every, rest]
        if len(P.C) > 1:
            phases += [phase for one in np.eye(len(widths))[is_limited][:3] for phase in (OUT_OF_REACH * one, rest)]
        length = max(PHASE * duration, 4 * np.pi / omega if omega else 0)
        gain = P.response(np.array([1 / length + 1j * omega]))[0] if surrogate.is_stable else surrogate.gains[0] / 8
        levels = (np.array(phases) * widths) @ gain.T

        def reference(sensor: int, t: Array) -> Array:
            phase = np.minimum((t / length).astype(int), len(phases) - 1)
            return (levels[phase, sensor] * np.exp(1j * omega * t)).real

        functions = [partial(reference, sensor) for sensor in range(len(P.C))]
        timing = Timing(length * len(phases), STEPS_IN_PHASE * len(phases))
        self.signals = Signals(functions, ("",) * len(P.C), timing, np.zeros(0))

    def law(self, C: DenseSystem, G3: Array) -> Law:
        """Give the control law of the scaled controller C, with the trial's limits."""
        return Law(C.A, C.B, C.C, G3, -self.bounds, self.bounds, np.zeros(len(C.C)), -self.bounds, self.bounds)

    def error_area(self, law: Law) -> float:
        """Give ∫|e| dt over the trial, or infinity if the run ends early."""
        tick("choosing the anti-windup gain")
        loop = ExactLoop(self.plant, law, self.signals, np.zeros((self.signals.timing.steps, len(self.plant.C))))
        rows = loop.run_roughly()
        t = self.signals.time_of(rows.ticks)
        y = rows.states @ loop.y.T
        # A step that ends at a jump of the references ends with their old values.
        after, before = y[:-1] - self.signals(t[:-1]), y[1:] - self.signals(self.signals.time_of(rows.ticks[1:] - 0.5))
        area = np.diff(t) @ (np.abs(after) + np.abs(before)).sum(axis=1) / 2
        return float(area) if t[-1] > 0.999 * self.signals.timing.end_time else np.inf
