"""What the reader of a value knows about the case around it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Scope:
    is_si: bool = False
    unit: str = ""  # the plain unit of the key that is being read
    folder: Path = Path()  # where relative paths start
    inlets: tuple[str, ...] = ()
    actuator_units: Mapping[str, str] = field(default_factory=dict)
    has_room: bool = True
    volume: float = math.nan  # of the air, for air changes; not known until a mesh file is read


PLAIN = Scope()
BUILTIN = Path(__file__).parent.parent / "builtin"


def resolve(folder: Path, name: str) -> Path:
    """A path that is relative to the folder, and may come from Windows.

    A file that an override gives to a built-in case is the user's, in the working folder.
    """
    if name.startswith("~/") and not (folder / name).exists():
        return Path(name).expanduser()
    if folder == BUILTIN and not (folder / name).exists():
        folder = Path.cwd()
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")
