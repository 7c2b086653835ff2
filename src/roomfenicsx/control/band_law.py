"""Makes any linear controller hold comfort bands. Each sensor has one loop, with demands in kelvins of error:

    heating = max(d + g_low, 0),    cooling = min(d + g_high, 0),    d = d₀ + K z
    z' = G1 z + G2 (y − base) + R (heating + cooling − d),           τ g' = edge − base − g

As low ≤ high, at most one of the two demands is not 0. While one acts, the loop from y is the linear one, and the reset
gain R is scaled so that y settles at that edge. While both rest, R makes z fade, so the next one starts at its edge.
Each demand is also clipped where its last actuator reaches a limit, so z never winds up. An actuator's input is its
idle input plus its gain times the demands, within its limits. The base is a constant that sets what z = 0 means.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class BandLaw(Law):
    """A `Law` with three errors for each sensor: first all y − base, then all y − low, and then all y − high.

    Its inputs are the heating and the cooling parts of the actuators. They add up to  u = idle + parts · (its inputs).
    """

    idle: Array
    parts: Array
    drift: Array  # This constant term is there because z counts from the operating point.

    def affine_form(self, sides: Array, z: Array, e: Array, one: Array) -> tuple[Array, Array, Array]:
        v, u, rate = super().affine_form(sides, z, e, one)
        return v, u, rate + self.drift[:, None] * one

    def rate(self, z: Array, e: Array) -> Array:
        return super().rate(z, e) + self.drift

    def in_states(self, T: Array, inverse: Array) -> Self:
        return replace(super().in_states(T, inverse), drift=inverse @ self.drift)


def pi_reset_gain(pi: Law) -> Array:
    """Give the G3 with which a PI law's integrals fade in their integral times.

    Its states are the integrals of all errors, and then the filtered errors.
    """
    loops = pi.G2.shape[1]
    gains = pi.K[:, loops:] * np.diag(pi.G2[loops:]) / np.diag(pi.G1)[loops:]
    return -pi.G2 @ np.linalg.pinv(gains) * (np.arange(2 * loops) < loops)[:, None]


def proportional_gains(law: Law) -> Array:
    """Give each actuator's change (row) for a kelvin of demand in each loop (column). It serves one loop alone."""
    gains = law.K @ np.linalg.solve(law.G1 - law.G3 @ law.K, law.G2)
    return gains * (np.abs(gains) == np.abs(gains).max(axis=1, keepdims=True))


def with_separate_edges(G1: Array, G2: Array, K: Array, R: Array) -> tuple[Array, Array]:
    """Correct R so that a loop at rest leaves no offset in the others. Also give each loop's steady gain from −e to d.

    At rest, e = M (applied − d) for some matrix M. Feeding its off-diagonal part in beside e makes it diagonal.
    """
    M = np.linalg.inv(K @ np.linalg.solve(G1 - R @ K, G2))
    return R + G2 @ (M - np.diag(np.diag(M))), 1 / np.diag(M)


def band_law(law: Law, idle: Array) -> BandLaw:
    """Give the law that holds bands with the matrices and limits of this one. It starts from the same u₀."""
    return _band_law(law, idle, fastest=float(np.abs(np.linalg.eigvals(law.G1 - law.G3 @ law.K)).max()))


def sampled_band_law(law: Law, idle: Array) -> BandLaw:
    """Do the same for a law in discrete time. The result's `rate` is the change of z in one step."""
    return _band_law(replace(law, G1=law.G1 - np.eye(len(law.G1))), idle, fastest=1.0)


def _band_law(law: Law, idle: Array, fastest: float) -> BandLaw:
    """The states are z, and then g for all low edges and for all high edges. No edge's filter is above `fastest`."""
    order, loops = law.G2.shape
    gains = proportional_gains(law)
    K = np.linalg.pinv(gains) @ law.K
    R, scales = with_separate_edges(law.G1, law.G2, K, law.G3 @ gains)
    gains, K, R = gains * scales, K / scales[:, None], R * scales
    resting = law.G1 - R @ K
    # An edge is delayed as much as the reading is on its way to the demand.
    delays = -np.diag(K @ np.linalg.solve(resting, np.linalg.solve(resting, law.G2)))
    rates = np.diag(np.tile(1 / np.maximum(delays, 1 / fastest), 2))
    G1 = np.block([[resting, np.zeros((order, 2 * loops))], [np.zeros((2 * loops, order)), -rates]])
    G2 = np.block([[law.G2, np.zeros((order, 2 * loops))], [rates @ np.tile(np.eye(loops), (2, 1)), -rates]])
    R = np.pad(R, [(0, 2 * loops), (0, 0)])
    drift = np.zeros(len(G1))
    rows = []
    for loop in range(loops):
        own = np.flatnonzero(gains[:, loop])
        gain = gains[own, loop]
        start = max((law.u0 - idle)[own] / gain, key=abs)
        drift -= R[:, loop] * start
        # These are the demands at which each actuator reaches a limit, in heating and in cooling.
        reaches = np.sort((np.array([law.low, law.high]) - idle)[:, own] / gain, axis=0)[::-1]
        for edge, reach in enumerate(reaches):
            if not reach.any():
                continue
            demand = np.r_[K[loop], np.arange(2 * loops) == edge * loops + loop]
            G1 += np.outer(R[:, loop], demand)
            drift += R[:, loop] * start
            last = np.abs(reach).argmax()  # Only its clipped demand is fed back.
            for j in np.flatnonzero(reach):
                feedback = R[:, loop] / gain[j] * (j == last)
                low, high = sorted([0.0, gain[j] * reach[j]])
                rows.append((gain[j] * demand, feedback, low, high, gain[j] * start, np.arange(len(idle)) == own[j]))
    demands, G3, lows, highs, u0, parts = (np.array(column, float) for column in zip(*rows, strict=True))
    return BandLaw(G1, G2, demands, G3.T, lows, highs, u0, lows, highs, idle, parts.T, drift)
