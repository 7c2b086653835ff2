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
SI_FACTOR = 2  # An error this many times the largest that the case expects is still believed.
PLAIN_FACTOR = 100  # This takes its place without units, where less is known of what is plausible.
LAST_RESORT = 1e15  # This bounds the errors if nothing gives their scale.
MOST_HOLD_STEPS = 2**31 - 2  # One more must still fit into a C long.


@dataclass(frozen=True)
class ErrorScale:
    """What a controller's case, or a run of it, tells about the errors that it will meet. What is unknown is 0."""

    is_si: bool = False
    largest_step: float = 0.0  # of a reference
    peak_error: float = 0.0
    peak_reference: float = 0.0

    @classmethod
    def of_goal(cls, goal: TuningGoal) -> "ErrorScale":
        """Take the scale from the references' steps."""
        return cls(goal.is_si, largest_step=max(goal.steps.values(), default=0.0))

    @classmethod
    def of_run(cls, run: Trajectory, is_si: bool) -> "ErrorScale":
        """Read the scale from a simulated run."""
        return cls(is_si, peak_error=float(np.abs(run.error).max()), peak_reference=float(np.abs(run.reference).max()))

    def defaults(
        self, plant: DenseSystem, law: Law, frequencies: Sequence[float], margin: float
    ) -> tuple[float, float]:
        """Give the largest error that is taken for a true reading, and the time for which inputs are held.

        Without units, that time is the time constant of the closed loop's slowest mode.
        """
        if self.is_si:
            return max(SI_MAX_ERROR, SI_FACTOR * max(self.largest_step, self.peak_error)), SI_HOLD_TIME
        # Without units, a step may be mere rounding, and so may the error of a run with nothing to track.
        seen = max(self.peak_error, self.peak_reference) if self.peak_reference else 0.0
        size = max(seen, _reach(plant, law, frequencies))
        return min(PLAIN_FACTOR * size, LAST_RESORT) if size else LAST_RESORT, 1 / margin


def checked_max_error(max_error: float) -> float:
    """Give the bound on errors as a finite number, or refuse it."""
    if not isinstance(max_error, numbers.Real) or not max_error > 0:
        raise InputError(f"max_error must be a number greater than 0, not {max_error!r}.")
    return min(float(max_error), sys.float_info.max)  # An infinite error is never a reading.


def hold_steps(hold_time: float, sample_time: float) -> int:
    """Give the number of samples that cover the hold time."""
    if not isinstance(hold_time, numbers.Real) or not hold_time >= 0:
        raise InputError(f"hold_time must be a number of 0 or more, not {hold_time!r}.")
    samples = min(hold_time / sample_time, MOST_HOLD_STEPS)
    return math.ceil(round(samples, 6))  # 2.1 / 0.3 is a little more than 7.


def _reach(plant: DenseSystem, law: Law, frequencies: Sequence[float]) -> float:
    """Tell how far the actuators' whole ranges move a reading. It is 0 if that has no bound."""
    ranges = law.high - law.low
    if not np.isfinite(ranges).all() or plant.poles.real.max() >= 0:
        return 0.0
    gains = np.abs(plant.response(1j * np.array([0.0, *frequencies])))
    return float((gains @ ranges).max())
