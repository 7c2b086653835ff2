"""The tables of a case file: each key with its reader, its unit in an SI case, and its default."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo, model_validator

from roomfenicsx.boundaries import CONDITIONS
from roomfenicsx.case.signals.signal import Signal, signal
from roomfenicsx.case.values import readers as v
from roomfenicsx.case.values.formula import SPACE, TIME, Formula
from roomfenicsx.case.values.scope import PLAIN, Scope
from roomfenicsx.runtime.errors import suggest

ZERO = v.space_formula(0)
ONE = v.space_formula(1)
OUTDOORS = "outdoors"
SAME = "same"
STANDARD_FILMS = (0.13, 0.04)  # m²K/W, inside and outside, as in ISO 6946
AT_THE_TOP = "It belongs at the top of the file, above the first [heading]."


def key(read: v.Reader, unit: str | Callable[[Mapping[str, Any], Scope], str] = "") -> PlainValidator:
    """Declare how a key is read, and its unit in an SI case. The unit may be a function of the table's earlier keys."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        scope = info.context or PLAIN
        return read(value, replace(scope, unit=unit(info.data, scope) if callable(unit) else unit))

    return PlainValidator(validate)


def _thermal_word(value: Any, scope: Scope) -> str:
    """A layered wall is not among the words, since its `layers` say so."""
    return v.word(*(word for word in CONDITIONS if word != "layers"))(value, scope)


def _share(value: Any, scope: Scope) -> float:
    if not 0 <= (found := v.number(value, scope)) <= 1:
        raise ValueError(f"must be from 0 to 1, not {value}.")
    return found


def _shares_of_both_faces(value: Any, scope: Scope) -> tuple[float, float]:
    both = value if isinstance(value, list | tuple) else [value, value]
    if len(both) != 2:
        raise ValueError("must be one number, or the two of [inside, outside].")
    return _share(both[0], scope), _share(both[1], scope)


def _field_or_signal(value: Any, scope: Scope) -> Formula | Signal | str:
    """Read a boundary's temperature, which varies either in space or in time."""
    if isinstance(value, dict):
        return signal(value, scope)
    if isinstance(value, str) and v.folded(value) in (OUTDOORS, SAME):
        return v.folded(value)
    formula = v.formula(value, SPACE + TIME, scope)
    if formula.uses(*TIME) and formula.uses(*SPACE):
        raise ValueError("may vary in space or in time, not in both. Add a disturbance on it, with shape and signal.")
    return signal(value, scope) if formula.uses(*TIME) else formula


Positive = Annotated[float, key(v.positive)]
Positives = Annotated[tuple[float, ...], key(v.list_of(v.positive))]
Count = Annotated[int, key(v.count)]
Flag = Annotated[bool, key(v.flag)]
Text = Annotated[str, key(v.text)]
Names = Annotated[tuple[str, ...], key(v.list_of(v.text))]
Length = Annotated[float, key(v.positive, "m")]
Duration = Annotated[float | None, key(v.unless_auto(v.positive), "s")]
Lag = Annotated[float | None, key(lambda value, scope: v.non_negative(value, scope) or None, "s")]
Kelvins = Annotated[float, key(v.non_negative, "K")]
Point = Annotated[tuple[float, ...], key(v.per_axis(v.number), "m")]
Box = Annotated[tuple[tuple[float, float], ...], key(v.per_axis(v.span), "m")]
Velocity = Annotated[tuple[Formula, ...], key(v.per_axis(v.space_formula), "m/s")]


class KeyProblemError(ValueError):
    """A problem that a whole table finds with one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    """The base of all tables. A table cannot be changed, and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for name in data if isinstance(data, dict) else ():
            if name not in known:
                cure = AT_THE_TOP if name in ("units", "title") else suggest(name, known)
                raise KeyProblemError(name, f"unknown key. {cure}")
        return data


