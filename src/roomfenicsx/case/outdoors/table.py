"""The [outdoors] table: its keys, and the signals that they give."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from roomfenicsx.case.outdoors import directions
from roomfenicsx.case.outdoors.weather import ClearWeather, RecordedWeather
from roomfenicsx.case.recordings.dates import Day
from roomfenicsx.case.signals.signal import RecordedSignal, Signal, signal
from roomfenicsx.case.tables import KeyProblemError, Table, Text, key
from roomfenicsx.case.values import readers as v
from roomfenicsx.case.values.scope import PLAIN, Scope, resolve

DEGREES = re.compile(r"\s*(?:°|deg(?:rees?)?)\s*$", re.IGNORECASE)


def _angle(largest: float, meaning: str) -> v.Reader:
    """Make a reader for degrees up to this size, as a number or as in "45°"."""

    def read(value: Any, scope: Scope) -> float:
        try:
            degrees = v.number(DEGREES.sub("", value) if isinstance(value, str) else value, scope)
            if abs(degrees) <= largest:
                return degrees
        except ValueError:
            pass
        raise ValueError(f"must be degrees from -{largest} to {largest}, {meaning}, not {value!r:.40}.")

    return read


def _share(value: Any, scope: Scope) -> float:
    if not 0 <= (share := v.number(value, scope)) <= 1:
        raise ValueError(f"must be from 0 to 1, not {value}.")
    return share


class Outdoors(Table):
    """The [outdoors] table: a weather file, or a temperature with or without a clear sky.

    A `normal` is a surface's outward unit vector in the room's coordinates, whose last axis points up.
    """

    weather: Text | None = None
    temperature: Annotated[Signal | None, key(signal, "°C")] = None
    latitude: Annotated[float | None, key(_angle(90, "negative in the south"))] = None
    start: Annotated[str | None, key(lambda value, _: str(value))] = None
    orientation: Annotated[float, key(_angle(360, "clockwise from above"))] = 0.0
    albedo: Annotated[float, key(_share)] = 0.2

    _source: RecordedWeather | ClearWeather | None = PrivateAttr(None)
    _surfaces: dict[tuple[float, ...], Signal] = PrivateAttr(default_factory=dict)
    _windows: dict[tuple[float, ...], tuple[Signal, Signal]] = PrivateAttr(default_factory=dict)

    @property
    def air_temperature(self) -> Signal:
        """The outdoor air's temperature in °C."""
        return self.temperature or self._sunny_weather.air_temperature

    @property
    def sky(self) -> Signal | None:
        """IR − σT⁴ in W/m²: what a black roof at the air's temperature gains from the sky. None if there is no sun."""
        return self._source.sky if self._source else None

    @property
    def first_day(self) -> Day | None:
        """The day of t = 0, if there is a sun."""
        return self._source.first_day if self._source else None

    @property
    def has_sun(self) -> bool:
        return self._source is not None

    def on_surface(self, normal: Sequence[float]) -> Signal:
        """All the sun on a plane in W/m²: the beam, the sky's diffuse sun, and what the ground reflects."""
        if (normal := tuple(normal)) not in self._surfaces:
            weather = self._sunny_weather
            means = weather.sunshine.on_surface(*self._tilt_and_azimuth(normal), self.albedo)
            self._surfaces[normal] = weather.sun_signal(means, f"the sun on a surface facing {self.facing(normal)}")
        return self._surfaces[normal]

    def through_window(self, normal: Sequence[float]) -> tuple[Signal, Signal]:
        """The beam and the diffuse sun that pass a window with g = 1, in W/m² of the window."""
        if (normal := tuple(normal)) not in self._windows:
            weather = self._sunny_weather
            beam, diffuse = weather.sunshine.through_window(*self._tilt_and_azimuth(normal), self.albedo)
            where = f"sun through a window facing {self.facing(normal)}"
            self._windows[normal] = (
                weather.sun_signal(beam, f"the beam {where}"),
                weather.sun_signal(diffuse, f"the diffuse {where}"),
            )
        return self._windows[normal]

    def facing(self, normal: Sequence[float]) -> str:
        """A word for the rounded direction, such as "south", "north_east", "up", or "south_30" for a slope."""
        return directions.facing(normal, self.orientation)

    def rounded(self, normal: Sequence[float]) -> tuple[float, ...]:
        """The direction that stands for this one: the nearest 15° of tilt, and of azimuth in the room's coordinates."""
        return directions.rounded(normal)

    @property
    def _sunny_weather(self) -> RecordedWeather | ClearWeather:
        if self._source is None:
            raise ValueError("outdoors: there is no sun. Give weather or latitude.")
        return self._source

    def _tilt_and_azimuth(self, normal: Sequence[float]) -> tuple[float, float]:
        tilt, azimuth = directions.angles(normal)
        return tilt, azimuth + self.orientation

    @model_validator(mode="before")
    @classmethod
    def _require_units(cls, data: Any, info: ValidationInfo) -> Any:
        (info.context or PLAIN).require_units("weather comes in hours, °C and W/m².")
        return data

    @model_validator(mode="after")
    def _read_weather(self, info: ValidationInfo) -> Self:
        if self.weather is not None:
            self._refuse(["temperature", "latitude"], "the weather file gives this. Remove one of the two keys.")
            self._source = self._recorded_weather(self.weather, info.context or PLAIN)
        elif self.temperature is None:
            raise ValueError('give an EPW file as in weather = "chicago.epw", or a temperature.')
        elif self.latitude is None:
            self._refuse(["start", "orientation", "albedo"], "is for the sun, and there is none. Add latitude.")
        else:
            self._source = self._clear_weather(self.temperature, self.latitude)
        return self

    def _refuse(self, names: list[str], problem: str) -> None:
        for name in names:
            if name in self.model_fields_set:
                raise KeyProblemError(name, problem)

    def _recorded_weather(self, name: str, scope: Scope) -> RecordedWeather:
        text = f"{name} from {self.start}" if self.start else name
        try:
            return RecordedWeather(resolve(scope.folder, name), self.start, text)
        except OSError as error:
            raise KeyProblemError("weather", f"{name[:80]}: cannot be read ({error.strerror}).") from None
        except ValueError as error:
            problem = str(error).removeprefix("start: ")
            raise KeyProblemError("weather" if problem == str(error) else "start", f"{name}: {problem}") from None

    def _clear_weather(self, temperature: Signal, latitude: float) -> ClearWeather:
        # A recording with dates has a day and a clock of its own, which the sun must not contradict in silence.
        clock = temperature.recording.clock if isinstance(temperature, RecordedSignal) else None
        if clock:
            raise KeyProblemError("temperature", "the sun starts at midnight, and this log does not. Set its start.")
        if clock is not None and self.start is None:
            raise KeyProblemError("start", 'the sun needs the day that the temperature starts on, as in "07-15".')
        try:
            return ClearWeather(temperature, latitude, self.start)
        except ValueError as error:
            raise KeyProblemError("start", str(error)) from None
