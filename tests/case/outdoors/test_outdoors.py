"""The weather as signals, against the sun's geometry by hand and weather files of our own making."""

import datetime
import itertools
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from roomfenicsx.case.files import FILE_ENTRY
from roomfenicsx.case.load import explain
from roomfenicsx.case.outdoors.table import Outdoors
from roomfenicsx.case.signals.signal import read_signal
from roomfenicsx.case.values.scope import Scope

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365 * DAY
UP, DOWN, SOUTH, NORTH, EAST, WEST = (0, 0, 1), (0, 0, -1), (0, -1, 0), (0, 1, 0), (1, 0, 0), (-1, 0, 0)
COLUMNS = {"air": 6, "dew": 7, "infrared": 12, "total": 13, "beam": 14, "diffuse": 15, "cover": 23}
LOCATION = "LOCATION,Ours,,,,0,45,10,1,0"


def outdoors(**keys):
    return Outdoors.model_validate(keys, context=Scope(is_si=True))


def refusal(**keys):
    with pytest.raises(ValidationError) as error:
        outdoors(**keys)
    return explain(error.value.errors()[0])


def write_weather(folder, days=2, location=LOCATION, per_hour=1, **columns):
    """Weather at 45° N, 10° E from 1 January. Its sun stands where NREL's algorithm puts it, minute by minute."""
    count = 24 * days * per_hour
    samples = 60 if days < 10 else 6
    seconds = (np.arange(count * samples) + 0.5) * HOUR / per_hour / samples
    times = pd.Timestamp("2001-01-01", tz="Etc/GMT-1") + pd.to_timedelta(seconds, unit="s")
    height = np.cos(np.radians(pvlib.solarposition.spa_python(times, 45, 10)["zenith"].to_numpy())).clip(0)
    height = height.reshape(count, samples)
    beam = 900.0 * (height > 0)  # Hourly means cannot tell how a beam changes within the hour.
    values = {"air": 20 + 5 * np.sin(np.arange(count)), "dew": 10, "infrared": 300, "cover": 0}
    values |= {"beam": beam.mean(1), "diffuse": 120 * height.mean(1), "total": ((beam + 120) * height).mean(1)}
    values |= columns
    table = np.zeros((count, 35))
    for name, column in values.items():
        table[:, COLUMNS[name]] = column
    for row in range(count):
        hours, part = divmod(row, per_hour)
        date = datetime.date(2001, 1, 1) + datetime.timedelta(hours // 24)
        table[row, :5] = date.year, date.month, date.day, hours % 24 + 1, 60 * (part + 1) / per_hour
    np.savetxt(folder / "a.epw", table, "%g", ",", header=location, comments="")
    return str(folder / "a.epw"), values


def with_gap(rows, value=50.0):
    values = np.full(48, value)
    values[rows] = 9999
    return values


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    return write_weather(tmp_path_factory.mktemp("weather"), 365)


@pytest.mark.parametrize("per_hour", [1, 4])
def test_the_sun_on_a_roof_is_the_files_global_column_at_the_middle_of_each_hour(tmp_path, per_hour):
    file, columns = write_weather(tmp_path, per_hour=per_hour)
    hourly = columns["total"].reshape(48, per_hour).mean(axis=1)
    roof = outdoors(weather=file).on_surface(UP)
    assert roof.at_times(HOUR * (np.arange(48) + 0.5)) == pytest.approx(hourly, abs=5)
    assert roof.mean(DAY) == pytest.approx(hourly[:24].mean(), rel=0.015)
    assert roof.end == 2 * DAY


def test_a_day_keeps_its_energy_and_the_ground_reflects_its_albedo(tmp_path):
    file, columns = write_weather(tmp_path, beam=0, total=9999)
    ground = outdoors(weather=file, start="01-02", albedo="30 %").on_surface(DOWN)
    assert ground.mean(DAY) == pytest.approx(0.3 * columns["diffuse"][24:].mean(), rel=1e-5)


def test_the_temperature_is_that_of_the_file_as_a_signal(year):
    t = np.linspace(0, 30 * DAY, 1001)
    for start in ("01-01", "11-20"):
        expected = read_signal({"file": year[0], "start": start}, "°C").at_times(t)
        assert outdoors(weather=year[0], start=start).air_temperature.at_times(t) == pytest.approx(expected)


def test_a_whole_year_repeats_from_any_start(year):
    file, columns = year
    january, july = outdoors(weather=file), outdoors(weather=file, start="07-01")
    t = np.random.default_rng(0).uniform(HOUR, YEAR, 2000)
    for pick in (lambda o: o.air_temperature, lambda o: o.sky, lambda o: o.on_surface(WEST)):
        signal = pick(july)
        assert signal.end == math.inf
        for years in (0, 3):
            assert signal.at_times(t + 184 * DAY + years * YEAR) == pytest.approx(pick(january).at_times(t), abs=1e-6)
        corners = np.r_[0, signal.breakpoints(4 * YEAR), 4 * YEAR]
        assert np.all(np.diff(corners) > 0)
        assert np.interp(4 * t, corners, signal.at_times(corners)) == pytest.approx(signal.at_times(4 * t), abs=1e-6)
    assert july.on_surface(UP).mean(YEAR) == pytest.approx(columns["total"].mean(), rel=0.005)


def test_at_the_equinox_the_sun_shines_from_six_to_six_and_stands_at_the_colatitude():
    clear = outdoors(temperature=10, latitude="60°", start="03-21")
    hours = np.arange(0, 24.1, 0.5)
    roof = clear.on_surface(UP).at_times(HOUR * hours)
    assert hours[roof.argmax()] == 12
    assert hours[roof > 1][[0, -1]].tolist() == [6.5, 17.5]
    # At noon the beam meets the south wall at 30°, and the roof at 60°.
    wall, skylight = (clear.through_window(normal)[0].at_times(12 * HOUR) for normal in (SOUTH, UP))
    cos_30 = math.sqrt(3) / 2
    assert wall / skylight == pytest.approx(cos_30 * (1 - (1 - cos_30) ** 3.2) / (0.5 * (1 - 0.5**3.2)), rel=0.01)


def test_at_the_solstice_the_afternoon_mirrors_the_morning():
    clear = outdoors(temperature=10, latitude=60, start="06-22")
    east, west = (clear.on_surface(normal).at_times(HOUR * np.arange(25)) for normal in (EAST, WEST))
    assert east == pytest.approx(west[::-1], abs=1)
    assert east[9] > 4 * west[9]


def test_a_window_that_the_beam_misses_passes_91_percent():
    clear = outdoors(temperature=0, latitude=-50, start="06-21")
    beam, diffuse = clear.through_window(SOUTH)
    assert beam.mean(DAY) == 0
    assert diffuse.mean(None) == pytest.approx(0.91 * clear.on_surface(SOUTH).mean(DAY))
    assert clear.on_surface(NORTH).mean(DAY) > 5 * diffuse.mean(DAY) > 0


def test_the_pole_has_a_dark_winter_and_an_even_summer():
    roof = outdoors(temperature=0, latitude=90).on_surface(UP)
    assert roof.mean(30 * DAY) == 0
    summer = roof.at_times(171 * DAY + HOUR * np.arange(24))
    assert 300 < summer.min() <= summer.max() < 1.001 * summer.min()


def test_orientation_turns_the_room_clockwise():
    plain, turned = (outdoors(temperature=0, latitude=50, orientation=angle) for angle in (0, 90))
    t = HOUR * np.arange(24)
    for normal, same, word in [((1, 0), SOUTH, "south"), (EAST, SOUTH, "south"), (NORTH, EAST, "east")]:
        assert turned.facing(normal) == word
        assert turned.on_surface(normal).at_times(t) == pytest.approx(plain.on_surface(same).at_times(t))
    words = [plain.facing(normal) for normal in [(0, 1), DOWN, (0.7, 0.7, 0), (0, -0.5, 0.866), (-1, 0)]]
    assert words == ["up", "down", "north_east", "south_30", "west"]


@pytest.mark.parametrize("orientation", [0, 7.5, -100])
def test_each_rounded_direction_has_a_word_of_its_own(orientation):
    table = outdoors(temperature=0, latitude=0, orientation=orientation)
    pairs = {(table.rounded(n), table.facing(n)) for n in np.random.default_rng(0).normal(size=(10_000, 3))}
    assert len(pairs) == len(dict(pairs)) == len({word for _, word in pairs}) == 11 * 24 + 2


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=3).filter(lambda vector: math.hypot(*vector) > 0.1))
def test_a_rounded_direction_is_near_and_stays(vector):
    table = outdoors(temperature=0)
    rounded = table.rounded(vector)
    assert np.dot(rounded, vector) / math.hypot(*vector) > math.cos(math.radians(10.7))
    assert table.rounded(rounded) == rounded
    assert table.facing(rounded) == table.facing(vector)


