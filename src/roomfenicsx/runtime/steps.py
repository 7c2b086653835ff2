"""A step function of time, which is what a case's schedule and a controller's timetable have in common."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class Steps:
    """A step function. Each value holds from its time until the next, and the first time is 0.

    It repeats after its period. With a period of 0 it does not repeat, and its last value stays.
    """

    times: Array
    values: Array
    period: float = 0.0

    @property
    def steps(self) -> "Steps":
        return self

    def at_times(self, t: Array) -> Array:
        return self.values[np.searchsorted(self.times[1:], np.mod(t, self.period) if self.period else t, side="right")]

    def jumps(self, end_time: float) -> Array:
        """Give the times of all steps before the end."""
        times = np.add.outer(np.arange(0, end_time, self.period or end_time), self.times).ravel()
        return times[times < end_time]
