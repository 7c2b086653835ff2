"""The closed loop's poles, stability margin and sensitivity.

A search near one point, as by shift-and-invert, can miss a pole far up the imaginary axis. So the plant is
projected, with all of its modes and its whole response right of a line that lies left of the margin. The
small loop then has every pole that matters, and the rightmost is checked against the full matrices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from roomfenicsx.control.controller import Controller
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.dense import DenseSystem, feedback_matrix
from roomfenicsx.linalg.system import LargeSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms

TOLERANCES = (1e-8, 1e-10, 1e-12)
POLE_RESIDUAL = 1e-5


@dataclass(frozen=True)
class Loop:
    plant: DenseSystem
    controller: DenseSystem

    @cached_property
    def poles(self) -> Array:
        """Rightmost first."""
        poles = scipy.linalg.eigvals(feedback_matrix(self.plant, self.controller))
        return poles[np.lexsort((poles.imag, -poles.real))]

    @property
    def margin(self) -> float:
        return float(-self.poles[0].real)

    def sensitivity(self, frequencies: Array) -> Array:
        """‖S(iω)‖, where e = −S y_ref."""
        S = np.eye(len(self.plant.C)) + self._from_reference.response(1j * frequencies)
        return np.linalg.norm(S, 2, axis=(1, 2))

    @cached_property
    def frequencies(self) -> Array:
        """A grid that covers the loop's dynamics, and has every resonance."""
        sizes, low = np.abs(self.poles), max(abs(self.margin), 1e-9 * np.abs(self.poles).max()) / 10
        resonances = self.poles.imag[self.poles.imag > np.abs(self.poles.real)]
        return np.unique([*np.geomspace(low, sizes.max(), 400), *resonances])

    @cached_property
    def peak_sensitivity(self) -> float:
        grid = self.frequencies
        for _ in range(3):
            values = self.sensitivity(grid)
            best = int(values.argmax())
            grid = np.unique([grid[best], *np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)])
        return max(1.0, float(values.max()))

    @cached_property
    def _from_reference(self) -> DenseSystem:
        A, (scale, _) = scipy.linalg.matrix_balance(
            feedback_matrix(self.plant, self.controller), permute=False, separate=True
        )
        B = np.vstack([np.zeros(self.plant.C.T.shape), self.controller.B])
        C = np.hstack([self.plant.C, np.zeros(self.controller.B.T.shape)])
        return DenseSystem(A, B / scale[:, None], C * scale)


def dense(controller: Controller) -> DenseSystem:
    return DenseSystem(controller.G1, controller.G2, controller.K)


def close_loop(plant: Plant, controller: Controller) -> Loop:
    """With a projection of the plant that is shown to be accurate at the rightmost pole."""
    system = plant.select(controller.actuators, controller.sensors).primal
    line, rate = -1e-6 * system.pencil.slow_rate, max(controller.frequencies)
    for tolerance in TOLERANCES:
        # A first margin says where the line belongs. One from a better projection must not move it again.
        for _ in range(10):
            loop = Loop(system.projected(line, rate, tolerance), dense(controller))
            if -1.001 * loop.margin > line and abs(loop.poles[0]) <= 2 * max(rate, system.pencil.slow_rate):
                break
            line, rate = min(line, -1.05 * loop.margin), max(rate, abs(loop.poles[0]))
        if (residual := _pole_residual(system, loop)) <= POLE_RESIDUAL:
            return loop
    raise SolveError(
        f"The closed loop's rightmost pole, {loop.poles[0]:.3g}, cannot be confirmed on the full plant (residual "
        f"{residual:.0e}): the gains are too large for double precision. Lower alpha, or raise weight."
    )


def _pole_residual(system: LargeSystem, loop: Loop) -> float:
    """The error of the plant's state in the rightmost mode, estimated by one solve with the full matrices."""
    pencil, order = system.pencil, len(loop.plant.A)
    poles, vectors = scipy.linalg.eig(feedback_matrix(loop.plant, loop.controller))
    pole, vector = poles[poles.real.argmax()], vectors[:, [poles.real.argmax()]]

    def parts(X: Array) -> Array:
        return np.hstack([X.real, X.imag])

    V, u = system.space.V, loop.controller.C @ vector[order:]
    x = V @ parts(vector[:order])
    residual = pencil.A(x) + system.B @ parts(u) - pencil.E(V @ parts(pole * vector[:order]))
    shift = min(pencil.shifts, key=lambda p: abs(np.log(p / (abs(pole) + 1e-300))))
    error = np.linalg.norm(column_norms(pencil.comm, pencil.solve(shift, residual)))
    # A mode of the controller alone leaves only rounding in the plant, so its size counts too.
    return float(error / (np.linalg.norm(vector[:order]) + 1e-6))
