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
LINEARISED = "The scores hold for today's air flow, which moving a device changes. Run the moved case to be sure."
WORTH_MOVING = 0.02  # the least share of the score that a move must gain


@dataclass(frozen=True)
class Place:
    """One place for a sensor or an actuator, and how the settled loop does with the device there.

    Attributes:
        position: The centre of the device's box.
        box: A [low, high] range for each axis, as a case file takes it.
        score: For a sensor, the rms error at `for_sensor`. For an actuator, the rms input. Lower is better, and it is
            infinite if no input holds the references.
        difficulty: Why the loop would be hard to stabilise: "hidden", "backwards", "weak" or "late". None if there is
            no sign of that.
        input_range: The least and the largest input that the settled loop needs, by actuator.
    """

    position: tuple[float, ...]
    box: list[list[float]]
    score: float
    difficulty: str | None
    input_range: dict[str, list[float]]


@dataclass(frozen=True, eq=False)
class Placement:
    """The result of `place`: the best places for a device, and the map of all that were scored.

    Attributes:
        current: The `Place` that the case gives the device.
        best: Up to three places that lie well apart, with the best first. If all are hard to stabilise, the best easy
            one is added.
        sentence: What moving the device would gain, in words.
        positions: The centre of the box, with a row for each place on the map.
        scores: The score of each place on the map, as in `Place.score`.
        difficulties: The difficulty of each place on the map, as in `Place.difficulty`, but "" for none.
        step: The distance between neighbours on the map.
        normals: The boundary's outward normal at each place, or None if the device moved through the air.
        table: The current and the best places, as the terminal lists them.
    """

    current: Place
    best: list[Place]
    sentence: str
    positions: Array = field(repr=False)
    scores: Array = field(repr=False)
    difficulties: Array = field(repr=False)
    step: float = field(repr=False)
    normals: Array | None = field(repr=False)
    table: TextTable = field(repr=False)


@dataclass(frozen=True)
class Wording:
    """Puts the places of one device into sentences and a table, in the case's names and units."""

    key: str  # of the moved device, as in "sensors.thermostat"
    target: str | None  # the sensor whose error is the score, if a sensor moves
    boundary: str | None  # over which the device moves
    units: Units
    limits: dict[str, tuple[float, float]]
    is_linearised: bool
    shortest_period: float  # of the schedules' and tables' harmonics that count; 0 if none were left out

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]

    @property
    def quantity(self) -> str:
        """What the score measures."""
        return f"rms error at {self.target}" if self.target else "rms input"

    def unit(self, score: float) -> Unit:
        """The unit that suits a score of this size."""
        return self.units.error if self.target else self.units.signal(self.name, [score])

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
        move = f"Moving {self.name} from {self._position(current)} to {there}"
        percent = "over 99" if share == 99 else f"{share:.0f}"
        return f"{move} would lower the {self.quantity} from {now} to {then}, by {percent} %."

    def table(self, current: Place, best: list[Place]) -> TextTable:
        """List today's place and the best ones, each with its box and its score."""
        unit = self.unit(best[0].score)
        rows = []
        for rank, place in enumerate([current, *best]):
            box = f"[{', '.join(f'[{low:.10g}, {high:.10g}]' for low, high in place.box)}]"
            score = unit.text(place.score) if np.isfinite(place.score) else MISSING
            rows.append([str(rank or "today"), box, score, "hard" if place.difficulty else ""])
        headings = ["place", self.units.length.label("box"), self.quantity, "to stabilise"]
        return TextTable(headings, rows).without_blank_end("")

    def warnings(self, placement: Placement) -> list[str]:
        """Say where the loop would be hard to stabilise, and what the scores leave out."""
        found = []
        for rank, place in enumerate([placement.current, *placement.best]):
            if place.difficulty:
                label = f"place {rank}" if rank else "today's place"
                reason = DIFFICULTIES[place.difficulty]
                found.append(f"At {label}, {self._position(place)}, the loop would be hard to stabilise: {reason}.")
        if share := np.mean(placement.difficulties != ""):
            percent = number(100 * share, 2)
            found.append(f"At {percent} % of the places, hatched on the map, the loop would be hard to stabilise.")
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
            found.append(LINEARISED)
        return found

    def _position(self, place: Place) -> str:
        return f"({', '.join(number(x, 4) for x in place.position)}) {self.units.length.name}".rstrip()
