"""How often a predictive controller plans, how far ahead, and how finely."""

import math
from collections.abc import Sequence

import numpy as np

from roomfenicsx.control.plant.planning import PlanningData
from roomfenicsx.design.predictive.small_model import ProjectedPlant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

SAMPLE_TIMES = (900.0, 600.0, 300.0)  # s
NOTICEABLE = 1.0  # K
DAY = 86400  # s. A plan must see the next morning, and a whole round of prices.
MOST_SAMPLES = 3000  # in a horizon


def choose_sample_time(
    plant: ProjectedPlant, planning: PlanningData, actuators: Sequence[str], goals: Sequence[str], ranges: Array
) -> float:
    """Give the longest sample time in which no actuator's range moves a goal noticeably.

    It must also meet the jumps of the schedules if any does, and be a multiple of the run's time step.
    """
    signals = [edge for name in goals for edge in planning.bands[name]]
    signals += [planning.tariffs[name].price for name in actuators]
    jumps = np.concatenate([[], *(signal.steps.times for signal in signals if signal.steps)])
    shortest = SAMPLE_TIMES[-1]
    longest = round(SAMPLE_TIMES[0] / shortest)
    small = plant.sampled(shortest, longest, actuators)
    responses = small.step_responses(longest)[:, small.rows(goals)][:, :, small.columns(actuators)]
    moves = (np.maximum(np.abs(responses).max(axis=1), 1e-300) * ranges).max(axis=1)
    suitable = [T for T in SAMPLE_TIMES if moves[round(T / shortest) - 1] <= NOTICEABLE and not np.mod(jumps, T).any()]
    T = max(suitable, default=shortest)
    return planning.time_step * max(1, math.floor(T / planning.time_step + 1e-9)) if planning.time_step else T


def horizon_samples(horizon: float | None, sample_time: float) -> int:
    """Give the number of samples that a plan covers."""
    if horizon is None:
        return min(max(2, math.ceil(DAY / sample_time - 1e-9)), MOST_SAMPLES)
    samples = math.ceil(horizon / sample_time - 1e-9)
    if not 2 <= samples <= MOST_SAMPLES:
        raise SolveError(
            f"The horizon holds {samples:,} samples of {sample_time:g} s, and must hold 2 to {MOST_SAMPLES:,}. "
            "Change horizon or sample_time."
        )
    return samples


def growing_steps(samples: int, of_a_length: int) -> Array:
    """Give the ends of steps that are 1, 2, 3 … samples long, with so many of each length, up to the horizon."""
    ends = np.cumsum(1 + np.arange(samples) // of_a_length)
    return np.r_[ends[ends < samples], samples]
