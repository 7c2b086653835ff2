"""Whether a designed loop can be trusted, and what to change if it cannot."""

from dataclasses import dataclass, replace

from roomfenicsx.control.closed_loop import Loop, close_loop
from roomfenicsx.control.controller import Controller
from roomfenicsx.control.plant import Plant
from roomfenicsx.design.choice import Specification, design
from roomfenicsx.runtime.progress import stage

FRAGILE_SENSITIVITY = 5  # A relative error of 1/5 in the plant's response can then make the loop unstable.
FRAGILE_MARGIN = 0.2  # of α


@dataclass(frozen=True)
class Verdict:
    """A controller, and its loop with the full plant."""

    controller: Controller
    loop: Loop
    cure: str  # what would make the loop more robust

    @property
    def is_stable(self) -> bool:
        return self.loop.margin > 0

    @property
    def concern(self) -> str | None:
        """Why the loop cannot be trusted, if it cannot."""
        margin, alpha = self.loop.margin, min(self.controller.parameters.get("alpha", [0]))
        if not self.is_stable:
            return f"is unstable: its margin is {margin:.3g}."
        findings = []
        if margin < FRAGILE_MARGIN * alpha:
            findings.append(f"its margin is {margin:.2g}, where alpha asks for {alpha:g}")
        if (peak := self.loop.peak_sensitivity) > FRAGILE_SENSITIVITY:
            findings.append(
                f"its peak sensitivity is {peak:.3g}, so a model error of {100 / peak:.2g} % can destabilise it"
            )
        return f"is stable but fragile: {', and '.join(findings)}." if findings else None


def design_and_verify(plant: Plant, wanted: Specification, design_plant: Plant | None = None) -> Verdict:
    controller = design(plant, wanted, design_plant)
    with stage("verify"):
        loop = close_loop(plant, controller)
    parameters = controller.parameters | {"stability_margin": loop.margin}
    verified = replace(controller, parameters=parameters, plant_model=loop.plant)
    return Verdict(verified, loop, _cure(controller, design_plant))


def _cure(controller: Controller, design_plant: Plant | None) -> str:
    if controller.kind == "low-gain":
        return 'Lower epsilon, or use kind = "dual-observer".'
    cures = ["design on the plant's own mesh"] if design_plant else []
    if controller.kind == "dual-observer" and len(controller.sensors) > 1:
        cures.append('try kind = "observer"')
    return ", ".join([*cures, "raise order", "lower alpha", "or move a sensor nearer to an actuator."]).capitalize()
