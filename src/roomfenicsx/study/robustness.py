"""Tries the unchanged controllers on plants with one parameter changed at a time."""

from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.design.verdict import loop_of, projected_loop
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.report.words.style import listed
from roomfenicsx.runtime.deadline import is_out_of_time, time_limit
from roomfenicsx.runtime.errors import NotConvergedError, SolveError
from roomfenicsx.runtime.progress import log, muted, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.simulation.timing import DAY, HOUR
from roomfenicsx.study.scores import cost_and_discomfort
from roomfenicsx.study.summary import Entry, nominal_entry

# The first two need no new plant.
PARAMETERS = ("actuator_gain", "forecast_delay", "wall_mass", "prandtl", "reynolds", "mixing")
GUESSED_MIXING = (0.5, 2.0)  # An estimated viscosity is good to about this.
GUESSED_WALL_MASS = (0.5, 2.0)
STALE_FORECASTS = (DAY, 3 * HOUR)  # The first of these delays is tried that leaves half of the run.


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
    controllers: dict[str, Designed],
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
        with (
            stage("robustness", f"Trying {parameter} = {value:g} (trial {number + 1} of {len(changes)})"),
            time_limit(None if _is_asked(case, parameter, value) else unasked_seconds),
        ):
            variant = made[number] if made else _variant(case, plant, parameter, value)
            trials.append(_try_on(case, variant, controllers, scenario))
    plant.workspace.release()
    _warn_of_defeats(case, trials)
    return trials


def _is_asked(case: Case, parameter: str, value: float) -> bool:
    return value in getattr(case.robustness, parameter)


def _changes(case: Case, plant: Plant) -> list[tuple[str, float]]:
    values = {parameter: getattr(case.robustness, parameter) for parameter in PARAMETERS}
    if plant.physics.air_is_estimated and "mixing" not in case.robustness.model_fields_set:
        values["mixing"] = [factor for factor in GUESSED_MIXING if factor > 1 or not plant.physics.estimate_was_raised]
    # A predictive controller leans on its model of the walls and on its forecasts, so those are tried unasked too.
    planners = [dict(settings) for settings in case.controllers.values() if KINDS[settings.kind].plans]
    has_layers = any(boundary.layers for boundary in case.all_boundaries.values())
    unasked: dict[str, tuple[float, ...]] = {"wall_mass": GUESSED_WALL_MASS if planners and has_layers else ()}
    if any(settings["forecasts"] for settings in planners):
        unasked["forecast_delay"] = tuple(d for d in STALE_FORECASTS if 2 * d <= (case.simulation.end_time or 0))[:1]
    values |= {name: tried for name, tried in unasked.items() if name not in case.robustness.model_fields_set}
    return [(parameter, value) for parameter in PARAMETERS for value in values[parameter]]


def _variant(case: Case, plant: Plant, parameter: str, value: float) -> Variant:
    try:
        with stage("robustness"), muted():
            changed = replace(_changed_plant(case, plant, parameter, value), goal=plant.goal)
            is_unsteady = case.is_nonlinear and _has_growing_modes(changed) and not _has_growing_modes(plant)
            return Variant(parameter, value, changed, air_settles=not is_unsteady)
    except (SolveError, np.linalg.LinAlgError) as error:
        if case.is_nonlinear and isinstance(error, NotConvergedError) and not is_out_of_time(plant.comm):
            return Variant(parameter, value, None, "The air itself does not settle.", air_settles=False)
        return Variant(parameter, value, None, _reason(plant, error))


def _try_on(case: Case, variant: Variant, controllers: dict[str, Designed], scenario: Scenario) -> dict[str, Entry]:
    """Each controller's margin, and if its loop is stable, the figures of a run on the linear plant."""
    if variant.parameter == "forecast_delay":
        scenario = replace(scenario, forecast_delay=variant.value)
        controllers = {
            name: c for name, c in controllers.items() if isinstance(c, PredictiveController) and c.forecasts
        }
    untried = {"parameter": variant.parameter, "value": variant.value, "stability_margin": None, "final_error": None}
    if not variant.air_settles:
        untried["air_settles"] = False
    trials: dict[str, Entry] = {name: dict(untried) for name in controllers}
    simulator = Simulator(variant.plant, scenario) if variant.plant else None
    is_asked = _is_asked(case, variant.parameter, variant.value)
    close = loop_of if is_asked else projected_loop
    for name, controller in controllers.items():
        trial = trials[name]
        if simulator is None:
            trial["error"] = variant.error
        else:
            try:
                with muted():
                    trial["stability_margin"] = close(simulator.plant, controller).margin
                    if trial["stability_margin"] > 0:
                        trial |= _figures(case, simulator, controller)
            except (SolveError, np.linalg.LinAlgError) as error:
                trial["error"] = _reason(simulator.plant, error)
    if is_asked or variant.air_settles:  # Otherwise there is nothing to mend, and the report tells of it.
        _warn_of_errors(variant, trials)
    if variant.plant and variant.parameter not in PARAMETERS[:2]:
        variant.plant.workspace.release()
    return trials


def _figures(case: Case, simulator: Simulator, controller: Designed) -> Entry:
    run = simulator.predicted(controller)
    judged = run.seen_at(controller.goals) if isinstance(controller, PredictiveController) else run
    if case.plant or not case.is_si:
        return {"final_error": judged.final_error}
    cost, discomfort = cost_and_discomfort(case, simulator.plant, run)
    return {"final_error": judged.final_error, "cost": cost, "discomfort": discomfort}


def _has_growing_modes(plant: Plant) -> bool:
    return bool(np.any(plant.not_decaying().real > MARGINAL * plant.pencil.slow_rate))


def _reason(plant: Plant, error: Exception) -> str:
    """A solver may take the end of the time for a failure of its own."""
    if is_out_of_time(plant.comm):
        return "It was not asked for, and took too long. List it under [robustness] to wait for it."
    return str(error)


def _warn_of_errors(variant: Variant, trials: dict[str, Entry]) -> None:
    errors = {name: trial["error"] for name, trial in trials.items() if "error" in trial}
    for reason in dict.fromkeys(errors.values()):
        names = listed([name for name in errors if errors[name] == reason])
        log.warning(f"{names} could not be tried at {variant}: {reason}")


def _warn_of_defeats(case: Case, trials: list[dict[str, Entry]]) -> None:
    """Where a controller was tuned for a plant, or the plant may well be the real one, the table is not enough."""
    for name in case.controllers:
        lost = [trial[name] for trial in trials if (trial.get(name, {}).get("stability_margin") or 1) < 0]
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
    if parameter == "forecast_delay":
        return plant
    plant.workspace.release()
    if parameter == "wall_mass":
        return plant.with_wall_mass(value)
    if parameter == "mixing":
        return plant.physics.with_air(value, value)
    factor = nominal_entry(case)[parameter] / value  # κ = ν/Pr follows the Reynolds number.
    return plant.physics.with_air(factor if parameter == "reynolds" else 1, factor)
