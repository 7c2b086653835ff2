"""The meshed room: where each boundary, device and probe of the case lies, all checked before any solve."""

import itertools
from functools import cached_property

import dolfinx
import numpy as np

from roomfenicsx.case.checks import rules
from roomfenicsx.case.schema import Boundary, Case, Device
from roomfenicsx.case.values.formula import Formula
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.mesh.assembly import integrate
from roomfenicsx.mesh.partition import build_mesh
from roomfenicsx.mesh.raw.data import place
from roomfenicsx.mesh.raw.groups import CELLS, FACETS, Group, ambiguity, matching_groups, missing_group
from roomfenicsx.mesh.regions import Points, Region, cells_and_sides
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import Comm, largest
from roomfenicsx.runtime.progress import log

BOX_MISMATCH = 0.005  # the share by which a region's measure may differ from its box's without a warning
INFINITE = 1e13  # A pole that rounding misses by 1e-16 gives more than this.


class Room:
    """The case's mesh, spread over the ranks, with the region of everything that the case names.

    A rank's local nodes are those that it owns, followed by the ghosts that other ranks own.

    Attributes:
        space: The scalar P2 (quadratic Lagrange) function space.
        nodes: The coordinates of the local nodes.
        owned: How many of those this rank owns.
        bounds: The lowest and highest coordinate along each axis.
        slack: The distance within which two places count as one.
        groups: This rank's cells or facets in each group of the mesh file.
        exterior: This rank's facets on the room's boundary.
        facets: Those facets, by the name of their boundary.
        boundaries, probes: Their regions, by name.
        devices: Their regions, by keys such as "sensors.desk".
    """

    def __init__(self, case: Case, comm: Comm, cell_size: float | None = None) -> None:
        self.case, self.comm = case, comm
        self.cell_size = cell_size or case.room.cell_size
        self.mesh, self.groups, self._flaws = build_mesh(case, comm, self.cell_size)
        self.dimension: int = self.mesh.topology.dim
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 2))
        self.owned: int = self.space.dofmap.index_map.size_local
        self.nodes: Array = self.space.tabulate_dof_coordinates()[:, : self.dimension]
        self.bounds = np.array([(-largest(comm, -x), largest(comm, x)) for x in self.nodes.T])
        self.slack = rules.GEOMETRY_TOLERANCE * np.ptp(self.bounds, axis=1).max()
        rules.check_geometry(case, self.bounds)

        self.exterior: Array = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        self.facets = self._boundary_facets()
        self.boundaries = {name: Region.of_facets(self.space, f) for name, f in self.facets.items()}
        self.devices = {key: self._device_region(key, device) for key, device in case.devices.items()}
        self.probes = {name: self._point(f"probes.{name}", np.array(point)) for name, point in case.probes.items()}

    def probe(self, name: str, nodal: Array) -> Array:
        """The value at a probe of the field with these values at the owned nodes."""
        field = self.field(np.zeros((len(self.nodes), *nodal.shape[1:])))
        field.x.array[: nodal.size] = nodal.ravel()
        field.x.scatter_forward()
        values = field.x.array.reshape(-1, *nodal.shape[1:])
        return self.probes[name].integral(lambda at: at.values(values), nodal.shape[1:])[()]

    @property
    def cell_count(self) -> int:
        return self.mesh.topology.index_map(self.dimension).size_global

    @property
    def node_count(self) -> int:
        return self.space.dofmap.index_map.size_global

    @cached_property
    def air(self) -> Region:
        """The whole room, as a region."""
        return Region.of_cells(self.space, np.arange(len(self.space.dofmap.list)))

    @cached_property
    def vector_space(self) -> dolfinx.fem.FunctionSpace:
        """The space of P2 vectors. DOLFINx numbers its nodes as it does those of the scalar space."""
        space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 2, (self.dimension,)))
        assert np.array_equal(space.dofmap.list, self.space.dofmap.list)
        return space

    @cached_property
    def volume(self) -> float:
        return integrate(dolfinx.fem.Constant(self.mesh, 1.0), self.mesh)

    def field(self, nodal: Array) -> dolfinx.fem.Function:
        """The P2 function with these numbers or vectors at the local nodes."""
        function = dolfinx.fem.Function(self.space if nodal.ndim == 1 else self.vector_space)
        function.x.array[:] = nodal.ravel()
        return function

    def count(self, local: Array) -> int:
        """The sum of an array's lengths over all ranks."""
        return self.comm.allreduce(len(local))

    def facets_of_kind(self, *kinds: str) -> Array:
        """This rank's facets of all named boundaries of these kinds, such as "outlet"."""
        chosen = [self.facets[name] for name, boundary in self.case.boundaries.items() if boundary.kind in kinds]
        return np.concatenate([self.exterior[:0], *chosen])

    def nodes_on(self, boundary: str) -> Array:
        """The local nodes on the boundary of this name."""
        return dolfinx.fem.locate_dofs_topological(self.space, self.dimension - 1, self.facets[boundary])

    def interpolate(self, key: str, formula: Formula, facets: Array | None = None) -> tuple[Array, Array]:
        """The local nodes on these facets (default: all nodes), and the formula's values there.

        Where the formula is undefined at a node alone, such as 0/0, its limit from within stands in.
        """
        dofs = self.space.dofmap.list
        if facets is not None:
            cells, sides = cells_and_sides(self.mesh, facets)
            closures = self.space.ufl_element().basix_element.entity_closure_dofs[-2]
            dofs = dofs[cells[:, None], np.array(closures)[sides]]
        nodes, first = np.unique(dofs, return_index=True)
        x = self.nodes[nodes]
        values = formula.at(x)
        undefined = ~(np.abs(values) < INFINITE)
        scale = largest(self.comm, np.abs(values[~undefined]))
        inward = self.nodes[dofs[first[undefined] // dofs.shape[1]]].mean(axis=1) - x[undefined]
        # Off centre too, since a node can be the centre of its facet.
        inward += 0.1 * (self.nodes[dofs[first[undefined] // dofs.shape[1], 0]] - x[undefined])
        near, nearer = (formula.at(x[undefined] + step * inward) for step in (1e-4, 1e-5))
        with np.errstate(invalid="ignore"):
            values[undefined] = np.where(np.abs(near - nearer) <= 0.02 * scale, nearer, np.nan)
        self._require_finite(key, formula, x[np.isnan(values)])

        # The ranks that share a node must agree on its value, so they take the mean.
        shared = dolfinx.la.vector(self.space.dofmap.index_map, 2)
        sums = shared.array.reshape(-1, 2)
        sums[nodes] = np.column_stack([values, np.ones(len(nodes))])
        shared.scatter_reverse(dolfinx.la.InsertMode.add)
        shared.scatter_forward()
        nodes = np.flatnonzero(sums[:, 1])
        return nodes, sums[nodes, 0] / sums[nodes, 1]

    def check_finite(self, key: str, formula: Formula, region: Region) -> None:
        """Refuse a formula that is not finite at a region's quadrature points, or has a pole at a vertex in it."""
        if formula.is_constant:
            return
        broken = [points.x[~(np.abs(values_at(formula, points)) < INFINITE)] for points in region.quadrature()]
        corners = region.vertices.reshape(-1, self.dimension)
        centres = np.repeat(region.vertices.mean(axis=1), region.corners.shape[1], axis=0)
        near, nearer = (np.abs(formula.at(corners + step * (centres - corners))) for step in (1e-4, 1e-6))
        undefined = ~(np.abs(formula.at(corners)) < INFINITE)
        broken.append(corners[undefined & ~(nearer <= 1.2 * near)])
        self._require_finite(key, formula, np.concatenate(broken))

    def _require_finite(self, key: str, formula: Formula, broken: Array) -> None:
        """Raise on all ranks if any has a point in `broken`, where the formula is not finite."""
        found = [point for points in self.comm.allgather(broken[:1]) for point in points]
        if found:
            cure = "Give a formula that is defined on all of its region."
            raise self.case.error(key, f"'{formula.text}' is not finite at {place(found[0])}. {cure}")

    def _boundary_facets(self) -> dict[str, Array]:
        """This rank's facets of each boundary. Those that the case does not name form one more boundary.

        A boundary that lies wholly inside another is cut out of it, as a window is out of its wall.
        """
        chosen = {name: self._choose_facets(name, boundary) for name, boundary in self.case.boundaries.items()}
        facets = dict(chosen)
        for earlier, later in itertools.combinations(chosen, 2):
            if self.count(np.intersect1d(chosen[earlier], chosen[later])):
                inner, outer = self._inner_and_outer(earlier, later, chosen)
                facets[outer] = np.setdiff1d(facets[outer], chosen[inner])
        for name, left in facets.items():
            if not self.count(left):
                problem = "the boundaries inside it cover all of it. Remove it, or make one of them smaller."
                raise self.case.error(f"boundaries.{name}", problem)
        named = np.concatenate([self.exterior[:0], *facets.values()])
        return facets | {self.case.rest_name: np.setdiff1d(self.exterior, named)}

    def _inner_and_outer(self, earlier: str, later: str, chosen: dict[str, Array]) -> tuple[str, str]:
        """Which of two boundaries that share facets lies inside the other. Any other overlap is refused."""
        earlier_juts_out = self.count(np.setdiff1d(chosen[earlier], chosen[later])) > 0
        later_juts_out = self.count(np.setdiff1d(chosen[later], chosen[earlier])) > 0
        if earlier_juts_out != later_juts_out:
            return (later, earlier) if earlier_juts_out else (earlier, later)
        if earlier_juts_out:
            problem = "in part. Move one, so that it lies wholly inside the other or they share at most an edge."
        else:
            problem = "exactly: both have the same facets. Remove one, or make it smaller."
        raise self.case.error(f"boundaries.{later}", f"overlaps boundaries.{earlier} {problem}")

    def _choose_facets(self, name: str, boundary: Boundary) -> Array:
        """The exterior facets in a boundary's group, or those whose centres lie in its box."""
        key = f"boundaries.{name}.{'box' if boundary.box else 'group'}"
        if not boundary.box:
            group = self._group(key, boundary.group or name, (FACETS,))
            facets = np.intersect1d(self.groups[group], self.exterior)
            if not self.count(facets):
                cure = "Choose another group, or set room.region to the air alone."
                raise self.case.error(key, f"the group {group} lies inside the air, not on its boundary. {cure}")
            if inner := self.count(self.groups[group]) - self.count(facets):
                log.warning(
                    f"{key}: {inner} facets of the group {group} lie inside the air, and are no {boundary.kind}."
                )
            return facets

        box = np.array(boundary.box)
        centres = dolfinx.mesh.compute_midpoints(self.mesh, self.dimension - 1, self.exterior)[:, : len(box)]
        inside = (centres >= box[:, 0] - self.slack) & (centres <= box[:, 1] + self.slack)
        facets = self.exterior[inside.all(axis=1)]
        exact = Region.of_facets(self.space, self.exterior).within(box, self.slack).measure()
        if not exact:
            raise self._off_the_boundary(key)
        ratio = Region.of_facets(self.space, facets).measure() / exact
        if not ratio:
            raise self.case.error(key, "is smaller than the mesh's cells there. Widen it, or refine the mesh.")
        if abs(ratio - 1) > BOX_MISMATCH:
            log.warning(f"{key}: whole facets make it {ratio:.1%} of the box. Use a group, for an exact fit.")
        widths = np.ptp(box, axis=1)
        is_flat = np.sum(widths <= self.slack) == 1
        if is_flat and (share := exact / np.prod(widths[widths > self.slack])) < 1 - BOX_MISMATCH:
            log.warning(f"{key}: only {share:.0%} of it lies on the boundary, and only that part counts.")
        return facets

    def _device_region(self, key: str, device: Device) -> Region:
        """Where a device acts or reads: on a boundary, in a group, or in a box, which may be flat or a point."""
        if device.boundary is not None:
            region = self.boundaries[str(find_name(device.boundary, self.boundaries))]
            if not self.count(region.cells):
                raise self.case.error(f"{key}.boundary", "other tables name all of it. Choose one of them.")
            return region
        if device.group is not None:
            group = self._group(f"{key}.group", device.group, (CELLS, FACETS))
            return (Region.of_cells if group.of_cells else Region.of_facets)(self.space, self.groups[group])

        box = np.array(device.box)
        widths = np.ptp(box, axis=1)
        if np.all(widths <= self.slack) and key.startswith("sensors."):
            return self._point(f"{key}.box", box[:, 0])
        if np.sum(widths <= self.slack) > 1:
            shape = "a point, and only a sensor can be one" if np.all(widths <= self.slack) else "a line"
            raise self.case.error(f"{key}.box", f"is {shape}. Widen it, so that at most one axis is flat.")
        is_flat = bool(np.any(widths <= self.slack))
        region = (Region.of_facets(self.space, self.exterior) if is_flat else self.air).within(box, self.slack)
        share = region.measure() / np.prod(widths[widths > self.slack])
        if share < 1e-9 and is_flat:
            raise self._off_the_boundary(f"{key}.box")
        if share < 1e-9:
            raise self.case.error(f"{key}.box", "lies outside the room or in an obstacle. Move it into the air.")
        if share < 1 - BOX_MISMATCH:
            log.warning(f"{key}.box: only {share:.0%} of it lies in the room, and only that part counts.")
        return region

    def _off_the_boundary(self, key: str) -> InputError:
        cure = "Lay it on a wall, flat along one axis, as in [[0, 0], [0.1, 0.4]]."
        return self.case.error(key, f"touches no boundary. {cure}")

    def _point(self, key: str, point: Array) -> Region:
        """The region of one point, which must lie in the air."""
        region = Region.of_point(self.space, point)
        if not self.count(region.cells):
            raise self.case.error(key, "lies outside the room or in an obstacle. Move it into the air.")
        return region

    def _group(self, key: str, wanted: str, kinds: tuple[str, ...]) -> Group:
        """The group that a key names. Whatever of it cannot be used as given is told here."""
        if not (matches := matching_groups(wanted, self.groups, kinds)):
            raise self.case.error(key, missing_group(wanted, self.groups, kinds))
        group = matches[0]
        same = all(g.kind == group.kind and np.array_equal(self.groups[g], self.groups[group]) for g in matches)
        if not all(self.comm.allgather(same)):
            log.warning(f"{key}: {ambiguity(wanted, matches, self.groups, kinds)}")
        if flaw := self._flaws.get(group):
            if flaw.is_fatal:
                raise self.case.error(key, f"the group {group} {flaw.problem}")
            log.warning(f"{key}: the group {group} {flaw.problem}")
        return group


def values_at(formula: Formula, points: Points) -> Array:
    """A formula's values at quadrature points, with the axes piece × point."""
    return formula.at(points.x.reshape(-1, points.x.shape[2])).reshape(points.x.shape[:2])
