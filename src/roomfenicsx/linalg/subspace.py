"""Rational Krylov spaces, grown until the projected system is accurate.

For an orthonormal V, the system  E x' = A x + B u  projects to  VᵀEV ξ' = VᵀAV ξ + VᵀB u  with x ≈ V ξ.
The residual  r(s) = B − (sE − A) V ξ(s)  is watched along a vertical line Re s = const. If V also holds
the modes right of that line, the error is analytic there, and so is small in the whole half-plane.
"""

import copy

import numpy as np
import scipy.sparse

from roomfenicsx.linalg.dense import DenseSystem
from roomfenicsx.linalg.sparse import SparsePencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms, inner, total
from roomfenicsx.runtime.progress import tick

TOLERANCE = 1e-7
MAX_DIMENSION = 1500
SKETCH_ROWS = 96
POINTS_PER_DECADE = 6


class Subspace:
    def __init__(self, pencil: SparsePencil) -> None:
        self.pencil, self.comm, self.order = pencil, pencil.comm, pencil.order
        self.dimension = 0
        self._basis = np.empty((pencil.rows, 0), order="F")
        self.E, self.A = np.zeros((0, 0)), np.zeros((0, 0))
        # Norms of residuals come from a random sketch S: no tall products, and no squaring of small numbers.
        random = np.random.default_rng(self.comm.rank)
        signs = random.choice([-1, 1], pencil.rows) * random.uniform(0.8, 1.2, pencil.rows)
        entries = (signs, random.integers(SKETCH_ROWS, size=pencil.rows), np.arange(pencil.rows + 1))
        self._S = scipy.sparse.csc_array(entries, (SKETCH_ROWS, pencil.rows))
        self._SEV, self._SAV = np.zeros((SKETCH_ROWS, 0)), np.zeros((SKETCH_ROWS, 0))

    @property
    def V(self) -> Array:
        return self._basis[:, : self.dimension]

    @property
    def is_complete(self) -> bool:
        return self.dimension == self.order

    def copy(self) -> "Subspace":
        """To be grown without changing this one."""
        other = copy.copy(self)
        other.trim()
        return other

    def trim(self) -> None:
        """Give up the spare columns, so that the basis moves before it grows."""
        self._basis = self.V

    def project(self, B: Array, Ct: Array) -> DenseSystem:
        standard = np.linalg.solve(self.E, np.hstack([self.A, inner(self.comm, self.V, B)]))
        k = self.dimension
        return DenseSystem(standard[:, :k], standard[:, k:], inner(self.comm, Ct, self.V))

    def include(self, X: Array) -> None:
        self._append(X, negligible=1e-9)
        self._update_projections()

    def complete(self) -> None:
        """Take the whole space, which only a small pencil can afford."""
        self._basis = np.asfortranarray(np.eye(self.order)[self._own_rows()])
        self.dimension = self.order
        self.E, self.A, self._SEV, self._SAV = (self.E[:0, :0], self.A[:0, :0], self._SEV[:, :0], self._SAV[:, :0])
        self._update_projections()

    def refine(self, B: Array, line: float, modes: int, rate: float = 0.0, tolerance: float = TOLERANCE) -> None:
        """Grow until the response to B is accurate right of `line`, where the pencil has `modes` eigenvalues.

        Accuracy counts fully up to the frequency `rate`, and less in proportion above it.
        """
        shifts = self.pencil.shifts
        rate = max(rate, self.pencil.slow_rate, abs(line))
        B = B / np.maximum(column_norms(self.comm, B), 1e-300)
        if self.dimension <= modes:
            self._extend(B, shifts)
        while self.dimension and not self.is_complete:
            model = self.project(B, B[:, :0])
            s = line + 1j * self._frequencies(model.poles, rate)
            xi = model.states(s)
            SEx = np.tensordot(self._SEV, xi, 1)
            residual = self._sketch(B)[:, None] - s[:, None] * SEx + np.tensordot(self._SAV, xi, 1)
            weights = rate / (rate + s.imag[:, None]) / (1 + rate * np.linalg.norm(SEx, axis=0))
            errors = (np.linalg.norm(residual, axis=0) * weights).max(axis=1)
            is_spurious = np.count_nonzero(model.poles.real > line + 1e-6 * rate) > modes
            if errors.max() <= tolerance and not is_spurious:
                return
            tick(f"projection of order {self.dimension}: residual {errors.max():.1e}")
            if self.order <= min(2 * self.dimension, MAX_DIMENSION):
                return self.complete()

            # The residuals at all frequencies share a few directions. Rational Krylov continues from those.
            parts = (residual * weights).reshape(SKETCH_ROWS, -1)
            _, sizes, mixtures = np.linalg.svd(np.hstack([parts.real, parts.imag]), full_matrices=False)
            mixtures = mixtures[
                : np.count_nonzero(sizes[: B.shape[1]] >= min(sizes[0], max(tolerance, sizes[0] / 100)))
            ]
            real, imaginary = np.hsplit(mixtures, 2)
            mix = (real - 1j * imaginary).reshape(-1, *weights.shape) * weights
            directions = (
                B @ mix.sum(axis=1).real.T
                - self.pencil.E(self.V @ np.einsum("kpi,dpi->kd", xi, mix * s[:, None]).real)
                + self.pencil.A(self.V @ np.einsum("kpi,dpi->kd", xi, mix).real)
            )
            before = self.dimension
            steps = max(6, self.dimension // 3) if errors.max() > 100 * tolerance else max(4, self.dimension // 8)
            self._extend(directions, _best_shifts(shifts, s, errors, -(-steps // len(mixtures))))
            if self.dimension == before or self.dimension > MAX_DIMENSION:
                raise SolveError(
                    f"The plant has no accurate projection of order up to {self.dimension} (residual "
                    f"{errors.max():.0e} on Re s = {line:.3g}): it has too many weakly damped modes. Lower alpha, "
                    'use fewer actuators, or add damping (air.stabilization = "supg", a larger diffusivity).'
                )

    def _frequencies(self, poles: Array, rate: float) -> Array:
        low, high = self.pencil.slow_rate / 30, max(3 * self.pencil.fast_rate, rate)
        grid = np.geomspace(low, high, int(POINTS_PER_DECADE * np.log10(high / low)) + 2)
        return np.concatenate([grid, poles.imag[poles.imag > np.abs(poles.real) / 3 + low]])

    def _extend(self, X: Array, shifts: list[float]) -> None:
        for shift in shifts:
            start = self.dimension
            self._append(self.pencil.solve(shift, X), negligible=1e-13)
            X = self.pencil.E(self.V[:, start:])
        self._update_projections()

    def _append(self, X: Array, negligible: float) -> None:
        """Gram–Schmidt, twice over."""
        if self.dimension + X.shape[1] > self._basis.shape[1]:
            larger = np.empty((self.pencil.rows, 2 * self.dimension + X.shape[1] + 32), order="F")
            larger[:, : self.dimension] = self.V
            self._basis = larger
        for column, size in zip(X.T, column_norms(self.comm, X), strict=True):
            x = column[:, None]
            for _ in range(2):
                x = x - self.V @ inner(self.comm, self.V, x)
            if (remainder := column_norms(self.comm, x)[0]) > negligible * size and not self.is_complete:
                self._basis[:, self.dimension] = x[:, 0] / remainder
                self.dimension += 1

    def _update_projections(self) -> None:
        old = len(self.E)
        new, transposed = self.V[:, old:], self.pencil.T

        def bordered(small: Array, product: Array, transposed_product: Array) -> Array:
            rows = inner(self.comm, transposed_product, self.V[:, :old])
            return np.hstack([np.vstack([small, rows]), inner(self.comm, self.V, product)])

        product = self.pencil.E(new)
        self.E, self._SEV = (
            bordered(self.E, product, transposed.E(new)),
            np.hstack([self._SEV, self._sketch(product)]),
        )
        product = self.pencil.A(new)
        self.A, self._SAV = (
            bordered(self.A, product, transposed.A(new)),
            np.hstack([self._SAV, self._sketch(product)]),
        )

    def _sketch(self, X: Array) -> Array:
        return total(self.comm, self._S @ X)

    def _own_rows(self) -> slice:
        return slice(*self.pencil.A_matrix.petsc.getOwnershipRange())


def _best_shifts(shifts: list[float], s: Array, errors: Array, count: int) -> list[float]:
    """Each next shift is the one nearest to the frequency where the error is expected to be largest."""
    distance = np.abs(np.log(np.abs(s)[:, None] / np.array(shifts)))
    chosen, errors = [], errors.copy()
    for _ in range(count):
        best = distance[errors.argmax()].argmin()
        chosen.append(shifts[best])
        errors *= 1 - 0.7 * np.exp(-distance[:, best])
    return chosen
