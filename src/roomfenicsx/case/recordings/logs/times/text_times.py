"""Reads a log's times from text: dates, dates without a year, times of day, and dates in several columns."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from roomfenicsx.case.recordings import dates
from roomfenicsx.case.recordings.dates import RowError, read_dates
from roomfenicsx.case.recordings.logs.cells import read_filled
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import is_clock, is_stamp
from roomfenicsx.case.recordings.logs.times.numeric_times import read_numeric_times
from roomfenicsx.case.recordings.logs.times.time_columns import TimeColumns
from roomfenicsx.case.recordings.logs.times.timeline import Timeline
from roomfenicsx.case.values.clock import DAY, HOUR, seconds_since_midnight
from roomfenicsx.runtime.arrays import Array

MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])(?:mm?|min):(?:ss?|sec)\b", re.IGNORECASE)


def read_times(file: LogFile, columns: TimeColumns) -> Timeline:
    """Read the times of all rows, in the form that the middle row shows."""
    texts = [" ".join(cells).strip() for cells in zip(*map(file.sheet.cells, columns.text), strict=True)]
    usual = texts[len(texts) // 2] if texts else ""
    if not columns.parts and not is_stamp(usual):
        return read_numeric_times(file, columns.text[0])
    file.scope.require_units(f"its times are dates, such as {usual!r}." if usual else "its times are dates.")
    if file.options.time_unit:
        raise ValueError("time_unit: its times are dates, which have no unit. Remove this key.")
    if columns.parts:
        return _from_parts(file, columns.parts, texts)
    if dates.is_date(usual):
        on_clock, offsets = read_dates(texts, file.options.date_order)
        return Timeline(on_clock - np.nan_to_num(offsets), offsets)
    if not is_clock(usual):
        return _without_year(file, columns.text[0], texts)
    seconds = _times_of_day(texts)
    if usual.count(":") == 1 and any(map(MINUTES_AND_SECONDS.search, file.sheet.labels(columns.text[0]))):
        return Timeline(seconds / 60, has_clock=False, may_jump=True)
    return _unwrapped(seconds, DAY)


def _times_of_day(texts: Sequence[str]) -> Array:
    for row, text in enumerate(texts):
        if not is_clock(text):
            raise RowError(row, f"{text[:40]!r} is no time of day. Write it as in 07:30.")
    return np.array([seconds_since_midnight(text) for text in texts])


def _unwrapped(seconds: Array, cycle: float) -> Timeline:
    """Times that begin anew with each day or year, counted on through midnight or new year.

    The newest row may come first. A step against the rows' direction is a new cycle if it is half of one or more.
    """
    steps = np.diff(seconds)
    if seconds.max() <= cycle and np.any(steps < 0):
        shortest_steps = cycle / 2 - (cycle / 2 - steps) % cycle
        direction = -1 if np.sign(shortest_steps).sum() < 0 else 1
        cycles = direction * np.cumsum(np.r_[0, direction * steps <= -cycle / 2])
        seconds = seconds + cycle * (cycles - cycles.min())
    return Timeline(seconds, cycle=cycle)


def _within_a_year(seconds: Array, year: int) -> Timeline:
    """The timeline of dates that have no year, and were read as if they lay in this one."""
    new_year = DAY * datetime.date(year, 1, 1).toordinal()
    return _unwrapped(seconds - new_year, DAY * (366 if year == dates.LEAP_YEAR else 365))


def _without_year(file: LogFile, column: int, texts: Sequence[str]) -> Timeline:
    """The timeline of stamps such as EnergyPlus's "01/15 24:00:00"."""
    stamps = []
    for row, text in enumerate(texts):
        if not (stamp := dates.WITHOUT_YEAR.fullmatch(text)):
            raise RowError(row, f"{text[:40]!r} is no date and time. Write it like the other rows.")
        stamps.append(stamp)
    has_leap_day = any({int(stamp["first"]), int(stamp["second"])} == {2, 29} for stamp in stamps)
    year = dates.LEAP_YEAR if has_leap_day else dates.COMMON_YEAR
    is_from_energyplus = file.sheet.name(column) == "Date/Time" and stamps[0]["mark"] == "/"
    order = (file.options.date_order or "").replace("YMD", "MDY") or ("MDY" if is_from_energyplus else None)
    completed = [stamp.expand(rf"\g<first>\g<mark>\g<second>\g<mark>{year} \g<clock>") for stamp in stamps]
    try:
        seconds, _ = read_dates(completed, order)
    except RowError as error:
        raise RowError(error.row, re.sub(f".{year}", "", str(error))) from None
    return _within_a_year(seconds, year)


def _from_parts(file: LogFile, parts: dict[str, int], texts: Sequence[str]) -> Timeline:
    """The timeline of columns for the year, the month and so on. `texts` hold the date or the time of day."""
    numbers = {name: _part(file, name, column) for name, column in parts.items()}
    if not {"day", "day of year"} & parts.keys():
        midnights, _ = read_dates([f"{text} 00:00" for text in texts], file.options.date_order)
        return Timeline(midnights + _clock_from_parts(numbers))
    clock = _times_of_day(texts) if texts else _clock_from_parts(numbers)
    if "day of year" in numbers:
        days = numbers["day of year"]
        _require((days >= 1) & (days < 367), days, "day of the year")
        ones = np.ones(len(days))
        return Timeline(_midnights(numbers["year"], ones, ones) + DAY * (days - 1) + clock)
    month = numbers["month"]
    day = numbers["day"]
    # A typical year takes each month from another year.
    if "year" in numbers and not np.any((np.diff(numbers["year"]) != 0) & (np.diff(month) == 1)):
        return Timeline(_midnights(numbers["year"], month, day) + clock)
    year = dates.stand_in_year(month, day)
    return _within_a_year(_midnights(np.full(len(day), year), month, day) + clock, year)


def _part(file: LogFile, name: str, column: int) -> Array:
    """The numbers in the column of one part of the date, such as the month, which may also be given by name."""
    cells = file.sheet.cells(column)
    if name == "month":
        numbers_of_names = {cell: dates.with_month_numbers(cell).lstrip("#") for cell in set(cells)}
        cells = [numbers_of_names[cell] for cell in cells]
    return read_filled(cells, file, name)[0]


def _clock_from_parts(numbers: dict[str, Array]) -> Array | float:
    """The seconds since midnight. Hour 1 is 01:00, hour 24 the next midnight, and 730 is 07:30."""
    if "hour" not in numbers:
        return 0.0
    hour = numbers["hour"]
    minute = numbers.get("minute", np.zeros(len(hour)))
    second = numbers.get("second", np.zeros(len(hour)))
    if "minute" not in numbers and np.median(hour) >= 100:
        hour, minute = np.divmod(hour, 100)
    _require((hour >= 0) & (hour <= 24), numbers["hour"], "hour of the day")
    _require((minute >= 0) & (minute < 60), minute, "minute from 0 to 59")
    _require((second >= 0) & (second <= 60), second, "second of a minute")
    return HOUR * hour + 60 * minute + second


def _midnights(year: Array, month: Array, day: Array) -> Array:
    """The seconds at which each row's day begins."""
    texts = [f"{y:02g}-{m:g}-{d:g}" for y, m, d in zip(year.tolist(), month.tolist(), day.tolist(), strict=True)]
    midnights, _ = read_dates(texts, "YMD")
    return midnights


def _require(is_valid: Array, numbers: Array, meaning: str) -> None:
    """Refuse the first row that is not valid, as in "25 is no hour of the day"."""
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise RowError(row, f"{numbers[row]:g} is no {meaning}. Correct it, or rename the column.")
