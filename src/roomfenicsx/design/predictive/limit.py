"""The limit: the inputs of least cost among those of least discomfort, for one who knows the whole run beforehand.

It is one linear program on the small model, with the amounts a of `Parts`, the states x that they cause, and the
distances s by which the readings are too cold or too warm:

    minimise  Σ price · cost · a  +  DISCOMFORT_WEIGHT · Σ s
    where     x[k+1] = A x[k] + B a[k],    low − s_cold ≤ unforced readings + C x ≤ high + s_warm,    0 ≤ a ≤ tops
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy import sparse

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.design.predictive.parts import parts_of
from roomfenicsx.design.predictive.small_model import ProjectedPlant, SmallModel
from roomfenicsx.design.predictive.timing import DAY
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.simulation.signals import Scenario

DISCOMFORT_WEIGHT = 1e4  # times the cost of holding a kelvin, so that comfort comes first
STEP_LENGTHS = (60, 120, 300, 600, 900, 1800, 3600)  # s
USUAL_STEPS = 1400  # The shortest of those lengths is taken that needs no more steps.
OWN_ZONE = 0.9  # A heater serves the goals that it warms by this share of the most that it warms any.
EARLY_SURCHARGE = 0.01  # for each day. Where a room loses no heat, early heating would cost no more than late.
FAR_ABOVE = 1000.0  # K
INSTANT = 1e-6  # This share of a step lies between the two sides of a jump.


@dataclass(frozen=True)
class BestRun:
    """The readings y at the times t, and the inputs u that are held from each of these times until the next."""

    t: Array
    y: Array
    u: Array


class Limit:
    """The linear program for one run. The goals' bands are widened by their tolerances."""

    def __init__(
        self,
        plant: Plant,
        projected: ProjectedPlant,
        scenario: Scenario,
        actuators: Sequence[str],
        goals: Mapping[str, float],
    ) -> None:
        """`projected` has all of the plant's sensors, and `goals` gives each goal's tolerance."""
        end_time = scenario.timing.end_time
        length = next((each for each in STEP_LENGTHS if end_time / each <= USUAL_STEPS), STEP_LENGTHS[-1])
        self.t = t = np.linspace(0, end_time, math.ceil(end_time / length - 1e-9) + 1)
        T = t[1]
        day = max(1, round(min(DAY, end_time) / T))
        planning = plant.goal.planning
        whole = projected.sampled(T, day, [*actuators, *planning.stepwise])
        self.goal_rows = whole.rows(list(goals))
        self._driven = whole.from_signals(actuators, day)
        prices = Timetables.of([planning.tariffs[name].price for name in actuators], T, end_time)
        self.prices = prices.at(t[:-1] + T / 2)
        responses = self._driven.step_responses(day)[:, self.goal_rows]
        self._effects = responses[-1]
        reaches = np.abs(responses).max(axis=(0, 1))
        self.parts = parts_of(plant, actuators, reaches, prices)
        idle = dict(zip(actuators, self.parts.idle, strict=True))
        self._unforced = _unforced_readings(whole, scenario, idle, t)
        # The axes are low or high × before or after each time × time × goal.
        sides = np.clip(t + INSTANT * T * np.array([[-1], [1]]), 0, end_time)
        edges = np.array([[edge.at_times(sides.ravel()) for edge in scenario.bands[name]] for name in goals])
        edges = np.moveaxis(edges.reshape(len(goals), 2, *sides.shape), 0, -1)
        self.edges = edges + np.array([-1, 1])[:, None, None, None] * list(goals.values())

    def latest_heating(self) -> BestRun:
        """Give the run that keeps the low edges and heats as late as it can.

        Cheap hours would draw its start forward, and a hot afternoon would put it off. So its prices are even, and it
        ignores the high edges.
        """
        days_left = (self.t[-1] - self.t[:-1]) / DAY
        even = self.prices.mean(axis=1, keepdims=True) * (1 + EARLY_SURCHARGE * days_left)
        return self.solve(even, np.array([self.edges[0], self.edges[0] + FAR_ABOVE]))

    def solve(self, prices: Array, edges: Array) -> BestRun:
        """Give the best run for these edges, and for prices with a row for each actuator and a column for each step."""
        parts = self.parts
        steps = len(self.t) - 1
        A, B, C = _in_modes(self._driven, parts.directions)
        each_step = sparse.eye_array(steps)
        dynamics = sparse.eye_array(steps * len(A)) - sparse.kron(sparse.eye_array(steps, k=-1), sparse.csr_array(A))
        rows, weights, low, high = self._comfort_rows(edges)
        readings = sparse.kron(each_step, sparse.csr_array(C[self.goal_rows]), "csr")[rows]
        each_row = sparse.eye_array(len(rows))
        matrix = sparse.block_array(
            [
                [sparse.kron(each_step, sparse.csr_array(-B)), dynamics, None, None],
                [None, -readings, -each_row, None],
                [None, readings, None, -each_row],
            ],
            format="csr",
        )
        amount_costs = (prices[np.abs(parts.directions).argmax(axis=0)].T * parts.costs).ravel()
        states = steps * len(A)
        costs = np.r_[amount_costs, np.zeros(states), DISCOMFORT_WEIGHT * np.tile(weights, 2)]
        lowest = np.repeat([0, -np.inf, 0], [len(amount_costs), states, 2 * len(rows)])
        highest = np.r_[np.tile(parts.tops, steps), np.full(states + 2 * len(rows), np.inf)]
        constraints = matrix[states:], np.r_[-low, high], matrix[:states], np.zeros(states)
        solution = _solved(costs, constraints, np.column_stack([lowest, highest]))
        amounts, x, _ = np.split(solution, np.cumsum([len(amount_costs), states]))
        y = self._unforced + np.vstack([np.zeros(len(A)), x.reshape(steps, -1)]) @ C.T
        return BestRun(self.t, y, parts.idle + amounts.reshape(steps, -1) @ parts.directions.T)

    def heating_shares(self, u: Array) -> Array:
        """Give for each step and each goal (column) the share of its power at which the busiest of its heaters runs.

        A goal's heaters are those that warm no other goal much more, and always the one that can warm it most.
        """
        parts = self.parts
        amounts = np.maximum((u - parts.idle) @ parts.directions / np.sum(parts.directions**2, axis=0), 0)
        warming = np.maximum(self._effects @ parts.directions, 0) * parts.tops  # goal × part
        is_own = (warming >= OWN_ZONE * warming.max(axis=0)) | (warming == warming.max(axis=1, keepdims=True))
        return np.max((amounts / parts.tops)[:, None] * (is_own & (warming > 0)), axis=2)

    def _comfort_rows(self, edges: Array) -> tuple[Array, Array, Array, Array]:
        """Give each constraint's reading among those after t = 0, its weight, and its edges less the unforced reading.

        Where a band jumps, each side is a constraint of half the weight.
        """
        low, high = (edges[:, :, 1:] - self._unforced[1:, self.goal_rows]).reshape(2, 2, -1)
        jumps = np.abs(low[0] - low[1]) + np.abs(high[0] - high[1]) > 1e-3
        rows = np.r_[np.arange(len(jumps)), np.flatnonzero(jumps)]
        return rows, np.where(jumps[rows], 0.5, 1.0), np.r_[low[0], low[1, jumps]], np.r_[high[0], high[1, jumps]]


