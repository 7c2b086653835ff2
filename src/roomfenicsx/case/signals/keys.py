"""The keys of a signal that is given as a table: { file = … }."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from roomfenicsx.case.recordings.dates import ORDERS
from roomfenicsx.case.recordings.epw import read_epw
from roomfenicsx.case.recordings.logs.log import read_log
from roomfenicsx.case.recordings.logs.log_file import LogOptions
from roomfenicsx.case.recordings.recording import Recording
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values import units
from roomfenicsx.case.values.scope import Scope, resolve
from roomfenicsx.runtime.errors import suggest


def read_recording(table: dict[str, Any], scope: Scope) -> tuple[Recording, str]:
    """Read { file = … } and the file that it names, and give the recording and a description."""
    name = read_entry("file", values.text, table["file"], scope)
    is_weather = name.lower().endswith(".epw")
    refuse_other_keys(table, ["file", *(["start"] if is_weather else (field.name for field in fields(LogOptions)))])
    if is_weather:
        scope.require_units("weather comes in hours and °C.")
    if is_weather and scope.unit not in ("°C", "K", units.ANY):
        raise ValueError("weather is a temperature, and this is not. Give it as the temperature of a boundary.")
    options = _log_options(table, scope)
    try:
        path = resolve(scope.folder, name)
        recording = read_epw(path, options.start) if is_weather else read_log(path, options, scope)
    except OSError as error:
        raise ValueError(f"{name[:80]}: cannot be read ({error.strerror}).") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    column = f", column {options.column}" if options.column else ""
    return recording, name + column + (f" from {options.start}" if options.start else "")


def _log_options(table: dict[str, Any], scope: Scope) -> LogOptions:
    readers = {
        "column": _column,
        "time_column": _column,
        "date_order": values.word(*ORDERS),
        "decimal": values.word(".", ","),
        "start": lambda value, _: value,
    }
    given = [key for key in table if key != "file"]
    return LogOptions(**{key: read_entry(key, readers.get(key, values.text), table[key], scope) for key in given})


def _column(value: Any, scope: Scope) -> str | int:
    """Read a heading, or a column's number from 1."""
    return value if type(value) is int and value > 0 else values.text(value, scope)


def read_entry(key: str, read: values.Reader, value: Any, scope: Scope) -> Any:
    """Read a value, and name its key in any refusal."""
    try:
        return read(value, scope)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def refuse_other_keys(table: Iterable[str], known: list[str]) -> None:
    for name in table:
        if name not in known:
            raise ValueError(f"{name}: unknown key. {suggest(name, known)}")
