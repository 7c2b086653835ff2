import math
from fractions import Fraction

import numpy as np
import pint
import pytest
from helpers import python
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.case.load import changed, with_volume
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values import units
from roomfenicsx.case.values.scope import Scope


def read(text, unit):
    return values.number(text, Scope(is_si=True, unit=unit, volume=90.0))


# The factors of US units are those of NIST Special Publication 811, appendix B.
@pytest.mark.parametrize(
    ("unit", "expected", "texts"),
    [
        (
            "W",
            1500,
            "1.5 kW|1,5 kW|1.5KW|1.5 kw|1 500 W|1\u202f500\xa0W|1'500 W|1,500.0 W|1.500,0 W|1.5e3 Watts|+1500W",
        ),
        ("W", 293.0711, "1000 Btu/h|1000 BTU/hr|1000 Btuh|1 MBH|1 kBtu per hour"),
        ("W", -500, "−0,500 kW|-.5 kW|- 1/2 kW"),
        ("°C", 21, "21 °C|21C|21 c|21° C|21 ºC|21℃|21 degC|21 deg C|21 degrees Celsius|69.8 °F|69,8F|294.15 K"),
        ("°C", -40, "-40 °F|–40 °C"),
        ("K", 0.5, "0.5 K|0.5 °C|0.9 °F|±0.5 K|500 mK"),
        ("m³/s", 0.15, "540 m³/h|540 m3/h|540m^3/hr|540 m**3/h|540 m3 h-1|540 m³·h⁻¹|150 l/s|540 CMH|6 ach|6 1/h|6/h"),
        ("m³/s", 0.15, "6 air changes per hour|6 h-1|540 cubic metres per hour|9000 L/min|540 m3h-1"),
        ("m³/s", 0.04719474, "100 cfm|100 CFM|100 ft³/min|100 cu ft/min"),
        ("W/m²K", 0.3, "0.3 W/m2K|0.3 W/m²K|0.3 W/(m²·K)|0.3 W/m2/K|0.3 W/m^2 K|0.3 W m-2 K-1|0.3 W/m².K|0.3 W/m2°C"),
        ("W/m²K", 5.678263, "1 Btu/h ft2 F|1 Btu/(h·ft²·°F)|1 BTU/hr-ft2-°F|1 Btu/hr/sq ft/degF|1 Btu/hft²F"),
        ("m²K/W", 0.1761102, "1 h·ft²·°F/Btu|1 ft2 F h/Btu|0.1761102 m2K/W|0.1761102 (m² K)/W"),
        ("W/mK", 0.1442279, "1 Btu·in/(h·ft²·°F)|0.1442279 W/mK|0.1442279 W/m·K|144.2279 mW/mK|0.1442279 W/m°C"),
        ("J/kgK", 4186.8, "1 Btu/lb·°F|4.1868 kJ/kgK|4186.8 J/kg.K|1.163 Wh/kgK|1 kcal/kg°C"),
        ("kg/m³", 16.01846, "1 lb/ft³|1 pcf|0.01601846 g/cm3"),
        ("s", 5400, "90 min|1.5 h|1,5 hours|1 h 30 min|1h30min|1 1/2 h|1.5*hour|5400 s|90 minutes"),
        ("s", 604800, "1 week|7 days|7d|7*day"),
        ("m", 2.5908, "8.5 ft|8 ft 6 in|8'6\"|8'-6\"|8′ 6″|102 in|259.08 cm|2590.8mm|8 ft 5 2/2 in"),
        ("m/s", 0.508, "100 fpm|100 ft/min|0.508 m s-1|0.508 ms-1"),
        ("rad/s", 2 * math.pi / 86400, "1 cycle/day|2*pi/day|2*pi/(24*hour)"),
        ("1/s", 1 / 7200, "0.5 1/h|0.5/h|0.5/hour|0.5 per hour"),
        ("", 0.5, "50 %|1/2"),
    ],
)
def test_spellings(unit, expected, texts):
    for text in texts.split("|"):
        assert read(text, unit) == pytest.approx(expected, rel=1e-6), text


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("1,500 W", "W", "comma is ambiguous. Write 1500 or 1.5"),
        ("1,5,0 W", "W", "no number"),
        ("3 kW", "m", "kW is a power, and this is a length. Give it in m, cm"),
        ("3 kWh", "W", "kWh does not fit: this is a power"),
        ("5000 Btu", "W", "Give it in W, kW or Btu/h"),
        ("10 m", "s", "m is a length, and this is a time"),
        ("3 mw", "W", "does not fit|not known"),
        ("3 furlongs", "m", "'furlongs' is not known. This is a length"),
        ("21 K", "°C", "is -252.15 °C. This is a temperature, not a difference"),
        ("21°", "°C", "no unit. This is a temperature"),
        ("±2 kW", "W", "two numbers"),
        ("4/hour", "m³/s", 'ambiguous. Write "4 m³/hour", or air changes'),
        ("1/day", "rad/s", 'ambiguous. Write "1 cycle/day"'),
        ("1 1/h", "rad/s", "this is an angular frequency"),
        ("1e999 W", "W", "finite"),
        ("1,5", "W", "with a point"),
        ("1 kW + 200 W", "W", "cannot hold units|no unit"),
    ],
)
def test_refusals(text, unit, message):
    with pytest.raises(ValueError, match=message):
        read(text, unit)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("2 kJ/kg", "J/kgK"),
        ("2 J/Kg", "J/kgK"),
        ("2 kW/K", "W"),
        ("2 W/km", "W/mK"),
        ("2 W/cm2", "W/m²K"),
        ("2 m2/kW", "m²K/W"),
        ("2 min/s", "m²/s"),
        ("2 mm/s", "m²/s"),
        ("2 kWh/hK", "W"),
    ],
)
def test_a_known_unit_is_never_split(text, unit):
    with pytest.raises(ValueError, match="Give it in"):
        read(text, unit)


