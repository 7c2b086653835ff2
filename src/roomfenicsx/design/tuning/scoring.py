"""The one measure by which every kind of controller is tuned.

The cost is the mean logarithm of ∫|e| dt, after a step in the references and after a step of load at the inputs,
at each of the signals' frequencies. Three bounds hold: on the peak sensitivity, on the demand that a step makes,
and on the noise that reaches the actuators. A real room has a fourth, on the overshoot. Neither α nor the margin
appears, as slow walls fix those. Only where several plants without such walls must be held is the worst
margin the aim.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array

PEAK_SENSITIVITY = 2.5  # the bound on the largest |S(iω)|
SHARE_OF_BOUNDS = 0.97  # Tuning uses this much of each bound. The rest is left for the reduction of order.
OVERSHOOT = 0.08  # A real room may pass a step of its set point by this share.
OVERDRIVE = 2  # A demand may be this many times an actuator's range, or the input that holds the step.
UNLIMITED_OVERDRIVE = 10  # It is at most this many times the input that holds the step, or makes it promptly.
JITTER = 0.1  # the share of an actuator's range that one standard deviation of noise may move
PENALTY = 20  # Passing a bound by 1 % costs as much as 20 % more error.
TIE_BREAK = 0.1  # the weight of the error, where the margin is the aim
UNSTABLE = 1e4  # the least score with an unstable loop. It is doubled if that is the nominal plant's.
TIME_POINTS = 160  # on a step response
FREQUENCY_POINTS = 150  # on a frequency response


class ModalLoop:
    """The closed loop of a scaled plant and controller, in the coordinates of its modes.

    `from_reference` and `from_load` drive the modes, and `to_y` and `to_u` read the outputs and inputs from them.
    """

    def __init__(self, plant: DenseSystem, controller: DenseSystem, prompt_rate: float = 0.0) -> None:
        """A loop may be far faster than its plant, if `prompt_rate` says that it is asked to be."""
        self._highest_frequency = 100 * max(1, 10 * prompt_rate)
        self.poles, vectors = np.linalg.eig(feedback_matrix(plant, controller))
        self.margin = float(-self.poles.real.max())
        order = len(plant.A)
        duals = np.linalg.inv(vectors)
        self.to_y = plant.C @ vectors[:order]
        self.to_u = controller.C @ vectors[order:]
        self.from_reference = -duals[:, order:] @ controller.B
        self.from_load = duals[:, :order] @ plant.B

    def peak_sensitivity(self, weights: Array) -> float:
        """Give the largest norm of S(iω), with the outputs multiplied by these weights."""
        S = np.eye(len(self.to_y)) - self._at_frequencies(self.to_y) * weights[:, None] / weights
        return float(np.linalg.norm(S, 2, axis=(1, 2)).max() if len(self.to_y) > 1 else np.abs(S).max())

    def error_area(self, source: Array, omega: float, degree: int = 0) -> float:
        """Give ∫|e| dt for the signal exp(iωt) t^degree / degree!: the sum over sensors, and the mean over sources."""
        errors = _sum_of_modes(self.to_y, self._decays / (self.poles - 1j * omega) ** (degree + 1), source)
        return float(np.trapezoid(np.abs(errors).sum(axis=1).mean(axis=1), self._times))

    def overshoot(self) -> float:
        """Give the largest share by which a reading passes a step of its own reference."""
        errors = _sum_of_modes(self.to_y, self._decays / self.poles, self.from_reference)
        return float(np.einsum("tii->ti", errors.real).max())

    def demands(self, steps: Array, omega: float) -> Array:
        """Give the largest |u| after the references start as steps · exp(iωt), by actuator and column of `steps`."""
        modes = (self._decays - np.exp(1j * omega * self._times)[:, None]) / (self.poles - 1j * omega)
        return np.abs(_sum_of_modes(self.to_u, modes, self.from_reference @ steps)).max(axis=0)

    def jitter(self, noise: Array) -> Array:
        """Give the standard deviation of each input, if all noise were at its worst frequency."""
        return np.linalg.norm(self._at_frequencies(self.to_u) * noise, axis=2).max(axis=0)

    @cached_property
    def _times(self) -> Array:
        first = min(0.1 / np.abs(self.poles).max(), 1e-3)
        return np.concatenate([[0], np.geomspace(max(first, 1e-5), 8 / self.margin, TIME_POINTS)])

    @cached_property
    def _decays(self) -> Array:
        return np.exp(np.outer(self._times, self.poles))

    def _at_frequencies(self, readout: Array) -> Array:
        """Give the response from the references to a readout, on a grid and at the loop's resonances."""
        grid = np.geomspace(min(max(self.margin, 1e-3), 0.03), self._highest_frequency, FREQUENCY_POINTS)
        omegas = np.concatenate([grid, self.poles.imag[self.poles.imag > -self.poles.real]])
        return _sum_of_modes(readout, 1 / (1j * omegas[:, None] - self.poles), self.from_reference)


