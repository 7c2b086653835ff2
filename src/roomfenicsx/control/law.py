"""A controller's equations, with its limits and anti-windup.

v = u₀ + K z,    u = v clipped to [low, high],    z' = G1 z + G2 e + G3 (u − v)

Where several actuators serve one sensor, the last term has v clipped to wider windup limits in place of u.
"""

import itertools
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array

NO_LIMITS = (-np.inf, np.inf)
ALL_PATTERNS_UP_TO = 5  # members


@dataclass(frozen=True)
class Law:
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
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_limited(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def demand(self, z: Array) -> Array:
        return self.u0 + self.K @ z

    def clip(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.low), self.high)

    def excess(self, v: Array) -> Array:
        """What G3 feeds back: u − v, but for the windup limits."""
        return np.minimum(np.maximum(v, self.windup_low), self.windup_high) - v

    def sides(self, v: Array) -> Array:
        """1 above, −1 below, and 0 within: a row for the limits, and one for the windup limits."""
        return (v > self.highs).astype(np.int8) - (v < self.lows)

    @cached_property
    def lows(self) -> Array:
        return np.array([self.low, self.windup_low])

    @cached_property
    def highs(self) -> Array:
        return np.array([self.high, self.windup_high])

    def with_stuck(self, is_stuck: Array) -> DenseSystem:
        """The linear part from e to u, while these actuators stay at a limit."""
        return DenseSystem(self.G1 - self.G3[:, is_stuck] @ self.K[is_stuck], self.G2, self.K * ~is_stuck[:, None])

    def stuck_patterns(self) -> list[Array]:
        """The sets of actuators that can be at their limits together."""
        return subsets_to_try(self.is_limited)


def subsets_to_try(is_member: Array) -> list[Array]:
    """A mask for each subset of the members that is not empty. Of many: each alone, all but each, and all."""
    members = np.flatnonzero(is_member)
    counts = set(range(1, len(members) + 1))
    if len(members) > ALL_PATTERNS_UP_TO:
        counts = {1, len(members) - 1, len(members)}
    choices = (choice for count in sorted(counts) for choice in itertools.combinations(members, count))
    return [np.isin(np.arange(len(is_member)), choice) for choice in choices]
