"""A sensor or an actuator of a room, as it would couple to the plant in other places."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from roomfenicsx.case.values.readers import space_formula
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import BOX_MISMATCH, values_at
from roomfenicsx.physics.conditions.envelope import convection_of
from roomfenicsx.physics.heat.sources import AIR_SHARES, basis
from roomfenicsx.physics.models.physical_room import PhysicalRoom
from roomfenicsx.physics.placement import places
from roomfenicsx.physics.placement.places import Heights, Places
from roomfenicsx.physics.placement.surface_coupling import SurfaceCoupling
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import largest, total
from roomfenicsx.runtime.progress import log


@dataclass(frozen=True)
class Fields:
    """What a device's load is multiplied with: a column for each of some states, and one for the operating point."""

    in_air: Array  # at the local nodes
    on_face: Array  # likewise, for a box that lies flat on the boundary
    on_patches: Array  # patch × column. A room without surface temperatures has no rows.


class MovedDevice:
    """Its load is a vector over the nodes: a sensor's row of C, or an actuator's column of B, before any lag.

    `SurfaceCoupling` adds the part of that row or column which belongs to the surfaces' patches.
    """

    def __init__(self, plant: Plant, key: str, boundary: str | None, heights: Heights | None) -> None:
        """`key` names the device, as in "sensors.desk". It moves over this boundary, or else through the air."""
        assert isinstance(plant.physics, PhysicalRoom)
        model = plant.physics.model
        self.model = model
        self.room = model.room
        self.key = key
        self.boundary = boundary
        self.heights = heights
        self.is_sensor = key.startswith("sensors.")
        region = model.room.devices[key]
        self.device = model.case.devices[key]
        self._depth = getattr(self.device, "depth", 0.0)
        corners = region.vertices.reshape(-1, self.room.dimension)
        ends = [(-largest(self.room.comm, -x), largest(self.room.comm, x)) for x in corners.T]
        self.box = np.array(self.device.box or ends).round(10) + 0.0
        # Outside SI, a source on a wall sets a gradient, which is another thing than heat in the air.
        self._may_thicken = self.is_sensor or model.case.unit_of(key) == "W" or region.sides is None
        if self._depth or getattr(self.device, "reads", "air") == "surface":
            self._may_thicken = False
        if not (point := model.operating_point):
            raise SolveError(
                "The room has no steady state at its set points, so no loop settles. Let heat leave it, through an "
                "opening or a wall that is not insulated."
            )
        self._point = point
        if not self.device.shape.is_constant:
            mean = float(region.integral(partial(values_at, self.device.shape))) / region.measure()
            self.device = self.device.model_copy(update={"shape": space_formula(mean)})
            log.warning(f"{key}.shape does not move with it. Elsewhere, it is taken as its mean, {mean:.6g}.")
        self._surfaces = SurfaceCoupling(model.heat, self.device, boundary) if model.heat.surfaces else None
        if not self.is_sensor:
            self._check_walls(region)

    def _check_walls(self, region: Region) -> None:
        """A wall is modelled for the heaters that lie on it today. Say where that does not hold for the moved one."""
        room, case = self.room, self.model.case
        if region.sides is None:
            return
        homes = [name for name, facets in room.facets.items() if room.count(np.intersect1d(region.facets, facets))]
        if self.boundary in homes:
            return
        if self._depth and self.boundary:
            cure = f"Use --on {homes[0]}, or first give it a box on '{self.boundary}' in the case."
            raise case.error(
                f"{self.key}.depth", f"it is buried in '{homes[0]}', and can only move within that. {cure}"
            )
        for name in filter(None, [*homes, self.boundary]) if case.radiates else ():
            if convection_of(room, name, [self.key]) != convection_of(room, name, []):
                log.warning(
                    f"{self.key}: the film of '{name}' depends on whether it lies there, and the scores keep today's. "
                    f"Set {case.boundary_key(name)}.convection to fix it, or run the moved case."
                )

    def operating_point(self) -> tuple[Array, Array]:
        """The inputs and disturbances at the room's operating point, and the readings there."""
        return self._point.signals[:-1], self.model.readings(self._point)

    def places(self) -> Places:
        """All places to which its box can move."""
        widths = np.ptp(self.box, axis=1)
        widths[widths <= self.room.slack] = 0
        heights = self.heights or (-np.inf, np.inf)
        if self.boundary is not None:
            return places.on_a_boundary(self.room, self.boundary, widths, heights, self._may_thicken)
        if not self._may_thicken:
            cure = "" if self.model.case.is_si else ", or give it a box in the air"
            raise self.model.case.error(self.key, f"lies on a wall. Move it over one with --on{cure}.")
        return places.in_the_air(self.room, widths, heights)

    def fields(self, X: Array) -> Fields:
        """The fields of X, whose columns are changes of state for a sensor and adjoint states for an actuator."""
        unknowns, heat = self.model.unknowns, self.model.heat
        X = X.copy()
        if not self.is_sensor:  # Heat on a fixed boundary is lost, even if its temperature varies.
            X[unknowns.lag_states] = 0
        Z = np.empty((heat.size, X.shape[1] + 1))
        for column, x in enumerate(X.T):
            Z[:, column] = unknowns.spread(x)[: heat.size]
        Z[:, -1] = self.model.local(self._point.state)[: heat.size]
        in_air = on_face = Z[: len(self.room.nodes)].copy()
        if not self.is_sensor and self.boundary is not None:
            on_face = np.column_stack([heat.face_weights(self.boundary, self._depth, z) for z in Z.T])
        return Fields(in_air, on_face, self._surfaces.fields(Z) if self._surfaces else Z[:0].copy())

    def mapped(self, fields: Fields) -> tuple[Places, Array]:
        """The places where it fits, and its load times the fields at each, by a short Gauss rule and a few rays."""
        every = self.places()
        if not len(every.boxes):
            raise self._fits_nowhere()
        means, fits = places.means(self.room, every)
        boxes = every.boxes[fits][np.random.default_rng(0).permutation(fits.sum())[:200]]
        if (example := next(filter(None, map(self._region, boxes)), None)) is None:
            raise self._fits_nowhere()
        strength = self.room.comm.allreduce(self._load(example).sum())
        values = np.where(every.is_flat[:, None], means @ fields.on_face, means @ fields.in_air)
        couplings = strength * total(self.room.comm, values)[fits]
        if self._surfaces:
            couplings += self._surfaces.mapped(every[fits]) @ fields.on_patches
        return every[fits], couplings

    def coupling(self, box: Array, fields: Fields) -> Array | None:
        """Its load times the fields, exactly as if the case had this box. None if it does not fit there."""
        if (region := self._region(box)) is None:
            return None
        nodal = fields.in_air if region.sides is None else fields.on_face
        coupling = total(self.room.comm, self._load(region) @ nodal[: self.room.owned])
        return coupling + self._surfaces.weights(region) @ fields.on_patches if self._surfaces else coupling

    def _fits_nowhere(self) -> InputError:
        where = "in the air" if self.boundary is None else f"on the boundary '{self.boundary}'"
        if self.heights:
            where += " with its centre between the heights {:g} and {:g}".format(*self.heights)
        cure = "Widen --heights, or make it smaller." if self.heights else "Make it smaller."
        return self.model.case.error(self.key, f"its box fits nowhere {where}. {cure}")

    def _load(self, region: Region) -> Array:
        """Its load on the nodes, if it lay in this region."""
        if self.is_sensor:
            load = region.load(basis)
            return AIR_SHARES[getattr(self.device, "reads", "air")] * load / self.room.comm.allreduce(load.sum())
        heat = self.model.heat
        load = heat.sources.direct_load(self.key, self.device, region, heat.tests)
        condition = heat.conditions.thermal.get(self.boundary or "")
        if condition and condition.exchanges_heat:
            tests = heat.sources.boundary_tests(condition.by_inflow)
            load += condition.transfer * heat.sources.outside_load(
                self.key, self.device, region, str(self.boundary), tests
            )
        return load

    def _region(self, box: Array) -> Region | None:
        room = self.room
        widths = np.ptp(box, axis=1)
        if not widths.any():
            point = Region.of_point(room.space, box[:, 0])
            return point if room.count(point.cells) else None
        region = (room.air if widths.all() else room.boundaries[str(self.boundary)]).within(box, room.slack)
        return region if region.measure() >= (1 - BOX_MISMATCH) * np.prod(widths[widths > 0]) else None
