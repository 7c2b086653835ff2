"""Readers for the kinds of value in a case file. Each raises a ValueError that says how to mend a wrong value."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from roomfenicsx.case.values.formula import CONSTANTS, SPACE, TIME, USE_A_POINT, Formula, parse_formula
from roomfenicsx.case.values.quantities import read_quantity, refuse_bare_rate
from roomfenicsx.case.values.scope import PLAIN, Scope
from roomfenicsx.case.values.units import KINDS
from roomfenicsx.runtime.errors import suggest

type Reader = Callable[..., Any]  # It takes a value and, optionally, its Scope.


def folded(name: str) -> str:
    """A name without the differences that people don't see or don't mean."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def find_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is meant: the same one, or else the same but for letter case."""
    names = list(known)
    return name if name in names else next((other for other in names if folded(other) == folded(name)), None)


def number(value: Any, scope: Scope = PLAIN) -> float:
    """Read a finite number. It may be a formula without variables or, in an SI case, text with a unit."""
    if isinstance(value, str):
        return float(formula(value, (), scope)())
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"must be a number, not {value!r:.60}.")
    if not -1e300 < value < 1e300:
        raise ValueError(f"must be a finite number, not {str(value)[:20]}.")
    return float(value)


def positive(value: Any, scope: Scope = PLAIN) -> float:
    if (found := number(value, scope)) <= 0:
        raise ValueError(f"must be greater than 0, not {value}.")
    return found


def non_negative(value: Any, scope: Scope = PLAIN) -> float:
    if (found := number(value, scope)) < 0:
        raise ValueError(f"must be 0 or greater, not {value}.")
    return found


def magnitude(value: Any, scope: Scope = PLAIN) -> float:
    """Read the size of a gain, whose sign the design chooses."""
    if (found := number(value, scope)) <= 0:
        raise ValueError(f'must be greater than 0, not {value}. Its sign follows from the plant. Or write "auto".')
    return found


def count(value: Any, scope: Scope = PLAIN) -> int:
    """Read a whole number that is 0 or greater."""
    if not (found := non_negative(value, scope)).is_integer():
        raise ValueError(f"must be a whole number, not {value}.")
    return value if type(value) is int else int(found)


def flag(value: Any, scope: Scope = PLAIN) -> bool:
    """Read true or false, or a word that pydantic takes for them, such as "yes"."""
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError(f"must be true or false, not {value!r:.60}.") from None


def text(value: Any, scope: Scope = PLAIN) -> str:
    """Read text. A whole number counts too, since a shell takes the quotes from a name such as 101."""
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be text between quotes, not {value!r:.60}.")
    return value


def word(*words: str) -> Reader:
    """Make a reader for one of these words, in any letter case, and with a space or _ for a hyphen."""

    def read(value: Any, scope: Scope = PLAIN) -> str:
        found = find_name(str(value).strip().replace("_", "-").replace(" ", "-"), words)
        if found is None:
            raise ValueError(f"unknown value {value!r:.60}. {suggest(str(value), words)}")
        return found

    return read


def word_or(read: Reader, *words: str) -> Reader:
    """Make a reader for one of these words, or else for what `read` takes."""

    def read_either(value: Any, scope: Scope = PLAIN) -> Any:
        is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z\s]*", value) and folded(value) not in CONSTANTS
        return word(*words)(value) if is_word else read(value, scope)

    return read_either


def unless_auto(read: Reader) -> Reader:
    """Make a reader for what `read` takes or for "auto", which gives None as if the key were left out."""

    def read_given(value: Any, scope: Scope = PLAIN) -> Any:
        found = word_or(read, "auto")(value, scope)
        return None if found == "auto" else found

    return read_given


def list_of(read: Reader) -> Reader:
    """Make a reader for a list of what `read` takes. A lone value counts as a list of one."""

    def read_all(value: Any, scope: Scope = PLAIN) -> tuple[Any, ...]:
        entries = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
        return tuple(read(entry, scope) for entry in entries)

    return read_all


def per_axis(read: Reader) -> Reader:
    """Make a reader for a list with one entry for each axis of a 2D or 3D room."""

    def read_all(value: Any, scope: Scope = PLAIN) -> tuple[Any, ...]:
        values = list_of(read)(value, scope)
        if len(values) not in (2, 3):
            hint = f" {USE_A_POINT}" if len(values) > 3 else ""
            raise ValueError(f"needs one entry for each of 2 or 3 axes, not {len(values)}.{hint}")
        return values

    return read_all


