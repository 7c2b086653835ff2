"""A small plant in closed loop, stepped by matrix exponentials.

While the same actuators stay at their limits and the signals are cubics, the loop is S' = M S, where

    S = [ξ, z, 1, q, q', q'', q''']

holds the plant, the controller and the signals q = (references, disturbances). So a step of any length is exact.
Steps are halved only to find where a limit is met, and so that straight lines between the rows follow the curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from roomfenicsx.control.law import Law
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.sample_and_hold import SampleAndHold
from roomfenicsx.simulation.signals import DEPTH, TICKS, Signals

RESOLUTION = 4e-4  # A curve may leave the line between two rows by this share of its swing.
SWITCHING = 1e-5  # An input may pass a limit by this share of its swing before the equations change.
ROUGH_SWITCHING = 1000  # In a rough pass, it may pass the limit by so many times more.
MOST_EXTRA_ROWS = 200_000  # Beyond these, steps are no longer halved for the resolution's sake.
OVERFLOW = 1e100  # An unstable loop is stopped here.
QUARTERS = np.array([0.25, 0.5, 0.75])  # A step's curves are checked at these shares of it.
FINER = 4  # `between` halves a step so many times.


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
    """The state S of the loop at each of a run's times."""

    ticks: Array
    states: Array
    sides: Array  # For each step, these are the sides of their limits on which the demands were.
    is_resolved: bool  # It is False if the curves needed more rows than are allowed.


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
        self._within_limits = np.zeros((2, len(law.K)), np.int8)
        self.v, _, _ = self.law.affine_form(self._within_limits, self.z, self.e, self.one)
        self._curves = np.vstack([self.v, self.y, self.e])  # The rows must follow these.
        self._known_exponentials: dict[bytes, list[Array]] = {}
        self._known_step_matrices: dict[tuple[bytes, int], Array] = {}

    def run_roughly(self) -> ExactRun:
        """Run with rows only at the time steps, and where a limit is met or left."""
        return self._march(None, ROUGH_SWITCHING * np.nan_to_num(self.law.high - self.law.low, posinf=0))

    def run(self) -> ExactRun:
        """Run with rows that follow the curves. A rough pass first tells how large these are."""
        rough = self.run_roughly()
        curves = rough.states @ self._curves.T
        if not np.abs(curves[-1]).max() < OVERFLOW:
            return rough
        actuators = len(self.law.K)
        curves[:, :actuators] = self.law.clip(curves[:, :actuators])
        # Rounding must not count as a curve. The error is a difference of things as large as y.
        sizes = np.abs(curves).max(axis=0)
        sizes[-len(self.y) :] = sizes[actuators : -len(self.y)]
        swings = np.ptp(curves, axis=0) + 1e-6 * sizes + 1e-300
        return self._march(RESOLUTION * swings + self._jitter(), swings[:actuators])

    def between(self, run: ExactRun, row: int) -> Array:
        """Give the states at evenly spaced times from this row to the next."""
        halvings = _halvings(int(run.ticks[row + 1] - run.ticks[row]))
        states = [run.states[row]]
        change = self._exponentials(self.law.sides(self.v @ states[0]))[halvings + FINER]
        for _ in range(2**FINER):
            states.append(states[-1] + change @ states[-1])
        return np.array(states)

    def means(self, run: ExactRun) -> tuple[Array, Array]:
        """Give the exact means of S and of the inputs u over a run.

        With J(h) = ∫ exp(M t) dt from 0 to h, a step adds J(h) S. As J(2h) = (I + exp(M h)) J(h), the steps of all
        lengths are summed as in Horner's rule.
        """
        halvings = DEPTH - np.log2(np.diff(run.ticks)).round().astype(int)
        S, u = np.zeros(self.one.size), np.zeros(len(self.v))
        for sides, rows in _groups(run.sides):
            changes = self._exponentials(sides)
            picks = scipy.sparse.csr_array((np.ones(len(rows)), (halvings[rows], rows)), (len(changes), len(run.ticks)))
            summed = np.zeros(len(S))
            for change, starts in zip(changes, picks @ run.states, strict=True):
                summed = 2 * summed + change @ summed + starts
            # The shortest h is so short that a series in exp(M h) − I gives J(h) / h.
            change = changes[-1]
            integral = (summed + change @ (summed / 2 - change @ summed / 12)) / 2.0 ** (len(changes) - 1)
            S += integral
            u += self.law.affine_form(sides, self.z, self.e, self.one)[1] @ integral
        steps = max(run.ticks[-1], 1) / TICKS
        return S / steps, u / steps

    @np.errstate(over="ignore", invalid="ignore")  # An unstable loop's overflow is seen, and ends the run.
    def _march(self, allowed_bends: Array | None, input_swings: Array) -> ExactRun:
        """Step through the run. A step is halved if it passes a limit, or if a curve bends by more than is allowed."""
        pieces = self.signals.pieces
        has_limits = self.law.is_limited.any()
        S = self.one[0].copy()
        sides = self.law.sides(self.v @ S)
        margins = slice(len(S) + 4 * len(self._curves), -4 * len(self.v))  # of a step's result
        ticks: list[int] = []
        states = []
        all_sides = []
        length = TICKS if allowed_bends is None else TICKS >> 12
        is_resolved = True
        if self.sampler:
            self.sampler.reset()
        for now, span, signals in zip(
            pieces.starts.tolist(), pieces.lengths.tolist(), self._derivatives(), strict=True
        ):
            S[self._order + 1 :] = signals
            if self.sampler and self.sampler.is_due(self.signals.time_of(now)):
                S[len(self.xi) : self._order] = self.sampler.sample(self.y @ S)
                sides = self._within_limits
            end = now + span
            length = min(length, span)
            while now < end:
                result = self._step_matrix(sides, length) @ S
                bend = 0.0
                if allowed_bends is not None:
                    bends = result[len(S) : len(S) + 4 * len(allowed_bends)].reshape(4, -1)
                    bend = (np.abs(bends) / allowed_bends).max()
                demands = result[-4 * len(self.v) :].reshape(4, -1)
                # Most steps meet no limit, which is much quicker to see than how far a limit is passed.
                meets_limit = has_limits and not result[margins].min(initial=np.inf) > 0
                passes_limit = meets_limit and np.any(self.law.affine_error(sides, demands) > SWITCHING * input_swings)
                if (bend > 1 or passes_limit) and length > 1:
                    length //= 2
                    continue
                ticks.append(now)
                states.append(S)
                all_sides.append(sides)
                S = S + result[: len(S)]
                now += length
                if meets_limit:
                    sides = self.law.sides(demands[-1])
                if bend < 0.25 and now % (2 * length) == 0 and length < TICKS:
                    length = min(2 * length, span) if now < end else 2 * length
                if len(ticks) % 64 == 0:
                    tick(self.signals.timing.progress(self.signals.time_of(now)))
                    if allowed_bends is not None:  # Curves that outgrow the first pass keep their relative accuracy.
                        allowed_bends = np.maximum(allowed_bends, RESOLUTION * np.abs(self._curves @ (S - states[0])))
                        if len(ticks) > len(pieces.starts) + MOST_EXTRA_ROWS:
                            allowed_bends = None
                            is_resolved = False
            largest_demand = np.abs(demands[-1]).max()
            if not largest_demand < OVERFLOW**2:  # One step went past all numbers, and is left out.
                return ExactRun(np.array(ticks), np.array(states), np.array(all_sides[:-1]), is_resolved)
            # A sampled controller's demands are clipped, so there only S shows that the loop runs away.
            if largest_demand >= OVERFLOW or not np.abs(S).max() < (OVERFLOW if self.sampler else OVERFLOW**2):
                break
        return ExactRun(np.array([*ticks, now]), np.array([*states, S]), np.array(all_sides), is_resolved)

    def _derivatives(self) -> Array:
        """Give the signals' part of S at the start of each cubic piece, with the time step as the unit of time."""
        pieces = self.signals.pieces
        factors = np.array([1, 1, 2, 6]) * (TICKS / pieces.lengths[:, None]) ** np.arange(4)
        derivatives = pieces.coefficients * factors[:, :, None]
        derivatives[:, 0, : len(self.y)] -= self.noise[pieces.starts // TICKS]
        return derivatives.reshape(len(derivatives), -1)

    def _jitter(self) -> Array:
        """Tell what the noise alone does to the curves in one time step. Rows need not follow that."""
        kicks = self._references.T * np.abs(self.noise).max(axis=0)
        if not kicks.any():
            return np.zeros(len(self._curves))
        changes = self._exponentials(self._within_limits)[: DEPTH + FINER + 1]
        return 4 * np.max([np.abs(self._curves @ (change @ kicks)).sum(axis=1) for change in changes], axis=0)

    def _generator(self, sides: Array) -> Array:
        """Give M times the time step h, while the demands stay on these sides of their limits."""
        plant = self.plant
        _, u, z_rate = self.law.affine_form(sides, self.z, self.e, self.one)
        xi_rate = plant.A @ self.xi + plant.B @ u + plant.Bd @ self.w + plant.f[:, None] * self.one
        count = len(self.signals.names)
        signal_rates = np.eye(4 * count, self.one.size, k=self._order + 1 + count)
        return np.vstack([self.signals.timing.time_step * np.vstack([xi_rate, z_rate, 0 * self.one]), signal_rates])

    def _exponentials(self, sides: Array) -> list[Array]:
        """Give exp(M h / 2^k) − I for k = 0, 1, …  Squaring in this form keeps the digits of the slow modes."""
        if (key := sides.tobytes()) not in self._known_exponentials:
            M = self._generator(sides)
            balanced = scipy.linalg.matrix_balance(M[: self._order, : self._order], permute=False)[0]
            depth = max(DEPTH + FINER, int(np.log2(np.abs(balanced).sum(axis=0).max() + 1)) + 8)
            X = M / 2.0**depth
            change = X / 6
            for order in range(5, 0, -1):  # This is Taylor's series, by Horner's rule.
                change = (X + X @ change) / order
            changes = [change]
            for _ in range(depth):
                changes.append(2 * changes[-1] + changes[-1] @ changes[-1])
            self._known_exponentials[key] = changes[::-1]
        return self._known_exponentials[key]

    def _step_matrix(self, sides: Array, length: int) -> Array:
        """Give the matrix that takes S to its change in a step, the curves' bends, the margins, and v.

        v is given at each quarter's end. The margins are all positive if it is on the same `sides` there.
        """
        if (key := (sides.tobytes(), length)) not in self._known_step_matrices:
            halvings = _halvings(length)
            whole, half, quarter = self._exponentials(sides)[halvings : halvings + 3]
            first, second, last = (self._curves @ change for change in (quarter, half, whole))
            changes = [first, second, first + second + second @ quarter]
            bends = [change - share * last for change, share in zip(changes, QUARTERS, strict=True)]
            # The slope at the start shows a spike that is over before the first quarter.
            bends.append((self._curves @ self._generator(sides) / 2**halvings - last) / 8)
            demands = [self.v + change[: len(self.v)] for change in (*changes, last)]
            least, largest = self.law.range_on(sides)
            above = [v[i] - least[i] * self.one for v in demands for i in np.flatnonzero(np.isfinite(least))]
            below = [largest[i] * self.one - v[i] for v in demands for i in np.flatnonzero(np.isfinite(largest))]
            self._known_step_matrices[key] = np.vstack([whole, *bends, *above, *below, *demands])
        return self._known_step_matrices[key]


def _groups(sides: Array) -> Iterator[tuple[Array, Array]]:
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
