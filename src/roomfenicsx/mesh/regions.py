"""Parts of the room or of its boundary, and quadrature over them.

Loads are integrated here and not by UFL, so that a box may cut through cells and a new formula needs no
compiler.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import basix
import dolfinx
import numpy as np

from roomfenicsx.mesh.clipping import clip, halve_edges
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total

QUADRATURE_DEGREE = 6  # Polynomials up to this degree are integrated exactly.
PIECES_AT_ONCE = 5000  # in one batch of quadrature points, to bound the memory
OFF_THE_MESH = 0.02  # of a cell: a point on a curved wall can lie this far outside
SIMPLICES = (None, basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)


@dataclass
class Region:
    """This rank's share of a region, as pieces: simplices within the reference cell of mesh cells.

    `cells` gives each piece's mesh cell. A point is a simplex too, of measure 1.
    """

    space: dolfinx.fem.FunctionSpace  # scalar P2
    cells: Array
    corners: Array  # piece × vertex × reference coordinate
    sides: Array | None = None  # for pieces of facets: which facet of its cell each lies on

    @classmethod
    def of_cells(cls, space: dolfinx.fem.FunctionSpace, cells: Array) -> "Region":
        """The region that these local cells fill."""
        vertices = basix.geometry(space.mesh.basix_cell())
        pieces = vertices[_simplices(list(range(len(vertices))), vertices.shape[1])]
        return cls(space, np.repeat(cells, len(pieces)), np.tile(pieces, (len(cells), 1, 1)))

    @classmethod
    def of_facets(cls, space: dolfinx.fem.FunctionSpace, facets: Array) -> "Region":
        """The region that these local facets cover."""
        cell_type, dimension = space.mesh.basix_cell(), space.mesh.topology.dim
        cells, sides = cells_and_sides(space.mesh, facets)
        splits = [_simplices(side, dimension - 1) for side in basix.topology(cell_type)[-2]]
        corners = basix.geometry(cell_type)[np.array(splits)[sides]].reshape(-1, dimension, dimension)
        return cls(space, np.repeat(cells, len(splits[0])), corners, np.repeat(sides, len(splits[0])))

    @classmethod
    def of_point(cls, space: dolfinx.fem.FunctionSpace, point: Array) -> "Region":
        """The region of one point. One rank alone holds it, or none if the point lies outside the mesh."""
        mesh = space.mesh
        geometry, cell_type = mesh.geometry, mesh.basix_cell()
        nodes = geometry.x[geometry.dofmaps[0], : len(point)]
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        near = np.all(np.abs(point - (low + high) / 2) <= 0.6 * (high - low), axis=1)
        normals = basix.cell.facet_outward_normals(cell_type)
        anchors = basix.geometry(cell_type)[[side[0] for side in basix.topology(cell_type)[-2]]]
        nowhere = cls(space, np.zeros(0, int), np.zeros((0, 1, len(point))))
        best, found = (OFF_THE_MESH, -1), nowhere
        for cell in np.flatnonzero(near):
            try:
                X = geometry.cmaps[0].pull_back(point[None], nodes[cell], tol=1e-10, maxit=50)
            except RuntimeError:  # The map of a curved cell need not be invertible outside it.
                continue
            # The file's cell number breaks ties, so that any partition takes the same face of an inner wall.
            outside = round(np.max(np.sum(normals * (X - anchors), axis=1)), 8)
            if (rating := (outside, mesh.topology.original_cell_index[cell])) < best:
                best, found = rating, cls(space, np.array([cell]), X[None])
        return found if best == min(mesh.comm.allgather(best)) else nowhere

    def __getitem__(self, which: Array | slice) -> "Region":
        sides = None if self.sides is None else self.sides[which]
        return Region(self.space, self.cells[which], self.corners[which], sides)

    @property
    def facets(self) -> Array:
        """The mesh facet of each piece."""
        return facets_of_cells(self.space.mesh)[self.cells, self.sides]

    @property
    def vertices(self) -> Array:
        """The pieces' vertices in space."""
        return Points(self, self.corners).x

    def halved(self) -> "Region":
        """The same region, in pieces of half the size."""
        corners, parents = halve_edges(self.corners)
        return replace(self[parents], corners=corners)

    def within(self, box: Array, slack: float) -> "Region":
        """The part inside a box: exact for affine cells, and by finer pieces for the others."""
        mesh = self.space.mesh
        dimension = mesh.topology.dim
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][self.cells], :dimension]
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        inside = np.all((low >= box[:, 0] - slack) & (high <= box[:, 1] + slack), axis=1)
        near = np.all((high >= box[:, 0] - slack) & (low <= box[:, 1] + slack), axis=1)
        cut = self[near & ~inside]
        for _ in range(0 if is_affine(mesh) else 4 - dimension):
            cut = cut.halved()
        simplices = np.concatenate([cut.vertices, cut.corners], axis=2)
        for axis, (a, b) in enumerate(box):
            simplices, parents = clip(simplices, axis, a, b, slack)
            cut = cut[parents]
        whole = self[inside]
        return Region(
            self.space,
            np.concatenate([whole.cells, cut.cells]),
            np.concatenate([whole.corners, simplices[:, :, dimension:]]),
            None if whole.sides is None or cut.sides is None else np.concatenate([whole.sides, cut.sides]),
        )

    def quadrature(self) -> Iterator["Points"]:
        """The region's quadrature points and weights, in batches of pieces."""
        simplex = SIMPLICES[self.corners.shape[1] - 1]
        points, weights = (
            basix.make_quadrature(simplex, QUADRATURE_DEGREE) if simplex else (np.ones((1, 0)), np.ones(1))
        )
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        for start in range(0, len(self.cells), PIECES_AT_ONCE):
            part = self[start : start + PIECES_AT_ONCE]
            yield Points(part, barycentric @ part.corners, weights)

    def integral(self, integrand: Callable[["Points"], Array | float], shape: tuple[int, ...] = ()) -> Array:
        """The integral over the whole region, on all ranks, of an integrand with this shape at each point."""
        result = np.zeros(shape)
        for points in self.quadrature():
            values = np.broadcast_to(integrand(points), points.weights.shape + shape)
            result += np.tensordot(points.weights, values, 2)
        return total(self.space.mesh.comm, result)

    def measure(self) -> float:
        """The region's length, area or volume."""
        return float(self.integral(lambda _: 1.0))

    def load(self, integrand: Callable[["Points"], Array]) -> Array:
        """The integral against each basis function, for the nodes that this rank owns.

        The integrand gives piece × point × basis function, so that it can choose the test functions.
        """
        vector = dolfinx.la.vector(self.space.dofmap.index_map)
        for points in self.quadrature():
            np.add.at(vector.array, points.dofs, np.einsum("pq,pqi->pi", points.weights, integrand(points)))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.space.dofmap.index_map.size_local].copy()


