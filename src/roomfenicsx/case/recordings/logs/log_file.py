"""A log as its readers see it: the table, the keys that the case gives for it, and where both come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from roomfenicsx.case.recordings.logs.sheet import Sheet
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.progress import log


@dataclass(frozen=True)
class LogOptions:
    """The keys that may stand beside `file` in a case."""

    column: str | int | None = None
    unit: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    entity: str | None = None
    start: Any = None


@dataclass(frozen=True)
class LogFile:
    """A log's table, with the case's keys for it and the scope of the signal that it gives."""

    path: Path
    sheet: Sheet
    options: LogOptions
    scope: Scope

    def warn(self, message: str) -> None:
        log.warning(f"{self.path}: {message}")
