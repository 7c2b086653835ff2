"""The steady air flow: solved, prescribed or still, and what is reported of it."""

from dataclasses import dataclass, field, replace
from functools import partial

import dolfinx
import numpy as np
import ufl

from roomfenicsx.linalg.solvers.memory import free_memory
from roomfenicsx.mesh.assembly import integrate
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.conditions.nodal import Conditions, read_conditions
from roomfenicsx.physics.discretisation.coarse import coarser_room, on_finer_grid
from roomfenicsx.physics.flow.navier_stokes import ROUGH, TOLERANCE, NavierStokes, Start
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import total
from roomfenicsx.runtime.progress import muted, tick

# By dimension: the P2 nodes above which a coarser flow is the better start, and how much coarser it is.
COARSE_START = {2: (12_000, 4), 3: (8_000, 2)}


@dataclass
class Flow:
    """The steady air flow of a room, as `solve_flow` gives it.

    Attributes:
        kinetic_energy: ½ ∫ |v|² over the mesh.
        unknowns: How many were solved for. It is 0 for a flow that the case gives.
        newton_iterations: How many steps of Newton's method that took.
    """

    room: Room
    conditions: Conditions
    velocity: Array  # at this rank's P2 nodes
    pressure: Array  # likewise
    unknowns: int = 0
    newton_iterations: int = 0
    linear_iterations: list[int] = field(default_factory=list)
    reactions: Array | None = None  # the momentum equation's residual at the owned nodes
    # Only a flow from CFD has these. Its heat is carried by v − ∇potential, which conserves mass on the mesh.
    eddy_diffusivity: Array | None = None
    potential: Array | None = None

    @property
    def diffusivity(self) -> Array:
        """κ at the nodes."""
        eddies = np.zeros(len(self.velocity)) if self.eddy_diffusivity is None else self.eddy_diffusivity
        return self.conditions.mixing.kappa + eddies

    @property
    def mean_speed(self) -> float:
        """The root mean square of |v|."""
        return float(np.sqrt(2 * self.kinetic_energy / self.room.volume))

    @property
    def kinetic_energy(self) -> float:
        """½ ∫ |v|²."""
        v = self.room.field(self.velocity)
        return integrate(ufl.dot(v, v), self.room.mesh) / 2

    def flux(self, boundary: str) -> float:
        """The air that passes through a boundary. In 2D it is that of one unit of depth.

        Args:
            boundary: The name of a [boundaries.NAME] table, or "walls" for the rest.

        Returns:
            ∫ v·n, which is positive where air leaves.

        Raises:
            KeyError: The room has no such boundary.
        """
        return self.carried(boundary, np.ones(len(self.velocity)))

    def carried(self, boundary: str, nodal: Array) -> float:
        """∫ θ v·n. A flow from CFD carries nothing through a wall, though on a curved one its v·n is not quite 0."""
        if self.potential is not None and self.room.case.all_boundaries[boundary].kind == "wall":
            return 0.0
        return float(self.room.boundaries[boundary].integral(lambda at: self.normal_velocity(at) * at.values(nodal)))

    def force(self, boundary: str) -> Array | None:
        """The force of the air on a boundary, over the air's density.

        Args:
            boundary: The name of a [boundaries.NAME] table, or "walls" for the rest.

        Returns:
            −∫ σn, with an entry for each axis. None where the flow was given and not solved.

        Raises:
            KeyError: The room has no such boundary.
        """
        room = self.room
        if self.reactions is None:
            return None if room.case.air.velocity or room.case.flow else np.zeros(room.dimension)
        # The momentum residual gives ∫ σn φ to a higher order than σ itself does. φ is 1 on the boundary, and what
        # it reaches of the neighbours is taken off again.
        phi = np.zeros(len(room.nodes))
        phi[room.nodes_on(boundary)] = 1
        force = -total(room.comm, phi[: room.owned] @ self.reactions)
        for name, region in room.boundaries.items():
            if name != boundary:
                touching = region[phi[room.space.dofmap.list[region.cells]].any(axis=1)]
                force += touching.integral(partial(self._traction, phi), (room.dimension,))
        return force

    def normal_velocity(self, points: Points) -> Array:
        """v·n at points on the boundary."""
        return np.sum(points.values(self.velocity) * points.normals, axis=2)

    def _traction(self, phi: Array, points: Points) -> Array:
        """φ σn at points on the boundary."""
        gradient = np.einsum("pqij,pik->pqkj", points.gradients, self.velocity[points.dofs])
        strain = np.einsum("pqkj,pqj->pqk", gradient + np.swapaxes(gradient, 2, 3), points.normals)
        traction = self.conditions.mixing.nu * strain - points.values(self.pressure)[..., None] * points.normals
        return points.values(phi)[..., None] * traction