def _solved(costs: Array, constraints: tuple[Any, ...], bounds: Array) -> Array:
    """The interior-point method is the quickest. Presolving can lose all digits along the chain of states."""
    for method, presolves in (("highs-ipm", True), ("highs-ipm", False), ("highs-ds", False)):
        found = scipy.optimize.linprog(costs, *constraints, bounds, method, options={"presolve": presolves})
        if found.success:
            return found.x
    raise SolveError(f"Its linear program was not solved: {found.message}")


def _unforced_readings(model: SmallModel, scenario: Scenario, idle: dict[str, float], t: Array) -> Array:
    """Give all readings at the times t, with these actuators idle and all else as in the scenario."""
    signals = {name: f for name, f in {**scenario.disturbances, **scenario.inputs}.items() if name not in idle}
    values = np.tile(model.start, (len(t), 1))
    values[:, model.columns(list(idle))] = list(idle.values())
    for name, signal in signals.items():
        column = model.signals.index(name)
        is_held = not model.B1[:, column].any()
        values[:, column] = signal(np.minimum(t + is_held * t[1] / 2, t[-1]))
    return model.readings(values - model.start)


def _in_modes(model: SmallModel, directions: Array) -> tuple[Array, Array, Array]:
    """Give A, B and C in the states of the modes, in which the program's matrix is sparse."""
    A, V = scipy.linalg.cdf2rdf(*np.linalg.eig(model.A))
    B = np.linalg.solve(V, model.B0 @ directions)
    sizes = np.sqrt(np.linalg.norm(B) / np.linalg.norm(model.C @ V))
    return A, B / sizes, model.C @ V * sizes
