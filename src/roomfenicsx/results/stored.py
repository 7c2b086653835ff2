"""The files of a result folder, format 1: how each is written and read. docs/results.md describes them."""

import csv
import json
import math
import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.results import folder
from roomfenicsx.results.controllers import as_arrays, linear_controller, predictive_controller
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

FORMAT = 1  # This is the version of the folder's layout.
FREE = "free"  # This is the name of the run of a case without controllers.
FLOW_FILE = "fields/flow.vtu"
SERIES_FILE = "fields/temperature.pvd"
MOMENTS = ("coldest", "warmest", "fastest")  # The fields of these occupied moments are stored. The last is of the air.


def moment_file(moment: str) -> str:
    return f"fields/{moment}.vtu"


def file_stem(name: str) -> str:
    """Give the name, with %XX for each character that some file system refuses or reads as a path."""
    name = unicodedata.normalize("NFC", name)
    unsafe = r'[/\\:*?"<>|%]|^[. ]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)$).'
    return re.sub(unsafe, lambda m: f"%{ord(m[0]):02X}", name, flags=re.IGNORECASE)


def field_name(controller: str, quantity: str = "temperature") -> str:
    """Give the name under which the field files hold a quantity of one controller's run."""
    return f"{quantity}_{controller}"


def write_json(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    """Write strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: strict(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [strict(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    path.write_text(json.dumps(strict(content), indent=indent, ensure_ascii=False) + "\n", encoding="utf-8")


def write_controller(path: Path, name: str, controller: Designed) -> None:
    """Store a controller's law and the names of its signals, in the result folder at `path`."""
    _save(_file(path, "controllers", name, ".npz"), **as_arrays(controller))


def write_loop(path: Path, name: str, plant: DenseSystem, **curves: Array) -> None:
    """Store the projected plant of a controller's loop, with the loop's poles and sensitivity."""
    _save(_file(path, "loops", name, ".npz"), plant_A=plant.A, plant_B=plant.B, plant_C=plant.C, **curves)


def write_signals(path: Path, name: str, run: Trajectory, subfolder: str = "signals") -> None:
    """Store a run as CSV, in the subfolder "signals" or "predictions". The loop's own columns come first."""
    columns = {"y": run.sensors, "ref": run.sensors, "u": run.actuators, "w": run.disturbances}
    header = [f"{letter}_{signal}" for letter, signals in columns.items() for signal in signals]
    others = {"y": run.other_readings, "ref": run.other_references, "u": run.other_inputs}
    for column, edge in enumerate(("low", "high")):
        others[edge] = {sensor: edges[:, column] for sensor, edges in run.comfort.items()}
    extra = {f"{letter}_{signal}": values for letter, signals in others.items() for signal, values in signals.items()}
    target = _file(path, subfolder, name, ".csv")
    target.parent.mkdir(exist_ok=True)
    with target.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(["t", *header, *extra])
        table = np.column_stack([run.t, run.y, run.reference, run.u, run.w, *extra.values()])
        line = ",".join(["%.14g"] * table.shape[1]) + "\n"
        for rows in np.array_split(table, 1 + len(table) // 1000):  # This is quicker than np.savetxt.
            file.write(line * len(rows) % tuple(rows.ravel().tolist()))


@dataclass(frozen=True, eq=False)
class Results:
    """A result folder, as `run_study` and `load_results` give it. Its files are read when they are first needed.

    Reading an attribute raises an `InputError` if its file is missing or damaged.

    Attributes:
        path: The folder.
        summary: The content of its summary.json.
        controllers: Each `Controller` or `PredictiveController` by its name. Those that failed, and those of full
            order, are not stored.
        trajectories: The simulated run of each controller that did not fail, by its name. A case with an
            `end_time` and no controllers has the one run "free".
        predictions: What the linear plant foretold of each nonlinear run, by the controller's name.
    """

    path: Path
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"Results({str(self.path)!r})"

    @cached_property
    def controllers(self) -> dict[str, Designed]:
        """The stored controllers by name, ready to be sampled, exported or simulated."""
        return {name: self._controller(name) for name, e in self.designed.items() if e["reduced_order"] != "full"}

    def _controller(self, name: str) -> Designed:
        entry = self.designed[name]
        arrays = self.arrays("controllers", name)
        if entry["kind"] == PredictiveController.kind:
            return predictive_controller(entry, arrays)
        loop = self.arrays("loops", name)
        plant = DenseSystem(loop["plant_A"], loop["plant_B"], loop["plant_C"])
        return linear_controller(entry, arrays, plant, self._error_scale(name))

    def _error_scale(self, name: str) -> ErrorScale:
        is_si = bool(self.summary.get("units"))
        try:
            return ErrorScale.of_run(self._trajectory("signals", name), is_si)
        except InputError:  # A controller can be exported without its signals.
            return ErrorScale(is_si)

    @cached_property
    def trajectories(self) -> dict[str, Trajectory]:
        """The simulated runs, by the controllers' names."""
        return {name: self._trajectory("signals", name) for name in self.simulated}

    @cached_property
    def predictions(self) -> dict[str, Trajectory]:
        """What the linear plant foretold of each nonlinear run, by the controllers' names."""
        return {name: self._trajectory("predictions", name) for name, e in self.designed.items() if e.get("prediction")}

    def _trajectory(self, subfolder: str, name: str) -> Trajectory:
        entry = self.simulated[name]
        file = _file(self.path, subfolder, name, ".csv")
        sensors = tuple(entry["sensors"])
        actuators = tuple(entry["actuators"])
        try:
            with file.open(newline="", encoding="utf-8") as lines:
                header = next(csv.reader(lines), [])
            table = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        except (OSError, ValueError) as error:
            raise _damaged(file) from error
        widths = [1, len(sensors), len(sensors), len(actuators), sum(heading.startswith("w_") for heading in header)]
        if len(header) != table.shape[1] or len(header) < sum(widths):
            raise _damaged(file)
        t, y, reference, u, w, rest = np.hsplit(table, np.cumsum(widths))
        others: dict[str, dict[str, Array]] = defaultdict(dict)
        for heading, values in zip(header[sum(widths) :], rest.T, strict=True):
            letter, _, signal = heading.partition("_")
            others[letter][signal] = values
        comfort = {sensor: np.column_stack([edge, others["high"][sensor]]) for sensor, edge in others["low"].items()}
        beside = comfort, others["y"], others["ref"], others["u"]
        low, high = (entry if subfolder == "signals" else entry["prediction"])["temperature_range"]
        disturbances = tuple(self.summary["plant"]["disturbances"][: w.shape[1]])
        return Trajectory(t[:, 0], y, reference, u, sensors, actuators, (low, high), w, disturbances, *beside)

    @property
    def simulated(self) -> dict[str, dict[str, Any]]:
        """The summary's entries of all runs, with or without a controller, by name."""
        return {FREE: self.summary[FREE]} if FREE in self.summary else self.designed

    @property
    def designed(self) -> dict[str, dict[str, Any]]:
        """The summary's entries of the controllers whose design did not fail, by name."""
        return {name: entry for name, entry in self.summary["controllers"].items() if entry["status"] != "failed"}

    @cached_property
    def layout(self) -> dict[str, Any] | None:
        """The outlines of the room's walls and devices, or None for a plant without a room."""
        file = self.path / "layout.json"
        return json.loads(file.read_bytes()) if file.exists() else None

    def arrays(self, subfolder: str, name: str) -> dict[str, Array]:
        """Read a controller's .npz file in the subfolder "controllers" or "loops"."""
        file = _file(self.path, subfolder, name, ".npz")
        try:
            with np.load(file, allow_pickle=False) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            raise _damaged(file) from error


def load_results(path: str | Path) -> Results:
    """Open a result folder. Neither DOLFINx nor pickle is used.

    If a run was killed while it replaced the folder's result, the earlier result is put back first.

    Args:
        path: A folder that `roomfenicsx run` or `run_study` wrote.

    Returns:
        The results, with `path`, `summary`, and `controllers`, `trajectories` and `predictions` by name.

    Raises:
        InputError: The folder holds no finished result, its format is newer than this release, or another run is
            replacing its result just now.
    """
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


def _file(path: Path, subfolder: str, name: str, suffix: str) -> Path:
    return path / subfolder / (file_stem(name) + suffix)


def _save(file: Path, **arrays: Any) -> None:
    file.parent.mkdir(exist_ok=True)
    np.savez(file, **arrays)


def _damaged(file: Path) -> InputError:
    return InputError(f"{file} is missing or damaged. Run the folder's case.toml again.")
