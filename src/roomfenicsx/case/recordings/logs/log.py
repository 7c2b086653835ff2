"""One column of a log against its time, in the plain units of the key that asks for it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from roomfenicsx.case.recordings import recording
from roomfenicsx.case.recordings.dates import RowError
from roomfenicsx.case.recordings.logs import columns, error_codes, headings, value_units
from roomfenicsx.case.recordings.logs.cells import read_numbers
from roomfenicsx.case.recordings.logs.log_file import LogFile, LogOptions
from roomfenicsx.case.recordings.logs.sheet import read_sheet
from roomfenicsx.case.recordings.logs.times.text_times import read_times
from roomfenicsx.case.recordings.logs.times.time_columns import find_time
from roomfenicsx.case.recordings.logs.times.timeline import Timeline, start_of
from roomfenicsx.case.values.quantities import COLDEST
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log


def read_log(path: Path, options: LogOptions, scope: Scope) -> recording.Recording:
    """Read a log's table, then its times, then its values. A ValueError names the line or the key to mend."""
    sheet = read_sheet(recording.read_lines(path), options.column if isinstance(options.column, str) else None)
    file = LogFile(path, columns.rows_of_entity(sheet, options.entity), options, scope)
    try:
        time_columns = find_time(file)
        value_column = columns.find_values(file, time_columns.all)
        timeline = read_times(file, time_columns)
        values = _values(file, value_column)
        order = _in_order(timeline, values)
    except RowError as error:
        raise ValueError(f"line {file.sheet.lines[error.row]}: {error}") from None
    rows = recording.RecordedRows(path, timeline.seconds[order], values[order], np.array(file.sheet.lines)[order])
    start, clock, first_day = start_of(timeline, order, file)
    longest_hold = max(recording.LONGEST_HOLD, recording.usual_step(rows.times)) if scope.durations else np.inf
    cure = "Give a later start." if timeline.has_clock else "Remove the rows without a value."
    return replace(recording.from_time(start, clock, rows, longest_hold, cure), first_day=first_day)


def _values(file: LogFile, column: int) -> Array:
    """The column in the plain unit, with NaN where it has no value."""
    numbers, suffix = read_numbers(file.sheet.cells(column), file)
    if np.isnan(numbers).all():
        raise ValueError("column: it holds no numbers. Choose another.")
    if (plain := file.scope.plain_unit) is None:
        headings.refuse_unit(file.options.unit or suffix, "unit", file)
        return numbers
    stated = file.options.unit or suffix or columns.unit_beside(file, column)
    unit = stated or value_units.unit_in_headings(file, column)
    values = headings.converted(numbers, unit, plain, "unit")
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
