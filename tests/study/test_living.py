"""Occupied hours, dates, draught, design loads and bills, against closed forms and sums by hand."""

import datetime

import numpy as np
import pytest
import pyvista as pv
from helpers import si_room, with_warnings
from hypothesis import given
from hypothesis import strategies as st

from roomfenicsx.results.calendar import Calendar
from roomfenicsx.study.dating import calendar_of
from roomfenicsx.study.occupancy import Occupancy
from roomfenicsx.study.watching import draught_rate

HOUR, DAY = 3600, 86400
DESK = {"box": [[1, 1.5], [0.5, 1]]}
OFFICE_HOURS = {"daily": {"08:00": [21, 25], "18:00": [16, 28]}}


def mixed_room(outside, **changes):
    """A well-mixed box whose walls store nothing, and pass 2 W/m²K × 40 m² = 80 W/K."""
    return {
        "units": "SI",
        "room": {"size": [3, 2], "depth": 4, "cell_size": 1},
        "air": {"diffusivity": 100},
        "walls": {"u_value": 2, "temperature": outside},
        "actuators": {"unit": {"box": [[0, 3], [0, 2]], "limits": [-500, 2500]}},
        "sensors": {"desk": DESK | {"comfort": OFFICE_HOURS}},
        "controllers": {"main": {"kind": "pi"}},
        "simulation": {"end_time": "1 day"},
    } | changes


@pytest.mark.parametrize(
    ("goal", "hours"),
    [
        ({"comfort": [21, 24]}, [[0, 48]]),
        ({"comfort": OFFICE_HOURS}, [[8, 18], [32, 42]]),
        ({"comfort": {"daily": {"07:00": [21, 25], "22:00": [17, 21]}}}, [[7, 22], [31, 46]]),
        ({"reference": {"daily": {"06:00": 20, "17:00": 21, "22:00": 16}}}, [[6, 22], [30, 46]]),
        ({"reference": {"daily": {"08:00": 24, "18:00": 28}}}, [[8, 18], [32, 42]]),
        ({"reference": {"weekly": {"Mon": 21, "Tue-Fri": 17, "Sat-Sun": 15}}}, [[0, 24]]),
    ],
)
def test_a_sensor_is_occupied_unless_it_is_set_back(make_case, goal, hours):
    sensor = make_case(**si_room(sensors={"desk": DESK | goal})).sensors["desk"]
    assert (Occupancy.of(sensor, 2 * DAY).periods / HOUR).tolist() == hours


def test_scores_agree_with_a_count_of_every_second(make_case):
    sensor = make_case(**si_room(sensors={"desk": DESK | {"comfort": OFFICE_HOURS}})).sensors["desk"]
    seconds = np.arange(8 * HOUR, 18 * HOUR) + 0.5

    @given(st.lists(st.floats(12, 32), min_size=8, max_size=8))
    def check(y):
        t = np.linspace(0, DAY, len(y))
        scores = Occupancy.of(sensor, DAY).scores(t, np.array(y))
        readings = np.interp(seconds, t, y)
        assert scores["time"] == pytest.approx(10 * HOUR)
        for side, worst, beyond in (("cold", "coldest", 21 - readings), ("warm", "warmest", readings - 25)):
            assert scores[f"too_{side}"] == pytest.approx(np.maximum(beyond, 0).sum(), abs=0.1)
            assert np.sum(beyond > 0.5001) - 4 <= scores[f"time_too_{side}"] <= np.sum(beyond > 0.4999) + 4
            assert scores[worst]["beyond"] == pytest.approx(beyond.max(), abs=0.006)

    check()


def test_the_draught_rate_is_that_of_iso_7730():
    # (34 − 22) · 0.15^0.62 · (0.37 · 0.2 · 40 + 3.14) = 12 · 0.30845 · 6.1
    rates = draught_rate(np.array([0.2, 0.04, 1.5]), np.array([22, 20, 18]))
    assert rates == pytest.approx([22.58, 0, 100], abs=0.01)


def test_a_duct_has_its_speed_and_its_draught(run):
    tables = mixed_room(22, air={"velocity": [0.2, 0], "diffusivity": 0.02}, controllers={})
    tables |= {"walls": {}, "simulation": {"end_time": "1 day", "initial_temperature": 22}}
    free = run(**tables).summary["free"]
    assert free["air_speed"]["desk"] == pytest.approx(0.2)
    assert free["draught_rate"]["desk"] == pytest.approx(22.58, abs=0.01)


