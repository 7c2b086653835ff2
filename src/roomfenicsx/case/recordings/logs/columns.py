"""Which columns of a log hold the values, their unit and the sensor's name."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roomfenicsx.case.recordings.dates import RowError, is_date
from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.recordings.logs.sheet import SAMPLE, Sheet, matches
from roomfenicsx.case.values import numerals, units
from roomfenicsx.runtime.errors import suggest

ENTITY_HEADING = re.compile(r"(?:entity|sensor|device|channel|station)(?P<id>[ _]?(?:id|name))?|_field", re.IGNORECASE)
STATE = re.compile(r"on|off|ok|true|false|open|closed", re.IGNORECASE)
REMARK_HEADING = re.compile(r"remarks?|comments?|notes?|bemerkung(?:en)?|kommentar", re.IGNORECASE)
UNIT_HEADING = re.compile(r"units?|unit.?of.?measure(?:ment)?|uom|einheit", re.IGNORECASE)


def find_values(file: LogFile, time_columns: list[int]) -> int:
    """The column that the case names, or else the only one that can hold the values."""
    sheet = file.sheet
    for index, row in enumerate(sheet.rows):
        if sheet.separator in ", " and any(row[sheet.width :]):
            cure = "Separate the columns with semicolons, or put quotes around cells that hold a comma or a space."
            raise RowError(index, f"the row has more cells than there are headings. {cure}")
    free = [column for column in range(sheet.width) if column not in time_columns]
    if file.options.column:
        found = [named_column(sheet, "column", file.options.column)]
    else:
        found = [column for column in free if any(sheet.cells(column)) and not _describes_rows(sheet, column)]
        if len(found) > 1 and found[0] == 0 and is_counter(sheet, 0):
            del found[0]
    if len(found) > 1:
        raise ValueError(f"column: say which one, by name or number: {listed_columns(sheet, found)}.")
    if not found or found[0] not in free:
        choices = f": {listed_columns(sheet, free)}" if free and found else ". The table has only the time"
        raise ValueError(f"column: choose one with values{choices}.")
    return found[0]


def unit_beside(file: LogFile, column: int) -> str:
    """The unit of the values, if the next column is headed "unit" and states one."""
    cells = file.sheet.cells(column + 1) if UNIT_HEADING.fullmatch(file.sheet.name(column + 1)) else []
    stated = [cell for cell in dict.fromkeys(cells) if cell.strip("-")]
    if not any(map(units.is_unit, stated)):
        return ""
    if len(stated) > 1:
        problem = f"its unit is {stated[1][:20]}, and that of the rows above {stated[0][:20]}."
        raise RowError(cells.index(stated[1]), f"{problem} Keep the rows of one sensor.")
    return stated[0]


def rows_of_entity(sheet: Sheet, wanted: str | None) -> Sheet:
    """The rows of one sensor, from a table that names the sensor in each row, as Home Assistant's does."""
    column = next((column for column in range(sheet.width) if _names_entities(sheet, column)), None)
    if column is None:
        if wanted:
            raise ValueError("entity: no column names the sensors, as entity_id would. Remove this key.")
        return sheet
    cells = sheet.cells(column)
    names = [name for name in dict.fromkeys(cells) if name]
    if not wanted:
        if len(names) <= 1:
            return sheet
        listed = ", ".join(name[:60] for name in names[:10])
        raise ValueError(f'entity: it holds several sensors: {listed}. Name one, as in entity = "{names[0][:60]}".')
    if wanted not in names:
        raise ValueError(f"entity: there is no sensor '{wanted}'. {suggest(wanted, names[:SAMPLE])}")
    kept = [row for row, name in enumerate(cells) if name == wanted]
    return replace(sheet, rows=[sheet.rows[row] for row in kept], lines=[sheet.lines[row] for row in kept])


def is_counter(sheet: Sheet, column: int) -> bool:
    """Whether the column numbers the rows, upward or downward, or gives one station's number in each."""
    cells = sheet.cells(column)[:SAMPLE]
    if not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    is_steady = len(set(np.sign(steps))) <= 1
    return is_steady or bool(2 * np.count_nonzero(steps == 1) > len(steps))


def _names_entities(sheet: Sheet, column: int) -> bool:
    """Whether the column names each row's sensor. One headed "Sensor" may hold readings or states instead."""
    heading = ENTITY_HEADING.fullmatch(sheet.name(column))
    if not heading:
        return False
    cells = set(sheet.cells(column)) - {""}
    return bool(heading["id"]) or all(cell[0].isalpha() and not STATE.fullmatch(cell) for cell in cells)


def _describes_rows(sheet: Sheet, column: int) -> bool:
    """Whether the column holds the sensor's name, the unit, remarks or another date, none of which is a value."""
    name = sheet.name(column)
    cell = sheet.usual_cell(column)
    if UNIT_HEADING.fullmatch(name) or REMARK_HEADING.fullmatch(name):
        return not numerals.marks_of(cell)
    return _names_entities(sheet, column) or is_date(cell)


def named_column(sheet: Sheet, key: str, wanted: str | int) -> int:
    """The column that the case gives under this key, by its heading or its number from 1."""
    names = sheet.headings[0] if sheet.headings else []
    found = matches(wanted, names) if isinstance(wanted, str) else [wanted - 1]
    if len(found) > 1:
        raise ValueError(f"{key}: say which one, by name or number: {listed_columns(sheet, found)}.")
    if not found or found[0] >= sheet.width:
        choices = listed_columns(sheet, range(sheet.width))
        raise ValueError(f"{key}: there is no column {wanted!r}. Choose from {choices}.")
    return found[0]


def listed_columns(sheet: Sheet, columns: Sequence[int]) -> str:
    """The columns' numbers and headings, for a message that asks to choose one."""
    return ", ".join(f"{column + 1} ({sheet.name(column) or 'no name'})" for column in columns[:20])
