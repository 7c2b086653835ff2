"""The numbers that sensors and loggers write when they have no reading."""

import numpy as np

from roomfenicsx.case.recordings.logs.log_file import LogFile
from roomfenicsx.case.values import units
from roomfenicsx.runtime.arrays import Array

# These count with either sign: all nines or eights, the marks of Campbell's loggers, and the ends of a 16-bit range.
LARGE_CODES = (
    888, 888.8, 999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999,
    327.67, 327.68, 655.35, 3276.7, 3276.8, 6553.5, 32767, 32768, 65535,
)  # fmt: skip
COLD_CODES = (-99, -99.9, -99.99, -127, -128, -196.6)  # A DS18B20 that is cut off gives −127 °C, which is −196.6 °F.
# These °C may be real, as on a radiator. A DS18B20 gives 85 after it has lost power.
HOT_CODES = (85, 99, 99.9, 99.99, 127, 255)
WARMEST_ROOM = 50  # °C
USUAL_TEMPERATURES = (-90, 200)  # °C, from the coldest weather to a stove


def without_error_codes(file: LogFile, numbers: Array, values: Array, unit: str | None) -> Array:
    """The values, with NaN for each error code among temperatures. `numbers` are the same before their conversion.

    A number that may be real is kept, with a warning.
    """
    is_large_code = np.isin(np.abs(numbers), LARGE_CODES)
    if not units.fits(unit or file.scope.unit.partition("|")[0], "°C"):
        others = np.abs(numbers[~is_large_code & ~np.isnan(numbers)])
        if others.any():
            _warn_of_kept(file, numbers, is_large_code & (np.abs(numbers) > 10 * others.max()))
        return values
    is_code = is_large_code | np.isin(numbers, COLD_CODES)
    is_hot_code = np.isin(np.round(values, 2), HOT_CODES)
    is_code |= is_hot_code & _is_among_room_temperatures(np.where(is_code, np.nan, values))
    if is_code.any():
        file.warn(f"{_listed(file, numbers, is_code)} is taken for a sensor's error code, and not for a temperature.")
    values = np.where(is_code, np.nan, values)
    is_doubtful = (values < USUAL_TEMPERATURES[0]) | (values > USUAL_TEMPERATURES[1])
    others = values[~is_hot_code & ~np.isnan(values)]
    if len(others) and others.max() < WARMEST_ROOM:
        is_doubtful |= is_hot_code & ~is_code
    _warn_of_kept(file, numbers, is_doubtful)
    return values


def _is_among_room_temperatures(values: Array) -> Array:
    """For each row, whether the nearest values before and after it are both those of a room or of weather."""
    known = np.flatnonzero(~np.isnan(values))
    is_mild = np.r_[True, values[known] < WARMEST_ROOM, True]
    found = np.zeros(len(values), dtype=bool)
    # One other row does not show what is usual.
    if len(known) > 2:
        found[known] = is_mild[:-2] & is_mild[2:]
    return found


def _warn_of_kept(file: LogFile, numbers: Array, is_doubtful: Array) -> None:
    """Warn of the numbers that may be error codes, and are used all the same."""
    if is_doubtful.any():
        cure = "If it is an error code, empty its cells. If it has another unit, add unit."
        file.warn(f"{_listed(file, numbers, is_doubtful)} is unusual, and is used as it stands. {cure}")


def _listed(file: LogFile, numbers: Array, is_listed: Array) -> str:
    """Name numbers and their place, as in "85 in line 7" or "each of 85, -127 in 3 rows from line 7 on"."""
    line = file.sheet.lines[int(is_listed.argmax())]
    distinct = list(dict.fromkeys(numbers[is_listed].tolist()))
    shown = ", ".join(f"{number:g}" for number in distinct[:4]) + (", …" if len(distinct) > 4 else "")
    place = f"in {is_listed.sum()} rows from line {line} on" if is_listed.sum() > 1 else f"in line {line}"
    return f"each of {shown} {place}" if len(distinct) > 1 else f"{shown} {place}"
