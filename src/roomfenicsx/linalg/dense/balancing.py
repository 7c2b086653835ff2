"""Balanced truncation by the square-root method."""

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array

NEGLIGIBLE = 1e-12  # Hankel values below this share of the largest are dropped.


class Balancing:
    """The balanced realisation of a stable system, in which both Gramians are diag(σ) for the Hankel values σ.

    With the Gramians S Sᵀ and R Rᵀ, and the SVD  RᵀS = U Σ Vᵀ,  its states are  Σ^(−½) Uᵀ Rᵀ x.
    """

    def __init__(self, system: DenseSystem) -> None:
        T, Z = system.schur
        S = _gramian_factor(T, Z, system.B)
        R = _gramian_factor(T.conj().T[::-1, ::-1], Z[:, ::-1], system.C.T)
        U, sigma, Vt = scipy.linalg.svd(R.T @ S, lapack_driver="gesvd")
        kept = sigma > NEGLIGIBLE * sigma[0]
        self.hankel_values: Array = sigma[kept]
        left, right = R @ U[:, kept] / np.sqrt(sigma[kept]), S @ Vt[kept].T / np.sqrt(sigma[kept])
        # The SVD leaves each state's sign open. Fixing it makes results the same on any number of ranks.
        inputs = left.T @ system.B
        signs = np.copysign(1, inputs[np.arange(len(inputs)), np.abs(inputs).argmax(axis=1)])
        left, right = left * signs, right * signs
        self.states: Array = right  # Its columns are the balanced states, in the system's own coordinates.
        self._balanced = DenseSystem(left.T @ system.A @ right, left.T @ system.B, system.C @ right)

    def truncated(self, order: int) -> DenseSystem:
        """The reduced system of the `order` states with the largest Hankel values."""
        balanced = self._balanced
        return DenseSystem(balanced.A[:order, :order], balanced.B[:order], balanced.C[:, :order])

    def error_bound(self, order: int) -> float:
        """The bound on the error of truncation to order r:  ‖G − G_r‖∞ ≤ 2 (σ_{r+1} + σ_{r+2} + …)."""
        return float(2 * self.hankel_values[order:].sum())


def peak_gains(system: DenseSystem) -> Array:
    """About the largest gain of a stable system over all frequencies, with a row for each output."""
    rates = np.abs(system.poles)
    return np.abs(system.response(1j * np.geomspace(rates.min() / 10, rates.max(), 40))).max(axis=0)


def _gramian_factor(T: Array, Z: Array, B: Array) -> Array:
    """A real S with  A S Sᵀ + S Sᵀ Aᵀ + B Bᵀ = 0,  for A = Z T Zᴴ, by Hammarling's method.

    Factorising the Gramian itself would lose half the digits of the small Hankel values.
    """
    n = len(T)
    F = Z.conj().T @ B
    U = np.zeros((n, n), dtype=complex)
    for j in reversed(range(n)):
        if (size := np.linalg.norm(F[j])) < 1e-140:
            continue
        U[j, j] = size / np.sqrt(-2 * T[j, j].real)
        if j:
            w = F[j] / U[j, j]
            shifted = T[:j, :j].copy(order="F")
            shifted.flat[:: j + 1] += T[j, j].conj()
            U[:j, j] = -scipy.linalg.lapack.ztrtrs(shifted, F[:j] @ w.conj() + T[:j, j] * U[j, j])[0]
            F[:j] -= np.outer(U[:j, j], w)
    S = Z @ U
    return np.linalg.qr(np.hstack([S.real, S.imag]).T, mode="r").T
