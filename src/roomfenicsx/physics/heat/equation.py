"""The heat equation of the air on P2 elements, with its walls and sources:  E z' = A z + loads · signals.

θ' = ∇·(κ∇θ) − v·∇θ + γ θ + b u
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import ufl

from roomfenicsx.case.schema import Boundary, Case
from roomfenicsx.mesh.assembly import facet_measure
from roomfenicsx.physics.discretisation.unknowns import AIR, WALL, BoundaryLag, FieldBlock, Local, local_matrix
from roomfenicsx.physics.flow.navier_stokes import entering
from roomfenicsx.physics.heat import wall_modes as walls
from roomfenicsx.physics.heat.sources import EXCHANGING, Sources
from roomfenicsx.physics.heat.transport import Galerkin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

FOLLOWING = 0.1  # of the mesh's shortest time: how far a fixed temperature lags behind its signal
SEALED = 10  # A room is no quicker than this many times the rate at which it exchanges heat.
# Nor is it quicker than this many times its slowest wall, since a mode far slower still would be taken for 0.
BEYOND_WALLS = 3e4


@dataclass(frozen=True)
class _Wall:
    name: str
    modes: walls.WallModes
    film_resistance: float  # between the air and the inner face
    nodes: Array
    part: slice  # of z: each mode in turn, at these nodes

    @property
    def absorbed(self) -> float:
        """The share of heat on the inner face that does not reach the air at once."""
        return self.modes.film * self.film_resistance

    @property
    def to_modes(self) -> Array:
        """The load on each mode, for a load of 1 on the inner face."""
        return self.modes.inside * self.film_resistance


class HeatEquation:
    """Over the local unknowns z: θ at all nodes, then the modes of each layered wall."""

    def __init__(self, scheme: Galerkin, is_carried: bool = True) -> None:
        """Unless `is_carried`, the term v·∇θ is left to the caller."""
        flow = scheme.flow
        self.flow, self.room, self.case = flow, flow.room, flow.room.case
        room, conditions = self.room, flow.conditions
        self.sources = Sources(flow)
        self.sources.check_air_enters()
        self.tests = scheme.tests
        self.blocks = [FieldBlock(AIR, room.space, ~conditions.temperature_is_fixed, slice(None))]
        self.M = local_matrix(scheme.theta * scheme.phi * scheme.dx)
        self.E = scheme.E(self.M)
        self.A = scheme.A() if is_carried else scheme.A_in_still_air()
        self.loads = self._padded(self.sources.direct(self.tests))
        self.supplied = self.loads.sum(axis=0)  # by each signal, on this rank
        self._walls: list[_Wall] = []
        for name, boundary in self.case.all_boundaries.items():
            if boundary.condition in EXCHANGING:
                self._add_boundary(name, boundary)
        self.size = self.A.shape[0]
        self.fixed = self._padded(conditions.temperature, self.size)
        self.averages = self._padded(self.sources.averages(), self.size)
        self.boundary_lags = self._followers()

    def conductance(self, boundary: Boundary) -> float:
        """The steady heat flux through a wall for each kelvin, over the air's heat capacity."""
        if boundary.condition == "layers":
            return walls.u_value(_layers(boundary), boundary.films) / self.case.air.heat_capacity
        return (boundary.heat_transfer or 0.0) if boundary.condition == "robin" else 0.0

    def face_weights(self, boundary: str, z: Array) -> Array:
        """At the local nodes: what z, taken as weights on the equations, gives for heat on this boundary's face."""
        weights = z[: len(self.room.nodes)].copy()
        for wall in self._walls:
            if wall.name == boundary:
                modes = z[wall.part].reshape(len(wall.to_modes), len(wall.nodes))
                weights[wall.nodes] = (1 - wall.absorbed) * weights[wall.nodes] + wall.to_modes @ modes
        return weights

    def in_balance(self, temperature: Array, signals: Array) -> Array:
        """z for this air, with the walls in balance between it and what is behind them."""
        z = self._padded(temperature, self.size)
        for wall in self._walls:
            key, signal = f"{self.case.boundary_key(wall.name)}.temperature", self.sources.signal_of(wall.name)
            formula = self.case.all_boundaries[wall.name].temperature
            behind = self.room.interpolate(key, formula, self.room.facets[wall.name])[1]
            behind += 0.0 if signal is None else signals[signal]
            z[wall.part] = wall.modes.in_balance(temperature[wall.nodes], behind).ravel()
        return z

    @cached_property
    def exchange_rate(self) -> float:
        """At which a uniform temperature would fade at first: infinite with a fixed boundary, 0 if it never does."""
        room = self.room
        if room.count(np.flatnonzero(self.flow.conditions.temperature_is_fixed)):
            return np.inf
        n = len(room.nodes)
        uniform = (self.A @ self._padded(np.ones(n), self.size))[:n]
        is_open = any(b.condition in EXCHANGING for b in self.case.all_boundaries.values())
        reaction = largest(room.comm, np.abs(self.flow.conditions.reaction))
        return abs(room.comm.allreduce(uniform.sum())) / room.volume * is_open + reaction

    @cached_property
    def is_sealed(self) -> bool:
        return self.exchange_rate <= 1e-12 * self._mixing_rate(0.0)

    def slow_rate(self, speed: float) -> float:
        """The scale of the air's slowest dynamics, by diffusion and by transport at this speed."""
        by_exchange = np.inf if self.is_sealed else SEALED * self.exchange_rate
        slowest_wall = min((rate for wall in self._walls for rate in wall.modes.rates), default=np.inf)
        return min(self._mixing_rate(speed), by_exchange, BEYOND_WALLS * float(slowest_wall))

    def _mixing_rate(self, speed: float) -> float:
        room = self.room
        extent = np.ptp(room.bounds, axis=1)
        kappa = room.comm.allreduce(self.flow.diffusivity[: room.owned].sum()) / room.node_count
        return float(kappa * np.pi**2 * np.sum(extent**-2.0) + speed / extent.max())

    def _add_boundary(self, name: str, boundary: Boundary) -> None:
        """κ ∂θ/∂n = rate · (outside − θ), or the flux of a layered wall."""
        room, mesh = self.room, self.room.mesh
        theta, phi = ufl.TrialFunction(room.space), ufl.TestFunction(room.space)
        ds, n = facet_measure(mesh, room.facets[name]), len(room.nodes)
        if boundary.condition == "inflow":
            surface = local_matrix(entering(room.field(self.flow.velocity)) * theta * phi * ds)
            outside = self._padded(self.sources.outside(name, self.sources.entering))
        else:
            surface, outside = local_matrix(theta * phi * ds), self._padded(self.sources.outside(name))
        film = through = self.conductance(boundary) or 1.0
        if boundary.condition == "layers":
            modes = self._add_wall(name, boundary, surface, outside)
            film, through = (part / self.case.air.heat_capacity for part in (modes.film, modes.through))
        surface.resize(self.A.shape)
        self.A = self.A - film * surface
        self.loads[:n] += through * outside

    def _add_wall(self, name: str, boundary: Boundary, surface: Local, outside: Array) -> walls.WallModes:
        """Each mode is a P2 field on the wall, tested as θ is. That keeps A symmetric between them."""
        room, per_air = self.room, 1 / self.case.air.heat_capacity
        modes = modes_of_wall(self.case, name)
        nodes, start = np.sort(room.nodes_on(name)), self.A.shape[0]
        count = len(modes.rates)
        self._walls.append(
            wall := _Wall(name, modes, boundary.films[0], nodes, slice(start, start + count * len(nodes)))
        )
        on_face = self._padded(self.sources.on_face(name))
        self.loads[: len(on_face)] -= wall.absorbed * on_face
        if not count:
            return modes
        is_on_wall = np.isin(np.arange(len(room.nodes)), nodes)
        self.blocks += [FieldBlock(WALL, room.space, is_on_wall, nodes)] * count

        touching = scipy.sparse.csr_array(surface[nodes].multiply(is_on_wall))
        touching.resize(len(nodes), start)
        own, kron = per_air * modes.capacity * touching[:, nodes], scipy.sparse.kron
        coupling = kron(per_air * modes.inside[:, None], touching, "csr")
        fading = kron(scipy.sparse.diags_array(-modes.rates), own, "csr")
        self.A = scipy.sparse.block_array([[self.A, coupling.T], [coupling, fading]], format="csr")
        is_mass, storage = self.E is self.M, kron(scipy.sparse.eye_array(count), own, "csr")
        self.M = scipy.sparse.block_diag([self.M, storage], format="csr")
        self.E = self.M if is_mass else scipy.sparse.block_diag([self.E, storage], format="csr")
        from_behind = np.kron(per_air * modes.outside[:, None], outside[nodes])
        from_face = np.kron(wall.to_modes[:, None], on_face[nodes])
        self.loads = np.vstack([self.loads, from_behind + from_face])
        return modes

    def _followers(self) -> list[BoundaryLag]:
        """For the fixed temperatures that are signals."""
        room, boundary_lags = self.room, []
        for number, (name, boundary) in enumerate(self.case.all_boundaries.items()):
            if boundary.condition == "fixed" and (signal := self.sources.signal_of(name)) is not None:
                profile = 1.0 * (self.flow.conditions.temperature_set_by == number)
                fastest = largest(room.comm, np.abs(self.A.diagonal()) / np.maximum(self.M.diagonal(), 1e-300))
                boundary_lags.append(
                    BoundaryLag(signal, FOLLOWING / fastest, room.volume / room.node_count, 0, profile)
                )
        return boundary_lags

    def _padded(self, X: Array, rows: int | None = None) -> Array:
        """With zeros for the nodes that other ranks own, or for all further unknowns."""
        rows = len(self.room.nodes) if rows is None else rows
        return np.concatenate([X, np.zeros((rows - len(X), *X.shape[1:]))])


def modes_of_wall(case: Case, name: str) -> walls.WallModes:
    """Of the layered boundary with this name."""
    boundary = case.all_boundaries[name]
    try:
        return walls.wall_modes(_layers(boundary), boundary.films)
    except ValueError as error:
        cure = "Check the layers' units, or leave out what lies deeper than a metre."
        raise case.error(f"{case.boundary_key(name)}.layers", f"{error}. {cure}") from None


def _layers(boundary: Boundary) -> walls.Layers:
    return tuple(layer.properties for layer in boundary.layers)
