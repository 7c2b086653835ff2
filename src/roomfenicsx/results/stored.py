"""The files of a result folder, format 1: how each is written and read. docs/results.md describes them."""

import csv
import json
import math
import os
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.results import folder
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

FORMAT = 1
FLOW_FILE, SERIES_FILE = "fields/flow.vtu", "fields/temperature.pvd"
LIMITS = ("low", "high", "u0", "G3", "windup_low", "windup_high")  # Older controllers have none.
PARAMETERS = (
    *("alpha", "weight", "state_weight", "reduced_order", "epsilon"),
    *("hankel_singular_values", "truncation_bound", "full_order_margin", "stability_margin"),
    *("gain", "integral_time", "pairing", "chosen_automatically", "choice"),
)


def file_stem(name: str) -> str:
    """The name, with %XX for each character that some file system refuses or reads as a path."""
    name = unicodedata.normalize("NFC", name)
    unsafe = r'[/\\:*?"<>|%]|^[. ]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)$).'
    return re.sub(unsafe, lambda m: f"%{ord(m[0]):02X}", name, flags=re.IGNORECASE)


def field_name(controller: str, quantity: str = "temperature") -> str:
    return f"{quantity}_{controller}"


def write_json(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    """Strict JSON: what is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: strict(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [strict(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    path.write_text(json.dumps(strict(content), indent=indent, ensure_ascii=False) + "\n", encoding="utf-8")


def write_controller(path: Path, name: str, controller: Controller) -> None:
    names = {"actuators": np.array(controller.actuators), "sensors": np.array(controller.sensors)}
    _save(_file(path, "controllers", name, ".npz"), **controller.law.arrays, **names)


def write_loop(path: Path, name: str, plant: DenseSystem, **curves: Array) -> None:
    _save(_file(path, "loops", name, ".npz"), plant_A=plant.A, plant_B=plant.B, plant_C=plant.C, **curves)


def write_signals(path: Path, name: str, run: Trajectory, kind: str = "signals") -> None:
    columns = {"y": run.sensors, "ref": run.sensors, "u": run.actuators, "w": run.disturbances}
    header = [f"{letter}_{signal}" for letter, signals in columns.items() for signal in signals]
    target = _file(path, kind, name, ".csv")
    target.parent.mkdir(exist_ok=True)
    with target.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(["t", *header])
        np.savetxt(file, np.column_stack([run.t, run.y, run.reference, run.u, run.w]), "%.14g", ",")


@dataclass(frozen=True, eq=False)
class Results:
    """A stored result. `controllers` and `trajectories` go by name, and leave out what was not stored."""

    path: Path
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"Results({str(self.path)!r})"

    @cached_property
    def controllers(self) -> dict[str, Controller]:
        found = {}
        for name, entry in self.designed.items():
            if entry["reduced_order"] != "full":
                matrices, loop = self.arrays("controllers", name), self.arrays("loops", name)
                limits: dict[str, Any] = {key: matrices[key] for key in LIMITS if key in matrices}
                found[name] = Controller(
                    matrices["G1"],
                    matrices["G2"],
                    matrices["K"],
                    entry["kind"],
                    tuple(entry["actuators"]),
                    tuple(entry["sensors"]),
                    tuple(entry["frequencies"]),
                    {key: entry[key] for key in PARAMETERS if entry.get(key) is not None},
                    **limits,
                    plant_model=DenseSystem(loop["plant_A"], loop["plant_B"], loop["plant_C"]),
                    error_scale=self._error_scale(name),
                )
        return found

    def _error_scale(self, name: str) -> ErrorScale:
        is_si = bool(self.summary.get("units"))
        try:
            return ErrorScale.of_run(self._trajectory("signals", name), is_si)
        except InputError:  # A controller can be exported without its signals.
            return ErrorScale(is_si)

    @cached_property
    def trajectories(self) -> dict[str, Trajectory]:
        return {name: self._trajectory("signals", name) for name in self.designed}

    @cached_property
    def predictions(self) -> dict[str, Trajectory]:
        """What the linear plant foretold of each nonlinear run."""
        return {name: self._trajectory("predictions", name) for name, e in self.designed.items() if e.get("prediction")}

    def _trajectory(self, kind: str, name: str) -> Trajectory:
        entry, file = self.designed[name], _file(self.path, kind, name, ".csv")
        sensors, actuators = tuple(entry["sensors"]), tuple(entry["actuators"])
        try:
            table = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        except (OSError, ValueError) as error:
            raise _damaged(file) from error
        t, y, reference, u, w = np.hsplit(table, np.cumsum([1, len(sensors), len(sensors), len(actuators)]))
        low, high = (entry if kind == "signals" else entry["prediction"])["temperature_range"]
        disturbances = tuple(self.summary["plant"]["disturbances"][: w.shape[1]])
        return Trajectory(t[:, 0], y, reference, u, sensors, actuators, (low, high), w, disturbances)

    @property
    def designed(self) -> dict[str, dict[str, Any]]:
        return {name: entry for name, entry in self.summary["controllers"].items() if entry["status"] != "failed"}

    @cached_property
    def layout(self) -> dict[str, Any] | None:
        file = self.path / "layout.json"
        return json.loads(file.read_bytes()) if file.exists() else None

    def arrays(self, kind: str, name: str) -> dict[str, Array]:
        file = _file(self.path, kind, name, ".npz")
        try:
            with np.load(file, allow_pickle=False) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            raise _damaged(file) from error


def load_results(path: str | Path) -> Results:
    """Open a result folder. Neither DOLFINx nor pickle is used."""
    path = Path(path)
    if (path / folder.PREVIOUS).is_dir() and not (path / folder.SUMMARY).exists():
        descriptor = folder.lock(path)
        folder.recover(path)
        os.close(descriptor)
    if not folder.is_result(path):
        raise InputError(f"{path}: there is no finished result here. Give a folder that `roomfenicsx run` wrote.")
    summary = json.loads((path / folder.SUMMARY).read_bytes())
    if summary.get("format") != FORMAT:
        raise InputError(f"{path}: format {summary.get('format')} is newer than this release. Upgrade roomfenicsx.")
    return Results(path, summary)


def _file(path: Path, kind: str, name: str, suffix: str) -> Path:
    return path / kind / (file_stem(name) + suffix)


def _save(file: Path, **arrays: Any) -> None:
    file.parent.mkdir(exist_ok=True)
    np.savez(file, **arrays)


def _damaged(file: Path) -> InputError:
    return InputError(f"{file} is missing or damaged. Run the folder's case.toml again.")