def test_a_direction_near_an_axis_is_that_axis():
    for axis, sign in itertools.product(np.eye(3), (1, -1)):
        assert outdoors(temperature=0).rounded(sign * axis + 0.005) == tuple(sign * axis)


def test_the_sky_is_the_infrared_less_a_black_body(tmp_path):
    assert outdoors(weather=write_weather(tmp_path, air=20)[0]).sky.mean(DAY) == pytest.approx(300 - 418.77, abs=0.01)
    # Swinbank's sky temperature is 0.0552 T^1.5.
    expected = 5.67e-8 * ((0.0552 * 293.15**1.5) ** 4 - 293.15**4)
    assert outdoors(temperature="68 °F", latitude=0).sky.mean(None) == pytest.approx(expected, abs=3)
    assert outdoors(temperature=20).sky is None
    assert not outdoors(temperature=20).has_sun


def test_missing_infrared_is_that_of_the_example_of_energyplus(tmp_path, caplog):
    sky = outdoors(weather=write_weather(tmp_path, air=19.85, dew=9.85, infrared=9999)[0]).sky
    assert sky.mean(DAY) + 5.67e-8 * 293**4 == pytest.approx(340.6, abs=0.3)
    assert "48 rows have no infrared" in caplog.text


def test_a_short_gap_is_bridged_with_a_warning(tmp_path, caplog):
    file, _ = write_weather(tmp_path, beam=0, total=0, diffuse=with_gap([11, 12]))
    assert outdoors(weather=file).on_surface(UP).at_times(12 * HOUR) == pytest.approx(50)
    assert "2 rows have no value, from line 13 on" in caplog.text


