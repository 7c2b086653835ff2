"""Lays a CFD flow over the room, and finds its values at the room's points."""

from dataclasses import dataclass

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from roomfenicsx.mesh.raw.data import MeshError, extent
from roomfenicsx.physics.cfd.files import FILE, CfdFlow
from roomfenicsx.runtime.arrays import Array

# How many of each unit make a metre.
UNITS = {"millimetres": 1000, "centimetres": 100, "inches": 1 / 0.0254, "feet": 1 / 0.3048}
# These distances are in sizes of the CFD mesh's nearest face.
OUTSIDE = 0.2  # A point further out is not covered. Two meshes of one curved wall can lie this far apart.
ON_THE_SURFACE = 1.0  # A boundary point this near takes the values of the flow's own boundary.
COINCIDENT = 1e-3  # Points this near are the same.
BEHIND = 0.01  # The cell behind an opening is looked for this far out.


@dataclass
class AirSamples:
    """The file's flow at points in the room's air."""

    velocity: Array
    eddy_viscosity: Array
    is_outside: Array  # whether the point lies outside the flow, and has the values of the nearest one inside


@dataclass
class BoundarySamples:
    """The file's flow at points on the room's boundary."""

    velocity: Array
    is_guess: Array  # whether the velocity is only that of the cell next to the boundary
    face_size: Array  # of the CFD mesh


class FlowSampler:
    """Finds a CFD flow's values at any points. Making one checks that the flow covers the room's `bounds`."""

    def __init__(self, flow: CfdFlow, bounds: Array) -> None:
        self.dimension = len(bounds)
        self._volume, self._surface = flow.volume, flow.surface
        for part in (self._volume, self._surface):
            part.points = part.points.astype(float)
        if self.dimension == 2:
            self._flatten()
        _check_size(np.reshape(self._volume.bounds, (3, 2))[: self.dimension], bounds)
        sizes = self._surface.compute_cell_sizes(volume=False)
        self._surface.cell_data["size"] = sizes["Length"] + np.sqrt(np.abs(sizes["Area"]))
        self._surface.point_data["nearest"] = self._surface.points

    def in_the_air(self, x: Array) -> AirSamples:
        """Interpolate the flow at the points. Those outside it get the nearest values."""
        inside = _probe(self._volume, x)
        velocity, eddy_viscosity = np.array(inside["velocity"]), np.array(inside["eddy_viscosity"])
        is_outside = ~_is_found(inside)
        if len(lost := np.flatnonzero(is_outside)):
            nearest = _probe(self._volume, x[lost], snap=True)
            velocity[lost], eddy_viscosity[lost] = nearest["velocity"], nearest["eddy_viscosity"]
            is_outside[lost] = self._nearest_faces(x[lost])[1] > OUTSIDE
        return AirSamples(velocity[:, : self.dimension], eddy_viscosity, is_outside)

    def on_the_boundary(self, x: Array, normals: Array, is_opening: bool) -> BoundarySamples:
        """The values on the flow's own boundary, where the room's lies on it: there the flux is as CFD had it.

        An opening that cuts through the flow, as at the mouth of a duct, gets those of the cells behind it.
        """
        inside = self.in_the_air(x)
        faces, distances = self._nearest_faces(x)
        velocity = inside.velocity
        sizes = np.array(faces["size"])
        along_normal = np.abs(np.sum((faces["nearest"][:, : self.dimension] - x) * normals, axis=1)) / sizes
        is_facing = distances < 2 * along_normal + COINCIDENT
        goes_on = _is_found(_probe(self._volume, x + ON_THE_SURFACE * sizes[:, None] * normals))
        is_near = ((distances < ON_THE_SURFACE) & (is_facing | ~goes_on)) | inside.is_outside
        if "velocity" in faces.array_names:
            velocity[is_near] = faces["velocity"][is_near, : self.dimension]
        is_guess = is_near & (np.asarray(faces["is_guess"]) > 0)
        if is_opening and "cell_velocity" in self._volume.array_names:
            behind = _probe(self._volume, x + BEHIND * sizes[:, None] * normals)
            is_cut = ~is_near & _is_found(behind)
            velocity[is_cut] = behind["cell_velocity"][is_cut, : self.dimension]
            is_guess |= is_cut
        return BoundarySamples(velocity, is_guess, sizes)

    def thin_walls(self) -> tuple[Array, Array]:
        """The centres and sizes of the boundary faces that lie back to back."""
        centres, sizes = self._surface.cell_centers().points[:, : self.dimension], np.asarray(self._surface["size"])
        is_thin = KDTree(centres).query(centres, 2)[0][:, 1] < COINCIDENT * sizes
        return np.asarray(centres[is_thin]), sizes[is_thin]

    def _nearest_faces(self, x: Array) -> tuple[pv.DataSet, Array]:
        """The data of the boundary face nearest to each point, and its distance in that face's size."""
        faces = _probe(self._surface, x, snap=True)
        return faces, np.linalg.norm(faces["nearest"][:, : self.dimension] - x, axis=1) / np.asarray(faces["size"])

    def _flatten(self) -> None:
        """Take the middle of a flow that is at most one cell thick, with its other two axes as x and y."""
        points = np.asarray(self._volume.points)
        low, high = points.min(axis=0), points.max(axis=0)
        slack = 1e-6 * max(high - low)
        is_thin = np.minimum(points - low, high - points).max(axis=0) <= slack
        if not is_thin.any():
            raise MeshError("the flow is 3D, and the room 2D. Give a 3D room, or a flow that is one cell thick.", FILE)
        thin = np.flatnonzero(is_thin)[-1]
        axes = [*np.delete(range(3), thin), thin]
        if high[thin] - low[thin] > slack:
            middle = {"normal": np.eye(3)[thin], "origin": (low + high) / 2, "generate_triangles": True}
            self._volume, self._surface = self._volume.slice(**middle), self._surface.slice(**middle)
        for part in (self._volume, self._surface):
            part.points = part.points[:, axes] * [1.0, 1.0, 0.0]
            for name in {"velocity", "cell_velocity"} & set(part.array_names):
                part[name][:] = part[name][:, axes]


