"""Tries the unchanged controllers on plants with one parameter changed at a time."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.closed_loop import close_loop
from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.controller import Controller
from roomfenicsx.runtime.deadline import is_out_of_time, time_limit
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
    air_settles: bool = True  # If not, no margin says much: the air would leave the state that it belongs to.

    def __str__(self) -> str:
        return f"{self.parameter} = {self.value:g}"


def variants(case: Case, plant: Plant) -> list[Variant]:
    """All changed plants at once, to tune for them."""
    return [_variant(case, plant, parameter, value) for parameter, value in _changes(case, plant)]


def run_trials(
    case: Case,
    plant: Plant,
    controllers: dict[str, Controller],
    scenario: Scenario,
    made: list[Variant],
    unasked_seconds: float,
) -> list[dict[str, Entry]]:
    """For each changed plant, an entry for each controller.

    Unless they are `made` already, the plants are made one at a time, so that memory need hold only one. A trial that
    the case did not ask for is given up after `unasked_seconds`.
    """
    trials = []
    changes = _changes(case, plant)
    for number, (parameter, value) in enumerate(changes):
        is_asked = value in getattr(case.robustness, parameter)
        with (
            stage("robustness", f"Trying {parameter} = {value:g} (trial {number + 1} of {len(changes)})"),
            time_limit(None if is_asked else unasked_seconds),
        ):
            variant = made[number] if made else _variant(case, plant, parameter, value)
            trials.append(_try_on(variant, controllers, scenario))
    plant.workspace.release()
    _warn_of_defeats(case, trials)
    return trials


def _changes(case: Case, plant: Plant) -> list[tuple[str, float]]:
    values = {parameter: getattr(case.robustness, parameter) for parameter in PARAMETERS}
    if plant.physics.air_is_estimated and "mixing" not in case.robustness.model_fields_set:
        values["mixing"] = [factor for factor in GUESSED_MIXING if factor > 1 or not plant.physics.estimate_was_raised]
    return [(parameter, value) for parameter in PARAMETERS for value in values[parameter]]


def _variant(case: Case, plant: Plant, parameter: str, value: float) -> Variant:
    try:
        with stage("robustness"), muted():
            changed = _changed_plant(case, plant, parameter, value)
            is_unsteady = case.is_nonlinear and _has_growing_modes(changed) and not _has_growing_modes(plant)
            return Variant(parameter, value, changed, air_settles=not is_unsteady)
    except (SolveError, np.linalg.LinAlgError) as error:
        return Variant(parameter, value, None, _reason(plant, error))


def _try_on(variant: Variant, controllers: dict[str, Controller], scenario: Scenario) -> dict[str, Entry]:
    """Each controller's margin, and if its loop is stable, the final error of a run on the linear plant."""
    untried = {"parameter": variant.parameter, "value": variant.value, "stability_margin": None, "final_error": None}
    if not variant.air_settles:
        untried["air_settles"] = False
    trials: dict[str, Entry] = {name: dict(untried) for name in controllers}
    simulator = Simulator(variant.plant, scenario) if variant.plant else None
    for name, controller in controllers.items():
        trial = trials[name]
        if simulator is None:
            trial["error"] = variant.error
        else:
            try:
                with muted():
                    trial["stability_margin"] = close_loop(simulator.plant, controller).margin
                    if trial["stability_margin"] > 0:
                        trial["final_error"] = simulator.predicted(controller).final_error
            except (SolveError, np.linalg.LinAlgError) as error:
                trial["error"] = _reason(simulator.plant, error)
        if "error" in trial:
            log.warning(f"{name} could not be tried at {variant}: {trial['error']}")
    if variant.plant and variant.parameter != "actuator_gain":
        variant.plant.workspace.release()
    return trials


def _has_growing_modes(plant: Plant) -> bool:
    return bool(np.any(plant.not_decaying().real > MARGINAL * plant.pencil.slow_rate))


def _reason(plant: Plant, error: Exception) -> str:
    """A solver may take the end of the time for a failure of its own."""
    if is_out_of_time(plant.comm):
        return "It was not asked for, and took too long. List it under [robustness] to wait for it."
    return str(error)


def _warn_of_defeats(case: Case, trials: list[dict[str, Entry]]) -> None:
    """Where a controller was tuned for a plant, or the plant may well be the real one, the table is not enough."""
    for name in trials[0] if trials else ():
        lost = [trial[name] for trial in trials if (trial[name]["stability_margin"] or 1) < 0]
        plants = " and ".join(f"{trial['parameter']} = {trial['value']:g}" for trial in lost)
        if lost and case.robustness.tune:
            log.warning(
                f"No tuning of {name} was found that holds all plants: {plants} defeats it. "
                'Leave its keys at "auto", narrow [robustness], or move a sensor nearer to an actuator.'
            )
        elif not case.robustness.mixing and any(t["parameter"] == "mixing" and "air_settles" not in t for t in lost):
            log.warning(
                f"{name} is unstable at {plants}, and the air's mixing is only an estimate. Set robustness.tune = true."
            )


def _changed_plant(case: Case, plant: Plant, parameter: str, value: float) -> Plant:
    if parameter == "actuator_gain":
        return plant.with_gain(value)
    plant.workspace.release()
    if parameter == "mixing":
        return plant.physics.with_air(value, value)
    factor = nominal_entry(case)[parameter] / value  # κ = ν/Pr follows the Reynolds number.
    return plant.physics.with_air(factor if parameter == "reynolds" else 1, factor)
