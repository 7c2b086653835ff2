"""What the signals put into the air, and what the sensors read: loads on the nodes that a rank owns.

The signals are the actuators, then the plant's disturbances, then the constant 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from roomfenicsx.case.schema import Device
from roomfenicsx.case.tables import ONE
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.regions import Points, Region
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.physics.conditions.inlets import depth_of
from roomfenicsx.physics.conditions.nodal import ROUND_OFF, report_useless
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

type Tests = Callable[[Points], Array]  # piece × point × test function

EXCHANGING = ("robin", "inflow", "layers")  # the conditions that have a temperature outside


def basis(points: Points) -> Array:
    return points.basis


def heat_per_kelvin(room: Room) -> float:
    """What turns ∫ θ over the mesh into heat: into joules, in an SI case."""
    return (room.case.air.heat_capacity if room.case.is_si else 1.0) * depth_of(room)


class Sources:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.room, self.case = flow, flow.room, flow.room.case
        case = self.case
        self.keys = [f"actuators.{name}" for name in case.actuators]
        self.keys += [f"disturbances.{name}" for name in case.disturbance_signals]
        self.count = len(self.keys) + 1
        self._heaters = {
            number: (key, case.devices[key])
            for number, key in enumerate(self.keys)
            if key in case.devices and getattr(case.devices[key], "acts_on", "heat") == "heat"
        }

    def signal_of(self, boundary: str) -> int | None:
        """The signal that is this boundary's temperature."""
        if boundary not in self.case.boundary_signals:
            return None
        return self.keys.index(f"disturbances.{self.case.boundary_signal_name(boundary)}")

    def direct(self, tests: Tests = basis) -> Array:
        """The heat that each signal puts straight into the air. `tests` serves in cells, not on facets."""
        loads = np.zeros((self.room.owned, self.count))
        for number, (key, device) in self._heaters.items():
            loads[:, number] = self.direct_load(key, device, self.room.devices[key], tests)
        return loads

    def direct_load(self, key: str, device: Device, region: Region, tests: Tests = basis) -> Array:
        room = self.room
        heating = partial(_shaped, device.shape, tests if region.sides is None else basis)
        if region.sides is None or self.case.unit_of(key) == "W":
            return self._strength(key, device, region) * region.load(heating)
        load = region[~np.isin(region.facets, room.exterior)].load(heating)
        for name, boundary in self.case.all_boundaries.items():
            if boundary.condition not in EXCHANGING:  # The device sets ∂θ/∂n there.
                load += self.flow.conditions.mixing.kappa * self._part(region, name).load(heating)
        return load

    def on_face(self, boundary: str) -> Array:
        """The part of `direct` that is released on this boundary."""
        loads = np.zeros((self.room.owned, self.count))
        for number, (key, device) in self._heaters.items():
            region = self.room.devices[key]
            if region.sides is not None and self.case.unit_of(key) == "W":
                heating = partial(_shaped, device.shape, basis)
                loads[:, number] = self._strength(key, device, region) * self._part(region, boundary).load(heating)
        return loads

    def in_cells(self) -> Array:
        """The mean of the direct heating in each cell: cell × signal."""
        room = self.room
        heating = np.zeros((len(room.space.dofmap.list), self.count))
        for number, (key, device) in self._heaters.items():
            if (region := room.devices[key]).sides is None:
                heating[:, number] = self._strength(key, device, region) * _by_cell(region, device.shape)
        return heating / _by_cell(room.air, ONE)[:, None]

    def outside(self, boundary: str, tests: Tests = basis) -> Array:
        """What each signal adds to the temperature outside a boundary, integrated against `tests`."""
        room, loads = self.room, np.zeros((self.room.owned, self.count))
        if not (temperature := self.case.all_boundaries[boundary].temperature).is_zero:
            loads[:, -1] = room.boundaries[boundary].load(partial(_shaped, temperature, tests))
        if (signal := self.signal_of(boundary)) is not None:
            loads[:, signal] = room.boundaries[boundary].load(tests)
        for number, (key, device) in self._heaters.items():
            loads[:, number] = self.outside_load(key, device, room.devices[key], boundary, tests)
        return loads

    def outside_load(self, key: str, device: Device, region: Region, boundary: str, tests: Tests) -> Array:
        if region.sides is None or self.case.unit_of(key) == "W":
            return np.zeros(self.room.owned)
        return self._part(region, boundary).load(partial(_shaped, device.shape, tests))

    def entering(self, points: Points) -> Array:
        """The basis, times the speed at which air enters."""
        return np.maximum(-self.flow.normal_velocity(points), 0)[..., None] * points.basis

    def averages(self) -> Array:
        """A column for each sensor."""
        room, columns = self.room, [np.empty((self.room.owned, 0))]
        for name, sensor in self.case.sensors.items():
            load = room.devices[f"sensors.{name}"].load(partial(_shaped, sensor.shape, basis))
            columns.append(load / room.comm.allreduce(load.sum()))
        return np.column_stack(columns)

    def check_air_enters(self) -> None:
        """Wherever a device only warms the air that enters."""
        room, speed = self.room, largest(self.room.comm, np.abs(self.flow.velocity))
        inflows = [room.facets[name] for name, b in self.case.all_boundaries.items() if b.condition == "inflow"]
        for key, device in self._heaters.values():
            region = room.devices[key]
            if region.sides is None or not inflows or self.case.unit_of(key) == "W":
                continue
            if not room.count(np.setdiff1d(region.facets, np.concatenate(inflows))):
                carried, size = (
                    room.comm.allreduce(np.abs(region.load(partial(_shaped, device.shape, tests))).sum())
                    for tests in (self.entering, basis)
                )
                if carried <= ROUND_OFF * speed * size:
                    problem = "warms the air that enters there, and none does. Move it to an inlet that brings air."
                    report_useless(self.case, key, problem)

    def _strength(self, key: str, device: Device, region: Region) -> float:
        """The factor on the shape. With watts, the shape only spreads them."""
        if self.case.unit_of(key) != "W":
            return 1.0
        return 1 / (heat_per_kelvin(self.room) * float(region.integral(partial(values_at, device.shape))))

    def _part(self, region: Region, boundary: str) -> Region:
        return region[np.isin(region.facets, self.room.facets[boundary])]


def _shaped(shape: Formula, tests: Tests, points: Points) -> Array:
    return values_at(shape, points)[..., None] * tests(points)


def _by_cell(region: Region, shape: Formula) -> Array:
    integrals = np.zeros(len(region.space.dofmap.list))
    for points in region.quadrature():
        np.add.at(integrals, points.region.cells, np.sum(points.weights * values_at(shape, points), axis=1))
    return integrals
