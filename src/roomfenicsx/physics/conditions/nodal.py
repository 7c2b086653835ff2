"""The case's formulas as values at the mesh's nodes. Making them checks them, before anything is solved."""

from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.boundaries import Condition
from roomfenicsx.case.checks.surface_rules import check_weather_names
from roomfenicsx.case.load import with_volume
from roomfenicsx.case.schema import ZERO
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.device_checks import check_device
from roomfenicsx.physics.conditions.enclosure import Enclosure
from roomfenicsx.physics.conditions.envelope import facings, thermal_conditions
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
    reaction: Array  # γ, less the rate of infiltration
    infiltration: float  # air changes a second
    initial_temperature: Array
    is_closed: bool  # The room has no outlet.
    mixing: Mixing
    enclosure: Enclosure | None  # if the surfaces' temperatures matter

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
    room.case = with_volume(room.case, room.volume * depth_of(room))
    case = room.case = room.case.with_facings(facings(room))
    check_weather_names(case)
    is_closed = not any(boundary.kind == "outlet" for boundary in case.boundaries.values())
    given = given_velocity(room, is_closed)
    thermal = thermal_conditions(room)
    temperature, set_by = _fixed_temperatures(room, thermal)
    for key in case.devices:
        check_device(room, key, thermal, set_by >= 0)
    infiltration = case.air.infiltration / (room.volume * depth_of(room))
    reaction = room.interpolate("air.reaction", case.air.reaction)[1] - infiltration
    initial = room.interpolate("simulation.initial_temperature", case.simulation.initial_temperature or ZERO)[1]
    if "initial_temperature" not in case.simulation.model_fields_set:
        initial += case.conventions.default_temperature
    mixing = mixing_of(room, given.values)
    enclosure = Enclosure(room) if case.has_surface_temperatures else None
    return Conditions(
        given, thermal, temperature, set_by, reaction, infiltration, initial, is_closed, mixing, enclosure
    )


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
