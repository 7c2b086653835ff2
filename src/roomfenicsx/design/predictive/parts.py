"""Splits each actuator into a part that raises its input from idle and one that lowers it, so that costs are linear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.law import NO_LIMITS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

UNLIMITED = 1000.0  # This is the largest amount of an actuator without a limit.


@dataclass(frozen=True)
class Parts:
    """The inputs are  idle + directions · a,  for amounts 0 ≤ a ≤ tops.

    An amount of 1 moves a goal by 1 K at most. At its usual price, that of the dearest part costs 1 for one sample.
    """

    idle: Array
    directions: Array
    tops: Array
    costs: Array  # at a price of 1


def parts_of(plant: Plant, actuators: Sequence[str], reaches: Array, prices: Timetables) -> Parts:
    """`reaches` tells how far an input of 1 of each actuator can move a goal."""
    if not reaches.any():
        raise SolveError("No actuator moves a sensor that has a goal. Move one nearer, or lengthen horizon.")
    idle, parts = [], []
    for j, name in enumerate(actuators):
        low, high = plant.limits.get(name, NO_LIMITS)
        if name in plant.goal.planning.fans and math.isinf(low):
            raise SolveError(f"A plan would make the fan {name} blow backwards. Give it flow_limits.")
        idle.append(min(max(plant.goal.idle_inputs.get(name, 0.0), low), high))
        size = min(1 / max(reaches[j], 1e-9 * reaches.max()), high - low)
        tariff = plant.goal.planning.tariffs[name]
        usual_price = np.abs(prices.tables[j].values).mean()
        for sign, room, cost in ((1, high - idle[j], tariff.raising), (-1, idle[j] - low, tariff.lowering)):
            if room > 0:
                direction = sign * size * (np.arange(len(actuators)) == j)
                parts.append((direction, min(room / size, UNLIMITED), cost * size, abs(cost) * size * usual_price))
    directions, tops, costs, usual_costs = map(np.array, zip(*parts, strict=True))
    return Parts(np.array(idle), directions.T, tops, costs / (usual_costs.max() or 1.0))
