"""The rows of an EnergyPlus weather file: their times, and the dry-bulb temperature.

A row starts with year, month, day, hour, minute, flags and the temperature. Hour 1 is 01:00, and hour 24 the next
midnight. The years only serve to find the start, since a typical year takes each month from another.
"""

import calendar
import csv
import datetime
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.case.recordings.dates import Day, day_of_the_year, stand_in_year
from roomfenicsx.case.recordings.recording import LONGEST_HOLD, RecordedRows, Recording, from_time, read_lines
from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

MISSING = 99.9  # This value, and any above it, marks a missing temperature.
EXTREME = 70.0  # °C, the format's bound on the temperature, either way
ROWS_PER_HOUR = re.compile(r'^"?DATA PERIODS\W+\d+\W+(\d\d?)\b', re.IGNORECASE | re.MULTILINE)
ROW_START = re.compile(r"\s*\d+\s*([,;\t])")
QUOTED_COMMA = re.compile(r'(?:^|,)\s*"\s*-?\d+,\d+\s*"')  # a number with a comma, in a row that commas part
COLUMNS = 35
HEADER_LINES = 20  # The format has 8, and editors add empty ones.


@dataclass(frozen=True)
class EpwRows:
    """A weather file's rows. Times are in seconds since the new year before the first row."""

    path: Path
    text: list[str]  # all lines of the file
    lines: Array  # the rows' line numbers, from 1
    month: Array
    day: Array
    times: Array
    temperature: Array  # NaN where there is none
    start: float  # the midnight that the run starts at

    @property
    def first_day(self) -> Day:
        """The day that the run starts on. The file's years do not count."""
        row = min(int(np.searchsorted(self.times, self.start, "right")), len(self.times) - 1)
        year = stand_in_year(self.month, self.day)
        return Day(datetime.date(year, int(self.month[row]), int(self.day[row])), has_year=False)

    def column(self, number: int) -> list[str]:
        """Each row's cell in the column with this number, from 1. It is empty where the row is cut off."""
        rows = (line.split(separator, number) for line, separator in self._bare_rows)
        return [cells[number - 1] if len(cells) >= number else "" for cells in rows]

    @cached_property
    def _bare_rows(self) -> list[tuple[str, str]]:
        """Each row without its quotes, and the letter that parts its cells."""
        rows = [_without_quotes(self.text[number - 1]) for number in self.lines.tolist()]
        return [(row, first[1] if (first := ROW_START.match(row)) else ",") for row in rows]

    def recording(self, values: Array, since: float) -> Recording:
        """One value for each row, as a recording whose t = 0 is the midnight `since`."""
        rows = RecordedRows(self.path, self.times, values, self.lines)
        return from_time(since, 0.0, rows, LONGEST_HOLD, 'Name a later day, as in start = "01-15".')


def read_epw(path: Path, start: Any) -> Recording:
    """The temperature from 00:00 of the day `start`, or of the file's first day."""
    rows = read_rows(path, start)
    return replace(rows.recording(rows.temperature, rows.start), first_day=rows.first_day)


def read_rows(path: Path, start: Any) -> EpwRows:
    """Read and check all rows, and find the day `start` among them. Raises ValueError."""
    text = read_lines(path)
    lines, year, month, day, hour, minute, temperature = _rows(text).T
    lines = lines.astype(int)
    midnights = DAY * _day_numbers(lines, month, day)
    if np.any(is_wrong := (hour < 0) | (hour > 24) | (minute < 0)):
        raise ValueError(f"line {lines[is_wrong][0]} has no valid hour and minute. Hours run from 1 to 24.")
    times = midnights + HOUR * hour - 60 * _minutes_before_the_hour(path, text, hour, minute)
    if np.any(is_backward := np.diff(times) <= 0):
        raise ValueError(f"line {lines[1:][is_backward][0]} is not later than the row before it. Sort the rows.")
    values = np.where(temperature >= MISSING, np.nan, temperature)
    if np.any(is_wrong := np.abs(values) > EXTREME):
        problem = f"line {lines[is_wrong][0]}: {values[is_wrong][0]:g} is no air temperature in °C."
        raise ValueError(f"{problem} Correct it, or write {MISSING} for a missing value.")
    first_row = 0 if start is None else _first_row_of(start, path, year, month, day)
    return EpwRows(path, text, lines, month, day, times, values, float(midnights[first_row]))


