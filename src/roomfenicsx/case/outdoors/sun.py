"""The sun on a plane, as means over intervals of time. This imports pvlib, which loads slowly."""

from dataclasses import dataclass

import numpy as np
from pvlib import atmosphere, clearsky, irradiance, solarposition

from roomfenicsx.case.recordings.epw_radiation import Site
from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.runtime.arrays import Array

SAMPLES = (np.arange(6) + 0.5) / 6 - 0.5  # where the sun is placed in an interval, as shares of it from its middle
LINKE_TURBIDITY = 3.0  # of a clear sky
WINDOW_EXPONENT = 3.2  # A window passes the share 1 − (1 − cos i)^3.2 of what it passes at the angle i = 0.
WINDOW_DIFFUSE = 0.91  # That share for diffuse sun.


@dataclass(frozen=True)
class SunPath:
    """Where the sun stands, with a row for each interval and a column for each sample. Angles are in degrees."""

    zenith: Array
    azimuth: Array  # clockwise from north
    extraterrestrial: Array  # the beam above the atmosphere, in W/m²

    @classmethod
    def at(cls, latitude: float, days: Array, solar_time: Array) -> "SunPath":
        """The path on these days of the year, where 1 January's noon is 1, at these seconds after solar midnight."""
        declination = solarposition.declination_spencer71(days)
        hour_angle = 2 * np.pi * (solar_time / DAY - 0.5)
        phi = np.radians(latitude)
        # The sun's unit vector, first along the earth's axis and towards the equator's highest point.
        polar = np.sin(declination)
        equatorial = np.cos(declination) * np.cos(hour_angle)
        east = -np.cos(declination) * np.sin(hour_angle)
        north = polar * np.cos(phi) - equatorial * np.sin(phi)
        up = polar * np.sin(phi) + equatorial * np.cos(phi)
        zenith = np.degrees(np.arctan2(np.hypot(east, north), up))
        return cls(zenith, np.degrees(np.arctan2(east, north)), irradiance.get_extra_radiation(days))

    @property
    def is_up(self) -> Array:
        return self.zenith < 90

    @property
    def air_mass(self) -> Array:
        return atmosphere.get_relative_airmass(np.minimum(self.zenith, 90))


@dataclass(frozen=True)
class Sunshine:
    """The direct normal and the diffuse horizontal radiation in W/m², at each sample of the sun's path."""

    times: Array  # the intervals' middles, in seconds since the weather's first midnight
    path: SunPath
    beam: Array
    diffuse: Array

    def on_surface(self, tilt: float, azimuth: float, albedo: float) -> Array:
        """Each interval's mean of all the sun on a plane."""
        beam = self.beam * self._cos_incidence(tilt, azimuth)
        return (beam + self._diffuse_on(tilt, azimuth, albedo)).mean(axis=1)

    def through_window(self, tilt: float, azimuth: float, albedo: float) -> tuple[Array, Array]:
        """Each interval's mean of the beam and of the diffuse sun that pass a window with g = 1."""
        cosine = self._cos_incidence(tilt, azimuth)
        beam = self.beam * cosine * (1 - (1 - cosine) ** WINDOW_EXPONENT)
        return beam.mean(axis=1), WINDOW_DIFFUSE * self._diffuse_on(tilt, azimuth, albedo).mean(axis=1)

    def _cos_incidence(self, tilt: float, azimuth: float) -> Array:
        return np.clip(irradiance.aoi_projection(tilt, azimuth, self.path.zenith, self.path.azimuth), 0, 1)

    def _diffuse_on(self, tilt: float, azimuth: float, albedo: float) -> Array:
        """The sun from the sky and from the ground. Perez's sky needs the sun's place, so twilight is uniform."""
        path = self.path
        sky = irradiance.isotropic(tilt, self.diffuse)
        is_day = path.is_up & (self.diffuse > 0)
        inputs = self.diffuse, self.beam, path.extraterrestrial, path.zenith, path.azimuth, path.air_mass
        sky[is_day] = irradiance.perez(tilt, azimuth, *(values[is_day] for values in inputs))
        horizontal = self.beam * self._cos_incidence(0, 0) + self.diffuse
        return sky + irradiance.get_ground_diffuse(tilt, horizontal, albedo)


def clear_year(latitude: float) -> Sunshine:
    """A year of Ineichen and Perez's clear sky at sea level, around each half hour of solar time."""
    times = np.arange(0, 365 * DAY, HOUR / 2)
    samples = times[:, None] + SAMPLES * HOUR / 2
    path = SunPath.at(latitude, samples / DAY + 0.5, samples)
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = clearsky.ineichen(path.zenith, path.air_mass, LINKE_TURBIDITY, dni_extra=path.extraterrestrial)
    return Sunshine(times, path, np.where(path.is_up, clear["dni"], 0), np.where(path.is_up, clear["dhi"], 0))


def recorded_hours(site: Site, days: Array, beam: Array, diffuse: Array) -> Sunshine:
    """The sun of consecutive hours from a midnight of standard time, from each one's day of the year and means."""
    times = HOUR * (np.arange(len(days)) + 0.5)
    clock = (times[:, None] + SAMPLES * HOUR) % DAY
    exact_days = days[:, None] + (clock - HOUR * site.time_zone) / DAY - 0.5
    minutes_ahead = 4 * site.longitude - 60 * site.time_zone + solarposition.equation_of_time_spencer71(exact_days)
    path = SunPath.at(site.latitude, exact_days, clock + 60 * minutes_ahead)
    # In the hours of sunrise and sunset, all the radiation comes while the sun is up.
    share_up = path.is_up.mean(axis=1, keepdims=True)
    weights = np.divide(path.is_up, share_up, out=np.ones(clock.shape), where=share_up > 0)
    beams = np.minimum(beam[:, None] * weights * path.is_up, path.extraterrestrial)
    return Sunshine(times, path, beams, diffuse[:, None] * weights)
