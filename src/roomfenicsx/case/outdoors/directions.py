"""The way that a surface faces. A normal points outward, in the room's coordinates, whose last axis points up."""

import math
from collections.abc import Sequence

STEP = 15  # degrees between two rounded directions, in azimuth and in tilt
# The azimuths 0°, 15°, 30° and so on, clockwise from north.
COMPASS = (
    "north", "north_by_east", "north_east_by_north", "north_east", "north_east_by_east", "east_by_north",
    "east", "east_by_south", "south_east_by_east", "south_east", "south_east_by_south", "south_by_east",
    "south", "south_by_west", "south_west_by_south", "south_west", "south_west_by_west", "west_by_south",
    "west", "west_by_north", "north_west_by_west", "north_west", "north_west_by_north", "north_by_west",
)  # fmt: skip


def angles(normal: Sequence[float]) -> tuple[float, float]:
    """The tilt from facing up, and the azimuth clockwise from the room's y axis, in degrees."""
    x, y, up = (normal[0], 0.0, normal[1]) if len(normal) == 2 else normal
    return math.degrees(math.atan2(math.hypot(x, y), up)), math.degrees(math.atan2(x, y))


def rounded(normal: Sequence[float]) -> tuple[float, ...]:
    """The unit vector at the nearest step of tilt and azimuth. The room's axes are among these, exactly."""
    tilt, azimuth = (math.radians(STEP * _steps(angle)) for angle in angles(normal))
    vector = math.sin(tilt) * math.sin(azimuth), math.sin(tilt) * math.cos(azimuth), math.cos(tilt)
    x, y, up = (round(part, 12) + 0.0 for part in vector)
    return (x, up) if len(normal) == 2 else (x, y, up)


def facing(normal: Sequence[float], orientation: float) -> str:
    """Name the rounded direction by the nearest point of the compass, and by its tilt unless it is a wall's."""
    tilt_steps, azimuth_steps = map(_steps, angles(normal))
    tilt = STEP * tilt_steps
    if tilt in (0, 180):
        return "down" if tilt else "up"
    point = COMPASS[(azimuth_steps + _steps(orientation)) % len(COMPASS)]
    return point if tilt == 90 else f"{point}_{tilt}"


def _steps(degrees: float) -> int:
    """The nearest whole number of steps. The facets of a plane that lies midway agree, despite rounding errors."""
    return round(round(degrees / STEP, 6))
