"""The small model of the room in a result folder, from which `export --room` works without any solver."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from roomfenicsx.export.room import ExportedRoom
from roomfenicsx.results.folder import SMALL_ROOM
from roomfenicsx.results.stored import Results
from roomfenicsx.runtime.errors import InputError

# This is the version of the file's layout. A new term in the small room's equations needs a new one.
FORMAT = 1
ROLES = ("actuators", "disturbances", "sensors")


def write_small_room(path: Path, room: ExportedRoom) -> None:
    """Store the model in the result folder at `path`. The names of its signals are in the summary."""
    np.savez(path / SMALL_ROOM, format=FORMAT, kind=room.kind, **room.arrays)  # type: ignore[arg-type]


def read_small_room(results: Results) -> ExportedRoom:
    """Read the model, or say how to get one."""
    file = results.path / SMALL_ROOM
    if not file.exists():
        raise InputError(f"{results.path} holds no small model of the room, {_reason_and_cure(results)}")
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, kind = arrays.pop("format"), str(arrays.pop("kind"))
    except (OSError, ValueError, EOFError, KeyError, BadZipFile) as error:
        raise InputError(f"{file} is damaged. Run the folder's case.toml again.") from error
    if version != FORMAT:
        raise InputError(f"{file}: format {version} is newer than this release. Upgrade roomfenicsx.")
    actuators, disturbances, sensors = (tuple(results.summary["plant"][role]) for role in ROLES)
    return ExportedRoom(kind, actuators, disturbances, sensors, arrays)


def _reason_and_cure(results: Results) -> str:
    if not results.simulated:
        return "since nothing was simulated. Run its case.toml with a simulation.end_time."
    match results.summary["simulation"].get("method"):
        case "nonlinear":
            return (
                'since the nonlinear room was simulated in full. Run its case.toml with simulation.method = "reduced", '
                'or with "linear" for the linearisation.'
            )
        case "full":
            return 'since the plant was simulated in full. Run its case.toml with simulation.method = "auto".'
    return "since it is from an earlier release, or has lost that file. Run its case.toml again."
