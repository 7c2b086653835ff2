"""Schedules as plain tables, which a controller can carry into a file or into C."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.steps import Steps

LATEST_TIME = 1e15  # A time beyond this, or NaN, comes from a broken clock.


class TimeSignal(Protocol):
    """What this folder needs of a case's signal."""

    @property
    def steps(self) -> Steps | None:
        """The signal as a step function, if it is a schedule or a constant."""

    def at_times(self, t: Array) -> Array:
        """Give the values at these times."""


@dataclass(frozen=True)
class Timetables:
    """Several step functions, packed into arrays. Table i has the entries from `starts[i]` up to `starts[i + 1]`."""

    times: Array
    values: Array
    starts: Array
    periods: Array

    @classmethod
    def of(cls, signals: Iterable[TimeSignal], interval: float, end_time: float) -> "Timetables":
        """Keep schedules as they are. Any other signal gets its value in the middle of each interval, up to the end."""
        tables = [signal.steps or _tabulated(signal, interval, end_time) for signal in signals]
        return cls(
            np.concatenate([table.times for table in tables]),
            np.concatenate([table.values for table in tables]),
            np.cumsum([0, *(len(table.times) for table in tables)]),
            np.array([table.period for table in tables], float),
        )

    @cached_property
    def tables(self) -> list[Steps]:
        times, values = (np.split(packed, self.starts[1:-1]) for packed in (self.times, self.values))
        return [Steps(*parts) for parts in zip(times, values, self.periods.tolist(), strict=True)]

    @property
    def end(self) -> float:
        """The time of the last change in the first table that runs out. It is infinite if none does."""
        return min(
            (each.times[-1] for each in self.tables if len(each.times) > 1 and not each.period), default=math.inf
        )

    def at(self, t: Array) -> Array:
        """Give a row for each table, and a column for each time."""
        return np.array([table.at_times(t) for table in self.tables])


def _tabulated(signal: TimeSignal, interval: float, end_time: float) -> Steps:
    times = np.arange(0, end_time, interval)
    values = signal.at_times(np.minimum(times + interval / 2, end_time))
    changes = np.diff(values, prepend=np.nan) != 0
    return Steps(times[changes], values[changes])
