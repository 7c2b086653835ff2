"""A simulated closed loop, and the figures that sum it up."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.runtime.arrays import Array

SETTLED = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """`y`, `reference` and `u` have a row for each time in `t`, and a column for each sensor or actuator."""

    t: Array
    y: Array
    reference: Array
    u: Array
    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    temperature_range: tuple[float, float]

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
    def settling_time(self) -> float | None:
        """From when |e| stays within 2 % of the reference's swing from y(0), or of the peak error if that is 0.

        None if the last tenth of the run is not within that band.
        """
        errors = np.abs(self.error).max(axis=1)
        swing = np.abs(self.reference - self.y[0]).max()
        band = SETTLED * (swing if swing > SETTLED * errors.max() else errors.max())
        if not self.final_error <= band:
            return None
        outside = np.flatnonzero(errors > band)
        return float(self.t[outside[-1] + 1]) if len(outside) else 0.0
