"""What the reader of a value knows about the case around it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

DURATIONS = {"minute": 60.0, "hour": 3600.0, "day": 86400.0}  # in seconds, as formulas name them
NEEDS_SI = 'It needs units = "SI" at the top of the case.'


@dataclass(frozen=True)
class Scope:
    """The key's unit, and what else a reader must know of the case. The defaults describe a case without units."""

    is_si: bool = False
    unit: str = ""  # the plain unit of the key that is being read
    folder: Path = Path()  # where relative paths start
    inlets: tuple[str, ...] = ()
    actuator_units: Mapping[str, str] = field(default_factory=dict)
    has_room: bool = True
    weekday: int = 0  # of t = 0, counted from Monday
    volume: float = math.nan  # of the air, for air changes; not known until a mesh file is read

    @property
    def plain_unit(self) -> str | None:
        """The unit of the key's bare numbers. It is None if the case has units of its own, which are not known."""
        return self.unit if self.is_si else None

    @property
    def durations(self) -> dict[str, float]:
        """The lengths of time that have a name. There are none unless the case counts its time in seconds."""
        return DURATIONS if self.is_si else {}

    def require_units(self, problem: str) -> None:
        """Refuse input that has units, unless the case has them too. `problem` says what that input is."""
        if not self.is_si:
            raise ValueError(f"{problem} {NEEDS_SI}")


PLAIN = Scope()
BUILTIN = Path(__file__).parent.parent / "builtin"


def resolve(folder: Path, name: str) -> Path:
    """Find a file whose name is relative to the folder, and may have Windows' backslashes.

    A file that an override gives to a built-in case is the user's, in the working folder.
    """
    if name.startswith("~/") and not (folder / name).exists():
        return Path(name).expanduser()
    if folder == BUILTIN and not (folder / name).exists():
        folder = Path.cwd()
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")
