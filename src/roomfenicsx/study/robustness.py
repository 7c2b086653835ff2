"""Tries the unchanged controllers on plants with one parameter changed at a time."""

from roomfenicsx.case.schema import Case
from roomfenicsx.control.closed_loop import close_loop
from roomfenicsx.control.controller import Controller
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.memory import free_memory
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, muted, stage
from roomfenicsx.simulation.linear import Signal, Timing, simulate
from roomfenicsx.study.summary import Entry, nominal_entry

type Signals = tuple[dict[str, Signal], dict[str, Signal]]  # references and disturbances


def try_other_plants(
    case: Case, plant: Plant, controllers: dict[str, Controller], signals: Signals, timing: Timing
) -> dict[str, list[Entry]]:
    trials: dict[str, list[Entry]] = {name: [] for name in controllers}
    for parameter, values in reversed(list(case.robustness)):  # Gains first: they need no new plant.
        for value in values:
            with stage("robustness", f"Trying {parameter} = {value:g}"):
                for name, trial in _try_plant(case, plant, parameter, value, controllers, signals, timing).items():
                    if "error" in trial:
                        log.warning(f"{name} could not be tried at {parameter} = {value:g}: {trial['error']}")
                    trials[name].append(trial)
    return trials


def _try_plant(
    case: Case,
    plant: Plant,
    parameter: str,
    value: float,
    controllers: dict[str, Controller],
    signals: Signals,
    timing: Timing,
) -> dict[str, Entry]:
    untried: Entry = {"parameter": parameter, "value": value, "stability_margin": None, "final_error": None}
    try:
        with muted():
            other = _changed_plant(case, plant, parameter, value)
    except SolveError as error:
        return {name: untried | {"error": str(error)} for name in controllers}
    trials = {name: dict(untried) for name in controllers}
    for name, controller in controllers.items():
        try:
            trials[name]["stability_margin"] = close_loop(other, controller).margin
            trials[name]["final_error"] = simulate(other, controller, *signals, timing).final_error
        except SolveError as error:
            trials[name]["error"] = str(error)
    return trials


def _changed_plant(case: Case, plant: Plant, parameter: str, value: float) -> Plant:
    if parameter == "actuator_gain":
        return plant.with_gain(value)
    plant.release()
    free_memory(plant.comm)
    factor = nominal_entry(case)[parameter] / value  # κ = ν/Pr follows the Reynolds number.
    return plant.origin.with_air(factor if parameter == "reynolds" else 1, factor)
