"""The dry-bulb temperature of an EnergyPlus weather file.

A row starts with year, month, day, hour, minute, flags and the temperature. Hour 1 is 01:00, and hour 24 the next
midnight. The years count for nothing, since a typical year takes each month from another.
"""

import calendar
import datetime
import re
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.case.clock import DAY
from roomfenicsx.case.recordings.dates import with_month_numbers
from roomfenicsx.case.recordings.recording import Recording, from_time, read_lines, warn_of_gaps
from roomfenicsx.runtime.arrays import Array

MISSING = 99.9
EXTREME = 70.0  # the format's bound on the temperature, either way
LEAP_YEAR, COMMON_YEAR = 2000, 2001


def read_epw(path: Path, start: Any = None) -> Recording:
    """From 00:00 of the day `start`, or of the first."""
    lines, month, day, hour, minute, temperature = _rows(read_lines(path)).T
    lines = lines.astype(int)
    year = LEAP_YEAR if np.any((month == 2) & (day == 29)) else COMMON_YEAR
    midnights = DAY * _day_numbers(year, lines, month, day)
    has_minutes = len(hour) > 1 and np.any((np.diff(hour) == 0) & (np.diff(minute) != 0))
    times = midnights + 3600 * hour - (60 * (-minute % 60) if has_minutes else 0)
    if np.any(is_backward := np.diff(times) <= 0):
        raise ValueError(f"line {lines[1:][is_backward][0]} is not later than the row before it. Sort the rows.")
    if np.any(is_wrong := (np.abs(temperature) > EXTREME) & (temperature != MISSING)):
        raise ValueError(f"line {lines[is_wrong][0]}: {temperature[is_wrong][0]:g} is no air temperature in °C.")
    wanted = (month[0], day[0]) if start is None else _month_and_day(start)
    rows = np.flatnonzero((month == wanted[0]) & (day == wanted[1]))
    if not len(rows):
        span = f"{month[0]:02.0f}-{day[0]:02.0f} to {month[-1]:02.0f}-{day[-1]:02.0f}"
        raise ValueError(f"start: it has no day {wanted[0]:02}-{wanted[1]:02}. It runs from {span}.")
    values, used = np.where(temperature == MISSING, np.nan, temperature), slice(max(rows[0] - 1, 0), None)
    warn_of_gaps(path, times[used], values[used], lines[used], is_regular=True)
    return Recording(*from_time(midnights[rows[0]], times, values), clock=0.0)


def _rows(lines: list[str]) -> Array:
    """The line's number, month, day, hour, minute and temperature."""
    rows: list[tuple[float, ...]] = []
    for number, line in enumerate(lines, 1):
        cells = line[:300].replace('"', "")
        first = re.match(r"\s*\d+\s*([,;\t])", cells)
        if not first and not (rows and cells.strip(" ,;\t")):
            continue
        try:
            _, month, day, hour, minute, _, temperature = cells.split(first[1] if first else ",")[:7]
            degrees = float(temperature.strip().replace(",", ".") or MISSING)
            rows.append((number, int(month), int(day), int(hour), int(minute), degrees))
        except ValueError:
            cure = "A row starts with year, month, day, hour, minute, flags and the dry-bulb temperature."
            raise ValueError(f"line {number} is no row of weather: {line[:40]!r}. {cure}") from None
    if not rows:
        raise ValueError("it has no rows of weather. Is this an EPW file?")
    return np.array(rows, dtype=float)


def _day_numbers(year: int, lines: Array, month: Array, day: Array) -> Array:
    """Days since the first row's new year. December may be followed by January."""
    lengths = np.array([0] + [calendar.monthrange(year, number)[1] for number in range(1, 13)])
    index = np.clip(month, 0, 12).astype(int)
    if np.any(is_wrong := (index != month) | (day < 1) | (day > lengths[index])):
        raise ValueError(f"line {lines[is_wrong][0]} has no valid month and day.")
    new_years = np.cumsum(np.r_[0, np.diff(month) == -11])
    return np.cumsum(lengths)[index - 1] + day - 1 + lengths.sum() * new_years


def _month_and_day(start: Any) -> tuple[int, int]:
    if isinstance(start, datetime.date) and not isinstance(start, datetime.datetime):
        return start.month, start.day
    text = with_month_numbers(str(start).strip())
    forms = (
        r"(?:\d{4}-|--)?(?P<month>\d\d?)-(?P<day>\d\d?)",
        r"(?P<month>\d\d?)/(?P<day>1[3-9]|[23]\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.",
        r"#(?P<month>\d+)\W+(?P<day>\d\d?)",
        r"(?P<day>\d\d?)\W*#(?P<month>\d+)\.?",
    )
    for form in forms:
        if (found := re.fullmatch(form, text)) and 1 <= int(found["month"]) <= 12:
            return int(found["month"]), int(found["day"])
    raise ValueError(f'start: {str(start)[:40]!r} is no day of the year. Write month and day, as in "01-15".')
