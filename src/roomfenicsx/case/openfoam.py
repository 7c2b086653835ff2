"""Which folders and files of an OpenFOAM case hold its last flow."""

import re
from dataclasses import dataclass
from pathlib import Path

TIME = re.compile(r"-?\d+\.?\d*(e[-+]?\d+)?")  # the name of a time's folder


@dataclass(frozen=True)
class LastTime:
    """A time of an OpenFOAM case. In a collated case, all processors share one folder."""

    time: float
    folders: list[Path]  # one for each processor, if the case is decomposed
    is_decomposed: bool
    is_collated: bool


def last_time(case_folder: Path) -> LastTime | None:
    """Find the latest time that has fields. Of equal times, the reconstructed one is taken."""
    found = []
    for part in [case_folder, *case_folder.glob("processor0"), *sorted(case_folder.glob("processors[0-9]*"))]:
        for folder in part.iterdir():
            if TIME.fullmatch(folder.name) and any(path.is_file() for path in folder.glob("*")):
                is_decomposed = part != case_folder
                is_collated = is_decomposed and part.name != "processor0"
                parts = _processors(case_folder) if is_decomposed and not is_collated else [part]
                found.append(LastTime(float(folder.name), [p / folder.name for p in parts], is_decomposed, is_collated))
    return max(found, key=lambda last: last.time, default=None)


def flow_files(case_folder: Path) -> list[Path]:
    """List the files of the settings, the mesh, and the fields of the last time."""
    if not (last := last_time(case_folder)):
        return []
    files = [case_folder / "system/controlDict", *case_folder.glob("constant/*")]  # VTK needs both folders.
    for folder in last.folders:
        files += [*folder.glob("*"), *folder.parent.glob("*/polyMesh/*")]
    return sorted(file for file in files if file.is_file())


def _processors(case_folder: Path) -> list[Path]:
    """List the processors' folders in the order of their numbers."""
    return sorted(case_folder.glob("processor[0-9]*/"), key=lambda path: (len(path.name), path.name))
