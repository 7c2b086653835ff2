"""A controller in the form in which it is exported."""

from dataclasses import dataclass

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import GuardSettings


@dataclass(frozen=True)
class Exportable:
    """A law with the names of its signals. The last three fields keep their defaults in continuous time."""

    law: Law
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    frequencies: tuple[float, ...]
    sample_time: float = 0.0
    sampled_margin: float | None = None
    guard: GuardSettings | None = None  # Only the C has a guard against bad readings.