def pair(value: Any, scope: Scope = PLAIN) -> tuple[float, float]:
    """Read two positive numbers. One number stands for both."""
    values = list_of(positive)(value, scope)
    if len(values) not in (1, 2):
        raise ValueError(f"must be one number or a list of two, not {len(values)}.")
    return values[0], values[-1]


def span(value: Any, scope: Scope = PLAIN) -> tuple[float, float]:
    """Read a box's [low, high] range along one axis."""
    ends = _two(value, "a box is one [low, high] range per axis, as in [[0, 1], [0.1, 0.4]].")
    low, high = (number(end, scope) for end in ends)
    if low > high and not math.isclose(low, high):
        raise ValueError(f"the range [{low:g}, {high:g}] is reversed. Write [{high:g}, {low:g}].")
    return low, high


def bounds(value: Any, scope: Scope = PLAIN) -> tuple[float, float] | None:
    """Read an actuator's limits. Either may be infinite, and two infinite limits give None."""
    ends = _two(value, "must be [low, high], as in [0, 1500]. Write inf or -inf for no bound.")
    low, high = (
        float(end) if re.fullmatch(r"[+-]?inf(inity)?", str(end).lower()) else number(end, scope) for end in ends
    )
    if low > high:
        raise ValueError(f"[{low:g}, {high:g}] is reversed. Write the lower limit first.")
    if low == high:
        raise ValueError(f"both limits are {low:g}, so the actuator cannot move. Widen them, or make it a disturbance.")
    return None if (low, high) == (-math.inf, math.inf) else (low, high)


def films(value: Any, scope: Scope = PLAIN) -> tuple[float, float]:
    """Read the surface resistances of a wall's inside and outside."""
    inside, outside = _two(value, "must be the two resistances [inside, outside], as in [0.13, 0.04].")
    return positive(inside, scope), non_negative(outside, scope)


def _two(value: Any, cure: str) -> Sequence[Any]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{cure} {USE_A_POINT}" if isinstance(value, list) and len(value) > 2 else cure)
    return value


def buoyancy(value: Any, scope: Scope = PLAIN) -> bool | tuple[float, ...] | None:
    """Read the buoyancy per kelvin as a vector, or as true for that of real air. None means that there is none."""
    if isinstance(value, list | tuple):
        vector = per_axis(number)(value, scope)
        return vector if any(vector) else None
    if isinstance(value, str) and folded(value) in ("true", "false"):
        value = folded(value) == "true"
    if not isinstance(value, bool):
        raise ValueError(f"must be true, false or a vector such as [0, 0.033], not {value!r:.60}.")
    if value and scope.plain_unit is None:
        raise ValueError('true means g/T, which needs units = "SI". In your own units give the vector, as in [0, 1].')
    return value or None


def direction(value: Any, scope: Scope = PLAIN) -> tuple[float, ...]:
    if not any(vector := per_axis(number)(value, scope)):
        raise ValueError("points nowhere. Give a vector such as [1, -0.5].")
    return vector


def petsc_options(value: Any, scope: Scope = PLAIN) -> dict[str, str]:
    """Read PETSc options from a table, or from the text of a command line."""
    if isinstance(value, str):
        options = [option.split(maxsplit=1) for option in re.split(r"(?:^|\s)-(?=[A-Za-z])", value)]
        value = {option[0]: "".join(option[1:]).strip() for option in options if option}
    if not isinstance(value, dict) or any(isinstance(entry, dict | list) for entry in value.values()):
        raise ValueError('must be a table of PETSc options, as in { flow_ksp_type = "gmres" }.')
    return {key.lstrip("-"): str(x).lower() if type(x) is bool else str(x) for key, x in value.items()}


def formula(value: Any, variables: tuple[str, ...], scope: Scope = PLAIN) -> Formula:
    """Read a formula in these variables or, in an SI case, a number with a unit."""
    if not isinstance(value, str):
        return parse_formula(value, variables, scope)
    refuse_bare_rate(value, scope)
    try:
        return parse_formula(value, variables, scope)
    except ValueError as error:
        if (quantity := read_quantity(value, scope)) is not None:
            return Formula(value, ast.Constant(quantity))
        if scope.plain_unit in KINDS and re.search(r"\d\s*(°|k?W\b|K\b|h\b|min\b|c?m\b)", value):
            cure = f"Its numbers are in {scope.unit or 'plain units'}, and times are written as in 8*hour."
            raise ValueError(f"'{value}': a formula cannot hold units. {cure}") from error
        raise


def space_formula(value: Any, scope: Scope = PLAIN) -> Formula:
    return formula(value, SPACE, scope)


def time_formula(value: Any, scope: Scope = PLAIN) -> Formula:
    return formula(value, TIME, scope)
