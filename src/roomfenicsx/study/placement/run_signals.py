"""The case's signals over its run, in the even steps by which places are scored under limits or comfort bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.comfort import Band
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.runtime.arrays import Array

STEPS_IN_A_PERIOD = (288, 96, 48)  # of the fastest signal, or of a day. Long runs take the later ones.
MANY_STEPS = 3000
MOST_STEPS = 100_000
PERIODS = 5  # of the slowest signal, in a case that has no end time


@dataclass(frozen=True)
class RunSignals:
    """Each signal is held at its value in the middle of a step."""

    step: float
    sources: Array  # step × actuators and disturbances
    edges: Array  # step × (low, high) × sensor
    mean_edges: Array  # (low, high) × sensor


def run_signals(case: Case, sources: Sequence[Signal], goals: Sequence[Band]) -> RunSignals:
    """Sample the signals of all actuators and disturbances, and the edges of the sensors' goals."""
    signals = [*sources, *(edge for goal in goals for edge in goal)]
    periods = [2 * np.pi / omega for signal in signals for omega in signal.frequencies or () if omega]
    periods += [signal.period for signal in signals if signal.period] + [DAY] * case.is_si
    end_time = case.simulation.end_time
    span = min([end_time or PERIODS * max(periods, default=1.0), *(signal.end for signal in signals)])
    shortest = min([span, *periods])
    counts = [round(count * span / shortest) for count in STEPS_IN_A_PERIOD]
    count = next((count for count in counts if count <= MANY_STEPS), counts[-1])
    if count > MOST_STEPS:
        problem = f"is {span / shortest:.0f} periods of the fastest signal, too many to run at each place. Shorten it."
        raise case.error("simulation.end_time", problem)
    t = (np.arange(count) + 0.5) * span / count
    return RunSignals(
        span / count,
        np.column_stack([signal.at_times(t) for signal in sources]),
        np.array([[edge.at_times(t) for edge in goal] for goal in goals]).T,
        np.array([[edge.mean(end_time) for edge in goal] for goal in goals]).T,
    )
