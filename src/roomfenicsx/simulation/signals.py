"""What drives a run, and its signals as cubics on cells that halve the time steps as often as needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.simulation.timing import Timing

type Signal = Callable[[Array], Array]

DEPTH = 20  # A time step is halved at most this often.
TICKS = 2**DEPTH  # in a time step
TOLERANCE = 1e-6  # of a signal's swing, for the mean error that one cell adds to its time step
MOST_CELLS = 4_000_000
NODES, CHECKS = np.array([0, 0.25, 0.75, 1]), np.array([0.1, 0.47, 0.9])
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))


@dataclass(frozen=True)
class Scenario:
    """References and disturbances by name. Those left out are 0."""

    references: Mapping[str, Signal]
    disturbances: Mapping[str, Signal]
    timing: Timing
    breakpoints: Array = field(default_factory=lambda: np.zeros(0))  # known jumps and kinks
    seed: int = 0

    def signals(self, sensors: Sequence[str], disturbances: Sequence[str]) -> "Signals":
        functions = [self.references.get(name) for name in sensors] + [self.disturbances.get(n) for n in disturbances]
        return Signals(functions, (*sensors, *disturbances), self.timing, self.breakpoints)

    def noise(self, deviations: Mapping[str, float], sensors: Sequence[str]) -> Array:
        """A row for each time step. It goes by the sensor's name, so that all controllers meet the same."""
        noise = np.zeros((self.timing.steps, len(sensors)))
        for column, name in enumerate(sensors):
            if deviation := deviations.get(name):
                random = np.random.default_rng([self.seed, *name.encode()])
                noise[:, column] = random.normal(0, deviation, len(noise))
        return noise


@dataclass(frozen=True)
class Cells:
    """In order of time. On each, signal i is Σ powers[cell, d, i] τ^d, with τ from 0 to 1."""

    starts: Array  # in ticks
    lengths: Array
    powers: Array


@dataclass(frozen=True)
class Signals:
    """The references, and then the disturbances."""

    functions: Sequence[Signal | None]
    names: tuple[str, ...]
    timing: Timing
    breakpoints: Array

    def __call__(self, t: Array) -> Array:
        """With the shape of t, and then an axis for the signals."""
        times = np.ravel(t)
        values = np.zeros((len(times), len(self.names)))
        for column, function in enumerate(self.functions):
            if function:
                values[:, column] = function(times)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"The signal of '{self.names[column]}' is not finite at t = {times[row]:g}. Mend it.")
        return values.reshape(*np.shape(t), len(self.names))

    def time_of(self, ticks: Array) -> Array:
        return self.timing.end_time * (ticks / (TICKS * self.timing.steps))

    @cached_property
    def cells(self) -> Cells:
        starts, found = TICKS * np.arange(self.timing.steps), []
        allowed = np.zeros(len(self.names))
        for level in range(DEPTH + 1):
            length = TICKS >> level
            values = self(self.time_of(starts[:, None] + length * NODES))
            powers = np.einsum("dn,cni->cdi", TO_POWERS, values)
            errors, sizes = self._errors(starts, length, powers), np.abs(values).max(axis=(0, 1))
            swings = np.maximum(np.ptp(values, axis=(0, 1)), errors.max(axis=0))
            allowed = np.maximum(allowed, TOLERANCE * swings + 1e-12 * sizes)
            is_rough = np.any(errors > allowed * 2**level, axis=1) & (level < DEPTH)
            found.append((starts[~is_rough], np.full(np.count_nonzero(~is_rough), length), powers[~is_rough]))
            starts = np.sort(np.concatenate([starts[is_rough], starts[is_rough] + length // 2]))
            if not len(starts):
                break
            if len(starts) > MOST_CELLS:
                raise InputError("A signal changes too abruptly, too often. Smooth it, or shorten the run.")
        starts, lengths, powers = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.argsort(starts)
        return Cells(starts[order], lengths[order], powers[order])

    @cached_property
    def jumps(self) -> Array:
        """The times at which a signal jumps, each less than a tick late."""
        cells = self.cells
        changes = np.abs(cells.powers[:, 1:].sum(axis=1))
        swings = np.ptp(cells.powers[:, 0], axis=0)
        is_jump = (cells.lengths <= TICKS >> 10) & np.any(changes > 0.01 * swings + 1e-9 * changes.max(), axis=1)
        before, after = self.time_of(cells.starts[is_jump] - 1), self.time_of((cells.starts + cells.lengths)[is_jump])
        before = np.maximum(before, 0)
        for _ in range(DEPTH):
            middle = (before + after) / 2
            first, second = np.abs(np.diff(self(np.array([before, middle, after])), axis=0) / (swings + 1e-300)).sum(2)
            before, after = np.where(first > second, [before, middle], [middle, after])
        return after

    def _errors(self, starts: Array, length: int, powers: Array) -> Array:
        """Of each cell's cubics, at a few points and at the breakpoints inside: cell × signal."""
        exact = self(self.time_of(starts[:, None] + length * CHECKS))
        errors = np.abs(np.einsum("nd,cdi->cni", np.vander(CHECKS, 4, increasing=True), powers) - exact).max(axis=1)
        ticks = self.breakpoints / self.timing.time_step * TICKS
        cell = np.searchsorted(starts, ticks) - 1
        tau = (ticks - starts[cell]) / length
        inside = (cell >= 0) & (tau < 1)
        fitted = np.einsum("bd,bdi->bi", np.vander(tau[inside], 4, increasing=True), powers[cell[inside]])
        np.maximum.at(errors, cell[inside], np.abs(fitted - self(self.breakpoints[inside])))
        return errors
