"""What drives a run, and its signals as cubic pieces, for which the time steps are halved as often as needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from roomfenicsx.control.anticipation import Edges
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.simulation.timing import Timing

type Signal = Callable[[Array], Array]

DEPTH = 20  # A time step is halved at most this often.
TICKS = 2**DEPTH  # A time step has so many ticks, in which times are whole numbers.
TOLERANCE = 1e-6  # One piece may add this share of a signal's swing to the mean error of its time step.
MOST_PIECES = 4_000_000
VALUES_AT_ONCE = 200_000  # More pieces times signals are fitted in turn, to save memory.
NODES = np.array([0, 0.25, 0.75, 1])  # A cubic is fitted at these shares of its piece,
CHECKS = np.array([0.1, 0.47, 0.9])  # and is checked at these.
INSET = 1 / 64  # The last node lies so many ticks inside its piece, since a jump at the end belongs to the next one.
LEAST_EDGE = 1e-4  # Between two pieces, a gap of this share of a signal's swing is a jump.


@dataclass(frozen=True)
class Scenario:
    """All that drives a run. References and disturbances go by name, and those left out are 0."""

    references: Mapping[str, Signal]
    disturbances: Mapping[str, Signal]
    timing: Timing
    breakpoints: Array = field(default_factory=lambda: np.zeros(0))  # These are the times of known jumps and kinks.
    seed: int = 0
    comfort: Mapping[str, tuple[Signal, Signal]] = field(default_factory=dict)  # the low and high edges, by sensor
    inputs: Mapping[str, Signal] = field(default_factory=dict)  # of actuators, while no controller drives them
    bands: Mapping[str, Edges] = field(default_factory=dict)  # all goals once more, for the controllers that look ahead
    forecast_delay: float = 0.0  # A wrong forecast tells of what came so much earlier.

    def signals(self, sensors: Sequence[str], disturbances: Sequence[str]) -> "Signals":
        """Give these sensors' references and these disturbances, in order."""
        functions = [self.references.get(name) for name in sensors] + [self.disturbances.get(n) for n in disturbances]
        return Signals(functions, (*sensors, *disturbances), self.timing, self.breakpoints)

    def noise(self, deviations: Mapping[str, float], sensors: Sequence[str]) -> Array:
        """Draw a row of noise for each time step. It goes by the sensor's name, so all controllers meet the same."""
        noise = np.zeros((self.timing.steps, len(sensors)))
        for column, name in enumerate(sensors):
            if deviation := deviations.get(name):
                random = np.random.default_rng([self.seed, *name.encode()])
                noise[:, column] = random.normal(0, deviation, len(noise))
        return noise


@dataclass(frozen=True)
class CubicPieces:
    """The pieces of a run, in order of time. On each, signal i is Σ coefficients[piece, d, i] τ^d for 0 ≤ τ ≤ 1."""

    starts: Array  # Starts and lengths are in ticks.
    lengths: Array
    coefficients: Array


