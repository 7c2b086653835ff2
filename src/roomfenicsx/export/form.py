"""What every exported file holds."""

from dataclasses import dataclass

from roomfenicsx.runtime.arrays import Array

LARGEST_STATE = 1e30  # A controller starts anew beyond this, well before even a 32-bit number overflows.


@dataclass(frozen=True)
class GuardSettings:
    """How a running controller treats bad readings, in Python and in C.

    A loop is a set of sensors and actuators that can run without the others. Loops are numbered from 0.
    """

    max_error: float  # Larger errors are rejected.
    hold_steps: int  # Inputs are held for so many steps without a reading, and then become the safe ones.
    safe_inputs: Array
    loop_count: int
    loop_of_sensor: Array
    loop_of_actuator: Array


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
