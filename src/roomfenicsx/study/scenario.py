"""From signals to what the simulation and the tuning need: a scenario, and the plant's goal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.controller import Controller
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.timing import DAY, Timing, choose_timing

LEAST_SI_STEP = 1.0  # K
GAIN_RESERVE = 2.0


@dataclass(frozen=True)
class SignalSet:
    """A run's signals by name, before its length is known."""

    references: Mapping[str, Signal]
    disturbances: Mapping[str, Signal]

    @classmethod
    def of_case(cls, case: Case) -> "SignalSet":
        return cls({name: sensor.reference for name, sensor in case.sensors.items()}, case.disturbance_signals)

    @property
    def signals(self) -> list[Signal]:
        return [*self.references.values(), *self.disturbances.values()]

    @property
    def end(self) -> float:
        return min((signal.end for signal in self.signals), default=math.inf)

    def timing(
        self,
        plant: Plant,
        controllers: Sequence[Controller],
        poles: Sequence[Array],
        end_time: float | None,
        time_step: float | None,
    ) -> Timing:
        """One for all controllers, so that their runs can be compared."""
        fastest = max(
            [*(max(controller.frequencies) for controller in controllers), *map(_top_frequency, self.signals)]
        )
        is_noisy = any(plant.noise.values())
        return choose_timing(
            end_time, time_step, poles, fastest, by_the_clock=plant.goal.is_si, is_noisy=is_noisy, latest=self.end
        )

    def scenario(self, plant: Plant, timing: Timing, seed: int) -> Scenario:
        """Disturbances that are left out stay where the plant rests."""
        resting = {name: partial(np.full_like, fill_value=value) for name, value in plant.resting_disturbances.items()}
        references = {name: signal.at_times for name, signal in self.references.items()}
        disturbances = resting | {name: signal.at_times for name, signal in self.disturbances.items()}
        breakpoints = np.unique(np.concatenate([[], *(signal.breakpoints(timing.end_time) for signal in self.signals)]))
        return Scenario(references, disturbances, timing, breakpoints, seed)


def goal_of(case: Case, plant: Plant) -> TuningGoal:
    """Settle what tuning aims for in this case.

    A sensor's step is the swing of its reference, or for a constant one its distance from the first reading.
    """
    readings = total(plant.comm, plant.Ct.T @ plant.initial_state) + plant.output_offset
    steps = {}
    for name, sensor in case.sensors.items():
        reference = sensor.reference
        slowest = min(filter(None, reference.frequencies or ()), default=None)
        span = case.simulation.end_time or (
            2 * math.pi / slowest if slowest else (reference.period or DAY) if case.is_si else 1.0
        )
        with np.errstate(all="ignore"):
            values = np.nan_to_num(
                reference.at_times(np.linspace(0, min(span, reference.end), 2001)), posinf=0, neginf=0
            )
        step = float(np.ptp(values) or abs(values[0] - readings[plant.sensors.index(name)]))
        steps[name] = float(f"{max(step, LEAST_SI_STEP if case.is_si else 0):.6g}")
    if not case.is_si:
        return TuningGoal(steps)
    # In watts and seconds, weights of 1 mean nothing, and the margin says little of a room with slow walls.
    # A real room should mostly make a step within an hour.
    reserve = GAIN_RESERVE if case.is_nonlinear else 1.0
    return TuningGoal(steps, is_si=True, gain_reserve=reserve, seeks_least_error=True, response_time=3600.0)


def _top_frequency(signal: Signal) -> float:
    """Of a schedule: that of its period."""
    period = getattr(signal, "period", None)
    return 2 * math.pi / period if period else max(signal.frequencies or [0.0])