@dataclass(frozen=True)
class Scoring:
    """Scores scaled controllers on the worst of `plants`, of which the first is the nominal one. Less is better."""

    surrogate: Surrogate
    plants: Sequence[DenseSystem]
    aims_for_margin: bool = False

    def __call__(self, controller: DenseSystem, share: float = 1.0) -> float:
        """Give the cost, plus a penalty for going past this share of a bound, or UNSTABLE or more if a loop is."""
        try:
            plants = [*self.plants, *self._with_one_actuator]
            loops = [ModalLoop(plant, controller, self.surrogate.prompt_rate) for plant in plants]
        except np.linalg.LinAlgError:
            return np.inf
        if (margin := min(loop.margin for loop in loops)) <= 1e-9:
            # Holding the nominal plant comes first.
            return UNSTABLE * (1 + (loops[0].margin <= 1e-9)) + np.log(2e-9 - margin) + 30
        ratios = (
            max(loop.peak_sensitivity(self.surrogate.output_weights) for loop in loops) / PEAK_SENSITIVITY,
            self._demand_over_bound(loops[0], UNLIMITED_OVERDRIVE),
        )
        penalty = PENALTY * sum(np.log(max(ratio / share, 1)) for ratio in ratios)
        if self.surrogate.prompt_rate and 0 in self.surrogate.frequencies:
            overshoot = max(loop.overshoot() for loop in [loops[0], *loops[len(self.plants) :]])
            penalty += PENALTY * np.log(max((1 + overshoot) / (1 + OVERSHOOT), 1))
        costs = [self._cost(loop) for loop in loops]
        cost = float(np.mean([max(costs[: len(self.plants)]), *costs[len(self.plants) :]]))
        return (TIE_BREAK * cost - np.log(margin) if self.aims_for_margin else cost) + penalty

    def suits_actuators(self, controller: DenseSystem) -> bool:
        """Tell whether the demands keep to the bounds that the actuators' ranges set."""
        loop = ModalLoop(self.plants[0], controller)
        return loop.margin > 0 and self._demand_over_bound(loop, np.inf) <= 1

    def _cost(self, loop: ModalLoop) -> float:
        signals = [(omega, d) for omega, copies in Counter(self.surrogate.frequencies).items() for d in range(copies)]
        areas = [loop.error_area(X, *signal) for signal in signals for X in (loop.from_reference, loop.from_load)]
        return float(np.mean(np.log(areas)))

    def _demand_over_bound(self, loop: ModalLoop, most_overdrive: float) -> float:
        """Give the largest ratio of a demand, or of jitter, to its bound."""
        steps, holding = self._steps
        prompt = np.abs(np.linalg.pinv(self.surrogate.prompt_gains) @ steps).max(axis=(0, 1))
        allowed = np.clip(OVERDRIVE * self._ranges[:, None], OVERDRIVE * holding, most_overdrive * prompt)
        ratio = max((loop.demands(steps, omega) / allowed).max() for omega in set(self.surrogate.frequencies))
        if self.surrogate.noise.any():
            ranges = np.minimum(self.surrogate.ranges, most_overdrive / OVERDRIVE * prompt.max())
            ratio = max(ratio, (loop.jitter(self.surrogate.noise) / (JITTER * ranges)).max())
        return float(ratio)

    @property
    def _ranges(self) -> Array:
        """The ranges that bound the demands. Without a known step, a range says nothing of the gain."""
        return self.surrogate.ranges if self.surrogate.steps.any() else np.full(len(self.surrogate.ranges), np.inf)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The steps of each sensor alone and of all together, and the largest input that holds each of them."""
        sizes = self.surrogate.steps
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        steps = np.column_stack([np.diag(sizes), sizes])
        return steps, np.abs(np.linalg.pinv(self.surrogate.gains) @ steps).max(axis=(0, 1))

    @cached_property
    def _with_one_actuator(self) -> list[DenseSystem]:
        """The plants that are left of a split range when all but one of its actuators are at their limits."""
        P = self.plants[0]
        is_limited = self.surrogate.is_limited
        if len(P.C) > 1 or self.surrogate.split_range is None or not self.surrogate.is_stable:
            return []
        strengths = np.abs(self.surrogate.gains).max(axis=(0, 1))
        alone = [~is_limited] if not is_limited.all() else np.eye(len(is_limited))[strengths > 0.01 * strengths.max()]
        return [DenseSystem(P.A, P.B * works, P.C) for works in alone]


def _sum_of_modes(readout: Array, weights: Array, source: Array) -> Array:
    """Give Σ_k readout[:, k] weights[row, k] source[k] for each row."""
    residues = readout.T[:, :, None] * source[:, None, :]
    return (weights @ residues.reshape(len(source), -1)).reshape(len(weights), len(readout), -1)
