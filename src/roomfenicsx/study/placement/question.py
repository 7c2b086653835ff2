"""Checks what `place` is asked, before anything is solved, and says it in the case's own names."""

from dataclasses import dataclass

from roomfenicsx.case.controllers import request_for, signals_of
from roomfenicsx.case.load import changed
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import muted
from roomfenicsx.study.placement.scores import Task
from roomfenicsx.study.placement.settled_signals import harmonics


@dataclass(frozen=True)
class Question:
    case: Case  # with the first controller alone, and with the reference that is to be held
    key: str
    name: str
    boundary: str | None
    task: Task


def ask(case: Case, name: str, for_sensor: str | None, on: str | None) -> Question:
    if case.plant:
        raise case.error("plant", "this case has no room in which to move anything. Give a case with a [room].")
    if not case.controllers:
        raise case.error("controllers", "places are scored for the first controller. Add a table [controllers.main].")
    role, name = _device(case, name)
    key, first = f"{role}.{name}", next(iter(case.controllers))
    if on is not None and not find_name(on, case.all_boundaries):
        raise InputError(f"--on {on}: {case.path} has no such boundary. {suggest(on, case.all_boundaries)}")
    if role == "actuators":
        _check_movable(case, name, for_sensor)
    judge = _judge(case, name, for_sensor) if role == "sensors" else None
    case = _with_one_controller(case, name, judge)
    with muted():
        wanted = request_for(case, first, tuple(case.actuators), tuple(case.sensors))
    actuators, sensors = wanted.actuators or (), wanted.sensors or ()
    if name not in (sensors if judge else actuators):
        problem = f"does not use {name}, so its place changes nothing. List it there, or put another controller first."
        raise case.error(f"controllers.{first}.{role}", problem)
    if judge != name and judge in sensors:
        problem = (
            f"holds {judge} at its reference wherever {name} is. Leave it out there, or choose another with --for."
        )
        raise case.error(f"controllers.{first}.sensors", problem)
    signals = [(f"sensors.{sensor}.reference", case.sensors[sensor].reference) for sensor in sensors]
    signals += signals_of(case, ()).items()
    task = Task(
        actuators,
        sensors,
        harmonics(case, signals, wanted.frequencies or (0.0,)),
        max(wanted.frequencies or (0.0,)),
        name,
        getattr(case, role)[name].lag or 0.0,
        judge,
        tuple(case.unit_of(f"actuators.{actuator}") or case.actuators[actuator].acts_on for actuator in actuators),
    )
    return Question(case, key, name, on and find_name(on, case.all_boundaries), task)


def _device(case: Case, wanted: str) -> tuple[str, str]:
    """By its name, or by its dotted key."""
    devices = [(role, name) for role in ("sensors", "actuators") for name in getattr(case, role)]
    found = [(role, name) for role, name in devices if find_name(wanted, [name, f"{role}.{name}"])]
    if len(found) > 1:
        keys = " or ".join(f"{role}.{name}" for role, name in found)
        raise InputError(f"{case.path} has several devices named '{wanted}'. Name {keys}.")
    if not found:
        raise InputError(
            f"{case.path} has no sensor or actuator '{wanted}'. {suggest(wanted, [n for _, n in devices])}"
        )
    return found[0]


def _check_movable(case: Case, name: str, for_sensor: str | None) -> None:
    actuator = case.actuators[name]
    if for_sensor is not None:
        raise InputError(f"--for {for_sensor}: {name} is an actuator, whose score is its input. Leave --for out.")
    if actuator.acts_on == "flow" or find_name(actuator.boundary or "", case.inlets):
        problem = "acts on the air that an inlet brings, and cannot leave it. Move the inlet in the case, and run that."
        raise case.error(f"actuators.{name}", problem)


def _judge(case: Case, name: str, wanted: str | None) -> str:
    """By default, the one sensor that the first controller does not hold."""
    if wanted is not None:
        if not (found := find_name(wanted, case.sensors)):
            raise InputError(f"--for {wanted}: {case.path} has no such sensor. {suggest(wanted, case.sensors)}")
        return found
    held = next(iter(case.controllers.values())).sensors
    if held is None and len(case.actuators) < len(case.sensors):
        held = (name,)
    spare = [sensor for sensor in case.sensors if sensor != name and not find_name(sensor, held or case.sensors)]
    if len(spare) == 1:
        return spare[0]
    cure = (
        f"Choose among {', '.join(spare)}." if spare else "Add one, as with --set 'sensors.seats.box=[…]' --for seats."
    )
    raise InputError(
        f"{case.path}: a place for {name} is judged by a sensor that marks where people sit (--for). {cure}"
    )


def _with_one_controller(case: Case, name: str, judge: str | None) -> Case:
    first, table = next(iter(case.tables["controllers"].items()))
    sensors = {
        sensor: dict(keys) for sensor, keys in zip(case.sensors, case.tables.get("sensors", {}).values(), strict=True)
    }
    if judge and judge != name:
        table = {"sensors": [sensor for sensor in case.sensors if sensor != judge]} | table
        if "reference" in sensors[judge]:
            sensors[name]["reference"] = sensors[judge]["reference"]
    return changed(case, {"controllers": {first: table}, "sensors": sensors})
