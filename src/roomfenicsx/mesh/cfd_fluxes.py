"""Reads the boundary of OpenFOAM's face fluxes `phi`, which VTK leaves out.

At an outlet, U only repeats the next cells, and can miss the flux by a quarter.
"""

import gzip
import re
from pathlib import Path

import numpy as np

from roomfenicsx.runtime.arrays import Array

VOLUME_PER_TIME = re.compile(rb"dimensions\s+\[\s*0 3 -1[ 0]*\]")
VALUE = rb"\s*\{[^{}]*?\bvalue\s+(?:uniform\s+([^;\s]+)\s*;|nonuniform\s+(?:List<scalar>\s*)?(\d+)\s*[(;])"


def patch_fluxes(folders: list[Path], patches: list[str]) -> dict[str, Array]:
    """Outward, by face, through all the time folders in turn. One number stands for all of a patch.

    Patches for which the case has no volume fluxes are left out.
    """
    texts = [_text(folder) for folder in folders]
    fluxes = {}
    for patch in patches:
        parts = [part for text in texts if (part := _values(text, patch)) is not None]
        if len(parts) == len(texts):
            joined = np.concatenate(parts)
            fluxes[patch] = joined if joined.any() else np.zeros(1)
    return fluxes


def _text(folder: Path) -> bytes:
    if (folder / "phi.gz").is_file():
        return gzip.decompress((folder / "phi.gz").read_bytes())
    return (folder / "phi").read_bytes() if (folder / "phi").is_file() else b""


def _values(text: bytes, patch: str) -> Array | None:
    header = text[:3000].partition(b"internalField")[0]
    entry = re.compile(rb"\s" + re.escape(patch.encode()) + VALUE).search(text, text.rfind(b"boundaryField"))
    if not entry or not VOLUME_PER_TIME.search(header):
        return None
    if entry[1]:
        return np.array([float(entry[1])])
    if not (count := int(entry[2])):
        return np.zeros(0)
    if re.search(rb"format\s+binary", header):
        kind = (">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8")
        return np.frombuffer(text, kind, count, entry.end()).astype(float)
    return np.array(text[entry.end() : text.index(b")", entry.end())].split(), dtype=float)
