"""The full room's Jacobians that the checks of a small room keep, each with its factorisation.

A Jacobian serves only near the state at which it was made. Rooms come back to the same few states day after day, so
several are kept, as far as memory allows.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.solvers.options import SolverOptions, Strategy
from roomfenicsx.linalg.solvers.solver import LinearSolver
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total
from roomfenicsx.runtime.progress import tick

MOST_KEPT = 8
KEPT_ROWS = 200_000  # Those that are kept have at most so many rows in all, or there is one.


@dataclass(eq=False)
class KeptJacobian:
    """J − σE at one σ, as the preconditioner of a check."""

    matrix: SparseMatrix
    options: SolverOptions
    shift: float
    state: Array  # where it was made
    wasted_turns: int = 0  # of iterations with it, which a new one would have saved
    _solver: LinearSolver | None = None

    def solve(self, residual: Array) -> Array:
        """Give roughly (J − σE)⁻¹ residual."""
        if not self._solver:
            tick(f"factorising a matrix of {self.matrix.petsc.getSize()[0]:,} unknowns")
            self._solver = LinearSolver(self.matrix, self.options)
        return self._solver.precondition(residual[:, None])[:, 0]

    def release(self) -> None:
        """Free the factorisation."""
        if self._solver:
            self._solver.destroy()
        self._solver = None


class Jacobians:
    """They are in the order of their last use."""

    def __init__(self, plant: Plant, terms: AirTerms, scales: Array, shift_shares: Array) -> None:
        """`shift_shares` is each state's own σ, as a share of the shift."""
        self._plant = plant
        self._terms = terms
        self._scales = scales
        self._shift_shares = shift_shares
        self._most = min(max(KEPT_ROWS // plant.order, 1), MOST_KEPT)
        self._kept: list[KeptJacobian] = []

    def nearest(self, x: Array, shift: float) -> tuple[KeptJacobian, float]:
        """Give the one for this shift that was made nearest to x, and how near. The first is the plant's own."""
        found = [kept for kept in self._kept if kept.shift == shift]
        found = found or [self.add(self._plant.pencil, self._terms.operating_state, shift)]
        distance, kept = min(((self._distance(x - kept.state), kept) for kept in found), key=lambda pair: pair[0])
        self._kept.remove(kept)
        self._kept.append(kept)
        return kept, distance

    def add(self, pencil: SparsePencil, x: Array, shift: float) -> KeptJacobian:
        """Keep the Jacobian at the state x, in place of the one that was used longest ago."""
        if len(self._kept) == self._most:
            oldest = self._kept.pop(0)
            oldest.release()
            oldest.matrix.petsc.destroy()
        shifts = scipy.sparse.diags_array(shift * self._shift_shares)
        rows = pencil.A_matrix.own_rows() - shifts @ pencil.E_matrix.own_rows()
        options = pencil.options
        if options.strategy is Strategy.DIRECT:  # In 3D, single precision halves the memory and nearly the time.
            options = replace(options, strategy=Strategy.DIRECT_LEAN)
        self._kept.append(KeptJacobian(SparseMatrix.from_rows(pencil.comm, rows), options, shift, x))
        return self._kept[-1]

    def release(self) -> None:
        """Free the factorisations. They are made again if they are needed."""
        for kept in self._kept:
            kept.release()

    def _distance(self, change: Array) -> float:
        """Give the rms of a change of the air, in units of the scales. A uniform warming does not count."""
        theta, v = ((change / self._scales)[self._terms.rows[group]] for group in ("air", "velocity"))
        sums = np.array([[len(part), part.sum(), part @ part] for part in (theta, v)])
        counts, firsts, seconds = total(self._plant.comm, sums).T
        return float(np.sqrt(max(np.sum(seconds / counts) - (firsts[0] / counts[0]) ** 2, 0)))
