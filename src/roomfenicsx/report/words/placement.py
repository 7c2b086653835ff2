"""The result of `place`, and how it is put in words."""

from dataclasses import dataclass, field

import numpy as np

from roomfenicsx.report.words.style import MISSING, number
from roomfenicsx.report.words.tables import TextTable
from roomfenicsx.report.words.units import Unit, Units
from roomfenicsx.runtime.arrays import Array

DIFFICULTIES = {
    "hidden": "an unstable mode is barely seen or reached there",
    "backwards": "the reading answers the input the other way round than elsewhere",
    "weak": "the inputs barely move the readings, or cannot set them apart",
    "late": "the reading lags the input by half a period or more, at a frequency that matters",
}
WORTH_MOVING = 0.02


@dataclass(frozen=True)
class Place:
    position: tuple[float, ...]  # the box's centre
    box: list[list[float]]  # as a case file takes it
    score: float
    difficulty: str | None  # why its loop would be hard to stabilise: a key of DIFFICULTIES
    input_range: dict[str, list[float]]  # that the settled loop needs, by actuator


@dataclass(frozen=True, eq=False)
class Placement:
    """`positions`, `scores` and `difficulties` have a row for each place on the map."""

    current: Place
    best: list[Place]
    sentence: str
    positions: Array = field(repr=False)
    scores: Array = field(repr=False)
    difficulties: Array = field(repr=False)
    step: float = field(repr=False)
    normals: Array | None = field(repr=False)  # outwards, if the places lie on a boundary
    table: TextTable = field(repr=False)


@dataclass(frozen=True)
class Wording:
    key: str
    judge: str | None
    boundary: str | None
    units: Units
    limits: dict[str, tuple[float, float]]
    is_linearised: bool
    shortest_period: float  # of the schedules' and tables' harmonics that count; 0 if none were left out

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]

    @property
    def quantity(self) -> str:
        return f"rms error at {self.judge}" if self.judge else "rms input"

    def unit(self, score: float) -> Unit:
        return self.units.error if self.judge else self.units.signal(self.name, [score])

    def gain(self, current: Place, best: list[Place]) -> str:
        """What moving would gain, at the best place that is not hard to stabilise."""
        chosen = next((place for place in best if not place.difficulty), best[0])
        unit = self.unit(min(current.score, 10 * chosen.score))
        now, then, there = unit.text(current.score), unit.text(chosen.score), self._position(chosen)
        if not np.isfinite(current.score):
            return f"{self.name} cannot hold the references where it is. At {there}, the {self.quantity} is {then}."
        if chosen.score >= (1 - WORTH_MOVING) * current.score:
            return f"Moving {self.name} gains nothing: the {self.quantity} is {now} now, and {then} at {there}."
        share = min(100 * (1 - chosen.score / current.score), 99)
        return (
            f"Moving {self.name} from {self._position(current)} to {there} would lower the {self.quantity} from {now} "
            f"to {then}, by {'over ' * (share == 99)}{share:.0f} %."
        )

    def table(self, current: Place, best: list[Place]) -> TextTable:
        unit, rows = self.unit(best[0].score), []
        for label, place in (("today", current), *((str(i), found) for i, found in enumerate(best, 1))):
            box = f"[{', '.join(f'[{low:.10g}, {high:.10g}]' for low, high in place.box)}]"
            score = unit.text(place.score) if np.isfinite(place.score) else MISSING
            rows.append([label, box, score, "hard" * bool(place.difficulty)])
        shown = 4 if any(row[3] for row in rows) else 3
        return TextTable(
            ["place", self.units.length.label("box"), self.quantity, "to stabilise"][:shown],
            [row[:shown] for row in rows],
        )

    def warnings(self, placement: Placement) -> list[str]:
        found = []
        for label, place in (
            ("today's place", placement.current),
            *((f"place {i}", p) for i, p in enumerate(placement.best, 1)),
        ):
            if place.difficulty:
                reason = DIFFICULTIES[place.difficulty]
                found.append(f"At {label}, {self._position(place)}, the loop would be hard to stabilise: {reason}.")
        if share := np.mean(placement.difficulties != ""):
            found.append(
                f"At {number(100 * share, 2)} % of the places, hatched on the map, the loop would be hard to stabilise."
            )
        for actuator, (low, high) in self.limits.items():
            least, most = needed = placement.best[0].input_range[actuator]
            if max(low - least, most - high) > 0.01 * max(abs(least), abs(most)):
                unit = self.units.signal(actuator, needed)
                found.append(
                    "The scores ignore limits. At place 1, holding the references exactly takes "
                    f"{unit.span(needed, ' to ')} from {actuator}, which gives {unit.span([low, high], ' to ')}. "
                    "Run the moved case to see what remains."
                )
        if self.is_linearised:
            found.append(
                "The scores hold for today's air flow, which moving a device changes. Run the moved case to be sure."
            )
        return found

    def _position(self, place: Place) -> str:
        return f"({', '.join(number(x, 4) for x in place.position)}) {self.units.length.name}".rstrip()
