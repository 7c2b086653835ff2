"""The places to which a device's box can move, and the means of fields over all of them at once."""

import itertools
from dataclasses import dataclass

import basix
import dolfinx
import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from roomfenicsx.mesh.regions import OFF_THE_MESH, Points, Region, is_affine
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total

type Heights = tuple[float, float]  # between which a box's centre must lie, along the last axis

PLACES = {1: 250, 2: 2000, 3: 2500}  # roughly how many there are along a line, over a surface and in a volume
MOST_POINTS = {2: 6, 3: 3}  # of the Gauss rule along one axis of a box, by the room's dimension


@dataclass(frozen=True)
class Places:
    """Boxes of one size on a lattice. Indexing selects some of them."""

    boxes: Array  # place × axis × end
    step: float  # between neighbours
    normals: Array | None = None  # of the boundary, outwards

    def __getitem__(self, which: Array) -> "Places":
        return Places(self.boxes[which], self.step, None if self.normals is None else self.normals[which])

    @property
    def is_flat(self) -> Array:
        """Marks the boxes that lie on the boundary, and so are neither points nor filled with air."""
        widths = np.ptp(self.boxes, axis=2)
        return widths.any(axis=1) & ~widths.all(axis=1)

    @property
    def centres(self) -> Array:
        return self.boxes.mean(axis=2).round(12) + 0.0


def in_the_air(room: Room, widths: Array, heights: Heights) -> Places:
    """Lay boxes of these widths on a lattice that reaches the walls. Only `means` finds those within obstacles."""
    widths = _thickened(widths)
    extent = np.ptp(room.bounds, axis=1)
    step = _round_step(np.prod(extent), room.dimension)
    first, last = room.bounds[:, 0] + widths / 2, room.bounds[:, 1] - widths / 2
    first[-1], last[-1] = max(first[-1], heights[0]), min(last[-1], heights[1])
    offsets = [
        np.unique(np.append(np.arange(0, play, step), play).round(12)) if play > -room.slack else np.empty(0)
        for play in last - first
    ]
    centres = first + np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, room.dimension)
    return Places(_boxes(centres[_is_clear(room, centres, widths)], widths), step)


def _is_clear(room: Room, centres: Array, widths: Array) -> Array:
    """Whether no wall passes through each box. A thin shelf could lie between the points of `means`."""
    if not widths.any():
        return np.ones(len(centres), bool)
    walls = [region.halved().vertices.reshape(-1, room.dimension) for region in room.boundaries.values()]
    nearest, _ = KDTree(np.concatenate(walls) / widths).query(centres / widths, p=np.inf, distance_upper_bound=0.499)
    return total(room.comm, np.isfinite(nearest).astype(int)) == 0


def on_a_boundary(room: Room, name: str, widths: Array, heights: Heights, may_thicken: bool) -> Places:
    """Lay boxes of these widths along the named boundary.

    A flat box turns to lie on it. Any other stands against it, and in 3D turns its broad side to a wall. On a slanting
    wall a flat box is thickened if it `may_thicken`, and else left out.
    """
    step = _round_step(room.boundaries[name].measure(), room.dimension - 1)
    origin = np.append(room.bounds[:-1, 0], max(room.bounds[-1, 0], heights[0]))
    points, normals = _lattice_on(room, room.boundaries[name], origin, step)
    sizes = np.tile(_thickened(widths), (len(points), 1))
    rows = np.arange(len(points))
    is_kept = np.ones(len(points), bool)
    if widths.any() and not widths.all():
        is_square = np.abs(normals).max(axis=1) > 1 - 1e-9
        across = np.abs(normals).argmax(axis=1)
        turned = np.tile(widths, (len(points), 1))
        turned[rows, widths.argmin()] = widths[across]
        turned[rows, across] = 0
        sizes[is_square] = turned[is_square]
        is_kept = is_square | may_thicken
    elif room.dimension == 3:
        for axis in range(2):
            sizes[np.abs(normals[:, axis]) > 1 - 1e-9, :2] = np.roll(np.sort(widths[:2]), axis)
    centres = points - normals * np.sum(np.abs(normals) * sizes / 2, axis=1, keepdims=True)
    is_kept &= np.abs(np.clip(centres[:, -1], *heights) - centres[:, -1]) <= room.slack
    return Places(_boxes(centres, sizes), step, normals)[is_kept]


