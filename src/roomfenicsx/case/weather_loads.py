"""The disturbances that [outdoors] brings: one for each quantity, however many walls feel it.

The sun has one for each direction that an outside wall faces, and two for each that a window faces.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from roomfenicsx.case.outdoors.table import Outdoors
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.tables import Boundary

type Direction = tuple[float, ...]  # an outward unit normal, in the room's coordinates

AIR = "outdoor_temperature"
SKY = "sky"


@dataclass(frozen=True)
class WeatherLoads:
    """`facings` holds, for each wall with the outdoors behind it, the directions of its facets on the mesh."""

    outdoors: Outdoors
    boundaries: Mapping[str, Boundary]
    facings: Mapping[str, tuple[Direction, ...]]

    def sun_name(self, direction: Direction) -> str:
        """The disturbance that is all the sun on a wall that faces this way, in W/m²."""
        return f"sun_{self.outdoors.facing(direction)}"

    def window_names(self, direction: Direction) -> tuple[str, str]:
        """The disturbances that are the beam and the diffuse sun through a window of g = 1, in W/m²."""
        return f"beam_{self.outdoors.facing(direction)}", f"diffuse_{self.outdoors.facing(direction)}"

    def sunlit(self, boundary: str) -> tuple[Direction, ...]:
        """The directions in which the sun reaches this boundary and matters to it."""
        keys = self.boundaries[boundary]
        matters = self.outdoors.has_sun and (keys.g_value or keys.absorptances[1])
        return self.facings.get(boundary, ()) if matters else ()

    @property
    def signals(self) -> dict[str, Signal]:
        """By the disturbances' names."""
        found = {AIR: self.outdoors.air_temperature}
        if self.facings and self.outdoors.sky:
            found[SKY] = self.outdoors.sky
        for name, boundary in self.boundaries.items():
            for direction in self.sunlit(name):
                if boundary.g_value:
                    found |= zip(self.window_names(direction), self.outdoors.through_window(direction), strict=True)
                else:
                    found[self.sun_name(direction)] = self.outdoors.on_surface(direction)
        return found
