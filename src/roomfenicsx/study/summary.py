"""The entries of summary.json."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.control.closed_loop import Loop
from roomfenicsx.control.controller import Controller
from roomfenicsx.control.plant import MARGINAL, Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

if TYPE_CHECKING:
    from roomfenicsx.physics.temperature import TemperatureModel

type Entry = dict[str, Any]

FRAGILE_SENSITIVITY = 5  # A relative error of 1/5 in the plant's response can then make the loop unstable.
FRAGILE_MARGIN = 0.2  # of α


@dataclass
class Outcome:
    """What has become of one controller of the case."""

    settings: ControllerSettings
    controller: Controller
    loop: Loop
    trajectory: Trajectory | None = None
    robustness: list[Entry] = field(default_factory=list)

    @property
    def concern(self) -> str | None:
        """Why the loop cannot be trusted, if it cannot."""
        margin, alpha = self.loop.margin, min(self.controller.parameters.get("alpha", [0]))
        if margin <= 0:
            return f"is unstable: its margin is {margin:.3g}."
        findings = []
        if margin < FRAGILE_MARGIN * alpha:
            findings.append(f"its margin is {margin:.2g}, where alpha asks for {alpha:g}")
        if (peak := self.loop.peak_sensitivity) > FRAGILE_SENSITIVITY:
            findings.append(
                f"its peak sensitivity is {peak:.3g}, so a model error of {100 / peak:.2g} % can destabilise it"
            )
        return f"is stable but fragile: {', and '.join(findings)}." if findings else None


def flow_entry(model: "TemperatureModel") -> Entry:
    flow, room = model.flow, model.room
    return {
        "unknowns": flow.unknowns,
        "newton_iterations": flow.newton_iterations,
        "linear_iterations": flow.linear_iterations,
        "kinetic_energy": flow.kinetic_energy,
        "boundaries": {name: {"flux": flow.flux(name), "force": flow.force(name)} for name in room.boundaries},
    }


def mesh_entry(model: "TemperatureModel") -> Entry:
    room = model.room
    return {
        "dimension": room.dimension,
        "cells": room.cell_count,
        "cell_peclet": model.peclet,
        "stabilization": "supg" if model.uses_supg else "none",
        "measures": {key: region.measure() for key, region in room.devices.items()},
    }


def probe_entries(model: "TemperatureModel", steady: Array | None) -> Entry:
    flow, room = model.flow, model.room
    return {
        name: {
            "velocity": room.probe(name, flow.velocity[: room.owned]),
            "pressure": room.probe(name, flow.pressure[: room.owned]),
            "temperature": None if steady is None else room.probe(name, model.nodal(steady)),
        }
        for name in room.probes
    }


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


def controller_entry(outcome: Outcome, model: "TemperatureModel | None") -> Entry:
    settings, controller, loop, run = outcome.settings, outcome.controller, outcome.loop, outcome.trajectory
    assert run is not None
    low, high = run.temperature_range
    if model:
        fixed, comm = model.fixed_temperature[~model.is_free], model.room.comm
        low, high = min(low, -largest(comm, -fixed)), max(high, largest(comm, fixed))
    tunable = ("epsilon",) if controller.kind == "low-gain" else ("alpha", "order")
    return {
        "status": "stable" if loop.margin > 0 else "unstable",
        **_request(settings),
        "order": controller.order,
        "reduced_order": "full" if controller.realisation else None,
        **controller.parameters,
        "chosen_automatically": [key for key in tunable if getattr(settings, key) == "auto"],
        "stability_margin": loop.margin,
        "peak_sensitivity": loop.peak_sensitivity if loop.margin > 0 else None,
        "fragile": loop.margin > 0 and outcome.concern is not None,
        "settling_time": run.settling_time if loop.margin > 0 else None,
        "final_error": run.final_error,
        "peak_input": run.peak_input,
        "temperature_range": [low, high],
        "robustness": outcome.robustness,
    }


def _request(settings: ControllerSettings) -> Entry:
    return {key: getattr(settings, key) for key in ("kind", "actuators", "sensors", "frequencies")}
