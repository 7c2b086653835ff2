"""A sensor or an actuator of a room, as it would couple to the plant in other places."""

from functools import partial

import numpy as np

from roomfenicsx.case.values.readers import space_formula
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import BOX_MISMATCH, values_at
from roomfenicsx.physics.heat.sources import basis
from roomfenicsx.physics.models.physical_room import PhysicalRoom
from roomfenicsx.physics.placement import places
from roomfenicsx.physics.placement.places import Places
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest, total
from roomfenicsx.runtime.progress import log


class MovedDevice:
    """Its load is a vector over the nodes: a sensor's row of C, or an actuator's column of B, before any lag."""

    def __init__(self, plant: Plant, key: str, boundary: str | None) -> None:
        """`key` names the device, as in "sensors.desk". It moves over this boundary, or else through the air."""
        assert isinstance(plant.physics, PhysicalRoom)
        model = plant.physics.model
        self.model = model
        self.room = model.room
        self.key = key
        self.boundary = boundary
        self.is_sensor = key.startswith("sensors.")
        region = model.room.devices[key]
        self.device = model.case.devices[key]
        self._refuse_what_radiates()
        corners = region.vertices.reshape(-1, self.room.dimension)
        ends = [(-largest(self.room.comm, -x), largest(self.room.comm, x)) for x in corners.T]
        self.box = np.array(self.device.box or ends).round(10) + 0.0
        # Outside SI, a source on a wall sets a gradient, which is another thing than heat in the air.
        self._may_thicken = self.is_sensor or model.case.unit_of(key) == "W" or region.sides is None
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

    def _refuse_what_radiates(self) -> None:
        """Its load would have a part on the surfaces that changes from place to place, and no map holds that."""
        case = self.model.case
        if getattr(self.device, "reads", "air") != "air":
            cure = f"Move a sensor that reads the air, and judge it with --for {self.key.partition('.')[2]}."
            raise case.error(f"{self.key}.reads", f"a sensor that reads the surfaces cannot be moved. {cure}")
        if getattr(self.device, "radiant", 0):
            cure = f"Place its convective part, with --set {self.key}.radiant=0."
            raise case.error(f"{self.key}.radiant", f"a radiant source cannot be moved. {cure}")
        if self.boundary is not None and not self.is_sensor and case.has_surface_temperatures:
            cure = "Leave out --on, and give it a box in the air."
            raise case.error(self.key, f"in a room with surface temperatures, it cannot be moved over a wall. {cure}")

    def operating_point(self) -> tuple[Array, Array]:
        """The inputs and disturbances at the room's operating point, and the readings there."""
        return self._point.signals[:-1], self.model.readings(self._point)

    def places(self) -> Places:
        """All places to which its box can move."""
        widths = np.ptp(self.box, axis=1)
        widths[widths <= self.room.slack] = 0
        if self.boundary is not None:
            return places.on_a_boundary(self.room, self.boundary, widths, self._may_thicken)
        if not self._may_thicken:
            raise self.model.case.error(
                self.key, "lies on a wall. Move it over one with --on, or give it a box in the air."
            )
        return places.in_the_air(self.room, widths)

    def fields(self, X: Array) -> Array:
        """What its load is multiplied with at the local nodes: each column of X, and then the operating point.

        The columns are changes of state for a sensor, and adjoint states for an actuator.
        """
        unknowns = self.model.unknowns
        columns = []
        is_on_face = (
            not self.is_sensor and self.boundary is not None and np.ptp(self.box, axis=1).min() <= self.room.slack
        )
        for x in X.T:
            x = x.copy()
            if not self.is_sensor:  # Heat on a fixed boundary is lost, even if its temperature varies.
                x[unknowns.lag_states] = 0
            z = unknowns.spread(x)
            columns.append(
                self.model.heat.face_weights(str(self.boundary), getattr(self.device, "depth", 0.0), z)
                if is_on_face
                else z[: len(self.room.nodes)]
            )
        return np.column_stack([*columns, self.model.local(self._point.state)[: len(self.room.nodes)]])

    def mapped(self, fields: Array) -> tuple[Places, Array]:
        """The places where it fits, and its load times the fields at each, by a short Gauss rule."""
        every = self.places()
        means, fits = places.means(self.room, every)
        loads = (self.load(box) for box in every.boxes[fits][np.random.default_rng(0).permutation(fits.sum())[:200]])
        if (example := next((load for load in loads if load is not None), None)) is None:
            where = "in the air" if self.boundary is None else f"on the boundary '{self.boundary}'"
            raise self.model.case.error(self.key, f"its box fits nowhere {where}. Make it smaller.")
        strength = self.room.comm.allreduce(example.sum())
        return every[fits], strength * total(self.room.comm, means @ fields)[fits]

    def coupling(self, box: Array, fields: Array) -> Array | None:
        """Its load times the fields, exactly as if the case had this box. None if it does not fit there."""
        load = self.load(box)
        return None if load is None else total(self.room.comm, load @ fields[: self.room.owned])

    def load(self, box: Array) -> Array | None:
        """Its load if it had this box. None if it does not fit there."""
        if (region := self._region(box)) is None:
            return None
        if self.is_sensor:
            load = region.load(basis)
            return load / self.room.comm.allreduce(load.sum())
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
