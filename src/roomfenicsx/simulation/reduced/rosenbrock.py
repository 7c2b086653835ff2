"""One time step of a small room under a law, with one Jacobian, one dense LU and no iteration.

The method is RODAS3 (Sandu and others, Atmos. Environ. 31, 1997): linearly implicit, of order 3 and L-stable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.reduced.model import SmallRoom
from roomfenicsx.simulation.wiring import Wiring


@dataclass(frozen=True)
class SmallStep:
    """The loop's state halfway through a step and at its end, and an estimate of the error there."""

    middle: Array
    end: Array
    error: Array
    mean_inputs: Array  # These are the law's inputs as the room got them.


class SmallLoop:
    """The loop's state is the room's a, and then the law's z. Its drive is the references less the noise, and then w.

    Within a step, the integrals of the law's inputs are further states.
    """

    def __init__(self, room: SmallRoom, wiring: Wiring) -> None:
        self.room = room
        self.law = law = wiring.law
        self.order = n = room.order
        self._errors = errors = len(wiring.to_law)
        self._C, self._y0 = wiring.to_law @ room.C, wiring.to_law @ room.y0
        inputs, given = wiring.from_signals.shape
        disturbances = room.B.shape[1] - inputs
        # The room's signals are  resting + from_law · u + from_drive · drive.
        self._resting = np.pad(wiring.resting, (0, disturbances))
        self._from_law = np.pad(wiring.from_law, ((0, disturbances), (0, 0)))
        self._from_drive = np.pad(np.vstack([wiring.from_signals, np.eye(disturbances, given)]), ((0, 0), (errors, 0)))
        self._z = slice(n, n + len(law.G1))
        self._E = np.eye(self._z.stop + len(law.K))
        self._E[:n, :n] = room.E
        self._jacobian = np.zeros_like(self._E)
        self._by_drive = np.zeros((len(self._E), errors + given))
        self._forms: dict[bytes, tuple[Array, Array]] = {}
        self._rate = np.zeros(len(self._E))

    def signals(self, state: Array, drive: Array) -> Array:
        """Give the room's inputs and disturbances."""
        return self._signals(self.law.inputs(state[self._z]), drive)

    def linearise(self, state: Array, drive: Array) -> None:
        """Get ready for steps from this state."""
        n, z = self.order, self._z
        jacobian = self._jacobian
        self._rate = self._right_side(state, drive, jacobian[:n, :n])
        u, rate = self._law_derivatives(state[z])
        by_z, by_error = rate[:, : len(rate)], rate[:, len(rate) :]
        B = self.room.by_signals(state[:n])
        jacobian[:n, z] = B @ self._from_law @ u
        jacobian[z, :n] = by_error @ self._C
        jacobian[z, z] = by_z
        jacobian[z.stop :, z] = u
        self._by_drive[:n] = B @ self._from_drive
        self._by_drive[z, : self._errors] = -by_error

    def step(self, state: Array, h: float, drives: Array) -> SmallStep:
        """Take a step of length h from the state of `linearise`. `drives` are those at its start, middle and end."""
        # The transpose has the order in memory that LAPACK wants.
        lu, pivots, _ = dgetrf((self._E * (2 / h) - self._jacobian).T, overwrite_a=True)

        def solve(right_side: Array) -> Array:
            return dgetrs(lu, pivots, right_side, trans=1, overwrite_b=True)[0]

        drift = self._by_drive @ (4 * drives[1] - 3 * drives[0] - drives[2])  # h ∂/∂t of the right side
        first = solve(self._rate + drift / 2)
        second = solve(self._rate + 1.5 * drift + self._E @ first * (4 / h))
        known = self._E @ (first - second) / h
        guess = 2 * first
        guess[: len(state)] += state
        third = solve(self._right_side(guess, drives[2]) + known)
        guess += third
        error = solve(self._right_side(guess, drives[2]) + known - self._E @ third * (8 / 3 / h))
        end, integrals = np.split(guess + error, [len(state)])
        # To second order, second − 3 first is h²/2 times the state's second derivative.
        middle = (state + end) / 2 - (second - 3 * first)[: len(state)] / 4
        return SmallStep(middle, end, error[: len(state)], integrals / h)

    def _signals(self, u: Array, drive: Array) -> Array:
        return self._resting + self._from_law @ u + self._from_drive @ drive

    def _right_side(self, state: Array, drive: Array, jacobian: Array | None = None) -> Array:
        a, z = state[: self.order], state[self._z]
        u = self.law.inputs(z)
        errors = self._C @ a + self._y0 - drive[: self._errors]
        return np.concatenate([self.room.right_side(a, self._signals(u, drive), jacobian), self.law.rate(z, errors), u])

    def _law_derivatives(self, z: Array) -> tuple[Array, Array]:
        """Give the derivative of the law's inputs by z, and that of z' by z and the errors."""
        sides = self.law.sides(self.law.demand(z))
        if (key := sides.tobytes()) not in self._forms:
            by_z, by_error = np.vsplit(np.eye(len(z) + self._errors), [len(z)])
            _, u, rate = self.law.affine_form(sides, by_z, by_error, np.zeros(by_z.shape[1]))
            self._forms[key] = u[:, : len(z)], rate
        return self._forms[key]
