"""The two sources of weather with a sun: an EPW file, and a clear sky at a latitude."""

import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.case.outdoors.series import Calendar
from roomfenicsx.case.outdoors.sky import ClearSkyInfrared, black_body, sky_emissivity
from roomfenicsx.case.recordings import epw_radiation as epw
from roomfenicsx.case.recordings.dates import COMMON_YEAR, LEAP_YEAR, Day, day_of_the_year
from roomfenicsx.case.recordings.epw import EpwRows, read_rows
from roomfenicsx.case.recordings.recording import LONGEST_HOLD, Recording, usual_step
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

if TYPE_CHECKING:
    from roomfenicsx.case.outdoors.sun import Sunshine

DAYS_BEFORE_MONTH = np.array([datetime.date(COMMON_YEAR, month, 1).timetuple().tm_yday - 1 for month in range(1, 13)])
MOST_BEAM_AT_NIGHT = 0.02  # the share of a file's beam that may come while the sun is down, before its site is doubted


class ClearWeather:
    """A given air temperature under a clear sky. t = 0 is midnight in solar time."""

    def __init__(self, air_temperature: Signal, latitude: float, start: Any) -> None:
        self.latitude = latitude
        self.text = f"a clear sky at latitude {latitude:g}°"
        days = _days_before("01-01" if start is None else start)
        self.calendar = Calendar(DAY * days, 365 * DAY)
        self.first_day = Day(datetime.date(COMMON_YEAR, 1, 1) + datetime.timedelta(days), has_year=False)
        self.air_temperature = air_temperature
        self.sky: Signal = ClearSkyInfrared(air_temperature)

    @cached_property
    def sunshine(self) -> "Sunshine":
        from roomfenicsx.case.outdoors.sun import clear_year

        return clear_year(self.latitude)

    def sun_signal(self, means: Array, text: str) -> Signal:
        """Make the signal that has each interval's mean at its middle."""
        return self.calendar.signal(self.sunshine.times, means, f"{text}, under {self.text}")


class RecordedWeather:
    """The weather of an EPW file, which is read and checked at once. t = 0 is midnight in its standard time."""

    def __init__(self, path: Path, start: Any, text: str) -> None:
        rows = read_rows(path, start)
        self.path = path
        self.text = text
        self.first_day = rows.first_day
        year = _whole_year(rows)
        # A year that repeats comes back to the rows before the start.
        since = DAY * (rows.times[0] // DAY) if year else rows.start
        self.calendar = Calendar(rows.start - since, year)
        air = rows.recording(rows.temperature, since)
        self.air_temperature: Signal = self.calendar.signal(air.times, air.values, text)
        beam, diffuse = (rows.recording(values, since) for values in epw.read_sun(rows, since))
        sky = rows.recording(_net_infrared(rows, np.interp(rows.times - since, air.times, air.values), since), since)
        self.sky: Signal = self.calendar.signal(sky.times, sky.values, f"the sky's infrared in {text}")
        self._site = epw.read_site(rows)
        ends = HOUR * np.arange(1, np.ceil((rows.times[-1] - since) / HOUR) + 1)
        days = DAYS_BEFORE_MONTH[rows.month.astype(int) - 1] + rows.day
        self._days = days[np.searchsorted(rows.times, since + ends - HOUR / 2).clip(max=len(days) - 1)]
        self._beam = _hourly_means(beam, ends)
        self._diffuse = _hourly_means(diffuse, ends)

    @cached_property
    def sunshine(self) -> "Sunshine":
        from roomfenicsx.case.outdoors.sun import recorded_hours

        sunshine = recorded_hours(self._site, self._days, self._beam, self._diffuse)
        lost = self._beam.sum() - sunshine.beam.mean(axis=1).sum()
        if lost > MOST_BEAM_AT_NIGHT * self._beam.sum():
            problem = f"{100 * lost / self._beam.sum():.0f} % of its beam comes while the sun is down, and is left out"
            log.warning(f"{self.path}: {problem}. Check the latitude, longitude and time zone in its line LOCATION.")
        return sunshine

    def sun_signal(self, means: Array, text: str) -> Signal:
        """Make the signal that has each hour's mean at its middle."""
        times = self.sunshine.times
        if not self.calendar.year:  # The last hour's sun is known until that hour ends.
            times = np.r_[times, times[-1] + HOUR / 2]
            means = np.r_[means, means[-1]]
        return self.calendar.signal(times, means, f"{text}, in {self.text}")


def _days_before(start: Any) -> int:
    """The days from new year to a day such as "07-15"."""
    _, month, day = day_of_the_year(str(start)) or (None, 0, 0)
    try:
        datetime.date(LEAP_YEAR, month, day)
    except ValueError:
        raise ValueError(f'{str(start)[:40]!r} is no day of the year. Write month and day, as in "07-15".') from None
    return int(DAYS_BEFORE_MONTH[month - 1]) + day - 1


def _whole_year(rows: EpwRows) -> float | None:
    """The length of the year, if the rows cover exactly one."""
    year = DAY * (365 + bool(np.any((rows.month == 2) & (rows.day == 29))))
    first, last = rows.times[[0, -1]] - DAY * (rows.times[0] // DAY)
    return year if first <= LONGEST_HOLD and year - HOUR <= last <= year else None


def _net_infrared(rows: EpwRows, air: Array, since: float) -> Array:
    """Each row's IR − σT⁴. Where the file has no infrared, it is estimated from the dew point and the clouds."""
    infrared = epw.read_column(rows, epw.INFRARED)
    is_missing = ~(infrared > 0)
    if is_missing.any():
        dew_point = np.minimum(epw.read_column(rows, epw.DEW_POINT), air)
        estimate = sky_emissivity(dew_point, epw.read_column(rows, epw.OPAQUE_COVER)) * black_body(air)
        infrared = np.where(is_missing, estimate, infrared)
        epw.refuse_long_gaps(rows, infrared, since, f"{epw.INFRARED.name}, with the dew point or the sky cover,")
        if len(lines := rows.lines[is_missing & ~np.isnan(estimate) & (rows.times >= since)]):
            problem = f"{len(lines)} rows have no infrared from the sky, from line {lines[0]} on"
            log.warning(f"{rows.path}: {problem}. It is estimated from the dew point and the opaque sky cover.")
    return infrared - black_body(air)


def _hourly_means(recording: Recording, ends: Array) -> Array:
    """The mean of the rows in each hour that ends at one of these times, with missing rows bridged."""
    rows_per_hour = int(np.clip(round(HOUR / usual_step(recording.times)), 1, 60))
    times = ends[:, None] - HOUR * np.arange(rows_per_hour) / rows_per_hour
    return np.interp(times, recording.times, recording.values).mean(axis=1)