@dataclass(frozen=True)
class Signals:
    """The signals of one loop: first its references, and then the disturbances. None stands for a signal of 0."""

    functions: Sequence[Signal | None]
    names: tuple[str, ...]
    timing: Timing
    breakpoints: Array

    def __call__(self, t: Array) -> Array:
        """Give the values in an array with the shape of t, and then an axis for the signals."""
        times = np.ravel(t)
        values = np.zeros((len(times), len(self.names)))
        for column, function in enumerate(self.functions):
            if function:
                values[:, column] = function(times)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"The signal of '{self.names[column]}' is not finite at t = {times[row]:g}. Mend it.")
        return values.reshape(*np.shape(t), len(self.names))

    def time_of(self, ticks: Array | int) -> Any:
        """Convert a number of ticks, or an array of them, to time."""
        if self.timing.time_step % 1 == 0:  # This is exact, so a schedule jumps right at its tick.
            return self.timing.time_step * (ticks / TICKS)
        return self.timing.end_time * (ticks / (TICKS * self.timing.steps))

    @cached_property
    def pieces(self) -> CubicPieces:
        """The time steps, each halved until cubics fit all signals on its parts."""
        starts = TICKS * np.arange(self.timing.steps)
        found = []
        allowed = np.zeros(len(self.names))
        for level in range(DEPTH + 1):
            length = TICKS >> level
            coefficients, errors, extremes = self._fitted(starts, length)
            sizes = np.abs(extremes).max(axis=0)
            swings = np.maximum(np.ptp(extremes, axis=0), errors.max(axis=0))
            allowed = np.maximum(allowed, TOLERANCE * swings + 1e-12 * sizes)
            is_rough = np.any(errors > allowed * 2**level, axis=1) & (level < DEPTH)
            found.append((starts[~is_rough], length, coefficients[~is_rough]))
            starts = np.sort(np.concatenate([starts[is_rough], starts[is_rough] + length // 2]))
            if not len(starts):
                break
            if len(starts) > MOST_PIECES:
                raise InputError("A signal changes too abruptly, too often. Smooth it, or shorten the run.")
        starts = np.sort(np.concatenate([some for some, _, _ in found]))
        pieces = CubicPieces(starts, np.empty_like(starts), np.empty((len(starts), 4, len(self.names))))
        while found:
            some, length, coefficients = found.pop()
            rows = np.searchsorted(starts, some)
            pieces.lengths[rows], pieces.coefficients[rows] = length, coefficients
        return pieces

    @cached_property
    def jumps(self) -> Array:
        """The times at which a signal jumps, each less than a tick late."""
        pieces = self.pieces
        changes = np.abs(pieces.coefficients[:, 1:].sum(axis=1))
        swings = np.ptp(pieces.coefficients[:, 0], axis=0)
        is_jump = (pieces.lengths <= TICKS >> 10) & np.any(changes > 0.01 * swings + 1e-9 * changes.max(), axis=1)
        before = np.maximum(self.time_of(pieces.starts[is_jump] - 1), 0)
        after = self.time_of((pieces.starts + pieces.lengths)[is_jump])
        for _ in range(DEPTH):  # Bisection keeps the half in which the signals change more.
            middle = (before + after) / 2
            first, second = np.abs(np.diff(self(np.array([before, middle, after])), axis=0) / (swings + 1e-300)).sum(2)
            before, after = np.where(first > second, [before, middle], [middle, after])
        return np.union1d(after, self.time_of(self.edges(0.01)))

    def edges(self, least: float = LEAST_EDGE) -> Array:
        """Give the ticks at which a signal jumps from one piece to the next, by more than this share of its swing."""
        pieces = self.pieces
        firsts = pieces.coefficients[:, 0]
        gaps = np.abs(firsts[1:] - pieces.coefficients[:-1].sum(axis=1))
        is_jump = np.any(gaps > least * np.ptp(firsts, axis=0) + 1e-9 * np.abs(firsts).max(axis=0), axis=1)
        return pieces.starts[1:][is_jump & (pieces.lengths[:-1] > 1)]  # A jump within a tick leaves a false gap.

    def _fitted(self, starts: Array, length: int) -> tuple[Array, Array, Array]:
        """Fit cubics to these pieces. Give their coefficients, their errors, and rows with the signals' extremes."""
        nodes = np.minimum(NODES, 1 - INSET / length)
        coefficients = np.empty((len(starts), 4, len(self.names)))
        errors = np.empty((len(starts), len(self.names)))
        extremes = []
        count = 1 + VALUES_AT_ONCE // len(self.names)
        for first in range(0, len(starts), count):
            some = slice(first, first + count)
            values = self(self.time_of(starts[some, None] + length * nodes))
            coefficients[some] = np.linalg.inv(np.vander(nodes, increasing=True)) @ values
            errors[some] = self._errors(starts[some], length, coefficients[some])
            extremes += [values.min(axis=(0, 1)), values.max(axis=(0, 1))]
        return coefficients, errors, np.array(extremes)

    def _errors(self, starts: Array, length: int, coefficients: Array) -> Array:
        """Give the error of each piece (row) and signal (column), at a few points and at the breakpoints inside."""
        exact = self(self.time_of(starts[:, None] + length * CHECKS))
        fitted = np.vander(CHECKS, 4, increasing=True) @ coefficients
        errors = np.abs(fitted - exact).max(axis=1)
        ticks = self.breakpoints / self.timing.time_step * TICKS
        piece = np.searchsorted(starts, ticks) - 1
        tau = (ticks - starts[piece]) / length
        inside = (piece >= 0) & (tau < 1 - INSET / length)
        fitted = np.einsum("bd,bdi->bi", np.vander(tau[inside], 4, increasing=True), coefficients[piece[inside]])
        np.maximum.at(errors, piece[inside], np.abs(fitted - self(self.breakpoints[inside])))
        return errors
