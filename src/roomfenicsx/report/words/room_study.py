"""A real room's summary as its owner reads it: where people are, which run is spoken of, and which is the best."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.report.words.findings import Entry, verdict
from roomfenicsx.report.words.style import listed
from roomfenicsx.report.words.units import Unit, Units
from roomfenicsx.results.calendar import MONTHS, Calendar
from roomfenicsx.results.stored import FREE

LONG_RUN = 16 * DAY  # A longer run is shown by its months, as a carpet, and by its worst week.
# Two runs are as comfortable as each other within this share of the discomfort, or this mean distance in kelvins.
ALIKE_SHARE, ALIKE_DISTANCE = 0.1, 0.02
ALIKE_COST = 0.01  # Within this share, they cost the same.
SIDES = ("too_cold", "too_warm")


@dataclass(frozen=True)
class RoomStudy:
    """The summary of a simulated SI room. `wanted` names the run to speak of, which by default is the best."""

    summary: Entry
    wanted: str | None = None

    @classmethod
    def of(cls, summary: Entry, wanted: str | None = None) -> "RoomStudy | None":
        """None for a case without units, one with no usable run, and a result of a release that stored no calendar."""
        study = cls(summary, wanted)
        return study if summary.get("calendar") and study.ranked else None

    @cached_property
    def units(self) -> Units:
        return Units.of(self.summary)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(**self.summary["calendar"])

    @property
    def end_time(self) -> float:
        return self.summary["simulation"]["end_time"]

    @property
    def is_long(self) -> bool:
        return self.end_time > LONG_RUN

    @property
    def has_prices(self) -> bool:
        return bool(self.summary["units"].get("has_prices"))

    @cached_property
    def people(self) -> dict[str, Entry]:
        """The occupancy of the sensors by which comfort is judged."""
        return {name: entry for name, entry in self.summary["occupancy"].items() if entry["marks_people"]}

    @property
    def is_set_back(self) -> bool:
        """Whether people come to a room that was empty before."""
        return any(start > 0 for entry in self.people.values() for start, _ in entry["periods"])

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and the highest temperature that people ask for."""
        edges = [edge for entry in self.people.values() for edge in entry["band"]]
        return (min(edges), max(edges)) if edges else None

    @cached_property
    def runs(self) -> dict[str, Entry]:
        """The entries of the stable controllers, or of the run without any."""
        if FREE in self.summary:
            return {FREE: self.summary[FREE]}
        return {name: entry for name, entry in self.summary["controllers"].items() if entry["status"] == "stable"}

    @cached_property
    def ranked(self) -> list[str]:
        """The runs from the best to the worst. Comfort comes first, and cost decides among the most comfortable."""

        def rank(name: str) -> tuple[bool, bool, bool, float]:
            is_dearer = name not in self.cheapest
            return self.is_doubtful(name), name not in self.most_comfortable, is_dearer, self.discomfort(name)

        return sorted(self.runs, key=rank)

    @cached_property
    def most_comfortable(self) -> list[str]:
        """The sound runs that are about as comfortable as the one with the least discomfort.

        They must be so on each side too, since a cooler afternoon does not make up for a cold morning.
        """
        sound = [name for name in self.runs if not self.is_doubtful(name)] or list(self.runs)
        if not sound:
            return []
        best = min(sound, key=self.discomfort)
        occupied = sum(end - start for entry in self.people.values() for start, end in entry["periods"])
        slack = max(ALIKE_SHARE * self.discomfort(best), ALIKE_DISTANCE * occupied)

        def excess(name: str) -> float:
            return sum(max(self.discomfort(name, [side]) - self.discomfort(best, [side]), 0) for side in SIDES)

        return [name for name in sound if excess(name) <= slack]

    @cached_property
    def cheapest(self) -> list[str]:
        """Those of the most comfortable runs that cost about the least."""
        costs = {name: self.runs[name]["cost"] or 0.0 for name in self.most_comfortable}
        least = min(costs.values(), default=0.0)
        return [name for name, cost in costs.items() if cost <= least + ALIKE_COST * abs(least)]

    @property
    def name(self) -> str:
        """The run that is spoken of."""
        return self.wanted if self.wanted and self.wanted in self.runs else self.ranked[0]

    @property
    def run(self) -> Entry:
        return self.runs[self.name]

    @property
    def is_free(self) -> bool:
        return FREE in self.summary

    @property
    def is_nonlinear(self) -> bool:
        return bool((self.summary["operating_point"] or {}).get("is_linearised"))

    @property
    def is_run_linearised(self) -> bool:
        """Whether a nonlinear room was simulated by its linearisation."""
        return self.is_nonlinear and self.run["method"] not in ("nonlinear", "reduced")

    @property
    def with_whom(self) -> str:
        return "without control" if self.is_free else f"with {quoted(self.name)}"

    def is_doubtful(self, name: str) -> bool:
        """Whether a stable controller is fragile, or keeps the room swinging."""
        entry = self.runs[name]
        return not self.is_free and (bool(entry["fragile"]) or verdict(entry) == "unsteady")

    def scores(self, name: str) -> dict[str, Entry]:
        """A run's scores over the occupied hours, at each sensor where people are."""
        return {sensor: score for sensor, score in self.runs[name]["occupied"].items() if sensor in self.people}

    def discomfort(self, name: str, sides: Sequence[str] = SIDES) -> float:
        """A run's kelvin-seconds outside the band, where and when people are."""
        return sum(score[side] for score in self.scores(name).values() for side in sides)

    def worst(self, name: str, moment: str) -> dict[str, Any]:
        """A run's "coldest" or "warmest" occupied moment, with its sensor."""
        found = ({"sensor": sensor, **score[moment]} for sensor, score in self.scores(name).items())
        return max(found, key=lambda at: at["beyond"])

    def period(self, start: float, end: float) -> str:
        """Name the days from one time to another, as in "Mon 6 Jan to Sun 12 Jan"."""
        days = dict.fromkeys(self.calendar.day_text(t) for t in (start, max(start, end - 60)))
        date = self.calendar.date(end - 60)
        return " to ".join(days) + (f" {date.year}" if date and self.calendar.year else "")


def quoted(*names: str) -> str:
    """List names in quotes, since in a sentence "main" or "room" would read as a plain word."""
    return listed([f"“{name}”" for name in names])


def glued(text: str) -> str:
    """Tie each number to its unit or month by a space at which no line breaks."""
    return re.sub(rf"(?<=\d) (?=(°C|%|K|k?Wh?|h|min|days|m|m³|{'|'.join(MONTHS)})(?!\w))", "\N{NO-BREAK SPACE}", text)


def total(by_name: dict[str, float | None]) -> float:
    """Add what is known."""
    return sum(value or 0.0 for value in by_name.values())


def hours(seconds: float) -> str:
    """Write a duration as one would say it: in minutes below an hour, and with a decimal below ten."""
    if 0 < seconds < HOUR - 30:
        return f"{max(round(seconds / 60), 1)} min"
    return f"{round(seconds / HOUR, 1 if seconds < 10 * HOUR else None):,g} h"


def degrees(value: float) -> str:
    return f"{value:.1f} °C".replace("-", "−")


def band_text(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{round(edge, 1):g}" for edge in (low, high))) + " °C"


def amount(value: float | None, unit: Unit) -> str:
    """Write a total to three digits, but with no more than two decimals."""
    if value is None:
        return "–"
    size = value / unit.size
    return f"{size:,.0f} {unit.name}".rstrip() if abs(size) >= 100 else unit.text(round(size, 2) * unit.size)
