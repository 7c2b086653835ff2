"""What the signals put into the air, and what the sensors read, as loads on the nodes that a rank owns.

A load has a column for each signal: the actuators, then the plant's disturbances, then the constant 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from roomfenicsx.case import weather_loads
from roomfenicsx.case.schema import Device
from roomfenicsx.case.tables import ONE
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.assembly import facet_measure
from roomfenicsx.mesh.regions import Points, Region
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.physics.conditions.device_checks import ROUND_OFF, report_useless
from roomfenicsx.physics.conditions.envelope import directions
from roomfenicsx.physics.conditions.inlets import depth_of
from roomfenicsx.physics.discretisation.momentum import entering
from roomfenicsx.physics.discretisation.unknowns import Local, local_matrix, padded
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

type Tests = Callable[[Points], Array]  # the test functions at quadrature points: piece × point × function
type Values = Callable[[Points], Array]  # a function at quadrature points: piece × point

AIR_SHARES = {"air": 1.0, "operative": 0.5, "surface": 0.0}  # in a sensor's reading. The rest is the surfaces'.


def basis(points: Points) -> Array:
    """The plain test functions."""
    return points.basis


def heat_per_kelvin(room: Room) -> float:
    """The factor that turns ∫ θ over the mesh into heat: into joules, in an SI case."""
    return (room.case.air.heat_capacity if room.case.is_si else 1.0) * depth_of(room)


@dataclass(frozen=True)
class WallHeater:
    """A source of heat as far as it lies on one boundary, at some depth below its face."""

    signal: int
    region: Region
    shape: Formula
    strength: float
    depth: float

    def density(self, points: Points) -> Array:
        """Its heat for each unit of area and of its signal."""
        return self.strength * values_at(self.shape, points)

    def load(self) -> Array:
        return self.region.load(partial(_weighted, self.density, basis))


class Sources:
    """The loads of a room's devices.

    A device in the air, or one in watts, gives heat. Any other device on a boundary adds to the temperature beyond it,
    or sets ∂θ/∂n if there is none.
    """

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.room = flow.room
        self.case = case = flow.room.case
        self.keys = [f"actuators.{name}" for name in case.actuators]
        self.keys += [f"disturbances.{name}" for name in case.disturbance_signals]
        self._heaters = {
            key: case.devices[key]
            for key in self.keys
            if key in case.devices and getattr(case.devices[key], "acts_on", "heat") != "flow"
        }
        self.boundary_masses: dict[tuple[str, bool], Local] = {}  # They are kept, since each heat balance needs them.

    def number_of(self, disturbance: str) -> int:
        """The number of a disturbance among the signals."""
        return self.keys.index(f"disturbances.{disturbance}")

    def signal_of(self, boundary: str) -> int | None:
        """The number of the signal that is this boundary's temperature, if that changes in time."""
        if boundary not in self.case.boundary_signals:
            return None
        return self.number_of(self.case.boundary_signal_name(boundary))

    def direct(self, tests: Tests) -> Array:
        """The heat that each signal puts straight into the air. `tests` serves in cells, not on facets."""
        loads = self._by_signal(partial(self.direct_load, tests=tests))
        if infiltration := self.flow.conditions.infiltration:
            loads[:, self.number_of(weather_loads.AIR)] += infiltration * self.room.air.load(tests)
        return loads

    def direct_load(self, key: str, device: Device, region: Region, tests: Tests) -> Array:
        """One column of `direct`, for a device that lies in this region."""
        if _is_coil(device):  # Its heat comes in with the air.
            load = region.load(partial(_shaped, device.shape, self.boundary_tests(by_inflow=True)))
            if (carried := self.room.comm.allreduce(load.sum())) <= 0:
                raise self.case.error(key, "warms the air that enters there, and none does. Give the inlet a flow.")
            return load / (carried * heat_per_kelvin(self.room))
        heating = partial(_shaped, device.shape, tests if region.sides is None else basis)
        if self._gives_heat(key, region):
            return self._strength(key, device, region) * region.load(heating)
        load = region[~np.isin(region.facets, self.room.exterior)].load(heating)
        for name, condition in self.flow.conditions.thermal.items():
            if not condition.exchanges_heat:
                load += self.flow.conditions.mixing.kappa * self._part(region, name).load(heating)
        return load

    def on_face(self, boundary: str) -> list[WallHeater]:
        """The devices whose watts in `direct` are released on or in this boundary, as far as they lie on it."""
        heaters = []
        for key, device in self._heaters.items():
            region = self.room.devices[key]
            if region.sides is not None and self._gives_heat(key, region) and not _is_coil(device):
                part = self._part(region, boundary)
                if self.room.count(part.cells):
                    strength = self._strength(key, device, region)
                    depth = getattr(device, "depth", 0.0)
                    heaters.append(WallHeater(self.keys.index(key), part, device.shape, strength, depth))
        return heaters

    def in_cells(self) -> Array:
        """The mean of the direct heating in each cell, as cell × signal."""
        room = self.room
        heating = np.zeros((len(room.space.dofmap.list), len(self.keys) + 1))
        for key, device in self._heaters.items():
            if (region := room.devices[key]).sides is None:
                heating[:, self.keys.index(key)] = self._strength(key, device, region) * _by_cell(region, device.shape)
        return heating / _by_cell(room.air, ONE)[:, None]

    def outside(self, boundary: str, tests: Tests) -> Array:
        """What each signal adds to the temperature beyond a boundary, integrated against `tests`."""
        loads = self._by_signal(partial(self.outside_load, boundary=boundary, tests=tests))
        for signal, values in self.beyond(boundary).items():
            loads[:, signal] = self.room.boundaries[boundary].load(partial(_weighted, values, tests))
        return loads

    def beyond(self, boundary: str) -> dict[int, Values]:
        """The temperature beyond a boundary, for a value of 1 of each signal that it has a part of.

        Outdoors it is the sol-air temperature, which includes what the sun and the sky give the outer face.
        """
        keys = self.case.all_boundaries[boundary]
        parts: dict[int, Values] = {}
        if not keys.temperature.is_zero:
            parts[len(self.keys)] = partial(values_at, keys.temperature)
        if (signal := self.signal_of(boundary)) is not None:
            parts[signal] = partial(values_at, ONE)
        if not (weather := self.case.weather) or boundary not in weather.facings:
            return parts
        outside_film = keys.films[1]
        if weather.outdoors.sky:
            emitting = outside_film * keys.emissivity[1]
            parts[self.number_of(weather_loads.SKY)] = lambda at: emitting * (1 + at.normals[..., -1]) / 2
        for direction in () if keys.g_value else weather.sunlit(boundary):
            absorbing = outside_film * keys.absorptances[1]
            parts[self.number_of(weather.sun_name(direction))] = partial(self.faces, direction, value=absorbing)
        return parts

    def faces(self, direction: weather_loads.Direction, points: Points, value: float = 1.0) -> Array:
        """This value at the points of a boundary that face this way, and 0 at the others."""
        is_facing = np.array([other == direction for other in directions(self.room, points)])
        return value * is_facing[:, None] * np.ones(points.weights.shape)

    def outside_load(self, key: str, device: Device, region: Region, boundary: str, tests: Tests) -> Array | float:
        """One column of `outside`, for a device that lies in this region."""
        if self._gives_heat(key, region):
            return 0.0
        return self._part(region, boundary).load(partial(_shaped, device.shape, tests))

    def boundary_tests(self, by_inflow: bool) -> Tests:
        """The plain test functions, or those times the speed at which air enters."""
        if not by_inflow:
            return basis
        return lambda points: np.maximum(-self.flow.normal_velocity(points), 0)[..., None] * points.basis

    def averages(self) -> Array:
        """The weights by which each sensor averages the temperature, as node × sensor."""
        return self.sensor_weights() * [AIR_SHARES[sensor.reads] for sensor in self.case.sensors.values()]

    def sensor_weights(self) -> Array:
        """The weights that give a field's mean over each sensor's region, as node × sensor."""
        columns = [np.empty((self.room.owned, 0))]
        for name, sensor in self.case.sensors.items():
            load = self.room.devices[f"sensors.{name}"].load(partial(_shaped, sensor.shape, basis))
            columns.append(load / self.room.comm.allreduce(load.sum()))
        return np.column_stack(columns)

    def check_air_enters(self) -> None:
        """Report a device that only warms the air that enters, and lies where none does."""
        room = self.room
        speed = largest(room.comm, np.abs(self.flow.velocity))
        inflows = [room.facets[name] for name, condition in self.flow.conditions.thermal.items() if condition.by_inflow]
        for key, device in self._heaters.items():
            region = room.devices[key]
            if not inflows or self._gives_heat(key, region):
                continue
            if room.count(np.setdiff1d(region.facets, np.concatenate(inflows))):
                continue
            carried, size = (
                room.comm.allreduce(np.abs(region.load(partial(_shaped, device.shape, tests))).sum())
                for tests in (self.boundary_tests(by_inflow=True), basis)
            )
            if carried <= ROUND_OFF * speed * size:
                problem = "warms the air that enters there, and none does. Move it to an inlet that brings air."
                report_useless(self.case, key, problem)

    def _by_signal(self, load: Callable[[str, Device, Region], Array | float]) -> Array:
        """The columns that `load` gives for the devices, and zeros for all other signals."""
        loads = np.zeros((self.room.owned, len(self.keys) + 1))
        for key, device in self._heaters.items():
            loads[:, self.keys.index(key)] = load(key, device, self.room.devices[key])
        return loads

    def _gives_heat(self, key: str, region: Region) -> bool:
        return region.sides is None or self.case.unit_of(key) == "W"

    def _strength(self, key: str, device: Device, region: Region) -> float:
        """The factor on a device's shape. With watts, the shape only spreads those that are not radiated."""
        if self.case.unit_of(key) != "W":
            return 1.0
        into_air = 1 - getattr(device, "radiant", 0.0)
        return into_air / (heat_per_kelvin(self.room) * float(region.integral(partial(values_at, device.shape))))

    def _part(self, region: Region, boundary: str) -> Region:
        return region[np.isin(region.facets, self.room.facets[boundary])]