@pytest.mark.parametrize(
    ("text", "unit"),
    [("2 W/mk", "W/mK"), ("2 W/Km", "W/mK"), ("2 W/°Cm²", "W/m²K"), ("2 m2KW-1", "m²K/W"), ("2 Jkg-1K-1", "J/kgK")],
)
def test_products_that_are_spelled_like_one_unit(text, unit):
    assert read(text, unit) == 2


def test_a_point_that_may_stand_between_thousands_is_warned_of(caplog):
    assert (read("1.500 kW", "W"), read("2.400 m", "m"), caplog.text) == (1500, 2.4, "")
    assert read("1.500 W", "W") == 1.5
    assert "is read as 1.5 W" in caplog.text


def test_formulas_know_the_clock_and_hold_no_units():
    scope = Scope(is_si=True, unit="W")
    assert values.time_formula("t/minute + t/hour + t/day", scope)(t=86400.0) == 1440 + 24 + 1
    with pytest.raises(ValueError, match=r"cannot hold units. Its numbers are in W"):
        values.time_formula("1.6 kW * step(t - 8 h)", scope)
    with pytest.raises(ValueError, match="every product with"):
        values.time_formula("2 sin(t)", scope)


@pytest.mark.parametrize("text", ["10 cm", "2*hour", "8 ft 6 in"])
def test_a_plain_case_has_no_units(text):
    with pytest.raises(rx.InputError, match=r'room.cell_size: .*needs units = "SI"'):
        rx.load_case("starter", {"room.cell_size": text})


def test_our_units_are_those_of_pints_own_list():
    theirs, ours = pint.UnitRegistry(), units.registry()
    names = {ours.get_name(name) for name in ours} - {
        "ach",
        "cycle",
        "hertz",
        "kcal",
        "year",
    }  # which differ on purpose
    compared = [name for name in names if name in theirs]
    assert len(compared) > 35
    for name in compared:
        expected = theirs.Quantity(7.0, name).to_base_units().magnitude
        assert float(ours.Quantity(Fraction(7), name).to_root_units().magnitude) == pytest.approx(expected), name


PIECES = [*"1205,. /-()²³°'\"^*e%±hmKCFWs", "kW", "ft", "in", "min", "ach", "deg", "per", "Btu", "1/"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), min_size=20, max_size=20))
def test_any_text_is_a_finite_number_or_a_refusal(texts):
    for text, unit in zip(texts, [*units.KINDS, units.ANY][::-1], strict=False):
        try:
            assert math.isfinite(read(f"2{text}", unit))
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith(".")


