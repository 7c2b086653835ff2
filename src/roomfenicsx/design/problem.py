"""One design problem, with the tools that every kind of controller may use to solve it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import scipy.optimize

from roomfenicsx.control.closed_loop import Loop, close_loop
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.controller import Controller
from roomfenicsx.design import feasibility
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.tuning.scoring import PEAK_SENSITIVITY, SHARE_OF_BOUNDS, UNSTABLE, Scoring
from roomfenicsx.design.tuning.search import minimise
from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import stage
from roomfenicsx.simulation.simulator import Experience

BOUNDS = f"at a peak sensitivity of {PEAK_SENSITIVITY} or less, with demands to suit the actuators"


class DesignProblem:
    """A specification, and the plants for it. Each plant has only the actuators and sensors of this controller.

    Attributes:
        plant: The plant on which the loop is verified.
        whole_plant: The same, with all of its actuators and sensors.
        design_plant: The plant from which observer gains come. It is the same unless `has_design_plant`.
        variants: Changed plants that automatic choices must serve too.
        small_room: For trials on the nonlinear equations. It is None where the linear plant is all that counts.
        needs_tuning: Whether only tuning by score can meet the aim.
        aims_for_margin: Whether tuning seeks the largest margin on the worst plant, and not the least error.
        aim: What tuning seeks, in words for the report.
    """

    def __init__(
        self,
        plant: Plant,
        spec: Specification,
        design_plant: Plant | None,
        variants: Iterable[Plant],
        small_room: Experience | None,
    ) -> None:
        self.spec = spec
        self.whole_plant = plant
        self.small_room = small_room
        self.internal_model = spec.internal_model
        self.has_design_plant = design_plant is not None
        self.plant, self.design_plant, *self.variants = (
            each.select(spec.actuators, spec.sensors) for each in (plant, design_plant or plant, *variants)
        )
        self.has_limits = any(name in plant.limits for name in spec.actuators)
        self.holds_bands = any(name in plant.goal.banded for name in spec.sensors)
        self.needs_tuning = plant.goal.seeks_least_error or bool(self.variants)
        self.aims_for_margin = bool(self.variants) and not plant.goal.seeks_least_error
        self.on_which_plants = f", on the worst of {len(self.variants) + 1} plants" if self.variants else ""
        measure = "largest margin" if self.aims_for_margin else "least error"
        self.aim = f"for the {measure} {BOUNDS}{self.on_which_plants}"
        if plant.goal.gain_reserve > 1:
            self.aim += f", even if the room answers {plant.goal.gain_reserve:g} times as strongly"

    @cached_property
    def surrogate(self) -> Surrogate:
        """A small, scaled model of the plant."""
        self.responses()  # This refuses a plant that cannot be regulated, and so cannot be scaled.
        return Surrogate(self.plant, self.spec.frequencies)

    @cached_property
    def scoring(self) -> Scoring:
        """The score on the plant, on its variants, and on the plant with the goal's reserve of gain."""
        nominal = self.surrogate.system
        plants = [nominal, *map(self.surrogate.of, self.variants)]
        if (reserve := self.plant.goal.gain_reserve) > 1 and self.surrogate.is_stable:
            plants.append(DenseSystem(nominal.A, reserve * nominal.B, nominal.C))
        return Scoring(self.surrogate, plants, self.aims_for_margin)

    @property
    def split_range(self) -> Array | None:
        """The matrix D of u = D v in the plant's units, if several actuators share a sensor and take turns."""
        if not (self.has_limits or self.holds_bands) or self.surrogate.split_range is None:
            return None
        return self.surrogate.scales.inputs[:, None] * self.surrogate.split_range

    def responses(self) -> dict[float, Array]:
        """Give P(iω) at each of the controller's frequencies, or raise a SolveError if one lacks full row rank."""
        return feasibility.responses(self.plant, self.spec.frequencies)

    def undamped_mode(self) -> str | None:
        """Give an eigenvalue of the plant that does not decay, as text, or None if the plant is stable."""
        return next(map(feasibility.describe, self.plant.not_decaying()), None)

    def tune(
        self,
        controller: Callable[[Array], DenseSystem],
        starts: Iterable[Array],
        given: Array,
        share: float = SHARE_OF_BOUNDS,
    ) -> tuple[Array, bool]:
        """Give the positive parameters with the best score, and whether they stabilise the nominal plant.

        `controller` makes a controller in the surrogate's units from them. Those that are NaN in `given` are
        free, and the search begins at the best of `starts`. It may use this `share` of each of the score's bounds.
        """
        scoring = self.scoring
        score, best = minimise(lambda parameters: scoring(controller(parameters), share), starts, given)
        return best, score < 2 * UNSTABLE

    def rate_for_largest_margin(self, controller: Callable[[float], DenseSystem]) -> float:
        """Give the rate for which `controller(rate)` has the largest margin on a stable plant.

        The margin can have several peaks, so a scan comes before Brent's method. The margin is taken to be at most
        about the rate, so the scan ends at rates below the best margin so far.
        """
        system = self.plant.primal
        slowest = -system.spectrum.rightmost(1).values[0].real
        projection = system.projected(-slowest / 2, max(self.internal_model.chains), tolerance=1e-8)

        def growth(log_rate: float) -> float:
            return -Loop(projection, controller(math.exp(log_rate))).margin

        step = math.log(2)
        x = math.log(8 * max(slowest, system.pencil.slow_rate))
        scan = [(growth(x), x)]
        while len(scan) < 60 and math.exp(x := x - step) > -min(scan)[0] / 2:
            scan.append((growth(x), x))
        best = min(scan)
        found = scipy.optimize.minimize_scalar(
            growth, bounds=(best[1] - step, best[1] + step), method="bounded", options={"xatol": 1e-4}
        )
        return math.exp(min(best, (found.fun, found.x))[1])

    def suits_actuators(self, verdict: Verdict) -> bool:
        """Tell whether the controller's demands keep to what the actuators' limits allow."""
        if not self.has_limits:
            return True
        assert isinstance(verdict.loop, Loop)
        return self.scoring.suits_actuators(self.surrogate.scales.controller(verdict.loop.controller))

    def verify(self, matrices: DenseSystem, choice: str, has_tuned_gain: bool, **parameters: Any) -> Verdict:
        """Make a controller from matrices in the plant's units, and give the `verdict` on it."""
        return self.verdict(self.spec.controller(matrices, **parameters), choice, has_tuned_gain)

    def verdict(self, controller: Controller, choice: str, has_tuned_gain: bool) -> Verdict:
        """Close the loop with the full plant.

        `choice` tells the user how the automatic keys were chosen. `has_tuned_gain` says that tuning set the
        controller's strength, so that a larger reserve of gain would make it gentler.
        """
        with stage("verify"):
            loop = close_loop(self.plant, controller)
        automatic = self.spec.automatic
        parameters = controller.parameters | {"stability_margin": loop.margin, "chosen_automatically": automatic}
        if choice and automatic:
            parameters["choice"] = choice
        if has_reserve := has_tuned_gain and self.plant.goal.gain_reserve > 1:
            parameters["gain_reserve"] = self.plant.goal.gain_reserve
        verified = replace(controller, parameters=parameters, plant_model=loop.plant)
        return Verdict(verified, loop, self.has_design_plant, has_reserve)
