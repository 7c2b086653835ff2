"""The tables of a case's actuators, disturbances and sensors, and of the run that they take part in."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from roomfenicsx.case.signals.schedules import weekday
from roomfenicsx.case.signals.signal import Signal, signal
from roomfenicsx.case.tables import ZERO, Count, Device, Duration, Kelvins, Lag, Source, Table, key
from roomfenicsx.case.values import readers as v
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.case.values.units import ANY


def device_unit(device: Mapping[str, Any], inlets: Iterable[str]) -> str:
    """Give the SI unit of an actuator's or disturbance's signal, which follows from what it acts on."""
    if v.folded(str(device.get("acts_on"))) == "flow":
        return "m³/s"
    if v.folded(str(device.get("acts_on"))) == "coil":
        return "W"
    return "K" if v.find_name(str(device.get("boundary") or ""), inlets) else "W"


def _signal_unit(device: Mapping[str, Any], scope: Scope) -> str:
    """Give the unit of a device's signal. Any unit will do for a [plant], whose matrices do not tell."""
    return device_unit(device, scope.inlets) if scope.has_room else ANY


class Actuator(Source):
    """An [actuators.NAME] table: a heater, a cooler or a fan that a controller drives."""

    acts_on: Annotated[str, key(v.word("heat", "flow", "coil"))] = "heat"
    limits: Annotated[tuple[float, float] | None, key(v.bounds, _signal_unit)] = None
    lag: Lag = None


class Disturbance(Source):
    """A [disturbances.NAME] table: a source of heat that follows a given signal."""

    signal: Annotated[Signal, key(signal, _signal_unit)]


class Sensor(Device):
    """A [sensors.NAME] table: a mean temperature, and the reference that it should follow."""

    reference: Annotated[Signal, key(signal, "°C")] = signal(0)
    lag: Lag = None
    noise: Kelvins = 0.0
    tolerance: Kelvins = 0.0
    reads: Annotated[str, key(v.word("air", "operative", "surface"))] = "air"


class Simulation(Table):
    """The [simulation] table: the length, the time step and the start of a run."""

    end_time: Duration = None
    time_step: Duration = None
    initial_temperature: Annotated[Formula | None, key(v.space_formula, "°C")] = ZERO
    method: Annotated[str, key(v.word("auto", "full", "linear"))] = "auto"
    seed: Count = 0
    weekday: Annotated[int, key(weekday)] = 0


def first_weekday(tables: Mapping[str, Any]) -> int:
    """Give the weekday of t = 0, which schedules need before [simulation] is read. A wrong one is refused there."""
    try:
        return weekday(tables["simulation"]["weekday"])
    except (KeyError, TypeError, ValueError):
        return 0