def test_a_wrong_site_gets_a_warning(tmp_path, caplog):
    outdoors(weather=write_weather(tmp_path, location="LOCATION,Ours,,,,0,45,-100,1,0")[0]).on_surface(UP)
    assert "while the sun is down" in caplog.text


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"beam": 0, "diffuse": 0}, "it has no sun"),
        ({"beam": 9999, "diffuse": 9999}, "it has no sun"),
        ({"beam": 0}, "direct normal radiation is missing or 0 in every row"),
        ({"beam": with_gap(slice(8, 18))}, "direct normal radiation is missing for 11 h at line 10"),
        ({"diffuse": with_gap(slice(30, None))}, "diffuse horizontal radiation is missing for 18 h"),
        ({"beam": -5}, "line 2: -5 is no direct normal radiation"),
        ({"infrared": 9999, "cover": 99}, "infrared radiation, with the dew point or the sky cover, is missing"),
        ({"location": "LOCATION,Ours"}, "no valid line LOCATION"),
        ({"location": "LOCATION,Ours,,,,0,145,10,1,0"}, "no valid line LOCATION"),
    ],
)
def test_a_file_without_what_the_sun_needs_is_refused(tmp_path, columns, message):
    found = refusal(weather=write_weather(tmp_path, **columns)[0])
    assert found.startswith("weather: ")
    assert message in found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"latitude": 50}, ": give an EPW file"),
        ({"weather": "none.epw"}, "weather: none.epw: there is no such file"),
        ({"weather": "a.epw", "temperature": 0}, "temperature: the weather file gives this"),
        ({"weather": "a.epw", "latitude": 0}, "latitude: the weather file gives this"),
        ({"weather": "a.epw", "start": "07-01"}, "start: a.epw: it has no day 07-01"),
        ({"temperature": 0, "albedo": 0.2}, "albedo: is for the sun"),
        ({"temperature": 0, "orientation": 0}, "orientation: is for the sun"),
        ({"temperature": 0, "start": "01-01"}, "start: is for the sun"),
        ({"temperature": 0, "latitude": 91}, "latitude: must be degrees from -90 to 90"),
        ({"temperature": 0, "latitude": 0, "orientation": "south"}, "orientation: must be degrees"),
        ({"temperature": 0, "latitude": 0, "albedo": 20}, "albedo: must be from 0 to 1"),
        ({"temperature": 0, "latitude": 0, "start": "02-30"}, "start: '02-30' is no day"),
        ({"temperature": {"file": "a.epw"}, "latitude": 0}, "start: the sun needs the day"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, monkeypatch, keys, message):
    write_weather(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert refusal(**keys).startswith(message)


def test_a_case_without_units_has_no_outdoors():
    with pytest.raises(ValidationError, match='needs units = "SI"'):
        Outdoors.model_validate({"temperature": 0}, context=Scope())


def test_a_copied_case_finds_the_name_of_its_weather_file():
    assert FILE_ENTRY.search('[outdoors]\nweather = "../a.epw"')["basic"] == "../a.epw"


def test_reading_the_table_does_not_load_pvlib(year):
    script = f"""
import sys
from roomfenicsx.case.outdoors.table import Outdoors, Scope
Outdoors.model_validate({{"weather": {year[0]!r}}}, context=Scope(is_si=True)).sky.mean(None)
print("pvlib" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_commas_in_numbers_never_shift_the_columns(tmp_path):
    name, _ = write_weather(tmp_path)
    head, *rows = Path(name).read_text().splitlines()
    t = np.linspace(0, DAY, 50)

    def read():
        weather = outdoors(weather=name)
        return np.array([signal.at_times(t) for signal in (weather.air_temperature, weather.sky)])

    plain = read()
    Path(name).write_text("\n".join([head, *(re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', row) for row in rows)]))
    assert np.array_equal(read(), plain)
    Path(name).write_text("\n".join([head, *(row.replace(".", ",") for row in rows)]))
    assert "decimal points" in refusal(weather=name)


def test_a_mark_between_thousands_is_not_taken_for_a_decimal_one(tmp_path):
    name, _ = write_weather(tmp_path, beam=np.where(np.arange(48) == 12, 1.023, 800))
    assert "line 14: the direct normal radiation '1.023' may be above a thousand" in refusal(weather=name)
