"""A comfort band: the lowest and the highest comfortable temperature, each as a signal."""

from typing import Any, NamedTuple

from roomfenicsx.case.signals.schedules import is_schedule, read_schedule
from roomfenicsx.case.signals.signal import Schedule, Signal, signal
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values.scope import PLAIN, Scope


class Band(NamedTuple):
    """The two edges of a band. The low one is never above the high one."""

    low: Signal
    high: Signal


def band(value: Any, scope: Scope = PLAIN) -> Band:
    """Read [low, high], or a daily or weekly schedule of such pairs."""
    if not is_schedule(value):
        return Band(*(signal(edge) for edge in _edges(value, scope)))
    table = read_schedule(value, _edges, scope)
    return Band(*(Schedule(table.times, edge, table.text, table.period) for edge in zip(*table.values, strict=True)))


def _edges(value: Any, scope: Scope) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be [low, high], as in [21, 25], or a schedule of such pairs.")
    low, high = (values.number(edge, scope) for edge in value)
    if low > high:
        raise ValueError(f"[{low:g}, {high:g}] is reversed. Write the low edge first.")
    return low, high
