"""Fills in what a [controllers.NAME] table leaves out: from [design], the signals and the plant."""

import math
from typing import Any

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.predictive import told_signals
from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.case.signals.harmonics import merged
from roomfenicsx.case.signals.signal import ClippedSignal, FormulaSignal, Signal
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.runtime.errors import suggest
from roomfenicsx.runtime.progress import log


def request_for(case: Case, name: str, actuators: tuple[str, ...], sensors: tuple[str, ...]) -> ControllerSettings:
    """Give the controller's settings with every key filled in, for a plant with these actuators and sensors."""
    key = f"controllers.{name}"
    settings = case.controllers[name]
    kind = KINDS[settings.kind]
    own_keys = set(kind.keys.model_fields)
    given = settings.model_fields_set
    common_keys = {"kind", "sensors", "actuators", *(() if kind.plans else ("lead", "offset"))}
    for extra in sorted(given - common_keys - own_keys):
        log.warning(f'{key}.{extra} is not used by kind = "{settings.kind}".')
    if kind.uses_design_table:
        settings = settings.model_copy(update={part: value for part, value in case.design if part in own_keys - given})
    actuators = _chosen(case, key, "actuators", settings.actuators, actuators)
    sensors = _chosen(case, key, "sensors", settings.sensors, _measured(case, key, settings, sensors))
    for part in ("lead", "offset"):
        if getattr(settings, part) == "auto" and (case.plant or not case.is_si):
            raise case.error(f"{key}.{part}", '"auto" weighs the cost of a room with units = "SI". Give a number.')
    if kind.plans:
        _check_plan(case, key, settings, sensors, actuators)
    elif len(actuators) < len(sensors):
        raise case.error(
            key,
            f"fewer actuators ({', '.join(actuators)}) than sensors ({', '.join(sensors)}) cannot make every "
            "sensor follow its reference. Add an actuator, or list fewer sensors.",
        )
    for part in (part for each in KINDS.values() for part in each.per_sensor_keys):
        if (entries := getattr(settings, part)) is not None and len(entries) not in (1, len(sensors)):
            raise case.error(f"{key}.{part}", f"give one number, or one for each sensor ({', '.join(sensors)}).")
    frequencies = [0.0]
    if "frequencies" in own_keys:
        frequencies = sorted(settings.frequencies or _read_frequencies(case, key, sensors, actuators))
    if len(frequencies) > limits.SIGNAL_FREQUENCIES:
        raise case.error(f"{key}.frequencies", f"list at most {limits.SIGNAL_FREQUENCIES}.")
    complete = {"actuators": actuators, "sensors": sensors, "frequencies": tuple(frequencies)}
    return settings.model_copy(update=complete)


def signals_of(case: Case, sensors: tuple[str, ...], driven: tuple[str, ...] = ()) -> dict[str, Signal]:
    """Give the goals of these sensors, all disturbances, and the inputs of all but the `driven` actuators, by key."""
    goals: dict[str, Signal] = {}
    for name, sensor in case.sensors.items():
        if find_name(name, sensors) and sensor.comfort:
            goals |= {f"sensors.{name}.comfort[{n}]": edge for n, edge in enumerate(sensor.comfort, 1)}
        elif find_name(name, sensors):
            goals[f"sensors.{name}.reference"] = sensor.reference
    inputs = {name: actuator.given_input for name, actuator in case.actuators.items() if name not in driven}
    return {
        **goals,
        **{f"actuators.{name}.signal": signal for name, signal in inputs.items() if signal},
        **{case.disturbance_key(name): signal for name, signal in case.disturbance_signals.items()},
    }


def signal_frequencies(case: Case) -> list[float]:
    """Give all the frequencies that can be read from the case's signals."""
    return merged(signal.frequencies or [] for signal in signals_of(case, tuple(case.sensors)).values())


def _check_plan(case: Case, key: str, settings: Any, sensors: tuple[str, ...], actuators: tuple[str, ...]) -> None:
    """Refuse a predictive controller that has nothing to plan for, or a forecast of something that is not there."""
    if not case.is_si:
        raise case.error(f"{key}.kind", 'a predictive controller plans by the clock. Set units = "SI".')
    if not any(sensor.has_goal for name, sensor in case.sensors.items() if name in sensors or not sensor.measured):
        raise case.error(key, "there is nothing to plan for. Give a sensor a comfort or a reference.")
    step = case.simulation.time_step
    if (
        step
        and settings.sample_time
        and not math.isclose(settings.sample_time, step * round(settings.sample_time / step))
    ):
        raise case.error(f"{key}.sample_time", "must be a multiple of simulation.time_step. Change one of them.")
    given = [name for name, actuator in case.actuators.items() if actuator.signal and name not in actuators]
    try:
        told_signals(
            settings.forecasts, [*case.disturbance_signals, *given], case.weather.signals if case.weather else ()
        )
    except ValueError as error:
        raise case.error(f"{key}.forecasts", str(error)) from None


def _measured(case: Case, key: str, settings: ControllerSettings, sensors: tuple[str, ...]) -> tuple[str, ...]:
    """Give those of the plant's sensors that can be read, and refuse a controller that needs another."""
    unmeasured = [name for name, sensor in case.sensors.items() if not sensor.measured]
    for name in settings.sensors or ():
        if find_name(name, unmeasured):
            raise case.error(f"{key}.sensors", f"{name} has measured = false, so it cannot be read. List another.")
    measured = tuple(name for name in sensors if name not in unmeasured)
    if sensors and not measured:
        raise case.error(key, "every sensor has measured = false. Add one that the controller can read.")
    return measured


def _chosen(case: Case, key: str, role: str, listed: tuple[str, ...] | None, known: tuple[str, ...]) -> tuple[str, ...]:
    """Give the actuators or sensors that a controller lists, as the plant spells them. None means all."""
    if not known:
        raise case.error(key, f"a controller needs {role}. Add a table [{role}.NAME].")
    chosen = []
    for name in known if listed is None else listed:
        if not (found := find_name(name, known)):
            raise case.error(f"{key}.{role}", f"unknown name '{name}'. {suggest(name, known)}")
        chosen.append(found)
    if not chosen or len(set(chosen)) < len(chosen):
        raise case.error(f"{key}.{role}", f"list one or more of {', '.join(known)}, each once.")
    return tuple(chosen)


def _read_frequencies(case: Case, key: str, sensors: tuple[str, ...], actuators: tuple[str, ...]) -> list[float]:
    """Give the frequencies of all that the controller must track or reject."""
    boundaries = case.all_boundaries.values()
    lists = [[0.0] for b in boundaries if b.condition != "insulated" and not b.temperature.is_zero]
    for signal_key, signal in signals_of(case, sensors, actuators).items():
        typed = signal.signal if isinstance(signal, ClippedSignal) else signal
        if signal.frequencies is None and isinstance(typed, FormulaSignal):
            raise case.error(
                signal_key,
                f"'{signal.text}' is no sum of sines and polynomials, so its frequencies cannot be read. "
                f"It is simulated if you give {key}.frequencies: [0] suits a signal that settles.",
            )
        lists.append([0.0] if signal.frequencies is None else signal.frequencies)
    return merged(lists) or [0.0]
