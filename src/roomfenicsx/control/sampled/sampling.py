"""Turns a law into discrete time, where e is sampled and u is held every T, and checks that the loop bears it."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.law import Law, subsets_to_try
from roomfenicsx.control.sampled.guard import LoopNumbers
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log

# These are factors on the continuous loop's peak sensitivity.
CALM = 1.5  # A sample time that is advised stays below this.
RINGING = 2  # One that goes above this is warned of.


def checked_sampling(
    plant: DenseSystem, law: Law, frequencies: Sequence[float], sample_time: float
) -> tuple[Law, float]:
    """Give the law in discrete time, and its loop's margin. A sample time that makes the loop unstable is refused."""
    if not isinstance(sample_time, numbers.Real) or not 0 < sample_time < math.inf:
        raise InputError(f"The sample time must be a finite number greater than 0, not {sample_time!r}.")
    T = float(sample_time)
    margin = _sampled_margin(plant, law, frequencies, T)
    continuous_margin = -np.linalg.eigvals(feedback_matrix(plant, law.linear_part)).real.max()
    if margin <= 0 and continuous_margin <= 0:
        raise InputError("This controller's loop is unstable, whatever the sample time. Design another.")
    # Slow walls fix the margin, so it says nothing of a fast loop that has begun to ring.
    peak = _peak_sensitivity(plant, law, frequencies, T) if margin > 0 else math.inf
    is_ringing = peak > RINGING * _peak_sensitivity(plant, law, frequencies, 0)
    loses_margin = margin < continuous_margin / 10
    if loses_margin or is_ringing:
        advised = _advised_sample_time(plant, law, frequencies, continuous_margin)
        advice = f"{advised:g} keeps half of the margin" if advised else "it must be far shorter"
        if margin <= 0:
            raise InputError(f"The sample time {T:g} makes the closed loop unstable. Use a shorter one: {advice}.")
        if loses_margin:
            harm = f"leaves {margin / continuous_margin:.0%} of the loop's margin"
        else:
            harm = f"makes the loop ring, with a peak sensitivity of {peak:.3g}"
        log.warning(f"The sample time {T:g} {harm}. Use a shorter one: {advice}.")
    return _sample(law, frequencies, T), margin


def faithful_sample_time(plant: DenseSystem, law: Law, frequencies: Sequence[float]) -> float:
    """Give a sample time with which the loop runs much as it does in continuous time: a tenth of the advised one."""
    margin = -np.linalg.eigvals(feedback_matrix(plant, law.linear_part)).real.max()
    advised = _advised_sample_time(plant, law, frequencies, margin) if margin > 0 else None
    if not advised:
        raise InputError("No sample time was found for this controller. Give one (--sample-time).")
    return float(f"{advised / 10:g}")


def separate_loops(plant: DenseSystem, sampled: Law, T: float) -> LoopNumbers:
    """Split a sampled law into loops that share no state, such as one PI for each zone.

    It stays one loop unless the others remain stable while any of them stand still.
    """
    states, sensors = sampled.G2.shape
    actuators = len(sampled.K)
    # The graph's nodes are the states, the sensors and the actuators, in this order.
    links = np.zeros((states + sensors + actuators,) * 2, bool)
    links[:states] = np.hstack([sampled.G1, sampled.G2, sampled.K.T]) != 0
    count, labels = connected_components(links, directed=False)
    loops = LoopNumbers(count, *np.split(labels, [states, states + sensors]))
    held = held_plant(plant, T)
    for is_running in subsets_to_try(np.ones(count, bool)):
        kept = is_running[loops.of_state]
        rest = DenseSystem(sampled.G1[np.ix_(kept, kept)], sampled.G2[kept], sampled.K[:, kept])
        if _spectral_radius(feedback_matrix(held, rest)) >= 1:
            return LoopNumbers(1, np.zeros(states, int), np.zeros(sensors, int), np.zeros(actuators, int))
    return loops


def _sample(law: Law, frequencies: Sequence[float], T: float) -> Law:
    """Give the zero-order-hold equivalent, with the internal model's poles exactly at exp(±iωT)."""
    G1, G2 = _zero_order_hold(law.G1, law.G2, T)
    exact = InternalModel(frequencies, law.G2.shape[1]).transition(T)
    n = len(exact)
    # G1 is block triangular. Rounding must not fill the zero block, or the poles would move.
    G1[:n, :n] = exact
    G1[:n, n:] *= law.G1[:n, n:].any()
    G1[n:, :n] *= law.G1[n:, :n].any()
    # At a limit, u − v shrinks during the sample. Holding it instead would overshoot for a long T.
    _, G3 = _zero_order_hold(law.with_stuck(law.is_limited).A, law.G3, T)
    return replace(law, G1=G1, G2=G2, G3=G3)


