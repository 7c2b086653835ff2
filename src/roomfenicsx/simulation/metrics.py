"""What a run cost and what it gave. Integrals are exact for straight lines between the rows."""

import numpy as np

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array

AT_LIMIT = 1e-6  # An input within this share of its swing from a limit counts as being at it.


def outside(t: Array, y: Array, low: Array, high: Array) -> Array:
    """Give ∫ max(low − y, 0) dt and ∫ max(y − high, 0) dt."""
    return _area_above_zero(t, np.column_stack([low - y, y - high]))


def energy(run: Trajectory) -> Array:
    """Give ∫ |u| dt for each actuator."""
    return _area_above_zero(run.t, run.u) + _area_above_zero(run.t, -run.u)


def is_at_limit(run: Trajectory, low: Array | float, high: Array | float) -> Array:
    """Tell for each row and actuator whether the input is at one of these limits."""
    near = AT_LIMIT * np.ptp(run.u, axis=0)
    return (run.u <= low + near) | (run.u >= high - near)


def share_of_time(t: Array, holds: Array) -> Array:
    """Give the share of the run in which a condition holds, for each column of a mask with a row for each time."""
    return np.trapezoid(holds.astype(float), t, axis=0) / t[-1]


def shares_above_zero(values: Array) -> Array:
    """Give the share of the time from each row to the next in which the values are not below 0."""
    low = np.minimum(values[:-1], values[1:])
    peak = np.maximum(np.maximum(values[:-1], values[1:]), 0)
    return np.divide(peak, peak - low, out=np.ones_like(peak), where=low < 0)


def means_above_zero(values: Array) -> Array:
    """Give the mean of max(values, 0) from each row to the next."""
    above = np.maximum(values, 0)
    return shares_above_zero(values) * (above[:-1] + above[1:]) / 2


def _area_above_zero(t: Array, values: Array) -> Array:
    """Give ∫ max(values, 0) dt for each column."""
    return np.diff(t) @ means_above_zero(values)
