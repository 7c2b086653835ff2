"""Discrete time: e is sampled, and u is held, every T."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.linalg.dense import DenseSystem, feedback_matrix
from roomfenicsx.runtime.errors import InputError


def sample(controller: DenseSystem, frequencies: Sequence[float], T: float) -> DenseSystem:
    """The zero-order-hold equivalent, with the internal model's poles exactly at exp(±iωT)."""
    held = _zero_order_hold(controller, T)
    exact = InternalModel(frequencies, controller.B.shape[1]).transition(T)
    n = len(exact)
    # G1 is block triangular. Rounding must not fill the zero block, or the poles would move.
    held.A[:n, :n] = exact
    held.A[:n, n:] *= controller.A[:n, n:].any()
    held.A[n:, :n] *= controller.A[n:, :n].any()
    return held


def sampled_margin(plant: DenseSystem, controller: DenseSystem, frequencies: Sequence[float], T: float) -> float:
    """−ln(spectral radius) / T of the sampled loop, which tends to the continuous margin as T → 0."""
    if T * max(frequencies) >= math.pi:
        return -math.inf
    with np.errstate(all="ignore"):
        loop = feedback_matrix(_zero_order_hold(plant, T), sample(controller, frequencies, T))
    if not np.isfinite(loop).all():
        return -math.inf
    return -math.log(np.abs(np.linalg.eigvals(loop)).max()) / T


def check_sample_time(plant: DenseSystem, controller: DenseSystem, frequencies: Sequence[float], T: float) -> float:
    """The sampled loop's margin, if it is positive."""
    if (margin := sampled_margin(plant, controller, frequencies, T)) > 0:
        return margin
    continuous = -np.linalg.eigvals(feedback_matrix(plant, controller)).real.max()
    if continuous <= 0:
        raise InputError("This controller's loop is unstable, whatever the sample time. Design another.")
    start = min(T, math.pi / max(*frequencies, continuous / 10))
    shorter = (float(f"{start / 2**halvings:.2g}") for halvings in range(1, 40))
    works = next((t for t in shorter if sampled_margin(plant, controller, frequencies, t) > continuous / 2), None)
    cure = f"{works:g} keeps half of the margin" if works else "it must be far shorter"
    raise InputError(f"The sample time {T:g} makes the closed loop unstable. Use a shorter one: {cure}.")


def _zero_order_hold(system: DenseSystem, T: float) -> DenseSystem:
    n, inputs = system.B.shape
    step = scipy.linalg.expm(T * np.vstack([np.hstack([system.A, system.B]), np.zeros((inputs, n + inputs))]))
    return DenseSystem(step[:n, :n], step[:n, n:], system.C)
