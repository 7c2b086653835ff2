"""Small dense systems  x' = A x + B u,  y = C x."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array

RESCALINGS = 2


@dataclass(frozen=True)
class DenseSystem:
    A: Array
    B: Array
    C: Array

    @property
    def T(self) -> "DenseSystem":
        return DenseSystem(self.A.T, self.C.T, self.B.T)

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """A = Z T Zᴴ. Unlike eigenvectors, this stays accurate when convection makes A far from normal."""
        return scipy.linalg.rsf2csf(*scipy.linalg.schur(self.A), check_finite=False)

    @property
    def poles(self) -> Array:
        return np.diag(self.schur[0])

    def states(self, points: Array) -> Array:
        """(sI − A)⁻¹ B at each s: state × point × input."""
        T, Z = self.schur
        order, inputs = self.B.shape
        s, Y = np.repeat(points, inputs), np.tile(Z.conj().T @ self.B, len(points))
        for i in reversed(range(order)):
            Y[i] = (Y[i] + T[i, i + 1 :] @ Y[i + 1 :]) / (s - T[i, i])
        return (Z @ Y).reshape(order, len(points), inputs)

    def response(self, points: Array) -> Array:
        """C (sI − A)⁻¹ B at each s: point × output × input."""
        return np.moveaxis(np.tensordot(self.C, self.states(points), 1), 1, 0)


def feedback_matrix(first: DenseSystem, second: DenseSystem) -> Array:
    """Of the loop in which each system's output is the other's input."""
    return np.block([[first.A, first.B @ second.C], [second.B @ first.C, second.A]])


def solve_riccati(A: Array, B: Array, Q: Array) -> Array:
    """The stabilising P of  AᵀP + PA − P B Bᵀ P + Q = 0,  for Q positive definite.

    The Hamiltonian's Schur vectors give a start, several times faster than SciPy's QZ route, and Newton steps
    win back the digits that large gains cost. Where P spans too many decades for that, it is solved again in
    the coordinates ξ = T x that make its estimate the identity. Raises LinAlgError if no such P is found.
    """
    T = scipy.linalg.cholesky(Q)
    inverse = scipy.linalg.solve_triangular(T, np.eye(len(A)))
    A, B, Q = T @ A @ inverse, T @ B, np.eye(len(A))
    scale = np.linalg.norm(B, 2) or 1.0
    for _ in range(RESCALINGS + 1):
        estimate = _from_hamiltonian(A, B / np.sqrt(scale), scale * Q) / scale
        if (P := _newton(A, B, Q, estimate)) is not None:
            return T.T @ P @ T
        sizes, U = np.linalg.eigh(estimate)
        roots = np.sqrt(np.maximum(np.abs(sizes), 1e-16 * np.abs(sizes).max()))
        step, inverse, scale = (U * roots).T, U / roots, 1.0
        A, B, Q, T = step @ A @ inverse, step @ B, inverse.T @ Q @ inverse, step @ T
    raise np.linalg.LinAlgError("the gain is lost in rounding")


def _from_hamiltonian(A: Array, B: Array, Q: Array) -> Array:
    n = len(A)
    _, Z, stable_count = scipy.linalg.schur(np.block([[A, -B @ B.T], [-Q, -A.T]]), sort="lhp")
    if stable_count != n:
        raise np.linalg.LinAlgError("the Hamiltonian has eigenvalues on the imaginary axis")
    P = np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T)
    return (P + P.T) / 2


def _newton(A: Array, B: Array, Q: Array, P: Array) -> Array | None:
    """None if rounding makes the feedback unstable, or keeps the gain from settling."""
    for _ in range(8):
        gain = B.T @ P
        T, Z = scipy.linalg.schur(A - B @ gain)
        if np.diag(T).max() >= 0:
            return None
        residual = A.T @ P + P @ A - gain.T @ gain + Q
        step, factor, _ = scipy.linalg.lapack.dtrsyl(T, T, -Z.T @ residual @ Z, trana="T")
        step = Z @ step @ Z.T / factor
        P = P + (step + step.T) / 2
        if np.linalg.norm(B.T @ step) <= 1e-6 * np.linalg.norm(gain):  # The next step would square this.
            return P
    return None
