"""What the units of a log's times and values share: the words of a heading, and the conversion."""

import re

from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.values import units
from roomfenicsx.runtime.arrays import Array

LETTER = re.compile(r"[^\W\d_]|[℃℉%]")
IN_SQUARE_BRACKETS = re.compile(r"[\[{]([^\[\]{}]+)[\]}]")
IN_ROUND_BRACKETS = re.compile(r"\(([^()]+)\)")


def converted(numbers: Array, unit: str | None, plain: str, key: str) -> Array:
    """The numbers in the plain unit. A refusal names the case's `key` for their own unit."""
    if not unit or unit == plain:
        return numbers
    try:
        conversion = units.conversion(unit, plain)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    return float(conversion.scale) * numbers + float(conversion.offset)


def refuse_unit(unit: str, key: str, file: LogFile) -> None:
    """Refuse a unit that the case's `key` or the cells state, if the case has no units to convert it to."""
    if unit:
        file.scope.require_units(f"{key}: the unit '{unit}' cannot be converted.")


def in_brackets(label: str) -> list[str]:
    """The texts that a heading has in brackets, with those in square ones first."""
    return [*IN_SQUARE_BRACKETS.findall(label), *IN_ROUND_BRACKETS.findall(label)]


def words_of(label: str) -> list[str]:
    """The words of a heading, also of one that is written as OutdoorTempF. The unit kW stays one word."""
    spaced = re.sub(r"(?<=[A-Za-z][a-z])(?!(?<=k)W)(?=[A-Z])", " ", label)
    return re.findall(r"[^\s_,;:.()\[\]{}]+", spaced)
