"""The case's formulas as values at the mesh's nodes. Making them checks them, before anything is solved."""

from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.boundaries import CONDITIONS, Condition
from roomfenicsx.case.load import with_volume
from roomfenicsx.case.schema import ZERO, Case
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.device_checks import check_device
from roomfenicsx.physics.conditions.inlets import GivenVelocity, depth_of, given_velocity
from roomfenicsx.physics.conditions.mixing import Mixing, mixing_of
from roomfenicsx.runtime.arrays import Array


@dataclass
class Conditions:
    """What the case gives. The arrays are over this rank's nodes, ghosts included."""

    given: GivenVelocity
    thermal: dict[str, Condition]  # by the boundaries' names
    temperature: Array  # on fixed boundaries, and 0 elsewhere
    temperature_set_by: Array  # the number of the boundary that fixes each node, and −1 where none does
    reaction: Array
    initial_temperature: Array
    is_closed: bool  # The room has no outlet.
    mixing: Mixing

    @property
    def velocity(self) -> Array:
        return self.given.values

    @property
    def velocity_is_fixed(self) -> Array:
        return self.given.set_by >= 0

    @property
    def temperature_is_fixed(self) -> Array:
        return self.temperature_set_by >= 0

    def with_air(self, nu_factor: float, kappa_factor: float) -> "Conditions":
        """The same, with the viscosity and the diffusivity this many times as large."""
        mixing = replace(self.mixing, nu=nu_factor * self.mixing.nu, kappa=kappa_factor * self.mixing.kappa)
        return replace(self, mixing=mixing)


def read_conditions(room: Room) -> Conditions:
    """Evaluate and check all that the room's case gives. Raises InputError."""
    case = room.case = with_volume(room.case, room.volume * depth_of(room))
    is_closed = not any(boundary.kind == "outlet" for boundary in case.boundaries.values())
    given = given_velocity(room, is_closed)
    thermal = {name: _condition(case, name) for name in case.all_boundaries}
    temperature, set_by = _fixed_temperatures(room, thermal)
    for key in case.devices:
        check_device(room, key, thermal, set_by >= 0)
    reaction = room.interpolate("air.reaction", case.air.reaction)[1]
    initial = room.interpolate("simulation.initial_temperature", case.simulation.initial_temperature or ZERO)[1]
    if "initial_temperature" not in case.simulation.model_fields_set:
        initial += case.conventions.default_temperature
    return Conditions(given, thermal, temperature, set_by, reaction, initial, is_closed, mixing_of(room, given.values))


def _condition(case: Case, name: str) -> Condition:
    boundary = case.all_boundaries[name]
    try:
        return CONDITIONS[boundary.condition](boundary, case.air.heat_capacity)
    except ValueError as error:
        key, problem = error.args
        raise case.error(f"{case.boundary_key(name)}.{key}", problem) from None


def _fixed_temperatures(room: Room, thermal: dict[str, Condition]) -> tuple[Array, Array]:
    """At each node, the given temperature and the number of the boundary that gives it."""
    case = room.case
    temperature = np.zeros(len(room.nodes))
    set_by = np.full(len(room.nodes), -1)
    # Later ones win at shared nodes: walls over openings, and named walls over the rest.
    order = sorted(case.all_boundaries.items(), key=lambda x: (x[1].kind == "wall", x[0] != case.rest_name))
    for name, boundary in order:
        key = f"{case.boundary_key(name)}.temperature"
        room.check_finite(key, boundary.temperature, room.boundaries[name])
        if thermal[name].fixes_temperature:
            nodes, values = room.interpolate(key, boundary.temperature, room.facets[name])
            temperature[nodes] = values
            set_by[nodes] = list(room.boundaries).index(name)
    if not room.count(np.flatnonzero(set_by < 0)):
        raise case.error("room", "the mesh has no node inside the air. Use smaller cells.")
    return temperature, set_by
