"""Writes a controller as .mat, JSON or C."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from roomfenicsx.control.band_law import BandLaw
from roomfenicsx.control.predictive.running import RunningPredictive
from roomfenicsx.export.c_band import band_files
from roomfenicsx.export.c_code import law_files
from roomfenicsx.export.c_predictive import predictive_files
from roomfenicsx.export.form import Exportable, arrays_of
from roomfenicsx.runtime.errors import InputError

FORMAT = 1  # This is the version of the layout of the .mat and JSON files.
NAME_LISTS = ("actuators", "disturbances", "sensors", "goals", "forecasts")


def write_controller(form: Exportable, path: Path) -> list[Path]:
    """Write a linear controller as the kind of file that the path's ending names, and give the paths written."""

    def as_c() -> dict[Path, bytes]:
        if form.guard is None:
            raise InputError("C code runs in discrete time. Give a sample time (--sample-time).")
        return band_files(form, form.law, path) if isinstance(form.law, BandLaw) else law_files(form, path)

    return _write(path, _content(form), as_c)


def write_predictive(controller: RunningPredictive, goals: tuple[str, ...], path: Path) -> list[Path]:
    """Do the same for a predictive controller."""
    content = {
        "format": FORMAT,
        "equations": "x[k+1] = A x[k] + B u[k] + G0 w[k] + G1 w[k+1] + c, corrected by L (y - C x - y0). "
        "The manual's page on the predictive controller gives the plan.",
        **arrays_of(controller.model),
        **arrays_of(controller.problem),
        **arrays_of(controller.edges, "edge_"),
        **arrays_of(controller.prices, "price_"),
        **{name: getattr(controller, name) for name in ("actuators", "sensors", "forecasts", "sample_time")},
        "goals": goals,
        "u0": controller.settings.safe_inputs,
    }
    return _write(path, content, lambda: predictive_files(controller, path))


def _write(path: Path, content: dict[str, Any], as_c: Callable[[], dict[Path, bytes]]) -> list[Path]:
    match path.suffix.lower():
        case ".json":
            files = {path: _json_file(content)}
        case ".mat":
            files = {path: mat_file(content)}
        case ".c":
            files = as_c()
        case _:
            raise InputError(f"{path}: a controller is written as .mat, .json or .c. Use one of these endings.")
    write_whole(files)
    return list(files)


def _content(form: Exportable) -> dict[str, Any]:
    """Give the entries of a .mat or JSON file. One of them tells its reader the equations."""
    law = form.law
    others = {name: value for name, value in vars(form).items() if name not in ("law", "guard", "edges")}
    others = {name: value for name, value in others.items() if value is not None}
    schedules = arrays_of(form.edges, "edge_") if form.edges else {}
    return {"format": FORMAT, "equations": _equations(form), **law.arrays, **others, **schedules}


def _equations(form: Exportable) -> str:
    law = form.law
    if isinstance(law, BandLaw):
        change = "z[k+1] - z[k]" if form.sample_time else "z'"
        return (
            f"{change} = G1 z + G2 e + G3 (p - v) + drift, v = u0 + K z, p = min(max(v, low), high), "
            "u = idle + parts p, e = [y; y; y] - edges(t)"
        )
    update = "z[k+1] = G1 z[k] + G2 e[k]" if form.sample_time else "z' = G1 z + G2 e"
    if law.is_limited.any() or law.u0.any():
        update += " + G3 (min(max(v, windup_low), windup_high) - v), v = u0 + K z, u = min(max(v, low), high)"
    else:
        update += ", u = K z"
    return f"{update}, e = y - y_ref"


def _json_file(content: dict[str, Any]) -> bytes:
    """JSON has no infinity, so a missing limit becomes null."""
    for limit in content.keys() & {"low", "high", "windup_low", "windup_high"}:
        content[limit] = np.where(np.isfinite(content[limit]), content[limit], np.array(None))
    return json.dumps(content, default=np.ndarray.tolist, indent=1).encode()


def mat_file(content: dict[str, Any]) -> bytes:
    """Vectors of the law become columns, so that its equations, such as u0 + K z, hold in MATLAB as written."""
    # Lists stay rows, since MATLAB's `for` runs over columns.
    rows = {name: np.array([content[name]], dtype=object) for name in content.keys() & NAME_LISTS}
    if "frequencies" in content:
        rows["frequencies"] = np.array([content["frequencies"]])
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, content | rows, oned_as="column")
    return buffer.getvalue()


def write_whole(files: dict[Path, bytes]) -> None:
    """Write drafts first and then rename them, so that a failure leaves no file half written."""
    drafts = {path: path.with_name(f".{path.name}.partial") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from error
