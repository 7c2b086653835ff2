"""One column of a log against its first, in the plain units of the key that asks for it."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.case import numerals, units
from roomfenicsx.case.clock import DAY, seconds_since_midnight
from roomfenicsx.case.formula import NEEDS_SI
from roomfenicsx.case.quantities import COLDEST
from roomfenicsx.case.recordings.dates import RowError, is_date, read_dates
from roomfenicsx.case.recordings.recording import (
    LONGEST_HOLD,
    Recording,
    Rows,
    from_time,
    read_lines,
    usual_step,
    warn_of_gaps,
)
from roomfenicsx.case.recordings.sheet import SAMPLE, Sheet, is_clock, matches, read_sheet
from roomfenicsx.case.scope import Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

NO_VALUE = re.compile(r"[-?*.]*|#?n/?[av]|n\.a\.|nan|null|none|nil|missing|-999+([.,][09]+)?", re.IGNORECASE)
NUMBER = re.compile(rf"([+-]?{numerals.NUMERAL}) ?([^\d\s.,:/+-].*)?")
TIME_HEADING = re.compile(r"\W*(t|(?i:(date.?)?time(.?stamp)?|elapsed|zeit|tiempo))\s*([(\[/]|$)")
SERIAL_DAY_ZERO = datetime.date(1899, 12, 30).toordinal()  # from which spreadsheets count


@dataclass(frozen=True)
class LogOptions:
    column: str | int | None = None
    unit: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    start: Any = None


def read_log(path: Path, options: LogOptions, scope: Scope) -> Recording:
    sheet = read_sheet(read_lines(path), options.column if isinstance(options.column, str) else None)
    try:
        time_columns = _time_columns(sheet)
        column = _value_column(sheet, options.column, time_columns[-1] + 1)
        times, is_dated = _times(sheet, time_columns, options, scope)
        values = _values(sheet, column, options, scope)
        rows = _in_order(times, values, is_dated)
    except RowError as error:
        raise ValueError(f"line {sheet.lines[error.row]}: {error}") from None
    times = times[rows]
    ordered = Rows(path, times, values[rows], np.array(sheet.lines)[rows])
    start = times[0] if options.start is None else _start(options.start, times, is_dated)
    longest_hold = max(LONGEST_HOLD, usual_step(times)) if scope.is_si else np.inf
    known = from_time(start, ordered, longest_hold, "Remove the rows without a value.")
    warn_of_gaps(start, ordered, is_regular=is_dated)
    return Recording(*known, clock=start % DAY if is_dated else None)


def _time_columns(sheet: Sheet) -> list[int]:
    """The first, or the second after a row counter, and with it a column of clock times."""
    row = [*sheet.rows[0], "", ""]
    first = 1 if row[0].isdigit() and is_date(row[1]) else 0
    is_split = is_date(f"{row[first]} {row[first + 1]}") and is_clock(row[first + 1])
    return [first, first + 1] if is_split else [first]


def _value_column(sheet: Sheet, wanted: str | int | None, first: int) -> int:
    width = sheet.width
    for index, row in enumerate(sheet.rows):
        if sheet.separator in ", " and any(row[width:]):
            cure = "Separate the columns with semicolons, or put quotes around cells that hold a comma or a space."
            raise RowError(index, f"the row has more cells than there are headings. {cure}")
    names = sheet.headings[0] if sheet.headings else []
    if isinstance(wanted, str):
        found = matches(wanted, names)
    else:
        found = [wanted - 1] if wanted else [column for column in range(first, width) if any(sheet.cells(column))]
    if len(found) > 1:
        choices = ", ".join(
            f"{column + 1} ({' '.join(sheet.labels(column)[:1]) or 'no name'})" for column in found[:20]
        )
        raise ValueError(f"column: say which one, by name or number: {choices}.")
    if not found or not first <= found[0] < width:
        raise ValueError(f"column: choose one with values, which stand in columns {first + 1} to {width}.")
    return found[0]


def _times(sheet: Sheet, columns: list[int], options: LogOptions, scope: Scope) -> tuple[Array, bool]:
    """And whether they are dates or clock times."""
    texts = [" ".join(cells).strip() for cells in zip(*map(sheet.cells, columns), strict=True)]
    usual = texts[len(texts) // 2]
    if not (is_date(usual) or is_clock(usual)):
        times, suffix = _numbers(texts, sheet, options.decimal)
        if np.isnan(times).any():
            raise RowError(int(np.isnan(times).argmax()), "the row has no time. Add it, or remove the row.")
        labels = [suffix, *sheet.labels(columns[0])]
        seconds = _converted(times, "time_unit", options.time_unit, labels, "s", scope)
        if not (options.time_unit or (scope.is_si and any(_stated_unit(label, "s") for label in labels))):
            _refuse_doubtful_times(times, sheet, scope)
        if _are_serial_days(times) and seconds[0] == DAY * times[0]:
            return np.round(seconds) + DAY * SERIAL_DAY_ZERO, True
        return seconds, False
    if not scope.is_si:
        raise ValueError(f"its times are dates, such as {usual!r}. {NEEDS_SI}")
    if options.time_unit:
        raise ValueError("time_unit: its times are dates, which have no unit. Remove this key.")
    if is_date(usual):
        return read_dates(texts, options.date_order), True
    for row, text in enumerate(texts):
        if not is_clock(text):
            raise RowError(row, f"{text[:40]!r} is no time of day. Write it as in 07:30.")
    return np.array([seconds_since_midnight(text) for text in texts]), True


def _refuse_doubtful_times(times: Array, sheet: Sheet, scope: Scope) -> None:
    """Bare numbers in the first column are the time, unless the table suggests otherwise."""
    if scope.is_si and _are_serial_days(times):
        problem = f"its times, such as {times[0]:.10g}, look like a spreadsheet's dates."
        raise ValueError(f'time_unit: {problem} Add time_unit = "days" if they are, or else time_unit = "s".')
    if any(map(TIME_HEADING.match, sheet.labels(0))):
        return
    for column, cell in enumerate(sheet.rows[0][1:], 1):
        if is_date(cell) or is_clock(cell) or any(map(TIME_HEADING.match, sheet.labels(column)[:1])):
            cure = 'Move it to the front, or name the first column "time".'
            raise ValueError(f"column {column + 1} seems to hold the time, which is read from the first. {cure}")


def _are_serial_days(times: Array) -> bool:
    """Between the years 1982 and 2064, and a day apart or less."""
    return bool(30_000 < times.min() < times.max() < 60_000 and np.median(abs(np.diff(times))) <= 1)


def _values(sheet: Sheet, column: int, options: LogOptions, scope: Scope) -> Array:
    numbers, suffix = _numbers(sheet.cells(column), sheet, options.decimal)
    if np.isnan(numbers).all():
        raise ValueError("column: it holds no numbers. Choose another.")
    values = _converted(numbers, "unit", options.unit, [suffix, *sheet.labels(column)], scope.unit, scope)
    if scope.is_si and scope.unit == "°C" and np.nanmin(values) < COLDEST:
        row = int(np.nanargmin(values))
        raise RowError(row, f"{values[row]:g} °C is no temperature of a room. Check the unit, or empty the cell.")
    return values


def _numbers(texts: Sequence[str], sheet: Sheet, decimal: str | None) -> tuple[Array, str]:
    """With NaN where there is no value, and the unit that follows the numbers, if any."""
    numbers: dict[str, str] = {}
    suffixes: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        if NO_VALUE.fullmatch(signed := text.translate(numerals.MINUS_SIGNS).replace("—", "-")):
            continue
        found = NUMBER.fullmatch(signed)
        if not found or (found[2] and not units.is_unit(found[2])):
            raise RowError(texts.index(text), f"{text[:40]!r} is no number. Correct it, or empty the cell.")
        numbers[text] = found[1]
        if found[2] and suffixes.setdefault("unit", found[2]) != found[2]:
            raise RowError(texts.index(text), f"{text[:40]!r} is not in {suffixes['unit']}, like the rows above.")
    decimal = decimal or _decimal_mark(numbers, texts, sheet)
    values = {}
    for text, number in numbers.items():
        if not numerals.WITH_DECIMAL_MARK[decimal].fullmatch(number):
            raise RowError(texts.index(text), f"{text[:40]!r} is no number with the decimal mark '{decimal}'.")
        values[text] = float(numerals.plain(number, decimal))
        if not abs(values[text]) < 1e100:
            raise RowError(texts.index(text), f"{text[:40]!r} is too large. Correct it, or empty the cell.")
    return np.array([values.get(text, np.nan) for text in texts]), suffixes.get("unit", "")


def _decimal_mark(numbers: dict[str, str], texts: Sequence[str], sheet: Sheet) -> str:
    """The one that the column's numbers show, or else the other columns'."""
    for cells in (numbers.values(), (cell for row in sheet.rows[:SAMPLE] for cell in row)):
        if mark := next((marks for marks in map(numerals.marks_of, cells) if len(marks) == 1), None):
            return mark
    for text, number in numbers.items():
        if "," in number or ("." in number and sheet.separator == ";"):
            point, comma = (float(numerals.plain(number, mark)) for mark in ".,")
            cure = f'Add decimal = "." for {point:g}, or decimal = "," for {comma:g}.'
            raise RowError(texts.index(text), f"{text!r} is ambiguous. {cure}")
    return "."


def _converted(numbers: Array, key: str, given: str | None, labels: list[str], plain: str, scope: Scope) -> Array:
    """From the unit that is given under this key, or else stated in the file."""
    if not scope.is_si:
        if given or labels[0]:
            raise ValueError(f"{key}: the unit '{given or labels[0]}' cannot be converted. {NEEDS_SI}")
        return numbers
    try:
        unit = given or next(filter(None, (_stated_unit(label, plain) for label in labels)), None)
        if not unit or unit == plain:
            return numbers
        conversion = units.conversion(unit, plain)
    except ValueError as error:
        raise ValueError(f"{key}: {error}{'' if given else f' If the heading misleads, add {key}.'}") from None
    if plain == "K" and conversion.scale != 1:
        log.warning(f"A table in {unit} is added to the supply air, and so read as differences: 9 °F are 5 K.")
    return float(conversion.scale) * numbers + float(conversion.offset)


def _stated_unit(label: str, plain: str) -> str | None:
    """Of "Outdoor [°F]", "Temp, °F (logger 2)", "power_kW" or "hours". "Room (A)" has none, and "Zone F" may."""
    marked = [*re.findall(r"[(\[]([^()\[\]]+)[)\]]", label), *re.findall(r"(?:[°º]|\bdeg[ _]?)[CFK]\b|[℃℉]", label)]
    last_word = re.split(r"[\s_,]", label)[-1]
    for unit in (*marked, label, last_word, last_word.partition("/")[2]):
        if not re.search(r"[^\W\d_]|[℃℉]", unit) or not units.is_unit(unit):
            continue
        is_certain = unit in marked and units.fits(unit, "°C|W|s")
        if is_certain or (units.fits(unit, plain) and (len(unit) > 1 or unit == label or plain == "s")):
            return unit
        if unit in ("F", "K") and units.fits(unit, plain) and unit != plain:
            raise ValueError(f"the heading {label!r} may mean the unit {unit}.")
    return None


def _in_order(times: Array, values: Array, is_dated: bool) -> Array:
    """The rows from the earliest on, each once. Two values at one time are a jump, unless a clock told that time."""
    rows = np.arange(len(times))[:: -1 if np.median(np.diff(times, prepend=times[0])) < 0 else 1]
    rows = rows[np.r_[True, (np.diff(times[rows]) != 0) | (np.abs(np.diff(values[rows])) > 0)]]
    steps = np.diff(times[rows])
    if np.any(is_wrong := steps <= 0 if is_dated else steps < 0):
        cure = "Sort the rows. If the clock was put back, log in UTC, or add the offset as in 02:30+01:00."
        problem = f"its time is not later than the row before. {cure if is_dated else 'Sort the rows.'}"
        raise RowError(int(rows[1:][is_wrong][0]), problem)
    return rows


def _start(start: Any, times: Array, is_dated: bool) -> float:
    if not is_dated:
        raise ValueError("start: its times are numbers, and t = 0 is the first row. Remove this key.")
    try:
        time = float(read_dates([str(start)], "YMD")[0])
    except RowError:
        raise ValueError(f'start: {str(start)[:40]!r} is no date. Write it as in "2024-01-15 06:00".') from None
    if not times[0] <= time < times[-1]:
        raise ValueError(f"start: {start} is outside the table. Choose a time between its first and last rows.")
    return time
