"""From a file or a built-in name, and overrides, to a checked Case."""

import copy
import datetime
import json
import logging
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from roomfenicsx.case.checks import rules
from roomfenicsx.case.checks.plausibility import warn_of_doubts
from roomfenicsx.case.schema import FORMAT, Case
from roomfenicsx.case.tables import KeyProblemError, Walls, device_unit
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.formula import DECIMAL_COMMA, USE_A_POINT
from roomfenicsx.case.values.readers import folded
from roomfenicsx.case.values.scope import BUILTIN, Scope
from roomfenicsx.case.values.text import decode, encoding_of
from roomfenicsx.runtime.errors import InputError, suggest

log = logging.getLogger("roomfenicsx")

BARE_ENTRY = re.compile(r"""(?<=[\[{,=])[^\[\]{},="']+(?=[\]},=])""")
SCHEMA_PROBLEMS = {
    "missing": "this key is required. Add it.",
    "model_type": "must be a table of keys, under a [heading].",
    "dict_type": "must be a table of keys, under a [heading].",
    "tuple_type": "must be a list, in square brackets.",
}


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILTIN.glob("*.toml"))}


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a TOML file or a built-in case.

    `overrides` maps dotted keys to values, as in `{"room.cell_size": 0.05}`. None removes a key.
    """
    path = locate(source)
    return _build(path, _parse(path, read_text(path)), overrides or {})


def changed(case: Case, overrides: Mapping[str, Any]) -> Case:
    return _build(case.path, case.tables, overrides, case.air_change_volume or math.nan)


def with_volume(case: Case, volume: float) -> Case:
    """The case with its air changes as flows, for a meshed room of this volume (area × depth in 2D)."""
    if case.air_change_volume is None or not case.room.mesh:
        return case
    return _read(case.path, case.tables, volume)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts. What is no TOML value is text, since shells strip quotes. No value removes KEY."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set room.cell_size=0.05.")
        overrides[key.strip()] = _typed_value(value.strip())
    return overrides


def _typed_value(text: str) -> Any:
    spellings = [text, BARE_ENTRY.sub(_quoted, text)] if text.startswith(("[", "{")) else [text]
    for spelling in spellings:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text or None


def _quoted(entry: re.Match[str]) -> str:
    """An entry of a list or a table, with the quotes that a shell took."""
    text = entry[0].strip()
    is_key = entry.string[entry.end() :].startswith("=")
    return json.dumps(text, ensure_ascii=False) if text and (is_key or _typed_value(text) == text) else text


def locate(source: str | Path) -> Path:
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
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        _override(path, tables, key, value)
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
    try:
        case = Case.model_validate(tables, context=_scope(path, tables, volume))
    except ValidationError as error:
        problems = [f"{path}: {explain(problem)}" for problem in error.errors()[:5]]
        raise InputError("\n".join(problems)) from None
    flows = [b.flow or 0.0 for b in case.boundaries.values()]
    flows += [limit for actuator in case.actuators.values() for limit in actuator.limits or ()]
    case.remember_source(path, tables, volume if any(map(math.isnan, flows)) or not math.isnan(volume) else None)
    return _with_defaults(case)


def _scope(path: Path, tables: dict[str, Any], volume: float) -> Scope:
    """What must be known before the keys are read. Whatever is malformed here is refused then."""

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
        volume=volume,
    )


def _with_defaults(case: Case) -> Case:
    """Fills in the thermal conditions that depend on other tables."""

    def completed(key: str, side: Walls, is_inlet: bool) -> Walls:
        if side.u_value and side.heat_transfer:
            raise case.error(f"{key}.heat_transfer", "says the same as u_value. Remove one of them.")
        if side.u_value:
            return side.model_copy(update={"heat_transfer": side.u_value / case.air.heat_capacity})
        if side.thermal or side.layers:
            return side
        if is_inlet and (case.is_si or (case.flow and side.has_temperature)):
            return side.model_copy(update={"thermal": "inflow"})
        return side.model_copy(update={"thermal": "insulated"}) if case.is_si else side

    boundaries = {n: completed(f"boundaries.{n}", b, b.kind == "inlet") for n, b in case.boundaries.items()}
    return case.model_copy(update={"boundaries": boundaries, "walls": completed("walls", case.walls, False)})


def _override(path: Path, tables: dict[str, Any], key: str, value: Any) -> None:
    names = [name.strip().strip("\"'") for name in re.findall(r"""(?:"[^"]*"|'[^']*'|[^.])+""", key)]
    if re.search(r"(size|origin|box|obstacles|velocity|layers|limits|films)\[\d+\]", key):
        raise InputError(f"{path}: {key}: a list is set as a whole. Give all of {key.partition('[')[0]}.")
    table: Any = tables
    for name in names[:-1]:
        table = table.setdefault(name, {}) if isinstance(table, dict) else None
    if not names or not isinstance(table, dict):
        raise InputError(f"{path}: {key}: this is no key of a table. Write one like room.cell_size.")
    if value is None and names[-1] not in table:
        raise InputError(f"{path}: {key}: no value given, and no such key to remove. Write KEY=VALUE.")
    if value is None:
        del table[names[-1]]
    else:
        table[names[-1]] = _as_toml(path, key, value)


def _as_toml(path: Path, key: str, value: Any) -> Any:
    """A copy in the types of a case file, so that the case can be stored as it was run."""
    if hasattr(value, "tolist") and not hasattr(value, "units"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _as_toml(path, key, entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple | range | Iterator):
        entries = list(islice(value, limits.LIST_ENTRIES + 1))
        if len(entries) > limits.LIST_ENTRIES:
            raise InputError(f"{path}: {key}: a list may have {limits.LIST_ENTRIES:,} entries. Shorten it.")
        return [_as_toml(path, key, entry) for entry in entries]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if hasattr(value, "magnitude") and isinstance(value.magnitude, Real):  # a quantity of the user's own Pint
        return f"{float(value.magnitude)!r} {value.units:~P}".replace("Δ", "")
    if isinstance(value, bool | int | str | datetime.date):
        return value
    if isinstance(value, Real | Decimal):
        return float(value)
    raise InputError(f"{path}: {key}: a case holds numbers, text, lists and tables, not {value!r:.60}.")


def explain(problem: Any) -> str:
    """One of pydantic's findings, as the dotted key and the cure."""
    cause = problem.get("ctx", {}).get("error")
    location = [*problem["loc"], *([cause.key] if isinstance(cause, KeyProblemError) else [])]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    return f"{key}: {cause or SCHEMA_PROBLEMS.get(problem['type'], problem['msg'] + '.')}"
