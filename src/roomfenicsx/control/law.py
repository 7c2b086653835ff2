"""The control law, with its limits and anti-windup. Everything in Python that runs a controller asks `Law`.

    v = u₀ + K z,    u = v clipped to [low, high],    z' = G1 z + G2 e + G3 (u − v),    e = y − y_ref

In discrete time, the right side of the last equation is the next z. Where several actuators serve one sensor, its
last term has v clipped to wider windup limits in place of u. The law is stated once more in C, in
`export/c_code.py` and for comfort bands in `export/c_band.py`, and all must be kept alike.
"""

import itertools
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array

NO_LIMITS = (-np.inf, np.inf)
ALL_SUBSETS_UP_TO = 5  # A set with more members than this has too many subsets to try them all.


@dataclass(frozen=True)
class Law:
    """The matrices and limits of the equations above. Each vector has an entry for each actuator."""

    G1: Array
    G2: Array
    K: Array
    G3: Array
    low: Array
    high: Array
    u0: Array
    windup_low: Array
    windup_high: Array

    @property
    def arrays(self) -> dict[str, Any]:
        """The fields by name, as files store them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_limited(self) -> Array:
        """For each actuator, whether it has a limit."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    @property
    def linear_part(self) -> DenseSystem:
        """The system from e to u − u₀, while no actuator is at a limit."""
        return DenseSystem(self.G1, self.G2, self.K)

    def demand(self, z: Array) -> Array:
        """Give v, the inputs that the controller would apply if there were no limits."""
        return self.u0 + self.K @ z

    def clip(self, v: Array) -> Array:
        """Give the inputs u for the demands v."""
        return np.minimum(np.maximum(v, self.low), self.high)

    def inputs(self, z: Array) -> Array:
        """Give the inputs u in the state z."""
        return self.clip(self.demand(z))

    def rate(self, z: Array, e: Array) -> Array:
        """Give z' of a law in continuous time."""
        return self._right_side(z, e, self._excess(z))

    def step(self, z: Array, e: Array, is_held: Array) -> Array:
        """Give the next z of a law in discrete time. Actuators whose input is held take no part in the anti-windup."""
        return self._right_side(z, e, np.where(is_held, 0.0, self._excess(z)))

    def implicit_step(self, known: Array, z: Array, h: float, e0: Array, gain: Array) -> Array:
        """Solve z = known + h z' from a guess of z, where the error e = e0 + gain·u answers the inputs at once.

        The equation is linear once it is known which inputs are at their limits, so Newton's method ends exactly.
        """
        from_inputs = self.G2 @ gain
        for _ in range(2 + 2 * len(self.K)):
            v = self.demand(z)
            sides = self.sides(v)
            residual = self.rate(z, e0 + gain @ self.clip(v)) + (known - z) / h
            jacobian = self.G1 + (from_inputs * (sides[0] == 0) - self.G3 * (sides[1] != 0)) @ self.K
            z = z - np.linalg.solve(jacobian - np.eye(len(z)) / h, residual)
            if np.array_equal(self.sides(self.demand(z)), sides):
                break
        return z

    def sides(self, v: Array) -> Array:
        """Give 1 for a demand above, −1 below and 0 within: one row for the limits, and one for the windup limits."""
        return (v > self._highs).astype(np.int8) - (v < self._lows)

    def range_on(self, sides: Array) -> tuple[Array, Array]:
        """Give the least and the largest value of each demand, between which it stays on these `sides`."""
        least = np.select([sides > 0, sides == 0], [self._highs, self._lows], -np.inf)
        largest = np.select([sides < 0, sides == 0], [self._lows, self._highs], np.inf)
        return least.max(axis=0), largest.min(axis=0)

    def affine_form(self, sides: Array, z: Array, e: Array, one: Array) -> tuple[Array, Array, Array]:
        """Give v, u and z' while the demands stay on these `sides`, where all three are affine in z and e.

        The arguments are the matrices that give z, e and the number 1 from some larger state, and so are the results.
        """
        v = self.K @ z + self.u0[:, None] * one
        bounds = np.where(sides > 0, self._highs, np.where(sides < 0, self._lows, 0.0))
        u, within_windup_limits = np.where(sides[..., None], bounds[..., None] * one, v)
        return v, u, self._right_side(z, e, within_windup_limits - v)

    def affine_error(self, sides: Array, demands: Array) -> Array:
        """Tell how far the affine form for these `sides` puts the clipped demands off, for each row of `demands`."""
        v = demands[:, None]
        assumed = np.where(sides, np.where(sides > 0, self._highs, self._lows), v)
        return np.abs(np.minimum(np.maximum(v, self._lows), self._highs) - assumed)

    def in_states(self, T: Array, inverse: Array) -> Self:
        """Give the same law in the states T⁻¹ z."""
        return replace(self, G1=inverse @ self.G1 @ T, G2=inverse @ self.G2, G3=inverse @ self.G3, K=self.K @ T)

    def with_stuck(self, is_stuck: Array) -> DenseSystem:
        """Give the linear part from e to u, while these actuators stay at a limit."""
        return DenseSystem(self.G1 - self.G3[:, is_stuck] @ self.K[is_stuck], self.G2, self.K * ~is_stuck[:, None])

    def stuck_patterns(self) -> list[Array]:
        """Give a mask for each set of actuators that can be at their limits together."""
        return subsets_to_try(self.is_limited)

    def _right_side(self, z: Array, e: Array, excess: Array) -> Array:
        return self.G1 @ z + self.G2 @ e + self.G3 @ excess

    def _excess(self, z: Array) -> Array:
        """Give what G3 feeds back, which is u − v with the windup limits."""
        v = self.demand(z)
        return np.minimum(np.maximum(v, self.windup_low), self.windup_high) - v

    @cached_property
    def _lows(self) -> Array:
        return np.array([self.low, self.windup_low])

    @cached_property
    def _highs(self) -> Array:
        return np.array([self.high, self.windup_high])


def subsets_to_try(is_member: Array) -> list[Array]:
    """Give a mask for each subset that is not empty. Of many members, give each alone, all but each, and all."""
    members = np.flatnonzero(is_member)
    count = len(members)
    sizes = range(1, count + 1) if count <= ALL_SUBSETS_UP_TO else (1, count - 1, count)
    choices = (choice for size in sizes for choice in itertools.combinations(members, size))
    return [np.isin(np.arange(len(is_member)), choice) for choice in choices]
