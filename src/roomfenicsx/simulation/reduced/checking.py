"""Checks a state of a small room against the full equations.

There they leave a residual r. The correction e that would remove it obeys E e' = J e + r, so over a time 1/σ it comes
to the solution of  F(x + e) − E x' − σ E e = 0.  Its size is the estimate of the error, and its shape is what to learn.

Each turn of the iteration has two levels. A kept factorisation finds the part that the small room's fields cannot
make, which is fine in scale and depends little on the flow. The small room's own Jacobian then finds the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, largest
from roomfenicsx.simulation.acceleration import Anderson
from roomfenicsx.simulation.reduced.basis import Basis
from roomfenicsx.simulation.reduced.model import SmallRoom

# The rms error that each group of states may have, in units of its scale, which for a temperature in SI is 1 K.
TOLERANCES = {"air": 0.03, "velocity": 0.045, "walls": 0.006, "surfaces": 0.03}
HASTE = 1.0  # σ over the rate at which the air turns over
PATIENCE = 30  # The errors of walls and lags get so many times as long to grow.
MOST_TURNS = 6
ROUGHLY = 0.2  # A correction is known once a turn changes it by less than this share.
# The Jacobian is renewed after so many turns beyond the second of each check, or so many if the iteration then fails.
WASTED_TURNS, WASTED_BEFORE_FAILURE = 60, 9


@dataclass(frozen=True)
class Check:
    """The estimated error of one state."""

    correction: Array
    reading: float  # the largest error of any sensor, in units of the temperature's scale
    air: float  # the rms error of the air's temperature, likewise
    size: float  # 1 stands for the tolerances.


class Checker:
    """Keeps one Jacobian of the full room, with its factorisation."""

    def __init__(self, plant: Plant, dynamics: Dynamics, terms: AirTerms) -> None:
        self._plant = plant
        self._dynamics = dynamics
        self._operating_state = terms.operating_state
        self.kelvin = largest(plant.comm, dynamics.scales[terms.rows["air"]])  # the temperature's scale
        self._shift = HASTE * plant.pencil.slow_rate
        self._is_dynamic = np.isfinite(dynamics.scales)
        self._haste = 1.0 * self._is_dynamic  # each state's σ, as a share of the air's
        self._haste[terms.rows["walls"]] = self._haste[terms.rows["lags"]] = 1 / PATIENCE
        self._jacobian = self._with_haste(plant.pencil)
        self._wasted = 0

    def release(self) -> None:
        """Free the factorisation."""
        self._jacobian.release()

    def check(self, basis: Basis, room: SmallRoom, a: Array, s: Array, allowed: float) -> Check:
        """Estimate the error of the state a under the signals s. One below the size `allowed` need not be exact."""
        small_jacobian = np.empty_like(room.A)
        rate = basis.change(np.linalg.solve(room.E, room.right_side(a, s, small_jacobian)))
        haste = np.ones(room.order)
        haste[basis.parts["walls"]] = haste[basis.parts["lags"]] = 1 / PATIENCE
        response = np.linalg.inv(self._shift * room.E * haste - small_jacobian)
        x = self._operating_state + basis.change(a)
        u, w = np.split(s, [len(self._plant.actuators)])

        def residual(e: Array) -> Array:
            return self._dynamics.residual(x + e, rate + self._shift * self._haste * e, u, w)

        def turn(e: Array) -> Array:
            fine = -self._jacobian.solve(self._shift, residual(e)[:, None])[:, 0]
            fine -= basis.change(basis.nearest(fine))
            return fine + basis.change(response @ basis.tested(residual(e + fine)))

        correction, has_converged = self._iterate(basis, turn, allowed)
        if self._wasted >= (WASTED_TURNS if has_converged else WASTED_BEFORE_FAILURE):
            self.release()
            self._jacobian = self._with_haste(self._dynamics.linearised(x, u, w))
            self._wasted = 0
            if not has_converged:
                correction = self._iterate(basis, turn, allowed)[0]
        return self._measured(basis, correction * self._is_dynamic)

    def _iterate(self, basis: Basis, turn: Callable[[Array], Array], allowed: float) -> tuple[Array, bool]:
        """Give the correction and True, or else the best guess at it and False."""
        e = np.zeros(len(self._haste))
        anderson = Anderson(self._plant.comm, self._dynamics.scales)
        tried: list[tuple[float, Array]] = []
        for number in range(MOST_TURNS):
            self._wasted += number >= 2
            change = turn(e)
            moved, size = (self._measured(basis, part).size for part in (change, e + change))
            if size + (moved if number else 0) < allowed or moved < ROUGHLY * size:
                return e + change, True
            tried.append((moved, e + change))
            if not moved < 3 * tried[0][0]:
                break
            e = anderson.next(e, change)
        return min(tried, key=lambda pair: pair[0])[1], False

    def _measured(self, basis: Basis, e: Array) -> Check:
        sizes = basis.sizes(e)
        reading = float(np.abs(inner(self._plant.comm, self._plant.Ct, e)).max(initial=0)) / self.kelvin
        size = np.max([reading / TOLERANCES["air"], *(sizes[group] / TOLERANCES[group] for group in sizes)])
        return Check(e, reading, sizes["air"], float(size))

    def _with_haste(self, pencil: SparsePencil) -> SparsePencil:
        """Give the pencil in which one shift stands for the σ of each state."""
        rows = scipy.sparse.diags_array(self._haste) @ pencil.E_matrix.own_rows()
        return SparsePencil(
            SparseMatrix.from_rows(pencil.comm, rows), pencil.A_matrix, pencil.options, pencil.given_rate
        )
