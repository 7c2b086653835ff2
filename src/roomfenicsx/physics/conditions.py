"""The case's formulas as nodal values on the mesh. Making them checks them, before any solve."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from roomfenicsx.case.formula import Formula
from roomfenicsx.case.schema import ZERO, Boundary
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.runtime.arrays import Array

IMBALANCE = 1e-3  # of the air that crosses a closed room's boundary


@dataclass
class Conditions:
    """Arrays over the local nodes, ghosts included."""

    velocity: Array  # on the boundary; everywhere if it is prescribed
    velocity_is_fixed: Array
    temperature: Array  # on fixed boundaries, and 0 elsewhere
    temperature_is_fixed: Array
    reaction: Array
    initial_temperature: Array
    is_closed: bool


def read_conditions(room: Room) -> Conditions:
    case = room.case
    _check_devices(room)
    is_closed = not any(boundary.kind == "outlet" for boundary in case.boundaries.values())
    velocity, velocity_is_fixed = _velocity(room)
    if is_closed and case.solves_flow:
        _check_balance(room)
    return Conditions(
        velocity,
        velocity_is_fixed,
        *_temperature(room),
        room.interpolate("air.reaction", case.air.reaction)[1],
        room.interpolate("simulation.initial_temperature", case.simulation.initial_temperature)[1],
        is_closed,
    )


def _velocity(room: Room) -> tuple[Array, Array]:
    case = room.case
    velocity, is_fixed = np.zeros(room.nodes.shape), np.zeros(len(room.nodes), dtype=bool)
    if case.air.velocity:
        return np.column_stack([room.interpolate("air.velocity", f)[1] for f in case.air.velocity]), is_fixed
    # Later ones win at shared nodes: walls over inlets, and resting walls over moving ones.
    boundaries = sorted(case.all_boundaries.items(), key=lambda x: (x[1].kind == "wall", not x[1].drives_air))
    for name, boundary in boundaries:
        if boundary.kind != "outlet":
            key = f"{case.boundary_key(name)}.velocity"
            for axis, formula in enumerate(boundary.velocity or [ZERO] * room.dimension):
                nodes, velocity[nodes, axis] = room.interpolate(key, formula, room.facets[name])
                is_fixed[nodes] = True
                room.check_finite(key, formula, room.boundaries[name])
    return velocity, is_fixed


def _temperature(room: Room) -> tuple[Array, Array]:
    case = room.case
    temperature, is_fixed = np.zeros(len(room.nodes)), np.zeros(len(room.nodes), dtype=bool)
    # Later ones win at shared nodes: walls over openings, and named walls over the rest.
    order = sorted(case.all_boundaries.items(), key=lambda x: (x[1].kind == "wall", x[0] != case.rest_name))
    for name, boundary in order:
        key = f"{case.boundary_key(name)}.temperature"
        room.check_finite(key, boundary.temperature, room.boundaries[name])
        if boundary.condition == "fixed":
            nodes, temperature[nodes] = room.interpolate(key, boundary.temperature, room.facets[name])
            is_fixed[nodes] = True
    if not room.count(np.flatnonzero(~is_fixed)):
        raise case.error("room", "the mesh has no node inside the air. Use smaller cells.")
    return temperature, is_fixed


def _check_balance(room: Room) -> None:
    net = gross = 0.0
    for name, boundary in room.case.boundaries.items():
        if boundary.drives_air:
            flux, crossing, speed = room.boundaries[name].integral(partial(_fluxes, boundary), (3,))
            net, gross = net - flux, gross + crossing + IMBALANCE * speed
    if abs(net) > IMBALANCE * gross:
        cure = 'Add a boundary of kind = "outlet", or make the velocities balance.'
        raise room.case.error("boundaries", f"a net inflow of {net:.3g} has nowhere to go. {cure}")


def _fluxes(boundary: Boundary, points: Points) -> Array:
    velocity = np.stack([values_at(formula, points) for formula in boundary.velocity or ()], axis=2)
    normal = np.sum(velocity * points.normals, axis=2)
    return np.stack([normal, np.abs(normal), np.linalg.norm(velocity, axis=2)], axis=2)


def _check_devices(room: Room) -> None:
    case = room.case
    for key, device in case.devices.items():
        region = room.devices[key]
        room.check_finite(f"{key}.shape", device.shape, region)
        weight, size = region.integral(partial(_value_and_size, device.shape), (2,))
        if key.startswith("sensors."):
            if abs(weight) <= 1e-9 * size:
                raise case.error(f"{key}.shape", "integrates to 0, so it weights no average. Keep it positive.")
        elif region.sides is not None:
            for name, boundary in case.all_boundaries.items():
                if boundary.condition == "fixed" and room.count(np.intersect1d(region.facets, room.facets[name])):
                    cure = f'Set {case.boundary_key(name)}.thermal to "insulated", "robin" or "inflow".'
                    raise case.error(key, f"lies on '{name}', whose temperature is fixed. {cure}")


def _value_and_size(formula: Formula, points: Points) -> Array:
    values = values_at(formula, points)
    return np.stack([values, np.abs(values)], axis=2)
