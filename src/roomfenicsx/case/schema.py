"""The tables and keys of a case file. docs/case-file.md describes each."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, PrivateAttr, model_validator

from roomfenicsx.case import values as v
from roomfenicsx.runtime.errors import InputError, suggest

FORMAT = 1
ZERO, ONE = v.space_formula(0), v.space_formula(1)


class UnknownKeyError(ValueError):
    def __init__(self, key: str, cure: str) -> None:
        super().__init__(f"unknown key. {cure}")
        self.key = key


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKeyError(key, suggest(key, cls.model_fields))
        return data


class Room(Table):
    size: Annotated[tuple[float, ...], PlainValidator(v.per_axis(v.positive))] | None = None
    origin: v.Point | None = None
    obstacles: tuple[v.Box, ...] = ()
    cell_size: v.Positive | None = None
    mesh: v.Text | None = None
    region: v.Group | None = None

    @property
    def bounds(self) -> v.Box:
        """Of a room given by its size."""
        size = self.size or ()
        return tuple((a, a + d) for a, d in zip(self.origin or [0.0] * len(size), size, strict=True))


class Air(Table):
    reynolds: v.Positive | None = None
    prandtl: v.Positive | None = None
    viscosity: v.Positive | None = None
    diffusivity: v.Positive | None = None
    velocity: v.VectorField | None = None
    reaction: v.Field = ZERO
    stabilization: Annotated[str, PlainValidator(v.word("auto", "none", "supg"))] = "auto"

    @property
    def nu(self) -> float:
        """ν = 1/Re, or 0 where no flow is solved and none was given."""
        return 1 / self.reynolds if self.reynolds else self.viscosity or 0.0

    @property
    def kappa(self) -> float:
        """κ = ν/Pr."""
        return self.nu / self.prandtl if self.prandtl else self.diffusivity or 0.0


class Walls(Table):
    thermal: Annotated[str, PlainValidator(v.word("fixed", "insulated", "robin", "inflow"))] | None = None
    temperature: v.Field = ZERO
    heat_transfer: v.Positive | None = None


class Boundary(Walls):
    kind: Annotated[str, PlainValidator(v.word("inlet", "outlet", "wall"))]
    box: v.Box | None = None
    group: v.Group | None = None
    velocity: v.VectorField | None = None

    @property
    def condition(self) -> str:
        return self.thermal or ("fixed" if self.kind == "wall" else "insulated")

    @property
    def drives_air(self) -> bool:
        return not all(component.is_zero for component in self.velocity or ())


class Device(Table):
    box: v.Box | None = None
    group: v.Group | None = None
    boundary: v.Text | None = None
    shape: v.Field = ONE


class Disturbance(Device):
    signal: v.Signal


class Sensor(Device):
    reference: v.Signal = ZERO


class PlantFile(Table):
    file: v.Text


class Tuning(Table):
    frequencies: Annotated[tuple[float, ...], PlainValidator(v.list_of(v.non_negative))] | None = None
    alpha: Annotated[tuple[float, float] | str, PlainValidator(v.word_or(v.pair, "auto"))] = "auto"
    weight: Annotated[tuple[float, float], PlainValidator(v.pair)] = (1.0, 1.0)
    order: Annotated[int | str, PlainValidator(v.word_or(v.count, "auto", "full"))] = "auto"
    state_weight: Annotated[str, PlainValidator(v.word("l2", "nodal"))] = "l2"


class Design(Tuning):
    cell_size: v.Positive | None = None


class ControllerSettings(Tuning):
    kind: Annotated[str, PlainValidator(v.word("dual-observer", "observer", "low-gain"))] = "dual-observer"
    sensors: v.Names | None = None
    actuators: v.Names | None = None
    epsilon: Annotated[float | str, PlainValidator(v.word_or(v.positive, "auto"))] = "auto"


class Simulation(Table):
    end_time: v.Positive | None = None
    time_step: v.Positive | None = None
    initial_temperature: v.Field = ZERO


class Robustness(Table):
    reynolds: v.Positives = ()
    prandtl: v.Positives = ()
    actuator_gain: v.Positives = ()


class Solver(Table):
    linear: Annotated[str, PlainValidator(v.word("auto", "direct", "iterative"))] = "auto"
    petsc_options: Annotated[dict[str, str], PlainValidator(v.petsc_options)] = {}


class Output(Table):
    plant: bool | None = None
    snapshots: v.Count | None = None


class Case(Table):
    """A checked case file. Its attributes are the file's tables and keys."""

    format: v.Count = FORMAT
    title: v.Text = ""
    room: Room = Room()
    air: Air = Air()
    boundaries: dict[str, Boundary] = {}
    walls: Walls = Walls()
    actuators: dict[str, Device] = {}
    disturbances: dict[str, Disturbance] = {}
    sensors: dict[str, Sensor] = {}
    probes: dict[str, v.Point] = {}
    plant: PlantFile | None = None
    controllers: dict[str, ControllerSettings] = {}
    design: Design = Design()
    simulation: Simulation = Simulation()
    robustness: Robustness = Robustness()
    solver: Solver = Solver()
    output: Output = Output()

    _path: Path = PrivateAttr()
    _tables: dict[str, Any] = PrivateAttr()

    def remember_source(self, path: Path, tables: dict[str, Any]) -> None:
        self._path, self._tables = path, tables

    @property
    def path(self) -> Path:
        return self._path

    @property
    def tables(self) -> dict[str, Any]:
        """As they were typed, with the overrides."""
        return self._tables

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._path}: {key}: {problem}")

    def resolve(self, name: str) -> Path:
        """A path in the case, which is relative to the case file and may come from Windows."""
        path = self._path.parent / name
        return path if path.exists() else self._path.parent / name.replace("\\", "/")

    @property
    def rest_name(self) -> str:
        """The name of all the boundary that no table names."""
        name = "walls"
        while v.find_name(name, self.boundaries):
            name = f"other {name}"
        return name

    @property
    def all_boundaries(self) -> dict[str, Boundary]:
        rest = Boundary.model_construct(kind="wall", **dict(self.walls))
        return self.boundaries | {self.rest_name: rest}

    def boundary_key(self, name: str) -> str:
        return "walls" if name == self.rest_name else f"boundaries.{name}"

    @property
    def devices(self) -> dict[str, Device]:
        """Actuators, disturbances and sensors by their dotted keys."""
        roles = ("actuators", "disturbances", "sensors")
        return {f"{role}.{name}": device for role in roles for name, device in getattr(self, role).items()}

    @property
    def boxes(self) -> dict[str, v.Box]:
        """Every box by its dotted key."""
        tables: dict[str, Boundary | Device] = {f"boundaries.{n}": b for n, b in self.boundaries.items()}
        found = {f"{key}.box": table.box for key, table in (tables | self.devices).items() if table.box}
        return found | {f"room.obstacles[{i}]": box for i, box in enumerate(self.room.obstacles, 1)}

    @property
    def solves_flow(self) -> bool:
        return self.air.velocity is None and any(b.drives_air for b in self.boundaries.values())
