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

NEGLIGIBLE_NORM = 1e-4  # what may be left of a random vector, and so about the chance of missing a mode
MODE_TOLERANCE = 1e-10  # the error allowed in a mode's vector of length 1


class RandomProbe:
    """A rational Krylov projection of the response to a random input. Its poles reveal the pencil's modes."""

    def __init__(self, pencil: SparsePencil, known: Array, seed: int) -> None:
        """The columns of `known` span the modes that have been found."""
        self.pencil = pencil
        self.space = Subspace(pencil)
        b = np.random.default_rng([seed, pencil.comm.rank]).standard_normal((pencil.rows, 1))
        self._refinement = Refinement(self.space, b * pencil.is_dynamic[:, None])
        self.amplification = 0.0  # the largest ‖s (sE − A)⁻¹ b‖ on the last line
        self.space.include(known)
        self.space.extend(self._refinement.B, 4 * pencil.shifts)

    @property
    def poles(self) -> Array:
        return self.space.model.poles

    def grow_along(self, line: float) -> bool:
        """Grow the space by one round, unless the residual on this line is small enough. Says whether it grew."""
        if self.space.is_complete:
            return False
        residual = self._refinement.residual(line, 0.0)
        error = np.linalg.norm(residual.sketches, axis=0)
        self.amplification = float((np.abs(residual.s)[:, None] * residual.state_norms).max())
        rounding = 1e-14 * self.pencil.fast_rate * residual.state_norms
        if np.all(error <= NEGLIGIBLE_NORM + rounding):
            return False
        tick(f"checking that no slow or growing mode is missed: {share_done(error.max(), NEGLIGIBLE_NORM, 1e3)}")
        return self._refinement.grow(residual, NEGLIGIBLE_NORM / (NEGLIGIBLE_NORM + rounding), NEGLIGIBLE_NORM)

    def modes_right_of(self, line: float) -> Array | None:
        """A basis of the modes right of the line, from the ordered Schur form of the projection (Rayleigh–Ritz).

        If it is not accurate yet, this gives None, and grows the space from the largest residual  A X − E X T.
        """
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
        if error <= MODE_TOLERANCE + 1e-15 * pencil.fast_rate / shift:
            return space.V @ Z
        tick(f"refining the slow modes: {share_done(error, MODE_TOLERANCE)}")
        steps = max(6, space.dimension // 8)
        self._refinement.record_steps(rate, steps)
        space.extend(residual, [pencil.nearest_shift(rate)] * steps)
        return None
