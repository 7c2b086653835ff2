"""How a moved device couples to the temperatures of the room's surfaces.

A sensor reads the patches that it sees, or those that it lies on. An actuator radiates to the patches that it sees. If
it lies on a wall, it also warms the face there, by the film's resistance times the heat that the air gets at once.
"""

from functools import partial

import numpy as np

from roomfenicsx.boundaries.condition import STANDARD_FILM
from roomfenicsx.case.schema import Device, Sensor
from roomfenicsx.mesh.enclosure.view_factors import angle_factors_of_boxes, shares_under_boxes
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.sources import heat_per_kelvin
from roomfenicsx.physics.placement.places import Places
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total


class SurfaceCoupling:
    """A place has two weights for each patch: first all shares in its view, and then all shares in its footprint."""

    def __init__(self, heat: HeatEquation, device: Device, boundary: str | None) -> None:
        assert heat.surfaces
        self._heat = heat
        self._surfaces = heat.surfaces
        self._enclosure = heat.surfaces.enclosure
        self._device = device
        self._boundary = boundary
        # These factors turn the shares into parts of a reading, or into heat for an input of 1.
        if isinstance(device, Sensor):
            self._by_view = 0.5 * (device.reads == "operative")
            self._by_touch = 1.0 * (device.reads == "surface")
            return
        radiant = getattr(device, "radiant", 0.0)
        self._by_view = radiant / heat_per_kelvin(heat.room)
        self._by_touch = (1 - radiant) / heat_per_kelvin(heat.room)

    def fields(self, Z: Array) -> Array:
        """What the weights are multiplied with, for each column of local unknowns Z."""
        on_patches = Z[self._heat.patches]
        if isinstance(self._device, Sensor):
            return np.vstack([self._by_view * on_patches, self._by_touch * on_patches])
        absorbed = total(self._heat.room.comm, self._surfaces.absorbing.T @ Z)
        seen = self._by_view * self._enclosure.long_wave_shares.T @ absorbed
        if self._boundary is None:
            return np.vstack([seen, 0 * on_patches])
        wall = self._heat.conditions.thermal[self._boundary]
        to_air = wall.heat_shares(getattr(self._device, "depth", 0.0))[0]
        return np.vstack([seen, self._by_touch * to_air * wall.film_resistance / STANDARD_FILM * on_patches])

    def weights(self, region: Region) -> Array:
        """The weights of one place, as the room would find them for a device there."""
        enclosure = self._enclosure
        seen, touched = np.zeros((2, enclosure.count))
        if self._by_view:
            seen = enclosure.seen_from(region, self._device.shape)
        if self._by_touch and region.sides is not None:
            touched = total(enclosure.room.comm, enclosure.integrals(region, partial(values_at, self._device.shape)))
            touched /= touched.sum()
        return np.r_[seen, touched]

    def mapped(self, places: Places) -> Array:
        """The weights of many places, with a row for each, from a few rays."""
        patches = self._enclosure.patches
        seen, touched = np.zeros((2, len(places.boxes), self._enclosure.count))
        if self._by_view:
            seen = angle_factors_of_boxes(patches, places.boxes)
        if self._by_touch and places.normals is not None and (is_flat := places.is_flat).any():
            touched[is_flat] = shares_under_boxes(patches, places.boxes[is_flat], places.normals[is_flat])
        return np.hstack([seen, touched])
