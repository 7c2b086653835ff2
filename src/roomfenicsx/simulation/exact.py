"""A small plant in closed loop, stepped by matrix exponentials.

While the same actuators stay at their limits and the signals are cubics, the loop is S' = M S, where

    S = [ξ, z, 1, q, q', q'', q''']

holds the plant, the controller and the signals q = (references, disturbances). So a step of any length is exact.
Steps are halved only to find where a limit is met, and so that straight lines between the rows follow the curves.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from roomfenicsx.control.law import Law
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.signals import DEPTH, TICKS, Signals

RESOLUTION = 4e-4  # of a curve's swing: how far it may lie from the line between two rows
SWITCHING = 1e-5  # of an input's swing: how far it may pass a limit before the equations change
ROUGH = 1000  # times that, in a rough pass
MOST_EXTRA_ROWS = 200_000
OVERFLOW = 1e100  # An unstable loop is stopped here.
INSIDE = np.array([0.25, 0.5, 0.75])
FINER = 4  # halvings below the shortest step, for `between`


@dataclass(frozen=True)
class SmallPlant:
    """ξ' = A ξ + B u + B_d w + f,  y = C ξ + y₀,  from ξ = 0."""

    A: Array
    B: Array
    Bd: Array
    f: Array
    C: Array
    y0: Array


@dataclass(frozen=True)
class Rows:
    ticks: Array
    states: Array  # a row S for each time
    is_resolved: bool


