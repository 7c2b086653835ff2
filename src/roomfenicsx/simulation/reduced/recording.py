"""What is kept of a run on a small room: its rows, its snapshots, its extreme temperatures and its heat.

The last three need the full room's states, which cost more than a step does. So they are made for many steps at once.
"""

from array import array
from collections.abc import Callable

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.simulation.reduced.learning import Learner
from roomfenicsx.simulation.stepping import Snapshots, SteppedRun

STATES_AT_ONCE = 64
SIMPSON = np.array([1, 4, 1]) / 6
# The heat meter gets a part of the run once the flow has changed by this much, and the air has turned over so often.
CHANGED_FLOW = 0.1
TURNOVERS = 5

# It takes a part's length, its means of x, of the law's inputs and of the signals but references, and its last x.
type CountHeat = Callable[[float, Array, Array, Array, Array], None]


class Rows:
    """The times, readings and demands so far, in no more memory than their numbers take."""

    def __init__(self, y: Array, v: Array) -> None:
        self._numbers = array("d")
        self._sensors, self._width = len(y), 1 + len(y) + len(v)
        self.add(0.0, y, v)

    def add(self, t: float, y: Array, v: Array) -> None:
        self._numbers.extend([t, *y.tolist(), *v.tolist()])

    def run(self, temperature_range: tuple[float, float]) -> SteppedRun:
        t, y, v = np.hsplit(np.array(self._numbers).reshape(-1, self._width), [1, 1 + self._sensors])
        return SteppedRun(t[:, 0], y, v, temperature_range)


class FieldRecorder:
    """Follows the full room's states through a run."""

    def __init__(self, learner: Learner, snapshots: Snapshots, time_step: float, count_heat: CountHeat | None) -> None:
        self._learner = learner
        self._snapshots = snapshots
        self._due = sorted(snapshots.steps, reverse=True)
        self._time_step = time_step
        self._count_heat = count_heat
        self._low, self._high = np.inf, -np.inf
        self._states = [learner.start]  # Their extremes have not been sought yet.
        self._part: list[tuple[float, Array, Array, Array, Array]] = []  # steps whose heat has not been counted yet
        self._part_length = 0.0

    def add(self, now: float, h: float, a: Array, u: Array, w: Array) -> None:
        """Record the step that ends now. u is its mean, and a and w have rows for its start, middle and end."""
        while self._due and (share := 1 + (self._due[-1] * self._time_step - now) / h) <= 1 + 1e-6:
            weights = np.array([(1 - share) * (1 - 2 * share), 4 * share * (1 - share), share * (2 * share - 1)])
            self._snapshots.take(self._due.pop(), self._learner.state(weights @ a))
        self._states.append(a[2])
        if len(self._states) == STATES_AT_ONCE:
            self._seek_extremes()
        if self._count_heat:
            self._part.append((h, SIMPSON @ a, u, SIMPSON @ w, a[2]))
            self._part_length += h
            flow = self._learner.room.layout.flow
            has_changed = np.linalg.norm(a[2, flow] - self._part[0][1][flow]) > CHANGED_FLOW
            has_lasted = self._part_length * self._learner.plant.pencil.slow_rate > TURNOVERS
            if (has_changed and has_lasted) or len(self._part) == STATES_AT_ONCE:
                self._count_part()

    def move(self, transfer: Array) -> None:
        """Follow a change of the small room's fields, given the matrix that takes states to the new ones."""
        self._states = [transfer @ a for a in self._states]
        self._part = [(h, transfer @ mean, u, w, transfer @ end) for h, mean, u, w, end in self._part]

    def finish(self) -> tuple[float, float]:
        """Do what is left, and give the lowest and the highest temperature of the air."""
        self._seek_extremes()
        self._count_part()
        comm = self._learner.plant.comm
        return -largest(comm, np.array(-self._low)), largest(comm, np.array(self._high))

    def _seek_extremes(self) -> None:
        basis = self._learner.basis
        weights = np.reshape(self._states, (-1, basis.order))[:, basis.parts["air"]]
        temperatures = weights @ basis.fields["air"] + self._learner.terms.operating_state[basis.rows["air"]]
        self._low, self._high = temperatures.min(initial=self._low), temperatures.max(initial=self._high)
        self._states = []

    def _count_part(self) -> None:
        if not (self._part and self._count_heat):
            return
        lengths, *columns, ends = zip(*self._part, strict=True)
        a, u, w = (np.average(column, axis=0, weights=lengths) for column in columns)
        self._count_heat(self._part_length, self._learner.state(a), u, w, self._learner.state(ends[-1]))
        self._part, self._part_length = [], 0.0
