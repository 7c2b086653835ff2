"""Grows a rational Krylov space until the projected system is accurate.

The residual  r(s) = B − (sE − A) V ξ(s)  is watched along a vertical line Re s = const. If V also holds
the modes right of that line, the error is analytic there, and so is small in the whole half-plane.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.linalg.projection.subspace import MAX_DIMENSION, SKETCH_ROWS, Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms
from roomfenicsx.runtime.progress import share_done, tick

POINTS_PER_DECADE = 6  # of frequency, at which the residual is watched
ON_THE_LINE = 1e-6  # A pole within this share of the slow rate from the line counts as on it.
STEPS_PER_DECADE, LONGEST_ROUND = 3, 14  # Krylov steps in a round: for each decade of the residual, and at most
MISFIT = 0.3  # the relative error up to which a residual's direction is replaced by one with less cancellation
SPARE_DIRECTIONS = 2  # beyond one for each input: a space that served other inputs has more
FAR_FROM_SHIFTS = 3.0  # the factor between a rate and the nearest shift, beyond which Krylov steps gain little
STEPS_PER_SHIFT = 25  # at e times that distance, and fewer further off, waste as much as a factorisation costs


@dataclass(frozen=True)
class Residual:
    """The projection's residual r(s), at points s of the line and for each input."""

    model: DenseSystem
    s: Array
    states: Array  # ξ: state × point × input
    sketches: Array  # of r: row × point × input
    state_norms: Array  # ‖E x‖: point × input


