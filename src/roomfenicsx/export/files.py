"""Writes a controller as .mat, JSON or C."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from roomfenicsx.export.c_code import c_files
from roomfenicsx.export.form import Exportable
from roomfenicsx.runtime.errors import InputError

FORMAT = 1  # This is the version of the layout of the .mat and JSON files.


def write_controller(form: Exportable, path: Path) -> list[Path]:
    """Write the kind of file that the path's ending names, and give the paths written."""
    match path.suffix.lower():
        case ".json":
            files = {path: _json_file(_content(form))}
        case ".mat":
            files = {path: _mat_file(_content(form))}
        case ".c":
            files = c_files(form, path)
        case _:
            raise InputError(f"{path}: a controller is written as .mat, .json or .c. Use one of these endings.")
    _write_whole(files)
    return list(files)


def _content(form: Exportable) -> dict[str, Any]:
    """Give the entries of a .mat or JSON file. One of them tells its reader the equations."""
    law = form.law
    update = "z[k+1] = G1 z[k] + G2 e[k]" if form.sample_time else "z' = G1 z + G2 e"
    if law.is_limited.any() or law.u0.any():
        equations = f"{update} + G3 (min(max(v, windup_low), windup_high) - v)"
        equations += ", v = u0 + K z, u = min(max(v, low), high)"
    else:
        equations = f"{update}, u = K z"
    others = {name: value for name, value in vars(form).items() if value is not None and name not in ("law", "guard")}
    return {"format": FORMAT, "equations": f"{equations}, e = y - y_ref", **law.arrays, **others}


def _json_file(content: dict[str, Any]) -> bytes:
    """JSON has no infinity, so a missing limit becomes null."""
    for limit in ("low", "high", "windup_low", "windup_high"):
        content[limit] = np.where(np.isfinite(content[limit]), content[limit], np.array(None))
    return json.dumps(content, default=np.ndarray.tolist, indent=1).encode()


def _mat_file(content: dict[str, Any]) -> bytes:
    """Vectors of the law become columns, so that its equations, such as u0 + K z, hold in MATLAB as written."""
    # Lists stay rows, since MATLAB's `for` runs over columns.
    rows = {name: np.array([content[name]], dtype=object) for name in ("actuators", "sensors")}
    rows["frequencies"] = np.array([content["frequencies"]])
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, content | rows, oned_as="column")
    return buffer.getvalue()


def _write_whole(files: dict[Path, bytes]) -> None:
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
