"""The unit of a log's values, and the error codes among them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomfenicsx.case.values import units


def table(heading, *values):
    return "\n".join([f"time;{heading}", *(f"{60 * row};{value}" for row, value in enumerate(values))])


@pytest.mark.parametrize(
    "heading",
    [
        *("temp_f", "tempF", "TemperatureF", "tempf", "tmpf", "Temp F", "OutdoorTempF", "air_temp_f_avg"),
        *("temp_out_f", "TempDegF", "T_degf", "Fahrenheit outdoors", "Temp (min) [°F]", "T [2 m] (F)", "T\ns;°F"),
    ],
)
def test_fahrenheit_in_a_heading(read_log, caplog, heading):
    assert read_log(table(heading, 41, 50)).values == pytest.approx([5, 10])
    assert not caplog.text


@pytest.mark.parametrize("heading", ["T", "temp_c", "T_in", "T_min", "T_sw", "Temp 2F", "Temp floor", "Roof", "T [-]"])
def test_a_name_is_no_unit(read_log, caplog, heading):
    assert read_log(table(heading, 41, 50)).values.tolist() == [41, 50]
    assert not caplog.text


@pytest.mark.parametrize("heading", ["outdoor_f", "OutdoorF", "T (SW)", "T [Kitchen]", "T [A]", "T at 2 kW load"])
def test_what_may_be_a_unit_is_warned_of_until_the_unit_is_given(read_log, caplog, heading):
    assert read_log(table(heading, 41, 50), unit="°C").values.tolist() == [41, 50]
    assert not caplog.text
    assert read_log(table(heading, 41, 50)).values.tolist() == [41, 50]
    assert "is not taken for a unit, so the values are read in °C" in caplog.text


@pytest.mark.parametrize(
    ("heading", "plain"),
    [
        *((heading, "W") for heading in ("Load [kWh]", "Load (kWh)", "load_kwh", "Sun [W/m2]", "Sun W/m²", "E [J]")),
        *((heading, "W") for heading in ("Motor [hp]", "Valve [%]", "temp_f", "Load\ns;kWh")),
        *((heading, "°C") for heading in ("Wind [m/s]", "RH (%)", "p [hPa]", "T [°R]", "CO2 ppm", "heater_kW")),
    ],
)
def test_a_unit_of_something_else_is_refused(read_log, heading, plain):
    with pytest.raises(ValueError, match=r"log.csv: unit: .*Give it in .*If the heading misleads, add unit"):
        read_log(table(heading, 1, 2), plain)
    assert read_log(table(heading, 1, 2), plain, unit=plain).values.tolist() == [1, 2]


@pytest.mark.parametrize("heading", ["T [0.1 °C]", "T (1/10 degC)", "T [°C x 10]"])
def test_a_factor_in_the_unit_is_refused(read_log, heading):
    with pytest.raises(ValueError, match=r"unit: the factor in .* is not applied"):
        read_log(table(heading, 210, 215))


def test_the_unit_that_fits_is_taken(read_log):
    assert read_log(table("Load at 20 °C (kW)", 1, 2), "W").values.tolist() == [1000, 2000]


def test_an_imported_plant_takes_any_quantity(read_log, caplog):
    assert read_log(table("T_in", 1, 2), units.ANY).values.tolist() == [1, 2]
    assert read_log(table("Sun [W/m2]", 1, 2), units.ANY).values.tolist() == [1, 2]
    assert "read as they are" in caplog.text


def test_the_unit_may_have_its_own_column(read_log):
    assert read_log(table("value;unit", "41;°F", "50;°F")).values == pytest.approx([5, 10])
    with pytest.raises(ValueError, match="line 3: its unit is °C, and that of the rows above °F"):
        read_log(table("value;unit", "41;°F", "10;°C"))


@pytest.mark.parametrize("code", [9999.9, 999.9, -99.9, -127, 85, 3276.7, -6999])
def test_an_error_code_is_bridged_with_a_warning(read_log, caplog, code):
    recording = read_log(table("T", 20, 21, code, 23))
    assert recording.times.tolist() == [0, 60, 180]
    assert f"{code} in line 4 is taken for a sensor's error code" in caplog.text


def test_error_codes_in_fahrenheit(read_log):
    assert read_log(table("T [°F]", 68, 85, 68, 185, 68, -196.6, 68)).times.tolist() == [0, 60, 120, 240, 360]


def test_a_radiator_may_be_at_85_degrees(read_log, caplog):
    assert read_log(table("T", 20, 70, 85, 80, 20)).values.tolist() == [20, 70, 85, 80, 20]
    assert not caplog.text


@pytest.mark.parametrize(("plain", "values"), [("°C", [20, 85, 85, 20]), ("°C", [293, 294]), ("W", [300, 9999, 200])])
def test_what_may_be_real_is_kept_with_a_warning(read_log, caplog, plain, values):
    assert read_log(table("Value", *values), plain).values.tolist() == values
    assert "is unusual, and is used as it stands" in caplog.text


@given(st.lists(st.integers(-600, 600), min_size=2, max_size=30))
def test_no_temperature_of_weather_is_an_error_code(read_log, tenths):
    values = (np.array(tenths) / 10).tolist()
    assert read_log(table("T", *values)).values.tolist() == values


PIECES = [*"[]()/_ %°.FKWhms2", "temp", "Time", "kW", "deg", " of ", "year", "hour", "in", "Pa"]
HEADINGS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)


@given(st.lists(st.tuples(HEADINGS, HEADINGS), min_size=10, max_size=10), st.sampled_from(["°C", "W", units.ANY]))
def test_any_headings_give_a_finite_table_or_a_refusal(read_log, pairs, plain):
    for time, value in pairs:
        try:
            assert np.isfinite(read_log(f"{time};{value}\n0;280\n1;290", plain).values).all()
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith(".")
