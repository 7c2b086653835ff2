"""The temperatures of the room's surfaces, and the heat that radiation brings to them.

Each patch has a temperature T, which follows that of its face within seconds:

    τ T' = mean of (θ + R f) − T,        q = long-wave matrix · T + sun + radiant sources

R is the resistance of the inside film, f the flux from the face into the air, and q the heat that the patch absorbs.
q is released evenly on its face, as a heater's would be. The lag stores no heat. It only keeps the sun from reaching
a sensor at once.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

from roomfenicsx.boundaries.condition import STANDARD_FILM
from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.conditions.enclosure import Enclosure
from roomfenicsx.physics.discretisation.unknowns import Local
from roomfenicsx.physics.heat.sources import Sources, heat_per_kelvin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total

LAG = 5.0  # τ, in seconds


class Surfaces:
    """The patches' terms in a heat equation. As there, heat is divided by the air's heat capacity.

    Attributes:
        long_wave: Patch × patch: the heat that each gains for each kelvin of each.
        gains: Patch × signal: the heat that each gains from the sun and from radiant sources.
        absorbing: Local unknown × patch: the load of heat that a patch gains. It is known once `terms` has run.
    """

    def __init__(self, sources: Sources, enclosure: Enclosure) -> None:
        self.sources = sources
        self.enclosure = enclosure
        self.room = sources.room
        self.long_wave = enclosure.long_wave / self.room.case.air.heat_capacity
        self.gains = self._radiant_gains() + self._solar_gains()

    def terms(self, size: int, stored_fields: Callable[[str], list[Local]]) -> tuple[Local, Local, Array]:
        """E, A and the loads that the patches add, over the `size` local unknowns so far and then the patches.

        `stored_fields` gives for a boundary the matrices that pick each of its stored fields out of those unknowns.
        """
        enclosure = self.enclosure
        heat_capacity = self.room.case.air.heat_capacity
        air = scipy.sparse.eye_array(len(self.room.nodes), size, format="csr")
        per_area = scipy.sparse.diags_array(1 / enclosure.areas)
        spread = scipy.sparse.csr_array((size, enclosure.count))  # where heat on each patch goes
        faces = scipy.sparse.csr_array((enclosure.count, size))  # ∫ (θ + R f) over each patch, as far as z gives it
        face_loads = np.zeros(self.gains.shape)  # and as far as the signals give it, but for `gains`
        warming = np.zeros(enclosure.count)  # what heat on a patch adds to that integral
        for name, condition in self.sources.flow.conditions.thermal.items():
            is_own = enclosure.of_boundary(name)
            weights = enclosure.weights.multiply(is_own).tocsr()
            wall, R = condition.response, condition.film_resistance
            to_air, to_modes = condition.heat_shares()
            spread += to_air * (air.T @ weights)
            faces += (1 - R * wall.film) * (weights.T @ air)
            for field, share, beta in zip(stored_fields(name), to_modes, wall.inside, strict=True):
                spread += share * (field.T @ weights)
                faces += R * beta * (weights.T @ field)
            warming[is_own] = R * heat_capacity * to_air
            face_loads += R * wall.through * self._outside(name) + R * heat_capacity * self._from_heaters(name)
        spread = spread @ per_area

        # Rows of the patches are summed over the ranks, so one rank alone holds the terms that are known whole.
        whole = float(self.room.comm.rank == 0)
        own_terms = whole * (warming[:, None] * self.long_wave - np.diag(enclosure.areas))
        face_loads += whole * warming[:, None] * self.gains
        # With this factor, a patch's equation weighs as much as the heat through an ordinary film.
        weight = 1 / (STANDARD_FILM * heat_capacity)
        A = [
            [None, spread @ scipy.sparse.csr_array(self.long_wave)],
            [weight * faces, scipy.sparse.csr_array(weight * own_terms)],
        ]
        E = scipy.sparse.diags_array(np.r_[np.zeros(size), whole * weight * LAG * enclosure.areas], format="csr")
        self.absorbing = scipy.sparse.vstack([spread, scipy.sparse.diags_array(whole * weight * warming)], "csr")
        return E, scipy.sparse.block_array(A, format="csr"), np.vstack([spread @ self.gains, weight * face_loads])

    def averages(self) -> Array:
        """Patch × sensor: the weights of the patches' temperatures in each reading."""
        case = self.room.case
        columns = np.zeros((self.enclosure.count, len(case.sensors)))
        for number, (name, sensor) in enumerate(case.sensors.items()):
            key = f"sensors.{name}"
            if sensor.reads == "operative":
                columns[:, number] = self.enclosure.seen_by(key) / 2
            elif sensor.reads == "surface":
                columns[:, number] = self._touched_by(key)
        return columns

    def received(self, boundary: str, temperatures: Array, signals: Array) -> float:
        """All that a boundary gains by radiation, with the patches at these temperatures."""
        return float((self.long_wave @ temperatures + self.gains @ signals)[self.enclosure.of_boundary(boundary)].sum())

    def _touched_by(self, key: str) -> Array:
        """Each patch's share of a sensor that lies on the boundary."""
        room, enclosure = self.room, self.enclosure
        region = room.devices[key]
        if region.sides is None:
            cure = "Give it a box that is flat on a wall, or name a `boundary`."
            raise room.case.error(f"{key}.reads", f'is "surface", but the sensor lies in the air or is a point. {cure}')
        shares = total(room.comm, enclosure.integrals(region, partial(values_at, room.case.devices[key].shape)))
        if not shares.any():
            raise room.case.error(f"{key}.reads", 'is "surface", but the sensor touches no wall. Move it onto one.')
        return shares / shares.sum()

    def _outside(self, boundary: str) -> Array:
        """Patch × signal: this rank's integral of the temperature beyond a boundary."""
        integrals = np.zeros(self.gains.shape)
        for signal, values in self.sources.beyond(boundary).items():
            integrals[:, signal] = self.enclosure.integrals(self.room.boundaries[boundary], values)
        return integrals

    def _from_heaters(self, boundary: str) -> Array:
        """Patch × signal: the heat that the heaters on or in a boundary pass to this rank's air at once."""
        condition = self.sources.flow.conditions.thermal[boundary]
        heat = np.zeros(self.gains.shape)
        for heater in self.sources.on_face(boundary):
            to_air = condition.heat_shares(heater.depth)[0]
            heat[:, heater.signal] = to_air * self.enclosure.integrals(heater.region, heater.density)
        return heat

    def _radiant_gains(self) -> Array:
        case = self.room.case
        gains = np.zeros((self.enclosure.count, len(self.sources.keys) + 1))
        for signal, key in enumerate(self.sources.keys):
            if share := getattr(case.devices.get(key), "radiant", 0):
                gains[:, signal] = share * self.enclosure.radiant_shares(key) / heat_per_kelvin(self.room)
        return gains

    def _solar_gains(self) -> Array:
        room, enclosure = self.room, self.enclosure
        gains = np.zeros((enclosure.count, len(self.sources.keys) + 1))
        for name, boundary in room.case.all_boundaries.items():
            if not (weather := room.case.weather) or not boundary.g_value:
                continue
            for direction in weather.sunlit(name):
                facing = enclosure.integrals(room.boundaries[name], partial(self.sources.faces, direction))
                entering = boundary.g_value * total(room.comm, facing) / room.case.air.heat_capacity
                beam, diffuse = map(self.sources.number_of, weather.window_names(direction))
                gains[:, beam] += entering.sum() * enclosure.beam_shares()
                gains[:, diffuse] += enclosure.diffuse_gains(entering)
        return gains
