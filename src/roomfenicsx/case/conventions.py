"""What follows from whether a case is in SI units: how its numbers are worded, and what is known of its air."""

import math

from roomfenicsx.case.values.clock import duration_text


class Conventions:
    """Those of a case without units, whose numbers may mean anything."""

    default_temperature = 0.0  # where the case gives no better
    absolute_zero = -math.inf
    notable_temperature: float | None = None  # a difference that matters. None leaves it to the room's own spread.
    fan_lag: float | None = None  # None leaves it to the time of one air change.
    gravity = 0.0  # where it is not known
    # Whether the air must be able to stay in the operating point. Otherwise an unstable one may be what is studied.
    needs_stable_air = False

    def temperature(self, value: float) -> str:
        return f"{value:.4g}"

    def duration(self, value: float) -> str:
        return f"{value:.4g}"

    def flow(self, value: float) -> str:
        return f"{value:.3g}"

    def viscosity(self, value: float) -> str:
        return f"{value:.3g}"


class SIConventions(Conventions):
    """Those of a real room, in metres, seconds, °C and watts."""

    default_temperature = 20.0
    absolute_zero = -273.15
    notable_temperature = 1.0
    fan_lag = 30.0
    gravity = 9.81
    needs_stable_air = True

    def temperature(self, value: float) -> str:
        return f"{value:.4g} °C"

    def duration(self, value: float) -> str:
        return duration_text(value)

    def flow(self, value: float) -> str:
        return f"{3600 * value:.4g} m³/h"

    def viscosity(self, value: float) -> str:
        return f"{value:.3g} m²/s"
