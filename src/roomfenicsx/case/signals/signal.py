"""Functions of time: references, disturbances and the temperatures behind boundaries."""

import ast
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from roomfenicsx.case.recordings.recording import Recording
from roomfenicsx.case.signals import harmonics
from roomfenicsx.case.signals.keys import read_recording
from roomfenicsx.case.signals.schedules import is_schedule, read_schedule
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.case.values.formula import Formula, evaluate
from roomfenicsx.case.values.scope import PLAIN, Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.steps import Steps

SAMPLES = 20_000  # over a run, for the mean of a formula and for finding its jumps
# For each function with jumps or kinks, a number that changes at them and nowhere else.
BRANCHES: dict[str, Callable[..., Array]] = {
    **dict.fromkeys(("step", "heaviside", "abs"), lambda x: x >= 0),
    **dict.fromkeys(("min", "max"), np.greater),
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "mod": np.floor_divide,
}


class Signal(ABC):
    """A function of time. `text` describes it in messages and in the summary."""

    text: str
    period: float | None = None  # of a schedule

    @abstractmethod
    def at_times(self, t: Array) -> Array:
        """The values at these times. At a jump, it gives the value after the jump."""

    def breakpoints(self, end_time: float) -> Array:
        """The sorted times of the known jumps and kinks, after 0 and before `end_time`."""
        return np.empty(0)

    @property
    def frequencies(self) -> list[float] | None:
        """Each ω ≥ 0, repeated d + 1 times if its amplitude has degree d. None if this is no sum of sines."""
        return None

    @property
    def steps(self) -> Steps | None:
        """The signal as a step function, if it is a schedule or a constant."""
        return None

    @property
    def end(self) -> float:
        """The last time at which it is known."""
        return math.inf

    def mean(self, end_time: float | None) -> float:
        """The constant part, or else the mean over the run, or else the first value."""
        if not end_time:
            return float(self.at_times(np.zeros(1))[0])
        # The midpoint rule is exact between the rows of a table or a schedule.
        edges = np.union1d(np.linspace(0, end_time, SAMPLES + 1), self.breakpoints(end_time))
        return float(self.at_times((edges[:-1] + edges[1:]) / 2) @ np.diff(edges) / end_time)


@dataclass(frozen=True)
class FormulaSignal(Formula, Signal):
    """A formula in t."""

    @cached_property
    def frequencies(self) -> list[float] | None:
        return harmonics.frequencies_of(self)

    @property
    def steps(self) -> Steps | None:
        return Steps(np.zeros(1), self.at_times(np.zeros(1))) if self.is_constant else None

    def mean(self, end_time: float | None) -> float:
        constant = harmonics.constant_part(self)
        return super().mean(end_time) if constant is None else constant

    def breakpoints(self, end_time: float) -> Array:
        found = [np.empty(0)]
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(func=ast.Name(id=name), args=arguments) if name in BRANCHES:
                    found.append(_changes(partial(_branch, name, arguments), end_time))
        times = np.unique(np.concatenate(found))
        return times[(times > 1e-12 * end_time) & (times < end_time)]


