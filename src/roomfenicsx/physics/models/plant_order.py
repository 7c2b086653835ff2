"""How many states a room's plant will have, found without solving anything."""

import numpy as np

from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.nodal import Conditions


def plant_order(room: Room, conditions: Conditions) -> int:
    """The air's temperatures, the walls' modes and the lags; with buoyancy or fans, also velocities and pressures."""
    case = room.case

    def owned(nodes: np.ndarray) -> int:
        return room.count(nodes[nodes < room.owned])

    order = owned(np.flatnonzero(~conditions.temperature_is_fixed))
    for name, condition in conditions.thermal.items():
        order += len(condition.response.rates) * owned(room.nodes_on(name))
        order += condition.fixes_temperature and name in case.boundary_signals
    order += sum(bool(actuator.lag) or actuator.acts_on == "flow" for actuator in case.actuators.values())
    order += sum(bool(sensor.lag) for sensor in case.sensors.values())
    order += conditions.enclosure.count if conditions.enclosure else 0
    if case.is_nonlinear:
        pressures = room.mesh.topology.index_map(0).size_global - conditions.is_closed
        order += room.dimension * owned(np.flatnonzero(~conditions.velocity_is_fixed)) + pressures
    return order
