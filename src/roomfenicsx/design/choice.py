"""From a specification to a verified controller: the design of its kind, and then the actuators' limits."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.design.anti_windup import with_limits
from roomfenicsx.design.comfort import holding_bands
from roomfenicsx.design.observers.choice import observer_based
from roomfenicsx.design.problem import DesignProblem
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.split_range import in_sequence
from roomfenicsx.design.verdict import Verdict


class _Tools(DesignProblem):
    """The `DesignTools` that each kind gets: those of the problem, and the observer design that builds on them."""

    observer_based = observer_based


def design_and_verify(
    plant: Plant, spec: Specification, design_plant: Plant | None = None, variants: Iterable[Plant] = ()
) -> Verdict:
    """Design a controller of any kind, and judge its loop with `plant`.

    Observer gains come from `design_plant` if one is given. Each "auto" serves both `plant` and its `variants`.
    """
    tools = _Tools(plant, spec, design_plant, variants)
    verdict = KINDS[spec.kind].design(spec.keys, tools)
    controller = replace(verdict.controller, error_scale=ErrorScale.of_goal(plant.goal))
    if KINDS[spec.kind].holds_bands and set(spec.sensors) & set(plant.goal.banded):
        return replace(verdict, controller=holding_bands(controller, tools.surrogate, plant.goal))
    if not tools.has_limits:
        resting = np.array([plant.resting_inputs.get(name, 0.0) for name in controller.actuators])
        return replace(verdict, controller=replace(controller, u0=resting))
    surrogate = tools.surrogate
    u0 = surrogate.resting
    if tools.split_range is not None:
        u0 = in_sequence(u0, surrogate.low, surrogate.high, tools.split_range)
    return replace(verdict, controller=with_limits(replace(controller, u0=u0), surrogate))
