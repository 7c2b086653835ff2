"""The times of a log's rows, and which time is t = 0."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.recordings.dates import COMMON_YEAR, LEAP_YEAR, Day, RowError, day_of_the_year, read_dates
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import is_clock
from roomfenicsx.case.recordings.recording import LONGEST_HOLD, usual_step
from roomfenicsx.case.values.clock import DAY, seconds_since_midnight
from roomfenicsx.runtime.arrays import Array

DAY_AND_CLOCK = re.compile(r"(?P<day>.+?)(?:[ T](?P<clock>\d\d?:\d\d.*))?")


@dataclass(frozen=True)
class Timeline:
    """When each row was recorded."""

    seconds: Array  # in UTC if the offsets are known, or else on the logger's own clock
    offsets: Array | float = np.nan  # seconds by which each row's clock is ahead of UTC; NaN if the file does not say
    has_clock: bool = True  # False if the times only count from some moment
    cycle: float | None = None  # the day or the year from whose beginning the seconds count, if the file names none
    may_jump: bool = False  # whether two values at one time are a jump, as no clock can have been put back

    @property
    def cure_for_disorder(self) -> str:
        if self.may_jump:
            return "Sort the rows."
        if self.cycle and self.cycle > DAY:
            return "Keep the rows of one run period, without design days, and sort them."
        return "Sort the rows. If the clock was put back, log in UTC, or add the offset as in 02:30+01:00."


def start_of(timeline: Timeline, order: Array, file: LogFile) -> tuple[float, float | None, Day | None]:
    """The time that becomes t = 0, with its time of day and its day if the rows have them. `order` sorts the rows."""
    times = timeline.seconds[order]
    offsets = np.nan_to_num(np.broadcast_to(timeline.offsets, len(timeline.seconds))[order])
    start = file.options.start
    if start is None:
        on_clock = times[0] + offsets[0]
        return (times[0], on_clock % DAY, _day(timeline, on_clock)) if timeline.has_clock else (times[0], None, None)
    if not timeline.has_clock:
        raise ValueError("start: its times are numbers, and t = 0 is the first row. Remove this key.")
    # A first row may stand for the hour that ends with it, as in EnergyPlus.
    slack = min(usual_step(times), LONGEST_HOLD / 2)
    on_clock, offset = _typed_start(str(start), timeline, earliest=times[0] + offsets[0] - slack)
    if np.isnan(offset):
        rows_before = np.flatnonzero(times + offsets <= on_clock)
        offset = offsets[rows_before[-1] if len(rows_before) else 0]
    elif np.isnan(timeline.offsets).all():
        file.warn("start has an offset from UTC, but the rows have none. Both are taken to be on the same clock.")
        offset = 0.0
    time = on_clock - offset
    if not times[0] - slack <= time < times[-1]:
        raise ValueError(f"start: {start} is outside the table. Choose a time between its first and last rows.")
    if time < times[0]:
        file.warn("start lies one row or less before the table, so the first value holds until the first row.")
    return time, on_clock % DAY, _day(timeline, on_clock)


def _day(timeline: Timeline, on_clock: float) -> Day | None:
    """The day of a time on the rows' own clock, or None if they have only times of day."""
    days = int(on_clock // DAY)
    if timeline.cycle is None:
        return Day(datetime.date.fromordinal(days), has_year=True) if 0 < days < datetime.date.max.toordinal() else None
    if timeline.cycle == DAY:
        return None
    new_year = datetime.date(LEAP_YEAR if timeline.cycle > 365 * DAY else COMMON_YEAR, 1, 1)
    return Day(new_year + datetime.timedelta(days % round(timeline.cycle / DAY)), has_year=False)


def _typed_start(text: str, timeline: Timeline, earliest: float) -> tuple[float, float]:
    """The start on its own clock, and that clock's offset from UTC, which is NaN if none is given.

    A start that comes round again, such as a time of day, is the first one from `earliest` on.
    """
    if is_clock(text):
        return earliest + ((seconds_since_midnight(text) or 0.0) - earliest) % DAY, np.nan
    if timeline.cycle == DAY:
        raise ValueError('start: its rows have no dates. Give a time of day, as in start = "00:00".')
    if timeline.cycle:
        return earliest + (_since_new_year(text, timeline.cycle) - earliest) % timeline.cycle, np.nan
    try:
        on_clock, offset = read_dates([text], "YMD")
    except RowError:
        raise ValueError(f'start: {text[:40]!r} is no date. Write it as in "2024-01-15 06:00".') from None
    return float(on_clock[0]), float(offset[0])


def _since_new_year(text: str, year_length: float) -> float:
    """The seconds from new year to a start such as "01-15 06:00". A year in it counts for nothing."""
    year = LEAP_YEAR if year_length > 365 * DAY else COMMON_YEAR
    found = DAY_AND_CLOCK.fullmatch(text)
    date = day_of_the_year(found["day"]) if found else None
    clock = seconds_since_midnight(found["clock"] or "0") if found else None
    if date and clock is not None:
        _, month, day = date
        with suppress(ValueError):  # The month has no such day.
            return (datetime.date(year, month, day) - datetime.date(year, 1, 1)).total_seconds() + clock
    raise ValueError(f'start: {text[:40]!r} is no time in its year. Write it as in "01-15 06:00".')
