"""Shows how many modes lie right of a line Re s = ℓ, however far up the imaginary axis they are.

A random vector b is put in as an input, and its response is projected until the residual r(s) is tiny on the whole
line. For a left eigenvector y of unit length with the eigenvalue λ,  yᵀ r(λ) = yᵀ b,  which is standard normal.
But right of the line r is as small as on it, apart from the projection's own poles. So each λ there is one of those.
"""

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.projection.refinement import Refinement
from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import column_norms
from roomfenicsx.runtime.progress import share_done, tick

EXTINCT = 1e-4  # the residual, and so about the chance of missing a mode
INVARIANT = 1e-10  # the error of a mode's vector


class Probe:
    def __init__(self, pencil: SparsePencil, known: Array, seed: int) -> None:
        """`known` spans modes that have been found."""
        self.pencil, self.space = pencil, Subspace(pencil)
        b = np.random.default_rng([seed, pencil.comm.rank]).standard_normal((pencil.rows, 1))
        self._refinement = Refinement(self.space, b * pencil.is_dynamic[:, None])
        self.amplification = 0.0  # the largest ‖s (sE − A)⁻¹ b‖ on the last line
        self.space.include(known)
        self.space.extend(self._refinement.B, 4 * pencil.shifts)

    @property
    def poles(self) -> Array:
        return self.space.model.poles

    def sharpen(self, line: float) -> bool:
        """Grow one round, unless the poles right of the line are shown to be all. Says if it grew."""
        if self.space.is_complete:
            return False
        residual = self._refinement.residual(line, 0.0)
        error = np.linalg.norm(residual.sketches, axis=0)
        self.amplification = float((np.abs(residual.s)[:, None] * residual.stored).max())
        rounding = 1e-14 * self.pencil.fast_rate * residual.stored
        if np.all(error <= EXTINCT + rounding):
            return False
        tick(f"checking that no slow or growing mode is missed: {share_done(error.max(), EXTINCT, 1e3)}")
        return self._refinement.grow(residual, EXTINCT / (EXTINCT + rounding), EXTINCT)

    def modes_right_of(self, line: float) -> Array | None:
        """A basis of them if it is accurate. Otherwise None, after a round of growth towards it."""
        space, pencil = self.space, self.pencil
        T, Z, count = scipy.linalg.schur(space.model.A, sort=lambda real, _: real > line)
        T, Z = T[:count, :count], Z[:, :count]
        if space.is_complete or not count:
            return space.V @ Z
        worst = np.linalg.svd(space.SAV @ Z - space.SEV @ Z @ T)[2][:1].T
        residual = pencil.project_residual(pencil.A(space.V @ (Z @ worst)) - pencil.E(space.V @ (Z @ T @ worst)))
        rate = max(float(np.linalg.norm(T @ worst)), abs(line))
        shift = pencil.nearest_shift(rate)
        error = column_norms(pencil.comm, pencil.constraints.admissible(pencil.solve(shift, residual)))[0]
        if error <= INVARIANT + 1e-15 * pencil.fast_rate / shift:
            return space.V @ Z
        tick(f"refining the slow modes: {share_done(error, INVARIANT)}")
        steps = max(6, space.dimension // 8)
        self._refinement.work_at(rate, steps)
        space.extend(residual, [pencil.nearest_shift(rate)] * steps)
        return None
