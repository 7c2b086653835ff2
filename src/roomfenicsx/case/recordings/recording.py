"""What all readers of recorded values share: the file's text, and the bridging of gaps."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roomfenicsx.case import limits
from roomfenicsx.case.clock import duration_text
from roomfenicsx.case.text import decode
from roomfenicsx.runtime.arrays import Array

log = logging.getLogger("roomfenicsx")

PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx, .ods and .zip; .xls; .gz


@dataclass(frozen=True)
class Recording:
    times: Array  # from 0, never falling
    values: Array
    clock: float | None = None  # the time of day at t = 0, if the rows have dates


def read_lines(path: Path) -> list[str]:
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


def from_time(start: float, times: Array, values: Array) -> tuple[Array, Array]:
    """The known values from `start` on, which becomes t = 0. Before the first of them, that one holds."""
    is_known = ~np.isnan(values)
    times, values = times[is_known], values[is_known]
    is_later = times > start
    if not is_later.any():
        raise ValueError("there are no values after the start. A table needs two rows or more.")
    return np.r_[0.0, times[is_later] - start], np.r_[np.interp(start, times, values), values[is_later]]


def warn_of_gaps(path: Path, times: Array, values: Array, lines: Array, is_regular: bool) -> None:
    """Of empty cells, and, where rows come at regular times, of rows left out. All are bridged by straight lines."""
    is_known = ~np.isnan(values)
    steps = np.diff(times[is_known])
    if not len(steps):
        return
    longest = duration_text(steps.max()) if is_regular else f"{steps.max():g}"
    bridged = f"the longest gap, of {longest}, follows line {lines[is_known][steps.argmax()]}"
    if not is_known.all():
        count, first = np.count_nonzero(~is_known), lines[~is_known].min()
        log.warning(f"{path}: {count} rows have no value, from line {first} on. They are bridged; {bridged}.")
    elif is_regular and steps.max() > 1.9 * np.median(steps):
        usual = duration_text(float(np.median(steps)))
        log.warning(f"{path}: most rows are {usual} apart. Missing rows are bridged; {bridged}.")
