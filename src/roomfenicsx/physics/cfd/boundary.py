"""An imported flow at the room's boundary nodes: along the walls, and through each opening with the right flux."""

from functools import partial

import dolfinx
import numpy as np

from roomfenicsx.case.values.formula import Formula
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import Room, values_at
from roomfenicsx.physics.cfd.openings import WORTH_A_WARNING, Crossing, balanced_fluxes, check_thin_walls
from roomfenicsx.physics.cfd.sampling import BoundarySamples
from roomfenicsx.physics.cfd.transfer import SharedFlow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import from_root, gather_rows
from roomfenicsx.runtime.progress import log

# Two facets whose normals are 2α apart give Σ n nᵀ the eigenvalues cos²α and sin²α. This is a crease of 26°.
CREASE = 0.05
HALVINGS = {2: 6, 3: 2}  # of the facets at an opening, by dimension


class BoundaryFlow:
    """The file's flow on the room's boundaries. Making one checks it against the case's walls and openings."""

    def __init__(self, room: Room, source: SharedFlow) -> None:
        self.room = room
        self.openings = [name for name, boundary in room.case.boundaries.items() if boundary.kind != "wall"]
        self._points = {name: self._fine_points(name) for name in room.boundaries}
        self._crossings = {
            name: _crossing(room, source, points, name in self.openings) for name, points in self._points.items()
        }
        whole = {name: _gathered(room, crossing) for name, crossing in self._crossings.items()}
        self._fluxes = from_root(room.comm, lambda: balanced_fluxes(room.case, whole))
        from_root(room.comm, lambda: check_thin_walls(*source.thin_walls(), list(whole.values())))
        self._slip = self._wall_projections()
        self._compare_with_case()

    def imposed_on(self, velocity: Array) -> Array:
        """Change a nodal velocity so that it slips along the walls, and has each opening's balanced flux."""
        velocity = velocity.copy()
        pushes = []  # for each opening, a field along its normal that is strong where the file's flow is
        for name in self.openings:
            crossing = self._crossings[name]
            push = np.zeros(velocity.shape)
            nodes, velocity[nodes] = self._means(name, crossing.samples.velocity)
            nodes, push[nodes] = self._means(name, np.abs(crossing.outward)[:, None] * crossing.normals)
            pushes.append(self._along_walls(push))
        velocity = self._along_walls(velocity)
        units = self._unit_flows(pushes)
        return velocity + sum((self._fluxes[name] - self._flux(name, velocity)) * units[name] for name in units)

    def _fine_points(self, name: str) -> list[Points]:
        """Quadrature points on a boundary.

        They are finer around openings, whose edges may differ between the meshes.
        """
        region = self.room.boundaries[name]
        open_nodes = np.concatenate([np.empty(0, int), *map(self.room.nodes_on, self.openings)])
        is_near = np.isin(self.room.space.dofmap.list[region.cells], open_nodes).any(axis=1)
        near = region[is_near]
        for _ in range(HALVINGS[self.room.dimension]):
            near = near.halved()
        return [*near.quadrature(), *region[~is_near].quadrature()]

    def _wall_projections(self) -> Array:
        """For each node, the matrix that takes out what would cross the walls there."""
        walls = [region for name, region in self.room.boundaries.items() if name not in self.openings]
        parts = [points for region in walls for points in region.quadrature()]
        normals = _joined([points.normals for points in parts], self.room.dimension)
        strengths, directions = np.linalg.eigh(self._around_nodes(parts, normals[:, :, None] * normals[:, None, :]))
        blocked = directions * (strengths > CREASE * strengths[:, -1:])[:, None, :]
        return np.eye(self.room.dimension) - blocked @ np.swapaxes(blocked, 1, 2)

    def _compare_with_case(self) -> None:
        """Warn of each inlet whose stated flow or velocity differs from the file's, which is the one used."""
        case = self.room.case
        for name in case.inlets:
            inlet = case.boundaries[name]
            brought = -self._fluxes[name]
            if inlet.flow:
                key = "flow"
                stated = inlet.flow
                brought *= case.room.depth if self.room.dimension == 2 else 1
            elif inlet.velocity:
                key = "velocity"
                stated = -float(self.room.boundaries[name].integral(partial(_outward, inlet.velocity)))
            else:
                continue
            if abs(stated - brought) > WORTH_A_WARNING * brought:
                problem = f"would bring {stated:.4g}, and is not used: the flow of [flow] brings {brought:.4g}."
                log.warning(f"boundaries.{name}.{key}: it {problem}")

    def _unit_flows(self, pushes: list[Array]) -> dict[str, Array]:
        """For each opening, a velocity with the flux 1 there, and 0 at the others."""
        fluxes = np.array([[self._flux(name, push) for name in self.openings] for push in pushes])
        for index, name in enumerate(self.openings):
            if fluxes[index, index] <= 1e-6 * np.abs(fluxes).max():
                raise self.room.case.error(f"boundaries.{name}", "has no node of its own. Use smaller cells there.")
        return dict(zip(self.openings, np.tensordot(np.linalg.inv(fluxes), pushes, 1), strict=True)) if pushes else {}

    def _flux(self, name: str, velocity: Array) -> float:
        return float(self.room.boundaries[name].integral(lambda at: np.sum(at.values(velocity) * at.normals, axis=2)))

    def _along_walls(self, velocity: Array) -> Array:
        return np.einsum("nij,nj->ni", self._slip, velocity)

    def _means(self, name: str, vectors: Array) -> tuple[Array, Array]:
        """The local nodes of a boundary, and the mean around each of the vectors at its points."""
        points = self._points[name]
        weights = self._crossings[name].weights[:, None]
        sums, totals = self._around_nodes(points, weights * vectors), self._around_nodes(points, weights)
        nodes = np.flatnonzero(totals)
        return nodes, sums[nodes] / totals[nodes]

    def _around_nodes(self, parts: list[Points], values: Array) -> Array:
        """Σ φ² · value over the points of all ranks, for the basis function φ of each local node."""
        shape = values.shape[1:]
        vector = dolfinx.la.vector(self.room.space.dofmap.index_map, int(np.prod(shape)))
        sums = vector.array.reshape(len(self.room.nodes), *shape)
        start = 0
        for points in parts:
            own = values[start : start + points.weights.size].reshape(points.weights.shape + shape)
            squares = np.where(np.abs(points.basis) > 1e-12, points.basis**2, 0)
            np.add.at(sums, points.dofs, np.einsum("pqi,pq...->pi...", squares, own))
            start += points.weights.size
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return sums.copy()


