"""The closed loop's poles, stability margin and sensitivity.

A search near one point, as by shift-and-invert, can miss a pole far up the imaginary axis. So the plant is
projected, with all of its modes and its whole response right of a line that lies left of the margin. The
small loop then has every pole that matters, and the rightmost is checked against the full matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.dense.eigenvalues import eigenvector, rightmost_first, with_first_refined
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.linalg.eigen.spectrum import CLUSTER_WIDTH
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms

TOLERANCES = (1e-8, 1e-10, 1e-12)  # The plant is projected to each of these in turn, until the pole is confirmed.
POLE_RESIDUAL = 1e-5  # This relative error of the rightmost mode confirms its pole.
SETTLED_POLE = 1e-3  # Large gains magnify rounding. This residual will do if the pole moves as little.
LIKE_SCALE = 5  # Sensors whose readings differ by no more than this factor are of like scale.


class LinearController(Protocol):
    """What this module needs of a `Controller`: its linear part from e to u, and the names of its signals."""

    @property
    def G1(self) -> Array: ...
    @property
    def G2(self) -> Array: ...
    @property
    def K(self) -> Array: ...
    @property
    def actuators(self) -> tuple[str, ...]: ...
    @property
    def sensors(self) -> tuple[str, ...]: ...
    @property
    def frequencies(self) -> tuple[float, ...]: ...


@dataclass(frozen=True)
class Loop:
    """A small plant and a controller's linear part in feedback, with the loop's poles and sensitivity."""

    plant: DenseSystem
    controller: DenseSystem
    refines_margin: bool = False  # Tuning tries many loops, and does without the last digits.

    @cached_property
    def balanced(self) -> tuple[Array, Array]:
        """The loop's matrix in states of like size, and those sizes."""
        matrix = feedback_matrix(self.plant, self.controller)
        balanced, (sizes, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        return balanced, sizes

    @cached_property
    def output_scales(self) -> Array:
        """A unit for each sensor. All are 1, unless the sensors' unlike scales are what makes the sensitivity large."""
        natural = natural_scales(self.plant)
        plain = np.ones(len(self.plant.C))
        if np.all(natural == 1):
            return plain
        return min((plain, natural), key=lambda scales: _scaled_norms(self._sensitivities_on_grid, scales).max())

    @cached_property
    def poles(self) -> Array:
        """The loop's poles, with the rightmost first."""
        matrix = feedback_matrix(self.plant, self.controller)
        poles = rightmost_first(scipy.linalg.eigvals(matrix))
        return with_first_refined(matrix, poles) if self.refines_margin else poles

    @property
    def margin(self) -> float:
        """The decay rate −Re λ of the rightmost pole. The loop is stable if it is positive."""
        return float(-self.poles[0].real)

    def sensitivity(self, frequencies: Array) -> Array:
        """Give ‖S(iω)‖ at each frequency, where e = −S y_ref, and both are in units of `output_scales`."""
        S = self._sensitivities_on_grid if frequencies is self.frequencies else self._sensitivities(frequencies)
        return _scaled_norms(S, self.output_scales)

    @cached_property
    def _sensitivities_on_grid(self) -> Array:
        return self._sensitivities(self.frequencies)

    def _sensitivities(self, frequencies: Array) -> Array:
        return np.eye(len(self.plant.C)) + self._from_reference.response(1j * frequencies)

    @cached_property
    def frequencies(self) -> Array:
        """A grid that covers the loop's dynamics, and has every resonance."""
        fastest = np.abs(self.poles).max()
        low = max(abs(self.margin), 1e-9 * fastest) / 10
        resonances = self.poles.imag[self.poles.imag > np.abs(self.poles.real)]
        return np.unique([*np.geomspace(low, fastest, 400), *resonances])

    @cached_property
    def peak_sensitivity(self) -> float:
        """The largest ‖S(iω)‖, found on ever finer grids round the highest point of the last."""
        grid = self.frequencies
        for _ in range(3):
            values = self.sensitivity(grid)
            best = int(values.argmax())
            grid = np.unique([grid[best], *np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)])
        return max(1.0, float(values.max()))

    @cached_property
    def _from_reference(self) -> DenseSystem:
        """The balanced loop from −y_ref to y, whose response is S − I."""
        A, scale = self.balanced
        B = np.vstack([np.zeros(self.plant.C.T.shape), self.controller.B])
        C = np.hstack([self.plant.C, np.zeros(self.controller.B.T.shape)])
        return DenseSystem(A, B / scale[:, None], C * scale)