class RoomTable(Table):
    """The [room] table: a box with obstacles, or a mesh file."""

    size: Annotated[tuple[float, ...] | None, key(v.per_axis(v.positive), "m")] = None
    origin: Point | None = None
    obstacles: tuple[Box, ...] = ()
    cell_size: Length | None = None
    depth: Length = 1.0
    mesh: Text | None = None
    region: Text | None = None
    radiation: Flag | None = None

    @property
    def bounds(self) -> Box:
        """The [low, high] range on each axis of a room that is given by its size."""
        size = self.size or ()
        return tuple((a, a + d) for a, d in zip(self.origin or [0.0] * len(size), size, strict=True))

    @property
    def volume(self) -> float:
        """The volume of the air in a room that is given by its size. Obstacles may overlap and overhang."""
        bounds = np.array(self.bounds)
        obstacles = [np.array(box) for box in self.obstacles if len(box) == len(bounds)]
        edges = [np.unique(np.clip([span, *(box[i] for box in obstacles)], *span)) for i, span in enumerate(bounds)]
        centres = [(axis[1:] + axis[:-1]) / 2 for axis in edges]
        blocks = reduce(np.multiply.outer, map(np.diff, edges))
        for box in obstacles:
            blocks[np.ix_(*((low < x) & (x < high) for x, (low, high) in zip(centres, box, strict=True)))] = 0
        return float(blocks.sum()) * (self.depth if len(bounds) == 2 else 1)


class Air(Table):
    """The [air] table: how the air mixes, and what else than the inlets moves it."""

    reynolds: Positive | None = None
    prandtl: Positive | None = None
    viscosity: Annotated[float | None, key(v.positive, "m²/s")] = None
    diffusivity: Annotated[float | None, key(v.positive, "m²/s")] = None
    heat_capacity: Annotated[float, key(v.positive, "J/m³K")] = 1206.0
    infiltration: Annotated[float, key(v.non_negative, "m³/s")] = 0.0
    velocity: Velocity | None = None
    buoyancy: Annotated[bool | tuple[float, ...] | None, key(v.buoyancy, "m/s²K")] = None
    neutral_temperature: Annotated[float | None, key(v.number, "°C")] = None
    reaction: Annotated[Formula, key(v.space_formula, "1/s")] = ZERO
    stabilization: Annotated[str, key(v.word("auto", "none", "supg", "conservative"))] = "auto"

    @property
    def nu(self) -> float:
        """The viscosity ν = 1/Re, or 0 where none was given: it is then estimated, or not needed."""
        return 1 / self.reynolds if self.reynolds else self.viscosity or 0.0

    @property
    def kappa(self) -> float:
        """The diffusivity κ = ν/Pr, or 0 where it is left to be estimated."""
        return self.nu / self.prandtl if self.prandtl else self.diffusivity or 0.0


class ImportedFlow(Table):
    """The [flow] table: a result from CFD, and the names of its fields."""

    file: Text
    velocity: Text = "U"
    eddy_viscosity: Annotated[str | None, key(lambda value, scope: None if value is False else v.text(value))] = "nut"
    turbulent_prandtl: Positive = 0.85


class Layer(Table):
    """One layer of a wall: a material of some thickness, or a `resistance` that stores no heat."""

    thickness: Length | None = None
    conductivity: Annotated[float | None, key(v.positive, "W/mK")] = None
    density: Annotated[float | None, key(v.non_negative, "kg/m³")] = None
    specific_heat: Annotated[float | None, key(v.non_negative, "J/kgK")] = None
    resistance: Annotated[float | None, key(v.positive, "m²K/W")] = None

    @model_validator(mode="after")
    def _require_one_form(self) -> "Layer":
        material = ["thickness", "conductivity", "density", "specific_heat"]
        given = [name for name in material if getattr(self, name) is not None]
        if self.resistance and given:
            raise ValueError(f"has both resistance and {given[0]}. A resistance stands alone: remove one of them.")
        needed = material[:3] if self.density == 0 else material
        if not self.resistance and (missing := [name for name in needed if name not in given]):
            raise KeyProblemError(missing[0], "this key is required. Add it, or give resistance alone.")
        return self

    @property
    def properties(self) -> tuple[float, float, float]:
        """Its thickness, conductivity, and heat capacity per volume. A resistance R is a massless layer R thick."""
        if self.thickness and self.conductivity:
            return self.thickness, self.conductivity, (self.density or 0.0) * (self.specific_heat or 0.0)
        return self.resistance or 0.0, 1.0, 0.0


