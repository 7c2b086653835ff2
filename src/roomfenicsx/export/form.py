"""What every exported file holds."""

from dataclasses import dataclass

from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class Exportable:
    G1: Array
    G2: Array
    K: Array
    G3: Array
    low: Array
    high: Array
    u0: Array
    windup_low: Array
    windup_high: Array
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    frequencies: tuple[float, ...]
    sample_time: float = 0.0  # 0 for continuous time
    sampled_margin: float | None = None
    # Only C uses these two. They are None in continuous time.
    guard: GuardSettings | None = None
    loop_of_state: Array | None = None
