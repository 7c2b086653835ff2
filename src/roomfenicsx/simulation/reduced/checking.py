"""Checks a state of a small room against the full equations.

There they leave a residual r. The correction e that would remove it obeys E e' = J e + r, so over a time 1/σ it comes
to the solution of  F(x + e) − E x' − σ E e = 0.  Its size is the estimate of the error, and its shape is what to learn.

Each turn of the iteration has two levels. A kept factorisation finds the part that the small room's fields cannot
make, which is fine in scale and depends little on the flow. The small room's own Jacobian then finds the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, largest
from roomfenicsx.simulation.acceleration import Anderson
from roomfenicsx.simulation.reduced.basis import Basis
from roomfenicsx.simulation.reduced.jacobians import Jacobians, KeptJacobian
from roomfenicsx.simulation.reduced.model import SmallRoom

# The rms error that each group of states may have, in units of its scale, which for a temperature in SI is 1 K.
TOLERANCES = {"air": 0.03, "velocity": 0.07, "walls": 0.006, "surfaces": 0.03}
# A state that lasts for less than so many turnovers of the air adds little to a run's rms error. Its tolerances are
# larger, by the second figure at most.
LASTING, MOST_LENIENCY = 10, 2.5
# Up to this order learning costs little, so the tolerances are smaller by the second figure. That is a reserve for
# jets, whose path can hang on a small error.
CHEAP_ORDER, STRICTNESS = 10_000, 0.6
# σ is the rate at which the air turns over. But air that needs steps of less than so many turnovers may be unstable,
# which would blow its correction up. Its σ is larger by the second figure.
BRIEF, BRIEF_SHIFT = 2, 5
WALL_TIME = 30  # The errors of walls and lags get so many times as long to grow.
MOST_TURNS = 5
ROUGHLY = 0.3  # A correction is known once a turn changes it by less than this share.
NEAR = 0.2  # One turn may be trusted with a Jacobian that was made so near.
# A failure brings a new Jacobian once the old one has had so many turns beyond the second of each check.
WASTED_TURNS = 20
FAILURE_TURNS = 3  # A failure counts as so many more.


@dataclass(frozen=True)
class Check:
    """The estimated error of one state."""

    correction: Array
    size: float  # 1 stands for the tolerances.
    leniency: float  # the size that this state may have
    # What builds up over the state's whole step: in the worst reading, and in the air as an rms. 1 stands for `kelvin`.
    errors: tuple[float, float]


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
        self._shift_shares = 1.0 * np.isfinite(dynamics.scales)  # each state's σ, as a share of the air's
        self._shift_shares[terms.rows["walls"]] = self._shift_shares[terms.rows["lags"]] = 1 / WALL_TIME
        self._jacobians = Jacobians(plant, terms, dynamics.scales, self._shift_shares)

    def release(self) -> None:
        """Free the factorisations."""
        self._jacobians.release()

    def check(self, basis: Basis, room: SmallRoom, a: Array, s: Array, step: float, *, must_converge: bool) -> Check:
        """Estimate the error of the state a under the signals s, at the end of a step of this length.

        Unless it `must_converge`, a rough estimate may stand where a good one would need a new factorisation.
        """
        slow_rate = self._plant.pencil.slow_rate
        leniency = float(np.clip(np.sqrt(LASTING / (step * slow_rate)), 1, MOST_LENIENCY))
        leniency *= STRICTNESS if self._plant.order <= CHEAP_ORDER else 1
        shift = slow_rate * (BRIEF_SHIFT if step * slow_rate < BRIEF else 1)
        jacobian = np.empty_like(room.A)
        rate = basis.change(np.linalg.solve(room.E, room.right_side(a, s, jacobian)))
        shifts = np.full(room.order, shift)
        shifts[basis.parts["walls"]] = shifts[basis.parts["lags"]] = shift / WALL_TIME
        response = np.linalg.inv(room.E * shifts - jacobian)
        x = self._operating_state + basis.change(a)
        u, w = np.split(s, [len(self._plant.actuators)])

        def residual(e: Array) -> Array:
            return self._dynamics.residual(x + e, rate + shift * self._shift_shares * e, u, w)

        def turn(kept: KeptJacobian, e: Array) -> Array:
            fine = -kept.solve(residual(e))
            fine -= basis.change(basis.nearest(fine))
            return fine + basis.change(response @ basis.project(residual(e + fine)))

        kept, distance = self._jacobians.nearest(x, shift)
        e, turns, has_converged = self._iterate(basis, partial(turn, kept), leniency, distance)
        kept.wasted_turns += max(turns - 2, 0) + (0 if has_converged else FAILURE_TURNS)
        if not has_converged and distance and (must_converge or kept.wasted_turns >= WASTED_TURNS):
            kept.wasted_turns = 0
            kept = self._jacobians.add(self._dynamics.linearised(x, u, w), x, shift)
            e = self._iterate(basis, partial(turn, kept), leniency, 0)[0]
        e *= self._shift_shares > 0  # The pressure is no error.

        # Within the small room's fields, the same residual goes on acting for as long as the step lasts.
        slower = np.minimum(shifts, max(2 / step, shift / WALL_TIME))
        drift = np.linalg.solve(room.E * slower - jacobian, room.E @ ((shifts - slower) * basis.nearest(e)))
        built_up = e + basis.change(drift)
        return Check(e, self._size(basis, e), leniency, (self._in_readings(built_up), basis.sizes(built_up)["air"]))

    def _iterate(
        self, basis: Basis, turn: Callable[[Array], Array], small: float, distance: float
    ) -> tuple[Array, int, bool]:
        """Give the correction, the number of turns, and whether they converged. If not, it is the best guess.

        A `small` correction need not be exact. The Jacobian was made at this distance.
        """
        e = np.zeros(len(self._shift_shares))
        anderson = Anderson(self._plant.comm, self._dynamics.scales)
        tried: list[tuple[float, Array]] = []
        while len(tried) < MOST_TURNS:
            change = turn(e)
            moved, size = self._size(basis, change), self._size(basis, e + change)
            # A Jacobian from afar can make the first turn many times too small. Only the next ones show that.
            if tried:
                contraction = moved / (tried[-1][0] + 1e-300)
                left = moved * contraction / (1 - contraction) if contraction < 1 else np.inf
            else:
                left = 0 if distance < NEAR else np.inf
            tried.append((moved, e + change))
            if size + left < small or (len(tried) > 1 and moved < ROUGHLY * max(size, small / 3)):
                return e + change, len(tried), True
            if not moved < 3 * tried[0][0]:
                break
            e = anderson.next(e, change)
        return min(tried, key=lambda pair: pair[0])[1], len(tried), False

    def _size(self, basis: Basis, e: Array) -> float:
        shares = [size / TOLERANCES[group] for group, size in basis.sizes(e).items()]
        return float(np.max([self._in_readings(e) / TOLERANCES["air"], *shares]))

    def _in_readings(self, e: Array) -> float:
        return float(np.abs(inner(self._plant.comm, self._plant.Ct, e)).max(initial=0)) / self.kelvin
