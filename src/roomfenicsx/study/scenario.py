"""From signals to what the simulation and the tuning need: a scenario, and the plant's goal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.comfort import Band
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.timing import DAY, Timing, choose_timing
from roomfenicsx.study.planning import planning_data

LEAST_SI_STEP = 1.0  # K
GAIN_RESERVE = 2.0


@dataclass(frozen=True)
class SignalSet:
    """A run's signals by name, before its length is known."""

    references: Mapping[str, Signal]
    disturbances: Mapping[str, Signal]
    comfort: Mapping[str, Band] = field(default_factory=dict)
    inputs: Mapping[str, Signal] = field(default_factory=dict)  # of actuators, while no controller drives them

    @classmethod
    def of_case(cls, case: Case) -> "SignalSet":
        return cls(
            {name: sensor.reference for name, sensor in case.sensors.items() if sensor.has_goal and not sensor.comfort},
            case.disturbance_signals,
            {name: sensor.comfort for name, sensor in case.sensors.items() if sensor.comfort},
            {name: signal for name, actuator in case.actuators.items() if (signal := actuator.given_input)},
        )

    @property
    def signals(self) -> list[Signal]:
        edges = [edge for band in self.comfort.values() for edge in band]
        return [*self.references.values(), *self.disturbances.values(), *edges, *self.inputs.values()]

    @property
    def end(self) -> float:
        return min((signal.end for signal in self.signals), default=math.inf)

    def timing(
        self,
        plant: Plant,
        controllers: Sequence[Designed],
        poles: Sequence[Array],
        end_time: float | None,
        time_step: float | None,
    ) -> Timing:
        """One for all controllers, so that their runs can be compared."""
        fastest = max(
            [0.0, *(max(controller.frequencies) for controller in controllers), *map(_top_frequency, self.signals)]
        )
        is_noisy = any(plant.noise.values())
        timing = choose_timing(
            end_time, time_step, poles, fastest, by_the_clock=plant.goal.is_si, is_noisy=is_noisy, latest=self.end
        )
        return timing.meeting([each.sample_time for each in controllers if isinstance(each, PredictiveController)])

    def scenario(self, plant: Plant, timing: Timing, seed: int) -> Scenario:
        """Disturbances that are left out stay where the plant rests."""
        resting = {name: partial(np.full_like, fill_value=value) for name, value in plant.resting_disturbances.items()}
        references = {name: signal.at_times for name, signal in self.references.items()}
        disturbances = resting | {name: signal.at_times for name, signal in self.disturbances.items()}
        breakpoints = np.unique(np.concatenate([[], *(signal.breakpoints(timing.end_time) for signal in self.signals)]))
        comfort = {name: (low.at_times, high.at_times) for name, (low, high) in self.comfort.items()}
        inputs = {name: signal.at_times for name, signal in self.inputs.items()}
        bands = {name: Band(signal, signal) for name, signal in self.references.items()} | dict(self.comfort)
        return Scenario(references, disturbances, timing, breakpoints, seed, comfort, inputs, bands)


def goal_of(case: Case, plant: Plant) -> TuningGoal:
    """Settle what tuning aims for in this case.

    A sensor's step is the swing of its reference, or for a constant one its distance from the first reading. Of a
    comfort band, it is the larger swing of an edge, or else the first reading's distance from the band.
    """
    readings = plant.first_readings()
    steps = {}
    for name, sensor in case.sensors.items():
        low, high = (_sampled(case, edge) for edge in sensor.edges)
        reading = readings[plant.sensors.index(name)]
        distance = abs(np.clip(reading, low[0], high[0]) - reading)
        step = float(max(np.ptp(low), np.ptp(high)) or distance)
        steps[name] = float(f"{max(step, LEAST_SI_STEP if case.is_si else 0):.6g}")
    goal = TuningGoal(
        steps,
        banded=tuple(name for name, sensor in case.sensors.items() if sensor.comfort),
        idle_inputs={name: actuator.idle_input for name, actuator in case.actuators.items()},
        unmeasured=tuple(name for name, sensor in case.sensors.items() if not sensor.measured),
        planning=planning_data(case, plant, readings),
    )
    if not case.is_si:
        return goal
    # In watts and seconds, weights of 1 mean nothing, and the margin says little of a room with slow walls.
    # A real room should mostly make a step within an hour.
    reserve = GAIN_RESERVE if case.is_nonlinear else 1.0
    return replace(goal, is_si=True, gain_reserve=reserve, seeks_least_error=True, response_time=3600.0)


def _sampled(case: Case, signal: Signal) -> Array:
    """Give a signal's values over the run, or else over its longest period."""
    slowest = min(filter(None, signal.frequencies or ()), default=None)
    period = 2 * math.pi / slowest if slowest else signal.period or (DAY if case.is_si else 1.0)
    with np.errstate(all="ignore"):
        values = signal.at_times(np.linspace(0, min(case.simulation.end_time or period, signal.end), 2001))
    return np.nan_to_num(values, posinf=0, neginf=0)


def _top_frequency(signal: Signal) -> float:
    """Of a schedule: that of its period."""
    period = getattr(signal, "period", None)
    return 2 * math.pi / period if period else max(signal.frequencies or [0.0])
