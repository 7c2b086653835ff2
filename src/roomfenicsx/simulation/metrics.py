"""What a run cost and what it gave. Integrals are exact for straight lines between the rows."""

import numpy as np

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array

AT_LIMIT = 1e-6  # of an input's swing


def discomfort(run: Trajectory, tolerances: Array) -> Array:
    """∫ max(|e| − tolerance, 0) dt for each sensor."""
    return _area_above_zero(run.t, run.error - tolerances) + _area_above_zero(run.t, -run.error - tolerances)


def energy(run: Trajectory) -> Array:
    """∫ |u| dt for each actuator."""
    return _area_above_zero(run.t, run.u) + _area_above_zero(run.t, -run.u)


def is_at_limit(run: Trajectory, low: Array, high: Array) -> Array:
    """For each row and actuator."""
    near = AT_LIMIT * np.ptp(run.u, axis=0)
    return (run.u <= low + near) | (run.u >= high - near)


def share_of_time(t: Array, holds: Array) -> Array:
    """For each column of `holds`, which has a row for each time."""
    return np.trapezoid(holds.astype(float), t, axis=0) / t[-1]


def _area_above_zero(t: Array, values: Array) -> Array:
    high, low = np.maximum(values[:-1], values[1:]), np.minimum(values[:-1], values[1:])
    peak = np.maximum(high, 0)
    share_above = np.divide(peak, peak - low, out=np.ones_like(peak), where=low < 0)
    heights = share_above * (peak + np.maximum(low, 0)) / 2
    return np.diff(t) @ heights
