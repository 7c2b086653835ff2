"""Readable units for stored numbers, which are in seconds, watts and kelvins if the case is SI."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from roomfenicsx.case.values.clock import DAY, HOUR, MINUTE
from roomfenicsx.report.words.style import MISSING, number


@dataclass(frozen=True)
class Unit:
    """A unit in which to show stored numbers. The default has no name, and leaves them as they are."""

    name: str = ""
    size: float = 1.0  # in stored units

    def text(self, value: float | None, digits: int = 3) -> str:
        """Write a stored value in this unit, as in "1.2 kW"."""
        return MISSING if value is None else f"{number(value / self.size, digits)} {self.name}".rstrip()

    def span(self, ends: Sequence[float | None], between: str = " … ") -> str:
        """Write a range, as in "0 … 1.2 kW". An open end is None or infinite, and one that is only round-off is 0."""
        ends = [None if end is None or math.isinf(end) else end for end in ends]
        low, high = (0.0 if end and abs(end) <= 1e-9 * _largest(ends) else end for end in ends)
        start = "-∞" if low is None else number(low / self.size)
        return start + between + (f"∞ {self.name}".rstrip() if high is None else self.text(high))

    def label(self, quantity: str) -> str:
        """Write an axis's label, as in "input (kW)" or "margin (1/h)"."""
        name = f"1{self.name}" if self.name.startswith("/") else self.name
        return f"{quantity} ({name})" if name else quantity


KWH = Unit("kWh", 1e3 * HOUR)


class Units:
    """The unit in which each quantity of a result is shown.

    `stored` is the summary's entry "units". Without it no unit is known: each has an empty name, and every number stays
    as it is.
    """

    def __init__(self, stored: dict[str, Any] | None, end_time: float | None = None) -> None:
        self.is_si = stored is not None
        # A study without units is compared with papers, which give kinetic energies, forces and plots in relief.
        self.shows_benchmark_figures = not self.is_si
        self._signals: dict[str, str | None] = stored["signals"] if stored else {}
        self._stated_flows: dict[str, float] = (stored or {}).get("stated_flows", {})
        self.clock = self.duration([end_time or DAY])  # for the time axis of the run
        pace = self.clock if self.clock.size <= HOUR else Unit("h", HOUR)
        self.rate = self._if_si(f"/{pace.name}", 1 / pace.size)
        self.frequency = self._if_si(f"rad/{pace.name}", 1 / pace.size)
        self.temperature = self._if_si("°C")
        self.error = self._if_si("K")
        self.discomfort = self._if_si("K·h", HOUR)
        self.length = self._if_si("m")
        self.speed = self._if_si("m/s")
        self.pressure = self._if_si("m²/s²")
        self.flow = self._if_si("m³/h", 1 / HOUR)
        self.diffusivity = self._if_si("m²/s")

    @classmethod
    def of(cls, summary: dict[str, Any]) -> "Units":
        """The units for a study's summary."""
        return cls(summary.get("units"), (summary.get("simulation") or {}).get("end_time"))

    def duration(self, values: Iterable[float | None]) -> Unit:
        """The unit of time that suits the longest of these values."""
        longest = _largest(values)
        for least, name, size in ((4.001 * DAY, "days", DAY), (2 * HOUR, "h", HOUR), (2 * MINUTE, "min", MINUTE)):
            if longest >= least:
                return self._if_si(name, size)
        return self._if_si("s")

    def power(self, values: Iterable[float | None]) -> Unit:
        """The unit of power that suits the largest of these values."""
        return self._if_si("kW", 1e3) if _largest(values) >= 1e3 else self._if_si("W")

    def signal(self, name: str, values: Iterable[float | None]) -> Unit:
        """The unit that suits these values of the named actuator or disturbance."""
        stored = self._signals.get(name) or ""
        return self.power(values) if stored == "W" else self.flow if stored == "m³/s" else Unit(stored)

    def shown(self, actuator: str, u: Any) -> Any:
        """An input as it is shown: for a fan with `flow_limits`, the whole flow of its inlet. None stays None."""
        return None if u is None else u + self._stated_flows.get(actuator, 0.0)

    def input_span(self, actuator: str, ends: Sequence[float | None], between: str = " … ") -> str:
        """Write a range of an actuator's input, in a unit that suits it."""
        return self.signal(actuator, ends).span([self.shown(actuator, end) for end in ends], between)

    def is_power(self, name: str) -> bool:
        """Whether the named actuator or disturbance is in watts."""
        return self._signals.get(name) == "W"

    def is_irradiance(self, name: str) -> bool:
        """Whether the named disturbance is the sun or the sky. Nothing else is in W/m²."""
        return self._signals.get(name) == "W/m²"

    def energy(self, name: str) -> Unit:
        """The unit for the integral over time of the named actuator's input."""
        integrals = {"W": KWH, "K": Unit("K·h", HOUR), "m³/s": Unit("m³")}
        return integrals.get(self._signals.get(name) or "", Unit())

    def _if_si(self, name: str, size: float = 1.0) -> Unit:
        return Unit(name, size) if self.is_si else Unit()


def _largest(values: Iterable[float | None]) -> float:
    return max((abs(value) for value in values if value is not None), default=0.0)
