"""From a file or a built-in name, and overrides, to a checked Case."""

import copy
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from roomfenicsx.case.checks import rules
from roomfenicsx.case.checks.plausibility import warn_of_doubts
from roomfenicsx.case.device_tables import device_unit, first_weekday
from roomfenicsx.case.devices import typed_flows, with_completed_devices
from roomfenicsx.case.overrides import apply_override, typed_value
from roomfenicsx.case.schema import FORMAT, Case
from roomfenicsx.case.tables import KeyProblemError, Walls
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.formula import DECIMAL_COMMA, USE_A_POINT
from roomfenicsx.case.values.readers import folded
from roomfenicsx.case.values.scope import BUILTIN, Scope
from roomfenicsx.case.values.text import decode, encoding_of
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import log

# What is said in place of pydantic's own words, by the type of its error.
SCHEMA_PROBLEMS = {
    "missing": "this key is required. Add it.",
    "model_type": "must be a table of keys, under a [heading].",
    "dict_type": "must be a table of keys, under a [heading].",
    "tuple_type": "must be a list, in square brackets.",
}


def builtin_cases() -> dict[str, Path]:
    """Give the files of the built-in cases, by name."""
    return {path.stem: path for path in sorted(BUILTIN.glob("*.toml"))}


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case. This needs no solver. Doubtful and unused keys are logged as warnings.

    Args:
        source: The path of a TOML file, or the name of a built-in case such as "paper".
        overrides: Values by dotted key, as in `{"room.cell_size": 0.05}`. They replace those of the file,
            and None removes a key.

    Returns:
        The case, whose attributes are the file's tables and keys.

    Raises:
        InputError: The file cannot be read, or a key is unknown, missing, invalid or at odds with another.
            The message names the file, the key and the cure.
    """
    path = locate(source)
    return _build(path, _parse(path, read_text(path)), overrides or {})


def changed(case: Case, overrides: Mapping[str, Any]) -> Case:
    """Give the case with further overrides, checked again."""
    return _build(case.path, case.tables, overrides, case.air_change_volume or math.nan)


def with_volume(case: Case, volume: float) -> Case:
    """Give the case with its air changes as flows, for a meshed room of this volume (area × depth in 2D)."""
    if case.air_change_volume is None or not case.room.mesh:
        return case
    return _read(case.path, case.tables, volume)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn the KEY=VALUE texts of --set into overrides. An empty VALUE removes the key."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set room.cell_size=0.05.")
        overrides[key.strip()] = typed_value(value.strip())
    return overrides


def locate(source: str | Path) -> Path:
    """Find a case file by its path, or else by a built-in name."""
    cases = builtin_cases()
    try:
        if Path(source).is_file():
            return Path(source)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}).") from error
    if str(source).lower() in cases:
        return cases[str(source).lower()]
    raise InputError(f"{source}: no such case file or built-in case. {suggest(str(source), cases)}")


def read_text(path: Path) -> str:
    """Read a case file in whichever encoding it was saved, and refuse one that is too large."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.CASE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if len(data) > limits.CASE_BYTES:
        raise InputError(f"{path}: a case file may have {limits.CASE_BYTES:,} bytes. Is this the right file?")
    if encoding_of(data) == "cp1252":
        log.warning(f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return decode(data)


def _parse(path: Path, text: str) -> dict[str, Any]:
    """Parse TOML. An error names the key, and the likely slip in its line."""
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path}: brackets nest too deeply. Is this the right file?") from error
    except ValueError as error:
        position = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")[: int(position[1]) if position else None]
        line = lines[-1].strip()
        headings = re.findall(r"^\s*\[([^\[\],]+)\]", "\n".join(lines[:-1]), re.MULTILINE)
        key = ".".join([*headings[-1:], line.partition("=")[0].strip()]) if "=" in line else "not TOML"
        if DECIMAL_COMMA.search(line):
            cure = USE_A_POINT
        elif "\xa0" in line:
            cure = "Replace the non-breaking space by a plain one."
        elif "\\" in line:
            cure = "Write paths with / in place of \\."
        else:
            cure = 'Write key = value once per key, with text and formulas between "straight quotes".'
        raise InputError(f"{path}: {key[:80]}: {error} in {line[:80]!r}. {cure}") from error


