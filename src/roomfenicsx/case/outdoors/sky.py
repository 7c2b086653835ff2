"""The long-wave radiation from the sky, less that of a black surface at the air's temperature: IR − σT⁴."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.runtime.arrays import Array

# SciPy has these too, but reading a case must not wait for it.
STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²K⁴
ZERO_CELSIUS = 273.15  # K


def black_body(celsius: Array) -> Array:
    """σT⁴ in W/m²."""
    return STEFAN_BOLTZMANN * (celsius + ZERO_CELSIUS) ** 4


def sky_emissivity(dew_point: Array, cover: Array) -> Array:
    """IR / σT⁴ by Clark and Allen (1978), as in EnergyPlus, from the dew point in °C and the opaque cover in tenths."""
    clear = 0.787 + 0.764 * np.log((dew_point + ZERO_CELSIUS) / 273)
    return clear * (1 + 0.0224 * cover - 0.0035 * cover**2 + 0.00028 * cover**3)


@dataclass(frozen=True)
class ClearSkyInfrared(Signal):
    """IR − σT⁴ under a clear sky, with IR = 9.36·10⁻⁶ σT⁶ by Swinbank (1963), which needs no humidity."""

    air: Signal
    text: str = "the infrared of a clear sky"

    def at_times(self, t: Array) -> Array:
        celsius = self.air.at_times(t)
        return (9.36e-6 * (celsius + ZERO_CELSIUS) ** 2 - 1) * black_body(celsius)

    def breakpoints(self, end_time: float) -> Array:
        return self.air.breakpoints(end_time)

    @property
    def end(self) -> float:
        return self.air.end

    def mean(self, end_time: float | None) -> float:
        """The mean over the run, or else over the first day."""
        return super().mean(end_time or min(DAY, self.end))
