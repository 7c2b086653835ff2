"""Pencils (A, E) that are only ever multiplied with and solved with, and ways to combine them.

All act on tall blocks: two-dimensional arrays of the rows that a rank owns.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, inner


class Pencil(ABC):
    """The pair (A, E) of a system  E x' = A x,  known only by its products and its shifted solves."""

    comm: Comm
    rows: int  # on this rank

    @abstractmethod
    def E(self, X: Array) -> Array:
        """The product E X."""

    @abstractmethod
    def A(self, X: Array) -> Array:
        """The product A X."""

    @abstractmethod
    def solve(self, shift: float, X: Array) -> Array:
        """(A − shift·E)⁻¹ X. The factorisation for each shift is made once, and kept."""

    @property
    @abstractmethod
    def T(self) -> "Pencil":
        """The transposed pencil (Aᵀ, Eᵀ)."""

    def release(self) -> None:  # noqa: B027  (most pencils hold nothing that Python would not free)
        """Free the factorisations."""


def on_first_rank(comm: Comm, X: Array) -> Array:
    """A small block that every rank knows, as a tall block whose rows rank 0 owns."""
    return X if comm.rank == 0 else X[:0]


class DensePencil(Pencil):
    """The pencil (A, I) of a small dense A. Rank 0 owns all its rows."""

    def __init__(self, comm: Comm, A: Array) -> None:
        self.comm = comm
        self._matrix = A if comm.rank == 0 else np.zeros((0, 0))
        self.rows = len(self._matrix)
        self._inverses: dict[float, Array] = {}

    def E(self, X: Array) -> Array:
        return X

    def A(self, X: Array) -> Array:
        return self._matrix @ X

    def solve(self, shift: float, X: Array) -> Array:
        if shift not in self._inverses:
            self._inverses[shift] = np.linalg.inv(self._matrix - shift * np.eye(self.rows))
        return self._inverses[shift] @ X

    @property
    def T(self) -> "DensePencil":
        return DensePencil(self.comm, self._matrix.T)


class CoupledPencil(Pencil):
    """Two pencils with a coupling of low rank: (diag(A₁, A₂) + U Wᵀ, diag(E₁, E₂)), for narrow U and W.

    With the uncoupled M = diag(A₁ − pE₁, A₂ − pE₂), solves follow the Sherman–Morrison–Woodbury formula

        (M + U Wᵀ)⁻¹ = M⁻¹ − Z (I + WᵀZ)⁻¹ Wᵀ M⁻¹,   Z = M⁻¹ U.
    """

    def __init__(self, first: Pencil, second: Pencil, U: Array, W: Array) -> None:
        self.first, self.second, self.U, self.W = first, second, U, W
        self.comm = first.comm
        self.rows = first.rows + second.rows
        self._corrections: dict[float, Array] = {}

    def split(self, X: Array) -> tuple[Array, Array]:
        """The rows of X that belong to the first pencil, and those that belong to the second."""
        return X[: self.first.rows], X[self.first.rows :]

    def E(self, X: Array) -> Array:
        top, bottom = self.split(X)
        return np.concatenate([self.first.E(top), self.second.E(bottom)])

    def A(self, X: Array) -> Array:
        top, bottom = self.split(X)
        return np.concatenate([self.first.A(top), self.second.A(bottom)]) + self.U @ inner(self.comm, self.W, X)

    def solve(self, shift: float, X: Array) -> Array:
        if shift not in self._corrections:
            Z = self._solve_uncoupled(shift, self.U)
            self._corrections[shift] = Z @ np.linalg.inv(np.eye(Z.shape[1]) + inner(self.comm, self.W, Z))
        Y = self._solve_uncoupled(shift, X)
        Y -= self._corrections[shift] @ inner(self.comm, self.W, Y)
        return Y

    def _solve_uncoupled(self, shift: float, X: Array) -> Array:
        top, bottom = self.split(X)
        return np.concatenate([self.first.solve(shift, top), self.second.solve(shift, bottom)])

    @property
    def T(self) -> "CoupledPencil":
        return CoupledPencil(self.first.T, self.second.T, self.W, self.U)


def stacked(heights: tuple[int, int], columns: Sequence[tuple[Array | None, Array | None]]) -> Array:
    """A tall block from (top, bottom) pairs of column blocks, where None stands for zeros."""
    blocks = []
    for pair in columns:
        width = next(part.shape[1] for part in pair if part is not None)
        parts = [np.zeros((n, width)) if part is None else part for n, part in zip(heights, pair, strict=True)]
        blocks.append(np.concatenate(parts))
    return np.asfortranarray(np.hstack(blocks))
