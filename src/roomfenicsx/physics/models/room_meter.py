"""A room's heat balance over a run, in joules.

    sources = heat through the boundaries + what the air stores + what the walls store + imbalance

No term is found from the others. Flows are integrated over the run, and the stores are read at its two ends. Most flows
are linear in the state and the signals, so they are taken once, at the means of these.
"""

from functools import partial
from typing import Any

import numpy as np

from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.control.plant.lags import Lags
from roomfenicsx.physics.heat import balance
from roomfenicsx.physics.heat.sources import heat_per_kelvin
from roomfenicsx.physics.models.room_model import RoomModel
from roomfenicsx.physics.operating_point import OperatingPoint
from roomfenicsx.runtime.arrays import Array

DIGITS = 8  # All terms are rounded where the largest has so many digits.
NUDGE = 1e-4  # This share of the way from the operating point gives the slope of what is not linear.


class RoomMeter(HeatMeter):
    """The meter of a run on the room's linear plant."""

    def __init__(self, model: RoomModel, lags: Lags, start: Array) -> None:
        self._model = model
        self._lags = lags
        self._start = self._end = start
        self._duration = 0.0
        self._state_integral: Array = np.zeros(lags.rows)
        self._signal_integral: Array = np.zeros(model.heat.loads.shape[1])

    def add(self, duration: float, x: Array, u: Array, w: Array, end: Array) -> None:
        self._count(duration, OperatingPoint(x[: self._lags.rows], np.r_[self._lags.delivered(x, u), w, 1.0]))
        self._end = end

    def balance(self) -> dict[str, Any] | None:
        model, duration = self._model, self._duration
        if not duration:
            return None
        mean = OperatingPoint(self._state_integral / duration, self._signal_integral / duration)
        change = model.local(self._end) - model.local(self._start)
        sources, leaving = balance.linear_flows(model.heat, model.heat.flow, model.local(mean.state), mean.signals)
        others = duration * self._mean_of_others(mean) - balance.stored_at_fixed_nodes(model.heat, change)
        scale = heat_per_kelvin(model.room)
        sources = {key: scale * duration * amount for key, amount in sources.items()}
        heat = {name: scale * (duration * leaving[name] + other) for name, other in zip(leaving, others, strict=True)}
        in_air = scale * float(model.room.air.integral(lambda at: at.values(change[: len(model.room.nodes)])))
        in_walls = {name: scale * amount for name, amount in balance.stored_in_walls(model.heat, change).items()}
        imbalance = sum(sources.values()) - sum(heat.values()) - in_air - sum(in_walls.values())
        # The solvers' rounding is dropped, so that what should be 0 reads 0 on any number of ranks.
        largest = np.nan_to_num(np.abs([1.0, *sources.values(), *heat.values(), in_air, *in_walls.values()])).max()
        rounded = partial(round, ndigits=DIGITS - 1 - int(np.log10(largest)))
        return {
            "sources": {key: rounded(joules) for key, joules in sources.items()},
            "heat": {name: rounded(joules) for name, joules in heat.items()},
            "stored_in_air": rounded(in_air),
            "stored_in_walls": {name: rounded(joules) for name, joules in in_walls.items()},
            "imbalance": rounded(imbalance),
        }

    def _count(self, duration: float, mean: OperatingPoint) -> None:
        self._duration += duration
        self._state_integral += duration * mean.state
        self._signal_integral += duration * mean.signals

    def _mean_of_others(self, mean: OperatingPoint) -> Array:
        """The run's mean of `other_outflows`. The plant has only their tangent at the operating point."""
        model = self._model
        if not (model.case.is_nonlinear and (point := model.operating_point)):
            return model.other_outflows(mean)
        to_state, to_signals = mean.state - point.state, mean.signals - point.signals
        behind, here, ahead = (
            model.other_outflows(OperatingPoint(point.state + share * to_state, point.signals + share * to_signals))
            for share in (-NUDGE, 0, NUDGE)
        )
        return here + (ahead - behind) / (2 * NUDGE)


class NonlinearRoomMeter(RoomMeter):
    """The meter of a run on the nonlinear equations. It sums the flows that are not linear part by part."""

    _other_integral: Array | float = 0.0

    def _count(self, duration: float, mean: OperatingPoint) -> None:
        super()._count(duration, mean)
        self._other_integral = self._other_integral + duration * self._model.other_outflows(mean)

    def _mean_of_others(self, mean: OperatingPoint) -> Array:
        return np.asarray(self._other_integral) / self._duration