def _sampled_margin(plant: DenseSystem, law: Law, frequencies: Sequence[float], T: float) -> float:
    """Give −ln(spectral radius) / T of the sampled loop, which tends to the continuous margin as T → 0.

    It is −∞ if sampling destabilises the loop while some actuators are at their limits.
    """
    if T * max(frequencies) >= math.pi:
        return -math.inf
    with np.errstate(all="ignore"):
        held = held_plant(plant, T)
        sampled = _sample(law, frequencies, T)
    for is_stuck in law.stuck_patterns():
        if is_stuck.all():  # The loop is open, and only the controller's own state counts.
            before = law.with_stuck(is_stuck).A
            after = sampled.with_stuck(is_stuck).A
        else:
            before = feedback_matrix(plant, law.with_stuck(is_stuck))
            after = feedback_matrix(held, sampled.with_stuck(is_stuck))
        if _spectral_radius(after) > 1 and np.linalg.eigvals(before).real.max() < 0:
            return -math.inf
    return -math.log(_spectral_radius(feedback_matrix(held, sampled.linear_part))) / T


def _advised_sample_time(
    plant: DenseSystem, law: Law, frequencies: Sequence[float], continuous_margin: float
) -> float | None:
    """Find the longest of 1, 2, 5, 10, … that keeps half of the margin and rings little, as the next two below do."""
    calm = CALM * _peak_sensitivity(plant, law, frequencies, 0)
    top = math.floor(math.log10(math.pi / max(*frequencies, continuous_margin)))
    times = [float(f"{digit}e{power}") for power in range(top, top - 14, -1) for digit in (5, 2, 1)]
    in_a_row = 0
    for place, T in enumerate(times):
        keeps_margin = _sampled_margin(plant, law, frequencies, T) > continuous_margin / 2
        in_a_row = in_a_row + 1 if keeps_margin and _peak_sensitivity(plant, law, frequencies, T) < calm else 0
        if in_a_row == 3:
            return times[place - 2]
    return None


def _peak_sensitivity(plant: DenseSystem, law: Law, frequencies: Sequence[float], T: float) -> float:
    """Give the sensitivity's largest eigenvalue, which no scale of the sensors changes. T = 0 is continuous time."""
    if T:
        plant = held_plant(plant, T)
        law = _sample(law, frequencies, T)
    matrix = feedback_matrix(plant, law.linear_part)
    A, (sizes, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
    B = np.vstack([0 * plant.C.T, law.G2])
    C = np.hstack([plant.C, 0 * law.G2.T])
    loop = DenseSystem(A, B / sizes[:, None], C * sizes)
    if T:
        points = np.exp(1j * np.concatenate([np.geomspace(1e-6, np.pi, 300), np.angle(loop.poles)]))
    else:
        rates = np.abs(loop.poles)
        points = 1j * np.concatenate([np.geomspace(rates.min() / 10, rates.max(), 300), loop.poles.imag])
    return max(1.0, float(np.abs(np.linalg.eigvals(np.eye(len(plant.C)) + loop.response(points))).max()))


def _spectral_radius(matrix: Array) -> float:
    """It is never 0, so that it has a logarithm, and it is infinite for a matrix that has overflowed."""
    return float(np.abs(np.linalg.eigvals(matrix)).max()) + 1e-300 if np.isfinite(matrix).all() else math.inf


def held_plant(plant: DenseSystem, T: float) -> DenseSystem:
    """Give the plant in discrete time, with its inputs held over each sample."""
    return DenseSystem(*_zero_order_hold(plant.A, plant.B, T), plant.C)


def _zero_order_hold(A: Array, B: Array, T: float) -> tuple[Array, Array]:
    """Give exp(AT) and ∫₀ᵀ exp(At) dt B."""
    n, inputs = B.shape
    sizes = T * np.abs(B).max(axis=0, initial=1e-300)  # Large inputs would cost the exponential its digits.
    step = scipy.linalg.expm(T * np.vstack([np.hstack([A, B / sizes]), np.zeros((inputs, n + inputs))]))
    return step[:n, :n], step[:n, n:] * sizes