def _rows(lines: list[str]) -> Array:
    """Each row's line number, year, month, day, hour, minute and temperature."""
    rows: list[tuple[float, ...]] = []
    for number, line in enumerate(lines, 1):
        cells = _without_quotes(line[:300])
        first = ROW_START.match(cells)
        if not first and not (rows and cells.strip(" ,;\t")):
            continue
        if first and first[1] == "," and "." not in cells and cells.rstrip(" ,").count(",") >= COLUMNS:
            cure = "If its numbers have decimal commas, save it with decimal points."
            raise ValueError(f"line {number} has more than the {COLUMNS} columns of a row of weather. {cure}")
        try:
            year, month, day, hour, minute, _, temperature = cells.split(first[1] if first else ",", 7)[:7]
            degrees = float(temperature.strip().replace(",", ".") or MISSING)
            rows.append((number, int(year), int(month), int(day), int(hour), int(minute), degrees))
        except ValueError:
            cure = "A row starts with year, month, day, hour, minute, flags and the dry-bulb temperature."
            raise ValueError(f"line {number} is no row of weather: {line[:40]!r}. {cure}") from None
    if not rows:
        raise ValueError("it has no rows of weather. Is this an EPW file?")
    return np.array(rows, dtype=float)


def _without_quotes(line: str) -> str:
    """A row without its quotes. If they keep a number's comma from parting it, semicolons then part the cells."""
    if '"' in line and QUOTED_COMMA.search(line):
        with suppress(csv.Error):
            line = ";".join(next(csv.reader([line], skipinitialspace=True)))
    return line.replace('"', "")


def _new_years(month: Array) -> Array:
    """For each row, how often December has been followed by January."""
    return np.cumsum(np.r_[0, np.diff(month) == -11])


def _day_numbers(lines: Array, month: Array, day: Array) -> Array:
    """Each row's days since the first row's new year. Only a year with rows for 29 February has that day."""
    numbers = np.empty(len(lines))
    days_before = 0
    for rows in np.split(np.arange(len(lines)), np.flatnonzero(np.diff(_new_years(month))) + 1):
        year = stand_in_year(month[rows], day[rows])
        lengths = np.array([0] + [calendar.monthrange(year, number)[1] for number in range(1, 13)])
        index = np.clip(month[rows], 0, 12).astype(int)
        if np.any(is_wrong := (index != month[rows]) | (day[rows] < 1) | (day[rows] > lengths[index])):
            raise ValueError(f"line {lines[rows][is_wrong][0]} has no valid month and day.")
        numbers[rows] = days_before + np.cumsum(lengths)[index - 1] + day[rows] - 1
        days_before += lengths.sum()
    return numbers


def _minutes_before_the_hour(path: Path, text: list[str], hour: Array, minute: Array) -> Array:
    """How long before the end of its hour each row lies. A row stands for the end of its part of the hour."""
    shares_hour = np.diff(hour) == 0
    steps = np.diff(minute)
    if not np.any(steps[shares_hour]):
        # The minutes tell nothing, so only the header can say that an hour has several rows.
        declared = ROWS_PER_HOUR.search("\n".join(text[:HEADER_LINES]))
        count = max(int(declared[1]), 1) if declared else 1
        if len(hour) % count or np.any(np.diff(hour.reshape(-1, count))):
            return np.zeros(len(hour))
        return 60 / count * (count - 1 - np.arange(len(hour)) % count)
    follows_minute_zero = shares_hour & (minute[:-1] == 0) & (steps > 0)
    if not follows_minute_zero.any():
        return -minute % 60
    if hour.min() == 0:  # The hours run from 0 to 23, as on a clock.
        return -minute
    step = steps[follows_minute_zero].min()
    reading = f"Each row is taken for the end of its {step:g} min, so hour 1, minute 0 is 00:{step:02.0f}."
    log.warning(f"{path}: its minutes count from 0, and not up to 60. {reading}")
    return 60 - step - minute


def _first_row_of(start: Any, path: Path, year: Array, month: Array, day: Array) -> int:
    """The first row of the day `start`. Its year counts if the file's years are real, or if it has that day twice."""
    if not (wanted := day_of_the_year(str(start))):
        raise ValueError(f'start: {str(start)[:40]!r} is no day of the year. Write month and day, as in "01-15".')
    wanted_year, wanted_month, wanted_day = wanted
    name = f"{wanted_month:02}-{wanted_day:02}"
    rows = np.flatnonzero((month == wanted_month) & (day == wanted_day))
    if not len(rows):
        span = f"{month[0]:02.0f}-{day[0]:02.0f} to {month[-1]:02.0f}-{day[-1]:02.0f}"
        raise ValueError(f"start: it has no day {name}. It runs from {span}.")
    if len(in_that_year := rows[year[rows] == wanted_year]):
        return int(in_that_year[0])
    new_years = _new_years(month)
    has_real_years = np.all(year == year[0] + new_years)
    has_day_twice = new_years[rows[0]] != new_years[rows[-1]]
    choices = " or ".join(f'"{number:04.0f}-{name}"' for number in np.unique(year[rows])[:5])
    if wanted_year and (has_day_twice or (has_real_years and new_years[-1])):
        raise ValueError(f"start: it has no day {wanted_year}-{name}. Write {choices}.")
    if has_day_twice:
        log.warning(f"{path} has the day {name} more than once, and the first is taken. Write start = {choices}.")
    elif wanted_year and has_real_years:
        log.warning(f"{path} has no weather of {wanted_year}, so start is taken for {choices}.")
    return int(rows[0])
