"""A simulated closed loop, and the figures that sum it up."""

from dataclasses import dataclass, field, replace

import numpy as np

from roomfenicsx.runtime.arrays import Array

SETTLED = 0.02
ROUNDING = 1e-7  # of a reading: smaller errors and swings count as none


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """`y`, `reference`, `u` and `w` have a row for each time in `t`, and a column for each of their signals."""

    t: Array
    y: Array
    reference: Array
    u: Array
    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    temperature_range: tuple[float, float]
    w: Array = field(default_factory=lambda: np.zeros((0, 0)))
    disturbances: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Trajectory(t = 0 … {self.t[-1]:g}, final_error={self.final_error:.3g})"

    @property
    def error(self) -> Array:
        return self.y - self.reference

    @property
    def final_error(self) -> float:
        """The largest |e| in the last tenth of the run, so that a zero crossing cannot flatter it."""
        return float(np.abs(self.error[self.t >= 0.9 * self.t[-1]]).max())

    @property
    def peak_input(self) -> float:
        return float(np.abs(self.u).max())

    @property
    def bands(self) -> Array:
        """For each sensor, 2 % of its reference's swing from y(0), or of its peak error if there is no swing."""
        swings, peaks = np.abs(self.reference - self.y[0]).max(axis=0), np.abs(self.error).max(axis=0)
        rounding = ROUNDING * np.abs(self.y).max(axis=0)
        return np.maximum(SETTLED * np.where(swings > 10 * rounding, swings, peaks), rounding)

    @property
    def settling_time(self) -> float | None:
        """From when every error stays within its band. None if the last tenth of the run is not within them."""
        excess = (np.abs(self.error) / np.maximum(self.bands, 1e-300)).max(axis=1) - 1
        if not np.all(excess[self.t >= 0.9 * self.t[-1]] <= 0):
            return None
        if not len(outside := np.flatnonzero(excess > 0)):
            return 0.0
        last = outside[-1]
        return float(np.interp(0, excess[[last + 1, last]], self.t[[last + 1, last]]))

    def rows(self, chosen: Array) -> "Trajectory":
        return replace(self, **{name: getattr(self, name)[chosen] for name in ("t", "y", "reference", "u", "w")})
