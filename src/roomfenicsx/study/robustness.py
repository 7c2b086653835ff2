"""Tries the unchanged controllers on plants with one parameter changed at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from roomfenicsx.case.schema import Case
from roomfenicsx.control.closed_loop import close_loop
from roomfenicsx.control.controller import Controller
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.memory import free_memory
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, muted, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study.summary import Entry, nominal_entry

PARAMETERS = ("actuator_gain", "prandtl", "reynolds", "mixing")  # Gains first: they need no new plant.
GUESSED_MIXING = (0.5, 2.0)  # An estimated viscosity is good to about this.


@dataclass(frozen=True)
class Variant:
    """A changed plant, or why there is none."""

    parameter: str
    value: float
    plant: Plant | None
    error: str = ""

    def __str__(self) -> str:
        return f"{self.parameter} = {self.value:g}"


def variants(case: Case, plant: Plant) -> Iterator[Variant]:
    """One at a time, so that memory need hold only one."""
    values = {parameter: getattr(case.robustness, parameter) for parameter in PARAMETERS}
    if plant.origin.air_is_estimated and "mixing" not in case.robustness.model_fields_set:
        values["mixing"] = GUESSED_MIXING
    for parameter in PARAMETERS:
        for value in values[parameter]:
            try:
                with stage("robustness", f"Trying {parameter} = {value:g}"), muted():
                    variant = Variant(parameter, value, _changed_plant(case, plant, parameter, value))
            except SolveError as error:
                variant = Variant(parameter, value, None, str(error))
            yield variant


def try_on(variant: Variant, controllers: dict[str, Controller], scenario: Scenario) -> dict[str, Entry]:
    """Each controller's margin, and the final error of a run on the linear plant."""
    untried = {"parameter": variant.parameter, "value": variant.value, "stability_margin": None, "final_error": None}
    trials: dict[str, Entry] = {name: dict(untried) for name in controllers}
    simulator = Simulator(variant.plant, scenario) if variant.plant else None
    for name, controller in controllers.items():
        try:
            if simulator is None:
                raise SolveError(variant.error)
            with stage("robustness"), muted():
                trials[name]["stability_margin"] = close_loop(simulator.plant, controller).margin
                trials[name]["final_error"] = simulator.predicted(controller).final_error
        except SolveError as error:
            trials[name]["error"] = str(error)
            log.warning(f"{name} could not be tried at {variant}: {error}")
    if variant.plant and variant.parameter != "actuator_gain":
        variant.plant.release()
    return trials


def warn_of_defeats(case: Case, trials: list[dict[str, Entry]]) -> None:
    """Where a controller was tuned for a plant, or the plant may well be the real one, the table is not enough."""
    for name in trials[0] if trials else ():
        lost = [trial[name] for trial in trials if (trial[name]["stability_margin"] or 1) < 0]
        plants = " and ".join(f"{trial['parameter']} = {trial['value']:g}" for trial in lost)
        if lost and case.robustness.tune:
            log.warning(
                f"No tuning of {name} was found that holds all plants: {plants} defeats it. "
                'Leave its keys at "auto", narrow [robustness], or move a sensor nearer to an actuator.'
            )
        elif any(trial["parameter"] == "mixing" for trial in lost) and not case.robustness.mixing:
            log.warning(
                f"{name} is unstable at {plants}, and the air's mixing is only an estimate. Set robustness.tune = true."
            )


def _changed_plant(case: Case, plant: Plant, parameter: str, value: float) -> Plant:
    if parameter == "actuator_gain":
        return plant.with_gain(value)
    plant.release()
    free_memory(plant.comm)
    if parameter == "mixing":
        return plant.origin.with_air(value, value)
    factor = nominal_entry(case)[parameter] / value  # κ = ν/Pr follows the Reynolds number.
    return plant.origin.with_air(factor if parameter == "reynolds" else 1, factor)
