"""The room's surfaces as patches that see each other, and where light and radiant heat end up on them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.enclosure.exchange import absorbed_shares, gray_exchange
from roomfenicsx.mesh.enclosure.patches import patches_of
from roomfenicsx.mesh.enclosure.view_factors import angle_factors, view_factors
from roomfenicsx.mesh.regions import Points, Region
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.physics.conditions.envelope import LEVEL, RADIATIVE
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total

DIFFUSE_TRANSMISSION = 0.91  # of a window, as a share of its g-value
VIEWPOINTS = 4  # along each axis of a device's box, from which its view of the surfaces is averaged


class Enclosure:
    """All of it is the same on every rank, except `weights` and `integrals`. Areas are the mesh's own measures."""

    def __init__(self, room: Room) -> None:
        self.room = room
        self.patches = patches_of(room)
        self.areas = self.patches.areas
        self.count = len(self.areas)
        self._views = view_factors(self.patches)
        self._keys = [room.case.all_boundaries[name] for name in self.patches.boundaries]
        self._emissivities = np.array([keys.emissivity[0] for keys in self._keys])
        self._exterior_order = np.argsort(room.exterior)

    def of_boundary(self, name: str) -> Array:
        """Marks the patches of one boundary."""
        return np.array(self.patches.boundaries) == name

    @cached_property
    def weights(self) -> scipy.sparse.csr_array:
        """∫ φ over this rank's part of each patch, as local node × patch."""
        shape = len(self.room.nodes), self.count
        weights = scipy.sparse.csr_array(shape)
        for points in Region.of_facets(self.room.space, self.room.exterior).quadrature():
            integrals = np.einsum("pq,pqi->pi", points.weights, points.basis)
            patches = np.repeat(self._patch_of(points), integrals.shape[1])
            weights += scipy.sparse.csr_array((integrals.ravel(), (points.dofs.ravel(), patches)), shape)
        return weights

    def at_nodes(self, values: Array) -> Array:
        """The patches' values at this rank's own nodes: their mean where several meet, and NaN inside the air."""
        region = Region.of_facets(self.room.space, self.room.exterior)
        sums = region.load(lambda at: values[self._patch_of(at), None, None] * at.basis**2)
        weights = region.load(lambda at: at.basis**2)
        is_on_wall = weights > 1e-20 * self.areas.sum()
        return np.divide(sums, weights, out=np.full(len(sums), np.nan), where=is_on_wall)

    def integrals(self, region: Region, integrand: Callable[[Points], Array | float]) -> Array:
        """The integral over this rank's part of a region on the boundary, patch by patch."""
        integrals = np.zeros(self.count)
        for points in region[np.isin(region.facets, self.room.exterior)].quadrature():
            np.add.at(integrals, self._patch_of(points), np.sum(points.weights * integrand(points), axis=1))
        return integrals

    @cached_property
    def long_wave(self) -> Array:
        """The matrix that gives each patch's net gain of long-wave heat from all patches' temperatures, in W/K.

        Radiation is linearised at 20 °C. The matrix is symmetric and its rows sum to 0, so that it conserves energy.
        """
        if not self.room.case.radiates:
            return np.zeros((self.count, self.count))
        exchange = gray_exchange(self._views, self.areas, self._emissivities)
        return RADIATIVE * (exchange - np.diag(exchange.sum(axis=1)))

    def radiant_shares(self, key: str) -> Array:
        """Each patch's share of the long-wave heat that the device with this key gives off."""
        return self.long_wave_shares @ self.seen_by(key)

    @cached_property
    def long_wave_shares(self) -> Array:
        """Absorbing patch × patch on which long-wave heat first falls."""
        return absorbed_shares(self._views, self.areas, self._emissivities)

    def seen_by(self, key: str) -> Array:
        """Each patch's share in the view of the device with this key."""
        return self.seen_from(self.room.devices[key], self.room.case.devices[key].shape)

    def seen_from(self, region: Region, shape: Formula) -> Array:
        """Each patch's share in the view from a region, whose points count with this shape."""
        room = self.room
        parts = [(at.x, at.weights * values_at(shape, at)) for at in region.quadrature()]
        x = np.concatenate([np.zeros((0, room.dimension)), *(x.reshape(-1, room.dimension) for x, _ in parts)])
        weights = np.concatenate([[], *(weights.ravel() for _, weights in parts)])
        # The points are gathered into a few boxes, each of which looks out from its centre of weight.
        low = np.min(room.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        high = np.max(room.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
        places = np.minimum((VIEWPOINTS * (x - low) / (high - low + room.slack) + 1e-6).astype(int), VIEWPOINTS - 1)
        boxes = np.ravel_multi_index(tuple(places.T), (VIEWPOINTS,) * room.dimension)
        sums = np.zeros((VIEWPOINTS**room.dimension, 1 + room.dimension))
        np.add.at(sums, boxes, np.abs(weights)[:, None] * np.column_stack([np.ones(len(x)), x]))
        sums = total(room.comm, sums)
        sums = sums[sums[:, 0] > 0]
        return angle_factors(self.patches, sums[:, 1:] / sums[:, :1], sums[:, 0])

    def beam_shares(self) -> Array:
        """Each patch's share of the beam sun that enters. All of it falls on the floor first, if there is one."""
        is_floor = self.patches.normals[:, -1] < -LEVEL
        first = self.areas * is_floor if is_floor.any() else self.areas
        return self._solar_shares @ first / first.sum()

    def diffuse_gains(self, entering: Array) -> Array:
        """What each patch absorbs of the diffuse light that enters through each patch."""
        return self._solar_shares @ (self._views @ (entering / self.areas))

    @cached_property
    def _solar_shares(self) -> Array:
        """Absorbing patch × patch on which light first falls. What a window lets out again is in no row."""
        g_values = np.array([keys.g_value or 0.0 for keys in self._keys])
        taken = np.where(g_values, DIFFUSE_TRANSMISSION * g_values, [keys.absorptances[0] for keys in self._keys])
        return absorbed_shares(self._views, self.areas, taken) * (g_values == 0)[:, None]

    def _patch_of(self, points: Points) -> Array:
        """The patch of each piece."""
        order = self._exterior_order
        return self.patches.of_facet[order[np.searchsorted(self.room.exterior, points.region.facets, sorter=order)]]
