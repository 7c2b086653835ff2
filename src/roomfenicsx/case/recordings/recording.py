"""What all readers of recorded values share: the file's text, and the bridging of gaps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roomfenicsx.case.recordings.dates import Day
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.clock import HOUR, duration_text
from roomfenicsx.case.values.text import decode
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx, .ods and .zip; .xls; .gz
LONGEST_HOLD = 2 * HOUR  # The first value may hold this long before its row, so hourly weather may start at 01:00.


@dataclass(frozen=True)
class Recording:
    """Recorded values from t = 0 on, without the rows that have no value."""

    times: Array  # from 0, never falling
    values: Array
    clock: float | None  # the time of day at t = 0, if the rows have dates
    first_day: Day | None = None  # that of t = 0


def read_lines(path: Path) -> list[str]:
    """Read a text file's lines. One that is missing, packed or too large raises ValueError."""
    try:
        if not path.is_file():
            raise ValueError("there is no such file. Give the path relative to the case file.")
        with path.open("rb") as file:
            data = file.read(limits.TABLE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read ({error.strerror}).") from error
    if data.startswith(PACKED):
        raise ValueError("this is a workbook or an archive. Save it as CSV, or unpack it.")
    if len(data) > limits.TABLE_BYTES or max(data.count(b"\n"), data.count(b"\r")) > limits.TABLE_ROWS:
        size = f"{limits.TABLE_BYTES:,} bytes and {limits.TABLE_ROWS:,} rows"
        raise ValueError(f"a table may have {size}. Cut it to the rows and columns that you need.")
    return decode(data).split("\n")


@dataclass(frozen=True)
class RecordedRows:
    """What a file records, from the earliest row on."""

    path: Path
    times: Array
    values: Array  # NaN where there is none
    lines: Array  # their numbers in the file


def from_time(start: float, clock: float | None, rows: RecordedRows, longest_hold: float, cure: str) -> Recording:
    """Make the recording from `start` on. That becomes t = 0, at the time of day `clock` if the rows have one.

    If the first value comes later than the start, it holds until then. A hold beyond `longest_hold` is refused with
    the `cure`, since nothing is known of that time.
    """
    is_known = ~np.isnan(rows.values)
    times = rows.times[is_known]
    values = rows.values[is_known]
    is_later = times > start
    if not is_later.any():
        raise ValueError("there are no values after the start. A table needs two rows or more.")
    if times[0] - start > longest_hold:
        first = f"its first value, in line {rows.lines[is_known][0]}, comes {duration_text(times[0] - start)} later"
        raise ValueError(f"the run starts outside the data: {first}. {cure}")
    _warn_of_gaps(start, rows, is_regular=clock is not None)
    first_value = np.interp(start, times, values)
    return Recording(np.r_[0.0, times[is_later] - start], np.r_[first_value, values[is_later]], clock)


def _warn_of_gaps(start: float, rows: RecordedRows, is_regular: bool) -> None:
    """Warn of the empty cells from `start` on and, where rows come at regular times, of rows that are left out."""
    known = np.flatnonzero(~np.isnan(rows.values))
    # A gap that the start lies in counts with its whole length.
    earlier = known[rows.times[known] <= start]
    first_used = earlier[-1] if len(earlier) else 0
    known = known[known >= first_used]
    steps = np.diff(rows.times[known])
    if not len(steps):
        return
    as_text = duration_text if is_regular else "{:g}".format
    bridged = f"the longest gap, of {as_text(steps.max())}, follows line {rows.lines[known[steps.argmax()]]}"
    empty = rows.lines[first_used:][np.isnan(rows.values[first_used:])]
    if len(empty):
        hold = rows.times[known[0]] - start
        held = f" The first value also holds for the {as_text(hold)} before it." if hold > 0 else ""
        missing = f"{len(empty)} rows have no value, from line {empty.min()} on"
        log.warning(f"{rows.path}: {missing}. They are bridged; {bridged}.{held}")
    elif is_regular and steps.max() > 1.9 * (usual := usual_step(rows.times[known])):
        log.warning(f"{rows.path}: most rows are {as_text(usual)} apart. Missing rows are bridged; {bridged}.")


def usual_step(times: Array) -> float:
    """The median time between two rows that differ in time, or 0 if no two do."""
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0