class Refinement:
    """Adaptive rational Krylov for the inputs B: it grows the space where the residual is largest."""

    def __init__(self, space: Subspace, B: Array) -> None:
        self.space, self.pencil = space, space.pencil
        self.B = space.pencil.project_residual(B)
        self._sketched = space.sketch(self.B)
        self._steps_without: Counter[float] = Counter()  # by the shift that would have served them better

    def residual(self, line: float, rate: float) -> Residual:
        """The residual along Re s = line, at frequencies that reach at least to `rate`."""
        space = self.space
        s = line + 1j * self._frequencies(line, space.model.poles, rate)
        model = space.project(self.B, self.B[:, :0])
        xi = model.states(s)
        flat = np.ascontiguousarray(xi).reshape(len(xi), -1).view(float)
        SEx, SAx = ((S @ flat).view(complex).reshape(SKETCH_ROWS, *xi.shape[1:]) for S in (space.SEV, space.SAV))
        return Residual(model, s, xi, self._sketched[:, None] - s[:, None] * SEx + SAx, np.linalg.norm(SEx, axis=0))

    def grow(self, residual: Residual, weights: Array, tolerance: float) -> bool:
        """Take one round of Krylov steps where the weighted residual is largest. Says whether the space grew."""
        space = self.space
        before = self.space.dimension
        if space.order <= min(2 * before, MAX_DIMENSION):
            space.complete()
            return True
        errors = (np.linalg.norm(residual.sketches, axis=0) * weights).max(axis=1)
        directions = self._directions(residual, weights, tolerance)
        decades = math.log10(max(errors.max() / tolerance, 1))
        steps = max(4, before // (3 if decades > 2 else 8), min(LONGEST_ROUND, round(STEPS_PER_DECADE * decades)))
        rates = np.maximum(np.abs(residual.s), np.abs(space.model.poles).min())
        self.record_steps(rates[errors.argmax()], steps)
        space.extend(
            directions, _best_shifts(self.pencil.shifts, rates, errors, math.ceil(steps / directions.shape[1]))
        )
        return space.dimension > before

    def _directions(self, residual: Residual, weights: Array, tolerance: float) -> Array:
        """The few directions that the residuals at all frequencies share. Rational Krylov continues from those.

        Each is  B u + A V ξ − E V ξ'  for some u and ξ. A small residual is mostly rounding, which would spoil the
        space for later inputs. So the same direction is made, if it can be, of the (u, ξ) that cancel least.
        """
        space, pencil = self.space, self.pencil
        inputs = self.B.shape[1]
        parts = (residual.sketches * weights).reshape(SKETCH_ROWS, -1).view(float)
        chosen = _pivot_columns(parts, inputs + SPARE_DIRECTIONS, tolerance / 2, 0.01)
        dynamics = np.hstack([residual.model.B, residual.model.A])
        terms = np.hstack([self._sketched, space.SAV])
        sizes = np.linalg.norm(terms, axis=0) + 1e-300
        simple = (terms - space.SEV @ dynamics) / sizes
        best = _pivot_columns(simple, inputs + SPARE_DIRECTIONS, 0.0, 1e-6)
        shares = np.linalg.lstsq(simple[:, best], parts[:, chosen])[0]
        misfits = np.linalg.norm(simple[:, best] @ shares - parts[:, chosen], axis=0)

        u_and_xi = np.zeros((len(sizes), len(chosen)))
        u_and_xi[best] = shares / sizes[best, None]
        for j in np.flatnonzero(misfits > MISFIT * np.linalg.norm(parts[:, chosen], axis=0)):
            point, column, is_imaginary = np.unravel_index(chosen[j], (*weights.shape, 2))
            raw = np.append(np.eye(inputs)[column], residual.states[:, point, column])
            u_and_xi[:, j] = raw.imag if is_imaginary else raw.real
        u, xi = np.vsplit(u_and_xi, [inputs])
        return pencil.project_residual(self.B @ u + pencil.A(space.V @ xi) - pencil.E(space.V @ (dynamics @ u_and_xi)))

    def record_steps(self, rate: float, steps: int) -> None:
        """Count Krylov steps that aim at this rate, and add a shift there once that would have been cheaper.

        This happens at a rate far from all shifts, such as that of a wall's modes.
        """
        pencil = self.pencil
        rate = min(max(rate, ON_THE_LINE * pencil.slow_rate), pencil.shifts[-1])
        distance = abs(math.log(pencil.nearest_shift(rate) / rate)) - math.log(FAR_FROM_SHIFTS)
        if distance > 0:
            wanted = pencil.grid_shift_near(rate)
            if self._steps_without[wanted] * distance >= STEPS_PER_SHIFT:
                pencil.add_shift(wanted)
            self._steps_without[wanted] += steps

    def _frequencies(self, line: float, poles: Array, rate: float) -> Array:
        """Where to watch the residual: a log grid from below the nearest pole's distance, and each resonance."""
        slow = self.pencil.slow_rate
        distances = np.abs(poles - line)
        low = min(slow / 30, distances[distances > 10 * ON_THE_LINE * slow].min(initial=np.inf) / 3)
        high = max(3 * self.pencil.fast_rate, rate)
        grid = np.geomspace(low, high, int(POINTS_PER_DECADE * np.log10(high / low)) + 2)
        return np.concatenate([grid, poles.imag[poles.imag > np.abs(poles.real - line) / 3 + low]])


def refine(space: Subspace, B: Array, line: float, modes: int, rate: float, tolerance: float) -> None:
    """Grow until the response to B is accurate right of `line`, where the pencil has `modes` eigenvalues.

    Accuracy counts fully up to the frequency `rate`, and less in proportion above it.
    """
    pencil = space.pencil
    rate = max(rate, pencil.slow_rate, abs(line))
    refinement = Refinement(space, B / np.maximum(column_norms(space.comm, pencil.project_residual(B)), 1e-300))
    if space.dimension <= modes:
        space.extend(refinement.B, 2 * pencil.shifts)
    while space.dimension and not space.is_complete:
        residual = refinement.residual(line, rate)
        frequencies = residual.s.imag[:, None]
        # Near a pole the state is large, and so is the residual that rounding leaves.
        allowance = np.minimum(rate, 30 * np.abs(residual.s[:, None])) + 1e-15 * pencil.fast_rate / tolerance
        weights = rate / (rate + frequencies) / (1 + allowance * residual.state_norms)
        error = (np.linalg.norm(residual.sketches, axis=0) * weights).max()
        is_spurious = np.count_nonzero(space.model.poles.real > line + ON_THE_LINE * rate) > modes
        if error <= tolerance and not is_spurious:
            return
        tick(f"making a small model, of {space.dimension} states so far: {share_done(error, tolerance)}")
        if not refinement.grow(residual, weights, tolerance) or space.dimension > MAX_DIMENSION:
            raise SolveError(
                f"The plant has no accurate projection of order up to {space.dimension} (residual "
                f"{error:.0e} on Re s = {line:.3g}): it has too many weakly damped modes. Lower alpha, "
                "use fewer actuators, or add damping, in a room by a larger air.diffusivity."
            )


def _pivot_columns(columns: Array, most: int, least: float, least_share: float) -> list[int]:
    """The indices of up to `most` columns that span the others, by Gram–Schmidt with column pivoting.

    It takes the largest, and then those whose new part exceeds both `least` and `least_share` of the largest.
    """
    sizes = np.linalg.norm(columns, axis=0)
    chosen = [int(sizes.argmax())]
    floor = max(least, least_share * sizes.max())
    while len(chosen) < most:
        direction = columns[:, chosen[-1]] / (sizes[chosen[-1]] or 1.0)
        columns = columns - np.outer(direction, direction @ columns)
        sizes = np.linalg.norm(columns, axis=0)
        if sizes.max() <= floor:
            break
        chosen.append(int(sizes.argmax()))
    return chosen


def _best_shifts(shifts: list[float], rates: Array, errors: Array, count: int) -> list[float]:
    """Choose `count` shifts greedily: each is the one nearest to the rate where the error should then be largest."""
    distance = np.abs(np.log(rates[:, None] / np.array(shifts)))
    chosen = []
    errors = errors.copy()
    for _ in range(count):
        best = distance[errors.argmax()].argmin()
        chosen.append(shifts[best])
        errors *= 1 - 0.7 * np.exp(-distance[:, best])
    return chosen
