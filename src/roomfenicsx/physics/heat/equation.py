"""The heat equation of the air on P2 elements, with its boundaries and sources.

θ' = ∇·(κ∇θ) − v·∇θ + γ θ + sources        becomes        E z' = A z + loads · signals
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from roomfenicsx.boundaries.condition import Storage
from roomfenicsx.physics.discretisation.unknowns import (
    AIR,
    WALL,
    BoundaryLag,
    FieldBlock,
    Local,
    PatchBlock,
    local_matrix,
    padded,
)
from roomfenicsx.physics.heat.sources import MeshSurface, Sources
from roomfenicsx.physics.heat.surfaces import Surfaces
from roomfenicsx.physics.heat.transport import Galerkin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest, total

BOUNDARY_LAG = 0.1  # A fixed temperature lags behind its signal by this share of the mesh's shortest time.
BEYOND_EXCHANGE = 10  # A room is no quicker than this many times the rate at which it exchanges heat.
# Nor is it quicker than this many times its slowest wall, since a mode far slower still would be taken for 0.
BEYOND_WALLS = 3e4


@dataclass(frozen=True)
class _Store:
    """Where the states of a boundary that stores heat lie."""

    nodes: Array
    part: slice  # of z


class HeatEquation:
    """The matrices over this rank's unknowns z: θ at all of its nodes, then the fields that boundaries store heat in.

    Last come the temperatures of the surfaces' patches, if the room has any, at `patches`.

    Attributes:
        M: The mass matrix. It is E itself, unless the scheme is SUPG.
        fixed: The values of z that boundaries fix, and 0 elsewhere.
        averages: The sensors' weights on z.
        supplied: The heat that each signal gives on this rank, at a value of 1.
    """

    def __init__(self, scheme: Galerkin, is_carried: bool = True) -> None:
        """Unless `is_carried`, the term v·∇θ is left to the caller."""
        self.flow = scheme.flow
        self.room = room = scheme.room
        self.conditions = conditions = scheme.flow.conditions
        self.sources = Sources(self.flow)
        self.sources.check_air_enters()
        self.tests = scheme.tests
        self.fields: dict[str, FieldBlock | PatchBlock] = {
            "air": FieldBlock(AIR, room.space, ~conditions.temperature_is_fixed)
        }
        self.M = local_matrix(scheme.theta * scheme.phi * scheme.dx)
        self.E = scheme.E(self.M)
        self.A = scheme.A() if is_carried else scheme.A_in_still_air()
        self.loads = padded(self.sources.direct(self.tests), len(room.nodes))
        self.supplied = self.loads.sum(axis=0)
        self._stores: dict[str, _Store] = {}
        for name in conditions.thermal:
            self._add_boundary(name)
        self.surfaces = Surfaces(self.sources, conditions.enclosure) if conditions.enclosure else None
        if self.surfaces:
            self._add_surfaces(self.surfaces)
        self.size = self.A.shape[0]
        self.fixed = padded(conditions.temperature, self.size)
        self.averages = padded(self.sources.averages(), self.size)
        if self.surfaces and room.comm.rank == 0:  # The ranks' weights are summed.
            self.averages[self.patches] = self._patch_averages
        self.boundary_lags = self._boundary_lags()

    def stored_in(self, boundary: str, z: Array) -> Array:
        """The part of z that belongs to this boundary. It is empty unless the boundary stores heat."""
        return z[self._stores[boundary].part] if boundary in self._stores else z[:0]

    def face_weights(self, boundary: str, depth: float, z: Array) -> Array:
        """What z, taken as weights on the equations, gives for heat at this depth in a boundary, at each local node."""
        weights = z[: len(self.room.nodes)].copy()
        nodes = np.sort(self.room.nodes_on(boundary))
        to_air, to_modes = self.conditions.thermal[boundary].heat_shares(depth)
        weights[nodes] = to_air * weights[nodes] + to_modes @ self.stored_in(boundary, z).reshape(
            len(to_modes), len(nodes)
        )
        return weights

    def in_balance(self, temperature: Array, signals: Array) -> Array:
        """z for this air, with the walls in balance between it and what is behind them."""
        case = self.room.case
        z = padded(temperature, self.size)
        for name, store in self._stores.items():
            key = f"{case.boundary_key(name)}.temperature"
            behind = self.room.interpolate(key, case.all_boundaries[name].temperature, self.room.facets[name])[1]
            if (signal := self.sources.signal_of(name)) is not None:
                behind += signals[signal]
            if case.all_boundaries[name].is_mirrored:
                behind = temperature[store.nodes]
            z[store.part] = self.conditions.thermal[name].response.in_balance(temperature[store.nodes], behind).ravel()
        if enclosure := self.conditions.enclosure:  # They catch up with their faces within seconds.
            z[self.patches] = total(self.room.comm, enclosure.weights.T @ temperature) / enclosure.areas
        return z

    @cached_property
    def is_sealed(self) -> bool:
        """Whether no heat can leave the room."""
        thermal = self.conditions.thermal
        is_open = [c.fixes_temperature or (c.exchanges_heat and not c.is_adiabatic) for c in thermal.values()]
        has_facets = [self.room.count(self.room.facets[name]) > 0 for name in thermal]
        if not np.any(np.logical_and(is_open, has_facets)) and not largest(
            self.room.comm, np.abs(self.conditions.reaction)
        ):
            return True
        return self._exchange_rate <= 1e-12 * self._mixing_rate(0.0)

    def slow_rate(self, speed: float) -> float:
        """The scale of the air's slowest dynamics, by diffusion and by transport at this speed."""
        by_exchange = np.inf if self.is_sealed else BEYOND_EXCHANGE * self._exchange_rate
        wall_rates = [rate for condition in self.conditions.thermal.values() for rate in condition.response.rates]
        return min(self._mixing_rate(speed), by_exchange, BEYOND_WALLS * min(wall_rates, default=np.inf))

    @cached_property
    def _exchange_rate(self) -> float:
        """The rate at which a uniform temperature would fade at first. It is infinite with a fixed boundary."""
        room = self.room
        if room.count(np.flatnonzero(self.conditions.temperature_is_fixed)):
            return np.inf
        rate = largest(room.comm, np.abs(self.conditions.reaction))
        if any(condition.exchanges_heat for condition in self.conditions.thermal.values()):
            n = len(room.nodes)
            change = (self.A @ padded(np.ones(n), self.size))[:n]
            rate += abs(room.comm.allreduce(change.sum())) / room.volume
        return rate

    def _mixing_rate(self, speed: float) -> float:
        room = self.room
        extent = np.ptp(room.bounds, axis=1)
        kappa = room.comm.allreduce(self.flow.diffusivity[: room.owned].sum()) / room.node_count
        return float(kappa * np.pi**2 * np.sum(extent**-2.0) + speed / extent.max())

    def _add_boundary(self, name: str) -> None:
        surface = MeshSurface(self.sources, name)
        condition = self.conditions.thermal[name]
        if exchange := condition.exchange(surface):
            if exchange.storage:
                self._add_storage(name, exchange.storage, surface.nodes)
            exchange.matrix.resize(self.A.shape)
            self.A = self.A + exchange.matrix
            self.loads[: len(exchange.loads)] += exchange.loads
        for heater in self.sources.on_face(name):  # The air has been given all of their heat.
            to_air, to_modes = condition.heat_shares(heater.depth)
            load = padded(heater.load(), len(self.room.nodes))
            self.loads[: len(load), heater.signal] -= (1 - to_air) * load
            if store := self._stores.get(name):
                self.loads[store.part, heater.signal] += np.kron(to_modes, load[store.nodes])

    def _add_surfaces(self, surfaces: Surfaces) -> None:
        """Append the patches' temperatures to z, and their terms to the matrices."""
        start = self.A.shape[0]
        E, A, loads = surfaces.terms(start, self._stored_fields)
        self.patches = slice(start, len(loads))
        self.fields["surfaces"] = PatchBlock(len(loads) - start)
        self._patch_averages = surfaces.averages()
        self.supplied += surfaces.gains.sum(axis=0) * (self.room.comm.rank == 0)
        is_mass = self.E is self.M
        for matrix in (self.M, self.E, self.A):
            matrix.resize(A.shape)
        self.A = self.A + A
        self.M = self.M + E
        self.E = self.M if is_mass else self.E + E
        self.loads = padded(self.loads, len(loads)) + loads

    def _stored_fields(self, boundary: str) -> list[Local]:
        """For each field in which a boundary stores heat, the matrix that takes z to its values at the local nodes."""
        if not (store := self._stores.get(boundary)):
            return []
        shape = len(self.room.nodes), self.A.shape[0]
        places = np.arange(store.part.start, store.part.stop).reshape(
            len(self.conditions.thermal[boundary].response.rates), -1
        )
        return [scipy.sparse.csr_array((np.ones(len(columns)), (store.nodes, columns)), shape) for columns in places]

    def _add_storage(self, name: str, storage: Storage, nodes: Array) -> None:
        """Append a boundary's own fields to z, and their equations to the matrices."""
        start = self.A.shape[0]
        self._stores[name] = _Store(nodes, slice(start, start + len(storage.loads)))
        field = FieldBlock(WALL, self.room.space, np.isin(np.arange(len(self.room.nodes)), nodes), nodes)
        self.fields |= {f"{name}, mode {i}": field for i in range(len(self.conditions.thermal[name].response.rates))}
        storage.coupling.resize(len(storage.loads), start)
        self.A = scipy.sparse.block_array(
            [[self.A, storage.coupling.T], [storage.coupling, storage.decay]], format="csr"
        )
        is_mass = self.E is self.M
        self.M = scipy.sparse.block_diag([self.M, storage.mass], format="csr")
        self.E = self.M if is_mass else scipy.sparse.block_diag([self.E, storage.mass], format="csr")
        self.loads = np.vstack([self.loads, storage.loads])

    def _boundary_lags(self) -> list[BoundaryLag]:
        """One for each fixed temperature that changes in time."""
        room = self.room
        lags = []
        for number, (name, condition) in enumerate(self.conditions.thermal.items()):
            if condition.fixes_temperature and (signal := self.sources.signal_of(name)) is not None:
                profile = 1.0 * (self.conditions.temperature_set_by == number)
                fastest = largest(room.comm, np.abs(self.A.diagonal()) / np.maximum(self.M.diagonal(), 1e-300))
                lags.append(BoundaryLag(signal, BOUNDARY_LAG / fastest, room.volume / room.node_count, "air", profile))
        return lags