def _build(path: Path, tables: dict[str, Any], overrides: Mapping[str, Any], volume: float = math.nan) -> Case:
    """Apply the overrides to a copy of the tables, and read and check the result."""
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        apply_override(path, tables, key, value)
    if tables.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{path}: format: this release reads format {FORMAT}, not {tables['format']!r}. "
            f"Write format = {FORMAT}, or upgrade roomfenicsx."
        )
    case = _read(path, tables, math.nan)
    rules.check(case)
    if case.air_change_volume is not None:  # The room is now known to be sound, so it has a volume.
        case = _read(path, tables, case.room.volume if case.room.size else volume)
    if case.is_si:
        warn_of_doubts(case)
    return case


def _read(path: Path, tables: dict[str, Any], volume: float) -> Case:
    """Read each key. `volume` turns air changes into flows, and is NaN while it is not known."""
    try:
        case = Case.model_validate(tables, context=_scope(path, tables, volume))
    except ValidationError as error:
        problems = [f"{path}: {explain(problem)}" for problem in error.errors()[:5]]
        raise InputError("\n".join(problems)) from None
    flows = [case.air.infiltration, *(b.flow or 0.0 for b in case.boundaries.values())]
    flows += typed_flows(case)
    # A flow in air changes reads as NaN until the volume is known.
    has_air_changes = any(map(math.isnan, flows)) or not math.isnan(volume)
    case.remember_source(path, tables, volume if has_air_changes else None)
    return with_completed_devices(_with_defaults(case))


def _scope(path: Path, tables: dict[str, Any], volume: float) -> Scope:
    """Gather what must be known before the keys are read. Whatever is malformed here is refused later."""

    def named(role: str) -> dict[str, Any]:
        found = tables[role].items() if isinstance(tables.get(role), dict) else ()
        return {name: table for name, table in found if isinstance(table, dict)}

    inlets = tuple(name for name, table in named("boundaries").items() if folded(str(table.get("kind"))) == "inlet")
    return Scope(
        is_si="units" in tables,
        folder=path.parent,
        inlets=inlets,
        actuator_units={name: device_unit(table, inlets) for name, table in named("actuators").items()},
        has_room="plant" not in tables,
        weekday=first_weekday(tables),
        volume=volume,
    )


def _with_defaults(case: Case) -> Case:
    """Fill in the thermal conditions that depend on other tables."""

    def completed(key: str, boundary: Walls, is_inlet: bool) -> Walls:
        if boundary.u_value and boundary.heat_transfer:
            raise case.error(f"{key}.heat_transfer", "says the same as u_value. Remove one of them.")
        if boundary.u_value:
            return boundary.model_copy(update={"heat_transfer": boundary.u_value / case.air.heat_capacity})
        if boundary.thermal or boundary.layers:
            return boundary
        if is_inlet and (case.is_si or (case.flow and boundary.has_temperature)):
            return boundary.model_copy(update={"thermal": "inflow"})
        return boundary.model_copy(update={"thermal": "insulated"}) if case.is_si else boundary

    boundaries = {n: completed(f"boundaries.{n}", b, b.kind == "inlet") for n, b in case.boundaries.items()}
    return case.model_copy(update={"boundaries": boundaries, "walls": completed("walls", case.walls, False)})


def explain(problem: Any) -> str:
    """Word one of pydantic's findings as the dotted key and the cure."""
    cause = problem.get("ctx", {}).get("error")
    location = [*problem["loc"], *([cause.key] if isinstance(cause, KeyProblemError) else [])]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    return f"{key}: {cause or SCHEMA_PROBLEMS.get(problem['type'], problem['msg'] + '.')}"
