"""A whole case, and what follows from its tables. docs/case-file.md describes each key."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import PrivateAttr

from roomfenicsx.case import weather_loads
from roomfenicsx.case.conventions import Conventions, SIConventions
from roomfenicsx.case.device_tables import Actuator, Disturbance, Sensor, Simulation, device_unit
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.observers import DesignTable
from roomfenicsx.case.kinds.settings import ControllerSettings, ControllerTable
from roomfenicsx.case.outdoors.table import Outdoors
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.tables import (
    ZERO,
    Air,
    Boundary,
    Box,
    Count,
    Device,
    ImportedFlow,
    Output,
    PlantFile,
    Point,
    Robustness,
    RoomTable,
    SolverTable,
    Table,
    Text,
    Walls,
    key,
)
from roomfenicsx.case.values import readers as v
from roomfenicsx.case.values.scope import resolve
from roomfenicsx.case.weather_loads import Direction, WeatherLoads
from roomfenicsx.runtime.errors import InputError

__all__ = ["FORMAT", "ZERO", "Actuator", "Boundary", "Case", "ControllerSettings", "Device", "Sensor"]

FORMAT = 1  # the version of the case file that this release reads


class Case(Table):
    """A checked case file, as `load_case` gives it. It cannot be changed.

    Its attributes are the file's tables and keys, such as `case.room.cell_size` and `case.sensors[name].reference`.
    In an SI case, each value is a plain number in its key's SI unit.
    """

    format: Count = FORMAT
    title: Text = ""
    units: Annotated[str | None, key(v.word("SI"))] = None
    room: RoomTable = RoomTable()
    outdoors: Outdoors | None = None
    air: Air = Air()
    flow: ImportedFlow | None = None
    boundaries: dict[str, Boundary] = {}
    walls: Walls = Walls()
    actuators: dict[str, Actuator] = {}
    disturbances: dict[str, Disturbance] = {}
    sensors: dict[str, Sensor] = {}
    probes: dict[str, Point] = {}
    plant: PlantFile | None = None
    controllers: dict[str, ControllerTable] = {}
    design: DesignTable = DesignTable()
    simulation: Simulation = Simulation()
    robustness: Robustness = Robustness()
    solver: SolverTable = SolverTable()
    output: Output = Output()

    _path: Path = PrivateAttr()
    _tables: dict[str, Any] = PrivateAttr()
    _volume: float | None = PrivateAttr(default=None)

    _facings: dict[str, tuple[Direction, ...]] = PrivateAttr(default_factory=dict)

    def with_facings(self, facings: dict[str, tuple[Direction, ...]]) -> "Case":
        """This case, knowing which ways its outside walls face on a mesh. Only then has it the sun's disturbances."""
        case = self.model_copy()
        case._facings = facings  # noqa: SLF001
        return case

    def remember_source(self, path: Path, tables: dict[str, Any], volume: float | None) -> None:
        """Keep the file, the tables and the volume for air changes from which this case was read."""
        self._path = path
        self._tables = tables
        self._volume = volume

    @property
    def air_change_volume(self) -> float | None:
        """The volume that "ach" refers to. None if no flow is given so, and NaN until a mesh file is read."""
        return self._volume

    @property
    def path(self) -> Path:
        """The case file."""
        return self._path

    @property
    def tables(self) -> dict[str, Any]:
        """The tables as they were typed, with the overrides."""
        return self._tables

    def error(self, key: str, problem: str) -> InputError:
        """Make the error for a problem with this dotted key."""
        return InputError(f"{self._path}: {key}: {problem}")

    def resolve(self, name: str) -> Path:
        """Find a file that the case names. The name is relative to the case file, and may come from Windows."""
        return resolve(self._path.parent, name)

    @property
    def input_files(self) -> dict[tuple[str, ...], str]:
        """Every file that the case names, as it was typed, by the keys that lead to it in `tables`."""
        return dict(_files(self._tables, ()))

    @property
    def is_si(self) -> bool:
        return self.units == "SI"

    @property
    def conventions(self) -> Conventions:
        return SIConventions() if self.is_si else Conventions()

    @property
    def rests_at_operating_point(self) -> bool:
        """Whether its controllers, and by default its runs, start from the steady state at its set points."""
        return self.is_si or self.is_nonlinear

    @property
    def is_nonlinear(self) -> bool:
        """Whether buoyancy or a fan lets the temperature or the controller change the flow."""
        return self.air.buoyancy is not None or any(a.acts_on == "flow" for a in self.actuators.values())

    @property
    def radiates(self) -> bool:
        """Whether its surfaces exchange long-wave radiation."""
        return self.outdoors is not None if self.room.radiation is None else self.room.radiation

    @property
    def has_surface_temperatures(self) -> bool:
        """Whether anything needs them: radiation, a window, a radiant source, or a sensor that reads them."""
        return (
            self.radiates
            or any(boundary.g_value for boundary in self.all_boundaries.values())
            or any(source.radiant for source in (*self.actuators.values(), *self.disturbances.values()))
            or any(sensor.reads != "air" for sensor in self.sensors.values())
        )

    @property
    def weather(self) -> WeatherLoads | None:
        return WeatherLoads(self.outdoors, self.all_boundaries, self._facings) if self.outdoors else None

    @property
    def is_conservative(self) -> bool:
        """Whether transport is discretised so that it conserves heat on any mesh.

        A flow that is given is smooth or conserves mass already, and is carried more exactly by SUPG.
        """
        return self.air.stabilization == "conservative" or (self.is_si and not self.air.velocity and not self.flow)

    @property
    def uses_design_table(self) -> bool:
        """Whether any controller is of a kind that [design] serves."""
        return any(KINDS[settings.kind].uses_design_table for settings in self.controllers.values())

    @property
    def rest_name(self) -> str:
        """The name of all the boundary that no table names."""
        name = "walls"
        while v.find_name(name, self.boundaries):
            name = f"other {name}"
        return name

    @property
    def all_boundaries(self) -> dict[str, Boundary]:
        """The named boundaries, and last the rest of the walls."""
        rest = Boundary.model_construct(self.walls.model_fields_set, kind="wall", **dict(self.walls))
        return self.boundaries | {self.rest_name: rest}

    def boundary_key(self, name: str) -> str:
        """Give the dotted key of a boundary's table."""
        return "walls" if name == self.rest_name else f"boundaries.{name}"

    @property
    def devices(self) -> dict[str, Device]:
        """Actuators, disturbances and sensors by their dotted keys."""
        roles = ("actuators", "disturbances", "sensors")
        return {f"{role}.{name}": device for role in roles for name, device in getattr(self, role).items()}

    @property
    def boxes(self) -> dict[str, Box]:
        """Every box by its dotted key."""
        tables: dict[str, Boundary | Device] = {f"boundaries.{n}": b for n, b in self.boundaries.items()}
        found = {f"{key}.box": table.box for key, table in (tables | self.devices).items() if table.box}
        return found | {f"room.obstacles[{i}]": box for i, box in enumerate(self.room.obstacles, 1)}

    @property
    def solves_flow(self) -> bool:
        """Whether a boundary drives a flow that is neither prescribed nor imported."""
        is_given = self.air.velocity is not None or self.flow is not None
        return not is_given and any(b.drives_air for b in self.boundaries.values())

    @property
    def inlets(self) -> tuple[str, ...]:
        return tuple(name for name, boundary in self.boundaries.items() if boundary.kind == "inlet")

    def boundary_signal_name(self, boundary: str) -> str:
        """Give the name of the disturbance that a boundary's temperature is, if that changes in time."""
        return weather_loads.AIR if self.all_boundaries[boundary].is_outdoors else f"{boundary}_temperature"

    @property
    def boundary_signals(self) -> dict[str, Signal]:
        """The temperatures that change in time, by their boundaries' names."""
        outdoor_air = self.outdoors and self.outdoors.air_temperature
        signals = {
            name: outdoor_air if b.is_outdoors else b.temperature_signal for name, b in self.all_boundaries.items()
        }
        return {name: signal for name, signal in signals.items() if signal}

    @property
    def disturbance_signals(self) -> dict[str, Signal]:
        """The signals of all the plant's disturbances, in its order."""
        signals = {name: disturbance.signal for name, disturbance in self.disturbances.items()}
        signals |= {self.boundary_signal_name(name): signal for name, signal in self.boundary_signals.items()}
        return signals | (self.weather.signals if self.weather else {})

    def is_held(self, sensor: str) -> bool:
        """Tell whether a linear controller reads this sensor, and so needs a goal for it."""
        linear = [settings for settings in self.controllers.values() if not KINDS[settings.kind].plans]
        return any(settings.sensors is None or v.find_name(sensor, settings.sensors) for settings in linear)

    def disturbance_key(self, name: str) -> str:
        """Give the dotted key under which a message speaks of this one of the plant's disturbances."""
        if name in self.disturbances:
            return f"disturbances.{name}.signal"
        for boundary, keys in self.all_boundaries.items():
            if keys.temperature_signal and name == self.boundary_signal_name(boundary):
                return f"{self.boundary_key(boundary)}.temperature"
        return f"outdoors ({name})"

    def unit_of(self, key: str) -> str | None:
        """Give the unit of "actuators.NAME" or "disturbances.NAME", or None outside SI and for a [plant]."""
        if not self.is_si or self.plant:
            return None
        if key in [f"disturbances.{self.boundary_signal_name(name)}" for name in self.boundary_signals]:
            return "°C"
        if key not in self.devices:
            return "°C" if key == f"disturbances.{weather_loads.AIR}" else "W/m²"
        return device_unit(dict(self.devices[key]), self.inlets)


def _files(table: dict[str, Any], keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Find each file name in a table and its sub-tables, with the keys that lead to it."""
    for name, value in table.items():
        if isinstance(value, dict) and (*keys, name) != ("solver",):
            yield from _files(value, (*keys, name))
        elif name in ("file", "mesh", "weather") and isinstance(value, str):
            yield (*keys, name), value
