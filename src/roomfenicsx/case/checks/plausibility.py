"""Warnings for an SI case that is valid, and probably not what was meant: a forgotten unit, or two clocks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from roomfenicsx.case.controllers import signals_of
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import RecordedSignal
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.runtime.progress import log

# A dotted key, its value, the lowest and the highest usual value, and the unit of a plain number.
type UsualRange = tuple[str, float | None, float, float, str]

MOST_AIR_CHANGES = 1000  # per hour. Clean rooms have some hundreds.


def warn_of_doubts(case: Case) -> None:
    """Warn of unusual values that were typed without a unit, of missing references, and of clocks that differ."""
    _compare_clocks(case)
    if case.plant:
        return
    if case.air.stabilization == "supg" and case.is_conservative:
        log.warning('air.stabilization = "supg" loses heat in an SI room, so "conservative" is used. Remove the key.')
    for key, value, low, high, unit in _usual_ranges(case):
        if value is not None and not low <= value <= high and not math.isnan(value) and _has_no_unit(case, key):
            log.warning(f"{key} = {value:g} has no unit, and so is in {unit}. If another is meant, write it.")
    for name, sensor in case.sensors.items():
        if case.is_held(name) and sensor.measured and not sensor.has_goal:
            log.warning(f"sensors.{name}.reference is not given, so the controller holds it at 0 °C.")


def _usual_ranges(case: Case) -> Iterator[UsualRange]:
    yield "air.heat_capacity", case.air.heat_capacity, 100, math.inf, "J/m³K"
    yield "simulation.end_time", case.simulation.end_time, 200, math.inf, "seconds"
    most_flow = MOST_AIR_CHANGES * case.room.volume / 3600 if case.room.size else 50
    for name, boundary in case.all_boundaries.items():
        key = case.boundary_key(name)
        yield f"{key}.flow", boundary.flow, 0, most_flow, "m³/s"
        yield f"{key}.heat_transfer", boundary.heat_transfer, 0, 0.1, "m/s"
        if boundary.temperature.is_constant:
            yield f"{key}.temperature", float(boundary.temperature()), -100, 200, "°C"
        for number, layer in enumerate(boundary.layers, 1):
            if layer.thickness:
                yield f"{key}.layers[{number}].thickness", layer.thickness, 0, 2, "metres"
            if layer.density and layer.specific_heat:
                yield f"{key}.layers[{number}].specific_heat", layer.specific_heat, 10, math.inf, "J/kgK"
    for name, sensor in case.sensors.items():
        yield f"sensors.{name}.comfort", float(sensor.edges.low.at_times(np.zeros(1))[0]), -100, 55, "°C"
        yield f"sensors.{name}.reference", float(sensor.reference.at_times(np.zeros(1))[0]), -100, 55, "°C"
    for name, actuator in case.actuators.items():
        if actuator.limits and case.unit_of(f"actuators.{name}") == "W" and case.room.size and case.room.volume > 10:
            yield f"actuators.{name}.limits", max(map(abs, actuator.limits)), 20, math.inf, "watts"


def _has_no_unit(case: Case, key: str) -> bool:
    """Tell whether the key was typed in plain numbers alone."""
    typed: Any = case.tables
    for part in key.replace("[", ".[").split("."):
        try:
            typed = typed[int(part[1:-1]) - 1] if part.startswith("[") else typed[part]
        except (KeyError, TypeError, ValueError):
            return False
    return all(isinstance(entry, int | float) for entry in (typed if isinstance(typed, list) else [typed]))


def _compare_clocks(case: Case) -> None:
    """Warn if signals start at different times of day. Schedules start at midnight, and a log at its first row."""
    clocks: dict[int, str] = {}
    for key, signal in signals_of(case, tuple(case.sensors)).items():
        clock = 0.0 if signal.period else None
        if isinstance(signal, RecordedSignal):
            clock = signal.recording.clock
        if clock is not None:
            clocks.setdefault(round(clock / 60) % round(DAY / 60), key)
    if len(clocks) > 1:
        starts = " and ".join(f"{minutes // 60:02}:{minutes % 60:02} for {key}" for minutes, key in clocks.items())
        log.warning(f't = 0 is {starts}. To align them, give the log a start, as in start = "00:00".')
