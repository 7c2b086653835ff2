"""The entries of summary.json."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from roomfenicsx.case.controllers import signals_of
from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.predictive import PredictiveController
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation import metrics
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study.scores import comfort_entries
from roomfenicsx.study.verdicts.outcome import Outcome, comparison, is_modelled, tolerances_of, verdict_word

type Entry = dict[str, Any]

METHODS = ("projection", "full", "reduced", "nonlinear")  # of simulation, from the least detailed to the most


def plant_entry(plant: Plant, eigenvalues: Array, hankel_values: Array | None, steady: Array | None) -> Entry:
    """`steady` is the plant's state without control, if it has one."""
    outputs = None if steady is None else plant.comm.allreduce(plant.Ct.T @ steady) + plant.output_offset
    return {
        "order": plant.order,
        "actuators": plant.actuators,
        "disturbances": plant.disturbances,
        "sensors": plant.sensors,
        "eigenvalues": np.column_stack([eigenvalues.real, eigenvalues.imag]),
        "unstable_modes": np.count_nonzero(eigenvalues.real > -MARGINAL * plant.pencil.slow_rate),
        "steady_gain": plant.steady_gain(),
        "steady_outputs": None if outputs is None else dict(zip(plant.sensors, outputs, strict=True)),
        "hankel_singular_values": hankel_values,
    }


def nominal_entry(case: Case) -> Entry:
    """The values that [robustness] varies."""
    nu = case.air.nu
    kappa = case.air.kappa
    return {
        "reynolds": 1 / nu if nu else None,
        "prandtl": nu / kappa if nu and kappa else None,
        "actuator_gain": 1.0,
        "mixing": 1.0,
        "wall_mass": 1.0,
    }


def units_entry(case: Case) -> Entry | None:
    """The unit of each stored signal. None for a case without units."""
    if not case.is_si:
        return None
    signals = {name: case.unit_of(f"disturbances.{name}") for name in case.disturbance_signals}
    signals |= {name: case.unit_of(f"actuators.{name}") for name in case.actuators}
    entry: Entry = {"time": "s", "temperature": "°C", "signals": signals}
    if any(actuator.price for actuator in case.actuators.values()):
        entry["has_prices"] = True
    fans = {name: find_name(a.boundary or "", case.inlets) for name, a in case.actuators.items() if a.flow_limits}
    return entry | (
        {"stated_flows": {name: case.boundaries[str(at)].flow for name, at in fans.items()}} if fans else {}
    )


def simulation_entry(simulator: Simulator, outcomes: Iterable[Outcome]) -> Entry:
    """The method is the most detailed one that any controller needed. Each controller's entry has its own."""
    method = max((outcome.method for outcome in outcomes), key=METHODS.index, default=simulator.method)
    return {"end_time": simulator.timing.end_time, "time_step": simulator.timing.time_step, "method": method}


def failure_entry(plant: Plant, settings: ControllerSettings, message: str) -> Entry:
    return {"status": "failed", "verdict": "failed", "error": message, **_request(plant, settings)}


def controller_entry(
    case: Case, plant: Plant, settings: ControllerSettings, verdict: Verdict, outcome: Outcome
) -> Entry:
    controller = verdict.controller
    run = outcome.run
    is_noisy = any(plant.noise.get(name) for name in run.sensors)
    should_settle = is_modelled(signals_of(case, run.sensors, run.actuators).values(), controller) and not is_noisy
    held = run.sensors
    if isinstance(controller, PredictiveController):
        held = tuple(name for name in run.sensors if name in plant.goal.planning.bands)
        judged = outcome.seen_at(controller.goals)
    else:
        should_settle &= not controller.anticipation
        judged = outcome
    word = verdict_word(judged, controller, tolerances_of(case, judged.run.sensors), should_settle, is_noisy)
    is_at_limit = metrics.is_at_limit(run, controller.low, controller.high)
    by_actuator = partial(_by_name, run.actuators)
    return {
        "status": "stable" if verdict.is_stable else "unstable",
        "verdict": word if verdict.is_stable else "unstable",
        **_request(plant, settings),
        "kind": controller.kind,
        "order": controller.order,
        "reduced_order": "full" if controller.full_order else None,
        **controller.parameters,
        "stability_margin": verdict.loop.margin,
        "peak_sensitivity": verdict.loop.peak_sensitivity if verdict.is_stable else None,
        "fragile": verdict.is_stable and verdict.concern is not None,
        "method": outcome.method,
        "settling_time": judged.run.settling_time if verdict.is_stable else None,
        "final_error": judged.run.final_error,
        "peak_input": run.peak_input,
        "input_range": _input_ranges(run),
        "temperature_range": run.temperature_range,
        **comfort_entries(case, run, held),
        "energy": by_actuator(metrics.energy(run)),
        "saturated": by_actuator(metrics.share_of_time(run.t, is_at_limit)),
        "prediction": comparison(run, outcome.prediction) if outcome.prediction else None,
        **_heat_entries(outcome),
        **_small_model_entries(outcome),
        "robustness": [],  # The trials come later.
    } | ({} if controller.idle is None else {"idle": by_actuator(controller.idle)})


def free_entry(case: Case, plant: Plant, outcome: Outcome) -> Entry:
    """The entry of the run without controllers."""
    run = outcome.run
    return {
        "actuators": run.actuators,
        "sensors": run.sensors,
        "limits": plant.limits,
        "method": outcome.method,
        "input_range": _input_ranges(run),
        "temperature_range": run.temperature_range,
        **comfort_entries(case, run, ()),
        "energy": _by_name(run.actuators, metrics.energy(run)),
        **_heat_entries(outcome),
        **_small_model_entries(outcome),
    }


def _small_model_entries(outcome: Outcome) -> Entry:
    return {"small_model": asdict(outcome.accuracy)} if outcome.accuracy else {}


def _heat_entries(outcome: Outcome) -> Entry:
    return {"heat_balance": outcome.heat_balance} if outcome.heat_balance else {}


def _input_ranges(run: Trajectory) -> Entry:
    return _by_name(run.actuators, np.column_stack([run.u.min(axis=0), run.u.max(axis=0)]))


def _by_name(names: tuple[str, ...], values: Array) -> Entry:
    return dict(zip(names, values, strict=True))


def _request(plant: Plant, settings: ControllerSettings) -> Entry:
    """What a controller was asked to do, which is known even if its design failed."""
    limits = {name: plant.limits[name] for name in settings.actuators or () if name in plant.limits}
    return {key: getattr(settings, key) for key in ("kind", "actuators", "sensors", "frequencies")} | {"limits": limits}
