"""Fills in what a [controllers.NAME] table leaves out: from [design], the signals and the plant."""

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.case.signals.harmonics import merged
from roomfenicsx.case.signals.signal import FormulaSignal, Signal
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
    for extra in sorted(given - {"kind", "sensors", "actuators"} - own_keys):
        log.warning(f'{key}.{extra} is not used by kind = "{settings.kind}".')
    if kind.uses_design_table:
        settings = settings.model_copy(update={part: value for part, value in case.design if part in own_keys - given})
    actuators = _chosen(case, key, "actuators", settings.actuators, actuators)
    sensors = _chosen(case, key, "sensors", settings.sensors, sensors)
    if len(actuators) < len(sensors):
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
        frequencies = sorted(settings.frequencies or _read_frequencies(case, key, sensors))
    if len(frequencies) > limits.SIGNAL_FREQUENCIES:
        raise case.error(f"{key}.frequencies", f"list at most {limits.SIGNAL_FREQUENCIES}.")
    complete = {"actuators": actuators, "sensors": sensors, "frequencies": tuple(frequencies)}
    return settings.model_copy(update=complete)


def signals_of(case: Case, sensors: tuple[str, ...]) -> dict[str, Signal]:
    """Give the references of these sensors and all disturbances, by their dotted keys."""
    return {
        **{f"sensors.{n}.reference": s.reference for n, s in case.sensors.items() if find_name(n, sensors)},
        **{case.disturbance_key(name): signal for name, signal in case.disturbance_signals.items()},
    }


def signal_frequencies(case: Case) -> list[float]:
    """Give all the frequencies that can be read from the case's signals."""
    return merged(signal.frequencies or [] for signal in signals_of(case, tuple(case.sensors)).values())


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


def _read_frequencies(case: Case, key: str, sensors: tuple[str, ...]) -> list[float]:
    """Give the frequencies of all that the controller must track or reject."""
    boundaries = case.all_boundaries.values()
    lists = [[0.0] for b in boundaries if b.condition != "insulated" and not b.temperature.is_zero]
    for signal_key, signal in signals_of(case, sensors).items():
        if signal.frequencies is None and isinstance(signal, FormulaSignal):
            raise case.error(
                signal_key,
                f"'{signal.text}' is no sum of sines and polynomials, so its frequencies cannot be read. "
                f"It is simulated if you give {key}.frequencies: [0] suits a signal that settles.",
            )
        lists.append([0.0] if signal.frequencies is None else signal.frequencies)
    return merged(lists) or [0.0]
