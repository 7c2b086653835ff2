"""Fans and dampers: actuators that scale an inlet's velocity."""

from dataclasses import dataclass, replace

from roomfenicsx.case.values.readers import find_name
from roomfenicsx.physics.conditions.inlets import depth_of, inflow
from roomfenicsx.physics.flow.steady_flow import Flow, creeping_flow
from roomfenicsx.runtime.arrays import Array

LAG_SHARE = 0.1  # A fan's default lag in a case without units, as a share of the time for one air change.


@dataclass(frozen=True)
class Fan:
    """It adds a · velocity to the flow, where  lag · a' = u − a."""

    signal: int  # its number among the actuators
    inlet: str
    lag: float
    doubling_input: float  # the u that doubles the inlet's stated flow
    velocity: Array  # at the local nodes, and free of divergence


def fans_of(base: Flow) -> list[Fan]:
    """Those of the room that has this flow while they are at 0."""
    room = base.room
    case = room.case
    fans = []
    for signal, (name, actuator) in enumerate(case.actuators.items()):
        if actuator.acts_on != "flow":
            continue
        key = f"actuators.{name}"
        inlet = str(find_name(actuator.boundary or "", case.inlets))
        profile = base.conditions.given.of(room, inlet)
        if not (flow := abs(inflow(room, inlet, profile)) * depth_of(room)):
            raise case.error(key, f"scales the air of '{inlet}', which brings none. Give it a flow.")
        doubling_input = flow if case.unit_of(key) == "m³/s" else 1.0
        given = replace(base.conditions.given, values=profile / doubling_input)
        lag = actuator.lag or case.conventions.fan_lag or LAG_SHARE * room.volume * depth_of(room) / flow
        velocity = creeping_flow(room, replace(base.conditions, given=given))
        fans.append(Fan(signal, inlet, lag, doubling_input, velocity))
    return fans
