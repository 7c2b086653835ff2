"""The predictive controller that users get, and the ways to run and to export it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.predictive.running import RunningPredictive
from roomfenicsx.control.sampled.guard import GuardSettings, LoopNumbers
from roomfenicsx.control.sampled.guard_defaults import SI_HOLD_TIME, SI_MAX_ERROR, checked_max_error, hold_steps
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.controller import Controller
from roomfenicsx.export.files import write_predictive
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveController:
    """A controller of kind "predictive", as `design_controller` and `load_results` give it.

    At each sample it estimates the room's state, and plans the inputs of least cost that keep its goals comfortable.

    Attributes:
        actuators: The names of the inputs that it sets.
        sensors: The names of the sensors that it reads.
        goals: The names of the sensors that it keeps comfortable, whether it reads them or not.
        forecasts: The names of the disturbances whose coming values it is told.
        sample_time: The time between two steps, in seconds.
        horizon: How far it plans ahead, in seconds.
        low: The lowest input of each actuator.
        high: The highest input.
        u0: The safe inputs, to which it falls back.
        parameters: What the design used or chose.
        order: The number of its model's states.

    The other attributes are internal, and may change.
    """

    model: PredictionModel
    problem: PlanningProblem
    edges: Timetables  # the goals' low edges, and then their high edges
    prices: Timetables
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    goals: tuple[str, ...]
    forecasts: tuple[str, ...]
    sample_time: float
    low: Array
    high: Array
    u0: Array
    parameters: dict[str, Any] = field(default_factory=dict)

    kind = "predictive"
    frequencies = (0.0,)  # Its estimator holds an internal model of constants.
    full_order = None

    def __repr__(self) -> str:
        return f"PredictiveController(order={self.order}, {self.sensors} → {self.actuators})"

    @property
    def order(self) -> int:
        """The number of its model's states."""
        return len(self.model.A)

    @property
    def horizon(self) -> float:
        """How far it plans ahead, in seconds."""
        return self.sample_time * self.problem.samples

    @property
    def idle(self) -> Array:
        """The inputs that cost the least."""
        return self.problem.idle

    def sampled(
        self, sample_time: float | None = None, *, max_error: float = SI_MAX_ERROR, hold_time: float = SI_HOLD_TIME
    ) -> RunningPredictive:
        """Give the controller ready to run, as the exported C does.

        Args:
            sample_time: It may be left out, since only the controller's own is possible.
            max_error: A reading that is further from the room's first one is rejected, in kelvins.
            hold_time: Inputs are held for so many seconds without a good reading, and then fall back to u0.

        Returns:
            An object whose `step(t, y, forecast)` gives u, and whose `status` and `rejected` tell of bad readings.

        Raises:
            InputError: An argument is out of range.
        """
        T = self.sample_time
        if sample_time is not None and not np.isclose(sample_time, T):
            raise InputError(
                f"This controller was designed for a sample time of {T:g} s. Leave the sample time out, or set "
                "sample_time in its table and run the case again."
            )
        one_loop = LoopNumbers(1, *(np.zeros(n, int) for n in (self.order, len(self.sensors), len(self.actuators))))
        settings = GuardSettings(checked_max_error(max_error), hold_steps(hold_time, T), self.u0, one_loop)
        names = self.actuators, self.sensors, self.forecasts
        return RunningPredictive(self.model, self.problem, self.edges, self.prices, T, *names, settings)

    def export(self, path: str | Path, sample_time: float | None = None) -> list[Path]:
        """Write the controller as C, or its arrays for MATLAB or as JSON.

        Args:
            path: The file, whose ending is .c, .mat or .json. A .c file gets a .h file beside it.
            sample_time: It may be left out, since only the controller's own is possible.

        Returns:
            The paths of the files that were written.

        Raises:
            InputError: The ending is unknown, the file cannot be written, it would replace C code that is no exported
                controller, or the sample time is another.
        """
        return write_predictive(self.sampled(sample_time), self.goals, Path(path))


type Designed = Controller | PredictiveController  # a controller of any kind
