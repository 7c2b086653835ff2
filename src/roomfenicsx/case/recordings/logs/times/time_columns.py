"""Which columns of a log tell the time."""

import re
from dataclasses import dataclass, field

from roomfenicsx.case.recordings.dates import is_date, is_date_alone
from roomfenicsx.case.recordings.logs.columns import is_counter, listed_columns, named_column
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import SAMPLE, TIME_HEADING, Sheet, is_clock, is_stamp
from roomfenicsx.case.recordings.logs.times.time_units import stated_time_unit

# The headings of a date that is spread over several columns. In "YY MM DD hh mm", the first MM is the month.
PART_HEADINGS = {
    "year": "year|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar",
    "month": "month|mon?|mm|monat|mois|mes|mese|maand",
    "day": "day|dy|dd|day.?of.?month|tag|jour|d[ií]a|giorno|dag",
    "day of year": "doy|day.?of.?(?:the.)?year",
    "hour": "hour(?:.?(?:ending|of.?day))?|hr|hh|h|hhmm|time|stunde|heure|hora|ora|uur",
    "minute": "minute|min|mi|mn|mm|minuto|minuut",
    "second": "second|sec|ss|sekunde",
}


@dataclass(frozen=True)
class TimeColumns:
    """The columns that tell a row's time."""

    text: list[int] = field(default_factory=list)  # whose cells, once joined, are a number, a date or a time of day
    parts: dict[str, int] = field(default_factory=dict)  # that hold one part each, by its name in PART_HEADINGS

    @property
    def all(self) -> list[int]:
        return [*self.text, *self.parts.values()]


def find_time(file: LogFile) -> TimeColumns:
    """The column that the case names, or else the first, unless the table shows that the time stands elsewhere."""
    sheet = file.sheet
    if file.options.time_column:
        return _with_time_of_day(sheet, named_column(sheet, "time_column", file.options.time_column))
    dates = [column for column in range(sheet.width) if _holds_dates(sheet, column)]
    stamps = [column for column in range(sheet.width) if column in dates or is_stamp(sheet.usual_cell(column))]
    if 0 in stamps or (1 in dates and is_counter(sheet, 0)):
        return _with_time_of_day(sheet, stamps[0])
    if any(map(TIME_HEADING.match, sheet.labels(0))):
        return _with_time_of_day(sheet, 0)
    parts = {} if dates else _date_parts(sheet)
    # A first column such as "Hours" counts the time itself, and is no part of a date.
    counts_time = file.scope.durations and any(map(stated_time_unit, sheet.labels(0))) and not _repeats(sheet, 0)
    if parts and (not counts_time or 0 in (parts.get("year"), parts.get("day"))):
        if stamps and _repeats(sheet, parts.get("day", parts.get("day of year", 0))):
            return TimeColumns(_with_am_or_pm(sheet, stamps[0]), parts)
        return TimeColumns([], parts | _clock_parts(sheet))
    if counts_time:
        return TimeColumns([0])
    return _with_time_of_day(sheet, _time_beyond_the_first(file, stamps, dates))


def _time_beyond_the_first(file: LogFile, stamps: list[int], dates: list[int]) -> int:
    """The one later column that holds dates or times of day, or is headed "Time". Without any, the first column."""
    sheet = file.sheet
    named = [column for column in range(1, sheet.width) if TIME_HEADING.match(sheet.name(column))]
    named = [column for column in named if column not in stamps]
    found = named if file.options.time_unit else dates or stamps or named
    # A column of numbers that is headed t may as well hold a temperature.
    may_be_temperature = any(column in named and re.match(r"t\b", sheet.name(column)) for column in found)
    if len(found) > 1 or may_be_temperature:
        choices = listed_columns(sheet, [0, *found] if may_be_temperature else found)
        raise ValueError(f"time_column: say which one holds the time, by name or number: {choices}.")
    return found[0] if found else 0


def _with_time_of_day(sheet: Sheet, column: int) -> TimeColumns:
    """The column, and those that complete it if it holds only the date or only the time of day."""
    cell = sheet.usual_cell(column)
    if is_clock(cell):
        clock = _with_am_or_pm(sheet, column)
        has_date = is_date_alone(sheet.usual_cell(clock[-1] + 1))
        return TimeColumns([clock[-1] + 1, *clock] if has_date else clock)
    if not is_date_alone(cell):
        return TimeColumns([column])
    # With one row a day, a column further off, such as "HR" or "Sunrise", is a measurement.
    has_several_a_day = _repeats(sheet, column)
    for other in (column + 1, *(range(sheet.width) if has_several_a_day else ())):
        if is_clock(sheet.usual_cell(other)):
            return TimeColumns([column, *_with_am_or_pm(sheet, other)])
    return TimeColumns([column], _clock_parts(sheet) if has_several_a_day else {})


def _with_am_or_pm(sheet: Sheet, column: int) -> list[int]:
    """The column, and the next one too if that holds AM or PM."""
    return [column, column + 1] if sheet.usual_cell(column + 1).upper() in ("AM", "PM") else [column]


def _date_parts(sheet: Sheet) -> dict[str, int]:
    """The columns of the year, the month and the day. Empty unless they are enough to tell the day."""
    parts: dict[str, int] = {}
    for name in ("year", "month", "day", "day of year"):
        if (column := next((c for c in range(sheet.width) if _is_part(sheet, c, name)), None)) is not None:
            parts[name] = column
    for needed in (("month", "day"), ("year", "day of year")):
        if all(name in parts for name in needed):
            return {name: column for name, column in parts.items() if name in ("year", *needed)}
    return {}


def _clock_parts(sheet: Sheet) -> dict[str, int]:
    """The columns of the hour, the minute and the second, as far as they follow each other."""
    hours = (column for column in range(sheet.width) if _is_part(sheet, column, "hour"))
    first = next((column for column in hours if not is_stamp(sheet.usual_cell(column))), sheet.width)
    parts = {}
    for column, name in enumerate(("hour", "minute", "second"), first):
        is_minimum = sheet.name(column).lower() == "min" and sheet.name(column + 1).lower() == "max"
        if is_minimum or not _is_part(sheet, column, name):
            break
        parts[name] = column
    return parts


def _holds_dates(sheet: Sheet, column: int) -> bool:
    """Whether the column holds dates. Numbers such as 20240115 count only if the first rows all are dates."""
    if is_date(sheet.usual_cell(column)):
        return True
    cells = sheet.cells(column)[:SAMPLE] if sheet.usual_cell(column).isdigit() else [""]
    return all(cell.startswith(("19", "20")) and is_date_alone(cell) for cell in cells)


def _repeats(sheet: Sheet, column: int) -> bool:
    """Whether a cell occurs twice in the column's first rows."""
    cells = sheet.cells(column)[:SAMPLE]
    return len(set(cells)) < len(cells)


def _is_part(sheet: Sheet, column: int, name: str) -> bool:
    """Whether the column's heading names this part of a date, which is a key of PART_HEADINGS."""
    return bool(re.fullmatch(rf"\W*(?:{PART_HEADINGS[name]})\s*(?:[(\[].*)?", sheet.name(column), re.IGNORECASE))
