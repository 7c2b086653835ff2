"""What any run gave and what it cost, as entries of the summary. A run without controllers has them too."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case, Sensor
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.results.calendar import Calendar
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation import metrics

KILOWATT_HOUR = 3.6e6  # J


def comfort_entries(case: Case, run: Trajectory, held: tuple[str, ...]) -> dict[str, Any]:
    """Score each sensor that has a goal, or that is `held` by a controller, and give the range of every reading."""
    scores = {}
    for name, y in run.readings.items():
        sensor = case.sensors.get(name, Sensor())
        if name in held:
            t = run.t
            low, high = run.comfort[name].T if name in run.comfort else [run.references[name]] * 2
        elif sensor.has_goal:
            t = _with_jumps(run.t, sensor.edges)
            low, high = (edge.at_times(t) for edge in sensor.edges)
        else:
            continue
        parts = metrics.outside(t, np.interp(t, run.t, y), low - sensor.tolerance, high + sensor.tolerance)
        scores[name] = {
            "tolerance": sensor.tolerance,
            "discomfort": parts.sum(),
            "too_cold": parts[0],
            "too_warm": parts[1],
        }
    keys = ("tolerance", "discomfort", "too_cold", "too_warm")
    return {
        **{key: {name: score[key] for name, score in scores.items()} for key in keys},
        "reading_range": {name: [y.min(), y.max()] for name, y in run.readings.items()},
        "unmeasured": [name for name, sensor in case.sensors.items() if not sensor.measured],
    }


def cost_and_discomfort(case: Case, plant: Plant, run: Trajectory) -> tuple[float, float]:
    """Give the two figures by which an SI room's runs are compared. Comfort counts where people are marked."""
    discomfort = comfort_entries(case, run, ())["discomfort"]
    judges = [name for name in plant.goal.unmeasured if name in discomfort] or run.sensors
    return cost_entries(case, plant, run)["cost"], sum(discomfort.get(name, 0.0) for name in judges)


def cost_entries(case: Case, plant: Plant, run: Trajectory) -> dict[str, Any]:
    """Give the heating and the cooling of each actuator in joules, and the cost of all. Only an SI room has them."""
    return _Bill(case, plant, run).between(0, run.t[-1]) if case.is_si and not case.plant else {}


def use_entries(case: Case, plant: Plant, run: Trajectory, calendar: Calendar) -> dict[str, Any]:
    """Give all that a room's run used: in all and by month, with the peaks, the fans' air and the supply air's heat."""
    starts = calendar.month_starts(run.t[-1])
    bill = _Bill(case, plant, run, starts)
    monthly = []
    for start, end in pairwise([*starts, run.t[-1]]):
        date = calendar.date(start)
        month = {"month": date.month if date else None, "start": start, "end": end}
        monthly.append(month | bill.between(start, end) | {"supply_air": bill.supply_air(start, end)})
    return {
        **bill.between(0, run.t[-1]),
        "supply_air": bill.supply_air(0, run.t[-1]),
        "supplied_air": {name: np.trapezoid(flow, bill.t) for name, flow in bill.fan_flows.items()},
        "peak_power": {name: np.abs(power).max() for name, power in bill.powers.items()},
        "power_range": {name: [power.min(), power.max()] for name, power in bill.powers.items()},
        "monthly": monthly,
    }


