"""A small plant in closed loop, stepped by matrix exponentials.

While the same actuators stay at their limits and the signals are cubics, the loop is S' = M S, where

    S = [ξ, z, 1, q, q', q'', q''']

holds the plant, the controller and the signals q = (references, disturbances). So a step of any length is exact.
Steps are halved only to find where a limit is met or left. `resolution` then adds the rows that the curves need.
A run is handed over in parts, so that neither its states nor the matrices of many limits fill the memory.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
import scipy.sparse

from roomfenicsx.control.law import Law
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.sample_and_hold import SampleAndHold
from roomfenicsx.simulation.signals import DEPTH, TICKS, Signals

SWITCHING = 1e-5  # An input may pass a limit by this share of its swing so far before the equations change.
ROUGH_SWITCHING = 1e-2  # In a rough run, it may pass it by this share of its range.
ROUNDING = 1e-14  # So much of the terms that add up to a demand tells nothing of the side that it is on.
OVERFLOW = 1e100  # An unstable loop is stopped here.
QUARTERS = np.array([0.25, 0.5, 0.75])  # A step's curves are checked at these shares of it.
EARLY = 12  # Its demands are also checked at 1/8, 1/16, … of it, down to so many halvings.
FINER = 4  # `between` halves a step so many times.
REVIEWED = 64  # Progress and overflow are seen to after so many pieces.
STATE_BYTES = 2**26  # A part of a run ends when its states take so much memory,
MATRIX_BYTES = 2**27  # or when the matrices for the sides that it has met do.
FEWEST_REGIMES = 3  # The matrices of so many sides are always kept, which are all that one actuator has.
PIECES_AT_ONCE = 10_000
# A quintic stays between its Bernstein coefficients. This gives them, but the first, from its change since the start
# of a step: the slope there, and the values at the end of each quarter.
_BERNSTEIN = [[math.comb(5, k) * t**k * (1 - t) ** (5 - k) for k in range(1, 6)] for t in (*QUARTERS, 1.0)]
TO_HULL = np.linalg.inv([[5, 0, 0, 0, 0], *_BERNSTEIN])


@dataclass(frozen=True)
class SmallPlant:
    """The dense plant  ξ' = A ξ + B u + B_d w + f,  y = C ξ + y₀,  from ξ = 0."""

    A: Array
    B: Array
    Bd: Array
    f: Array
    C: Array
    y0: Array


@dataclass(frozen=True)
class ExactRun:
    """The state S of the loop at each time of a run, or of a part of one."""

    ticks: Array
    states: Array
    sides: Array  # For each step, these are the sides of their limits on which the demands were.

    @property
    def halvings(self) -> Array:
        """For each step, how often a time step is halved to give it."""
        return DEPTH - np.log2(np.diff(self.ticks)).round().astype(int)


@dataclass(frozen=True)
class _Step:
    """The matrices that take S to its change in a step, and to margins that are all positive if no limit is met."""

    change: Array
    margins: Array
    demands: Array  # This tells which demand each margin is of.


@dataclass(frozen=True)
class _Regime:
    """The matrices that hold while the demands stay on the same sides of their limits."""

    generator: Array
    exponentials: list[Array]
    early: dict[int, Array] = field(default_factory=dict)  # These take S to the demands' change, by halvings.
    steps: dict[int, _Step] = field(default_factory=dict)  # by their length in ticks

    @property
    def nbytes(self) -> int:
        margins = (step.margins for step in self.steps.values())
        return sum(each.nbytes for each in (self.generator, *self.exponentials, *self.early.values(), *margins))


