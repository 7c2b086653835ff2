"""Fans and dampers: actuators that scale an inlet's velocity."""

from dataclasses import dataclass, replace

from roomfenicsx.case.values.readers import find_name
from roomfenicsx.physics.conditions.inlets import depth_of, inflow
from roomfenicsx.physics.flow.steady_flow import Flow, creeping_flow
from roomfenicsx.runtime.arrays import Array

LAG_SECONDS, LAG_SHARE = 30.0, 0.1  # by default: in an SI case, and else of the time for one air change


@dataclass(frozen=True)
class Fan:
    signal: int
    inlet: str
    lag: float
    stated: float  # the input that doubles the flow
    lifting: Array  # a velocity for u = 1 that is free of divergence, at the local nodes


def fans_of(base: Flow) -> list[Fan]:
    room, case, fans = base.room, base.room.case, []
    for signal, (name, actuator) in enumerate(case.actuators.items()):
        if actuator.acts_on != "flow":
            continue
        if not (inlet := find_name(actuator.boundary or "", case.inlets)) or base.conditions.is_closed:
            raise case.error(f"actuators.{name}", "a fan needs `boundary` to name an inlet, and a room with an outlet.")
        profile = base.conditions.given.of(room, inlet)
        if not (flow := abs(inflow(room, inlet, profile)) * depth_of(room)):
            raise case.error(f"actuators.{name}", f"scales the air of '{inlet}', which brings none. Give it a flow.")
        stated = flow if case.is_si else 1.0
        given = replace(base.conditions.given, values=profile / stated)
        lag = actuator.lag or (LAG_SECONDS if case.is_si else LAG_SHARE * room.volume * depth_of(room) / flow)
        fans.append(Fan(signal, inlet, lag, stated, creeping_flow(room, replace(base.conditions, given=given))))
    return fans
