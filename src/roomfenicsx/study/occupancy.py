"""When people are in the room, and how comfortable they are then.

A sensor is occupied unless its schedule sets it back. How far a level of the schedule is set back is measured by
|low − 22 °C| + |high − 22 °C|. That is the width of a usual band, and it serves the references of heating and of
cooling alike. The levels that are nearer to the least of these than to the greatest count as occupied.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case, Sensor
from roomfenicsx.case.signals.signal import Schedule
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation import metrics

NEUTRAL = 22.0  # °C
NOTICED = 0.5  # K. A thermostat hovers about the edge of its band, so only the time beyond this distance is counted.
SAME = 0.005  # K. Of moments that differ by less, the first is the worst, so that rounding does not choose.
INSTANT = 1e-3  # s. A period's edges are read this far inside it.


@dataclass(frozen=True)
class Occupancy:
    """One sensor's occupied periods, as rows of start and end."""

    sensor: Sensor
    periods: Array

    @classmethod
    def of(cls, sensor: Sensor, end_time: float) -> "Occupancy":
        low, high = sensor.edges
        if not (isinstance(low, Schedule) and isinstance(high, Schedule)):
            return cls(sensor, np.array([[0.0, end_time]]))
        times = np.unique(np.r_[0.0, low.breakpoints(end_time), high.breakpoints(end_time), end_time])
        middles = (times[:-1] + times[1:]) / 2
        levels = _setback(np.array(low.values), np.array(high.values))
        is_occupied = _setback(low.at_times(middles), high.at_times(middles)) <= (levels.min() + levels.max()) / 2
        return cls(sensor, times[np.flatnonzero(np.diff(is_occupied, prepend=False, append=False))].reshape(-1, 2))

    def holds(self, t: Array) -> Array:
        """Tell which of these times are occupied. Both ends of a period are."""
        starts, ends = self.periods.T
        return np.searchsorted(starts, t + INSTANT) > np.searchsorted(ends, t - INSTANT)

    def edges(self, t: Array) -> Array:
        """Give the rows low and high, widened by the tolerance. An empty room keeps those of its last occupied moment.

        Before the first period, they are those of its start.
        """
        starts, ends = self.periods[np.maximum(np.searchsorted(self.periods[:, 0], t + INSTANT) - 1, 0)].T
        inside = np.clip(t, starts + INSTANT, ends - INSTANT)
        low, high = (edge.at_times(inside) for edge in self.sensor.edges)
        return np.array([low - self.sensor.tolerance, high + self.sensor.tolerance])

    def scores(self, t: Array, y: Array) -> dict[str, Any] | None:
        """Score the readings y over the occupied times. None if the run was stopped before any."""
        jumps = np.concatenate([edge.breakpoints(t[-1]) for edge in self.sensor.edges])
        times = np.unique(np.r_[t, self.periods.ravel(), jumps - 2 * INSTANT, jumps].clip(0, t[-1]))
        counts = np.searchsorted(self.periods.ravel(), (times[:-1] + times[1:]) / 2) % 2
        if not counts.any():
            return None
        readings = np.interp(times, t, y)
        low, high = self.edges(times)
        found: dict[str, Any] = {"time": np.diff(times) @ counts}
        for side, worst, beyond in (("cold", "coldest", low - readings), ("warm", "warmest", readings - high)):
            found[f"too_{side}"] = (counts * np.diff(times)) @ metrics.means_above_zero(beyond)
            found[f"time_too_{side}"] = (counts * np.diff(times)) @ metrics.shares_above_zero(beyond - NOTICED)
            beyond = np.where(self.holds(times), beyond, -np.inf)
            row = np.argmax(beyond >= beyond.max() - SAME)
            found[worst] = {"time": round(times[row]), "reading": readings[row], "beyond": beyond[row]}
        return found


def occupancies(case: Case, end_time: float) -> dict[str, Occupancy]:
    """Give the occupancy of each sensor that has a goal, and that is occupied at some time of the run."""
    found = {name: Occupancy.of(sensor, end_time) for name, sensor in case.sensors.items() if sensor.has_goal}
    return {name: each for name, each in found.items() if len(each.periods)}


def where_people_are(by_sensor: dict[str, Occupancy]) -> dict[str, Occupancy]:
    """Keep the sensors that mark people by being unmeasured, or all if none does."""
    return {name: each for name, each in by_sensor.items() if not each.sensor.measured} or by_sensor


def occupancy_entry(by_sensor: dict[str, Occupancy]) -> dict[str, Any]:
    """The summary's entry on when and where people are, and on what they ask for."""
    entry = {}
    for name, each in by_sensor.items():
        starts, ends = each.periods.T
        low, high = each.edges(np.linspace(starts, ends, 49).ravel())
        entry[name] = {
            "marks_people": name in where_people_are(by_sensor),
            "reads": each.sensor.reads,
            "band": [low.min(), high.max()],
            "is_constant": not (np.ptp(low) or np.ptp(high)),
            "periods": each.periods,
        }
    return entry


def occupied_entry(by_sensor: dict[str, Occupancy], run: Trajectory) -> dict[str, Any]:
    """One run's scores over the occupied times, by sensor."""
    scores = {name: each.scores(run.t, run.readings[name]) for name, each in by_sensor.items()}
    return {name: score for name, score in scores.items() if score}


def _setback(low: Array, high: Array) -> Array:
    return np.abs(low - NEUTRAL) + np.abs(high - NEUTRAL)
