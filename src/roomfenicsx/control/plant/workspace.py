"""What is costly to compute for a plant, kept for its next design or run, and freed when memory is needed."""

import hashlib
from collections.abc import Callable

import numpy as np

from roomfenicsx.linalg.eigen.spectrum import Spectrum
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.linalg.solvers.memory import free_memory
from roomfenicsx.linalg.solvers.solver import mass_inverse
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array


class Workspace:
    """The factorisations, modes, Krylov spaces and steady responses of one pencil (A, E).

    All plants that differ only in their choice of actuators and sensors share one. Every method is collective.
    `linalg.solvers.memory` says how much is held until `release` is called.
    """

    def __init__(self, pencil: SparsePencil) -> None:
        self.pencil = pencil
        _ = pencil.shifts  # Found while all ranks are here, since one alone may read the pencil's rates later.
        self._spectrum: Spectrum | None = None
        self._dual_spectrum: Spectrum | None = None
        self._spaces: dict[tuple[str, tuple[str, ...]], Subspace] = {}  # by side, and by the names of its inputs
        self._mass_inverse: Callable[[Array], Array] | None = None
        self._steady_responses: dict[bytes, Array] = {}  # by a digest of the source

    def primal(self, B: Array, Ct: Array, actuators: tuple[str, ...]) -> LargeSystem:
        """The system (E, A, B, C), with what is known of it so far."""
        return LargeSystem(self._primal_spectrum(), self._space("primal", actuators), B, Ct)

    def dual(self, B: Array, Ct: Array, sensors: tuple[str, ...]) -> LargeSystem:
        """The system (Eᵀ, Aᵀ, Cᵀ, Bᵀ), with what is known of it so far."""
        self._dual_spectrum = self._dual_spectrum or Spectrum(self.pencil.T, self._primal_spectrum())
        return LargeSystem(self._dual_spectrum, self._space("dual", sensors), Ct, B)

    def inverse_of(self, mass: SparseMatrix) -> Callable[[Array], Array]:
        """The function X → M⁻¹ X, for the plant's mass matrix."""
        self._mass_inverse = self._mass_inverse or mass_inverse(mass)
        return self._mass_inverse

    def steady_response(self, sources: Array, likely_next: Array) -> Array:
        """−A⁻¹ sources. The factorisation is not kept, so the columns `likely_next` are solved for along with them."""
        known = self._steady_responses
        wanted = self._by_digest(sources)
        if not self.pencil.comm.allreduce(np.count_nonzero(sources)):
            return np.zeros(sources.shape)
        if not all(digest in known for digest, _ in wanted):
            columns = dict(wanted + self._by_digest(likely_next))
            new = {digest: column for digest, column in columns.items() if digest not in known}
            try:
                states = self.pencil.solve(0.0, -np.column_stack(list(new.values())))
            finally:
                self.pencil.release(0.0)
            known.update(zip(new, states.T, strict=True))
        return np.column_stack([known[digest] for digest, _ in wanted])

    def release(self) -> None:
        """Free all but the modes and the steady responses. The rest is made again if it is needed."""
        self.pencil.release()
        for spectrum in filter(None, (self._spectrum, self._dual_spectrum)):
            spectrum.release()
        self.release_spaces()
        self._mass_inverse = None
        free_memory(self.pencil.comm)

    def release_spaces(self) -> None:
        """Free the Krylov spaces alone."""
        self._spaces.clear()

    def _primal_spectrum(self) -> Spectrum:
        self._spectrum = self._spectrum or Spectrum(self.pencil)
        return self._spectrum

    def _space(self, side: str, names: tuple[str, ...]) -> Subspace:
        """The Krylov space of the "primal" or the "dual" system with these inputs. It begins empty."""
        if (side, names) not in self._spaces:
            self._spaces[side, names] = Subspace(self.pencil.T if side == "dual" else self.pencil)
        return self._spaces[side, names]

    def _by_digest(self, X: Array) -> list[tuple[bytes, Array]]:
        """Each column, with a key that is the same on all ranks."""
        comm = self.pencil.comm
        return [(comm.allreduce(hashlib.sha1(x.tobytes(), usedforsecurity=False).digest()), x) for x in X.T]