class _Bill:
    """The heat that each actuator gives in a run, in watts at the times t, and what is paid for it."""

    def __init__(self, case: Case, plant: Plant, run: Trajectory, cuts: Sequence[float] = ()) -> None:
        """The bill can be cut at the run's ends, and at the times `cuts`."""
        self._actuators = actuators = case.actuators
        resting = {name: np.clip(0.0, *ends) for name, ends in plant.limits.items()} | plant.resting_inputs
        self.t = t = np.union1d(_with_jumps(run.t, [each.price for each in actuators.values() if each.price]), cuts)
        inputs = {name: np.full_like(t, resting.get(name, 0.0)) for name in actuators}
        inputs |= {name: np.interp(t, run.t, u) for name, u in run.inputs.items()}
        inlets = {name: find_name(actuator.boundary or "", case.inlets) or "" for name, actuator in actuators.items()}
        fans = {name: inlets[name] for name, actuator in actuators.items() if actuator.acts_on == "flow"}
        whole = {inlet: np.full_like(t, _stated_flow(case, plant, inlet, resting)) for inlet in case.inlets}
        for name, inlet in fans.items():
            whole[inlet] += inputs[name]
        per_kelvin = {inlet: case.air.heat_capacity * flow for inlet, flow in whole.items()}
        supplied = {inlet: per_kelvin[inlet] * _supply_over_room(case, run, inlet, t) for inlet in whole}
        self.fan_flows = {name: whole[inlet] for name, inlet in fans.items()}
        self.powers = {
            name: per_kelvin[inlets[name]] * u if case.unit_of(f"actuators.{name}") == "K" else u
            for name, u in inputs.items()
        } | {name: supplied[inlet] for name, inlet in fans.items()}
        self._without_fan = {inlet: power for inlet, power in supplied.items() if inlet not in fans.values()}

    def between(self, start: float, end: float) -> dict[str, Any]:
        """Give the actuators' heating and cooling, and their cost."""
        rows = (self.t >= start) & (self.t <= end)
        t = self.t[rows]
        heat = self._heat(self.powers, start, end)
        cost = 0.0
        for name, actuator in self._actuators.items():
            if actuator.price:
                bought = self.fan_flows.get(name, np.abs(self.powers[name]) / KILOWATT_HOUR)
                cost += float(np.trapezoid(actuator.price.at_times(t) * bought[rows], t))
            else:
                cost += (heat["heating"][name] + heat["cooling"][name]) / KILOWATT_HOUR
        return heat | {"cost": cost}

    def supply_air(self, start: float, end: float) -> dict[str, Any]:
        """Give the heating and the cooling by each inlet that has no fan. That of the others is their fans'."""
        return self._heat(self._without_fan, start, end)

    def _heat(self, powers: dict[str, Array], start: float, end: float) -> dict[str, Any]:
        rows = (self.t >= start) & (self.t <= end)
        t = self.t[rows]
        heating, cooling = {}, {}
        for name, power in powers.items():
            cooling[name], heating[name] = metrics.outside(t, power[rows], 0 * t, 0 * t)
        return {"heating": heating, "cooling": cooling}


def _stated_flow(case: Case, plant: Plant, inlet: str, resting: dict[str, float]) -> float:
    """Give an inlet's flow while its fans add nothing. The plant's flow is that with the `resting` inputs."""
    fans = [name for name, a in case.actuators.items() if a.acts_on == "flow" and find_name(a.boundary or "", [inlet])]
    return case.boundaries[inlet].flow or plant.physics.inflow(inlet) - sum(resting.get(fan, 0.0) for fan in fans)


def _supply_over_room(case: Case, run: Trajectory, inlet: str, t: Array) -> Array:
    """Give how much warmer an inlet's air is than the mean of the run's sensors, or NaN if either is not known."""
    boundary = case.boundaries[inlet]
    signal = case.boundary_signals.get(inlet)
    if not run.sensors or not (signal or boundary.temperature.is_constant):
        return np.full_like(t, np.nan)
    supply = signal.at_times(t) if signal else boundary.temperature()
    return supply - np.interp(t, run.t, run.y.mean(axis=1))


def _with_jumps(t: Array, signals: Iterable[Signal]) -> Array:
    """Give these times, and one just before and one just after each jump of the signals."""
    jumps = np.concatenate([[], *(signal.breakpoints(t[-1]) for signal in signals)])
    return np.union1d(t, np.outer(jumps, [1 - 1e-12, 1 + 1e-12]))
