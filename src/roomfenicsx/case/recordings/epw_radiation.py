"""The site, the sun and the sky's infrared in an EnergyPlus weather file."""

import re
from dataclasses import dataclass

import numpy as np

from roomfenicsx.case.recordings.epw import HEADER_LINES, EpwRows
from roomfenicsx.case.values.clock import HOUR, duration_text
from roomfenicsx.runtime.arrays import Array

STRONGEST = 2000.0  # W/m², more than any sun or sky gives
LONGEST_GAP = 6 * HOUR  # between two known values. A straight line says nothing of the sun over a longer time.
THOUSANDS = re.compile(r"[19][.,]\d{3}")  # If only such numbers have a mark, it is hardly a decimal one.
WITHOUT_FILE = (
    "Use another file, or write temperature = { file = … } in place of weather, with latitude for a clear sky."
)


@dataclass(frozen=True)
class Column:
    """A column of the format."""

    name: str
    number: int  # from 1
    missing: float  # This value, and any above it, marks a missing one.
    low: float = 0.0
    high: float = STRONGEST


DEW_POINT = Column("dew point", 8, 99.9, -100, 70)
INFRARED = Column("horizontal infrared radiation", 13, 9999)
GLOBAL = Column("global horizontal radiation", 14, 9999)
BEAM = Column("direct normal radiation", 15, 9999)
DIFFUSE = Column("diffuse horizontal radiation", 16, 9999)
OPAQUE_COVER = Column("opaque sky cover", 24, 99, 0, 10)


@dataclass(frozen=True)
class Site:
    """Where the weather was recorded."""

    latitude: float  # degrees north
    longitude: float  # degrees east
    time_zone: float  # the hours by which the file's clock is ahead of UTC


def read_site(rows: EpwRows) -> Site:
    """Read the line LOCATION, which ends with latitude, longitude, time zone and elevation."""
    cure = "It must end with latitude, longitude, time zone and elevation, as in 39.83,-104.65,-7,1650."
    for line in rows.text[:HEADER_LINES]:
        if found := re.match(r'\W*LOCATION"?\s*([,;\t])', line, re.IGNORECASE):
            cells = line.replace('"', "").rstrip(" ,;\t").split(found[1])
            try:
                # A name may hold commas, so a long line is read from its end.
                latitude, longitude, zone = map(_number, cells[-4:-1] if len(cells) > 10 else cells[6:9])
            except ValueError:
                break
            if abs(latitude) <= 90 and abs(longitude) <= 180 and abs(zone) <= 14:
                return Site(latitude, longitude, zone)
            break
    raise ValueError(f"it has no valid line LOCATION, so the sun's path is not known. {cure}")


def read_column(rows: EpwRows, column: Column) -> Array:
    """Each row's value, or NaN where it is marked as missing, empty or cut off."""
    cells = rows.column(column.number)
    try:
        values = np.array(cells, dtype=float)
    except ValueError:  # Some cell is empty, has a decimal comma, or is no number.
        values = np.array([_value(cell.strip(), line, column) for cell, line in zip(cells, rows.lines, strict=True)])
    fractions = np.flatnonzero(np.nan_to_num(values) % 1)
    if column.high > 1000 and len(fractions) and all(THOUSANDS.fullmatch(cells[row].strip()) for row in fractions):
        problem = f"line {rows.lines[fractions[0]]}: the {column.name} {cells[fractions[0]]!r} may be above a thousand."
        raise ValueError(f"{problem} Save the file without marks between thousands.")
    values[values >= column.missing] = np.nan
    if np.any(is_wrong := (values < column.low) | (values > column.high)):
        problem = f"line {rows.lines[is_wrong][0]}: {values[is_wrong][0]:g} is no {column.name}."
        raise ValueError(f"{problem} Correct it, or write {column.missing:g} for a missing value.")
    return values


def read_sun(rows: EpwRows, since: float) -> tuple[Array, Array]:
    """Each row's direct normal and diffuse horizontal radiation. Only short gaps may come after the time `since`."""
    beam = read_column(rows, BEAM)
    diffuse = read_column(rows, DIFFUSE)
    if not np.nansum(diffuse):
        raise ValueError(f"it has no sun: its {DIFFUSE.name} is missing or 0 in every row. {WITHOUT_FILE}")
    # Under an overcast sky there is no beam, but then all the sun is diffuse.
    if not np.nansum(beam) and np.nansum(read_column(rows, GLOBAL)) > 1.1 * np.nansum(diffuse):
        raise ValueError(f"its {BEAM.name} is missing or 0 in every row. {WITHOUT_FILE}")
    refuse_long_gaps(rows, beam, since, BEAM.name)
    refuse_long_gaps(rows, diffuse, since, DIFFUSE.name)
    return beam, diffuse


def refuse_long_gaps(rows: EpwRows, values: Array, since: float, name: str) -> None:
    """Refuse values that are missing for too long to be bridged, anywhere after the time `since`."""
    edges = np.r_[min(since, rows.times[0]), rows.times[~np.isnan(values)], rows.times[-1]]
    lengths = np.diff(edges)
    if len(long := np.flatnonzero((lengths > LONGEST_GAP) & (edges[1:] > since))):
        line = rows.lines[np.searchsorted(rows.times, edges[long[0]], side="right")]
        gap = f"its {name} is missing for {duration_text(lengths[long[0]])} at line {line}"
        raise ValueError(f"{gap}, and only {duration_text(LONGEST_GAP)} can be bridged. {WITHOUT_FILE}")


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _value(cell: str, line: int, column: Column) -> float:
    try:
        return _number(cell or "nan")
    except ValueError:
        raise ValueError(f"line {line}: the {column.name} is {cell[:20]!r}. Write a number.") from None
