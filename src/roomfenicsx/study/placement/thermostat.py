"""A thermostat that needs no tuning, for many places at once. The first axis of each array is the place.

It knows how its sensors answer its inputs, but nothing of what is to come. At each step it takes the inputs nearest to
idle, and within their limits, that would bring the readings into their bands a little later if they were held.
"""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.runtime.arrays import Array

EFFORT = 1e-8  # the weight of the inputs' own size beside the errors. It shares the work among spare actuators.


@dataclass(frozen=True)
class Thermostat:
    """The limits and the idle value of each of its inputs."""

    low: Array
    high: Array
    idle: Array

    def inputs(self, gain: Array, unheld: Array, low_edges: Array, high_edges: Array) -> Array:
        """The inputs that bring the readings  unheld + gain · (u − idle)  as near to their bands as the limits allow.

        Each pass is a least-squares fit of the held sensors to their edges. An input that passes a limit stays there.
        If none does, the sensors that are still outside their bands are held in the next pass.
        """
        _, sensors, actuators = gain.shape
        if sensors == actuators == 1:
            missing = np.clip(unheld, low_edges, high_edges) - unheld
            change = np.divide(missing, gain[:, 0], out=np.zeros_like(missing), where=gain[:, 0] != 0)
            return np.clip(self.idle + change, self.low, self.high)
        sizes = np.maximum(np.linalg.norm(gain, axis=1), 1e-150)
        scaled = gain / sizes[:, None]
        least, most = (self.low - self.idle) * sizes, (self.high - self.idle) * sizes
        change = np.zeros(sizes.shape)
        is_free = np.ones(sizes.shape, bool)
        aims = np.clip(unheld, low_edges, high_edges)
        is_held = (aims != unheld) | (low_edges == high_edges)
        for _ in range((sensors + 1) * (actuators + 1)):
            acting = scaled * is_held[:, :, None] * is_free[:, None]
            missing = aims - unheld - np.einsum("psa,pa->ps", scaled, change * ~is_free)
            normal = np.einsum("psa,psb->pab", acting, acting) + EFFORT * np.eye(actuators)
            wanted = np.linalg.solve(normal, np.einsum("psa,ps->pa", acting, missing)[..., None])[..., 0]
            change = np.where(is_free, np.clip(wanted, least, most), change)
            is_clipped = is_free & (change != wanted)
            readings = unheld + np.einsum("psa,pa->ps", scaled, change)
            # EFFORT leaves a sensor that needs holding just short of its edge, and any other just inside.
            is_outside = (readings <= low_edges) | (readings >= high_edges)
            starts_anew = np.any(is_outside != is_held, axis=1, keepdims=True) & ~is_clipped.any(axis=1, keepdims=True)
            if not starts_anew.any() and not is_clipped.any():
                break
            aims = np.where(starts_anew, np.clip(readings, low_edges, high_edges), aims)
            is_held = np.where(starts_anew, is_outside, is_held)
            is_free = starts_anew | (is_free & ~is_clipped)
        return np.clip(self.idle + change / sizes, self.low, self.high)

    def is_at_full_power(self, u: Array) -> Array:
        """Marks the places where an input is at a limit. One that is only switched off does not count."""
        is_at_limit = np.isclose(u, self.low, rtol=1e-9, atol=0) | np.isclose(u, self.high, rtol=1e-9, atol=0)
        return np.any(is_at_limit & (u != self.idle), axis=1)
