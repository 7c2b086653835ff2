"""One PI loop for each sensor:  u = −gain · (e + ∫ e dt / integral_time),  with the sign that the plant needs.

Every controller here has u = K z, so the proportional part passes a filter. It is a thousand times faster than
the loop. A spare actuator joins the loop of the sensor that it moves most.
"""

import itertools

import numpy as np

from roomfenicsx.controller import Controller
from roomfenicsx.design.scoring import UNSTABLE, Scoring
from roomfenicsx.design.search import minimise
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.split_range import pairing
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

FILTER = 1000
SHARE = 0.995  # of the bounds: what is left covers the surrogate's error
START_GAINS, START_TIMES = (0.03, 0.3, 1, 3, 8), (0.3, 1, 3, 10, 30)  # in the surrogate's units
OMEGAS = np.geomspace(1e-3, 1e5, 81)


def pi_controller(scoring: Scoring, wanted: Specification) -> Controller:
    surrogate, scales = scoring.surrogate, scoring.surrogate.scales
    directions = pairing(surrogate.gains[0].real)
    loops = len(wanted.sensors)
    loop_gains = np.abs(np.einsum("wij,ji->wi", scoring.plants[0].response(1j * OMEGAS), directions))
    # A loop's gain is that of the actuator that does most of its work.
    main = np.abs(surrogate.gains[0].real.T * directions).argmax(axis=0)
    units = np.concatenate([scales.inputs[main] / scales.outputs, np.full(loops, 1 / scales.rate)])
    given = np.concatenate([_given(values, loops) for values in (wanted.gain, wanted.integral_time)]) / units
    is_free = np.isnan(given)

    def settings(free: Array) -> Array:
        values = given.copy()
        values[is_free] = free
        return values

    def matrices(values: Array) -> DenseSystem:
        gains, times = np.split(values, 2)
        crossover = OMEGAS[np.any(loop_gains * gains > 0.3, axis=1)].max(initial=1 / times.min())
        rates = np.concatenate([np.zeros(loops), np.full(loops, FILTER * crossover)])
        G2 = np.vstack([np.eye(loops), FILTER * crossover * np.eye(loops)])
        return DenseSystem(-np.diag(rates), G2, -np.hstack([directions * gains / times, directions * gains]))

    starts = [np.repeat(start, loops)[is_free] for start in itertools.product(START_GAINS, START_TIMES)]
    score, free = minimise(lambda free: scoring(matrices(settings(free)), SHARE), starts)
    if score >= 2 * UNSTABLE and is_free.all():
        raise SolveError('No PI controller was found that makes this loop stable. Use kind = "auto".')
    gains, times = np.split(settings(free) * units, 2)
    members = {
        sensor: [wanted.actuators[j] for j in sorted(np.flatnonzero(column).tolist(), key=lambda j: j != first)]
        for sensor, column, first in zip(wanted.sensors, directions.T, main, strict=True)
    }
    controller = scales.restored(matrices(settings(free)))
    return wanted.controller(controller, gain=gains.tolist(), integral_time=times.tolist(), pairing=members)


def _given(values: object, loops: int) -> Array:
    return np.full(loops, np.nan) if values in (None, "auto") else np.abs(np.full(loops, values, float))
