"""A controller as the arrays of its .npz file, and back. Its names and parameters are in the summary."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.law import Law
from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.controller import Controller
from roomfenicsx.export.form import arrays_of
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.runtime.arrays import Array

# These keys of a controller's entry in the summary become its `parameters`.
PARAMETERS = (
    *("alpha", "weight", "state_weight", "reduced_order", "epsilon"),
    *("hankel_singular_values", "truncation_bound", "full_order_margin", "stability_margin"),
    *("gain", "integral_time", "pairing", "chosen_automatically", "choice"),
    *("lead", "offset", "sample_time", "horizon", "goals", "forecasts"),
)


def as_arrays(controller: Designed) -> dict[str, Any]:
    """Give the entries of the controller's file."""
    arrays: dict[str, Any] = {"actuators": controller.actuators, "sensors": controller.sensors}
    if controller.edges:
        arrays |= arrays_of(controller.edges, "edge_")
    if isinstance(controller, PredictiveController):
        arrays |= arrays_of(controller.model) | arrays_of(controller.problem) | arrays_of(controller.prices, "price_")
        return arrays | {"low": controller.low, "high": controller.high, "u0": controller.u0}
    if controller.idle is not None:
        arrays["idle"] = controller.idle
    if controller.anticipation.cooled:
        arrays["cooled"] = controller.anticipation.cooled
    return arrays | controller.law.arrays


def linear_controller(
    entry: Mapping[str, Any], arrays: Mapping[str, Array], plant: DenseSystem, error_scale: ErrorScale
) -> Controller:
    # Older folders hold only G1, G2 and K, and the rest keeps its defaults.
    law: dict[str, Any] = {field.name: arrays[field.name] for field in fields(Law) if field.name in arrays}
    cooled = tuple(map(str, arrays.get("cooled", ())))
    return Controller(
        **law,
        kind=entry["kind"],
        actuators=tuple(entry["actuators"]),
        sensors=tuple(entry["sensors"]),
        frequencies=tuple(entry["frequencies"]),
        parameters=_parameters(entry),
        plant_model=plant,
        error_scale=error_scale,
        idle=arrays.get("idle"),
        anticipation=Anticipation(entry.get("lead", 0.0), entry.get("offset", 0.0), cooled),
        edges=_record(Timetables, arrays, "edge_") if "edge_times" in arrays else None,
    )


def predictive_controller(entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> PredictiveController:
    return PredictiveController(
        _record(PredictionModel, arrays),
        _record(PlanningProblem, arrays),
        _record(Timetables, arrays, "edge_"),
        _record(Timetables, arrays, "price_"),
        actuators=tuple(entry["actuators"]),
        sensors=tuple(entry["sensors"]),
        goals=tuple(entry["goals"]),
        forecasts=tuple(entry["forecasts"]),
        sample_time=entry["sample_time"],
        low=arrays["low"],
        high=arrays["high"],
        u0=arrays["u0"],
        parameters=_parameters(entry),
    )


def _parameters(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: entry[key] for key in PARAMETERS if entry.get(key) is not None}


def _record(kind: Any, arrays: Mapping[str, Array], prefix: str = "") -> Any:
    """Undo `arrays_of`."""
    return kind(**{field.name: arrays[prefix + field.name] for field in fields(kind)})
