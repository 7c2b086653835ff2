"""Finds the table in a logger's or a spreadsheet's text: its separator, its headings and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from roomfenicsx.case.recordings.dates import WITHOUT_YEAR, is_date
from roomfenicsx.case.values import numerals
from roomfenicsx.case.values.clock import seconds_since_midnight
from roomfenicsx.case.values.readers import folded
from roomfenicsx.runtime.errors import suggest

SEPARATORS = "\t;|, "  # A comma comes late, since it may be a decimal mark.
SAMPLE = 300  # lines, within which the table must start
COMMENT = re.compile(r"#(?!#*$|N/?[AV]$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's ### or #REF!
DURATION = re.compile(rf"{numerals.NUMERAL} ?(ms|s|sec|min|h|hr|hours?|d|days?)")
TIME_HEADING = re.compile(r"\W*(t|(?i:(date.?)?time(.?stamp)?|elapsed|zeit|tiempo))\s*([(\[/]|$)")
type Row = list[str]


@dataclass(frozen=True)
class Sheet:
    """A table of text cells, whose rows may differ in length. Columns count from 0."""

    separator: str
    headings: list[Row]  # the names, and any rows of units under them
    rows: list[Row]
    lines: list[int]  # of the rows, in the file

    def labels(self, column: int) -> list[str]:
        """The column's headings, from the top down."""
        return [row[column] for row in self.headings if column < len(row) and row[column]]

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def name(self, column: int) -> str:
        """The column's first heading, which is empty if it has none."""
        return next(iter(self.labels(column)), "")

    def usual_cell(self, column: int) -> str:
        """The column's cell in the middle row, which is least likely to be a stray line."""
        row = self.rows[len(self.rows) // 2]
        return row[column] if column < len(row) else ""

    @cached_property
    def width(self) -> int:
        return _width(self.headings[0]) if self.headings else max(map(_width, self.rows))


def is_clock(text: str) -> bool:
    """Whether the text is a time of day with a colon, as in 07:30."""
    return ":" in text and seconds_since_midnight(text) is not None


def is_stamp(text: str) -> bool:
    """Whether the text is a date, a time of day or both, and so cannot be a measured value."""
    return is_clock(text) or is_date(text) or bool(WITHOUT_YEAR.fullmatch(text))


def is_time(text: str) -> bool:
    """Whether the text could stand in a column of times: a number, a duration, a date or a time of day."""
    return bool(numerals.marks_of(text) or DURATION.fullmatch(text)) or is_stamp(text)


def matches(name: str, row: Row) -> list[int]:
    """The columns with this heading: exactly, or else in any letter case, or else before a unit."""
    before_unit = re.compile(rf"{re.escape(folded(name))}\s*([(\[,/°]|in\s).*")
    for fits in (name.__eq__, lambda cell: folded(cell) == folded(name), lambda c: before_unit.fullmatch(folded(c))):
        if found := [column for column, cell in enumerate(row) if fits(cell)]:
            return found
    return []


def read_sheet(lines: list[str], name: str | None) -> Sheet:
    """The table that has a column of this name, without what stands above and below it."""
    separator, time_column = _layout([line for line in lines[: 10 * SAMPLE] if line.strip()][:SAMPLE])
    numbered = _split(lines, separator)
    rows = [row for _, row in numbered]
    top = rows[:SAMPLE]
    named = [index for index, row in enumerate(top) if name and matches(name, row) and _width(row) > 1]
    first = next((i for i in range(named[0] + 1 if named else 0, len(top)) if _is_data(top[i], time_column)), None)
    if first is None:
        raise ValueError("no row starts with a time and has a value. Give a column of times, as in 2024-01-15 07:30.")
    if named:
        heading = max(index for index in named if index < first)
    else:
        widest = max(map(_width, top[:first]), default=0)
        heading = next((i for i in range(first) if _width(top[i]) >= max(2, min(widest, _width(top[first])))), first)
    if name and not named:
        names = top[heading] if heading < first else []
        known = [cell for column, cell in enumerate(names) if cell and column != time_column]
        cure = suggest(name, known) if known else "It has no headings: give the column's number, as in column = 2."
        raise ValueError(f"column: there is no column '{name}'. {cure}")
    # A row with a number or a date is no heading, even if its first cell cannot be read.
    while first - 1 > heading and any(map(is_time, top[first - 1][1:])):
        first -= 1
    last = next(index for index in range(len(rows) - 1, -1, -1) if _is_data(rows[index], time_column))
    headings = top[heading:first]
    body = [(n, row) for n, row in numbered[first : last + 1] if row not in headings and not COMMENT.match(row[0])]
    return Sheet(separator, headings, [row for _, row in body], [number for number, _ in body])


def _is_data(row: Row, time_column: int) -> bool:
    return len(row) > max(1, time_column) and is_time(row[time_column])


def _width(row: Row) -> int:
    """The number of cells up to the last one that is not empty."""
    return max((column for column, cell in enumerate(row, 1) if cell), default=0)


def _layout(sample: list[str]) -> tuple[str, int]:
    """The separator and the column with which many rows have a time. The first column is preferred."""
    tables = {separator: [row for _, row in _split(sample, separator)] for separator in SEPARATORS}
    counts = {(separator, 0): sum(_is_data(row, 0) for row in rows) for separator, rows in tables.items()}
    if 2 * max(counts.values()) < len(sample):
        for separator, rows in tables.items():
            counts |= {(separator, column): count for column, count in _times_after_text(rows).items()}
    most = max(counts.values())
    return next(layout for layout, count in counts.items() if 2 * count >= most)


def _times_after_text(rows: list[Row]) -> Counter[int]:
    """How many times each column but the first holds. Numbers count only under a heading such as "Time".

    The lines of a title, such as "Started,2024-01-15", do not count: a row of headings starts the count anew.
    """
    counts: Counter[int] = Counter()
    headed: set[int] = set()
    for row in rows:
        is_heading = len(row) >= max(2, len(rows[len(rows) // 2])) and all(row) and not any(map(is_time, row))
        if is_heading and not headed and row is not rows[-1]:
            counts.clear()
        for column, cell in enumerate(row[1:50], 1):
            if TIME_HEADING.match(cell):
                headed.add(column)
            elif is_stamp(cell) or (column in headed and is_time(cell)):
                counts[column] += 1
    return counts


def _split(lines: Iterable[str], separator: str) -> list[tuple[int, Row]]:
    """The rows that are not empty with their line numbers, without empty columns to the left of the table."""
    if separator == " ":
        # The mark in "# time T" heads no column.
        lines = (re.sub("^([#%]) +", r"\1", line.replace("\t", " ").strip()) for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
    except csv.Error:
        raise ValueError(f"line {reader.line_num} has no end. Close the quote before it, or save as CSV.") from None
    rows = [(number, row) for number, row in rows if any(row)]
    margin = next((column for column in range(10) if any(row[column] for _, row in rows[-SAMPLE:])), 0)
    return [(number, row[margin:] or [""]) for number, row in rows] if margin else rows
