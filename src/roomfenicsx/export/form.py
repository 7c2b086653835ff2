"""A controller in the form in which it is exported."""

from dataclasses import dataclass, fields
from typing import Any

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.control.timetables import Timetables


@dataclass(frozen=True)
class Exportable:
    """A law with the names of its signals. Its sample time, margin and guard are for discrete time."""

    law: Law
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    frequencies: tuple[float, ...]
    sample_time: float = 0.0
    sampled_margin: float | None = None
    guard: GuardSettings | None = None  # Only the C has a guard against bad readings.
    edges: Timetables | None = None  # A `BandLaw` takes these off its readings.


def arrays_of(record: Any, prefix: str = "") -> dict[str, Any]:
    """Give the fields of a dataclass of arrays by name, as files store them."""
    return {prefix + field.name: getattr(record, field.name) for field in fields(record)}