def means(room: Room, places: Places) -> tuple[scipy.sparse.csr_array, Array]:
    """The matrix from values at the local nodes to this rank's share of each mean, and which places are in the air."""
    widths = np.ptp(places.boxes, axis=2)
    spacing = (room.volume / room.cell_count) ** (1 / room.dimension)
    counts = np.minimum(1 + np.ceil(widths.max(axis=0, initial=0) / spacing / 2), MOST_POINTS[room.dimension])
    rules = [np.polynomial.legendre.leggauss(int(count)) for count in counts]
    offsets = np.array(list(itertools.product(*(nodes / 2 for nodes, _ in rules))))
    weights = np.prod(list(itertools.product(*(parts / 2 for _, parts in rules))), axis=1)
    points = (places.centres[:, None] + offsets * widths[:, None]).reshape(-1, room.dimension)
    which, found = _located(room, points)
    holders = total(room.comm, np.bincount(which, minlength=len(points)))
    values = found.basis[:, 0] * (weights[which % len(weights)] / holders[which])[:, None]
    entries = (values.ravel(), (np.repeat(which // len(weights), values.shape[1]), found.dofs.ravel()))
    is_in_the_air = holders.reshape(-1, len(weights)).all(axis=1)
    return scipy.sparse.csr_array(entries, (len(widths), len(room.nodes))), is_in_the_air


def _located(room: Room, points: Array) -> tuple[Array, Points]:
    """Each pair of a point and a local cell that holds it: the point's number, and its place in the cell."""
    mesh = room.mesh
    cell_type = mesh.basix_cell()
    tree = dolfinx.geometry.bb_tree(mesh, room.dimension, padding=room.slack)
    near = dolfinx.geometry.compute_collisions_points(tree, np.pad(points, [(0, 0), (0, 3 - room.dimension)]))
    which = np.repeat(np.arange(len(points)), np.diff(near.offsets))
    cells = near.array
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : room.dimension]
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    X = np.tile(basix.geometry(cell_type).mean(axis=0), (len(cells), 1))
    iterations = 1 if is_affine(mesh) else 5
    for _ in range(iterations if len(cells) else 0):  # Newton's method solves x(X) = point.
        x, *derivatives = np.einsum("dpn,pna->dpa", element.tabulate(1, X)[..., 0], nodes)
        correction = np.linalg.solve(np.stack(derivatives, axis=2), (points[which] - x)[..., None])[..., 0]
        X = np.clip(X + correction, -0.2, 1.2)
    normals = basix.cell.facet_outward_normals(cell_type)
    anchors = basix.geometry(cell_type)[[side[0] for side in basix.topology(cell_type)[-2]]]
    outside = np.max(X @ normals.T - np.sum(normals * anchors, axis=1), axis=1)
    is_inside = outside < (1e-6 if is_affine(mesh) else OFF_THE_MESH)
    reference = X[is_inside, None]
    return which[is_inside], Points(Region(room.space, cells[is_inside], reference), reference)


def _lattice_on(room: Room, boundary: Region, low: Array, step: float) -> tuple[Array, Array]:
    """The points of the lattice from `low` that are near a boundary, each moved straight onto it, and the normals."""
    normals = Points(boundary, boundary.corners.mean(axis=1, keepdims=True)).normals[:, 0]
    pieces, normals = (np.concatenate(room.comm.allgather(part)) for part in (boundary.vertices, normals))
    extremes = (pieces.min(axis=1), pieces.max(axis=1))
    first, last = (np.floor((ends - low) / step + 0.4999).astype(int) for ends in extremes)
    # List every lattice point in each piece's bounding box.
    counts = np.prod(last - first + 1, axis=1)
    which = np.repeat(np.arange(len(pieces)), counts)
    rest = np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
    indices = first[which]
    for axis, size in enumerate((last - first + 1)[which].T):
        rest, along = np.divmod(rest, size)
        indices[:, axis] += along
    # Each is projected on its piece's plane, and kept if it falls within the piece.
    corner, edges = pieces[which, 0], (pieces[:, 1:] - pieces[:, :1])
    shares = np.einsum("pa,pae->pe", low + step * indices - corner, np.linalg.pinv(edges)[which])
    points = corner + np.einsum("pe,pea->pa", shares, edges[which])
    is_on = (shares.min(axis=1) > -1e-9) & (shares.sum(axis=1) < 1 + 1e-9)
    is_on &= np.linalg.norm(points - low - step * indices, axis=1) <= 0.51 * step
    # Rounded and sorted, so that no partition changes them.
    found = np.unique(np.hstack([points, normals[which]])[is_on].round(10) + 0.0, axis=0)
    return found[:, : room.dimension], found[:, room.dimension :]


def _thickened(widths: Array) -> Array:
    """Give a flat box the depth of its least width. A point stays a point."""
    return np.where(widths > 0, widths, widths[widths > 0].min() if widths.any() else 0.0)


def _boxes(centres: Array, widths: Array) -> Array:
    return np.stack([centres - widths / 2, centres + widths / 2], axis=2).round(10) + 0.0


def _round_step(measure: float, dimension: int) -> float:
    """Choose a round spacing for a lattice over this length, area or volume, so that boxes are easy to type."""
    wanted = (measure / PLACES[dimension]) ** (1 / dimension)
    steps = 10 ** np.floor(np.log10(wanted)) * np.array([1, 1.5, 2, 2.5, 4, 5, 7.5, 10])
    return float(steps[np.abs(np.log(steps / wanted)).argmin()])