def _joined(arrays: list[Array], width: int) -> Array:
    """Stack arrays into rows of this width. The list may be empty, as on a rank without that boundary."""
    return np.concatenate([np.empty((0, width)), *(array.reshape(-1, width) for array in arrays)])


def _crossing(room: Room, source: SharedFlow, parts: list[Points], is_opening: bool) -> Crossing:
    """Sample the file's flow at this rank's quadrature points of one boundary."""
    x = _joined([points.x for points in parts], room.dimension)
    normals = _joined([points.normals for points in parts], room.dimension)
    weights = _joined([points.weights for points in parts], 1)[:, 0]
    return Crossing(x, weights, normals, source.on_the_boundary(x, normals, is_opening))


def _gathered(room: Room, crossing: Crossing) -> Crossing:
    """Gather the samples of all ranks on rank 0."""
    gather = partial(gather_rows, room.comm)
    samples = BoundarySamples(*map(gather, vars(crossing.samples).values()))
    return Crossing(gather(crossing.x), gather(crossing.weights), gather(crossing.normals), samples)


def _outward(velocity: tuple[Formula, ...], points: Points) -> Array:
    """The outward component of an inlet's stated velocity at the points."""
    return np.sum(np.stack([values_at(formula, points) for formula in velocity], axis=2) * points.normals, axis=2)
