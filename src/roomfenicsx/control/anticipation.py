"""How a linear controller's goals differ from those of its case: they come earlier, and are shifted."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.timetables import TimeSignal
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.steps import Steps

type Edges = tuple[TimeSignal, TimeSignal]


@dataclass(frozen=True)
class Anticipation:
    """A schedule's comfort begins earlier by the lead, and ends when it did. Any other signal is just read ahead.

    Attributes:
        cooled: The sensors for which comfort means the lower temperature, where two goals exclude each other.
    """

    lead: float = 0.0
    offset: float = 0.0
    cooled: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.lead or self.offset)

    def applied(self, sensor: str, edges: Edges) -> Edges:
        """Give the edges that the controller holds, for these of the sensor. A reference is a band of no width."""
        if not self:
            return edges
        low, high = (edge.steps for edge in edges)
        if low is None or high is None:
            return _Ahead(edges[0], self), _Ahead(edges[1], self)
        period = max(low.period, high.period)
        jumps = np.union1d(low.times, high.times)
        times = np.union1d(jumps, np.mod(jumps - self.lead, period)) if period else jumps
        middles = (times + np.r_[times[1:], period]) / 2
        # A row tells which values of the schedule come within the lead: the present one, and those of its jumps.
        waits = np.mod(jumps - middles[:, None], period or 1)
        lows, highs = (
            np.where(waits <= self.lead, each.at_times(jumps), each.at_times(middles)[:, None]) for each in (low, high)
        )
        lowest = np.maximum(lows.max(axis=1), low.at_times(middles))
        highest = np.minimum(highs.min(axis=1), high.at_times(middles))
        if sensor in self.cooled:
            lowest = np.minimum(lowest, highest)
        return Steps(times, lowest + self.offset, period), Steps(
            times, np.maximum(lowest, highest) + self.offset, period
        )


@dataclass(frozen=True)
class _Ahead:
    signal: TimeSignal
    by: Anticipation
    steps = None

    def at_times(self, t: Array) -> Array:
        return self.signal.at_times(t + self.by.lead) + self.by.offset
