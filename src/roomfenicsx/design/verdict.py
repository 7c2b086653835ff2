"""Whether a designed loop can be trusted, and what to change if it cannot."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from roomfenicsx.control.closed_loop import Loop
from roomfenicsx.controller import Controller

FRAGILE_SENSITIVITY = 5  # A relative error of 1/5 in the plant's response can then make the loop unstable.
FRAGILE_MARGIN = 0.2  # of α


@dataclass(frozen=True)
class Verdict:
    """A controller, and its loop with the full plant."""

    controller: Controller
    loop: Loop
    has_design_plant: bool = False
    has_gain_reserve: bool = False  # It was tuned for one, so a larger reserve would make it gentler.
    runs_away: bool = False  # in the simulation, where the limits keep it from holding an unstable plant

    @property
    def is_stable(self) -> bool:
        return self.loop.margin > 0 and not self.runs_away

    @property
    def badness(self) -> float:
        return self.loop.peak_sensitivity if self.is_stable else float("inf")

    @property
    def concern(self) -> str | None:
        """Why the loop cannot be trusted, if it cannot."""
        margin, parameters = self.loop.margin, self.controller.parameters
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
        controller, automatic = self.controller, self.controller.parameters["chosen_automatically"]
        if self.runs_away:
            return "Widen them, or start nearer to the reference."
        if controller.kind == "low-gain":
            return 'Lower epsilon, or use kind = "auto".'
        if controller.kind == "pi":
            return (
                'Use kind = "auto".' if len(automatic) == 2 else "Leave out gain and integral_time, to have them tuned."
            )
        cures = ["design on the plant's own mesh"] if self.has_design_plant else []
        if controller.kind == "dual-observer" and len(controller.sensors) > 1 and "kind" not in automatic:
            cures.append('try kind = "observer"')
        cures += [cure for key, cure in (("order", "raise order"), ("alpha", "lower alpha")) if key not in automatic]
        return f"{', '.join([*cures, 'or ' * bool(cures) + 'move a sensor nearer to an actuator'])}.".capitalize()


def warnings_of(verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    """One for each unstable loop, and one for all the fragile ones."""
    fragile = {name: verdict for name, verdict in verdicts.items() if verdict.is_stable and verdict.concern}
    for name, verdict in verdicts.items():
        if verdict.concern and (name not in fragile or len(fragile) == 1):
            yield f"{name} {verdict.concern} {verdict.cure}"
    if len(fragile) > 1:
        *names, last = fragile
        worst = max(fragile, key=lambda name: fragile[name].badness)
        reason = (fragile[worst].concern or "").split(": ", 1)[1]
        yield f"{', '.join(names)} and {last} are stable but fragile. Of {worst}, {reason} {fragile[worst].cure}"
