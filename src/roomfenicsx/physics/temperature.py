"""The heat equation of the air on P2 elements, with its walls and sources:  E z' = A z + loads · signals.

    θ' = ∇·(κ∇θ) − v·∇θ + γ θ + b u

With SUPG, the equation's residual is also tested with τ v·∇φ, which makes E unsymmetric.
"""

from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl import div, dot, grad

from roomfenicsx.case.schema import Boundary
from roomfenicsx.mesh.assembly import facet_measure, volume_measure
from roomfenicsx.physics import walls
from roomfenicsx.physics.flow import Flow
from roomfenicsx.physics.sources import EXCHANGING, Sources, basis
from roomfenicsx.physics.stabilization import Upwinding
from roomfenicsx.physics.unknowns import AIR, WALL, Block, Follower, Local, local_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

FOLLOWING = 0.1  # of the mesh's shortest time: how far a fixed temperature lags behind its signal
SEALED = 10  # A room is no quicker than this many times the rate at which it exchanges heat.


@dataclass(frozen=True)
class _Wall:
    name: str
    modes: walls.WallModes
    nodes: Array
    part: slice  # of z: each mode in turn, at these nodes


class HeatEquation:
    """Over the local unknowns z: θ at all nodes, then the modes of each layered wall."""

    def __init__(self, flow: Flow, upwinding: Upwinding | None = None, is_carried: bool = True) -> None:
        """Unless `is_carried`, the term v·∇θ is left to the caller."""
        self.flow, self.room, self.case = flow, flow.room, flow.room.case
        room, conditions = self.room, flow.conditions
        self.sources = Sources(flow)
        self.sources.check_air_enters()
        self.tests = upwinding.tests if upwinding else basis
        self.blocks = [Block(AIR, room.space, ~conditions.temperature_is_fixed, slice(None))]
        self.E, self.A, self.M = self._air(upwinding, is_carried)
        self.loads = self._padded(self.sources.direct(self.tests))
        self.supplied = self.loads.sum(axis=0)  # by each signal, on this rank
        self._walls: list[_Wall] = []
        for name, boundary in self.case.all_boundaries.items():
            if boundary.condition in EXCHANGING:
                self._add_boundary(name, boundary)
        self.size = self.A.shape[0]
        self.fixed = self._padded(conditions.temperature, self.size)
        self.averages = self._padded(self.sources.averages(), self.size)
        self.followers = self._followers()

    def conductance(self, boundary: Boundary) -> float:
        """The steady heat flux through a wall for each kelvin, over the air's heat capacity."""
        if boundary.condition == "layers":
            return walls.u_value(_layers(boundary), boundary.films) / self.case.air.heat_capacity
        return (boundary.heat_transfer or 0.0) if boundary.condition == "robin" else 0.0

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

    @property
    def is_sealed(self) -> bool:
        return self.exchange_rate <= 1e-12 * self._mixing_rate(0.0)

    def slow_rate(self, speed: float) -> float:
        """The scale of the air's slowest dynamics, by diffusion and by transport at this speed."""
        return min(self._mixing_rate(speed), np.inf if self.is_sealed else SEALED * self.exchange_rate)

    def _mixing_rate(self, speed: float) -> float:
        room = self.room
        extent = np.ptp(room.bounds, axis=1)
        kappa = room.comm.allreduce(self.flow.diffusivity[: room.owned].sum()) / room.node_count
        return float(kappa * np.pi**2 * np.sum(extent**-2.0) + speed / extent.max())

    def _air(self, upwinding: Upwinding | None, is_carried: bool) -> tuple[Local, Local, Local]:
        """E, A and the mass matrix."""
        flow, room, mesh = self.flow, self.room, self.room.mesh
        theta, phi, dx = ufl.TrialFunction(room.space), ufl.TestFunction(room.space), volume_measure(mesh)
        v, gamma = room.field(flow.velocity * is_carried), room.field(flow.conditions.reaction)
        carrier = v if flow.potential is None else v - grad(room.field(flow.potential))
        kappa = dolfinx.fem.Constant(mesh, flow.conditions.mixing.kappa)
        if flow.eddy_diffusivity is not None:
            kappa = room.field(flow.diffusivity)
        transport = gamma * theta - dot(carrier, grad(theta))
        E = M = local_matrix(theta * phi * dx)
        forms = [(transport * phi - kappa * dot(grad(theta), grad(phi))) * dx]
        if upwinding:
            upwind = upwinding.tau() * dot(v, grad(phi))
            E = local_matrix(theta * (phi + upwind) * dx)
            forms.append((transport + div(kappa * grad(theta))) * upwind * dx)
        return E, local_matrix(*forms), M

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
        try:
            modes = walls.wall_modes(_layers(boundary), boundary.films)
        except ValueError as error:
            cure = "Check the layers' units, or leave out what lies deeper than a metre."
            raise self.case.error(f"{self.case.boundary_key(name)}.layers", f"{error}. {cure}") from None
        if not (count := len(modes.rates)):
            return modes
        nodes, start = np.sort(room.nodes_on(name)), self.A.shape[0]
        is_on_wall = np.isin(np.arange(len(room.nodes)), nodes)
        self.blocks += [Block(WALL, room.space, is_on_wall, nodes)] * count
        self._walls.append(_Wall(name, modes, nodes, slice(start, start + count * len(nodes))))

        touching = scipy.sparse.csr_array(surface[nodes].multiply(is_on_wall))
        touching.resize(len(nodes), start)
        own, kron = per_air * modes.capacity * touching[:, nodes], scipy.sparse.kron
        coupling = kron(per_air * modes.inside[:, None], touching, "csr")
        fading = kron(scipy.sparse.diags_array(-modes.rates), own, "csr")
        self.A = scipy.sparse.block_array([[self.A, coupling.T], [coupling, fading]], format="csr")
        is_mass, storage = self.E is self.M, kron(scipy.sparse.eye_array(count), own, "csr")
        self.M = scipy.sparse.block_diag([self.M, storage], format="csr")
        self.E = self.M if is_mass else scipy.sparse.block_diag([self.E, storage], format="csr")
        self.loads = np.vstack([self.loads, np.kron(per_air * modes.outside[:, None], outside[nodes])])
        return modes

    def _followers(self) -> list[Follower]:
        """For the fixed temperatures that are signals."""
        room, followers = self.room, []
        for number, (name, boundary) in enumerate(self.case.all_boundaries.items()):
            if boundary.condition == "fixed" and (signal := self.sources.signal_of(name)) is not None:
                profile = 1.0 * (self.flow.conditions.temperature_set_by == number)
                fastest = largest(room.comm, np.abs(self.A.diagonal()) / np.maximum(self.M.diagonal(), 1e-300))
                followers.append(Follower(signal, FOLLOWING / fastest, room.volume / room.node_count, 0, profile))
        return followers

    def _padded(self, X: Array, rows: int | None = None) -> Array:
        """With zeros for the nodes that other ranks own, or for all further unknowns."""
        rows = len(self.room.nodes) if rows is None else rows
        return np.concatenate([X, np.zeros((rows - len(X), *X.shape[1:]))])


def entering(v: dolfinx.fem.Function) -> ufl.core.expr.Expr:
    """The speed at which air enters through the boundary."""
    return ufl.max_value(-dot(v, ufl.FacetNormal(ufl.domain.extract_unique_domain(v))), 0)


def _layers(boundary: Boundary) -> walls.Layers:
    return tuple((part.thickness, part.conductivity, part.density * part.specific_heat) for part in boundary.layers)
