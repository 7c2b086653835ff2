"""Watches the air where people are while a run goes on: its draught, and its worst moments."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.stepping import Snapshots
from roomfenicsx.simulation.timing import Timing
from roomfenicsx.study.occupancy import SAME, Occupancy, where_people_are

TURBULENCE = 40.0  # %, which ISO 7730 suggests where it is not known
STILL = 1e-9  # m/s
MOST_VALUES = 30_000_000  # of all the states that are looked at in one run
FEWEST_LOOKS, MOST_LOOKS = 41, 2000


def draught_rate(speed: Array, temperature: Array) -> Array:
    """Give the per cent of people whom a draught bothers, by ISO 7730, for air of this speed v and temperature θ.

    DR = (34 − θ) (v − 0.05)^0.62 (0.37 v Tu + 3.14), with v at least 0.05 m/s and DR at most 100.
    """
    rate = (34 - temperature) * np.maximum(speed - 0.05, 0) ** 0.62 * (0.37 * speed * TURBULENCE + 3.14)
    return np.clip(rate, 0, 100)


@dataclass(frozen=True)
class Moment:
    """The room's state at a sensor's worst time. `beyond` is its distance beyond its band, or the air's speed."""

    time: float
    sensor: str
    reading: float
    beyond: float
    state: Array


class Watch:
    """Looks at the room's state at a run's occupied time steps, or at an even choice of them if they are many."""

    def __init__(self, plant: Plant, timing: Timing, by_sensor: dict[str, Occupancy]) -> None:
        self._plant = plant
        self._grid = grid = timing.grid
        self._names = list(by_sensor)
        self._columns = [plant.sensors.index(name) for name in by_sensor]
        self._marks_people = np.array([name in where_people_are(by_sensor) for name in by_sensor])
        # The axes are time step × sensor, after one for low and high in the edges.
        self._is_occupied = np.column_stack([each.holds(grid) for each in by_sensor.values()])
        self._edges = np.stack([each.edges(grid) for each in by_sensor.values()], axis=2)
        steps = np.flatnonzero(self._is_occupied.any(axis=1))
        affordable = np.clip(MOST_VALUES // plant.order, FEWEST_LOOKS, MOST_LOOKS)
        # People arrive at the coldest moment more often than not, so the first step of each period is never left out.
        arrivals = steps[np.diff(steps, prepend=-2) > 1]
        self._steps = {*steps[:: math.ceil(len(steps) / affordable) or 1].tolist(), *arrivals.tolist()}
        self._reset()

    def beside(self, snapshots: Snapshots) -> Snapshots:
        """Give what a run calls for both these snapshots and this watch."""
        wanted = set(snapshots.steps)

        def take(step: int, state: Array) -> None:
            if step in wanted:
                snapshots.take(step, state)
            if step in self._steps:
                self._look(step, state)

        return Snapshots(sorted(wanted | self._steps), take)

    def entries(self) -> dict[str, Any]:
        """The run's entries of the summary. Where all air is still, no flow is modelled, and no draught is given."""
        found: dict[str, Any] = {}
        if np.nanmax(self._speeds, initial=0) > STILL:
            found["air_speed"] = dict(zip(self._names, self._speeds, strict=True))
            found["draught_rate"] = dict(zip(self._names, self._draughts, strict=True))
        moments = self.moments.items()
        found["moments"] = {key: {"time": at.time, "sensor": at.sensor, "reading": at.reading} for key, at in moments}
        return found

    def _reset(self) -> None:
        self.moments: dict[str, Moment] = {}
        self._speeds = self._draughts = np.full(len(self._names), np.nan)
        self._last_step = -1

    def _look(self, step: int, state: Array) -> None:
        if step <= self._last_step:  # The run is being made again.
            self._reset()
        self._last_step = step
        plant = self._plant
        is_occupied = self._is_occupied[step]
        speeds, temperatures = plant.physics.air_at_sensors(state)[:, self._columns]
        self._speeds = np.fmax(self._speeds, np.where(is_occupied, speeds, np.nan))
        self._draughts = np.fmax(self._draughts, np.where(is_occupied, draught_rate(speeds, temperatures), np.nan))
        readings = (plant.comm.allreduce(plant.Ct.T @ state) + plant.output_offset)[self._columns]
        low, high = self._edges[:, step]
        measures = {
            "coldest": low - readings,
            "warmest": readings - high,
            "fastest": np.where(speeds > STILL, speeds, -np.inf),
        }
        for key, measure in measures.items():
            beyond = np.where(is_occupied & self._marks_people, measure, -np.inf)
            worst = int(beyond.argmax())
            if beyond[worst] > (self.moments[key].beyond + SAME if key in self.moments else -np.inf):
                time = float(self._grid[step])
                self.moments[key] = Moment(time, self._names[worst], readings[worst], beyond[worst], state.copy())