@dataclass(frozen=True)
class Schedule(Signal):
    """Each value holds from its time in the period until the next, and the last one over the period's end."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    text: str
    period: float = DAY

    @cached_property
    def steps(self) -> Steps:
        times = np.union1d(0.0, self.times)
        return Steps(times, np.array(self.values, float)[np.searchsorted(self.times, times, "right") - 1], self.period)

    def at_times(self, t: Array) -> Array:
        return self.steps.at_times(t)

    def breakpoints(self, end_time: float) -> Array:
        jumps = np.array(self.times)[np.array(self.values) != np.roll(self.values, 1)]
        times = np.add.outer(np.arange(0, end_time, self.period), jumps).ravel()
        return times[(times > 0) & (times < end_time)]

    def mean(self, end_time: float | None) -> float:
        return super().mean(end_time or self.period)


@dataclass(frozen=True, eq=False)
class RecordedSignal(Signal):
    """A log or a weather file, interpolated linearly between its rows."""

    recording: Recording
    text: str

    def at_times(self, t: Array) -> Array:
        return np.interp(t, self.recording.times, self.recording.values)

    def breakpoints(self, end_time: float) -> Array:
        times = np.unique(self.recording.times)
        return times[(times > 0) & (times < end_time)]

    @property
    def end(self) -> float:
        return float(self.recording.times[-1])


@dataclass(frozen=True)
class FunctionSignal(Signal):
    """A Python function of an array of times."""

    function: Callable[[Array], Array]
    text: str = "a function"

    def at_times(self, t: Array) -> Array:
        return np.array(np.broadcast_to(self.function(t), np.shape(t)), dtype=float)


@dataclass(frozen=True)
class ClippedSignal(Signal):
    """Another signal, kept within an actuator's limits."""

    signal: Signal
    limits: tuple[float, float]
    text: str
    period: float | None

    def at_times(self, t: Array) -> Array:
        return np.clip(self.signal.at_times(t), *self.limits)

    def breakpoints(self, end_time: float) -> Array:
        return self.signal.breakpoints(end_time)

    @property
    def steps(self) -> Steps | None:
        whole = self.signal.steps
        return replace(whole, values=np.clip(whole.values, *self.limits)) if whole else None

    @property
    def frequencies(self) -> list[float] | None:
        """Those of the signal itself. Any overtones that the limits add are left out."""
        return self.signal.frequencies

    @property
    def end(self) -> float:
        return self.signal.end

    def mean(self, end_time: float | None) -> float:
        if end_time:
            mean = super().mean(end_time)
            if not math.isclose(mean, Signal.mean(self.signal, end_time)):
                return mean
        return float(np.clip(self.signal.mean(end_time), *self.limits))


def read_signal(value: Any, unit: str | None = None) -> Signal:
    """Read a signal that is given from Python: a function of time, or anything that a case file may hold.

    With a plain `unit` it is read as in an SI case. A wrong value raises ValueError.
    """
    if isinstance(value, Signal):
        return value
    return FunctionSignal(value) if callable(value) else signal(value, Scope(unit is not None, unit or ""))


def signal(value: Any, scope: Scope = PLAIN) -> Signal:
    """Read a case file's signal: a number, a formula, a schedule or a file."""
    if not isinstance(value, dict):
        formula = values.time_formula(value, scope)
        return FormulaSignal(formula.text, formula.tree)
    if is_schedule(value):
        table = read_schedule(value, values.number, scope)
        return Schedule(table.times, table.values, table.text, table.period)
    if "file" in value:
        return RecordedSignal(*read_recording(value, scope))
    forms = '{ daily = { "07:00" = 21, "18:00" = 17 } }, { weekly = … } or { file = "log.csv", column = "Outdoor" }'
    raise ValueError(f"a table as a signal is {forms}.")


def _branch(name: str, arguments: list[ast.expr], t: Array) -> Array:
    """Say which smooth piece of a function such as step or max holds at each time."""
    with np.errstate(all="ignore"):
        branch = BRANCHES[name](*(evaluate(argument, {"t": t}) for argument in arguments))
    return np.nan_to_num(np.broadcast_to(branch, t.shape))


def _changes(branch: Callable[[Array], Array], end_time: float) -> Array:
    """Find by bisection, to the last bit, the first time on the new branch wherever two samples differ in it."""
    t = np.linspace(0, end_time, SAMPLES + 1)
    before = np.flatnonzero(np.diff(branch(t)))
    low, high = t[before], t[before + 1]
    new = branch(high)
    for _ in range(64):
        middle = (low + high) / 2
        is_new = branch(middle) == new
        low, high = np.where(is_new, low, middle), np.where(is_new, middle, high)
    return high
