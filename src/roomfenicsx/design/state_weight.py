"""The designs with a weight on the whole state: an automatic α comes down a ladder, and the order keeps the margin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.control.closed_loop import Loop, close_loop
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.controller import Controller
from roomfenicsx.design import feasibility
from roomfenicsx.design.dual_observer import dual_observer_gains
from roomfenicsx.design.feasibility import access
from roomfenicsx.design.observer import ObserverGains, observer_gains
from roomfenicsx.design.scoring import PEAK_SENSITIVITY
from roomfenicsx.design.specification import Pair, Specification
from roomfenicsx.design.truncation import truncated
from roomfenicsx.design.verdict import FRAGILE_SENSITIVITY
from roomfenicsx.linalg.riccati import GainError
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import tick

GAINS = {"observer": observer_gains, "dual-observer": dual_observer_gains}
WELL_REACHED = 0.02  # cosine between a mode and the actuators, or the sensors
KEPT_MARGIN = 0.9
RUNGS, RUNGS_FOR_MANY = 5, 8
WEIGHTS_FOR_MANY = (1.0, 0.01, 100.0)


@dataclass(frozen=True)
class _Rung:
    wanted: Specification
    alpha: Pair
    gains: ObserverGains
    loop: Loop  # of the full order

    @property
    def badness(self) -> float:
        return self.loop.peak_sensitivity if self.loop.margin > 0 else np.inf


def state_weighted(plants: Sequence[Plant], basis: Plant, wanted: Specification) -> Controller:
    """The gains come from `basis`. Each "auto" is judged on the worst of `plants`."""
    kinds = ["dual-observer", "observer"] if wanted.kind == "auto" else [wanted.kind]
    wanted = replace(wanted, kind=kinds[0], state_weight="l2" if wanted.state_weight == "auto" else wanted.state_weight)
    weights = [(R, R) for R in WEIGHTS_FOR_MANY] if isinstance(wanted.weight, str) else [wanted.weight]
    R, loops = weights[0], []
    if len(plants) > 1 and isinstance(wanted.alpha, str):
        alpha, R, gains = _for_the_worst(plants, basis, wanted, weights)
    elif isinstance(wanted.alpha, str):
        best = _boldest_robust(plants[0], basis, wanted, R, kinds[: len(wanted.sensors)])
        alpha, gains, wanted, loops = best.alpha, best.gains, best.wanted, [best.loop]
    else:
        alpha, gains = wanted.alpha, _gains(basis, wanted, wanted.alpha, R)
    parameters = {"alpha": list(alpha), "weight": list(R), "state_weight": wanted.state_weight}
    if wanted.order != "auto":
        loops = []
    elif not loops:
        loops = [close_loop(plant, wanted.controller(gains.controller(None))) for plant in plants]
    margin = {"full_order_margin": loops[0].margin} if loops else {}
    return truncated(gains, wanted, basis.order, lambda: _smallest_order(gains, loops), parameters | margin)


def _gains(plant: Plant, wanted: Specification, alpha: Pair, R: Pair) -> ObserverGains:
    feasibility.require_access(plant, max(alpha))
    feasibility.responses(plant, wanted.frequencies)
    try:
        return GAINS[wanted.kind](plant, wanted.model, alpha, R, wanted.state_weight)
    except GainError as error:
        reason = "the internal model's poles can hardly be moved"
        if findings := access(plant, max(alpha)):
            _, value, finding = min(findings, key=lambda found: found[0])
            reason = (
                f"{len(findings) // 2} modes must move, and the one at {feasibility.describe(value)} is least {finding}"
            )
        raise GainError(
            f"alpha = {max(alpha):g} is too bold for this plant ({error}): {reason}. "
            'Lower alpha or use "auto", or add an actuator or a sensor.'
        ) from error


def _boldest_robust(plant: Plant, basis: Plant, wanted: Specification, R: Pair, kinds: Sequence[str]) -> _Rung:
    """The boldest candidate whose loop is robust, or from which halving gains little in robustness.

    The first rung settles the kind: a later one of `kinds` is tried only if those before it are fragile there.
    """
    best: _Rung | None = None
    failure: SolveError | None = None
    for alpha in _candidates(basis, wanted.model, RUNGS):
        rungs: list[_Rung] = []
        for kind in [best.wanted.kind] if best else kinds:
            if rungs and rungs[-1].badness <= FRAGILE_SENSITIVITY:
                break
            tick(f"trying the {kind} with alpha = {alpha:g}")
            trial = replace(wanted, kind=kind)
            try:
                gains = _gains(basis, trial, (alpha, alpha), R)
            except GainError as error:
                failure = error
                continue
            loop = close_loop(plant, trial.controller(gains.controller(None)))
            rungs.append(_Rung(trial, (alpha, alpha), gains, loop))
        if not rungs:
            continue
        rung = min(rungs, key=lambda rung: rung.badness)
        if best and rung.badness > 0.85 * best.badness:
            break
        best = rung
        if best.badness <= PEAK_SENSITIVITY:
            break
    if best is None:
        raise SolveError(f"No alpha gives a controller. At the gentlest one tried: {failure}")
    return best


def _for_the_worst(
    plants: Sequence[Plant], basis: Plant, wanted: Specification, weights: Sequence[Pair]
) -> tuple[Pair, Pair, ObserverGains]:
    """The candidate whose worst margin is largest. For each weight, α comes down until that margin has peaked."""
    found, failure = [], None
    candidates = _candidates(basis, wanted.model, RUNGS_FOR_MANY)
    for R in weights:
        earlier = -np.inf
        for alpha in candidates:
            tick(f"trying alpha = {alpha:g} and weight = {R[0]:g}")
            try:
                gains = _gains(basis, wanted, (alpha, alpha), R)
                margin = min(close_loop(plant, wanted.controller(gains.controller(None))).margin for plant in plants)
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


def _candidates(plant: Plant, model: InternalModel, count: int) -> list[float]:
    """Boldest first. Each lies clear of the plant's decay rates, where the gains would be ill-conditioned.

    The first moves one stable mode for each sensor, but none from the first that is poorly reached or seen.
    It is at most twice the least gap between the internal model's poles, which are hard to move further.
    """
    unstable = len(plant.not_decaying())
    values = plant.primal.spectrum.rightmost(unstable + len(plant.sensors) + 1).values
    rates = np.unique(-values.real[unstable:])
    poles = np.unique([sign * omega for omega in model.chains for sign in (1, -1)])
    limit = rates[: len(plant.sensors) + 1][-1] if len(rates) else max(plant.pencil.slow_rate, poles[-1])
    weak = [-value.real for cosine, value, _ in access(plant, 0.99 * limit) if cosine < WELL_REACHED]
    limit = min([limit, *(rate for rate in weak if len(rates) and rate > 0.99 * rates[0])])
    alpha = min(0.8 * limit, 2 * np.diff(poles).min(initial=np.inf))
    candidates = []
    for _ in range(count):
        while np.any(np.abs(rates - alpha) < 0.05 * alpha):
            alpha *= 0.9
        candidates.append(float(f"{alpha:.3g}"))
        alpha /= 2
    return candidates


def _smallest_order(gains: ObserverGains, full: Sequence[Loop]) -> int:
    """The least r that keeps 90 % of the full order's worst margin; failing that, the r with the best."""
    margins, wanted = [], KEPT_MARGIN * min(loop.margin for loop in full)
    for order in range(len(gains.balancing.hankel_values) + 1):
        tick(f"trying the reduced order {order}")
        margins.append(min(Loop(loop.plant, gains.controller(order)).margin for loop in full))
        if margins[-1] >= wanted > 0:
            return order
    return int(np.argmax(margins))
