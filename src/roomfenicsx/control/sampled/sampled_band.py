"""A law that holds comfort bands and runs in Python, one sample at a time, exactly as its exported C does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.band_law import BandLaw
from roomfenicsx.control.sampled.guard import GuardedController, GuardSettings, ReadingGuard
from roomfenicsx.control.sampled.protocol import Forecast
from roomfenicsx.control.timetables import LATEST_TIME, Timetables
from roomfenicsx.runtime.arrays import Array


@dataclass(eq=False, repr=False)
class SampledBand(GuardedController):
    """What `Controller.sampled` gives for comfort bands. Call `step` once in every sample time.

    Attributes:
        status: What the last step did: "ok", "holding" or "fallback".
        rejected: For each sensor, whether the last step left its reading unused.
    """

    law: BandLaw  # Its rate is the change in one step.
    edges: Timetables  # all sensors' bases, then their low edges, and then their high edges
    sample_time: float
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    settings: GuardSettings
    margin: float  # of the sampled loop at an edge, on the plant that the controller was designed for

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Go back to the state before the first sample."""
        self.guard = ReadingGuard(self.settings)
        self.z: Array = np.zeros(len(self.law.G1))

    def step(self, t: float, y: Array | Sequence[float] | float) -> Array:
        """Take one sample.

        Args:
            t: The time, counted as in the case's schedules.
            y: The reading of each sensor. NaN or None stands for one that is missing.

        Returns:
            The input of each actuator, within its limits, to be held until the next call.

        Raises:
            InputError: There is not one reading for each sensor.
        """
        law = self.law
        edges = self.edges.at(np.array([t])).reshape(3, -1)
        errors = self.guard.screen(y, edges[0]) + edges[0] - edges
        if not abs(t) <= LATEST_TIME:
            self.guard.give_up()
        with np.errstate(all="ignore"):  # The guard deals with overflow.
            inputs = law.idle + law.parts @ law.inputs(self.z)
            self.z = self.guard.next_state(self.z, self.z + law.rate(self.z, errors.ravel()))
        return self.guard.release(inputs)

    def control(self, t: float, readings: Array, forecast: Forecast) -> Array:
        """Take one sample of a simulation. It follows its own schedules."""
        return self.step(t, readings)
