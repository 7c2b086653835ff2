"""The design loads: the most heating and the most cooling that it takes to hold the occupied band round the clock.

An ideal thermostat without limits runs the small model. At each step it gives the least constant input a that would
bring every goal into its band a short horizon H ahead, for the true disturbances:

    a = max over the goals of (low − the reading at H without any input) / (the step response at H),  or 0

The first day is repeated beforehand until the walls have settled, so the start of the run plays no part.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from roomfenicsx.control.law import NO_LIMITS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.predictive.small_model import ProjectedPlant, SmallModel
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.timing import DAY, HOUR

SHORT_STEP, LONG_STEP, MOST_SHORT_STEPS = 900.0, HOUR, 3000
RISE_TIMES = 4  # The horizon is so many times the time of the step response's steepest rise, and an hour at least.
MOST_WARM_UP_DAYS = 100
SETTLED = 1e-4  # The warm-up ends once a day changes the states by this share.
SIDES = {"heating": 1, "cooling": -1}

type Padding = Literal["edge", "wrap"]


@dataclass(frozen=True)
class Load:
    """What the actuators that heat, or those that cool, must give if all work at one share of their range."""

    inputs: dict[str, float]
    limits: dict[str, float] | None  # their inputs at a share of 1, if they all have such a limit
    share: float | None
    time: float | None  # None if they are never needed


@dataclass(frozen=True)
class _Equipment:
    """The actuators of one side. An amount of 1 changes the inputs by `direction`: their range, if they have one."""

    direction: Array
    is_limited: bool
    horizon: int
    effects: Array  # on the goals, at the horizon


def design_loads(
    plant: Plant,
    scenario: Scenario,
    actuators: Sequence[str],
    goals: Sequence[str],
    edges: Callable[[Array], Array],
) -> dict[str, Load]:
    """Give the loads for "heating" and "cooling", as far as there are actuators for them.

    `edges` gives the bands at any times, with the axes low or high × time × goal.
    """
    end_time = scenario.timing.end_time
    steps = math.ceil(end_time / (SHORT_STEP if end_time <= MOST_SHORT_STEPS * SHORT_STEP else LONG_STEP))
    t = np.linspace(0, end_time, steps + 1)
    T = t[1]
    day = round(DAY / T)
    model = ProjectedPlant.of(plant, plant.sensors).sampled(T, day, [*actuators, *plant.goal.planning.stepwise])
    rows, columns = model.rows(goals), model.columns(actuators)
    responses = model.step_responses(day)[:, rows][:, :, columns]
    idle = np.array([plant.goal.idle_inputs.get(name, 0.0) for name in actuators])
    found = {side: _equipment(plant, actuators, idle, sign * responses, T) for side, sign in SIDES.items()}
    by_side = {side: equipment for side, equipment in found.items() if equipment}
    pushes = _pushes(model, scenario, dict(zip(actuators, idle, strict=True)), t)
    thermostat = _Thermostat(model, rows, columns, by_side)
    bands = edges(t[1:])
    state = thermostat.warmed_up(pushes[:day], bands[:, :day])
    amounts, _ = thermostat.run(state, pushes, bands, "edge")
    loads = {}
    for (side, equipment), needed in zip(by_side.items(), amounts.T, strict=True):
        peak = float(needed.max())
        if not math.isfinite(peak):
            raise SolveError("The ideal thermostat does not hold the room.")
        inputs, limits = (
            {
                name: float(idle[i] + amount * change)
                for i, (name, change) in enumerate(zip(actuators, equipment.direction, strict=True))
                if change
            }
            for amount in (peak, 1.0)
        )
        loads[side] = Load(
            inputs,
            limits if equipment.is_limited else None,
            peak if equipment.is_limited else None,
            float(t[np.argmax(needed >= 0.999 * peak)]) if peak else None,
        )
    return loads


def _equipment(plant: Plant, actuators: Sequence[str], idle: Array, responses: Array, T: float) -> _Equipment | None:
    """Gather the actuators that can raise these step responses, whose axes are sample × goal × actuator."""
    low, high = np.array([plant.limits.get(name, NO_LIMITS) for name in actuators]).T
    low = np.where([name in plant.goal.planning.fans for name in actuators], idle, low)  # No fan blows backwards.
    effects = responses[-1].mean(axis=0)
    ranges = np.where(effects > 0, high, low) - idle
    ranges[np.abs(effects) <= 1e-12 * np.abs(effects).max()] = 0
    if not ranges.any():
        return None
    is_limited = bool(np.isfinite(ranges).all())
    direction = ranges if is_limited else np.divide(1, effects, out=np.zeros_like(effects), where=np.isinf(ranges))
    together = responses @ direction
    steepest = np.diff(together, axis=0, prepend=0).argmax(axis=0).max() + 0.5
    horizon = min(len(together), max(round(HOUR / T), math.ceil(RISE_TIMES * steepest) if steepest > 1 else 1))
    if not np.all(together[horizon - 1] > 0):
        raise SolveError("The actuators do not move all goals the same way.")
    return _Equipment(direction, is_limited, horizon, together[horizon - 1])


def _pushes(model: SmallModel, scenario: Scenario, idle: dict[str, float], t: Array) -> Array:
    """Give what the signals add to the state in each step, with these actuators idle."""
    given = {**scenario.disturbances, **scenario.inputs}
    changes = np.zeros((len(t), len(model.signals)))
    for column, name in enumerate(model.signals):
        times = t if model.B1[:, column].any() else np.minimum(t + t[1] / 2, t[-1])
        if name in idle or name in given:
            changes[:, column] = (idle[name] if name in idle else given[name](times)) - model.start[column]
    return changes[:-1] @ model.B0.T + changes[1:] @ model.B1.T + model.c


class _Thermostat:
    """The ideal thermostat on the small model. Where goals disagree, heating comes first."""

    def __init__(self, model: SmallModel, rows: list[int], columns: list[int], by_side: dict[str, _Equipment]) -> None:
        self._model = model
        self._rows = rows
        self._by_side = by_side
        self._pushes = [model.B0[:, columns] @ equipment.direction for equipment in by_side.values()]

    def warmed_up(self, pushes: Array, bands: Array) -> Array:
        """Give the state after this day has been repeated until it no longer changes."""
        state = np.zeros(len(self._model.A))
        for _ in range(MOST_WARM_UP_DAYS):
            before, state = state, self.run(state, pushes, bands, "wrap")[1]
            if np.linalg.norm(state - before) <= SETTLED * np.linalg.norm(state):
                break
        return state

    def run(self, state: Array, pushes: Array, bands: Array, beyond_end: Padding) -> tuple[Array, Array]:
        """Give each side's amount in each step, and the last state. `beyond_end` is how NumPy pads the signals."""
        laws = [self._law(side, pushes, bands, beyond_end) for side in self._by_side]
        amounts = np.zeros((len(pushes), len(laws)))
        for step, push in enumerate(pushes):
            following = self._model.A @ state + push
            for side, (needs, gain) in enumerate(laws):
                if (amount := (needs[step] - gain @ state).max()) > 0:
                    amounts[step, side] = amount
                    following += amount * self._pushes[side]
                    break
            state = following
        return amounts, state

    def _law(self, side: str, pushes: Array, bands: Array, beyond_end: Padding) -> tuple[Array, Array]:
        """Give N and K, with which each goal asks for the amount N[step] − K x."""
        equipment, sign, steps = self._by_side[side], SIDES[side], len(pushes)
        padding = [(0, equipment.horizon), (0, 0)]
        pushes = np.pad(pushes, padding, beyond_end)
        edge = np.pad(bands[0 if sign > 0 else 1], padding, beyond_end)[equipment.horizon - 1 :][:steps]
        missing = edge - self._model.y0[self._rows]
        seen = self._model.C[self._rows]
        for ahead in reversed(range(equipment.horizon)):
            missing -= pushes[ahead : ahead + steps] @ seen.T
            seen = seen @ self._model.A
        return sign * missing / equipment.effects, sign * seen / equipment.effects[:, None]
