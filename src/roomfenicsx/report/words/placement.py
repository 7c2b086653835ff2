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
LIMITED = "limited"  # the difficulty of a place that asks too much of an actuator
LINEARISED = "The scores hold for today's air flow, which moving a device changes. Run the moved case to be sure."
PLUME = (
    "The map holds for today's air flow, and so is rough: a heater takes its plume along. The listed places were "
    "solved anew, but a better one may lie elsewhere. Run the moved case to be sure."
)
WORTH_MOVING = 0.02  # the least share of the score that a move must gain


@dataclass(frozen=True)
class Place:
    """One place for a sensor or an actuator, and how the loop does with the device there.

    Attributes:
        position: The centre of the device's box.
        box: A [low, high] range for each axis, as a case file takes it.
        score: The rms error at `for_sensor`, or for an actuator without one the rms input. Lower is better, and it is
            infinite if no input holds the references.
        difficulty: "limited" if it needs more than an actuator can give. Otherwise why the loop would be hard to
            stabilise: "hidden", "backwards", "weak" or "late". None if there is no sign of either.
        input_range: The least and the largest input, by actuator.
        rms_error: Over the run: at `for_sensor`, or without one at the loop's own sensors.
        rms_input: Over the run. Both are None unless limits or comfort bands matter.
    """

    position: tuple[float, ...]
    box: list[list[float]]
    score: float
    difficulty: str | None
    input_range: dict[str, list[float]]
    rms_error: float | None = None
    rms_input: float | None = None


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
    target: str | None  # the sensor whose error is the score. Without one, the score is the input.
    boundary: str | None  # over which the device moves
    heights: tuple[float, float] | None  # between which it stays
    units: Units
    caveat: str | None  # on how far the air flow was taken as it is today
    shortest_period: float  # of the schedules' and tables' harmonics that count; 0 if none were left out
    actuator: str  # in whose unit the rms input is given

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
        move = f"Moving {self.name} from {self._position(current)} to {there}"
        other, other_now, other_then = self._other_figure(current, chosen)
        if chosen.score < (1 - WORTH_MOVING) * current.score:
            share = min(100 * (1 - chosen.score / current.score), 99)
            percent = "over 99" if share == 99 else f"{share:.0f}"
            sentence = f"{move} would lower the {self.quantity} from {now} to {then}, by {percent} %."
        elif other and self._second(chosen) < (1 - WORTH_MOVING) * self._second(current):
            sentence = f"{move} would not lower the {self.quantity}, which is {now} now and {then} there."
        else:
            return f"Moving {self.name} gains nothing: the {self.quantity} is {now} now, and {then} at {there}."
        return sentence + (f" The {other} would go from {other_now} to {other_then}." if other else "")

    def table(self, current: Place, best: list[Place]) -> TextTable:
        """List today's place and the best ones, each with its box and its score."""
        unit = self.unit(best[0].score)
        other, *figures = self._other_figure(current, *best)
        rows = []
        for rank, place in enumerate([current, *best]):
            box = f"[{', '.join(f'[{low:.10g}, {high:.10g}]' for low, high in place.box)}]"
            score = unit.text(place.score) if np.isfinite(place.score) else MISSING
            remark = "too little power" if place.difficulty == LIMITED else "hard to stabilise" * bool(place.difficulty)
            rows.append([str(rank or "today"), box, score, *figures[rank : rank + bool(other)], remark])
        headings = ["place", self.units.length.label("box"), self.quantity, *filter(None, [other]), "remark"]
        return TextTable(headings, rows).without_blank_end("")

    def warnings(self, placement: Placement) -> list[str]:
        """Say where the loop would be hard to stabilise or short of power, and what the scores leave out."""
        found = []
        for rank, place in enumerate([placement.current, *placement.best]):
            label = f"place {rank}" if rank else "today's place"
            if place.difficulty == LIMITED:
                found.append(f"At {label}, {self._position(place)}, the loop needs more than the actuators can give.")
            elif place.difficulty:
                reason = DIFFICULTIES[place.difficulty]
                found.append(f"At {label}, {self._position(place)}, the loop would be hard to stabilise: {reason}.")
        if share := np.mean(np.isin(placement.difficulties, list(DIFFICULTIES))):
            percent = number(100 * share, 2)
            found.append(f"At {percent} % of the places, hatched on the map, the loop would be hard to stabilise.")
        if share := np.mean(placement.difficulties == LIMITED):
            where = f"At {number(100 * share, 2)} % of the places, hatched on the map," if share < 1 else "Everywhere,"
            found.append(f"{where} the loop needs more than the actuators can give. Wider `limits` would help.")
        if self.caveat:
            found.append(self.caveat)
        return found

    def _second(self, place: Place) -> float:
        """Of the error and the input over a run, the one that is not the score. It is 0 if there was no run."""
        return (place.rms_input if self.target else place.rms_error) or 0.0

    def _other_figure(self, *places: Place) -> list[str]:
        """The name of that figure, and its value at each place. The name is empty if all are 0."""
        values = [self._second(place) for place in places]
        unit = self.units.signal(self.actuator, values) if self.target else self.units.error
        name = "rms input" if self.target else "rms error"
        return [name * any(values), *map(unit.text, values)]

    def _position(self, place: Place) -> str:
        return f"({', '.join(number(x, 4) for x in place.position)}) {self.units.length.name}".rstrip()
