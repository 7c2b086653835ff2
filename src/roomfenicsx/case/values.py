"""The kinds of value in a case file. Each reader raises ValueError with the cure."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from roomfenicsx.case.formula import DECIMAL_COMMA, SPACE, TIME, USE_A_POINT, Formula, parse_formula
from roomfenicsx.runtime.errors import suggest


def folded(name: str) -> str:
    """A name without the differences that people don't see or don't mean."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def find_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is meant: the same one, or else the same but for letter case."""
    names = list(known)
    return name if name in names else next((other for other in names if folded(other) == folded(name)), None)


def number(value: Any) -> float:
    if isinstance(value, str) and DECIMAL_COMMA.search(value):
        raise ValueError(f"'{value}' is not a number. {USE_A_POINT}")
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"must be a number without quotes, not {value!r}.")
    if not -1e300 < value < 1e300:
        raise ValueError(f"must be a finite number, not {str(value)[:20]}.")
    return float(value)


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise ValueError(f"must be greater than 0, not {value}.")
    return float(value)


def non_negative(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"must be 0 or greater, not {value}.")
    return float(value)


def count(value: Any) -> int:
    if not non_negative(value).is_integer():
        raise ValueError(f"must be a whole number, not {value}.")
    return int(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text between quotes, not {value!r}.")
    return value


def word(*words: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        found = find_name(str(value).strip().replace("_", "-").replace(" ", "-"), words)
        if found is None:
            raise ValueError(f"unknown value {value!r}. {suggest(str(value), words)}")
        return found

    return read


def word_or(read: Callable[[Any], Any], *words: str) -> Callable[[Any], Any]:
    def is_word(value: Any) -> bool:
        return isinstance(value, str) and not any(map(str.isdigit, value))

    return lambda value: word(*words)(value) if is_word(value) else read(value)


def list_of(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """A lone value counts as a list of one."""
    return lambda value: tuple(map(read, value if isinstance(value, list | tuple | range | np.ndarray) else [value]))


def per_axis(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    def read_all(value: Any) -> tuple[Any, ...]:
        values = list_of(read)(value)
        if len(values) not in (2, 3):
            hint = f" {USE_A_POINT}" if len(values) > 3 else ""
            raise ValueError(f"needs one entry for each of 2 or 3 axes, not {len(values)}.{hint}")
        return values

    return read_all


def pair(value: Any) -> tuple[float, float]:
    values = list_of(positive)(value)
    if len(values) not in (1, 2):
        raise ValueError(f"must be one number or a list of two, not {len(values)}.")
    return values[0], values[-1]


def span(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        hint = f" {USE_A_POINT}" if isinstance(value, list) and len(value) > 2 else ""
        raise ValueError(f"a box is one [low, high] range per axis, as in [[0, 1], [0.1, 0.4]].{hint}")
    low, high = map(number, value)
    if low > high and not math.isclose(low, high):
        raise ValueError(f"the range [{low:g}, {high:g}] is reversed. Write [{high:g}, {low:g}].")
    return low, high


def group(value: Any) -> str:
    return str(value) if type(value) is int else text(value)


def petsc_options(value: Any) -> dict[str, str]:
    """From a table, or from the text of a PETSc command line."""
    if isinstance(value, str):
        options = [option.split(maxsplit=1) for option in re.split(r"(?:^|\s)-(?=[A-Za-z])", value)]
        value = {option[0]: "".join(option[1:]).strip() for option in options if option}
    if not isinstance(value, dict) or any(isinstance(entry, dict | list) for entry in value.values()):
        raise ValueError('must be a table of PETSc options, as in { flow_ksp_type = "gmres" }.')
    return {key.lstrip("-"): str(x).lower() if type(x) is bool else str(x) for key, x in value.items()}


def space_formula(value: Any) -> Formula:
    return parse_formula(value, SPACE)


def time_formula(value: Any) -> Formula:
    return parse_formula(value, TIME)


Positive = Annotated[float, PlainValidator(positive)]
Positives = Annotated[tuple[float, ...], PlainValidator(list_of(positive))]
Count = Annotated[int, PlainValidator(count)]
Text = Annotated[str, PlainValidator(text)]
Names = Annotated[tuple[str, ...], PlainValidator(list_of(text))]
Group = Annotated[str, PlainValidator(group)]
Point = Annotated[tuple[float, ...], PlainValidator(per_axis(number))]
Box = Annotated[tuple[tuple[float, float], ...], PlainValidator(per_axis(span))]
Field = Annotated[Formula, PlainValidator(space_formula)]
VectorField = Annotated[tuple[Formula, ...], PlainValidator(per_axis(space_formula))]
Signal = Annotated[Formula, PlainValidator(time_formula)]
