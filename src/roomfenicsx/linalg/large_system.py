"""A large system  E x' = A x + B u,  y = C x,  with its known modes and its Krylov space."""

from dataclasses import dataclass, replace

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.linalg.eigen.spectrum import Modes, Spectrum
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.projection.refinement import refine
from roomfenicsx.linalg.projection.subspace import TOLERANCE, Subspace
from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class LargeSystem:
    """The system, with the tall block Cᵀ as `Ct`. Its spectrum and its space grow as they are used."""

    spectrum: Spectrum
    space: Subspace  # of the states that B reaches
    B: Array
    Ct: Array

    @property
    def pencil(self) -> SparsePencil:
        return self.spectrum.pencil

    def projected(self, line: float, rate: float = 0.0, tolerance: float = TOLERANCE) -> DenseSystem:
        """A small system with the same modes, and the same response, right of Re s = line.

        It is the Galerkin projection on a rational Krylov space. `refine` explains `rate` and `tolerance`.
        """
        modes = self.spectrum.right_of(line)
        self.include(modes)
        refine(self.space, self.B, line, len(modes), rate, tolerance)
        return self.space.project(self.B, self.Ct)

    def include(self, modes: Modes) -> None:
        """Add these modes to the space, unless it nearly holds them: the remainder would be mostly rounding."""
        self.space.include(modes.real_basis, negligible=1e-6)

    def driven_by(self, B: Array) -> "LargeSystem":
        """The same system with other inputs, and with a space that can grow without changing this one's."""
        return replace(self, space=self.space.copy(), B=B)
