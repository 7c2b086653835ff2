"""The tables of a case's actuators, disturbances and sensors, and of the run that they take part in."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import PrivateAttr

from roomfenicsx.case.signals import schedules
from roomfenicsx.case.signals.comfort import Band, band
from roomfenicsx.case.signals.signal import ClippedSignal, Signal, signal
from roomfenicsx.case.tables import ZERO, Count, Device, Duration, Flag, Kelvins, Lag, Source, Table, key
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


Price = Annotated[Signal | None, key(signal)]
GivenInput = Annotated[Signal | None, key(signal, _signal_unit)]


class Actuator(Source):
    """An [actuators.NAME] table: a heater, a cooler or a fan that a controller drives."""

    acts_on: Annotated[str, key(v.word("heat", "flow", "coil"))] = "heat"
    limits: Annotated[tuple[float, float] | None, key(v.bounds, _signal_unit)] = None
    flow_limits: Annotated[tuple[float, float] | None, key(v.bounds, "m³/s")] = None
    lag: Lag = None
    price: Price = None
    signal: GivenInput = None

    @property
    def given_input(self) -> Signal | None:
        """Its input while no controller drives it, which is its `signal` within its limits."""
        if self.signal and self.limits:
            return ClippedSignal(self.signal, self.limits, self.signal.text, self.signal.period)
        return self.signal

    @property
    def idle_input(self) -> float:
        """Its input between the edges of a comfort band: the least flow of a fan, and else as near to 0 as can be."""
        low, high = self.limits or (-math.inf, math.inf)
        return low if self.acts_on == "flow" and math.isfinite(low) else min(max(0.0, low), high)


class Disturbance(Source):
    """A [disturbances.NAME] table: a source of heat that follows a given signal."""

    signal: Annotated[Signal, key(signal, _signal_unit)]


class Sensor(Device):
    """A [sensors.NAME] table: a mean temperature, and the reference or the comfort band that it should keep to."""

    reference: Annotated[Signal, key(signal, "°C")] = signal(0)
    comfort: Annotated[Band | None, key(band, "°C")] = None
    measured: Flag = True
    lag: Lag = None
    noise: Kelvins = 0.0
    tolerance: Kelvins = 0.0
    reads: Annotated[str, key(v.word("air", "operative", "surface"))] = "air"
    _borrows_goal: bool = PrivateAttr(False)

    def with_goal_of(self, other: "Sensor") -> "Sensor":
        """Give this sensor with the other's reference or comfort, and with its tolerance unless it has its own."""
        taken = other.model_fields_set.intersection(("reference", "comfort", "tolerance")) - self.model_fields_set
        sensor = self.model_copy(update={key: getattr(other, key) for key in taken})
        sensor._borrows_goal = True  # noqa: SLF001
        return sensor

    @property
    def borrows_goal(self) -> bool:
        """Whether its goal is only that of an unmeasured sensor."""
        return self._borrows_goal

    @property
    def has_goal(self) -> bool:
        """Whether it is given a reference or a comfort band."""
        return self.comfort is not None or "reference" in self.model_fields_set

    @property
    def edges(self) -> Band:
        """Its comfort band. A reference counts as a band of no width."""
        return self.comfort or Band(self.reference, self.reference)


class Simulation(Table):
    """The [simulation] table: the length, the time step and the start of a run."""

    end_time: Duration = None
    time_step: Duration = None
    initial_temperature: Annotated[Formula | None, key(v.space_formula, "°C")] = ZERO
    method: Annotated[str, key(v.word("auto", "full", "reduced", "linear"))] = "auto"
    seed: Count = 0
    weekday: Annotated[int, key(schedules.weekday)] = 0


def first_weekday(tables: Mapping[str, Any]) -> int:
    """Give the weekday of t = 0, which schedules need before [simulation] is read. A wrong one is refused there."""
    try:
        return schedules.weekday(tables["simulation"]["weekday"])
    except (KeyError, TypeError, ValueError):
        return 0
