"""From a specification to a verified controller: the design of its kind, and then the actuators' limits."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.controller import Controller
from roomfenicsx.design.anti_windup import with_limits
from roomfenicsx.design.anticipation import with_anticipation
from roomfenicsx.design.comfort import holding_bands
from roomfenicsx.design.observers.choice import observer_based
from roomfenicsx.design.predictive.design import predictive
from roomfenicsx.design.problem import DesignProblem
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.split_range import in_sequence
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.simulation.simulator import Experience


class _Tools(DesignProblem):
    """The `DesignTools` that each kind gets: those of the problem, and the designs that build on them."""

    observer_based = observer_based
    predictive = predictive


def design_and_verify(
    plant: Plant,
    spec: Specification,
    design_plant: Plant | None = None,
    variants: Iterable[Plant] = (),
    small_room: Experience | None = None,
) -> Verdict:
    """Design a controller of any kind, and judge its loop with `plant`.

    Observer gains come from `design_plant` if one is given. Each "auto" serves both `plant` and its `variants`.
    """
    tools = _Tools(plant, spec, design_plant, variants, small_room)
    verdict = KINDS[spec.kind].design(spec.keys, tools)
    if not isinstance(verdict.controller, Controller):
        return verdict
    controller = _with_real_actuators(replace(verdict.controller, error_scale=ErrorScale.of_goal(plant.goal)), tools)
    # An "auto" needs runs to choose by, and is 0 until then.
    lead, offset = (0.0 if isinstance(value, str) else value for value in (spec.keys.lead, spec.keys.offset))
    return replace(verdict, controller=with_anticipation(controller, plant, lead, offset))


def _with_real_actuators(controller: Controller, problem: DesignProblem) -> Controller:
    """Give the controller with its limits, with the inputs that it starts from, and with any comfort bands."""
    plant = problem.plant
    if problem.holds_bands:
        return holding_bands(controller, problem.surrogate, plant.goal)
    if not problem.has_limits:
        return replace(controller, u0=np.array([plant.resting_inputs.get(name, 0.0) for name in controller.actuators]))
    surrogate = problem.surrogate
    u0 = surrogate.resting
    if problem.split_range is not None:
        u0 = in_sequence(u0, surrogate.low, surrogate.high, problem.split_range)
    return with_limits(replace(controller, u0=u0), surrogate)
