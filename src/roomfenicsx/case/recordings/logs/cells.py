"""The numbers in a log's cells, whatever their decimal mark, and the unit that may follow them."""

import re
from collections.abc import Sequence

import numpy as np

from roomfenicsx.case.recordings.dates import RowError
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import SAMPLE, Sheet
from roomfenicsx.case.values import numerals, units
from roomfenicsx.runtime.arrays import Array

NO_VALUE = re.compile(
    r"[-?*.]*|#?n/?[av]|n\.a\.|nan|null|none|nil|missing|unavailable|unknown|-999+([.,][09]+)?", re.IGNORECASE
)
NUMBER = re.compile(rf"([+-]?{numerals.NUMERAL}) ?([^\d\s.,:/+-].*)?")


def read_numbers(texts: Sequence[str], file: LogFile) -> tuple[Array, str]:
    """The cells' numbers, with NaN where there is no value, and the unit that follows the numbers, if any."""
    numbers: dict[str, str] = {}
    unit = ""
    for text in dict.fromkeys(texts):
        if NO_VALUE.fullmatch(signed := text.translate(numerals.MINUS_SIGNS).replace("—", "-")):
            continue
        found = NUMBER.fullmatch(signed)
        if not found or (found[2] and not units.is_unit(found[2])):
            raise RowError(texts.index(text), f"{text[:40]!r} is no number. Correct it, or empty the cell.")
        numbers[text] = found[1]
        unit = unit or found[2] or ""
        if found[2] not in (None, unit):
            raise RowError(texts.index(text), f"{text[:40]!r} is not in {unit}, like the rows above.")
    decimal = file.options.decimal or _decimal_mark(numbers, texts, file.sheet)
    values = {}
    for text, number in numbers.items():
        if not numerals.WITH_DECIMAL_MARK[decimal].fullmatch(number):
            raise RowError(texts.index(text), f"{text[:40]!r} is no number with the decimal mark '{decimal}'.")
        values[text] = float(numerals.plain(number, decimal))
        if not abs(values[text]) < 1e100:
            raise RowError(texts.index(text), f"{text[:40]!r} is too large. Correct it, or empty the cell.")
    return np.array([values.get(text, np.nan) for text in texts]), unit


def read_filled(texts: Sequence[str], file: LogFile, meaning: str) -> tuple[Array, str]:
    """Like `read_numbers`, for a column in which every row must have a number, such as its "time"."""
    numbers, unit = read_numbers(texts, file)
    if np.isnan(numbers).any():
        raise RowError(int(np.isnan(numbers).argmax()), f"the row has no {meaning}. Add it, or remove the row.")
    return numbers, unit


def _decimal_mark(numbers: dict[str, str], texts: Sequence[str], sheet: Sheet) -> str:
    """The decimal mark that the column's numbers show, or else the other columns'."""
    for cells in (numbers.values(), (cell for row in sheet.rows[:SAMPLE] for cell in row)):
        if mark := next((marks for marks in map(numerals.marks_of, cells) if len(marks) == 1), None):
            return mark
    for text, number in numbers.items():
        if "," in number or ("." in number and sheet.separator == ";"):
            point, comma = (float(numerals.plain(number, mark)) for mark in ".,")
            cure = f'Add decimal = "." for {point:g}, or decimal = "," for {comma:g}.'
            raise RowError(texts.index(text), f"{text!r} is ambiguous. {cure}")
    return "."