class ExactLoop:
    def __init__(self, plant: SmallPlant, law: Law, signals: Signals, noise: Array) -> None:
        law = _with_demands_as_states(law, plant)
        self.plant, self.law, self.signals, self.noise = plant, law, signals, noise
        n, sensors, count = len(plant.A), len(plant.C), len(signals.names)
        self.one = n + len(law.G1)
        identity = np.eye(self.one + 1 + 4 * count)
        self.xi, self.z, self.unit = identity[:n], identity[n : self.one], identity[[self.one]]
        q = identity[self.one + 1 : self.one + 1 + count]
        self.w = q[sensors:]
        # Each of these gives a quantity from S.
        self.y = plant.C @ self.xi + plant.y0[:, None] * self.unit
        self.e = self.y - q[:sensors]
        self.v = law.K @ self.z + law.u0[:, None] * self.unit
        self._curves = np.vstack([self.v, self.y, self.e])
        self._ladders: dict[bytes, list[Array]] = {}
        self._steppers: dict[tuple[bytes, int], Array] = {}

    def run_roughly(self) -> Rows:
        """With rows only at the time steps, and where a limit is met or left."""
        return self._march(None, ROUGH * np.nan_to_num(self.law.high - self.law.low, posinf=0))

    def run(self) -> Rows:
        """A rough pass tells how large the curves are."""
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

    def between(self, rows: Rows, row: int) -> Array:
        """States at even times from this row to the next."""
        level = DEPTH - int(rows.ticks[row + 1] - rows.ticks[row]).bit_length() + 1
        states = [rows.states[row]]
        change = self._ladder(self.law.sides(self.v @ states[0]))[level + FINER]
        for _ in range(2**FINER):
            states.append(states[-1] + change @ states[-1])
        return np.array(states)

    @np.errstate(over="ignore", invalid="ignore")  # An unstable loop's overflow is seen, and ends the run.
    def _march(self, allowed: Array | None, input_swings: Array) -> Rows:
        cells, size, actuators = self.signals.cells, len(self.unit.T), len(self.law.K)
        derivatives = self._derivatives()
        has_limits = self.law.is_limited.any()
        S = self.unit[0].copy()
        sides, ticks, states = self.law.sides(self.v @ S), [], []
        length, is_resolved = TICKS if allowed is None else TICKS >> 12, True
        for start, span, signals in zip(cells.starts.tolist(), cells.lengths.tolist(), derivatives, strict=True):
            S[self.one + 1 :] = signals
            now, length = start, min(length, span)
            while now < start + span:
                result = self._stepper(sides, length) @ S
                roughness = 0.0
                if allowed is not None:
                    bends = result[size : size + 4 * len(allowed)].reshape(4, -1)
                    roughness = (np.abs(bends) / allowed).max()
                demands = result[-4 * actuators :].reshape(4, actuators)
                crosses = has_limits and self._crosses(sides, demands, input_swings)
                if (roughness > 1 or crosses) and length > 1:
                    length //= 2
                    continue
                ticks.append(now)
                states.append(S)
                S, now = S + result[:size], now + length
                if has_limits:
                    sides = self.law.sides(demands[-1])
                if roughness < 0.25 and now % (2 * length) == 0 and length < TICKS:
                    length = min(2 * length, span) if now < start + span else 2 * length
                if len(ticks) % 64 == 0:
                    tick(self.signals.timing.progress(float(self.signals.time_of(np.array(now)))))
                    if allowed is not None:  # Curves that outgrow the first pass keep their relative accuracy.
                        allowed = np.maximum(allowed, RESOLUTION * np.abs(self._curves @ (S - states[0])))
                        if len(ticks) > len(cells.starts) + MOST_EXTRA_ROWS:
                            allowed, is_resolved = None, False
            if not np.abs(demands[-1]).max() < OVERFLOW or not np.abs(S).max() < OVERFLOW**2:
                if not np.abs(demands[-1]).max() < OVERFLOW**2:  # One step went past all numbers.
                    now, S = ticks.pop(), states.pop()
                break
        return Rows(np.array([*ticks, now]), np.array([*states, S]), is_resolved)

    def _derivatives(self) -> Array:
        """The signals' part of S at each cell's start, in units of the time step."""
        cells = self.signals.cells
        factors = np.array([1, 1, 2, 6]) * (TICKS / cells.lengths[:, None]) ** np.arange(4)
        derivatives = cells.powers * factors[:, :, None]
        derivatives[:, 0, : len(self.y)] -= self.noise[cells.starts // TICKS]
        return derivatives.reshape(len(derivatives), -1)

    def _jitter(self) -> Array:
        """What the noise alone does to the curves in one time step. Rows need not follow that."""
        kicks = np.zeros((len(self.unit.T), len(self.y)))
        kicks[self.one + 1 : self.one + 1 + len(self.y)] = np.diag(np.abs(self.noise).max(axis=0))
        if not kicks.any():
            return np.zeros(len(self._curves))
        changes = self._ladder(np.zeros((2, len(self.v)), np.int8))
        return 4 * np.max([np.abs(self._curves @ (change @ kicks)).sum(axis=1) for change in changes], axis=0)

    def _crosses(self, sides: Array, demands: Array, swings: Array) -> bool:
        lows, highs, demands = self.law.lows, self.law.highs, demands[:, None]
        assumed = np.where(sides, np.where(sides > 0, highs, lows), demands)
        return bool(np.any(np.abs(np.minimum(np.maximum(demands, lows), highs) - assumed) > SWITCHING * swings))

    def _generator(self, sides: Array) -> Array:
        """M, times the time step."""
        plant, law, count = self.plant, self.law, len(self.signals.names)
        bounds = np.where(sides > 0, law.highs, np.where(sides < 0, law.lows, 0.0))
        u, kept = np.where(sides[..., None], bounds[..., None] * self.unit, self.v)
        rates = [
            plant.A @ self.xi + plant.B @ u + plant.Bd @ self.w + plant.f[:, None] * self.unit,
            law.G1 @ self.z + law.G2 @ self.e + law.G3 @ (kept - self.v),
            0 * self.unit,
        ]
        signals = np.eye(4 * count, len(self.unit.T), k=self.one + 1 + count)
        return np.vstack([self.signals.timing.time_step * np.vstack(rates), signals])

    def _ladder(self, sides: Array) -> list[Array]:
        """exp(M h / 2^k) − I for k = 0, 1, …  Doubling this difference keeps the digits of the slow modes."""
        if (key := sides.tobytes()) not in self._ladders:
            M = self._generator(sides)
            balanced = scipy.linalg.matrix_balance(M[: self.one, : self.one], permute=False)[0]
            depth = max(DEPTH + FINER, int(np.log2(np.abs(balanced).sum(axis=0).max() + 1)) + 8)
            X = M / 2.0**depth
            change = X / 6
            for order in range(5, 0, -1):
                change = (X + X @ change) / order
            changes = [change]
            for _ in range(depth):
                changes.append(2 * changes[-1] + changes[-1] @ changes[-1])
            self._ladders[key] = changes[::-1][: DEPTH + FINER + 1]
        return self._ladders[key]

    def _stepper(self, sides: Array, length: int) -> Array:
        """Gives from S: its change over the step, the curves' bends, and v at the quarters and the end."""
        if (key := (sides.tobytes(), length)) not in self._steppers:
            level = DEPTH - length.bit_length() + 1
            whole, half, quarter = self._ladder(sides)[level : level + 3]
            curves, actuators = self._curves, len(self.v)
            first, second, last = curves @ quarter, curves @ half, curves @ whole
            changes = [first, second, first + second + second @ quarter]
            bends = [change - share * last for change, share in zip(changes, INSIDE, strict=True)]
            # The slope at the start shows a spike that is over before the first quarter.
            bends.append((curves @ self._generator(sides) / 2**level - last) / 8)
            demands = [self.v + change[:actuators] for change in (*changes, last)]
            self._steppers[key] = np.vstack([whole, *bends, *demands])
        return self._steppers[key]


def _with_demands_as_states(law: Law, plant: SmallPlant) -> Law:
    """The same law with z turned. At a high gain, K z is a small difference of large states, and would lose digits."""
    loop = feedback_matrix(DenseSystem(plant.A, plant.B, plant.C), DenseSystem(law.G1, law.G2, law.K))
    sizes = scipy.linalg.matrix_balance(loop, permute=False, separate=True)[1][0][len(plant.A) :]
    Q = scipy.linalg.qr((law.K * sizes).T)[0]
    T, inverse = sizes[:, None] * Q, Q.T / sizes
    return replace(law, G1=inverse @ law.G1 @ T, G2=inverse @ law.G2, G3=inverse @ law.G3, K=law.K @ T)
