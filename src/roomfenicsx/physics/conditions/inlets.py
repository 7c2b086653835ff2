"""The velocity that the case gives, at the nodes, and whether the inlets then bring the air that they should."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from roomfenicsx.case.schema import ZERO, Boundary
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

IMBALANCE = 1e-3  # the share of the air across a closed room's boundary that may be unbalanced
SHORTFALL = 0.02  # the share of its stated flow that an inlet may miss without a warning
GRAZING = 0.02  # the least share of a `direction` that must point into the room


@dataclass
class GivenVelocity:
    """The velocity where the case gives it, at this rank's nodes."""

    values: Array  # on the boundary; everywhere if it is prescribed
    set_by: Array  # the number of the boundary that fixes each node; −1 where none does

    def of(self, room: Room, boundary: str) -> Array:
        """The part that one boundary sets."""
        return self.values * (self.set_by == list(room.boundaries).index(boundary))[:, None]


def depth_of(room: Room) -> float:
    """The factor that turns integrals over the mesh into those over the room."""
    return room.case.room.depth if room.dimension == 2 else 1.0


def flow_text(room: Room, flux: float) -> str:
    """A flux on the mesh, as the room's flow in words."""
    return room.case.conventions.flow(depth_of(room) * flux)


def inflow(room: Room, boundary: str, velocity: Array) -> float:
    """The air that enters through a boundary, −∫ v·n."""
    return -float(room.boundaries[boundary].integral(lambda at: np.sum(at.values(velocity) * at.normals, axis=2)))


def mean_inflow(room: Room, velocity: Array) -> float:
    """The net inflow for each unit of volume.

    In a closed room it is only the error of interpolation. Spread evenly, it leaves none to the pinned pressure's node.
    """
    return sum(inflow(room, name, velocity) for name in room.boundaries) / room.volume


def given_velocity(room: Room, is_closed: bool) -> GivenVelocity:
    """Evaluate the case's velocities and flows, and check that they fit together."""
    case = room.case
    given = GivenVelocity(np.zeros(room.nodes.shape), np.full(len(room.nodes), -1))
    if case.flow:
        return given
    if case.air.velocity:
        given.values = np.column_stack([room.interpolate("air.velocity", f)[1] for f in case.air.velocity])
        return given
    # Later ones win at shared nodes: walls over inlets, and resting walls over moving ones.
    for name, boundary in sorted(case.all_boundaries.items(), key=lambda x: (x[1].kind == "wall", not x[1].drives_air)):
        if boundary.kind == "outlet":
            continue
        key = f"{case.boundary_key(name)}.velocity"
        for axis, formula in enumerate(boundary.velocity or [ZERO] * room.dimension):
            nodes, given.values[nodes, axis] = room.interpolate(key, formula, room.facets[name])
            room.check_finite(key, formula, room.boundaries[name])
        given.set_by[nodes] = list(room.boundaries).index(name)
        if boundary.flow:
            given.values[nodes] = _direction(room, name, boundary)[nodes]
    _scale_to_flows(room, given)
    _check_fluxes(room, given, is_closed)
    return given


def _direction(room: Room, name: str, boundary: Boundary) -> Array:
    """The unit vector along which the air enters, at each node of an inlet."""
    region = room.boundaries[name]
    if boundary.direction:
        along = np.array(boundary.direction) / np.linalg.norm(boundary.direction)
        if region.integral(lambda at: -at.normals @ along) < GRAZING * region.measure():
            cure = "Turn it into the room, or remove it: the air then enters along the normal."
            raise room.case.error(f"boundaries.{name}.direction", f"points along the inlet, or out of the room. {cure}")
        return np.tile(along, (len(room.nodes), 1))
    inward = room.field(np.zeros(room.nodes.shape))
    normals = inward.x.array.reshape(room.nodes.shape)
    for axis in range(room.dimension):
        normals[: room.owned, axis] = region.load(lambda at, i=axis: -at.normals[..., i, None] * at.basis**2)  # type: ignore[misc]
    inward.x.scatter_forward()
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def _scale_to_flows(room: Room, given: GivenVelocity) -> None:
    """Scale each inlet's velocity to its `flow`. They are found together, since inlets that touch share nodes."""
    flows = {name: b.flow / depth_of(room) for name, b in room.case.boundaries.items() if b.flow}
    if not flows:
        return
    profiles = [given.of(room, name) for name in flows]
    others = given.values - sum(profiles)
    fluxes = np.array([[inflow(room, name, profile) for profile in profiles] for name in flows])
    for name, flux in zip(flows, fluxes.diagonal(), strict=True):
        if flux < 1e-6 * room.boundaries[name].measure():
            raise room.case.error(f"boundaries.{name}", "has no node of its own on this mesh. Use smaller cells.")
    speeds = np.linalg.solve(fluxes, [flow - inflow(room, name, others) for name, flow in flows.items()])
    given.values = others + np.tensordot(speeds, profiles, 1)


def _check_fluxes(room: Room, given: GivenVelocity, is_closed: bool) -> None:
    """Warn of an inlet that does not bring the air it states, and refuse a closed room that gains air."""
    net = 0.0
    gross = 0.0
    for name, boundary in room.case.boundaries.items():
        if not boundary.drives_air:
            continue
        brought = inflow(room, name, given.values)
        stated = crossing = speed = brought
        if not boundary.flow:
            stated, crossing, speed = room.boundaries[name].integral(partial(_fluxes, boundary), (3,))
        net = net + stated
        gross = gross + crossing + IMBALANCE * speed
        key = f"boundaries.{name}.velocity"
        if boundary.kind != "inlet" or is_closed:  # A closed room's air has to leave through an inlet.
            continue
        if crossing <= IMBALANCE * speed:
            log.warning(f"{key} runs along the inlet '{name}', which so brings no air. Turn it into the room.")
        elif stated < -SHORTFALL * crossing:
            leaving = flow_text(room, -stated)
            log.warning(f"{key}: air leaves through the inlet '{name}' ({leaving}). To supply air, reverse its sign.")
        elif abs(brought - stated) > SHORTFALL * crossing:
            log.warning(
                f"{key}: the inlet '{name}' should bring {flow_text(room, stated)} and brings "
                f"{flow_text(room, brought)} on this mesh, where the nodes at its edge are wall. Give `flow` in its "
                "place, let the velocity fall to 0 at the edge, or use smaller cells."
            )
    if is_closed and abs(net) > IMBALANCE * gross:
        cure = 'Add a boundary of kind = "outlet", or make the velocities balance.'
        raise room.case.error("boundaries", f"a net inflow of {flow_text(room, net)} has nowhere to go. {cure}")


def _fluxes(boundary: Boundary, points: Points) -> Array:
    """The stated velocity's inward part, the size of its normal part, and its whole size."""
    velocity = np.stack([values_at(formula, points) for formula in boundary.velocity or ()], axis=2)
    normal = np.sum(velocity * points.normals, axis=2)
    return np.stack([-normal, np.abs(normal), np.linalg.norm(velocity, axis=2)], axis=2)
