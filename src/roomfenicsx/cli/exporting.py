"""The work of the `export` command: finds the stored controller, the file's name and the sample time."""

from contextlib import suppress
from pathlib import Path

from roomfenicsx.case.values.quantities import read_quantity
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.results.stored import file_stem, load_results
from roomfenicsx.runtime.errors import InputError, suggest


def export_stored(
    folder: Path, controller: str, format: str, sample_time: str | None, output: Path | None
) -> list[Path]:
    """Export a stable controller from a result folder, and give the files that were written."""
    results = load_results(folder)
    entries = results.summary["controllers"]
    if controller not in entries:
        raise InputError(f"{folder} has no controller '{controller}'. {suggest(controller, entries)}")
    if (status := entries[controller]["status"]) != "stable":
        raise InputError(f"{folder}: '{controller}' is not exported, since its status is '{status}'. Design it again.")
    if controller not in results.controllers:
        raise InputError(f"{folder}: '{controller}' is of full order, and is not stored. Set order = \"auto\".")
    path = output or Path()
    if path.is_dir():
        path /= file_stem(controller)
    if path.suffix.lower() not in (f".{format}", ".h" if format == "c" else None):
        path = path.with_name(f"{path.name}.{format}")
    scope = Scope(bool(results.summary.get("units")), "s")
    seconds = None if sample_time is None else _sample_time(sample_time, scope)
    return results.controllers[controller].export(path.with_suffix(f".{format}"), seconds)


def _sample_time(text: str, scope: Scope) -> float:
    """Read --sample-time: a number or, for an SI case, a time with a unit."""
    with suppress(ValueError):
        return float(text)
    try:
        value = read_quantity(text, scope)
    except ValueError as error:
        raise InputError(f"--sample-time: {error}") from None
    if value is None:
        raise InputError(f"--sample-time: '{text}' is not a number. Give one such as 0.05.")
    return value
