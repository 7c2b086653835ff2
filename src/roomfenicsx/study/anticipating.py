"""Finds the best `lead` and `offset` of a linear controller, by trying them on the case's own run.

That is the most that an installer could do, with hindsight. The best has the least cost and discomfort together, where
a kelvin-hour counts as much as running all of its actuators at full power for two hours. So comfort comes first.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.design.anticipation import with_anticipation
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study import scores

HOUR = 3600  # s
HOURS_FOR_A_KELVIN_HOUR = 2
LEADS = HOUR * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24])
OFFSET_STEP = 0.05  # K
MOST_OFFSET_STEPS = 120
STRIDES = ((6, 16), (3, 8), (2, 4), (1, 2), (1, 1))  # through the leads and the offsets, from coarse to fine
REFINING_STRIDES = ((1, 4), (1, 2))
TRADES = ((1, -2), (-1, 2))
GAIN = 0.01  # K·h. A step must improve the score by this much.

type Point = tuple[int, int]  # the number of a lead, and that of an offset's steps


def automatic_keys(settings: ControllerSettings) -> list[str]:
    return [key for key in ("lead", "offset") if getattr(settings, key) == "auto"]


def with_best_anticipation(case: Case, simulator: Simulator, controller: Controller, keys: list[str]) -> Controller:
    """Give the controller with the best values of these keys.

    A pattern search finds them on the linear plant, and then refines them on the small nonlinear room if there is one.
    """
    plant = simulator.plant
    exchange = HOURS_FOR_A_KELVIN_HOUR * HOUR * _full_cost_rate(plant, simulator.predicted(controller)) or 1.0

    def changed(point: Point) -> Controller:
        lead = float(LEADS[point[0]]) if "lead" in keys else controller.anticipation.lead
        offset = round(point[1] * OFFSET_STEP, 2) if "offset" in keys else controller.anticipation.offset
        return with_anticipation(controller, plant, lead, offset)

    def searched(run: Callable[[Controller], Trajectory], point: Point, strides: Sequence[Point]) -> Point:
        @cache
        def score(point: Point) -> float:
            tick(f"{score.cache_info().currsize} runs tried")
            tried = run(changed(point))
            cost, discomfort = scores.cost_and_discomfort(case, plant, tried)
            return cost / exchange + discomfort / HOUR

        for lead_stride, offset_stride in strides:
            moves = [(sign * lead_stride, 0) for sign in (1, -1) if "lead" in keys]
            moves += [(0, sign * offset_stride) for sign in (1, -1) if "offset" in keys]
            point = _descended(score, point, moves)
        if len(keys) == 2:  # An earlier start and a higher set point do much the same, so one may pay for the other.
            point = _descended(score, point, TRADES)
        return point

    best = searched(simulator.predicted, (0, 0), STRIDES)
    if simulator.is_nonlinear(method := case.simulation.method):
        best = searched(partial(simulator.rehearse, method=method), best, REFINING_STRIDES)
    found = changed(best)
    found.parameters.update(lead=found.anticipation.lead, offset=found.anticipation.offset)
    found.parameters["chosen_automatically"] = [*controller.parameters["chosen_automatically"], *keys]
    return found


def _full_cost_rate(plant: Plant, run: Trajectory) -> float:
    """Give the cost of a second at full power. For an actuator without limits, that is its peak in this run."""
    rate = 0.0
    for name, u in zip(run.actuators, run.u.T, strict=True):
        ends = np.array([*plant.limits.get(name, ()), u.min(), u.max()]) - plant.goal.idle_inputs.get(name, 0.0)
        tariff = plant.goal.planning.tariffs[name]
        price = np.trapezoid(np.abs(tariff.price.at_times(run.t)), run.t) / run.t[-1]
        rate += price * tariff.raising * np.abs(ends[np.isfinite(ends)]).max()
    return float(rate)


def _descended(score: Callable[[Point], float], point: Point, moves: Sequence[Point]) -> Point:
    """Repeat each move for as long as it helps, until none does."""
    failures = 0
    for move in itertools.cycle(moves):
        if failures == len(moves):
            break
        failures += 1
        while True:
            lead = min(max(point[0] + move[0], 0), len(LEADS) - 1)
            offset = min(max(point[1] + move[1], -MOST_OFFSET_STEPS), MOST_OFFSET_STEPS)
            if not score((lead, offset)) < score(point) - GAIN:
                break
            point = lead, offset
            failures = 1
    return point
