"""From settings to a controller of any kind, with each "auto" decided."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from roomfenicsx.control.closed_loop import Loop, close_loop
from roomfenicsx.control.controller import Controller
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.control.plant import Plant
from roomfenicsx.design import feasibility, tuning
from roomfenicsx.design.dual_observer import DualObserverDesign
from roomfenicsx.design.low_gain import LowGainDesign
from roomfenicsx.design.observer import ObserverDesign, Pair
from roomfenicsx.linalg.dense import DenseSystem
from roomfenicsx.linalg.riccati import GainError
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, tick

DESIGNS = {"observer": ObserverDesign, "dual-observer": DualObserverDesign}


@dataclass(frozen=True)
class Specification:
    kind: str
    actuators: Sequence[str]
    sensors: Sequence[str]
    frequencies: Sequence[float]
    alpha: Pair | str
    weight: Pair
    order: int | str
    state_weight: str
    epsilon: float | str
    gain: Sequence[float] | None = None
    integral_time: Sequence[float] | None = None


def design(plant: Plant, wanted: Specification, design_plant: Plant | None = None) -> Controller:
    """Observer gains come from `design_plant` if one is given. Every "auto" is judged on `plant`."""
    plain = {"kind": "dual-observer", "weight": (1.0, 1.0), "state_weight": "l2"}
    wanted = replace(wanted, **{key: x for key, x in plain.items() if getattr(wanted, key) == "auto"})  # type: ignore
    plant = plant.select(wanted.actuators, wanted.sensors)
    model = InternalModel(wanted.frequencies, len(wanted.sensors))
    if wanted.kind == "low-gain":
        low_gain = LowGainDesign(plant, model)
        epsilon = low_gain.best_epsilon() if isinstance(wanted.epsilon, str) else wanted.epsilon
        return _controller(low_gain.controller(epsilon), wanted, epsilon=epsilon)

    basis = (design_plant or plant).select(wanted.actuators, wanted.sensors)
    if isinstance(wanted.alpha, str):
        alpha, gains = _choose_alpha(plant, basis, model, wanted)
    else:
        alpha, gains = wanted.alpha, _gains(basis, model, wanted, wanted.alpha)
    hankel_values = gains.balancing.hankel_values
    parameters: dict[str, Any] = {
        "alpha": list(alpha),
        "weight": list(wanted.weight),
        "state_weight": wanted.state_weight,
    }
    full = _controller(gains.controller(None), wanted, **parameters, hankel_singular_values=hankel_values.tolist())
    if wanted.order == "full":
        return replace(full, realisation=gains.full_order(), parameters=full.parameters | {"truncation_bound": 0.0})
    parameters = dict(full.parameters)
    if isinstance(wanted.order, str):
        loop = close_loop(plant, full)
        order, parameters["full_order_margin"] = tuning.smallest_order(gains, loop), loop.margin
    elif (order := min(wanted.order, len(hankel_values))) < wanted.order:
        log.warning(f"order = {wanted.order} was lowered to {order}: more states would change nothing.")
    bound = gains.balancing.error_bound(order)
    return _controller(gains.controller(order), wanted, **parameters, reduced_order=order, truncation_bound=bound)


def _gains(plant: Plant, model: InternalModel, wanted: Specification, alpha: Pair) -> ObserverDesign:
    feasibility.require_access(plant, max(alpha))
    feasibility.responses(plant, model.chains)
    try:
        return DESIGNS[wanted.kind](plant, model, alpha, wanted.weight, wanted.state_weight)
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


def _choose_alpha(
    plant: Plant, basis: Plant, model: InternalModel, wanted: Specification
) -> tuple[Pair, ObserverDesign]:
    """The boldest candidate whose loop is robust, or from which halving gains little in robustness."""
    best: tuple[Pair, ObserverDesign, Loop] | None = None
    failure: SolveError | None = None
    for alpha in tuning.alpha_candidates(basis, model):
        tick(f"trying alpha = {alpha:g}")
        try:
            gains = _gains(basis, model, wanted, (alpha, alpha))
        except GainError as error:
            failure = error
            continue
        loop = close_loop(plant, _controller(gains.controller(None), wanted))
        if best and best[2].margin > 0 and loop.peak_sensitivity > 0.85 * best[2].peak_sensitivity:
            break
        best = (alpha, alpha), gains, loop
        if loop.margin > 0 and loop.peak_sensitivity <= tuning.ROBUST_SENSITIVITY:
            break
    if best is None:
        raise SolveError(f"No alpha gives a controller. At the gentlest one tried: {failure}")
    return best[:2]


def _controller(matrices: DenseSystem, wanted: Specification, **parameters: Any) -> Controller:
    names = tuple(wanted.actuators), tuple(wanted.sensors)
    return Controller(matrices.A, matrices.B, matrices.C, wanted.kind, *names, tuple(wanted.frequencies), parameters)
