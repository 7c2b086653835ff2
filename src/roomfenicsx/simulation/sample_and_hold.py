"""Closes the loop between a sampled controller and a plant in continuous time, for every way of simulating.

To a stepper, the zero-order hold is just another control law: z' = 0 and u = z. At each sample time the stepper
hands over the plant's outputs, and sets z to the inputs that it gets back.
"""

import math
from dataclasses import replace

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.protocol import SampledController
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, SolveError, suggest
from roomfenicsx.simulation.signals import TICKS, Signals


class SampleAndHold:
    """Gives a controller its noisy readings and its `Forecast`, and keeps its inputs within the plant's limits."""

    def __init__(
        self,
        controller: SampledController,
        signals: Signals,
        noise: Array,
        low: Array,
        high: Array,
        forecast_delay: float = 0.0,
    ) -> None:
        """`noise` has a row for each time step, and the sample time must be a whole number of these steps."""
        time_step = signals.timing.time_step
        stride = round(controller.sample_time / time_step)
        if stride < 1 or not math.isclose(stride * time_step, controller.sample_time):
            raise InputError(
                f"The sample time {controller.sample_time:g} is not a multiple of the time step {time_step:g}. "
                "Choose a time step that divides it."
            )
        self.times = signals.timing.grid[:-1:stride]
        count = len(controller.actuators)
        zeros = np.zeros((count, count))
        no_feedback = np.zeros((count, len(controller.sensors)))
        self.law = Law(zeros, no_feedback, np.eye(count), zeros, low, high, np.zeros(count), low, high)
        self.controller = controller
        self._signals = signals
        self._forecast_delay = forecast_delay
        self._noise = noise[::stride]
        self._instant = time_step / TICKS / 2  # This is shorter than any step, and far longer than rounding.
        self._inputs: list[Array] = []

    def reset(self) -> None:
        """Go back to t = 0."""
        self.controller.reset()
        self._inputs = []

    def is_due(self, t: float) -> bool:
        """Tell whether the run has reached the next sample time."""
        taken = len(self._inputs)
        return taken < len(self.times) and t > self.times[taken] - self._instant

    def sample(self, y: Array) -> Array:
        """Take the sample that is due from the plant's outputs y, and give the inputs to hold."""
        taken = len(self._inputs)
        t = float(self.times[taken])
        inputs = np.asarray(self.controller.control(t, y + self._noise[taken], self), float)
        if inputs.shape != self.law.u0.shape or not np.isfinite(inputs).all():
            raise SolveError(f"At t = {t:g} the controller gave {inputs}, and not a finite input for each actuator.")
        self._inputs.append(self.law.clip(inputs))
        return self._inputs[-1]

    def references(self, t: Array | float) -> Array:
        """See `Forecast`."""
        return self._signals(np.minimum(t, self._signals.timing.end_time))[..., : len(self.controller.sensors)]

    def disturbance(self, name: str, t: Array | float) -> Array:
        """See `Forecast`."""
        sensors = len(self.controller.sensors)
        names = self._signals.names[sensors:]
        if name not in names:
            raise InputError(f"The plant has no disturbance '{name}'. {suggest(name, names)}")
        signal = self._signals.functions[sensors + names.index(name)] or np.zeros_like
        now = self.times[min(len(self._inputs), len(self.times) - 1)]
        told = np.where(t > now + self._instant, np.maximum(t - self._forecast_delay, 0), t)
        return signal(np.minimum(told, self._signals.timing.end_time))

    def with_held_inputs(self, run: Trajectory) -> Trajectory:
        """Give the run with u as the staircase that it was.

        Unless the user chose the rows, a row just before each sample keeps the edge sharp.
        """
        times = self.times[: len(self._inputs)]
        if not self._signals.timing.is_chosen:
            edges = np.searchsorted(run.t, times[1:] - self._instant)
            t = np.insert(run.t, edges, times[1:] - self._instant)
            run = replace(run.rows(np.insert(np.arange(len(run.t)), edges, edges)), t=t)
        latest = np.searchsorted(times, run.t + self._instant / 2) - 1
        return replace(run, u=np.array(self._inputs)[latest])
