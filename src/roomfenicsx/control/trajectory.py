"""A simulated closed loop, and the figures that sum it up."""

from dataclasses import dataclass, field, replace

import numpy as np

from roomfenicsx.runtime.arrays import Array

SETTLED = 0.02  # An error has settled within this share of its reference's swing.
ROUNDING = 1e-7  # Errors and swings below this share of a reading count as none.


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A simulated run. Each array of signals has a row for each time, and a column for each signal.

    Attributes:
        t: The times, which start at 0 and need not be evenly spaced.
        y: The sensors' values, without their noise.
        reference: What each sensor should read. With a comfort band, it is the band's nearest temperature.
        error: y − reference.
        u: The actuators' inputs, within their limits.
        w: The disturbances.
        sensors: The names of the columns of `y`, `reference` and `error`.
        actuators: The names of the columns of `u`.
        disturbances: The names of the columns of `w`.
        temperature_range: The lowest and the highest temperature, anywhere in the room and at any time.
        comfort: The columns low and high of each sensor that has a comfort band, by its name.
        other_readings: The value of each sensor outside the loop, by its name.
        other_references: The reference of each of those that has a reference or a band.
        other_inputs: The input of each actuator outside the loop that follows a signal, by its name.
        final_error: The largest |error| in the last tenth of the run.
        settling_time: The time from which all errors stay small, or None if they do not.
        peak_input: The largest |u|.
    """

    t: Array
    y: Array
    reference: Array
    u: Array
    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    temperature_range: tuple[float, float]
    w: Array = field(default_factory=lambda: np.zeros((0, 0)))
    disturbances: tuple[str, ...] = ()
    comfort: dict[str, Array] = field(default_factory=dict)
    other_readings: dict[str, Array] = field(default_factory=dict)
    other_references: dict[str, Array] = field(default_factory=dict)
    other_inputs: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Trajectory(t = 0 … {self.t[-1]:g}, final_error={self.final_error:.3g})"

    @property
    def error(self) -> Array:
        """The error e = y − reference, with a row for each time and a column for each sensor."""
        return self.y - self.reference

    @property
    def readings(self) -> dict[str, Array]:
        """The values of all sensors, in the loop or not, by name."""
        return dict(zip(self.sensors, self.y.T, strict=True)) | self.other_readings

    @property
    def references(self) -> dict[str, Array]:
        """The references of the loop's sensors, and of the others that have a goal, by name."""
        return dict(zip(self.sensors, self.reference.T, strict=True)) | self.other_references

    @property
    def inputs(self) -> dict[str, Array]:
        """The inputs of the loop's actuators, and of the others that follow a signal, by name."""
        return dict(zip(self.actuators, self.u.T, strict=True)) | self.other_inputs

    @property
    def final_error(self) -> float:
        """The largest |e| in the last tenth of the run, so that a zero crossing cannot flatter it."""
        return float(np.abs(self.error[self.t >= 0.9 * self.t[-1]]).max(initial=0))

    @property
    def peak_input(self) -> float:
        """The largest |u| of any actuator at any time."""
        return float(np.abs(self.u).max(initial=0))

    @property
    def bands(self) -> Array:
        """For each sensor, 2 % of its reference's swing from y(0), or of its peak error if there is no swing."""
        swings = np.abs(self.reference - self.y[0]).max(axis=0)
        peaks = np.abs(self.error).max(axis=0)
        rounding = ROUNDING * np.abs(self.y).max(axis=0)
        return np.maximum(SETTLED * np.where(swings > 10 * rounding, swings, peaks), rounding)

    @property
    def settling_time(self) -> float | None:
        """The time from which every error stays within its band, or None if one is outside in the run's last tenth."""
        excess = (np.abs(self.error) / np.maximum(self.bands, 1e-300)).max(axis=1, initial=0) - 1
        if not np.all(excess[self.t >= 0.9 * self.t[-1]] <= 0):
            return None
        if not len(outside := np.flatnonzero(excess > 0)):
            return 0.0
        last = outside[-1]
        return float(np.interp(0, excess[[last + 1, last]], self.t[[last + 1, last]]))

    def rows(self, chosen: Array | slice) -> "Trajectory":
        """Give the run at some of its times, which are chosen by a mask, a slice or their indices."""
        changes = {name: getattr(self, name)[chosen] for name in ("t", "y", "reference", "u", "w")}
        for group in ("comfort", "other_readings", "other_references", "other_inputs"):
            changes[group] = {name: values[chosen] for name, values in getattr(self, group).items()}
        return replace(self, **changes)

    def seen_at(self, sensors: tuple[str, ...]) -> "Trajectory":
        """Give the run with these sensors as those of its loop. Each must have a reference or a comfort band."""
        y, reference = (np.column_stack([X[name] for name in sensors]) for X in (self.readings, self.references))
        return replace(self, y=y, reference=reference, sensors=sensors)
