"""Readable units for stored numbers, which are in seconds, watts and kelvins if the case is SI."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from roomfenicsx.report.words.style import MISSING, number

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0


@dataclass(frozen=True)
class Unit:
    name: str = ""
    size: float = 1.0  # in stored units

    def text(self, value: float | None, digits: int = 3) -> str:
        return MISSING if value is None else f"{number(value / self.size, digits)} {self.name}".rstrip()

    def span(self, ends: Sequence[float | None], between: str = " … ") -> str:
        """An end that is only round-off beside the other is 0."""
        scale = max((abs(end) for end in ends if end is not None), default=0.0)
        low, high = (end and end * (abs(end) > 1e-9 * scale) for end in ends)
        start = "-∞" if low is None else number(low / self.size)
        return start + between + (f"∞ {self.name}".rstrip() if high is None else self.text(high))

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity


class Units:
    """Outside SI, no unit is known and every number stays as it is."""

    def __init__(self, stored: dict[str, Any] | None, end_time: float | None = None) -> None:
        self.is_si = stored is not None
        self._signals: dict[str, str | None] = stored["signals"] if stored else {}
        self.clock = self.duration([end_time or DAY])
        pace = self.clock if self.clock.size <= HOUR else Unit("h", HOUR)
        self.rate = self._if_si(f"/{pace.name}", 1 / pace.size)
        self.frequency = self._if_si(f"rad/{pace.name}", 1 / pace.size)
        self.temperature, self.error = self._if_si("°C"), self._if_si("K")
        self.discomfort = self._if_si("K·h", HOUR)
        self.length, self.speed, self.pressure = self._if_si("m"), self._if_si("m/s"), self._if_si("m²/s²")
        self.flow, self.diffusivity = self._if_si("m³/h", 1 / HOUR), self._if_si("m²/s")

    @classmethod
    def of(cls, summary: dict[str, Any]) -> "Units":
        return cls(summary.get("units"), (summary.get("simulation") or {}).get("end_time"))

    def duration(self, values: Iterable[float | None]) -> Unit:
        longest = _largest(values)
        for least, name, size in ((4.001 * DAY, "days", DAY), (2 * HOUR, "h", HOUR), (2 * MINUTE, "min", MINUTE)):
            if longest >= least:
                return self._if_si(name, size)
        return self._if_si("s")

    def power(self, values: Iterable[float | None]) -> Unit:
        return self._if_si("kW", 1e3) if _largest(values) >= 1e3 else self._if_si("W")

    def signal(self, name: str, values: Iterable[float | None]) -> Unit:
        """For these values of an actuator or a disturbance."""
        stored = self._signals.get(name) or ""
        return self.power(values) if stored == "W" else self.flow if stored == "m³/s" else Unit(stored)

    def is_power(self, name: str) -> bool:
        return self._signals.get(name) == "W"

    def energy(self, name: str) -> Unit:
        """Of the integral of an actuator's input."""
        integrals = {"W": Unit("kWh", 1e3 * HOUR), "K": Unit("K·h", HOUR), "m³/s": Unit("m³")}
        return integrals.get(self._signals.get(name) or "", Unit())

    def _if_si(self, name: str, size: float = 1.0) -> Unit:
        return Unit(name, size) if self.is_si else Unit()


def _largest(values: Iterable[float | None]) -> float:
    return max((abs(value) for value in values if value is not None), default=0.0)
