"""Chooses which errors count as absurd, and how long an input is held without a reading."""

import math
import numbers
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.errors import InputError

# No room is this far from its set point, while the usual error codes (85, -127, 999) are.
SI_MAX_ERROR = 50.0  # K
SI_HOLD_TIME = 900.0  # s
SI_FACTOR = 2  # on the largest error that the case expects
PLAIN_FACTOR = 100  # The same without units, where less is known of what is plausible.
LAST_RESORT = 1e15  # the bound on errors if nothing gives their scale
MOST_HOLD_STEPS = 2**31 - 2  # One more must still fit into a C long.


@dataclass(frozen=True)
class ErrorScale:
    """What a controller's case tells about the errors that it will meet."""

    is_si: bool = False
    size: float = 0.0  # the largest plausible error, or 0 if it is unknown

    @classmethod
    def of_goal(cls, goal: TuningGoal) -> "ErrorScale":
        """Take the scale from the references' steps. Without units a step may be mere rounding, so none counts."""
        return cls(goal.is_si, max(goal.steps.values(), default=0.0) if goal.is_si else 0.0)

    @classmethod
    def of_run(cls, run: Trajectory, is_si: bool) -> "ErrorScale":
        """Read the scale from a simulated run."""
        peak_error = float(np.abs(run.error).max())
        if is_si:
            return cls(is_si, peak_error)
        # A run with nothing to track may have only rounding for an error, which is no scale.
        peak_reference = float(np.abs(run.reference).max())
        return cls(is_si, max(peak_error, peak_reference) if peak_reference else 0.0)


def default_max_error(scale: ErrorScale, plant: DenseSystem, law: Law, frequencies: Sequence[float]) -> float:
    """The largest error that is taken for a true reading."""
    if scale.is_si:
        return max(SI_MAX_ERROR, SI_FACTOR * scale.size)
    size = max(scale.size, _reach(plant, law, frequencies))
    return min(PLAIN_FACTOR * size, LAST_RESORT) if size else LAST_RESORT


def default_hold_time(scale: ErrorScale, margin: float) -> float:
    """Without units, it is the time constant of the closed loop's slowest mode."""
    return SI_HOLD_TIME if scale.is_si else 1 / margin


def checked_max_error(max_error: float) -> float:
    if not isinstance(max_error, numbers.Real) or not max_error > 0:
        raise InputError(f"max_error must be a number greater than 0, not {max_error!r}.")
    return min(float(max_error), sys.float_info.max)  # An infinite error is never a reading.


def hold_steps(hold_time: float, sample_time: float) -> int:
    """The number of samples that cover the hold time."""
    if not isinstance(hold_time, numbers.Real) or not hold_time >= 0:
        raise InputError(f"hold_time must be a number of 0 or more, not {hold_time!r}.")
    samples = min(hold_time / sample_time, MOST_HOLD_STEPS)
    return math.ceil(round(samples, 6))  # 2.1 / 0.3 is a little more than 7.


def _reach(plant: DenseSystem, law: Law, frequencies: Sequence[float]) -> float:
    """How far the actuators' whole ranges move a reading. It is 0 if that has no bound."""
    ranges = law.high - law.low
    if not np.isfinite(ranges).all() or plant.poles.real.max() >= 0:
        return 0.0
    gains = np.abs(plant.response(1j * np.array([0.0, *frequencies])))
    return float((gains @ ranges).max())
