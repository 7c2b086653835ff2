"""A quantity of the weather as a signal."""

import math
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class WeatherSignal(Signal):
    """It is linear between its points. After the last one, the last `year` seconds repeat, if that is given."""

    times: Array  # rising from 0
    values: Array
    year: float | None
    text: str

    def at_times(self, t: Array) -> Array:
        if self.year:
            t = t - self.year * np.maximum(np.ceil((t - self.times[-1]) / self.year), 0)
        return np.interp(t, self.times, self.values)

    def breakpoints(self, end_time: float) -> Array:
        slopes = np.diff(self.values) / np.diff(self.times)
        kinks = self.times[1:][np.r_[np.diff(slopes) != 0, True]]
        if self.year:
            repeated = kinks[kinks > self.times[-1] - self.year]
            shifts = np.arange(self.year, end_time, self.year)
            kinks = np.r_[kinks, np.add.outer(shifts, repeated).ravel()]
        return kinks[kinks < end_time]

    @property
    def end(self) -> float:
        return math.inf if self.year else float(self.times[-1])

    def mean(self, end_time: float | None) -> float:
        """The mean over the run, or else over the first day."""
        return super().mean(end_time or min(DAY, self.end))


@dataclass(frozen=True)
class Calendar:
    """Where a run lies in the weather, in seconds since the weather's first midnight."""

    start: float
    year: float | None  # the weather's length, if it is a whole year and so repeats

    def signal(self, times: Array, values: Array, text: str) -> WeatherSignal:
        """Make the signal through these points of the weather, with t = 0 at the start."""
        if self.year:
            is_repeated = times > times[-1] - self.year
            values = np.r_[values, values[is_repeated]]
            times = np.r_[times, times[is_repeated] + self.year]
        is_later = times > self.start
        first = np.interp(self.start, times, values)
        return WeatherSignal(np.r_[0.0, times[is_later] - self.start], np.r_[first, values[is_later]], self.year, text)
