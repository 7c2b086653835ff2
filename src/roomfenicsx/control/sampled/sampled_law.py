"""A control law that runs in Python, one sample at a time, exactly as its exported C does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import GuardedController, GuardSettings, ReadingGuard
from roomfenicsx.control.sampled.protocol import Forecast
from roomfenicsx.runtime.arrays import Array


@dataclass(eq=False, repr=False)
class SampledLaw(GuardedController):
    """A controller in discrete time, as `Controller.sampled` gives it. Call `step` once in every sample time.

    An error that is not finite, or is absurd, never enters the state. The inputs are then held, and later become the
    safe ones. A simulation can run it as a `SampledController`.

    Attributes:
        status: What the last step did: "ok", "holding" or "fallback".
        rejected: For each sensor, whether the last step left its error unused.
    """

    law: Law  # in discrete time
    sample_time: float
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    settings: GuardSettings
    margin: float  # of the sampled loop, on the plant that the controller was designed for

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Go back to the state before the first sample."""
        self.guard = ReadingGuard(self.settings)
        self.z: Array = np.zeros(len(self.law.G1))

    def step(self, e: Array | Sequence[float] | float) -> Array:
        """Take one sample.

        Args:
            e: The error y − y_ref of each sensor. NaN or None stands for a reading that is missing.

        Returns:
            The input of each actuator, within its limits, to be held until the next call.

        Raises:
            InputError: There is not one error for each sensor.
        """
        guard = self.guard
        loops = self.settings.loops
        errors = guard.screen(e)
        with np.errstate(all="ignore"):  # Overflow is dealt with below.
            inputs = self.law.inputs(self.z)
            next_z = self.law.step(self.z, errors, guard.waiting_loops[loops.of_actuator])
        self.z = guard.next_state(self.z, next_z)
        return guard.release(inputs)

    def control(self, t: float, readings: Array, forecast: Forecast) -> Array:
        """Take one sample of a simulation. The law needs only the present references."""
        return self.step(readings - forecast.references(t))
