"""Reads a log's times from numbers: a count of seconds or hours, Unix time, a spreadsheet's days, or 202401150730."""

import datetime
import re

import numpy as np

from roomfenicsx.case.recordings.dates import RowError, read_dates
from roomfenicsx.case.recordings.logs import headings
from roomfenicsx.case.recordings.logs.cells import read_filled
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import SAMPLE, TIME_HEADING
from roomfenicsx.case.recordings.logs.times import time_units
from roomfenicsx.case.recordings.logs.times.timeline import Timeline
from roomfenicsx.case.recordings.recording import usual_step
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.runtime.arrays import Array

SERIAL_DAY_ZERO = datetime.date(1899, 12, 30).toordinal()  # from which spreadsheets count
UNIX_DAY_ZERO = datetime.date(1970, 1, 1).toordinal()
UNIX_SECONDS = (3.15e8, 4.11e9)  # of the years 1980 to 2099
UNIX_YEAR_2000 = 9.46e8  # seconds
# The ranges in which MATLAB's day numbers and Julian days lie today.
OTHER_DAY_COUNTS = ((7.2e5, 7.7e5), (2.44e6, 2.49e6))
AFTER_THE_YEAR = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
COMPACT_STAMP = re.compile(rf"(?:19|20)\d\d{AFTER_THE_YEAR}")
WITH_SHORT_YEAR = re.compile(rf"[2-4]\d{AFTER_THE_YEAR}")
HOUR_OF_YEAR = re.compile(r"hoy\b|h(ou)?rs?.?of.?(the.)?year", re.IGNORECASE)


def read_numeric_times(file: LogFile, column: int) -> Timeline:
    """Read a column of numbers as times. Their unit and their size tell what they count, and from when."""
    texts = file.sheet.cells(column)
    numbers, suffix = read_filled(texts, file, "time")
    counts_seconds = bool(file.scope.durations)
    if counts_seconds and not file.options.time_unit and _are_compact_stamps(texts):
        return _from_compact_stamps(texts)
    if not file.options.time_column:
        _refuse_repeated_times(numbers, file.sheet.name(column))
    stated = file.options.time_unit or suffix
    if not counts_seconds:
        headings.refuse_unit(stated, "time_unit", file)
        return Timeline(numbers, has_clock=False, may_jump=True)
    unit = stated or time_units.time_unit_in_headings(file.sheet.labels(column))
    seconds = headings.converted(numbers, unit, "s", "time_unit")
    if unit is None:
        _refuse_doubtful_times(numbers, texts)
        seconds = numbers / (_unix_ticks_per_second(numbers) or 1)
    if _are_serial_days(numbers) and seconds[0] == DAY * numbers[0]:
        return Timeline(np.round(seconds) + DAY * SERIAL_DAY_ZERO)
    # A count of hours or days that is as large has some other origin.
    if _are_unix_seconds(seconds) and seconds[0] <= numbers[0]:
        _refuse_rounded_times(numbers, texts)
        return Timeline(seconds + DAY * UNIX_DAY_ZERO, offsets=0.0, may_jump=True)
    if HOUR_OF_YEAR.match(file.sheet.name(column)):
        return Timeline(seconds, cycle=DAY * (366 if seconds.max() > 365 * DAY else 365), may_jump=True)
    return Timeline(seconds, has_clock=False, may_jump=True)


def _are_compact_stamps(texts: list[str]) -> bool:
    """Whether most rows are dates without marks, from 20240115 to 20240115073000. A mistyped one is refused later."""
    sample = texts[:: len(texts) // SAMPLE + 1]
    return sum(bool(COMPACT_STAMP.fullmatch(text)) for text in sample) > 0.7 * len(sample)


def _from_compact_stamps(texts: list[str]) -> Timeline:
    length = len(texts[len(texts) // 2])
    for row, text in enumerate(texts):
        if len(text) != length or not COMPACT_STAMP.fullmatch(text):
            raise RowError(row, f"{text[:40]!r} is no date in the spelling of the other rows.")
    seconds, _ = read_dates([f"{text[:8]} {text[8:]:0<6}" for text in texts], "YMD")
    return Timeline(seconds)


def _are_unix_seconds(times: Array) -> bool:
    return bool(UNIX_SECONDS[0] < times.min() and times.max() < UNIX_SECONDS[1])


def _unix_ticks_per_second(times: Array) -> float | None:
    """1 if the numbers are Unix time in seconds, 1000 if in milliseconds, and so on. None if they are no Unix time."""
    if _are_unix_seconds(times):
        return 1
    # The finer units count only from the year 2000 on, since today's .NET ticks look like nanoseconds of 1990.
    fitting = (ticks for ticks in (1e3, 1e6, 1e9) if _are_unix_seconds(times / ticks))
    return next((ticks for ticks in fitting if times.min() / ticks > UNIX_YEAR_2000), None)


def _are_serial_days(times: Array) -> bool:
    """Whether the times lie between a spreadsheet's years 1982 and 2064, and are a day apart or less."""
    return bool(30_000 < times.min() < times.max() < 60_000 and usual_step(times) <= 1)


def _refuse_doubtful_times(times: Array, texts: list[str]) -> None:
    """Refuse numbers without a unit that are more likely some kind of date than seconds."""
    example = f"time_unit: its times, such as {texts[0][:30]},"
    if _are_serial_days(times):
        cure = 'Add time_unit = "days" if they are, or else time_unit = "s".'
        raise ValueError(f"{example} look like a spreadsheet's dates. {cure}")
    if usual_step(times) < 1 and any(low < times.min() and times.max() < high for low, high in OTHER_DAY_COUNTS):
        raise ValueError(f'{example} look like a count of days. Add time_unit = "days", or else time_unit = "s".')
    has_short_years = all(len(text) >= 8 and WITH_SHORT_YEAR.fullmatch(text) for text in texts)
    if has_short_years or (times.min() > UNIX_SECONDS[0] and not _unix_ticks_per_second(times)):
        cure = 'Write dates as in 2024-01-15 07:30, or add the unit in which they count, as in time_unit = "ms".'
        raise ValueError(f"{example} may be dates or a count. {cure}")


def _refuse_repeated_times(times: Array, heading: str) -> None:
    """Refuse a column that stays the same for most rows, as the year or the day of a longer date does."""
    repeats = np.count_nonzero(np.diff(times) == 0)
    if repeats > max(1, 2 / 3 * (len(times) - 1)) and not TIME_HEADING.match(heading):
        cure = "Name the right column, or head those of a date Year, Month, Day and Hour."
        raise ValueError(f"time_column: most rows repeat the time of the row before, such as {times[0]:.10g}. {cure}")


def _refuse_rounded_times(times: Array, texts: list[str]) -> None:
    """Refuse Unix times that a spreadsheet has cut to a few digits, as in 1.70528E+12."""
    if np.any(np.diff(times) == 0) and "e" in texts[0].lower():
        raise RowError(0, f"times such as {texts[0][:30]} have lost their last digits. Export the log again.")
