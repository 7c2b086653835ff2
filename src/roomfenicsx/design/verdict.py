"""Whether a designed loop can be trusted, and what to change if it cannot."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.control.closed_loop import Loop, close_loop, dense
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.predictive.tracking_loop import TrackingLoop, tracking_gain
from roomfenicsx.controller import Controller
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.predictive import Designed

FRAGILE_SENSITIVITY = 5  # A relative error of 1/5 in the plant's response can then make the loop unstable.
FRAGILE_MARGIN = 0.2  # A loop is fragile if its margin is below this share of the α that was asked for.


@dataclass(frozen=True)
class Verdict:
    """A controller, and its loop with the full plant."""

    controller: Designed
    loop: Loop | TrackingLoop
    has_design_plant: bool = False  # The gains came from a coarser plant.
    has_gain_reserve: bool = False  # It was tuned for one, so a larger reserve would make it gentler.
    runs_away: bool = False  # In the simulation, the limits kept it from holding an unstable plant.

    @property
    def is_stable(self) -> bool:
        return self.loop.margin > 0 and not self.runs_away

    @property
    def badness(self) -> float:
        """The peak sensitivity, which is infinite for an unstable loop."""
        return self.loop.peak_sensitivity if self.is_stable else float("inf")

    @property
    def concern(self) -> str | None:
        """Why the loop cannot be trusted, if it cannot."""
        margin = self.loop.margin
        parameters = self.controller.parameters
        if self.runs_away:
            return "runs away: the plant is unstable, and cannot be held within the actuators' limits."
        if not self.is_stable:
            return f"is unstable: its margin is {margin:.3g}."
        findings = []
        alpha = 0 if parameters.get("state_weight") == "output" else min(parameters.get("alpha", [0]))
        if margin < FRAGILE_MARGIN * alpha:
            findings.append(f"its margin is {margin:.2g}, where alpha asks for {alpha:g}")
        if (peak := self.loop.peak_sensitivity) > FRAGILE_SENSITIVITY:
            findings.append(
                f"its peak sensitivity is {peak:.3g}, so a model error of {100 / peak:.2g} % can destabilise it"
            )
        return f"is stable but fragile: {', and '.join(findings)}." if findings else None

    @property
    def cure(self) -> str:
        """What would make the loop more robust."""
        if self.runs_away:
            return "Widen them, or start nearer to the reference."
        automatic = self.controller.parameters["chosen_automatically"]
        return KINDS[self.controller.kind].advice(automatic, len(self.controller.sensors), self.has_design_plant)


def loop_of(plant: Plant, controller: Designed) -> Loop | TrackingLoop:
    """Close the loop of a controller of any kind, where no actuator is at a limit."""
    if isinstance(controller, Controller):
        return close_loop(plant, controller)
    return projected_loop(plant, controller)


def projected_loop(plant: Plant, controller: Designed) -> Loop | TrackingLoop:
    """Close it on `projection_of` the plant. That tells whether it is stable, and spares the search for slow modes.

    The margin may miss a stable mode that the actuators hardly reach.
    """
    projection = projection_of(plant.select(controller.actuators, controller.sensors))
    if isinstance(controller, Controller):
        return Loop(projection, dense(controller), refines_margin=True)
    K = tracking_gain(controller.model, controller.problem, np.ones(len(controller.actuators), bool))
    return TrackingLoop(projection, controller.model, K, controller.sample_time)


def projection_of(plant: Plant) -> DenseSystem:
    """Give a small system with the plant's response, and with all of its modes that do not decay."""
    return plant.primal.projected(-1e-6 * plant.pencil.slow_rate, tolerance=1e-5)


def warnings_of(verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    """Give a warning for each unstable loop, and one for all the fragile ones."""
    fragile = {name: verdict for name, verdict in verdicts.items() if verdict.is_stable and verdict.concern}
    for name, verdict in verdicts.items():
        if verdict.concern and (name not in fragile or len(fragile) == 1):
            yield f"{name} {verdict.concern} {verdict.cure}"
    if len(fragile) > 1:
        *names, last = fragile
        worst = max(fragile, key=lambda name: fragile[name].badness)
        reason = (fragile[worst].concern or "").split(": ", 1)[1]
        yield f"{', '.join(names)} and {last} are stable but fragile. Of {worst}, {reason} {fragile[worst].cure}"
