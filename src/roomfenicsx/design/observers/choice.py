"""Chooses between the two designs of an observer-based controller: a weight on the state, or one on the outputs."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from roomfenicsx.design import feasibility
from roomfenicsx.design.observers.output_tuning import tuned_observer
from roomfenicsx.design.observers.state_weight import state_weighted
from roomfenicsx.design.problem import DesignProblem
from roomfenicsx.design.split_range import with_split_range
from roomfenicsx.design.verdict import Verdict, loop_of
from roomfenicsx.runtime.errors import SolveError


def observer_based(problem: DesignProblem) -> Verdict:
    """With nothing given, the state-weighted design stands if it is sound. Otherwise the better of the two does."""
    is_free = {"alpha", "weight", "state_weight"} <= set(problem.spec.automatic)
    if is_free and problem.aims_for_margin:
        return _with_larger_worst_margin(problem)
    if problem.spec.keys.state_weight == "output" or (is_free and problem.needs_tuning):
        return _output_weighted(problem)
    if not is_free:
        return _state_weighted(problem)
    try:
        plain = _state_weighted(problem)
    except (SolveError, np.linalg.LinAlgError):
        return _output_weighted(problem, ' No design with state_weight = "l2" was found.')
    if plain.concern is None and problem.suits_actuators(plain):
        return plain
    fault = plain.concern or "asks too much of the actuators."
    try:
        tuned = _output_weighted(problem, f' The {plain.controller.kind} with state_weight = "l2" {fault}')
    except SolveError:
        return plain
    return tuned if tuned.concern is None or tuned.badness < plain.badness else plain


def _with_larger_worst_margin(problem: DesignProblem) -> Verdict:
    def worst_margin(verdict: Verdict) -> float:
        return min(verdict.loop.margin, *(loop_of(plant, verdict.controller).margin for plant in problem.variants))

    verdicts = [_output_weighted(problem)]
    with suppress(SolveError, np.linalg.LinAlgError):
        plain = _state_weighted(problem)
        if plain.concern is None and problem.suits_actuators(plain):
            verdicts.append(plain)
    return max(verdicts, key=worst_margin)


def _state_weighted(problem: DesignProblem) -> Verdict:
    spec = problem.spec
    plants = [problem.plant, *problem.variants]
    if (D := problem.split_range) is None:
        controller = state_weighted(plants, problem.design_plant, spec)
    else:
        D = D / np.abs(D).max(axis=0)  # The weights are then those of each sensor's largest actuator.
        design_plant, *plants = (with_split_range(plant, D) for plant in (problem.design_plant, *plants))
        controller = state_weighted(plants, design_plant, replace(spec, actuators=design_plant.actuators))
        unlimited: dict[str, Any] = {"low": -np.inf, "high": np.inf, "u0": 0.0}
        controller = replace(controller, K=D @ controller.K, actuators=problem.plant.actuators, **unlimited)
    aim = f"the largest margin{problem.on_which_plants}" if problem.variants else "the boldest alpha that is robust"
    choice = f"The {controller.kind} has {aim}." if spec.keys.alpha == "auto" else ""
    if spec.kind == "auto" and controller.kind == "observer":
        choice += " The dual-observer was fragile."
    return problem.verdict(controller, choice, has_tuned_gain=False)


def _output_weighted(problem: DesignProblem, reason: str = "") -> Verdict:
    """The `reason` says why the state-weighted design was passed over."""
    plant = problem.design_plant
    feasibility.require_access(plant, 1e-6 * plant.pencil.slow_rate)
    model = problem.surrogate.of(plant) if problem.has_design_plant else problem.surrogate.system
    controller = tuned_observer(problem.scoring, model, problem.spec, plant.order)
    tuned_keys = {"alpha", "weight", "state_weight"} & set(problem.spec.automatic)
    choice = f"The {controller.kind} was tuned {problem.aim}.{reason}" if tuned_keys else ""
    return problem.verdict(controller, choice, has_tuned_gain="weight" in tuned_keys)