def _probe(source: pv.DataSet, x: Array, snap: bool = False) -> pv.DataSet:
    """Interpolate all arrays at the points. With `snap`, a point outside gets the values at the nearest one inside."""
    points = pv.PolyData()
    points.points = np.pad(x, [(0, 0), (0, 3 - x.shape[1])])
    if snap:  # VTK snaps only from within the bounds.
        points.points = np.clip(points.points, *np.reshape(source.bounds, (3, 2)).T)
    return points.sample(source, locator="static_cell", snap_to_closest_point=snap, tolerance=1e-9 * source.length)


def _is_found(probed: pv.DataSet) -> Array:
    return np.asarray(probed["vtkValidPointMask"]) > 0


def _check_size(flow: Array, room: Array) -> None:
    """Refuse a flow whose bounds show another length unit, or miss the room's. It may reach beyond, into ducts."""
    sizes = f"the flow spans {extent(flow)}, and the room {extent(room)}."
    ratios = np.ptp(flow, axis=1) / np.ptp(room, axis=1)
    ratio = ratios.min()
    convert = "Convert one of them, so that lengths, velocity and eddy viscosity are all in the case's units."
    for unit, count in UNITS.items():
        for factor, whose in ((count, "flow"), (1 / count, "room")):
            if abs(ratio / factor - 1) < 0.05 and ratios.max() < 2 * ratio:
                cause = f"Their length units differ: the {whose} seems to be in {unit}, and the other in metres."
                raise MeshError(f"{sizes} {cause} {convert}", FILE)
    if abs(ratio - 1) > 0.05 and ratios.max() < 1.01 * ratio:
        raise MeshError(f"{sizes} Their length units seem to differ, by a factor of {ratio:.4g}. {convert}", FILE)
    if np.any(np.maximum(flow[:, 0] - room[:, 0], room[:, 1] - flow[:, 1]) > 0.05 * np.ptp(room, axis=1)):
        cure = "Give the room the flow's origin, axes and size. A flow that is one cell thick needs a 2D room."
        raise MeshError(f"it does not cover the room: {sizes} {cure}", FILE)
