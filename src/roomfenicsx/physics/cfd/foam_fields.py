"""Reads what VTK leaves out of OpenFOAM's fields: their units, and the face fluxes `phi` on the boundary.

At an outlet, U only repeats the next cells, and can miss the flux by a quarter.
"""

import gzip
import re
from pathlib import Path

import numpy as np

from roomfenicsx.case.openfoam import TIME
from roomfenicsx.runtime.arrays import Array

DIMENSIONS = re.compile(rb"\bdimensions\s+\[((?:\s*-?\d+){5,7})\s*\]")
FACE_COUNT = rb"\s*\{[^{}]*?\bnFaces\s+(\d+)\s*;"
HEADER_BYTES = 3000
VALUE = rb"\s*\{[^{}]*?\bvalue\s+(?:uniform\s+([^;\s]+)\s*;|nonuniform\s+(?:List<scalar>\s*)?(\d+)\s*[(;])"


def unit_of(folder: Path, field: str) -> str | None:
    """A field's unit, as in "m^2 s^-1". It is None if the file does not give it in numbers."""
    if not (found := DIMENSIONS.search(_text(folder, field, HEADER_BYTES))):
        return None
    powers = zip(("kg", "m", "s", "K", "mol", "A", "cd"), map(int, found[1].split()), strict=False)
    return " ".join(unit if power == 1 else f"{unit}^{power}" for unit, power in powers if power) or "1"


def patch_fluxes(folders: list[Path], patches: list[str]) -> dict[str, Array]:
    """Read the outward flux through each face of the patches, from each processor's time folder in turn.

    A single number stands for all faces of its patch. Patches for which the case has no fluxes are left out.
    """
    texts = [_text(folder, "phi") for folder in folders]
    fluxes = {}
    for patch in patches:
        parts = [part for text in texts if (part := _values(text, patch)) is not None]
        if len(parts) < len(texts):
            continue
        if len(folders) > 1:
            parts = [_for_each_face(part, folder, patch) for part, folder in zip(parts, folders, strict=True)]
        joined = np.concatenate(parts)
        fluxes[patch] = joined if joined.any() else np.zeros(1)
    return fluxes


def _for_each_face(values: Array, folder: Path, patch: str) -> Array:
    """Repeat a uniform value for each face that this processor has of the patch, which may be none."""
    if len(values) != 1:
        return values
    entry = re.search(rb"[\s(]" + re.escape(patch.encode()) + FACE_COUNT, _boundary_text(folder))
    if not entry:
        raise ValueError(f"{folder.parent.name} has phi for the patch {patch}, but its mesh has no such patch")
    return np.repeat(values, int(entry[1]))


def _boundary_text(folder: Path) -> bytes:
    """The list of patches that holds at this time. A mesh that has changed is in a time folder, and not in constant."""
    times = [other for other in folder.parent.iterdir() if TIME.fullmatch(other.name)]
    newest_first = sorted(times, key=lambda other: float(other.name), reverse=True)
    not_later = [other for other in newest_first if float(other.name) <= float(folder.name)]
    for candidate in [*not_later, folder.parent / "constant"]:
        if text := _text(candidate / "polyMesh", "boundary"):
            return text
    return b""


def _text(folder: Path, field: str, size: int = -1) -> bytes:
    """Read up to `size` bytes of a file that may be compressed. A missing file is empty."""
    for path, opener in ((folder / f"{field}.gz", gzip.open), (folder / field, open)):
        if path.is_file():
            with opener(path, "rb") as file:
                return file.read(size)
    return b""


def _values(text: bytes, patch: str) -> Array | None:
    """Read a patch's values from a scalar field in ASCII or binary form, or give None if it has none."""
    header = text[:HEADER_BYTES].partition(b"internalField")[0]
    entry = re.compile(rb"\s" + re.escape(patch.encode()) + VALUE).search(text, text.rfind(b"boundaryField"))
    if not entry:
        return None
    if entry[1]:
        return np.array([float(entry[1])])
    if not (count := int(entry[2])):
        return np.zeros(0)
    if re.search(rb"format\s+binary", header):
        kind = (">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8")
        return np.frombuffer(text, kind, count, entry.end()).astype(float)
    return np.array(text[entry.end() : text.index(b")", entry.end())].split(), dtype=float)