@dataclass
class Points:
    """Points in a region's pieces. Every array starts with the axes piece × point."""

    region: Region
    reference: Array
    reference_weights: Array | None = None

    @cached_property
    def dofs(self) -> Array:
        """The local nodes of each piece's cell, with the axes piece × node."""
        return self.region.space.dofmap.list[self.region.cells]

    @cached_property
    def x(self) -> Array:
        """The points' coordinates in space."""
        return self._tabulate(self._mesh.ufl_domain().ufl_coordinate_element().basix_element, 0)[0] @ self._nodes

    @cached_property
    def basis(self) -> Array:
        """The value of each P2 basis function."""
        return self._tabulate(self.region.space.ufl_element().basix_element, 0)[0]

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the basis functions, with the axes piece × point × function × axis."""
        derivatives = self._tabulate(self.region.space.ufl_element().basix_element, 1)[1:]
        return np.moveaxis(derivatives, 0, -1) @ np.linalg.inv(self._jacobian)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights in space: the reference weights times √det(GᵀG), for the piece's mapped edges G."""
        corners = self.region.corners
        edges = self._jacobian @ np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2)[:, None]
        return self.reference_weights * np.sqrt(np.abs(np.linalg.det(np.swapaxes(edges, 2, 3) @ edges)))

    @cached_property
    def normals(self) -> Array:
        """The outward unit normals, on pieces of facets."""
        reference = basix.cell.facet_outward_normals(self._mesh.basix_cell())[self.region.sides]
        normals = np.einsum("pqji,pj->pqi", np.linalg.inv(self._jacobian), reference)
        return normals / np.linalg.norm(normals, axis=2, keepdims=True)

    def values(self, nodal: Array) -> Array:
        """The values here of the P2 field that has these numbers or vectors at the local nodes."""
        return np.einsum("pqi,pi...->pq...", self.basis, nodal[self.dofs])

    @property
    def _mesh(self) -> dolfinx.mesh.Mesh:
        return self.region.space.mesh

    @cached_property
    def _nodes(self) -> Array:
        geometry = self._mesh.geometry
        return geometry.x[geometry.dofmaps[0][self.region.cells], : geometry.dim]

    @cached_property
    def _jacobian(self) -> Array:
        """The derivative ∂x/∂X of the map from the reference cell."""
        derivatives = self._tabulate(self._mesh.ufl_domain().ufl_coordinate_element().basix_element, 1)[1:]
        return np.moveaxis(derivatives @ self._nodes, 0, -1)

    def _tabulate(self, element: basix.finite_element.FiniteElement, derivatives: int) -> Array:
        """The basis functions, then any first derivatives, with the axes derivative × piece × point × function."""
        pieces, points, dimension = self.reference.shape
        shape = (1 + derivatives * dimension, pieces, points, element.dim)
        if not pieces:
            return np.zeros(shape)
        return element.tabulate(derivatives, self.reference.reshape(-1, dimension).copy()).reshape(shape)


def is_affine(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether all cells are simplices with straight edges."""
    return mesh.geometry.dofmaps[0].shape[1] == mesh.topology.dim + 1


def cells_and_sides(mesh: dolfinx.mesh.Mesh, facets: Array) -> tuple[Array, Array]:
    """A cell at each facet, and the facet's number within it."""
    links = mesh.topology.connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    cells = links.array[links.offsets[facets]]
    return cells, np.argmax(facets_of_cells(mesh)[cells] == facets[:, None], axis=1)


def facets_of_cells(mesh: dolfinx.mesh.Mesh) -> Array:
    """The facets of each local cell, with the axes cell × side."""
    links = mesh.topology.connectivity(mesh.topology.dim, mesh.topology.dim - 1)
    return links.array.reshape(-1, len(basix.topology(mesh.basix_cell())[-2]))


def _simplices(vertices: list[int], dimension: int) -> Array:
    """The vertices of a simplex itself, or of the simplices around a square's or cube's diagonal (Kuhn's split)."""
    if len(vertices) == dimension + 1:
        return np.array([vertices])
    paths = [np.cumsum([0, *steps]) for steps in itertools.permutations(2 ** np.arange(dimension))]
    return np.array(vertices)[paths]
