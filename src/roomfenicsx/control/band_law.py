"""PI that holds a comfort band. Each loop has one integral I, and demands that are counted in kelvins of error:

    heating = max(I − (y − low), 0),    cooling = min(I − (y − high), 0),    T_i I' = heating + cooling − I

As low ≤ high, at most one of the two is not 0. While one acts, I' = −e / T_i, which is the usual PI. While both rest, I
fades to 0, so the next one starts at its edge. Each is also clipped where the last of its actuators reaches a limit,
so I never winds up. An actuator's input is its idle input plus its gain times the demands, within its limits.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class BandLaw(Law):
    """A `Law` with two errors for each sensor: first all y − low, and then all y − high.

    Its inputs are the heating and the cooling parts of the actuators. They add up to  u = idle + parts · (its inputs).
    """

    parts: Array
    drift: Array  # This constant term of z' is there because z counts from the operating point.

    def rate(self, z: Array, e: Array) -> Array:
        return super().rate(z, e) + self.drift

    def affine_form(self, sides: Array, z: Array, e: Array, one: Array) -> tuple[Array, Array, Array]:
        v, u, rate = super().affine_form(sides, z, e, one)
        return v, u, rate + self.drift[:, None] * one

    def in_states(self, T: Array, inverse: Array) -> Self:
        return replace(super().in_states(T, inverse), drift=inverse @ self.drift)


def proportional_gains(pi: Law) -> Array:
    """Give each actuator's change (row) for a kelvin of demand in each loop (column).

    The states of a PI law are the integrals of all errors, and then the filtered errors.
    """
    loops = pi.G2.shape[1]
    return pi.K[:, loops:] * np.diag(pi.G2[loops:]) / np.diag(pi.G1)[loops:]


def band_law(pi: Law, idle: Array) -> BandLaw:
    """Give the law that holds bands with the gains and limits of this PI law, and that starts from its u₀.

    Its states are each loop's integral, less its value at the start, and then the filtered errors.
    """
    loops = pi.G2.shape[1]
    gains = proportional_gains(pi)
    integral_rates = np.abs(pi.K[:, :loops] @ pi.G2[:loops]).sum(axis=0) / np.abs(gains).sum(axis=0)
    filter_rates = np.tile(-np.diag(pi.G1)[loops:], 2)
    G1 = np.diag(-np.concatenate([integral_rates, filter_rates]))
    G2 = np.vstack([np.zeros((loops, 2 * loops)), np.diag(filter_rates)])
    states = np.eye(3 * loops)
    drift = np.zeros(3 * loops)
    rows = []
    for loop in range(loops):
        own = np.flatnonzero(gains[:, loop])
        gain = gains[own, loop]
        start = max((pi.u0 - idle)[own] / gain, key=abs)
        drift[loop] -= integral_rates[loop] * start
        # These are the demands at which each actuator reaches a limit, in heating and in cooling.
        reaches = np.sort((np.array([pi.low, pi.high]) - idle)[:, own] / gain, axis=0)[::-1]
        for edge, reach in enumerate(reaches):
            if not reach.any():
                continue
            demand = states[loop] - states[(1 + edge) * loops + loop]
            G1[loop] += integral_rates[loop] * demand
            drift[loop] += integral_rates[loop] * start
            last = np.abs(reach).argmax()  # Only its clipped demand feeds the integral.
            for j in np.flatnonzero(reach):
                feedback = states[loop] * integral_rates[loop] / gain[j] * (j == last)
                low, high = sorted([0.0, gain[j] * reach[j]])
                rows.append((gain[j] * demand, feedback, low, high, gain[j] * start, np.arange(len(idle)) == own[j]))
    K, G3, lows, highs, u0, parts = (np.array(column, float) for column in zip(*rows, strict=True))
    return BandLaw(G1, G2, K, G3.T, lows, highs, u0, lows, highs, parts.T, drift)
