"""Checks what `place` is asked, before anything is solved, and says it in the case's own names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.load import changed
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import Signal, signal
from roomfenicsx.case.values.readers import find_name, number
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import log, muted
from roomfenicsx.study.placement.run_signals import RunSignals, run_signals
from roomfenicsx.study.placement.scores import LoopTask
from roomfenicsx.study.placement.settled_signals import Harmonics, harmonics


@dataclass(frozen=True)
class PlacementQuestion:
    """What `place` was asked, once it has been checked."""

    case: Case  # with the first controller alone, and with the goal that is to be held
    key: str  # of the device to move, as in "sensors.thermostat"
    boundary: str | None  # over which it moves, or None for the air
    heights: tuple[float, float] | None  # between which its centre stays
    task: LoopTask
    goals: tuple[str, ...]  # for each watched sensor, the sensor whose reference or comfort band it is judged by

    def on_its_mesh(self, case: Case) -> "PlacementQuestion":
        """With the disturbances of the sun, which this case knows since it has been meshed."""
        signals = _harmonics(case, self.task.actuators, self.goals, self.task.tracked)
        return replace(self, case=case, task=replace(self.task, harmonics=signals))

    @property
    def banded(self) -> list[str]:
        """The sensors whose comfort bands count."""
        return [name for name in self.goals if self.case.sensors[name].comfort]

    @property
    def limits(self) -> Array:
        """The lowest and the highest input of each of the loop's actuators, as two rows."""
        return np.array([self.case.actuators[name].limits or (-np.inf, np.inf) for name in self.task.actuators]).T

    @property
    def moves_a_plume(self) -> bool:
        """Whether the air flow moves with the device, which no linearisation can follow."""
        return self.case.air.buoyancy is not None and not self.task.moves_sensor

    def with_actuator_at(self, box: list[list[float]], shape: float) -> Case:
        """The case with the moved actuator in this box, over which it has this even shape."""
        tables = dict(zip(self.case.actuators, self.case.tables["actuators"].values(), strict=True))
        kept = {key: value for key, value in tables[self.task.moved].items() if key not in ("boundary", "group")}
        return changed(self.case, {"actuators": tables | {self.task.moved: kept | {"box": box, "shape": shape}}})

    def over_the_run(self) -> RunSignals:
        """The signals and the goals, step by step."""
        goals = [self.case.sensors[name].edges for name in self.goals]
        return run_signals(self.case, list(_sources(self.case, self.task.actuators).values()), goals)


def ask(
    case: Case, name: str, for_sensor: str | None, on: str | None, heights: Sequence[float | str] | None
) -> PlacementQuestion:
    """Check the arguments of `place` against the case. Raises InputError if they do not fit it."""
    if case.plant:
        raise case.error("plant", "this case has no room in which to move anything. Give a case with a [room].")
    if not case.controllers:
        raise case.error("controllers", "places are scored for the first controller. Add a table [controllers.main].")
    role, name = _device(case, name)
    moves_sensor = role == "sensors"
    first = next(iter(case.controllers))
    settings = case.controllers[first]
    if KINDS[settings.kind].plans or settings.lead or settings.offset:
        log.warning(f"Places are scored for a plain thermostat. With its look-ahead or offset, {first} may do better.")
    if on is not None and not find_name(on, case.all_boundaries):
        raise InputError(f"--on {on}: {case.path} has no such boundary. {suggest(on, case.all_boundaries)}")
    if for_sensor is not None and not find_name(for_sensor, case.sensors):
        raise InputError(f"--for {for_sensor}: {case.path} has no such sensor. {suggest(for_sensor, case.sensors)}")
    target = for_sensor and find_name(for_sensor, case.sensors)
    _check_movable(case, role, name)
    target = target or (_target_of_sensor(case, name) if moves_sensor else _target_of_actuator(case, name))
    case = _with_one_controller(case, name if moves_sensor else None, target)
    with muted():
        wanted = request_for(case, first, tuple(case.actuators), tuple(case.sensors))
    actuators, sensors = wanted.actuators or (), wanted.sensors or ()
    if name not in (sensors if moves_sensor else actuators):
        problem = f"does not use {name}, so its place changes nothing. List it there, or put another controller first."
        raise case.error(f"controllers.{first}.{role}", problem)
    if target in sensors and not moves_sensor:
        target = None  # The controller holds it, so what is left to compare is the input.
    if target in sensors and target != name:
        cure = "Leave it out there, or choose another with --for."
        raise case.error(f"controllers.{first}.sensors", f"holds {target} at its reference wherever {name} is. {cure}")
    goals = sensors
    if target:
        goals += (target if case.sensors[target].has_goal else name if moves_sensor else sensors[0],)
    tracked = wanted.frequencies or (0.0,)
    task = LoopTask(
        actuators=actuators,
        sensors=sensors,
        harmonics=_harmonics(case, actuators, goals, tracked),
        tracked=tracked,
        moved=name,
        moves_sensor=moves_sensor,
        lag=getattr(case, role)[name].lag or 0.0,
        target=target,
        units=tuple(case.unit_of(f"actuators.{each}") or case.actuators[each].acts_on for each in actuators),
    )
    boundary = on and find_name(on, case.all_boundaries)
    return PlacementQuestion(case, f"{role}.{name}", boundary, _heights(case, heights), task, goals)


