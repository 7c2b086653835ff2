"""Changes to a case's tables from outside its file: from Python values, or from the text of --set."""

import datetime
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from roomfenicsx.case.values import limits
from roomfenicsx.runtime.errors import InputError

# A key or a value without quotes, inside a list or an inline table.
BARE_ENTRY = re.compile(r"""(?<=[\[{,=])[^\[\]{},="']+(?=[\]},=])""")


def typed_value(text: str) -> Any:
    """Read text as a TOML value. What is none stays text, since shells strip quotes. Empty text gives None."""
    spellings = [text, BARE_ENTRY.sub(_quoted, text)] if text.startswith(("[", "{")) else [text]
    for spelling in spellings:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text or None


def _quoted(entry: re.Match[str]) -> str:
    """Give an entry of a list or a table back the quotes that a shell took."""
    text = entry[0].strip()
    is_key = entry.string[entry.end() :].startswith("=")
    return json.dumps(text, ensure_ascii=False) if text and (is_key or typed_value(text) == text) else text


def apply_override(path: Path, tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in `tables`, or remove it if the value is None. `path` names the case in errors."""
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
    """Copy a value into the types of a case file, so that the case can be stored as it was run."""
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
