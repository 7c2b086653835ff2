"""Small dense systems  x' = A x + B u,  y = C x."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array

BLOCK = 24  # rows of a back substitution that share one matrix product
RESCALINGS = 2  # the most changes of coordinates after a Riccati equation's first attempt
NEWTON_STEPS = 25
GENTLER = 0.03  # the factor on B and √Q for a first guess with smaller gains
DEFINITE = 1e-5  # the least ratio of a weight's Cholesky pivots, for it to serve as the coordinates


@dataclass(frozen=True)
class DenseSystem:
    """A state-space system that is small enough for dense algorithms."""

    A: Array
    B: Array
    C: Array

    @property
    def T(self) -> "DenseSystem":
        """The dual system (Aᵀ, Cᵀ, Bᵀ)."""
        return DenseSystem(self.A.T, self.C.T, self.B.T)

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """The complex Schur form A = Z T Zᴴ, as (T, Z).

        Unlike eigenvectors, it stays accurate when convection makes A far from normal.
        """
        return _complex_schur(*scipy.linalg.schur(self.A))

    def with_inputs_and_outputs(self, B: Array, C: Array) -> "DenseSystem":
        """The same A with other inputs and outputs. A Schur form that is known stays known."""
        other = DenseSystem(self.A, B, C)
        if "schur" in vars(self):
            vars(other)["schur"] = self.schur
        return other

    @property
    def poles(self) -> Array:
        return np.diag(self.schur[0])

    def states(self, points: Array) -> Array:
        """(sI − A)⁻¹ B at each point s, by back substitution in the Schur form. The axes are state × point × input."""
        T, Z = self.schur
        order, inputs = self.B.shape
        s = np.repeat(points, inputs)
        Y = np.tile(Z.conj().T @ self.B, len(points))
        for end in range(order, 0, -BLOCK):
            start = max(end - BLOCK, 0)
            Y[start:end] += T[start:end, end:] @ Y[end:]
            for i in reversed(range(start, end)):
                Y[i] = (Y[i] + T[i, i + 1 : end] @ Y[i + 1 : end]) / (s - T[i, i])
        return (Z @ Y).reshape(order, len(points), inputs)

    def response(self, points: Array) -> Array:
        """The transfer function C (sI − A)⁻¹ B at each point s. The axes are point × output × input."""
        return np.moveaxis(np.tensordot(self.C, self.states(points), 1), 1, 0)


def _complex_schur(T: Array, Z: Array) -> tuple[Array, Array]:
    """The complex Schur form from the real one, by a Givens rotation of each 2 × 2 block [a, b; c, a].

    SciPy's rsf2csf does the same, but slowly, one block at a time.
    """
    i = np.flatnonzero(np.diag(T, -1))
    b, c = T[i, i + 1], T[i + 1, i]
    cosine, sine = np.sign(b) * np.sqrt(b / (b - c)), 1j * np.sqrt(c / (c - b))

    def rotated(X: Array, sine: Array) -> Array:
        X = X.astype(complex)
        X[:, i], X[:, i + 1] = X[:, i] * cosine + X[:, i + 1] * sine, X[:, i] * sine + X[:, i + 1] * cosine
        return X

    return np.triu(rotated(rotated(T, sine).T, -sine).T), rotated(Z, sine)


def feedback_matrix(first: DenseSystem, second: DenseSystem) -> Array:
    """The state matrix of the loop in which each system's output is the other's input."""
    return np.block([[first.A, first.B @ second.C], [second.B @ first.C, second.A]])


def solve_riccati(A: Array, B: Array, Q: Array) -> Array:
    """The stabilising P of  AᵀP + PA − P B Bᵀ P + Q = 0,  for Q positive semidefinite.

    The Hamiltonian's Schur vectors give a start, several times faster than SciPy's QZ route, and Newton steps
    win back the digits that large gains cost. Where P spans too many decades for that, it is solved again in
    the coordinates ξ = T x that make its estimate the identity. Raises LinAlgError if no such P is found.
    """
    try:
        root = scipy.linalg.cholesky(Q)
        if np.diag(root).min() > DEFINITE * np.diag(root).max():
            return _solve_in_coordinates(root, scipy.linalg.solve_triangular(root, np.eye(len(A))), A, B, Q)
    except np.linalg.LinAlgError:
        pass
    sizes = _hamiltonian_balance(A, B, Q)
    return _solve_in_coordinates(np.diag(sizes), np.diag(1 / sizes), A, B, Q)


def _hamiltonian_balance(A: Array, B: Array, Q: Array) -> Array:
    """The diagonal T that balances the Hamiltonian and keeps its structure (Benner, SIAM J. Sci. Comput. 22, 2001)."""
    H = np.abs(np.block([[A, B @ B.T], [Q, A.T]]))
    np.fill_diagonal(H, 0)
    states, costates = np.split(scipy.linalg.matrix_balance(H, permute=False, separate=True)[1][0], 2)
    return np.sqrt(costates / states)


def _solve_in_coordinates(T: Array, inverse: Array, A: Array, B: Array, Q: Array) -> Array:
    """Solve the Riccati equation in the coordinates ξ = T x, and in better ones if that fails. P is given for x."""
    A, B, Q = T @ A @ inverse, T @ B, inverse.T @ Q @ inverse
    scale = np.linalg.norm(B, 2) / np.sqrt(np.abs(Q).max()) if B.any() and Q.any() else 1.0
    for _ in range(RESCALINGS + 1):
        try:
            estimate = _from_hamiltonian(A, B / np.sqrt(scale), scale * Q) / scale
        except np.linalg.LinAlgError:
            # Large gains drown slow modes in rounding. Gentler ones stabilise too, and so can start Newton's method.
            estimate = _from_hamiltonian(A, GENTLER * B / np.sqrt(scale), GENTLER**2 * scale * Q) * GENTLER**2 / scale
        if (P := _newton_kleinman(A, B, Q, estimate)) is not None:
            return T.T @ P @ T
        sizes, U = np.linalg.eigh(estimate)
        roots = np.sqrt(np.maximum(np.abs(sizes), 1e-16 * np.abs(sizes).max() or 1.0))
        step = (U * roots).T
        inverse = U / roots
        scale = 1.0
        A, B, Q, T = step @ A @ inverse, step @ B, inverse.T @ Q @ inverse, step @ T
    raise np.linalg.LinAlgError("the gain is lost in rounding")


def _from_hamiltonian(A: Array, B: Array, Q: Array) -> Array:
    """Laub's Schur method: P = Z₂ Z₁⁻¹, where [Z₁; Z₂] spans the stable modes of [A, −BBᵀ; −Q, −Aᵀ]."""
    n = len(A)
    _, Z, stable_count = scipy.linalg.schur(np.block([[A, -B @ B.T], [-Q, -A.T]]), sort="lhp")
    if stable_count != n:
        raise np.linalg.LinAlgError("the Hamiltonian has eigenvalues on the imaginary axis")
    P = np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T)
    return (P + P.T) / 2


def _newton_kleinman(A: Array, B: Array, Q: Array, P: Array) -> Array | None:
    """Improve P by Newton–Kleinman steps. None if rounding makes the feedback unstable, or the gain never settles.

    Each step solves the Lyapunov equation  A_Kᵀ Δ + Δ A_K = −residual,  with A_K = A − BBᵀP, by Bartels–Stewart.
    """
    for _ in range(NEWTON_STEPS):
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
