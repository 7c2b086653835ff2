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
TOLERANCES = {"air": 0.03, "velocity": 0.07, "walls": 0.006, "surfaces": 0.03}
# A state that lasts for less than so many turnovers of the air adds little to a run's rms error. Its tolerances are
# larger, by the second figure at most.
LASTING, MOST_LENIENCY = 10, 2.5
# σ is the rate at which the air turns over. But air that needs steps of less than so many turnovers may be unstable,
# which would blow its correction up. Its σ is larger by the second figure.
BRIEF, BRIEF_HASTE = 2, 5
PATIENCE = 30  # The errors of walls and lags get so many times as long to grow.
MOST_TURNS = 5
ROUGHLY = 0.3  # A correction is known once a turn changes it by less than this share.
# A Jacobian is renewed after so many turns beyond the second of each check, or so many if the iteration then fails.
WASTED_TURNS, WASTED_BEFORE_FAILURE = 60, 20
FAILURE_TURNS = 3  # A failure counts as so many more.


@dataclass(frozen=True)
class Check:
    """The estimated error of one state."""

    correction: Array
    size: float  # 1 stands for the tolerances.
    leniency: float  # the size that this state may have
    # What builds up over the state's whole step: in the worst reading, and in the air as an rms. 1 stands for `kelvin`.
    errors: tuple[float, float]


class _KeptJacobian:
    """A Jacobian J of the full room, with the factorisation of J − σE for one σ."""

    def __init__(self, pencil: SparsePencil, shift: float, haste: Array) -> None:
        """`haste` is each state's own σ, as a share of this `shift`."""
        self.shift = shift
        self.haste = haste
        self._take(pencil)

    def renew(self, pencil: SparsePencil) -> None:
        self.pencil.release()
        self._take(pencil)

    def _take(self, pencil: SparsePencil) -> None:
        E = SparseMatrix.from_rows(pencil.comm, scipy.sparse.diags_array(self.haste) @ pencil.E_matrix.own_rows())
        self.pencil = SparsePencil(E, pencil.A_matrix, pencil.options, pencil.given_rate)
        self.wasted_turns = 0


class Checker:
    """Keeps the Jacobians that the checks of one room need.

    Attributes:
        kelvin: The temperature's scale.
    """

    def __init__(self, plant: Plant, dynamics: Dynamics, terms: AirTerms) -> None:
        self._plant = plant
        self._dynamics = dynamics
        self._operating_state = terms.operating_state
        self.kelvin = largest(plant.comm, dynamics.scales[terms.rows["air"]])
        haste = 1.0 * np.isfinite(dynamics.scales)
        haste[terms.rows["walls"]] = haste[terms.rows["lags"]] = 1 / PATIENCE
        self._lasting, self._brief = (
            _KeptJacobian(plant.pencil, factor * plant.pencil.slow_rate, haste) for factor in (1, BRIEF_HASTE)
        )

    def release(self) -> None:
        """Free the factorisations."""
        self._lasting.pencil.release()
        self._brief.pencil.release()

    def check(self, basis: Basis, room: SmallRoom, a: Array, s: Array, step: float) -> Check:
        """Estimate the error of the state a under the signals s, at the end of a step of this length."""
        turnovers = step * self._plant.pencil.slow_rate
        leniency = float(np.clip(np.sqrt(LASTING / turnovers), 1, MOST_LENIENCY))
        kept, other = (self._brief, self._lasting) if turnovers < BRIEF else (self._lasting, self._brief)
        if kept.pencil.is_large:
            other.pencil.release()
        jacobian = np.empty_like(room.A)
        rate = basis.change(np.linalg.solve(room.E, room.right_side(a, s, jacobian)))
        shifts = np.full(room.order, kept.shift)
        shifts[basis.parts["walls"]] = shifts[basis.parts["lags"]] = kept.shift / PATIENCE
        response = np.linalg.inv(room.E * shifts - jacobian)
        x = self._operating_state + basis.change(a)
        u, w = np.split(s, [len(self._plant.actuators)])

        def residual(e: Array) -> Array:
            return self._dynamics.residual(x + e, rate + kept.shift * kept.haste * e, u, w)

        def turn(e: Array) -> Array:
            fine = -kept.pencil.solve(kept.shift, residual(e)[:, None])[:, 0]
            fine -= basis.change(basis.nearest(fine))
            return fine + basis.change(response @ basis.tested(residual(e + fine)))

        e, has_converged = self._iterate(basis, kept, turn, leniency)
        if kept.wasted_turns >= (WASTED_TURNS if has_converged else WASTED_BEFORE_FAILURE):
            kept.renew(self._dynamics.linearised(x, u, w))
            if not has_converged:
                e = self._iterate(basis, kept, turn, leniency)[0]
        e *= kept.haste > 0  # The pressure is no error.

        # Within the small room's fields, the same residual goes on acting for as long as the step lasts.
        slower = np.minimum(shifts, max(2 / step, kept.shift / PATIENCE))
        drift = np.linalg.solve(room.E * slower - jacobian, room.E @ ((shifts - slower) * basis.nearest(e)))
        built_up = e + basis.change(drift)
        return Check(e, self._size(basis, e), leniency, (self._in_readings(built_up), basis.sizes(built_up)["air"]))

    def _iterate(
        self, basis: Basis, kept: _KeptJacobian, turn: Callable[[Array], Array], small: float
    ) -> tuple[Array, bool]:
        """Give the correction and True, or else the best guess at it and False. A `small` one need not be exact."""
        e = np.zeros(len(kept.haste))
        anderson = Anderson(self._plant.comm, self._dynamics.scales)
        tried: list[tuple[float, Array]] = []
        for number in range(MOST_TURNS):
            kept.wasted_turns += number >= 2
            change = turn(e)
            moved, size = self._size(basis, change), self._size(basis, e + change)
            if size + (moved if number else 0) < small or moved < ROUGHLY * size:
                return e + change, True
            tried.append((moved, e + change))
            if not moved < 3 * tried[0][0]:
                break
            e = anderson.next(e, change)
        kept.wasted_turns += FAILURE_TURNS
        return min(tried, key=lambda pair: pair[0])[1], False

    def _size(self, basis: Basis, e: Array) -> float:
        shares = [size / TOLERANCES[group] for group, size in basis.sizes(e).items()]
        return float(np.max([self._in_readings(e) / TOLERANCES["air"], *shares]))

    def _in_readings(self, e: Array) -> float:
        return float(np.abs(inner(self._plant.comm, self._plant.Ct, e)).max(initial=0)) / self.kelvin
