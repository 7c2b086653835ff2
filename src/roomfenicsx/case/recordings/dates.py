"""Reads a column of dates and times as seconds. One spelling must fit all of it, and no doubt is settled by a guess."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from roomfenicsx.case.values.clock import DAY, seconds_since_midnight
from roomfenicsx.runtime.arrays import Array

ORDERS = ("YMD", "DMY", "MDY")
# How each month's name starts in English, German, French, Spanish, Italian and Dutch.
MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
# Dates without a year are read as if they lay in one of these.
LEAP_YEAR = 2000
COMMON_YEAR = 2001
WORD = r"[^\W\d_]"
PART = rf"(?:\d{{1,4}}(?:st|nd|rd|th)?|{WORD}{{3,10}})"
STAMP = re.compile(
    rf"(?:{WORD}{{2,10}}\.?,? )??(?P<date>{PART}(?:[-/., ]{{1,3}}{PART}){{2}}\.?|\d{{8}}|\d+年\d+月\d+日)"
    r"(?:(?:T|_|,? (?:at |- )?)(?P<clock>\d[\d:.,h]*(?: ?[ap]\.? ?m\.?| uhr)?)"
    r" ?(?P<zone>Z|(?:UTC|GMT)?(?:[+-]\d\d?:?(?:\d\d)?)?))?",
    re.IGNORECASE,
)
WITHOUT_YEAR = re.compile(r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)\.? (?P<clock>\d\d?:\d\d.*)")


class Day(NamedTuple):
    """A date. If it has no year, it lies in one of the stand-ins."""

    date: datetime.date
    has_year: bool


class RowError(ValueError):
    """A problem in one row of a table. `row` counts the rows of data from 0, and the caller finds its line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def is_date(text: str) -> bool:
    """Whether the text is a date, with or without a time. Eight digits alone are taken for a number."""
    found = STAMP.fullmatch(text)
    return bool(found and not text.isdigit() and any(_day(found["date"], order) for order in ORDERS))


def is_date_alone(text: str) -> bool:
    """Whether the text is a date without a time of day. Here eight digits, as in 20240115, count as one."""
    return is_date(f"{text} 00:00")


def stand_in_year(month: Array, day: Array) -> int:
    """The year in which to read dates that have none. It is a leap year only if they include 29 February."""
    return LEAP_YEAR if np.any((month == 2) & (day == 29)) else COMMON_YEAR


def with_month_numbers(text: str) -> str:
    """Replace the name of a month by # and its number, so that "15th January" becomes "15 #1"."""

    def number(word: re.Match[str]) -> str:
        return next((f"#{n}" for n, starts in enumerate(MONTHS, 1) if re.match(starts, word[0].lower())), word[0])

    return re.sub(rf"{WORD}{{3,}}", number, re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))


def day_of_the_year(text: str) -> tuple[int | None, int, int] | None:
    """Read "01-15", "15 Jan" or "2024-01-15" as the year (or None), month and day. Anything else gives None."""
    forms = (
        r"(?:(?P<year>\d{4})-|--)?(?P<month>\d\d?)-(?P<day>\d\d?)",
        r"(?P<month>\d\d?)/(?P<day>1[3-9]|[23]\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.",
        r"#(?P<month>\d+)\W+(?P<day>\d\d?)",
        r"(?P<day>\d\d?)\W*#(?P<month>\d+)\.?",
    )
    for form in forms:
        if (found := re.fullmatch(form, with_month_numbers(text.strip()))) and 1 <= int(found["month"]) <= 12:
            year = found.groupdict().get("year")
            return int(year) if year else None, int(found["month"]), int(found["day"])
    return None


def read_dates(texts: Sequence[str], order: str | None = None) -> tuple[Array, Array]:
    """Each row's seconds since a midnight long ago on its own clock, and that clock's offset from UTC.

    The offsets are NaN if the rows state none. Raises RowError.
    """
    dates = []
    clocks = np.empty(len(texts))
    offsets = np.empty(len(texts))
    for row, text in enumerate(texts):
        stamp = STAMP.fullmatch(text)
        if not stamp or (clock := _time_of_day(stamp["clock"])) is None:
            raise RowError(row, f"{text[:40]!r} is no date and time. Write it as in 2024-01-15 07:30.")
        dates.append(stamp["date"])
        clocks[row] = clock
        offsets[row] = _offset(stamp["zone"])
    lacks_offset = np.isnan(offsets)
    if lacks_offset.any() and np.any(offsets[~lacks_offset]):
        row = int(lacks_offset.argmax())
        raise RowError(row, f"{texts[row][:40]!r} has no offset from UTC, unlike other rows. Add it.")
    return DAY * _days(dates, order) + clocks, offsets if lacks_offset.all() else np.nan_to_num(offsets)


@lru_cache(maxsize=2048)  # The cache holds each minute of a day.
def _time_of_day(clock: str | None) -> float | None:
    with_colons = re.sub(r"^(\d\d)(\d\d)(\d\d)?$", r"\1:\2:\3", clock or "0").rstrip(":")
    seconds = seconds_since_midnight(with_colons)
    return None if seconds is None or seconds > DAY else seconds


@lru_cache
def _offset(zone: str | None) -> float:
    """The seconds by which a zone such as "Z" or "+01:00" is ahead of UTC. NaN if there is no zone."""
    if not zone:
        return np.nan
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)) if found else 0


def _days(dates: list[str], order: str | None) -> Array:
    """The day numbers, in the one order of day, month and year that makes sense of all rows."""
    distinct = list(dict.fromkeys(dates))
    readings = {name: np.array([_day(date, name) for date in distinct]) for name in ([order] if order else ORDERS)}
    # Dates with points, as in 01.02.2024, have the day first.
    if not order and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?", distinct[0]) and readings["DMY"].all():
        readings = {"DMY": readings["DMY"]}
    possible = {name: days for name, days in readings.items() if days.all()}
    if not possible:
        date = distinct[max(int(days.argmin()) for days in readings.values())]
        cure = f"in the order {order}" if order else "in the spelling of the other rows"
        raise RowError(dates.index(date), f"{date!r} is no date {cure}.")
    if len(dates) > 2 * len(distinct):  # With several rows a day, a month is not skipped at each midnight.
        possible = {name: days for name, days in possible.items() if np.all(abs(np.diff(days)) <= 1)} or possible
    first, *others = possible.values()
    if any(np.any(np.diff(days) != np.diff(first)) for days in others):
        choices = " or ".join(f'"{name}"' for name in possible)
        raise RowError(0, f"dates such as {distinct[0]!r} are ambiguous. Add date_order = {choices}.")
    numbers = dict(zip(distinct, first.tolist(), strict=True))
    return np.array([numbers[date] for date in dates], dtype=float)


def _day(date: str, order: str) -> int:
    """The day's number, or 0 if it is no date in this order."""
    parts = re.findall(rf"#?\d+|{WORD}{{3,}}", with_month_numbers(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date)))
    if len(parts) != 3:
        return 0
    year, month, day = (parts[order.index(letter)] for letter in "YMD")
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return 0
    try:
        return datetime.date(int(year) + 2000 * (len(year) == 2), int(month.lstrip("#")), int(day)).toordinal()
    except ValueError:
        return 0
