"""Fills in what the tables of actuators and sensors take from other tables."""

import math

from roomfenicsx.case.schema import Actuator, Case, Sensor
from roomfenicsx.case.values.readers import find_name


def with_completed_devices(case: Case) -> Case:
    """Give the case with each fan's `flow_limits` as limits of its input, and with the goals that sensors take over."""
    actuators = {name: _with_limits(case, f"actuators.{name}", actuator) for name, actuator in case.actuators.items()}
    sensors = {name: _with_goal(case, name, sensor) for name, sensor in case.sensors.items()}
    return case.model_copy(update={"actuators": actuators, "sensors": sensors})


def typed_flows(case: Case) -> list[float]:
    """Give numbers from the actuators' tables, of which one is NaN if air changes still wait for the room's volume."""
    flows = []
    for actuator in case.actuators.values():
        flows += [*(actuator.limits or ()), *(actuator.flow_limits or ())]
        if actuator.acts_on == "flow" and actuator.signal and case.is_si:
            flows.append(actuator.signal.mean(None))
    return flows


def _with_limits(case: Case, key: str, fan: Actuator) -> Actuator:
    """A fan's input adds to its inlet's stated flow."""
    if "flow_limits" not in fan.model_fields_set:
        return fan
    key += ".flow_limits"
    inlet = find_name(fan.boundary or "", case.inlets)
    if fan.acts_on != "flow" or not inlet:
        raise case.error(key, 'belongs to a fan, with acts_on = "flow" and an inlet as its boundary. Use limits.')
    if "limits" in fan.model_fields_set:
        raise case.error(key, "says the same as limits. Remove one of them.")
    flow = case.boundaries[inlet].flow
    if not flow or not case.is_si:
        raise case.error(key, f'needs units = "SI", and the usual flow as boundaries.{inlet}.flow. Or use limits.')
    least, most = fan.flow_limits or (-math.inf, math.inf)
    if least < 0:
        raise case.error(key, "the least flow is below 0, so the fan would blow backwards. Raise it.")
    return fan.model_copy(update={"limits": (least - flow, most - flow)})


def _with_goal(case: Case, name: str, sensor: Sensor) -> Sensor:
    """A measured sensor with no goal of its own takes that of an unmeasured one."""
    if sensor.comfort and "reference" in sensor.model_fields_set:
        raise case.error(f"sensors.{name}.comfort", "takes the place of reference. Remove one of them.")
    if not sensor.measured and sensor.noise:
        raise case.error(f"sensors.{name}.noise", "no controller reads a sensor with measured = false. Remove one.")
    places = {other: place for other, place in case.sensors.items() if place.has_goal and not place.measured}
    if sensor.has_goal or not sensor.measured or not places:
        return sensor
    first, *others = places.values()
    if any(other.edges != first.edges for other in others):
        if case.is_held(name):
            problem = f"has no goal, and those of {' and '.join(places)} differ. Give it a comfort or a reference."
            raise case.error(f"sensors.{name}", problem)
        return sensor
    return sensor.with_goal_of(first)