class Walls(Table):
    """The [walls] table, whose thermal keys each named boundary has too."""

    thermal: Annotated[str | None, key(_thermal_word)] = None
    given_temperature: Annotated[Formula | Signal | str | None, key(_field_or_signal, "°C")] = Field(
        default=None, alias="temperature"
    )
    heat_transfer: Annotated[float | None, key(v.positive, "m/s")] = None
    u_value: Annotated[float | None, key(v.positive, "W/m²K")] = None
    layers: tuple[Layer, ...] = ()
    films: Annotated[tuple[float, float], key(v.films, "m²K/W")] = STANDARD_FILMS
    g_value: Annotated[float | None, key(_share)] = None
    emissivity: Annotated[tuple[float, float], key(_shares_of_both_faces)] = (0.9, 0.9)
    absorptance: Annotated[tuple[float, float], key(_shares_of_both_faces)] = (0.6, 0.6)
    convection: Annotated[float | None, key(v.positive, "W/m²K")] = None

    @property
    def is_outdoors(self) -> bool:
        """Whether the outdoors lies beyond it."""
        return self.given_temperature == OUTDOORS

    @property
    def is_mirrored(self) -> bool:
        """Whether a like room lies beyond it."""
        return self.given_temperature == SAME

    @property
    def absorptances(self) -> tuple[float, float]:
        """The shares of the sun that its two faces absorb. What a window absorbs is part of its g-value."""
        return self.absorptance if self.g_value is None else (self.absorptance[0], 0.0)

    @property
    def has_temperature(self) -> bool:
        return self.given_temperature is not None

    @property
    def temperature(self) -> Formula:
        """The temperature if it is constant in time, and otherwise 0."""
        given = self.given_temperature
        return ZERO if given is None or isinstance(given, Signal | str) else given

    @property
    def temperature_signal(self) -> Signal | None:
        """The temperature if it changes in time."""
        return self.given_temperature if isinstance(self.given_temperature, Signal) else None


class Boundary(Walls):
    """A [boundaries.NAME] table: an inlet, an outlet or a wall."""

    kind: Annotated[str, key(v.word("inlet", "outlet", "wall"))]
    box: Box | None = None
    group: Text | None = None
    velocity: Velocity | None = None
    flow: Annotated[float | None, key(v.positive, "m³/s")] = None
    direction: Annotated[tuple[float, ...] | None, key(v.direction)] = None

    @property
    def condition(self) -> str:
        if self.is_mirrored and not self.layers:
            return "insulated"
        if self.layers or self.u_value:
            return "layers" if self.layers else "robin"
        return self.thermal or ("fixed" if self.kind == "wall" else "insulated")

    @property
    def drives_air(self) -> bool:
        """Whether it sets the air in motion."""
        return self.flow is not None or not all(component.is_zero for component in self.velocity or ())


class Device(Table):
    """The place and the weighting that actuators, disturbances and sensors all have."""

    box: Box | None = None
    group: Text | None = None
    boundary: Text | None = None
    shape: Annotated[Formula, key(v.space_formula)] = ONE


class Source(Device):
    """What actuators and disturbances both have: where their heat goes."""

    radiant: Annotated[float, key(_share)] = 0.0
    depth: Annotated[float, key(v.non_negative, "m")] = 0.0


class PlantFile(Table):
    """The [plant] table: a file of matrices, in place of a room."""

    file: Text


class Robustness(Table):
    """The [robustness] table: changed plants on which controllers are tried, and with `tune` also tuned."""

    reynolds: Positives = ()
    prandtl: Positives = ()
    actuator_gain: Positives = ()
    mixing: Positives = ()
    wall_mass: Positives = ()
    forecast_delay: Annotated[tuple[float, ...], key(v.list_of(v.positive), "s")] = ()
    tune: Flag = False


class SolverTable(Table):
    """The [solver] table: how linear systems are solved."""

    linear: Annotated[str, key(v.word("auto", "direct", "iterative"))] = "auto"
    petsc_options: Annotated[dict[str, str], key(v.petsc_options)] = {}


class Output(Table):
    """The [output] table: which large files go into the result folder."""

    plant: Flag | None = None
    snapshots: Count | None = None