@dataclass(frozen=True)
class MeshSurface:
    """One boundary's integrals, which are all that its condition sees. It is a `boundaries.condition.Surface`."""

    sources: Sources
    name: str

    @property
    def nodes(self) -> Array:
        return np.sort(self.sources.room.nodes_on(self.name))

    def mass(self, by_inflow: bool = False) -> Local:
        known = self.sources.boundary_masses
        if (key := (self.name, by_inflow)) not in known:
            known[key] = self._assembled_mass(by_inflow)
        return known[key]

    def _assembled_mass(self, by_inflow: bool) -> Local:
        room = self.sources.room
        integrand = ufl.TrialFunction(room.space) * ufl.TestFunction(room.space)
        if by_inflow:
            integrand *= entering(room.field(self.sources.flow.velocity))
        return local_matrix(integrand * facet_measure(room.mesh, room.facets[self.name]))

    def outside(self, by_inflow: bool = False) -> Array:
        loads = self.sources.outside(self.name, self.sources.boundary_tests(by_inflow))
        return padded(loads, len(self.sources.room.nodes))


def _is_coil(device: Device) -> bool:
    return getattr(device, "acts_on", "heat") == "coil"


def _weighted(values: Values, tests: Tests, points: Points) -> Array:
    return values(points)[..., None] * tests(points)


def _shaped(shape: Formula, tests: Tests, points: Points) -> Array:
    return values_at(shape, points)[..., None] * tests(points)


def _by_cell(region: Region, shape: Formula) -> Array:
    """The integral of a shape over the region's part of each cell."""
    integrals = np.zeros(len(region.space.dofmap.list))
    for points in region.quadrature():
        np.add.at(integrals, points.region.cells, np.sum(points.weights * values_at(shape, points), axis=1))
    return integrals
