"""The equations of a predictive controller, as plain arrays. `export/c_predictive.py` states them once more in C.

The model steps from one sample to the next, with the inputs u held and the told disturbances w:

    x[k+1] = A x[k] + B u[k] + G0 w[k] + G1 w[k+1] + c

Its state holds the room, and the loads and offsets that stand for all that the controller is not told. Each reading y
corrects it by  L (y − C x − y0).  The sensors with a goal are foretold as  C_goals x + y0_goals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class PredictionModel:
    """The matrices of the equations above. It starts from x = 0, with the told disturbances at w0."""

    A: Array
    B: Array
    G0: Array
    G1: Array
    c: Array
    w0: Array
    C: Array
    y0: Array
    C_goals: Array
    y0_goals: Array
    L: Array

    def next_state(self, x: Array, u: Array, w: Array, next_w: Array) -> Array:
        return self.A @ x + self.B @ u + self.G0 @ w + self.G1 @ next_w + self.c

    def surprise(self, x: Array, y: Array) -> Array:
        """Give what the readings y differ by from those of the state x."""
        return y - self.C @ x - self.y0

    def readouts(self, samples: int) -> Array:
        """Give C_goals Aᵏ for k = 0 … samples."""
        powers = [self.C_goals]
        for _ in range(samples):
            powers.append(powers[-1] @ self.A)
        return np.array(powers)

    def responses(self, inputs: Array, points: Array) -> Array:
        """Give the goals' answer at these samples to each input in each interval before.

        The axes are point × goal × interval × column of `inputs`.
        """
        samples = int(points[-1])
        pulses = self.readouts(samples) @ inputs
        ages = points[:, None] - 1 - np.arange(samples)
        return np.moveaxis(pulses[np.maximum(ages, 0)] * (ages >= 0)[:, :, None, None], 1, 2)


@dataclass(frozen=True)
class PlanningProblem:
    """The quadratic program that is solved at each sample.

    An actuator has a part that raises its input from idle, and one that lowers it. Each part has an amount a in each
    move, which lasts one or more samples. The inputs of a move are  idle + parts · a.  With the violations s, it is

        minimise  ½ aᵀ H a + fᵀ a + Σ span · (linear_weight · s + ½ square_weight · s²)
        where     0 ≤ a ≤ tops,    low − s ≤ unforced readings + S a ≤ high + s,    s ≥ 0

    The amounts are ordered by move and then by part, and the readings by point and then by goal. f holds the costs,
    and a term that ties the first move to the last inputs.

    Attributes:
        move_ends: The sample at which each move ends.
        points: The samples at which comfort is checked. The last is the horizon.
        idle: The inputs from which the parts count.
        parts: The change of each actuator (row) for an amount of 1 of each part (column).
        tops: Each part's largest amount.
        costs: Each part's cost for an amount of 1 during one sample, at a price of 1.
        weights: The linear and the square weight of a violation, that of an amount's square, and that of a change's.
    """

    move_ends: Array
    points: Array
    idle: Array
    parts: Array
    tops: Array
    costs: Array
    weights: Array

    @property
    def samples(self) -> int:
        """The length of the horizon."""
        return int(self.points[-1])

    @cached_property
    def move_starts(self) -> Array:
        return np.r_[0, self.move_ends[:-1]]

    @cached_property
    def spans(self) -> Array:
        """The number of samples that each point stands for."""
        return np.diff(self.points, prepend=0)

    @cached_property
    def actuator_of_part(self) -> Array:
        return np.abs(self.parts).argmax(axis=0)

    @cached_property
    def H(self) -> Array:
        """The weight on the amounts' squares, and on those of the inputs' changes from move to move."""
        _, _, amount_weight, change_weight = self.weights
        moves = len(self.move_ends)
        changes = np.kron(np.eye(moves) - np.eye(moves, k=-1), np.sign(self.parts))
        lengths = np.repeat(self.move_ends - self.move_starts, len(self.tops))
        return amount_weight * np.diag(lengths) + change_weight * changes.T @ changes

    @cached_property
    def from_last_inputs(self) -> Array:
        """The matrix that gives the first move's share of f from the last inputs less the idle ones."""
        return -self.weights[3] * np.sign(self.parts.T) / np.abs(self.parts).max(axis=1)

    def S(self, model: PredictionModel) -> Array:
        """Give the answer of each reading to each amount."""
        by_move = np.add.reduceat(model.responses(model.B @ self.parts, self.points), self.move_starts, axis=2)
        return by_move.reshape(len(self.points) * len(model.C_goals), -1)

    def f(self, prices: Array, last_inputs: Array) -> Array:
        """Give f, from each actuator's price (row) in each interval of the horizon."""
        by_move = np.add.reduceat(prices, self.move_starts, axis=1)
        f = by_move[self.actuator_of_part].T * self.costs
        f[0] += self.from_last_inputs @ (last_inputs - self.idle)
        return f.ravel()

    def edges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Give the edges at the points, from those of each goal (row) in each interval up to one beyond the horizon.

        A point keeps the tighter band of the time before it and after it, so that comfort holds in between. Where the
        edges would cross, both take their mean.
        """
        starts = np.r_[0, self.points]
        lows = np.maximum.reduceat(low, starts, axis=1).T
        highs = np.minimum.reduceat(high, starts, axis=1).T
        lows = np.maximum(lows[:-1], lows[1:])
        highs = np.minimum(highs[:-1], highs[1:])
        middles = (lows + highs) / 2
        return np.minimum(lows, middles).ravel(), np.maximum(highs, middles).ravel()