def room(size, flow, supply, u_value, heater, boost, reference, tolerance, layer):
    return {
        "units": "SI",
        "room": {"size": size, "depth": size[0], "cell_size": 0.3},
        "boundaries": {
            "supply": {"kind": "inlet", "box": [[0, 0], [2, size[1]]], "flow": flow, "temperature": supply},
            "window": {"kind": "wall", "box": [[size[0]] * 2, [1, 2]], "u_value": u_value, "temperature": 0},
        },
        "walls": {"layers": [dict(zip(("thickness", "conductivity", "density", "specific_heat"), layer, strict=True))],
                  "temperature": supply},
        "actuators": {"heater": {"box": [[1, 2], [0, 1]], "limits": [0, heater]},
                      "coil": {"boundary": "Supply", "limits": [0, boost]}},
        "sensors": {"desk": {"box": [[2, 3], [1, 2]], "reference": {"daily": {"7 am": reference, "18:00": supply}},
                             "tolerance": tolerance, "noise": tolerance}},
    }  # fmt: skip


def numbers(case):
    supply, window, desk = *case.boundaries.values(), case.sensors["desk"]
    limits = [actuator.limits for actuator in case.actuators.values()]
    air = case.room.size, supply.box, window.box, supply.flow, supply.temperature()
    return *air, window.heat_transfer, case.walls.layers, limits, desk.reference.values, desk.tolerance, desk.noise


def test_metric_and_us_units_give_the_same_numbers_to_the_last_bit(make_case):
    block = [0.1016, 0.5, 1400, 837.36]
    plain = room([6.096, 2.7432], 0.151023181824, 15, 2.5, 1055.05585262, 10, 21, 0.5, block)
    block = ["4 in", "0.5 W/mK", "1.4 g/cm³", "0.2 Btu/lb·°F"]
    us = room(["20 ft", "9'"], "320 cfm", "59 °F", "2.5 W/m2K", "3600 Btu/h", "18 °F", "69.8 F", "0.9 °F", block)
    assert numbers(make_case(**us)) == numbers(make_case(**plain))


def test_air_changes_count_the_air_and_not_the_furniture():
    desks = [[[1, 3], [0, 1]], [[2, 4], [-1, 0.5]]]  # They overlap and overhang, and take 2.5 m².
    case = rx.load_case("classroom", {"boundaries.supply.flow": "4 ach", "room.obstacles": desks})
    assert case.boundaries["supply"].flow == pytest.approx(4 * (6 * 2.8 - 2.5) * 8 / 3600)
    assert changed(case, {"room.depth": 4}).boundaries["supply"].flow == pytest.approx(4 * 14.3 * 4 / 3600)


def test_air_changes_wait_for_the_volume_of_a_mesh(tmp_path):
    (tmp_path / "room.geo").touch()
    fan = {"boundary": "supply", "acts_on": "flow", "limits": ["-1 ach", "90 m³/h"]}
    changes = {"room": {"mesh": tmp_path / "room.geo"}, "boundaries.supply.flow": "4 ach", "actuators.fan": fan}
    case = rx.load_case("classroom", changes)
    assert math.isnan(case.boundaries["supply"].flow)
    case = changed(with_volume(case, 180.0), {"title": "Again"})
    assert np.allclose([case.boundaries["supply"].flow, *case.actuators["fan"].limits], [0.2, -0.05, 0.025])


def test_a_gain_is_in_the_unit_of_its_actuator():
    def gain(text, **more):
        return rx.load_case("classroom", {"controllers.usual.gain": text, **more}).controllers["usual"].gain

    assert (gain("0.5 kW/°F"), gain("auto")) == ((900,), None)
    assert gain("2 °F/°F", **{"actuators.radiator": {"boundary": "supply"}}) == (2,)
    with pytest.raises(rx.InputError, match=r"gain: .*this is a power per kelvin"):
        gain("2 K/K")


def test_pint_is_not_imported_for_a_case_without_units():
    program = "import sys, roomfenicsx as rx; rx.load_case('paper'); print('pint' in sys.modules)"
    assert python("-c", program).stdout.strip() == "False"
