"""The observer-based controllers with a weight on the whole state.

An automatic α is halved until the loop is robust. An automatic order is the least that keeps the margin.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from roomfenicsx.case.kinds.observers import Pair
from roomfenicsx.control.closed_loop import Loop, close_loop
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.controller import Controller
from roomfenicsx.design import feasibility
from roomfenicsx.design.observers.dual_observer import dual_observer_gains
from roomfenicsx.design.observers.observer import ObserverGains, observer_gains
from roomfenicsx.design.observers.truncation import truncated
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.tuning.scoring import PEAK_SENSITIVITY
from roomfenicsx.design.verdict import FRAGILE_SENSITIVITY
from roomfenicsx.linalg.riccati import GainError
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import tick

GAINS = {"observer": observer_gains, "dual-observer": dual_observer_gains}
WELL_REACHED = 0.02  # the least cosine between a mode and the actuators, or the sensors
KEPT_MARGIN = 0.9  # the share of the full order's margin that a reduced order must keep
ALPHA_COUNT = 5  # how many values of α are tried for one plant
ALPHA_COUNT_FOR_VARIANTS = 8
WEIGHTS_TO_TRY = (1.0, 0.01, 100.0)


@dataclass(frozen=True)
class _Attempt:
    """A design of full order, for one kind and one α."""

    spec: Specification
    alpha: Pair
    gains: ObserverGains
    loop: Loop  # with the controller of full order

    @property
    def badness(self) -> float:
        return self.loop.peak_sensitivity if self.loop.margin > 0 else np.inf


def state_weighted(plants: Sequence[Plant], design_plant: Plant, spec: Specification) -> Controller:
    """Give a controller whose gains come from `design_plant`. Each "auto" is judged on the worst of `plants`."""
    kinds = ["dual-observer", "observer"] if spec.kind == "auto" else [spec.kind]
    spec = replace(spec, kind=kinds[0])
    weights = [(R, R) for R in WEIGHTS_TO_TRY] if isinstance(spec.keys.weight, str) else [spec.keys.weight]
    R = weights[0]
    loops = []
    if len(plants) > 1 and isinstance(spec.keys.alpha, str):
        alpha, R, gains = _best_on_worst_plant(plants, design_plant, spec, weights)
    elif isinstance(spec.keys.alpha, str):
        best = _boldest_robust(plants[0], design_plant, spec, R, kinds[: len(spec.sensors)])
        alpha = best.alpha
        gains = best.gains
        spec = best.spec
        loops = [best.loop]
    else:
        alpha = spec.keys.alpha
        gains = _gains(design_plant, spec, alpha, R)
    parameters: dict[str, Any] = {"alpha": list(alpha), "weight": list(R), "state_weight": _norm(spec)}
    if spec.keys.order == "auto":
        loops = loops or [close_loop(plant, spec.controller(gains.controller(None))) for plant in plants]
        parameters["full_order_margin"] = loops[0].margin
    return truncated(gains, spec, design_plant.order, lambda: _smallest_order(gains, loops), parameters)


def _norm(spec: Specification) -> str:
    """Give the norm in which the state is weighed."""
    return "l2" if spec.keys.state_weight == "auto" else spec.keys.state_weight


def _gains(plant: Plant, spec: Specification, alpha: Pair, R: Pair) -> ObserverGains:
    """Solve the Riccati equations. If that fails, the error names the mode that is hardest to move."""
    feasibility.require_access(plant, max(alpha))
    feasibility.responses(plant, spec.frequencies)
    try:
        return GAINS[spec.kind](plant, spec.internal_model, alpha, R, _norm(spec))
    except GainError as error:
        reason = "the internal model's poles can hardly be moved"
        if findings := feasibility.access(plant, max(alpha)):
            _, value, finding = min(findings, key=lambda found: found[0])
            reason = (
                f"{len(findings) // 2} modes must move, and the one at {feasibility.describe(value)} is least {finding}"
            )
        raise GainError(
            f"alpha = {max(alpha):g} is too bold for this plant ({error}): {reason}. "
            'Lower alpha or use "auto", or add an actuator or a sensor.'
        ) from error


def _boldest_robust(plant: Plant, design_plant: Plant, spec: Specification, R: Pair, kinds: Sequence[str]) -> _Attempt:
    """Give the design with the largest α whose loop is robust, or from which halving α gains little in robustness.

    The first α settles the kind: a later one of `kinds` is tried only if those before it are fragile there.
    """
    best: _Attempt | None = None
    failure: SolveError | None = None
    for alpha in _alphas_to_try(design_plant, spec.internal_model, ALPHA_COUNT):
        attempts: list[_Attempt] = []
        for kind in [best.spec.kind] if best else kinds:
            if attempts and attempts[-1].badness <= FRAGILE_SENSITIVITY:
                break
            tick(f"trying the {kind} with alpha = {alpha:g}")
            of_kind = replace(spec, kind=kind)
            try:
                gains = _gains(design_plant, of_kind, (alpha, alpha), R)
            except GainError as error:
                failure = error
                continue
            loop = close_loop(plant, of_kind.controller(gains.controller(None)))
            attempts.append(_Attempt(of_kind, (alpha, alpha), gains, loop))
        if not attempts:
            continue
        attempt = min(attempts, key=lambda attempt: attempt.badness)
        if best and attempt.badness > 0.85 * best.badness:
            break
        best = attempt
        if best.badness <= PEAK_SENSITIVITY:
            break
    if best is None:
        raise SolveError(f"No alpha gives a controller. At the gentlest one tried: {failure}")
    return best


def _best_on_worst_plant(
    plants: Sequence[Plant], design_plant: Plant, spec: Specification, weights: Sequence[Pair]
) -> tuple[Pair, Pair, ObserverGains]:
    """Give the α, R and gains whose worst margin is largest. For each R, α falls until that margin has peaked."""
    found = []
    failure = None
    alphas = _alphas_to_try(design_plant, spec.internal_model, ALPHA_COUNT_FOR_VARIANTS)
    for R in weights:
        earlier = -np.inf
        for alpha in alphas:
            tick(f"trying alpha = {alpha:g} and weight = {R[0]:g}")
            try:
                gains = _gains(design_plant, spec, (alpha, alpha), R)
                margin = min(close_loop(plant, spec.controller(gains.controller(None))).margin for plant in plants)
            except SolveError as error:
                failure = error
                continue
            found.append((margin, (alpha, alpha), R, gains))
            if 0 < margin < earlier:
                break
            earlier = margin
    if not found:
        raise SolveError(f"No alpha gives a controller. At the gentlest one tried: {failure}")
    return max(found, key=lambda entry: entry[0])[1:]


def _alphas_to_try(plant: Plant, model: InternalModel, count: int) -> list[float]:
    """Give values of α, largest first, that lie clear of the plant's decay rates, where gains are ill-conditioned.

    The first moves one stable mode for each sensor, but none from the first that is poorly reached or seen.
    It is at most twice the least gap between the internal model's poles, which are hard to move further.
    """
    unstable = len(plant.not_decaying())
    values = plant.primal.spectrum.rightmost(unstable + len(plant.sensors) + 1).values
    rates = np.unique(-values.real[unstable:])
    poles = np.unique([sign * omega for omega in model.chains for sign in (1, -1)])
    limit = rates[: len(plant.sensors) + 1][-1] if len(rates) else max(plant.pencil.slow_rate, poles[-1])
    weak = [-value.real for cosine, value, _ in feasibility.access(plant, 0.99 * limit) if cosine < WELL_REACHED]
    limit = min([limit, *(rate for rate in weak if len(rates) and rate > 0.99 * rates[0])])
    alpha = min(0.8 * limit, 2 * np.diff(poles).min(initial=np.inf))
    alphas = []
    for _ in range(count):
        while np.any(np.abs(rates - alpha) < 0.05 * alpha):
            alpha *= 0.9
        alphas.append(float(f"{alpha:.3g}"))
        alpha /= 2
    return alphas


def _smallest_order(gains: ObserverGains, full: Sequence[Loop]) -> int:
    """Give the least order that keeps most of the worst margin of the `full` loops, or else the one that keeps most."""
    good_enough = KEPT_MARGIN * min(loop.margin for loop in full)
    margins = []
    for order in range(len(gains.balancing.hankel_values) + 1):
        tick(f"trying the reduced order {order}")
        margins.append(min(Loop(loop.plant, gains.controller(order)).margin for loop in full))
        if margins[-1] >= good_enough > 0:
            return order
    return int(np.argmax(margins))
