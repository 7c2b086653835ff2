"""An orthonormal basis V of states, and the pencil projected on it.

The system  E x' = A x + B u  projects to  VᵀEV ξ' = VᵀAV ξ + VᵀB u  with x ≈ V ξ. Where E is singular, V obeys the
algebraic equations, and every Vᵀ stands for VᵀΠ′ᵀ (see `constraints`).
"""

import copy

import numpy as np

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import column_norms, inner, total

TOLERANCE = 1e-7  # of a projection's residual, unless its user asks for another
MAX_DIMENSION = 1500
SKETCH_ROWS = 96
SPARE_COLUMNS = 160  # They take no memory until they are used, and a move holds the basis twice.


class Subspace:
    def __init__(self, pencil: SparsePencil) -> None:
        self.pencil, self._transposed, self.comm = pencil, pencil.T, pencil.comm
        self.order = pencil.constraints.freedom
        self.dimension = 0
        self._basis = np.empty((pencil.rows, 0), order="F")
        self.E, self.A = np.zeros((0, 0)), np.zeros((0, 0))
        self._model: DenseSystem | None = None
        # Norms of residuals come from a random sketch S: no tall products, and no squaring of small numbers.
        random = np.random.default_rng(self.comm.rank)
        self._signs = random.choice([-1, 1], pencil.rows) * random.uniform(0.8, 1.2, pencil.rows)
        self._buckets = random.integers(SKETCH_ROWS, size=pencil.rows)
        self.SEV, self.SAV = np.zeros((SKETCH_ROWS, 0)), np.zeros((SKETCH_ROWS, 0))

    @property
    def V(self) -> Array:
        return self._basis[:, : self.dimension]

    @property
    def is_complete(self) -> bool:
        return self.dimension == self.order

    @property
    def model(self) -> DenseSystem:
        """The projection, without inputs or outputs."""
        if self._model is None:
            nothing = np.zeros((self.dimension, 0))
            self._model = DenseSystem(np.linalg.solve(self.E, self.A), nothing, nothing.T)
        return self._model

    def copy(self) -> "Subspace":
        """To be grown without changing this one."""
        other = copy.copy(self)
        other.trim()
        return other

    def trim(self) -> None:
        """Give up the spare columns, so that the basis moves before it grows."""
        self._basis = self.V

    def project(self, B: Array, Ct: Array) -> DenseSystem:
        inputs = np.linalg.solve(self.E, inner(self.comm, self.V, self.pencil.project_residual(B)))
        return self.model.with_ports(inputs, inner(self.comm, Ct, self.V))

    def sketch(self, X: Array) -> Array:
        """Short columns with nearly the same norms and angles."""
        sums = [np.bincount(self._buckets, self._signs * x, SKETCH_ROWS) for x in X.T]
        return total(self.comm, np.array(sums, dtype=float).reshape(-1, SKETCH_ROWS).T)

    def include(self, X: Array, negligible: float = 1e-9) -> None:
        self._append(X, negligible)
        self._update_projections()

    def extend(self, X: Array, shifts: list[float]) -> None:
        """By rational Krylov steps from the right sides X."""
        for shift in shifts:
            start = self.dimension
            self._append(self.pencil.solve(shift, X), negligible=1e-13)
            X = self.pencil.E(self.V[:, start:])
        self._update_projections()

    def complete(self) -> None:
        """Take the whole space, which only a small pencil can afford."""
        pencil = self.pencil
        first = pencil.A_matrix.first_row
        self._basis, self.dimension = np.eye(pencil.rows, self.order, first, order="F"), self.order
        if pencil.constraints.count:
            self._basis = np.random.default_rng(self.comm.rank).standard_normal(self._basis.shape)
            for _ in range(3):
                X = pencil.constraints.admissible(self._basis)
                sizes, axes = np.linalg.eigh(inner(self.comm, X, X))
                self._basis = np.asfortranarray(X @ (axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1]))))
        self.E, self.A, self.SEV, self.SAV = self.E[:0, :0], self.A[:0, :0], self.SEV[:, :0], self.SAV[:, :0]
        self._update_projections()

    def _append(self, X: Array, negligible: float) -> None:
        """Gram–Schmidt, twice over. It would amplify the rounding that breaks the constraints, so Π comes between."""
        if self.dimension + X.shape[1] > self._basis.shape[1]:
            larger = np.empty((self.pencil.rows, 2 * self.dimension + X.shape[1] + SPARE_COLUMNS), order="F")
            larger[:, : self.dimension] = self.V
            self._basis = larger
        constraints = self.pencil.constraints
        X = X * ~constraints.is_multiplier[:, None] if constraints.count else X
        for column, size in zip(X.T, column_norms(self.comm, X), strict=True):
            V, x = self.V, column[:, None]
            x = constraints.admissible(x - V @ inner(self.comm, V, x))
            x -= V @ inner(self.comm, V, x)
            if (remainder := column_norms(self.comm, x)[0]) > negligible * size and not self.is_complete:
                np.divide(x[:, 0], remainder, out=self._basis[:, self.dimension])
                self.dimension += 1

    def _update_projections(self) -> None:
        pencil, transposed = self.pencil, self._transposed
        if len(self.E) < self.dimension:
            new = self.V[:, len(self.E) :]
            tests = pencil.dual_constraints.admissible(new)
            Et = None if pencil.has_symmetric_E else transposed.E(tests)
            self.E, self.SEV = self._bordered(self.E, self.SEV, pencil.E(new), Et)
            self.A, self.SAV = self._bordered(self.A, self.SAV, pencil.A(new), transposed.A(tests))
            self._model = None

    def _bordered(self, small: Array, sketched: Array, product: Array, transposed: Array | None) -> tuple[Array, Array]:
        """VᵀMV and SMV, from M and Mᵀ times the new columns. Mᵀ is None if it is M."""
        old, product = len(small), self.pencil.project_residual(product)
        columns = inner(self.comm, self.V, product)
        rows = columns[:old] if transposed is None else inner(self.comm, self.V[:, :old], transposed)
        return np.hstack([np.vstack([small, rows.T]), columns]), np.hstack([sketched, self.sketch(product)])
