"""The entries of summary.json."""

from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.control.plant import MARGINAL, Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.runtime.arrays import Array

type Entry = dict[str, Any]


def plant_entry(plant: Plant, eigenvalues: Array, steady: Array | None) -> Entry:
    outputs = None if steady is None else plant.comm.allreduce(plant.Ct.T @ steady) + plant.output_offset
    return {
        "order": plant.order,
        "actuators": plant.actuators,
        "disturbances": plant.disturbances,
        "sensors": plant.sensors,
        "eigenvalues": np.column_stack([eigenvalues.real, eigenvalues.imag]),
        "unstable_modes": np.count_nonzero(eigenvalues.real > -MARGINAL * plant.pencil.slow_rate),
        "steady_outputs": None if outputs is None else dict(zip(plant.sensors, outputs, strict=True)),
    }


def nominal_entry(case: Case) -> Entry:
    """The values that [robustness] varies."""
    nu, kappa = case.air.nu, case.air.kappa
    return {"reynolds": 1 / nu if nu else None, "prandtl": nu / kappa if nu else None, "actuator_gain": 1.0}


def failure_entry(settings: ControllerSettings, message: str) -> Entry:
    return {"status": "failed", "error": message, **_request(settings)}


def controller_entry(settings: ControllerSettings, verdict: Verdict, run: Trajectory, trials: list[Entry]) -> Entry:
    controller, loop = verdict.controller, verdict.loop
    tunable = ("epsilon",) if controller.kind == "low-gain" else ("alpha", "order")
    return {
        "status": "stable" if verdict.is_stable else "unstable",
        **_request(settings),
        "kind": controller.kind,
        "order": controller.order,
        "reduced_order": "full" if controller.realisation else None,
        **controller.parameters,
        "chosen_automatically": [key for key in tunable if getattr(settings, key) == "auto"],
        "stability_margin": loop.margin,
        "peak_sensitivity": loop.peak_sensitivity if verdict.is_stable else None,
        "fragile": verdict.is_stable and verdict.concern is not None,
        "settling_time": run.settling_time if verdict.is_stable else None,
        "final_error": run.final_error,
        "peak_input": run.peak_input,
        "temperature_range": run.temperature_range,
        "robustness": trials,
    }


def _request(settings: ControllerSettings) -> Entry:
    return {key: getattr(settings, key) for key in ("kind", "actuators", "sensors", "frequencies")}
