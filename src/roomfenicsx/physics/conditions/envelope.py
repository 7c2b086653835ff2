"""What the mesh tells of the room's walls: the way that each faces, its inside film, and what is buried in it."""

import numpy as np

from roomfenicsx.boundaries import CONDITIONS, Condition
from roomfenicsx.boundaries.condition import Setting
from roomfenicsx.case.outdoors.sky import STEFAN_BOLTZMANN
from roomfenicsx.case.tables import Source
from roomfenicsx.case.weather_loads import Direction
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array

# The convective part of an inside film in W/m²K, after ISO 6946: in general, and where the heat flows upwards.
CONVECTION = 2.5
UPWARD_CONVECTION = 5.0
RADIATIVE = 4 * STEFAN_BOLTZMANN * 293.15**3  # 4σT³ at 20 °C, in W/m²K: the long-wave exchange of black surfaces
LEAST_CONVECTION = 0.5
LEVEL = 0.9  # A boundary is a floor or a ceiling if its mean normal has this much of the vertical.


def thermal_conditions(room: Room) -> dict[str, Condition]:
    """The condition of each boundary, by its name. Raises InputError."""
    case = room.case
    sources = {key: device for key, device in case.devices.items() if isinstance(device, Source)}
    conditions = {}
    buried = {key for key, source in sources.items() if source.depth}
    for name, boundary in case.all_boundaries.items():
        on_it = [key for key in sources if _lies_on(room, key, name)]
        if boundary.layers:
            buried -= set(on_it)
        elif misplaced := [key for key in on_it if sources[key].depth]:
            raise case.error(f"{misplaced[0]}.depth", f"'{name}' has no layers to bury it in. Give it some.")
        convection = convection_of(room, name, on_it) if case.radiates else None
        depths = tuple(sorted({sources[key].depth for key in on_it} - {0.0}))
        try:
            conditions[name] = CONDITIONS[boundary.condition](
                boundary, Setting(case.air.heat_capacity, convection, depths)
            )
        except ValueError as error:
            key, problem = error.args
            raise case.error(f"{case.boundary_key(name)}.{key}", problem) from None
    if buried:
        raise case.error(f"{min(buried)}.depth", "is for a source that lies on a wall with layers. Place it on one.")
    return conditions


def facings(room: Room) -> dict[str, tuple[Direction, ...]]:
    """For each wall with the outdoors behind it, the directions that its facets face, on all ranks together."""
    found = {}
    for name, boundary in room.case.all_boundaries.items():
        if boundary.is_outdoors and boundary.kind == "wall":
            own = {direction for points in room.boundaries[name].quadrature() for direction in directions(room, points)}
            found[name] = tuple(sorted(set().union(*room.comm.allgather(own))))
    return found


def directions(room: Room, points: Points) -> list[Direction]:
    """For each piece of a boundary, the direction that stands for its normal in the sun."""
    assert room.case.outdoors
    normals, which = np.unique(points.normals.mean(axis=1).round(6), axis=0, return_inverse=True)
    rounded = [room.case.outdoors.rounded(tuple(normal / np.linalg.norm(normal))) for normal in normals]
    return [rounded[number] for number in which]


def _lies_on(room: Room, key: str, boundary: str) -> bool:
    region = room.devices[key]
    return region.sides is not None and bool(room.count(np.intersect1d(region.facets, room.facets[boundary])))


def convection_of(room: Room, name: str, sources: list[str]) -> float:
    """The convective part of a boundary's inside film, given the keys of the sources that lie on it."""
    boundary = room.case.all_boundaries[name]
    if boundary.convection:
        return boundary.convection
    if "films" in boundary.model_fields_set:
        return max(1 / boundary.films[0] - boundary.emissivity[0] * RADIATIVE, LEAST_CONVECTION)
    region = room.boundaries[name]
    upwards: Array = region.integral(lambda at: at.normals[..., -1]) / (region.measure() or 1.0)
    for key in sources:
        low, high = getattr(room.case.devices[key], "limits", (0, 0)) or (-np.inf, np.inf)
        if (upwards < -LEVEL and high > 0) or (upwards > LEVEL and low < 0):
            return UPWARD_CONVECTION
    return CONVECTION
