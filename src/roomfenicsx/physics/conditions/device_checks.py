"""Finds the actuators, disturbances and sensors that can do nothing where they lie."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from roomfenicsx.boundaries import Condition
from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import INFINITE, Room, values_at
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log, muted

ROUND_OFF = 1e-11  # A device does nothing if this share of it, or less, is left after cancellation.


def check_device(room: Room, key: str, thermal: Mapping[str, Condition], is_fixed: Array) -> None:
    """Refuse or warn of the device with this dotted key. `is_fixed` marks the nodes whose temperature is given."""
    case = room.case
    device = case.devices[key]
    region = room.devices[key]
    if getattr(device, "acts_on", "heat") == "flow":
        return
    room.check_finite(f"{key}.shape", device.shape, region)
    weight, size = region.integral(partial(_value_and_size, device.shape), (2,))
    is_sensor = key.startswith("sensors.")
    if abs(weight) <= 1e-9 * size and (is_sensor or case.unit_of(key) == "W"):
        effect = "weights no average" if is_sensor else "spreads no watts"
        raise case.error(f"{key}.shape", f"integrates to 0, so it {effect}. Keep it positive.")
    if not is_sensor and region.sides is not None:
        _check_on_boundary(room, key, thermal)
    if not device.shape.is_constant or not size:
        elsewhere = np.abs(device.shape.at(room.nodes))
        if size <= ROUND_OFF * region.measure() * max(largest(room.comm, elsewhere[elsewhere < INFINITE]), 0):
            problem = f"its shape '{device.shape.text}' is 0 where it lies, but for rounding. Change one of them."
            return report_useless(case, key, problem)
    load = region.load(lambda at: np.abs(values_at(device.shape, at)[..., None] * at.basis))
    if room.comm.allreduce(load[~is_fixed[: room.owned]].sum()) <= ROUND_OFF * size:
        verb = "reads" if is_sensor else "acts on"
        cure = "Move it into the air, or give the wall another `thermal`."
        report_useless(case, key, f"{verb} only a fixed temperature, which nothing can change. {cure}")


def report_useless(case: Case, key: str, problem: str) -> None:
    """Refuse a device that does nothing if a controller depends on it, and else warn of it."""
    role, _, name = key.partition(".")
    for controller in case.controllers:
        with muted():
            request = request_for(case, controller, tuple(case.actuators), tuple(case.sensors))
        actuators, sensors = request.actuators or (), request.sensors or ()
        needed = {"sensors": sensors, "actuators": actuators if len(actuators) == len(sensors) else ()}
        if name in needed.get(role, ()):
            raise case.error(key, problem)
    log.warning(f"{key}: {problem}")


def _check_on_boundary(room: Room, key: str, thermal: Mapping[str, Condition]) -> None:
    case = room.case
    for name, condition in thermal.items():
        if not room.count(np.intersect1d(room.devices[key].facets, room.facets[name])):
            continue
        if condition.fixes_temperature:
            cure = f'Set {case.boundary_key(name)}.thermal to "insulated", "robin" or "inflow".'
            raise case.error(key, f"lies on '{name}', whose temperature is fixed. {cure}")
        if not condition.exchanges_heat and case.unit_of(key) == "K":
            cure = f'Give {case.boundary_key(name)} a temperature, and no thermal = "insulated".'
            raise case.error(key, f"adds kelvins to the air of '{name}', which has no temperature. {cure}")


def _value_and_size(formula: Formula, points: Points) -> Array:
    values = values_at(formula, points)
    return np.stack([values, np.abs(values)], axis=2)
