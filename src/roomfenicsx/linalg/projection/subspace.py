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
MAX_DIMENSION = 1500  # the most columns that a basis is meant to have
SKETCH_ROWS = 96  # the length to which `sketch` shortens a column
SPARE_COLUMNS = 160  # They take no memory until they are used, and a move holds the basis twice.


class Subspace:
    """A basis V that can grow, with the Galerkin projection of the pencil on it. Its methods are collective.

    Attributes:
        dimension: The number of columns of V.
        order: The dimension of the whole space, which is the number of finite eigenvalues.
        E, A: The small matrices VᵀEV and VᵀAV.
        SEV, SAV: The sketches of E V and A V.
    """

    def __init__(self, pencil: SparsePencil) -> None:
        self.pencil = pencil
        self._transposed = pencil.T
        self.comm = pencil.comm
        self.order = pencil.constraints.degrees_of_freedom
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
        """The projection  ξ' = (VᵀEV)⁻¹ VᵀAV ξ,  without inputs or outputs."""
        if self._model is None:
            nothing = np.zeros((self.dimension, 0))
            self._model = DenseSystem(np.linalg.solve(self.E, self.A), nothing, nothing.T)
        return self._model

    def copy(self) -> "Subspace":
        """A space that can grow without changing this one. Until it does, they share the basis."""
        other = copy.copy(self)
        other.trim()
        return other

    def trim(self) -> None:
        """Give up the spare columns, so that the basis moves before it grows."""
        self._basis = self.V

    def project(self, B: Array, Ct: Array) -> DenseSystem:
        """The small system with the inputs B and the outputs C."""
        inputs = np.linalg.solve(self.E, inner(self.comm, self.V, self.pencil.project_residual(B)))
        return self.model.with_inputs_and_outputs(inputs, inner(self.comm, Ct, self.V))

    def sketch(self, X: Array) -> Array:
        """S X: short columns with nearly the same norms and angles as those of X.

        S is a CountSketch: it adds each row, with a random sign and weight, into one of a few random buckets.
        """
        sums = [np.bincount(self._buckets, self._signs * x, SKETCH_ROWS) for x in X.T]
        return total(self.comm, np.array(sums, dtype=float).reshape(-1, SKETCH_ROWS).T)

    def deflated(self, X: Array) -> Array:
        """(I − V Vᵀ) Π X: the states X, made to obey the algebraic equations, and without their part in this space."""
        X = self.pencil.constraints.admissible(X)
        return X - self.V @ inner(self.comm, self.V, X) if self.dimension else X

    def include(self, X: Array, negligible: float = 1e-9) -> None:
        """Add the columns of X, but none of which less than the share `negligible` is new."""
        self._append(X, negligible)
        self._update_projections()

    def extend(self, X: Array, shifts: list[float]) -> None:
        """Take a rational Krylov (block Arnoldi) step for each shift p.

        The first adds (A − pE)⁻¹ X. Each later one adds (A − pE)⁻¹ E times the columns that the step before it added.
        """
        for shift in shifts:
            start = self.dimension
            self._append(self.pencil.solve(shift, X), negligible=1e-13)
            X = self.pencil.E(self.V[:, start:])
        self._update_projections()

    def complete(self) -> None:
        """Take the whole space, which only a small pencil can afford."""
        pencil = self.pencil
        self._basis = np.eye(pencil.rows, self.order, pencil.A_matrix.first_row, order="F")
        self.dimension = self.order
        if pencil.constraints.count:
            self._basis = np.random.default_rng(self.comm.rank).standard_normal(self._basis.shape)
            for _ in range(3):
                X = pencil.constraints.admissible(self._basis)
                sizes, axes = np.linalg.eigh(inner(self.comm, X, X))
                self._basis = np.asfortranarray(X @ (axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1]))))
        self.E, self.A, self.SEV, self.SAV = self.E[:0, :0], self.A[:0, :0], self.SEV[:, :0], self.SAV[:, :0]
        self._update_projections()

    def _append(self, X: Array, negligible: float) -> None:
        """Orthonormalise X against V by classical Gram–Schmidt, twice over, and add it to V.

        Gram–Schmidt would amplify the rounding that breaks the constraints, so Π comes between the two passes.
        """
        if self.dimension + X.shape[1] > self._basis.shape[1]:
            larger = np.empty((self.pencil.rows, 2 * self.dimension + X.shape[1] + SPARE_COLUMNS), order="F")
            larger[:, : self.dimension] = self.V
            self._basis = larger
        constraints = self.pencil.constraints
        X = X * ~constraints.is_multiplier[:, None] if constraints.count else X
        for column, size in zip(X.T, column_norms(self.comm, X), strict=True):
            x = column[:, None]
            x = constraints.admissible(x - self.V @ inner(self.comm, self.V, x))
            x -= self.V @ inner(self.comm, self.V, x)
            if (remainder := column_norms(self.comm, x)[0]) > negligible * size and not self.is_complete:
                np.divide(x[:, 0], remainder, out=self._basis[:, self.dimension])
                self.dimension += 1

    def _update_projections(self) -> None:
        """Extend E, A, SEV and SAV to the columns that V has gained."""
        pencil = self.pencil
        if len(self.E) < self.dimension:
            new = self.V[:, len(self.E) :]
            tests = pencil.dual_constraints.admissible(new)
            Et = None if pencil.has_symmetric_E else self._transposed.E(tests)
            self.E, self.SEV = self._bordered(self.E, self.SEV, pencil.E(new), Et)
            self.A, self.SAV = self._bordered(self.A, self.SAV, pencil.A(new), self._transposed.A(tests))
            self._model = None

    def _bordered(self, small: Array, sketched: Array, product: Array, transposed: Array | None) -> tuple[Array, Array]:
        """Extend VᵀMV and SMV, given M and Mᵀ times the new columns. `transposed` is None for a symmetric M."""
        old = len(small)
        product = self.pencil.project_residual(product)
        columns = inner(self.comm, self.V, product)
        rows = columns[:old] if transposed is None else inner(self.comm, self.V[:, :old], transposed)
        return np.hstack([np.vstack([small, rows.T]), columns]), np.hstack([sketched, self.sketch(product)])
