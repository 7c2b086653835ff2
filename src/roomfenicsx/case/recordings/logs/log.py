"""One column of a log against its time, in the plain units of the key that asks for it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from roomfenicsx.case.recordings.dates import RowError
from roomfenicsx.case.recordings.logs import columns, error_codes, headings, value_units
from roomfenicsx.case.recordings.logs.cells import read_numbers
from roomfenicsx.case.recordings.logs.log_file import LogFile, LogOptions
from roomfenicsx.case.recordings.logs.sheet import read_sheet
from roomfenicsx.case.recordings.logs.times.text_times import read_times
from roomfenicsx.case.recordings.logs.times.time_columns import find_time
from roomfenicsx.case.recordings.logs.times.timeline import Timeline, start_of
from roomfenicsx.case.recordings.recording import (
    LONGEST_HOLD,
    RecordedRows,
    Recording,
    from_time,
    read_lines,
    usual_step,
    warn_of_gaps,
)
from roomfenicsx.case.values.quantities import COLDEST
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log


def read_log(path: Path, options: LogOptions, scope: Scope) -> Recording:
    sheet = read_sheet(read_lines(path), options.column if isinstance(options.column, str) else None)
    file = LogFile(path, columns.rows_of_entity(sheet, options.entity), options, scope)
    try:
        time_columns = find_time(file)
        value_column = columns.find_values(file, time_columns.all)
        timeline = read_times(file, time_columns)
        values = _values(file, value_column)
        order = _in_order(timeline, values)
    except RowError as error:
        raise ValueError(f"line {file.sheet.lines[error.row]}: {error}") from None
    timeline = replace(timeline, seconds=timeline.seconds[order], offsets=timeline.offsets[order])
    rows = RecordedRows(path, timeline.seconds, values[order], np.array(file.sheet.lines)[order])
    start, clock = start_of(timeline, file)
    longest_hold = max(LONGEST_HOLD, usual_step(rows.times)) if scope.is_si else np.inf
    cure = "Give a later start." if timeline.has_clock else "Remove the rows without a value."
    known = from_time(start, rows, longest_hold, cure)
    warn_of_gaps(start, rows, is_regular=timeline.has_clock)
    return Recording(*known, clock=clock)


def _values(file: LogFile, column: int) -> Array:
    """The column in the plain unit, with NaN where it has no value."""
    numbers, suffix = read_numbers(file.sheet.cells(column), file)
    if np.isnan(numbers).all():
        raise ValueError("column: it holds no numbers. Choose another.")
    plain = file.scope.unit
    unit = value_units.unit_of_values(file, column, suffix or columns.unit_beside(file, column))
    values = headings.converted(numbers, unit, plain, "unit")
    if not file.scope.is_si:
        return values
    if plain == "K" and unit and value_units.is_fahrenheit(unit):
        log.warning(f"A table in {unit} is added to the supply air, and so read as differences: 9 °F are 5 K.")
    values = error_codes.without_error_codes(file, numbers, values, unit)
    if plain == "°C" and np.any(values < COLDEST):
        row = int(np.nanargmin(values))
        raise RowError(row, f"{values[row]:g} °C is no temperature of a room. Check the unit, or empty the cell.")
    return values


def _in_order(timeline: Timeline, values: Array) -> Array:
    """The numbers of the rows from the earliest on, without rows that repeat the one before."""
    times = timeline.seconds
    rows = np.arange(len(times))
    if np.sign(np.diff(times)).sum() < 0:
        rows = rows[::-1]
    # Of two rows at one time, one with a value must not give way to one without.
    has_new_value = ~np.isnan(values[rows[1:]]) & (np.diff(values[rows]) != 0)
    rows = rows[np.r_[True, (np.diff(times[rows]) != 0) | has_new_value]]
    steps = np.diff(times[rows])
    is_conflict = (steps == 0) & (np.abs(np.diff(values[rows])) > 0)
    if np.any(is_wrong := (steps < 0) | (is_conflict & (not timeline.may_jump))):
        problem = "its time is not later than the row before."
        raise RowError(int(rows[1:][is_wrong][0]), f"{problem} {timeline.cure_for_disorder}")
    return rows
