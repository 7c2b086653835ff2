"""The case's formulas as nodal values on the mesh. Making them checks them, before any solve."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.load import with_volume
from roomfenicsx.case.schema import ZERO, Case, Device
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import INFINITE, Room, values_at
from roomfenicsx.physics.conditions.inlets import GivenVelocity, depth_of, given_velocity
from roomfenicsx.physics.conditions.mixing import Mixing, mixing_of
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log, muted

ROUND_OFF = 1e-11  # of what a device would be without the cancellation
ROOM_TEMPERATURE = 20.0  # °C, where an SI case gives no better


@dataclass
class Conditions:
    """Arrays over the local nodes, ghosts included."""

    given: GivenVelocity
    temperature: Array  # on fixed boundaries, and 0 elsewhere
    temperature_set_by: Array  # the number of the boundary that fixes each node; −1 where none does
    reaction: Array
    initial_temperature: Array
    is_closed: bool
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
        mixing = replace(self.mixing, nu=nu_factor * self.mixing.nu, kappa=kappa_factor * self.mixing.kappa)
        return replace(self, mixing=mixing)


def read_conditions(room: Room) -> Conditions:
    case = room.case = with_volume(room.case, room.volume * depth_of(room))
    is_closed = not any(boundary.kind == "outlet" for boundary in case.boundaries.values())
    given = given_velocity(room, is_closed)
    temperature, set_by = _temperature(room)
    for key, device in case.devices.items():
        _check_device(room, key, device, set_by >= 0)
    initial, is_given = (
        case.simulation.initial_temperature or ZERO,
        "initial_temperature" in case.simulation.model_fields_set,
    )
    return Conditions(
        given,
        temperature,
        set_by,
        room.interpolate("air.reaction", case.air.reaction)[1],
        room.interpolate("simulation.initial_temperature", initial)[1]
        + (0 if is_given else ROOM_TEMPERATURE * case.is_si),
        is_closed,
        mixing_of(room, given.values),
    )


def report_useless(case: Case, key: str, problem: str) -> None:
    """Refuse a device that does nothing if a controller depends on it, and else warn of it."""
    role, _, name = key.partition(".")
    for controller in case.controllers:
        with muted():
            wanted = request_for(case, controller, tuple(case.actuators), tuple(case.sensors))
        actuators, sensors = wanted.actuators or (), wanted.sensors or ()
        is_needed = {"sensors": sensors, "actuators": actuators if len(actuators) == len(sensors) else ()}
        if name in is_needed.get(role, ()):
            raise case.error(key, problem)
    log.warning(f"{key}: {problem}")


def _temperature(room: Room) -> tuple[Array, Array]:
    case = room.case
    temperature, set_by = np.zeros(len(room.nodes)), np.full(len(room.nodes), -1)
    # Later ones win at shared nodes: walls over openings, and named walls over the rest.
    order = sorted(case.all_boundaries.items(), key=lambda x: (x[1].kind == "wall", x[0] != case.rest_name))
    for name, boundary in order:
        key = f"{case.boundary_key(name)}.temperature"
        room.check_finite(key, boundary.temperature, room.boundaries[name])
        if boundary.condition == "fixed":
            nodes, temperature[nodes] = room.interpolate(key, boundary.temperature, room.facets[name])
            set_by[nodes] = list(room.boundaries).index(name)
    if not room.count(np.flatnonzero(set_by < 0)):
        raise case.error("room", "the mesh has no node inside the air. Use smaller cells.")
    return temperature, set_by


def _check_device(room: Room, key: str, device: Device, is_fixed: Array) -> None:
    case, region = room.case, room.devices[key]
    if getattr(device, "acts_on", "heat") == "flow":
        return
    room.check_finite(f"{key}.shape", device.shape, region)
    weight, size = region.integral(partial(_value_and_size, device.shape), (2,))
    is_sensor = key.startswith("sensors.")
    if is_sensor and abs(weight) <= 1e-9 * size:
        raise case.error(f"{key}.shape", "integrates to 0, so it weights no average. Keep it positive.")
    if not is_sensor and case.unit_of(key) == "W" and abs(weight) <= 1e-9 * size:
        raise case.error(f"{key}.shape", "integrates to 0, so it spreads no watts. Keep it positive.")
    if not is_sensor and region.sides is not None:
        _check_on_boundary(room, key)
    if not device.shape.is_constant or not size:
        elsewhere = np.abs(device.shape.at(room.nodes))
        if size <= ROUND_OFF * region.measure() * max(largest(room.comm, elsewhere[elsewhere < INFINITE]), 0):
            problem = f"its shape '{device.shape.text}' is 0 where it lies, but for rounding. Change one of them."
            return report_useless(case, key, problem)
    load = region.load(lambda at: np.abs(values_at(device.shape, at)[..., None] * at.basis))
    if room.comm.allreduce(load[~is_fixed[: room.owned]].sum()) <= ROUND_OFF * size:
        verb, cure = "reads" if is_sensor else "acts on", "Move it into the air, or give the wall another `thermal`."
        report_useless(case, key, f"{verb} only a fixed temperature, which nothing can change. {cure}")


def _check_on_boundary(room: Room, key: str) -> None:
    case = room.case
    for name, boundary in case.all_boundaries.items():
        if not room.count(np.intersect1d(room.devices[key].facets, room.facets[name])):
            continue
        if boundary.condition == "fixed":
            cure = f'Set {case.boundary_key(name)}.thermal to "insulated", "robin" or "inflow".'
            raise case.error(key, f"lies on '{name}', whose temperature is fixed. {cure}")
        if boundary.condition == "insulated" and case.unit_of(key) == "K":
            cure = f'Give {case.boundary_key(name)} a temperature, and no thermal = "insulated".'
            raise case.error(key, f"adds kelvins to the air of '{name}', which has no temperature. {cure}")


def _value_and_size(formula: Formula, points: Points) -> Array:
    values = values_at(formula, points)
    return np.stack([values, np.abs(values)], axis=2)