def test_the_design_loads_are_those_of_the_coldest_and_the_hottest_hour(run):
    results = run(**mixed_room("15 - 20*cos(2*pi*t/86400)"))
    heating, cooling = results.summary["design_loads"].values()
    assert heating["inputs"]["unit"] == pytest.approx(80 * (21 + 5), rel=0.01)
    assert cooling["inputs"]["unit"] == pytest.approx(80 * (25 - 35), rel=0.01)
    assert (heating["limits"], cooling["limits"]) == ({"unit": 2500}, {"unit": -500})
    assert cooling["share"] == pytest.approx(1.6, rel=0.01) and abs(cooling["time"] - 12 * HOUR) <= 1.5 * HOUR

    main, y = results.summary["controllers"]["main"], results.trajectories["main"]
    assert main["power_range"]["unit"] == pytest.approx([-500, y.u.max()]) and main["peak_power"][
        "unit"
    ] == pytest.approx(y.u.max())
    assert "air_speed" not in main and set(main["moments"]) == {"coldest", "warmest"}
    # It is warmest at noon, when the cooler is too small: 35 °C − 500 W / (80 W/K).
    warmest = main["occupied"]["desk"]["warmest"]
    assert warmest["time"] == pytest.approx(12 * HOUR, abs=900) and warmest["reading"] == pytest.approx(28.75, abs=0.05)
    for moment, at in main["moments"].items():
        field = pv.read(results.path / f"fields/{moment}.vtu")["temperature_main"]
        assert field.mean() == pytest.approx(np.interp(at["time"], y.t, y.y[:, 0]), abs=0.05)
        assert at["reading"] == pytest.approx(main["occupied"]["desk"][moment]["reading"], abs=0.05)


def test_heavy_walls_need_their_steady_load_however_the_run_starts(run):
    layers = [{"thickness": 0.2, "conductivity": 0.2, "density": 2000, "specific_heat": 1000}]
    tables = mixed_room(0, walls={"layers": layers, "temperature": -10})
    tables["sensors"] = {"desk": DESK | {"reference": 21}}
    tables["simulation"] = {"end_time": "1 day", "initial_temperature": 5}
    summary = run(**tables).summary
    steady = summary["operating_point"]["inputs"]["unit"]
    assert summary["design_loads"]["heating"]["inputs"]["unit"] == pytest.approx(steady, rel=0.01)
    assert summary["design_loads"]["cooling"]["time"] is None


def test_months_part_the_heat_of_the_radiator_and_of_the_supply_air(run):
    outdoors = {"temperature": 0, "latitude": 50, "start": "01-31"}
    room = {"size": [3, 2], "depth": 4, "cell_size": 0.5, "radiation": False}
    tables = si_room(outdoors=outdoors, room=room, controllers={"main": {"kind": "pi"}})
    tables["boundaries"]["supply"]["temperature"] = "outdoors"
    summary = run(**tables, simulation={"end_time": "3 days"}).summary
    main = summary["controllers"]["main"]
    assert [(month["month"], month["end"] / DAY) for month in main["monthly"]] == [(1, 1), (2, 3)]
    for month, days in zip(main["monthly"], (1, 2), strict=True):
        steady = summary["operating_point"]["inputs"]["radiator"]
        assert month["heating"]["radiator"] == pytest.approx(steady * days * DAY, rel=1e-3)
        assert month["supply_air"]["cooling"]["supply"] == pytest.approx(1206 * 0.1 * 21 * days * DAY, rel=1e-3)
    assert main["cost"] == pytest.approx(sum(month["cost"] for month in main["monthly"]))


def test_a_log_gives_its_date_and_its_clock(make_case, tmp_path):
    (tmp_path / "log.csv").write_text("time,temperature\n2024-02-28 06:30,1\n2024-03-05 06:30,2\n")
    tables = mixed_room({"file": "log.csv"})
    calendar = calendar_of(make_case(**tables))
    assert [calendar.text(t) for t in (0, DAY)] == ["Wed 28 Feb at 06:30", "Thu 29 Feb at 06:30"]
    assert calendar.month_starts(3 * DAY) == [0, 41.5 * HOUR]
    tables["sensors"]["desk"]["comfort"] = {"weekly": {"Mon-Fri": [21, 25], "Sat-Sun": [16, 28]}}
    calendar, warnings = with_warnings(lambda: calendar_of(make_case(**tables)))
    assert calendar.weekday == 0 and 'simulation.weekday = "Wed"' in warnings


def test_without_dates_there_are_weekdays(make_case):
    calendar = calendar_of(make_case(**mixed_room(0, simulation={"weekday": "Sun"})))
    assert calendar.text(DAY + 8 * HOUR) == "Mon (day 2) at 08:00"
    assert calendar.month_starts(61 * DAY) == [0, 30 * DAY, 60 * DAY]


@given(st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2050, 1, 1)), st.integers(0, 10**6))
def test_the_calendar_agrees_with_datetime(start, minutes):
    calendar = Calendar(start.weekday(), HOUR * start.hour + 60 * start.minute, start.year, start.month, start.day)
    then = start + datetime.timedelta(minutes=minutes)
    assert calendar.text(60 * minutes) == f"{then:%a} {then.day} {then:%b at %H:%M}"
