"""Adds rows to an exact run, until straight lines between them follow its curves: the inputs, readings and errors.

Each step of the run is known from its start, so the steps are halved many at a time, in products of matrices. That is
done block by block, since a long run's states would fill the memory.
"""

from collections.abc import Iterator

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.exact import OVERFLOW, QUARTERS, ExactLoop, ExactRun, groups
from roomfenicsx.simulation.signals import DEPTH, TICKS

RESOLUTION = 4e-4  # A curve may leave the line between two rows by this share of its swing.
MOST_EXTRA_ROWS = 220_000  # Beyond these, steps are no longer halved.
RESERVE = 20_000  # The last so many of those rows go to the earliest steps that need them.
FIRST_HALVINGS = (
    12  # The first step is always halved so often, as the initial state may change where no curve shows it.
)
BLOCK = 1000  # steps


class Resolution:
    """The rows of one run. Once the `blocks` of all its parts are taken, `is_reached` tells if there were enough."""

    def __init__(self, loop: ExactLoop) -> None:
        self.loop = loop
        self.is_reached = True
        self._curves = np.vstack([loop.v, loop.y, loop.e])
        self._known_bends: dict[tuple[bytes, int], Array] = {}
        self._rows_left = MOST_EXTRA_ROWS
        self._extremes = np.zeros((0, len(self._curves)))  # The curves' first values, their least and their largest.
        self._jitter = loop.jitter(self._curves)
        self._allowed = np.zeros(len(self._curves))

    def blocks(self, part: ExactRun) -> Iterator[ExactRun]:
        """Give the run's next part in blocks, each of which starts at the last row of the one before."""
        signals = self.loop.signals
        if len(part.ticks) < 2 or not np.abs(self._curves @ part.states[-1]).max() < OVERFLOW:
            yield part
            return
        self._allow_for_swings(part)
        for first in range(0, len(part.sides), BLOCK):
            tick(f"finding the peaks {signals.timing.progress(signals.time_of(part.ticks[first]))}")
            rows = slice(first, first + BLOCK + 1)
            yield self._resolved(ExactRun(part.ticks[rows], part.states[rows], part.sides[first : first + BLOCK]))
        self._known_bends.clear()

    def _allow_for_swings(self, part: ExactRun) -> None:
        """Set the bends that are allowed, from how large the curves are at the rows so far."""
        curves = np.vstack([self._extremes, self._values(part.states)])
        self._extremes = np.array([curves[0], curves.min(axis=0), curves.max(axis=0)])
        actuators, sensors = len(self.loop.v), len(self.loop.y)
        # Rounding must not count as a curve. The error is a difference of things as large as y.
        sizes = np.abs(self._extremes).max(axis=0)
        sizes[-sensors:] = sizes[actuators:-sensors]
        swings = np.ptp(self._extremes, axis=0) + 1e-6 * sizes + 1e-300
        self._allowed = np.maximum(self._allowed, RESOLUTION * swings + self._jitter)

    def _resolved(self, block: ExactRun) -> ExactRun:
        """Give a part of the run with the rows that it needs."""
        found = [(block.ticks, block.states)]
        for sides, steps in groups(block.sides):
            found += self._middles(sides, block, steps)
        ticks = np.concatenate([ticks for ticks, _ in found])
        ordered = np.sort(ticks)
        states = np.empty((len(ticks), block.states.shape[1]))
        for some_ticks, some_states in found:
            states[np.searchsorted(ordered, some_ticks)] = some_states
        return ExactRun(ordered, states, block.sides[np.searchsorted(block.ticks, ordered[:-1], side="right") - 1])

    def _middles(self, sides: Array, block: ExactRun, steps: Array) -> Iterator[tuple[Array, Array]]:
        """Halve these steps from the longest down, as often as they need. Give the ticks and states of the new rows."""
        halvings = block.halvings[steps]
        halves: list[tuple[Array, Array]] = []  # These are the starts of the first halves and of the second.
        for level in range(DEPTH):
            own = steps[halvings == level]
            if not (halves or len(own)):
                continue
            ticks, states = map(np.concatenate, zip(*halves, (block.ticks[own], block.states[own]), strict=True))
            halves = []
            if len(bent := self._too_bent(sides, level, ticks, states)):
                ticks, states = ticks[bent], states[bent]
                middles = states @ self.loop.exponentials(sides)[level + 1].T
                middles += states
                halves = [(ticks, states), (ticks + (TICKS >> level + 1), middles)]
                yield halves[1]
                # Curves that outgrow the rows so far keep their relative accuracy.
                reach = np.abs(self._values(middles) - self._extremes[0]).max(axis=0)
                self._allowed = np.maximum(self._allowed, RESOLUTION * reach)

    def _too_bent(self, sides: Array, level: int, ticks: Array, states: Array) -> Array:
        """Choose the steps to halve, among those that start at these ticks and have been halved `level` times."""
        is_bent = np.any(np.abs(states @ self._bends(sides, level).T) > np.tile(self._allowed, 4), axis=1)
        bent = np.flatnonzero(is_bent | ((ticks == 0) & (level < FIRST_HALVINGS)))
        if len(bent) > (most := max(self._rows_left - RESERVE, self._rows_left // 2)):
            bent = bent[np.argsort(ticks[bent])[:most]]
            self.is_reached = False
        self._rows_left -= len(bent)
        return bent

    def _bends(self, sides: Array, level: int) -> Array:
        """Give the matrix that takes S to four measures of how far each curve leaves the line over a step."""
        if (key := (sides.tobytes(), level)) not in self._known_bends:
            curves = self._curves.copy()
            curves[np.flatnonzero(sides[0])] = 0  # An input at its limit is straight.
            slope, *inner, last = self.loop.changes_in_step(curves, sides, level)
            bends = [change - share * last for change, share in zip(inner, QUARTERS, strict=True)]
            # The slope at the start shows a spike that is over before the first quarter.
            self._known_bends[key] = np.vstack([*bends, (slope - last) / 8])
        return self._known_bends[key]

    def _values(self, states: Array) -> Array:
        """Give the curves for each row of states."""
        values = states @ self._curves.T
        values[:, : len(self.loop.v)] = self.loop.law.clip(values[:, : len(self.loop.v)])
        return values
