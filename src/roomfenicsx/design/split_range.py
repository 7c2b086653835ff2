"""Split-range control: where there are spare actuators with limits, each sensor's demand v drives several of them.

    u = u₀ + D v

A free design splits the work by what is cheapest, and may lean on an actuator that is at its limit most of the time.
In a split range, any one actuator moves the sensor as the loop expects, so they can take over from one another.
"""

from dataclasses import replace

import numpy as np
import scipy.optimize

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array


def pairing(P: Array) -> Array:
    """Give a matrix of actuators × sensors, with ±1 where the actuator serves the sensor, for the plant's gains P.

    The pairs have the largest product of gains. A spare actuator serves the sensor that it moves most.
    """
    sensors, actuators = scipy.optimize.linear_sum_assignment(-np.log(np.abs(P) + 1e-300))
    served = np.abs(P).argmax(axis=0)
    served[actuators] = sensors
    return np.sign(P.T) * (served[:, None] == np.arange(len(P)))


def with_split_range(plant: Plant, D: Array) -> Plant:
    """Give the plant with the inputs v. Their names spell out D, since a plant keeps its Krylov spaces by name."""
    names = [
        " + ".join(f"{d:.6g} {name}" for d, name in zip(shares, plant.actuators, strict=True) if d) for shares in D.T
    ]
    return replace(plant, B=plant.B @ D, actuators=tuple(names))


def in_sequence(u0: Array, low: Array, high: Array, D: Array) -> Array:
    """Move u₀ of each actuator that is off beyond its limit, so that it starts only once its opposites have stopped.

    Otherwise a cooler would work against a heater that is only turned down.
    """
    u0 = u0.copy()
    for d in D.T:
        sides = np.sign(d) * ((low == 0).astype(int) - (high == 0))  # 1 if it runs as v rises, and −1 as v falls
        stops = np.divide(-u0, d, out=np.zeros(len(d)), where=d != 0)  # the v at which it is off
        for side in (1, -1):
            running, waiting = (sides == side) & (stops != 0), (sides == -side) & (stops == 0)
            if running.any():
                u0[waiting] = -d[waiting] * side * (side * stops[running]).min()
    return u0
