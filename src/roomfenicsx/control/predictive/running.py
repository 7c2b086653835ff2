"""A predictive controller that runs in Python, one sample at a time, as its exported C does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.predictive.planner import Planner
from roomfenicsx.control.sampled.guard import LARGEST_STATE, GuardedController, GuardSettings, ReadingGuard
from roomfenicsx.control.sampled.protocol import Forecast
from roomfenicsx.control.timetables import LATEST_TIME, Timetables
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log


@dataclass(eq=False, repr=False)
class RunningPredictive(GuardedController):
    """What `PredictiveController.sampled` gives. Call `step` once in every sample time.

    Attributes:
        status: What the last step did: "ok", "holding" or "fallback".
        rejected: For each sensor, whether the last step left its reading unused.
        unsolved_steps: The number of steps that found no plan, and so gave the safe inputs.
    """

    model: PredictionModel
    problem: PlanningProblem
    edges: Timetables  # the goals' low edges, and then their high edges
    prices: Timetables
    sample_time: float
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    forecasts: tuple[str, ...]
    settings: GuardSettings

    def __post_init__(self) -> None:
        self._planner = Planner(self.model, self.problem)
        self._ahead = self.sample_time * np.arange(self.problem.samples + 1)
        self.reset()

    def reset(self) -> None:
        """Go back to the state before the first sample."""
        self.guard = ReadingGuard(self.settings)
        self.x: Array = np.zeros(len(self.model.A))
        self.unsolved_steps = 0
        self._last_w = self.model.w0
        self._has_started = False
        self._planner.reset()

    def step(self, t: float, y: Array | Sequence[float] | float, forecast: Array | None = None) -> Array:
        """Take one sample.

        Args:
            t: The time in seconds, counted as in the case's schedules.
            y: The reading of each sensor. NaN or None stands for one that is missing.
            forecast: A column for each of the controller's `forecasts`, and a row for now and for each sample of the
                horizon. A value that is NaN or left out is taken to be the one before it.

        Returns:
            The input of each actuator, within its limits, to be held until the next call.

        Raises:
            InputError: There is not one reading for each sensor, or not one column for each forecast.
        """
        model, guard = self.model, self.guard
        w = self._completed(forecast)
        readings = guard.screen(y, model.y0) + model.y0
        with np.errstate(all="ignore"):  # Overflow is dealt with below.
            if self._has_started:
                self.x = model.next_state(self.x, guard.last_inputs, self._last_w, w[0])
            if guard.status == "ok":
                self.x = self.x + model.L @ model.surprise(self.x, readings)
        self._has_started = True
        self._last_w = w[0]
        if not np.all(np.abs(self.x) <= LARGEST_STATE):
            self.x = np.zeros(len(self.x))
            self._last_w = model.w0
            guard.give_up()
        if not abs(t) <= LATEST_TIME:
            guard.give_up()
        return guard.release(self._planned_inputs(t, w) if guard.status == "ok" else guard.last_inputs)

    def control(self, t: float, readings: Array, forecast: Forecast) -> Array:
        """Take one sample of a simulation. This is all that the controller gets to see of the run."""
        told = [forecast.disturbance(name, t + self._ahead) for name in self.forecasts]
        return self.step(t, readings, np.reshape(told, (len(told), len(self._ahead))).T)

    def _planned_inputs(self, t: float, w: Array) -> Array:
        """Give the first move of the best plan. If there is none, the guard is told to give the safe inputs."""
        problem = self.problem
        goals = len(self.model.C_goals)
        middles = t + self._ahead + self.sample_time / 2
        edges = self.edges.at(middles)
        low, high = problem.edges(edges[:goals], edges[goals:])
        f = problem.f(self.prices.at(middles[:-1]), self.guard.last_inputs)
        with np.errstate(all="ignore"):
            unforced = self._planner.unforced_readings(self.x, w)
        amounts = self._planner.solve(f, low - unforced, high - unforced)
        if amounts is None:
            if not self.unsolved_steps:
                log.warning(f"At t = {t:g} s no plan was found, so the safe inputs are used. Shorten the horizon.")
            self.unsolved_steps += 1
            self.guard.give_up()
            return self.guard.last_inputs
        return problem.idle + problem.parts @ amounts[0]

    def _completed(self, forecast: Array | None) -> Array:
        """Give the forecast for the whole horizon, with the latest known value in each gap."""
        w = np.full((1 + len(self._ahead), len(self.forecasts)), np.nan)
        w[0] = self._last_w
        if self.forecasts:
            given = np.asarray([] if forecast is None else forecast, float)
            if given.ndim != 2 or given.shape[1] != len(self.forecasts):
                raise InputError(f"forecast needs a column for each of {', '.join(self.forecasts)}.")
            w[1 : 1 + len(given)] = given[: len(self._ahead)]
        is_known = np.abs(w) <= LARGEST_STATE
        if not is_known.all():
            latest = np.maximum.accumulate(is_known * np.arange(len(w))[:, None])
            w = np.take_along_axis(w, latest, axis=0)
        return w[1:]
