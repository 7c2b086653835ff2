"""Keeps bad readings away from a running controller, and decides the inputs while a sensor is dead.

It knows nothing of the control law. `export/c_guard.py` does the same in C, and the two must be kept alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log

type Status = Literal["ok", "holding", "fallback"]

LARGEST_STATE = 1e30  # A controller starts anew beyond this, well before even a 32-bit number overflows.


@dataclass(frozen=True)
class LoopNumbers:
    """The loop that each of a controller's states, sensors and actuators belongs to, numbered from 0.

    A loop is a set of sensors and actuators that can run without the others.
    """

    count: int
    of_state: Array
    of_sensor: Array
    of_actuator: Array


@dataclass(frozen=True)
class GuardSettings:
    """How a running controller treats bad readings, in Python and in C."""

    max_error: float  # Larger errors are rejected.
    hold_steps: int  # Inputs are held for so many steps without a reading, and then become the safe ones.
    safe_inputs: Array
    loops: LoopNumbers


class ReadingGuard:
    """In each step, a controller passes its errors through `screen`, and then its inputs through `release`.

    Between the two, a linear law passes its state through `next_state`.
    """

    def __init__(self, settings: GuardSettings) -> None:
        self.settings = settings
        self.rejected = np.zeros(len(settings.loops.of_sensor), bool)
        self._missed_steps = np.zeros(settings.loops.count, int)  # Each loop counts the readings missed in a row.
        self.last_inputs = settings.safe_inputs

    @property
    def waiting_loops(self) -> Array:
        """For each loop, whether it lacks a good reading in this step."""
        return self._missed_steps > 0

    @property
    def lost_loops(self) -> Array:
        """For each loop, whether it has waited too long to hold its inputs any more."""
        return self._missed_steps > self.settings.hold_steps

    @property
    def status(self) -> Status:
        """The condition of the loop that is worst off."""
        if self.lost_loops.any():
            return "fallback"
        return "holding" if self.waiting_loops.any() else "ok"

    def screen(self, values: Array | Sequence[float] | float, expected: Array | None = None) -> Array:
        """Give the errors with 0 in place of each that is missing, not finite or absurd.

        The values are the errors themselves, or else readings from which the `expected` ones are taken off.
        """
        errors = np.asarray(values, float).ravel()
        if len(errors) != len(self.rejected):
            what = "error(s)" if expected is None else "reading(s)"
            raise InputError(f"step needs {len(self.rejected)} {what}, one for each sensor, and got {len(errors)}.")
        if expected is not None:
            errors = errors - expected
        was_ok = self.status == "ok"
        self.rejected = ~(np.abs(errors) <= self.settings.max_error)  # NaN fails every comparison.
        is_waiting = np.bincount(self.settings.loops.of_sensor, self.rejected, self.settings.loops.count) > 0
        self._missed_steps = np.where(is_waiting, self._missed_steps + 1, 0)
        if was_ok and self.rejected.any():
            log.warning(
                f"The error {errors[self.rejected][0]:g} is not within ±{self.settings.max_error:g}, so the reading is "
                "not used. Check the sensor and the reference, or raise max_error."
            )
        return np.where(self.rejected, 0.0, errors)

    def give_up(self) -> None:
        """Send all loops to their safe inputs at once, because the controller could not compute this step."""
        self._missed_steps[:] = self.settings.hold_steps + 1

    def next_state(self, z: Array, next_z: Array) -> Array:
        """Give the state to go on with. It stands still in a waiting loop, and is cleared in a lost one."""
        loops = self.settings.loops.of_state
        if not np.all(np.abs(next_z) <= LARGEST_STATE):
            self.give_up()
        # After a loss, control resumes from the safe inputs without a jump.
        return np.where(self.lost_loops[loops], 0.0, np.where(self.waiting_loops[loops], z, next_z))

    def release(self, inputs: Array) -> Array:
        """Give the inputs to apply: the controller's own, the last ones in a waiting loop, or the safe ones."""
        loops = self.settings.loops.of_actuator
        held = np.where(self.waiting_loops[loops], self.last_inputs, inputs)
        self.last_inputs = np.where(self.lost_loops[loops], self.settings.safe_inputs, held)
        return self.last_inputs.copy()


class GuardedController:
    """What every running controller tells of its guard."""

    guard: ReadingGuard

    @property
    def status(self) -> Status:
        """Whether the last step controlled ("ok"), held an input ("holding"), or gave a safe one ("fallback")."""
        return self.guard.status

    @property
    def rejected(self) -> Array:
        """For each sensor, whether the last step left its reading unused."""
        return self.guard.rejected