def flow_unknowns(room: Room) -> int:
    """The number of velocities and pressures that the steady flow is solved for."""
    vertices = room.mesh.topology.index_map(0).size_global
    return room.dimension * room.node_count + vertices if room.case.solves_flow else 0


def steady_flow(room: Room, conditions: Conditions, near: Flow | None = None, tolerance: float = TOLERANCE) -> Flow:
    """The flow without buoyancy or fans. `near` is a flow on the same mesh to start from."""
    if room.case.flow:
        from roomfenicsx.physics.cfd.imported_flow import import_flow  # It loads VTK.

        return Flow(room, conditions, pressure=np.zeros(len(room.nodes)), **vars(import_flow(room)))
    if not room.case.solves_flow:
        return Flow(room, conditions, conditions.velocity, np.zeros(len(room.nodes)))
    start = (near.velocity, near.pressure) if near else _coarse_start(room)
    if start:
        linear_pressure = dolfinx.fem.Function(dolfinx.fem.functionspace(room.mesh, ("Lagrange", 1)))
        linear_pressure.interpolate(room.field(start[1]))
        linear_pressure.x.scatter_forward()
        start = start[0].ravel(), linear_pressure.x.array
    equations = _solved(room, conditions, start, tolerance)

    if conditions.is_closed:
        equations.p.x.array[:] -= integrate(equations.p, room.mesh) / room.volume
    flow = Flow(
        room,
        conditions,
        equations.v.x.array.reshape(-1, room.dimension).copy(),
        nodal_pressure(room, equations.p),
        flow_unknowns(room),
        equations.newton_iterations,
        equations.linear_iterations,
        equations.reactions(),
    )
    del equations
    free_memory(room.mesh.comm)
    return flow


def nodal_pressure(room: Room, pressure: dolfinx.fem.Function) -> Array:
    """A linear pressure's values at the P2 nodes."""
    quadratic = dolfinx.fem.Function(room.space)
    quadratic.interpolate(pressure)
    return quadratic.x.array.copy()


def with_air(flow: Flow, nu_factor: float, kappa_factor: float) -> Flow:
    """The same room's flow, with its viscosity and diffusivity this many times as large."""
    conditions = flow.conditions.with_air(nu_factor, kappa_factor)
    if nu_factor != 1 and flow.room.case.solves_flow:
        return steady_flow(flow.room, conditions, near=flow)
    eddies = None if flow.eddy_diffusivity is None else kappa_factor * flow.eddy_diffusivity
    return replace(flow, conditions=conditions, eddy_diffusivity=eddies)


def base_flow(room: Room, conditions: Conditions) -> Flow:
    """What a room with buoyancy or fans starts from: a flow that fits the boundary, with the fans at 0.

    A room that is left to settle in time needs no more than Stokes' flow for that.
    """
    if room.case.conventions.needs_stable_air and room.case.solves_flow:
        return Flow(room, conditions, creeping_flow(room, conditions), np.zeros(len(room.nodes)))
    return steady_flow(room, conditions)


def creeping_flow(room: Room, conditions: Conditions) -> Array:
    """The velocity of Stokes' flow, which has no inertia."""
    equations = _solved(room, conditions, None, TOLERANCE, has_inertia=False)
    return equations.v.x.array.reshape(room.nodes.shape).copy()


def _solved(
    room: Room, conditions: Conditions, start: Start | None, tolerance: float, has_inertia: bool = True
) -> NavierStokes:
    *tried_first, last_resort = solver_choice.for_flow(room, flow_unknowns(room))
    for options in tried_first:
        equations = NavierStokes(room, conditions, options)
        if equations.solves_readily(start, tolerance, has_inertia):
            return equations
        tick("iterating is too slow for this flow, so it is factorised")
    equations = NavierStokes(room, conditions, last_resort)
    equations.solve(start, tolerance, has_inertia)
    return equations


def _coarse_start(room: Room) -> tuple[Array, Array] | None:
    """The velocity and the pressure from a coarser grid, if this one is worth it and that one has a flow."""
    try:
        with muted():
            if not (coarse := coarser_room(room, *COARSE_START[room.dimension])):
                return None
            tick(f"solving first on larger cells, of {coarse.cell_size:.3g}")
            flow = steady_flow(coarse, read_conditions(coarse), tolerance=ROUGH)
    except (InputError, SolveError):
        return None
    fine = on_finer_grid(coarse, np.column_stack([flow.velocity, flow.pressure]), room)
    return fine[:, :-1], fine[:, -1]
