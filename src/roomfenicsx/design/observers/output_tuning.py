"""Tunes α, R1, R2 and the order of the output-weighted controllers, by their score on the surrogate."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from roomfenicsx.controller import Controller
from roomfenicsx.design.observers.observer import ObserverGains
from roomfenicsx.design.observers.output_weight import output_gains
from roomfenicsx.design.observers.truncation import truncated
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.tuning.scoring import SHARE_OF_BOUNDS, Scoring
from roomfenicsx.design.tuning.search import minimise
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

TRUNCATION_LOSS = 0.03  # the share by which a reduced order may raise the error's area
# The search starts from these, which are in the surrogate's units.
START_ALPHAS = (0.01, 0.03, 0.1, 0.3, 1)
START_WEIGHTS = (1, 0.1, 0.01)


def tuned_observer(scoring: Scoring, P: DenseSystem, spec: Specification, plant_order: int) -> Controller:
    """Give the best controller whose gains come from P, the scaled model of a plant of order `plant_order`."""
    surrogate = scoring.surrogate
    rate = surrogate.scales.rate
    D = np.eye(P.B.shape[1]) if surrogate.split_range is None else surrogate.split_range
    P = DenseSystem(P.A, P.B @ D, P.C)
    alpha = np.nan if isinstance(spec.keys.alpha, str) else spec.keys.alpha[1] / rate
    given = np.array([alpha, *((np.nan, np.nan) if isinstance(spec.keys.weight, str) else spec.keys.weight)])

    def gains(kind: str, parameters: Array) -> ObserverGains:
        alpha, R1, R2 = parameters.tolist()
        return output_gains(surrogate, P, alpha, (R1, R2), is_dual=kind == "dual-observer")

    def for_actuators(controller: DenseSystem) -> DenseSystem:
        return DenseSystem(controller.A, controller.B, D @ controller.C)

    def score(kind: str, parameters: Array) -> float:
        try:
            return scoring(for_actuators(gains(kind, parameters).controller(None)), SHARE_OF_BOUNDS)
        except np.linalg.LinAlgError:
            return np.inf

    starts = [np.where(np.isnan(given), [a, R, R], given) for a, R in itertools.product(START_ALPHAS, START_WEIGHTS)]
    kind = spec.kind
    if kind == "auto" and P.B.shape[1] == 1:  # For one input and one output, the two have the same response.
        kind = "dual-observer"
    elif kind == "auto":
        kind = min("observer", "dual-observer", key=lambda kind: min(score(kind, start) for start in starts))
    _, found = minimise(partial(score, kind), starts, given)
    try:
        best = gains(kind, found)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"No gains were found ({error}). Move a sensor or an actuator, or add one.") from None

    def least_order() -> int:
        """Give the least order that keeps the bounds, and nearly the full order's score."""
        good_enough = scoring(for_actuators(best.controller(None))) + TRUNCATION_LOSS
        scores = []
        for order in range(len(best.balancing.hankel_values) + 1):
            scores.append(scoring(for_actuators(best.controller(order))))
            if scores[-1] <= good_enough:
                break
        return int(np.argmin(scores))

    alpha, *weight = found.tolist()
    return truncated(
        best,
        replace(spec, kind=kind),
        plant_order,
        least_order,
        {"alpha": [alpha * rate] * 2, "weight": weight, "state_weight": "output"},
        lambda controller: surrogate.scales.restored(for_actuators(controller)),
    )
