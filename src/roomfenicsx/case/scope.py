"""What the reader of a value knows about the case around it."""

import math
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Scope:
    is_si: bool = False
    unit: str = ""  # the plain unit of the key that is being read
    folder: Path = Path()  # where relative paths start
    inlets: tuple[str, ...] = ()
    has_room: bool = True
    volume: float = math.nan  # of the air, for air changes


PLAIN = Scope()


def resolve(folder: Path, name: str) -> Path:
    """A path that is relative to the folder, and may come from Windows."""
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")
