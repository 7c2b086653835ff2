"""Checks what `place` is asked, before anything is solved, and says it in the case's own names."""

from dataclasses import dataclass, replace

from roomfenicsx.case.controllers import request_for, signals_of
from roomfenicsx.case.load import changed
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import muted
from roomfenicsx.study.placement.scores import LoopTask
from roomfenicsx.study.placement.settled_signals import Harmonics, harmonics


@dataclass(frozen=True)
class PlacementQuestion:
    """What `place` was asked, once it has been checked."""

    case: Case  # with the first controller alone, and with the reference that is to be held
    key: str  # of the device to move, as in "sensors.thermostat"
    boundary: str | None  # over which it moves, or None for the air
    task: LoopTask

    def on_its_mesh(self, case: Case) -> "PlacementQuestion":
        """With the disturbances of the sun, which this case knows since it has been meshed."""
        signals = _harmonics(case, self.task.actuators, self.task.sensors, self.task.tracked)
        return replace(self, case=case, task=replace(self.task, harmonics=signals))


def ask(case: Case, name: str, for_sensor: str | None, on: str | None) -> PlacementQuestion:
    """Check the arguments of `place` against the case. Raises InputError if they do not fit it."""
    if case.plant:
        raise case.error("plant", "this case has no room in which to move anything. Give a case with a [room].")
    if not case.controllers:
        raise case.error("controllers", "places are scored for the first controller. Add a table [controllers.main].")
    for sensor in (sensor for sensor, table in case.sensors.items() if table.comfort):
        raise case.error(f"sensors.{sensor}.comfort", "places are scored against references. Give one in its place.")
    role, name = _device(case, name)
    first = next(iter(case.controllers))
    if on is not None and not find_name(on, case.all_boundaries):
        raise InputError(f"--on {on}: {case.path} has no such boundary. {suggest(on, case.all_boundaries)}")
    if role == "actuators":
        _check_movable(case, name, for_sensor)
    target = _target_sensor(case, name, for_sensor) if role == "sensors" else None
    case = _with_one_controller(case, name, target)
    with muted():
        wanted = request_for(case, first, tuple(case.actuators), tuple(case.sensors))
    actuators, sensors = wanted.actuators or (), wanted.sensors or ()
    if name not in (sensors if target else actuators):
        problem = f"does not use {name}, so its place changes nothing. List it there, or put another controller first."
        raise case.error(f"controllers.{first}.{role}", problem)
    if target != name and target in sensors:
        cure = "Leave it out there, or choose another with --for."
        raise case.error(f"controllers.{first}.sensors", f"holds {target} at its reference wherever {name} is. {cure}")
    tracked = wanted.frequencies or (0.0,)
    task = LoopTask(
        actuators=actuators,
        sensors=sensors,
        harmonics=_harmonics(case, actuators, sensors, tracked),
        tracked=tracked,
        moved=name,
        lag=getattr(case, role)[name].lag or 0.0,
        target=target,
        units=tuple(case.unit_of(f"actuators.{each}") or case.actuators[each].acts_on for each in actuators),
    )
    return PlacementQuestion(case, f"{role}.{name}", on and find_name(on, case.all_boundaries), task)


def _harmonics(
    case: Case, actuators: tuple[str, ...], sensors: tuple[str, ...], tracked: tuple[float, ...]
) -> Harmonics:
    references = [(f"sensors.{sensor}.reference", case.sensors[sensor].reference) for sensor in sensors]
    return harmonics(case, [*references, *signals_of(case, (), actuators).items()], tracked)


def _device(case: Case, wanted: str) -> tuple[str, str]:
    """Find a device by its name or its dotted key, and give its table ("sensors" or "actuators") and its name."""
    devices = [(role, name) for role in ("sensors", "actuators") for name in getattr(case, role)]
    found = [(role, name) for role, name in devices if find_name(wanted, [name, f"{role}.{name}"])]
    if len(found) > 1:
        keys = " or ".join(f"{role}.{name}" for role, name in found)
        raise InputError(f"{case.path} has several devices named '{wanted}'. Name {keys}.")
    if not found:
        cure = suggest(wanted, [name for _, name in devices])
        raise InputError(f"{case.path} has no sensor or actuator '{wanted}'. {cure}")
    return found[0]


def _check_movable(case: Case, name: str, for_sensor: str | None) -> None:
    """Refuse an actuator that is tied to an inlet, or that is given a sensor to be scored by."""
    actuator = case.actuators[name]
    if for_sensor is not None:
        raise InputError(f"--for {for_sensor}: {name} is an actuator, whose score is its input. Leave --for out.")
    if actuator.acts_on == "flow" or find_name(actuator.boundary or "", case.inlets):
        problem = "acts on the air that an inlet brings, and cannot leave it. Move the inlet in the case, and run that."
        raise case.error(f"actuators.{name}", problem)


def _target_sensor(case: Case, name: str, wanted: str | None) -> str:
    """The sensor that marks where people sit. By default it is the one that the first controller leaves free."""
    if wanted is not None:
        if not (found := find_name(wanted, case.sensors)):
            raise InputError(f"--for {wanted}: {case.path} has no such sensor. {suggest(wanted, case.sensors)}")
        return found
    held = next(iter(case.controllers.values())).sensors
    measured = tuple(sensor for sensor, keys in case.sensors.items() if keys.measured)
    if held is None and len(case.actuators) >= len(measured):
        held = measured
    elif held is None:
        held = (name,)
    spare = [sensor for sensor in case.sensors if sensor != name and not find_name(sensor, held or case.sensors)]
    if len(spare) == 1:
        return spare[0]
    problem = f"{case.path}: a place for {name} is judged by a sensor that marks where people sit (--for)."
    if spare:
        raise InputError(f"{problem} Choose among {', '.join(spare)}.")
    raise InputError(f"{problem} Add one, as with --set 'sensors.seats.box=[…]' --for seats.")


def _with_one_controller(case: Case, name: str, target: str | None) -> Case:
    """Keep only the first controller. It leaves the target free, and the moved sensor takes the target's reference."""
    first, table = next(iter(case.tables["controllers"].items()))
    tables = case.tables.get("sensors", {}).values()
    sensors = {sensor: dict(keys) for sensor, keys in zip(case.sensors, tables, strict=True)}
    if target and target != name:
        table = {
            "sensors": [other for other, keys in case.sensors.items() if other != target and keys.measured]
        } | table
        if "reference" in sensors[target]:
            sensors[name]["reference"] = sensors[target]["reference"]
    return changed(case, {"controllers": {first: table}, "sensors": sensors})