def natural_scales(P: DenseSystem) -> Array:
    """Tell what each sensor reads of slow states of size 1. All are 1 if the sensors are of like scale."""
    if len(P.C) == 1:
        return np.ones(1)
    rates = np.abs(P.poles)
    slow = rates[rates > 1e-9 * rates.max()].min(initial=np.inf) if rates.any() else 1.0
    x = P.states(np.array([slow + 2 * max(P.poles.real.max(), 0)]))[:, 0]
    scales = np.linalg.norm(P.C @ (x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)), axis=1)
    return scales / scales.max() if 0 < LIKE_SCALE * scales.min() < scales.max() else np.ones(len(scales))


def _scaled_norms(S: Array, scales: Array) -> Array:
    """Give the 2-norm of each matrix in S, with the sensors measured in these units."""
    return np.linalg.norm(S * scales / scales[:, None], 2, axis=(1, 2))


def dense(controller: LinearController) -> DenseSystem:
    """Give the controller's linear part, from e to u."""
    return DenseSystem(controller.G1, controller.G2, controller.K)


def close_loop(plant: Plant, controller: LinearController) -> Loop:
    """Close the loop on a projection of the plant that is shown to be accurate at the rightmost pole."""
    system = plant.select(controller.actuators, controller.sensors).primal
    line = -1e-6 * system.pencil.slow_rate
    rate = max(controller.frequencies)
    earlier_margin = np.inf
    for tolerance in TOLERANCES:
        # A first margin says where the line belongs. One from a better projection must not move it again.
        stops_at_clusters = True
        at_cluster = False
        for _ in range(12):
            loop = Loop(system.projected(line, rate, tolerance), dense(controller), refines_margin=True)
            is_covered = -(1 - 3 * CLUSTER_WIDTH if at_cluster else 1.001) * loop.margin > line
            if is_covered and abs(loop.poles[0]) <= 2 * max(rate, system.pencil.slow_rate):
                break
            rate = max(rate, abs(loop.poles[0]))
            if not is_covered:
                stops_at_clusters &= not at_cluster  # The controller has moved the whole of this cluster.
                line, at_cluster = _line_for(system, -1.01 * loop.margin, stops_at_clusters)
        else:
            continue
        has_settled = abs(loop.margin - earlier_margin) <= SETTLED_POLE * abs(loop.margin)
        if _pole_residual(system, loop) <= (SETTLED_POLE if has_settled else POLE_RESIDUAL):
            return loop
        earlier_margin = loop.margin
    raise SolveError(
        f"The closed loop's rightmost pole, {loop.poles[0]:.3g}, cannot be confirmed on the full plant (residual "
        f"{_pole_residual(system, loop):.0e}): the gains are too large for double precision. "
        "Lower alpha, or raise weight."
    )


def _line_for(system: LargeSystem, wanted: float, stops_at_clusters: bool) -> tuple[float, bool]:
    """Give the wanted line, or one just right of a cluster of modes before it, and whether it is the latter.

    A controller moves only a few of a cluster. Its first modes go into the projection, and one of them sets the margin.
    """
    line = system.spectrum.reach(wanted) if stops_at_clusters else wanted
    if line > wanted:
        system.include(system.spectrum.known.right_of((1 + 3 * CLUSTER_WIDTH) * line))
    return line, line > wanted


def _pole_residual(system: LargeSystem, loop: Loop) -> float:
    """Estimate the relative error of the plant's state in the rightmost mode, by one solve with the full matrices."""
    pencil = system.pencil
    order = len(loop.plant.A)
    matrix, scale = loop.balanced
    pole = loop.poles[0]
    vector = scale[:, None] * eigenvector(matrix, pole)

    def parts(X: Array) -> Array:
        return np.hstack([X.real, X.imag])

    V = system.space.V[:, :order]
    u = loop.controller.C @ vector[order:]
    residual = pencil.A(V @ parts(vector[:order])) + system.B @ parts(u) - pencil.E(V @ parts(pole * vector[:order]))
    error = pencil.constraints.admissible(
        pencil.solve(pencil.nearest_shift(abs(pole)), pencil.project_residual(residual))
    )
    # A mode of the controller alone leaves only rounding in the plant, so its size counts too.
    size = np.linalg.norm(vector[:order]) + 1e-6 * scale[:order].max(initial=1e-300)
    return float(np.linalg.norm(column_norms(pencil.comm, error)) / size)