class ExactLoop:
    """The loop S' = M S. Its attributes xi, z, one, w, y, e and v are the matrices that give these from S."""

    def __init__(
        self, plant: SmallPlant, law: Law, signals: Signals, noise: Array, sampler: SampleAndHold | None = None
    ) -> None:
        """`noise` has a row for each time step. With a sampler, the law must be the sampler's own."""
        self.plant = plant
        self.law = law if sampler else _with_demands_as_states(law, plant)
        self.signals = signals
        self.noise = noise
        self.sampler = sampler
        self._order = len(plant.A) + len(law.G1)  # So many entries of S are ξ and z.
        count = len(signals.names)
        ends = np.cumsum([len(plant.A), len(law.G1), 1, len(plant.C), count - len(plant.C)])
        self.xi, self.z, self.one, self._references, self.w, _ = np.split(np.eye(self._order + 1 + 4 * count), ends)
        self.y = plant.C @ self.xi + plant.y0[:, None] * self.one
        self.e = self.y - self._references
        self.within_limits = np.zeros((2, len(law.K)), np.int8)
        self.v, _, _ = self.law.affine_form(self.within_limits, self.z, self.e, self.one)
        self._regimes: dict[bytes, _Regime] = {}  # The one that was used last comes last.

    def march(self) -> Iterator[ExactRun]:
        """Run with rows only where a signal's cubic starts, and near where a limit is met or left.

        Each part of the run starts at the last row of the one before.
        """
        return self._parts(np.zeros(len(self.v)))

    def run_roughly(self) -> ExactRun:
        """Run likewise, but in one piece, and find less exactly where the limits are met."""
        first, *later = self._parts(ROUGH_SWITCHING * np.nan_to_num(self.law.high - self.law.low, posinf=0))
        return ExactRun(
            np.concatenate([first.ticks, *(part.ticks[1:] for part in later)]),
            np.concatenate([first.states, *(part.states[1:] for part in later)]),
            np.concatenate([first.sides, *(part.sides for part in later if len(part.sides))]),
        )

    def between(self, run: ExactRun, row: int) -> Array:
        """Give the states at evenly spaced times from this row to the next."""
        halvings = _halvings(int(run.ticks[row + 1] - run.ticks[row]))
        states = [run.states[row]]
        change = self.exponentials(run.sides[row])[halvings + FINER]
        for _ in range(2**FINER):
            states.append(states[-1] + change @ states[-1])
        return np.array(states)

    def integrals(self, run: ExactRun) -> tuple[Array, Array]:
        """Give the exact integrals of S and of the inputs u over a run, with the time step as the unit of time.

        With J(h) = ∫ exp(M t) dt from 0 to h, a step adds J(h) S. As J(2h) = (I + exp(M h)) J(h), the steps of all
        lengths are summed as in Horner's rule.
        """
        halvings = run.halvings
        S, u = np.zeros(self.one.size), np.zeros(len(self.v))
        for sides, rows in groups(run.sides):
            changes = self.exponentials(sides)
            picks = scipy.sparse.csr_array((np.ones(len(rows)), (halvings[rows], rows)), (len(changes), len(run.ticks)))
            summed = np.zeros(len(S))
            for change, starts in zip(changes, picks @ run.states, strict=True):
                summed = 2 * summed + change @ summed + starts
            # The shortest h is so short that a series in exp(M h) − I gives J(h) / h.
            change = changes[-1]
            integral = (summed + change @ (summed / 2 - change @ summed / 12)) / 2.0 ** (len(changes) - 1)
            S += integral
            u += self.law.affine_form(sides, self.z, self.e, self.one)[1] @ integral
        return S, u

    def changes_in_step(self, curves: Array, sides: Array, halvings: int) -> list[Array]:
        """Give the matrices that take S to the slope of curves · S, and to its change by the end of each quarter.

        The unit of time is the step, which is a time step halved so often.
        """
        whole, half, quarter = self.exponentials(sides)[halvings : halvings + 3]
        first, second = curves @ quarter, curves @ half
        slope = curves @ self._regime(sides).generator / 2**halvings
        return [slope, first, second, first + second + second @ quarter, curves @ whole]

    def _parts(self, least_slack: Array) -> Iterator[ExactRun]:
        parts = self._march(least_slack)
        while True:
            with np.errstate(over="ignore", invalid="ignore"):  # An unstable loop's overflow is seen, and ends the run.
                part = next(parts, None)
            if part is None:
                return
            yield part

    def _march(self, least_slack: Array) -> Iterator[ExactRun]:
        """Step through the run. A step is halved if a demand may pass a limit by more than its slack."""
        sampler = self.sampler
        has_limits = self.law.is_limited.any() and not sampler  # A sampler's inputs are clipped already.
        rows = _Rows(0, self.one[0])
        slack = _Slack(self, least_slack)
        S = rows.last
        sides = self.law.sides(self.v @ S) if has_limits else self.within_limits
        steps = self._regime(sides).steps
        if sampler:
            sampler.reset()
        for piece, (now, length, signals) in enumerate(self._pieces()):
            S[self._order + 1 :] = signals
            if piece % REVIEWED == 0 or sampler:
                tick(self.signals.timing.progress(self.signals.time_of(now)))
                if self._has_run_away(S):
                    break
            if sampler and sampler.is_due(self.signals.time_of(now)):
                S[len(self.xi) : self._order] = sampler.sample(self.y @ S)
            end = now + length
            allowed = None
            while now < end:
                if rows.is_full:
                    if self._has_run_away(S):
                        yield self._until_overflow(rows.run())
                        return
                    slack.see_the_last_of(rows)
                    yield rows.run()
                    rows = _Rows(now, S)
                    S = rows.last
                    steps = self._regime(sides).steps
                    self._forget_old_regimes()
                step = steps.get(length) or self._step(sides, length)
                meets_limit = has_limits and min((margins := step.margins.dot(S)).tolist()) < 0
                if meets_limit:
                    allowed = slack.after(rows) if allowed is None else allowed
                    if length > 1 and min((margins + allowed[step.demands]).tolist()) < 0:
                        length //= 2
                        continue
                now += length
                S = rows.add(now, sides, step.change.dot(S))
                if meets_limit:
                    sides = self.law.sides(self.v @ S)
                    if sides.tobytes() not in self._regimes and self._matrix_bytes() > MATRIX_BYTES:
                        rows.is_full = True
                    steps = self._regime(sides).steps
                length = now & -now  # This is the longest step that can start here.
        yield self._until_overflow(rows.run())

    def _matrix_bytes(self) -> int:
        return sum(regime.nbytes for regime in self._regimes.values())

    def _forget_old_regimes(self) -> None:
        """Make room for the next part's. Twenty actuators meet their limits in hundreds of combinations."""
        while len(self._regimes) > FEWEST_REGIMES and self._matrix_bytes() > MATRIX_BYTES / 2:
            del self._regimes[next(iter(self._regimes))]

    def _has_run_away(self, S: Array) -> Array:
        """Tell this of a state, or of each of its rows. A sampler's demands are clipped, so there only S shows it."""
        most = OVERFLOW if self.sampler else OVERFLOW**2
        return ~((np.abs(S @ self.v.T).max(axis=-1) < OVERFLOW) & (np.abs(S).max(axis=-1) < most))

    def _until_overflow(self, run: ExactRun) -> ExactRun:
        """End a run at the row where it has run away. A step that went past all numbers is left out."""
        if not self._has_run_away(run.states[-1]):
            return run
        last = int(np.argmax(self._has_run_away(run.states)))
        if last and not np.abs(self.v @ run.states[last]).max() < OVERFLOW**2:
            last -= 1
        return ExactRun(run.ticks[: last + 1], run.states[: last + 1], run.sides[:last])

    def _pieces(self) -> Iterator[tuple[int, int, Array]]:
        """Give each cubic piece's start, its length, and the signals' part of S there. The time step is the unit."""
        pieces = self.signals.pieces
        for first in range(0, len(pieces.starts), PIECES_AT_ONCE):
            some = slice(first, first + PIECES_AT_ONCE)
            starts, lengths = pieces.starts[some], pieces.lengths[some]
            factors = np.array([1, 1, 2, 6]) * (TICKS / lengths[:, None]) ** np.arange(4)
            derivatives = pieces.coefficients[some] * factors[:, :, None]
            derivatives[:, 0, : len(self.y)] -= self.noise[starts // TICKS]
            yield from zip(starts.tolist(), lengths.tolist(), derivatives.reshape(len(starts), -1), strict=True)

    def jitter(self, curves: Array) -> Array:
        """Tell what the noise alone does to these curves in one time step. Rows need not follow that."""
        kicks = self._references.T * np.abs(self.noise).max(axis=0)
        if not kicks.any():
            return np.zeros(len(curves))
        changes = self.exponentials(self.within_limits)[: DEPTH + FINER + 1]
        return 4 * np.max([np.abs(curves @ (change @ kicks)).sum(axis=1) for change in changes], axis=0)

    def generator(self, sides: Array) -> Array:
        """Give M times the time step h, while the demands stay on these sides of their limits."""
        plant = self.plant
        _, u, z_rate = self.law.affine_form(sides, self.z, self.e, self.one)
        xi_rate = np.pad(plant.A, [(0, 0), (0, self.one.size - len(plant.A))])
        xi_rate = xi_rate + plant.B @ u + plant.Bd @ self.w + plant.f[:, None] * self.one
        count = len(self.signals.names)
        signal_rates = np.eye(4 * count, self.one.size, k=self._order + 1 + count)
        rates = self.signals.timing.time_step * np.vstack([xi_rate, z_rate, 0 * self.one])
        return np.vstack([rates, signal_rates])

    def exponentials(self, sides: Array) -> list[Array]:
        """Give exp(M h / 2^k) − I for k = 0, 1, …"""
        return self._regime(sides).exponentials

    def _regime(self, sides: Array) -> _Regime:
        key = sides.tobytes()
        self._regimes[key] = self._regimes.pop(key) if key in self._regimes else self._new_regime(sides)
        return self._regimes[key]

    def _new_regime(self, sides: Array) -> _Regime:
        """Squaring in the form exp(·) − I keeps the digits of the slow modes."""
        M = self.generator(sides)
        balanced = scipy.linalg.matrix_balance(M[: self._order, : self._order], permute=False)[0]
        depth = max(DEPTH + FINER, int(np.log2(np.abs(balanced).sum(axis=0).max() + 1)) + 8)
        X = M / 2.0**depth
        change = X / 6
        for order in range(5, 0, -1):  # This is Taylor's series, by Horner's rule.
            change = (X + X @ change) / order
        changes = [change]
        for _ in range(depth):
            changes.append(2 * changes[-1] + changes[-1] @ changes[-1])
        return _Regime(M, changes[::-1])

    def _step(self, sides: Array, length: int) -> _Step:
        """Make and keep the matrices of a step of so many ticks."""
        halvings = _halvings(length)
        regime = self._regime(sides)
        exponentials = regime.exponentials
        hull = np.tensordot(TO_HULL, self.changes_in_step(self.v, sides, halvings), 1)
        levels = range(len(exponentials))[halvings + 3 : halvings + EARLY + 1]
        regime.early.update({level: self.v @ exponentials[level] for level in levels if level not in regime.early})
        demands = self.v + np.array([*hull, *map(regime.early.get, levels)])
        least, largest = self.law.range_on(sides)
        low, high = np.flatnonzero(np.isfinite(least)), np.flatnonzero(np.isfinite(largest))
        above = demands[:, low] - least[low, None] * self.one
        below = largest[high, None] * self.one - demands[:, high]
        margins = np.concatenate([above, below], axis=1).reshape(-1, self.one.size)
        step = _Step(exponentials[halvings], margins, np.tile(np.r_[low, high], len(demands)))
        return regime.steps.setdefault(length, step)


class _Rows:
    """A part of a run as it grows. Its states are written straight into one array."""

    def __init__(self, now: int, start: Array) -> None:
        self._states = np.empty((2 + STATE_BYTES // start.nbytes, len(start)))  # Rows take no memory until used.
        self._states[0] = start
        self.last = self._states[0]
        self.is_full = False
        self._ticks = [now]
        self._sides: list[Array] = []

    @property
    def states(self) -> Array:
        return self._states[: len(self._ticks)]

    def add(self, end: int, sides: Array, change: Array) -> Array:
        """Add a step, and give the state at its end, which the caller may still alter."""
        row = len(self._ticks)
        self.is_full = row + 1 == len(self._states)
        self._ticks.append(end)
        self._sides.append(sides)
        self.last = np.add(self.last, change, self._states[row])
        return self.last

    def run(self) -> ExactRun:
        return ExactRun(np.array(self._ticks), self.states, np.array(self._sides))


class _Slack:
    """By how much each demand may pass a limit within a step. It grows with the inputs' swings."""

    def __init__(self, loop: ExactLoop, least: Array) -> None:
        self._loop = loop
        self._least = least
        self._low, self._high = np.inf, -np.inf
        self._seen = 0
        self._rounding = ROUNDING * (np.abs(loop.v) + np.abs(loop.v @ loop.generator(loop.within_limits)))

    def after(self, rows: _Rows) -> Array:
        """Give it for the run so far."""
        states = rows.states[self._seen :]
        self._seen += len(states) - 1
        u = self._loop.law.clip(states @ self._loop.v.T)
        self._low, self._high = np.minimum(self._low, u.min(axis=0)), np.maximum(self._high, u.max(axis=0))
        return np.maximum(self._least, SWITCHING * (self._high - self._low)) + self._rounding @ np.abs(rows.last)

    def see_the_last_of(self, rows: _Rows) -> None:
        """Take in the rest of a part, before the next one starts."""
        self.after(rows)
        self._seen = 0


def groups(sides: Array) -> Iterator[tuple[Array, Array]]:
    """Give each pattern of sides that occurs, with the steps that have it."""
    if len(sides):
        flat = np.ascontiguousarray(sides).reshape(len(sides), -1)
        _, firsts, group = np.unique(flat.view(f"V{flat.shape[1]}")[:, 0], return_index=True, return_inverse=True)
        yield from ((sides[first], np.flatnonzero(group == number)) for number, first in enumerate(firsts))


def _halvings(length: int) -> int:
    """Tell how often a time step is halved to give a step of so many ticks."""
    return DEPTH - length.bit_length() + 1


def _with_demands_as_states(law: Law, plant: SmallPlant) -> Law:
    """Give the same law in rotated states z. At a high gain, K z would be a small difference of large states."""
    loop = feedback_matrix(DenseSystem(plant.A, plant.B, plant.C), law.linear_part)
    sizes = scipy.linalg.matrix_balance(loop, permute=False, separate=True)[1][0][len(plant.A) :]
    Q = scipy.linalg.qr((law.K * sizes).T)[0]
    return law.in_states(sizes[:, None] * Q, Q.T / sizes)
