"""Tunes the observer-based and low-gain controllers by their score on the surrogate."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from roomfenicsx.controller import Controller
from roomfenicsx.design.low_gain import LowGainDesign
from roomfenicsx.design.observer import ObserverGains
from roomfenicsx.design.output_weight import output_gains
from roomfenicsx.design.scoring import Scoring
from roomfenicsx.design.search import minimise
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.truncation import truncated
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

SHARE = 0.97  # of the bounds: what is left is for the truncation
LOSS = 0.03  # of the error's area, by the truncation
START_ALPHAS, START_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1), (1, 0.1, 0.01)  # in the surrogate's units


def tuned_observer(scoring: Scoring, P: DenseSystem, wanted: Specification, plant_order: int) -> Controller:
    """With the weight on the outputs of P."""
    surrogate, rate = scoring.surrogate, scoring.surrogate.scales.rate
    D = np.eye(P.B.shape[1]) if surrogate.teams is None else surrogate.teams
    P = DenseSystem(P.A, P.B @ D, P.C)
    alpha = np.nan if isinstance(wanted.alpha, str) else wanted.alpha[1] / rate
    given = np.array([alpha, *((np.nan, np.nan) if isinstance(wanted.weight, str) else wanted.weight)])
    is_free = np.isnan(given)

    def settings(free: Array) -> list[float]:
        values = given.copy()
        values[is_free] = free
        return values.tolist()

    def gains(kind: str, free: Array) -> ObserverGains:
        alpha, R1, R2 = settings(free)
        return output_gains(surrogate, P, kind, alpha, (R1, R2))

    def for_actuators(controller: DenseSystem) -> DenseSystem:
        return DenseSystem(controller.A, controller.B, D @ controller.C)

    def score(kind: str, free: Array) -> float:
        try:
            return scoring(for_actuators(gains(kind, free).controller(None)), SHARE)
        except np.linalg.LinAlgError:
            return np.inf

    starts = [np.array([alpha, R, R])[is_free] for alpha, R in itertools.product(START_ALPHAS, START_WEIGHTS)]
    kind = wanted.kind
    if kind == "auto":  # For one input and one output, the two have the same response.
        kinds = ("observer", "dual-observer") if P.B.shape[1] > 1 else ("dual-observer",)
        kind = min(kinds, key=lambda kind: min(score(kind, start) for start in starts) if len(kinds) > 1 else 0)
    _, free = minimise(lambda free: score(kind, free), starts)
    try:
        best = gains(kind, free)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"No gains were found ({error}). Move a sensor or an actuator, or add one.") from None
    alpha, *weight = settings(free)
    parameters = {"alpha": [alpha * rate] * 2, "weight": weight, "state_weight": "output"}
    return truncated(
        best,
        replace(wanted, kind=kind),
        plant_order,
        lambda: least_order(best, lambda controller: scoring(for_actuators(controller))),
        parameters,
        lambda controller: surrogate.scales.restored(for_actuators(controller)),
    )


def least_order(gains: ObserverGains, score: Callable[[DenseSystem], float]) -> int:
    """The least that keeps the bounds, and nearly the full order's score."""
    wanted, scores = score(gains.controller(None)) + LOSS, []
    for order in range(len(gains.balancing.hankel_values) + 1):
        scores.append(score(gains.controller(order)))
        if scores[-1] <= wanted:
            break
    return int(np.argmin(scores))


def tuned_epsilon(scoring: Scoring, design: LowGainDesign) -> float:
    scales = scoring.surrogate.scales
    starts = np.geomspace(1e-4, 1, 9)[:, None]
    _, (epsilon,) = minimise(lambda x: scoring(scales.controller(design.controller(x[0] * scales.rate)), SHARE), starts)
    return float(epsilon * scales.rate)