def _heights(case: Case, given: Sequence[float | str] | None) -> tuple[float, float] | None:
    """Read the lowest and the highest place. In an SI case, each may be text with a unit."""
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError("--heights: give the lowest and the highest, as in 1.1 and 1.6.")
    try:
        low, high = (number(height, Scope(case.is_si, "m")) for height in given)
    except ValueError as error:
        raise InputError(f"--heights: {error}") from None
    if low > high:
        raise InputError(f"--heights: {low:g} is above {high:g}. Give the lower one first.")
    return low, high


def _sources(case: Case, driven: tuple[str, ...]) -> dict[str, Signal]:
    """The signals of all actuators and disturbances, by key. Those of the `driven` actuators are 0."""
    signals = {}
    for name, actuator in case.actuators.items():
        low, high = actuator.limits or (0.0, 0.0)
        left_alone = actuator.given_input or signal(min(max(0.0, low), high))
        signals[f"actuators.{name}.signal"] = signal(0) if name in driven else left_alone
    return signals | {case.disturbance_key(name): each for name, each in case.disturbance_signals.items()}


def _harmonics(case: Case, actuators: tuple[str, ...], goals: tuple[str, ...], tracked: tuple[float, ...]) -> Harmonics:
    references = [(f"sensors.{name}.reference", case.sensors[name].edges.low) for name in goals]
    return harmonics(case, [*references, *_sources(case, actuators).items()], tracked)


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


def _check_movable(case: Case, role: str, name: str) -> None:
    """Refuse an actuator that is tied to an inlet, and a sensor that nothing reads."""
    if role == "sensors":
        if not case.sensors[name].measured:
            cure = f"Move a device that the controller uses, with --for {name}."
            raise case.error(f"sensors.{name}", f"has measured = false, so it only marks where people are. {cure}")
        return
    actuator = case.actuators[name]
    if actuator.acts_on == "flow" or find_name(actuator.boundary or "", case.inlets):
        problem = "acts on the air that an inlet brings, and cannot leave it. Move the inlet in the case, and run that."
        raise case.error(f"actuators.{name}", problem)


def _target_of_actuator(case: Case, name: str) -> str | None:
    """The unmeasured sensor, which marks where people sit, if the case has one."""
    unmeasured = [sensor for sensor, keys in case.sensors.items() if not keys.measured]
    return _only(case, name, unmeasured) if unmeasured else None


def _target_of_sensor(case: Case, name: str) -> str:
    """The sensor that marks where people sit: the unmeasured one, or else the one that the controller leaves free."""
    if unmeasured := _target_of_actuator(case, name):
        return unmeasured
    held = next(iter(case.controllers.values())).sensors
    if held is None:
        held = tuple(case.sensors) if len(case.actuators) >= len(case.sensors) else (name,)
    spare = [sensor for sensor in case.sensors if sensor != name and not find_name(sensor, held or case.sensors)]
    return _only(case, name, spare)


def _only(case: Case, name: str, candidates: list[str]) -> str:
    """The one sensor that could judge the places of this device."""
    if len(candidates) == 1:
        return candidates[0]
    problem = f"{case.path}: a place for {name} is judged by a sensor that marks where people sit (--for)."
    if candidates:
        raise InputError(f"{problem} Choose among {', '.join(candidates)}.")
    raise InputError(f"{problem} Add one, as with --set 'sensors.seats.box=[…]' --for seats.")


def _with_one_controller(case: Case, moved_sensor: str | None, target: str | None) -> Case:
    """Keep only the first controller. If a sensor moves, the controller leaves the target free.

    That sensor takes the target's reference, and the target's comfort band unless it has a goal of its own.
    """
    first, table = next(iter(case.tables["controllers"].items()))
    tables = case.tables.get("sensors", {}).values()
    sensors = {sensor: dict(keys) for sensor, keys in zip(case.sensors, tables, strict=True)}
    if moved_sensor and target and target != moved_sensor:
        table = {
            "sensors": [other for other, keys in case.sensors.items() if other != target and keys.measured]
        } | table
        own, wanted = sensors[moved_sensor], sensors[target]
        if "reference" in wanted:
            own.pop("comfort", None)
            own["reference"] = wanted["reference"]
        elif "comfort" in wanted and not own.keys() & {"reference", "comfort"}:
            own["comfort"] = wanted["comfort"]
    return changed(case, {"controllers": {first: table}, "sensors": sensors})
