"""Comfort bands, sensors outside the loop, runs without controllers and costs, against a room of one air node."""

import numpy as np
import pytest
import scipy.integrate
from one_node import BOTH, CAPACITY, COOLER, DAY, HEATER, HOUR, LOSS, SWING, WHOLE, mixed_room, study

import roomfenicsx as rx


def outdoor_air(t):
    return 22 + 12 * np.sin(2 * np.pi * t / DAY)


def ideal_thermostat(heats, cools):
    """The joules of heating and of cooling that keep the one node between 20 and 25 °C."""
    y, joules = 22.0, np.zeros(2)
    for t in np.arange(0, 2 * DAY, 5.0):
        y += 5 * LOSS * (outdoor_air(t) - y) / CAPACITY
        added = np.array([heats * max(20 - y, 0), cools * max(y - 25, 0)])
        y += added[0] - added[1]
        joules += CAPACITY * added
    return joules


@pytest.mark.parametrize(
    ("actuators", "heats", "cools", "method"),
    [
        (BOTH, 1, 1, "auto"),
        pytest.param(BOTH, 1, 1, "full", marks=pytest.mark.slow),
        ({"plant": {"box": WHOLE, "limits": [-800, 1000]}}, 1, 1, "auto"),
        (HEATER, 1, 0, "auto"),
        (COOLER, 0, 1, "auto"),
        (HEATER | COOLER, 1, 1, "auto"),
    ],
)
def test_pi_holds_a_band_as_an_ideal_thermostat_does(tmp_path, actuators, heats, cools, method):
    simulation = {"end_time": "2 days", "method": method}
    results = study(tmp_path, actuators, simulation=simulation, robustness={"actuator_gain": [2]})
    entry, run = results.summary["controllers"]["main"], results.trajectories["main"]
    joules = [sum(entry[key].values()) for key in ("heating", "cooling")]
    assert joules == pytest.approx(ideal_thermostat(heats, cools), rel=0.01, abs=1)
    assert not heats or run.y.min() > 19.75
    assert not cools or run.y.max() < 25.25
    assert not np.any((run.u.max(axis=1) > 0) & (run.u.min(axis=1) < 0))
    assert not run.u[(run.y[:, 0] > 20.2) & (run.y[:, 0] < 24.8)].any()
    assert entry["verdict"] == ("regulates" if heats and cools else "saturated")
    assert entry["robustness"][0]["final_error"] < 0.1 or not heats


@pytest.mark.parametrize(("outdoors", "held"), [(5, 20), (22, 22), (30, 25)])
def test_the_operating_point_is_the_nearest_to_no_input_and_lasts(tmp_path, outdoors, held):
    run = study(tmp_path, HEATER | COOLER, outdoors).trajectories["main"]
    assert run.y == pytest.approx(held, abs=2e-3)
    assert run.u[-1].sum() == pytest.approx(LOSS * (held - outdoors), rel=1e-3, abs=1e-6)


def test_a_band_s_law_is_the_stated_one_and_is_stored(tmp_path):
    comfort = {"daily": {"07:00": [21, 24], "18:00": [16, 28]}}
    pi = {"main": {"kind": "pi", "gain": 300, "integral_time": 900}}
    actuators = {"plant": {"box": WHOLE, "limits": [-150, 400]}}
    sensors = {"air": {"box": WHOLE, "comfort": comfort}}
    results = study(tmp_path, actuators, controllers=pi, sensors=sensors)
    run = results.trajectories["main"]

    def rates(t, state):
        y, integral = state
        low, high = (21, 24) if 7 <= t / HOUR % 24 < 18 else (16, 28)
        u = np.clip(integral - 300 * (y - low), 0, 400) + np.clip(integral - 300 * (y - high), -150, 0)
        return (u + LOSS * (outdoor_air(t) - y)) / CAPACITY, (u - integral) / 900

    exact = scipy.integrate.solve_ivp(rates, (0, run.t[-1]), [22, 0], max_step=60, rtol=1e-7, dense_output=True)
    assert run.y[:, 0] == pytest.approx(exact.sol(run.t)[0], abs=0.01)
    assert run.comfort["air"][np.searchsorted(run.t, [HOUR, 12 * HOUR])].tolist() == [[16, 28], [21, 24]]
    plant = rx.assemble_plant(rx.load_case(tmp_path / "case.toml"))
    stored = results.controllers["main"]
    again = rx.simulate(plant, stored, None, {"walls_temperature": SWING}, comfort={"air": comfort}, end_time=2 * DAY)
    assert again.y[:, 0] == pytest.approx(exact.sol(again.t)[0], abs=0.01)


def test_sensors_outside_the_loop_are_stored_and_scored(tmp_path):
    sensors = {
        "wall": {"box": WHOLE},
        "seats": {"box": WHOLE, "measured": False, "comfort": [20, 25]},
        "desk": {"box": WHOLE, "reference": {"daily": {"07:10": 23, "19:10": 20}}},
    }
    actuators = HEATER | {"lamp": {"box": WHOLE, "signal": 100}}
    pi = {"main": {"kind": "pi", "sensors": ["wall"], "actuators": ["heater"]}}
    results = study(tmp_path, actuators, 5, sensors=sensors, controllers=pi, figures=True)
    run, entry = results.trajectories["main"], results.summary["controllers"]["main"]
    assert run.sensors == ("wall",)
    assert run.other_readings["seats"] == pytest.approx(20, abs=2e-3)
    assert run.u[-1] == pytest.approx(15 * LOSS - 100, rel=1e-3)
    assert entry["discomfort"] == pytest.approx({"wall": 0, "seats": 0, "desk": 3 * DAY}, abs=10)
    assert entry["heating"]["lamp"] == pytest.approx(100 * 2 * DAY)


@pytest.mark.parametrize("method", ["auto", "full"])
def test_a_case_without_controllers_follows_its_signals_and_is_priced(tmp_path, method):
    price = {"daily": {"00:00": 0.2, "02:30": 0.5}}
    heater = {"box": WHOLE, "limits": [0, 350], "signal": {"daily": {"01:00": 900, "12:00": 0}}, "price": price}
    simulation = {"end_time": "4 h", "initial_temperature": 5, "method": method}
    changes = {"controllers": None, "simulation": simulation, "figures": method == "auto"}
    results = study(tmp_path, {"heater": heater}, 5, **changes)
    run = rx.load_results(results.path).trajectories["free"]
    rise = 350 / LOSS * (1 - np.exp(-np.maximum(run.t - HOUR, 0) * LOSS / CAPACITY))
    assert run.y[:, 0] == pytest.approx(5 + rise, abs=0.01)
    assert results.summary["free"]["cost"] == pytest.approx(0.35 * 1.5 * (0.2 + 0.5), rel=1e-4)
    assert results.summary["operating_point"]["inputs"]["heater"] == pytest.approx(350 * 3 / 4)
    assert (results.path / "figures" / "outputs.png").exists() == (method == "auto")


def test_a_room_without_devices_is_simulated(tmp_path):
    run = study(tmp_path, None, controllers=None, sensors=None).trajectories["free"]
    amplitude = 12 / np.hypot(1, 2 * np.pi / DAY * CAPACITY / LOSS)
    assert run.temperature_range == pytest.approx((22 - amplitude, 22 + amplitude), abs=0.02)


@pytest.mark.slow
def test_a_fan_cools_from_its_least_flow_and_never_against_the_heater(tmp_path):
    boundaries = {
        "supply": {"kind": "inlet", "box": [[0, 0], [2, 3]], "flow": "200 m³/h", "temperature": 14},
        "extract": {"kind": "outlet", "box": [[4, 4], [0, 1]]},
    }
    fan = {"boundary": "supply", "acts_on": "flow", "flow_limits": ["1 ach", "500 m³/h"], "price": 0.01}
    results = study(
        tmp_path,
        HEATER | {"fan": fan},
        20,
        room={"size": [4, 3], "depth": 5, "cell_size": 1},
        air={"diffusivity": 10, "viscosity": 0.1},
        boundaries=boundaries,
        disturbances={"people": {"box": WHOLE, "signal": {"daily": {"02:00": 900, "06:00": 0}}}},
        simulation={"end_time": "10 h"},
        figures=True,
    )
    run, entry = results.trajectories["main"], results.summary["controllers"]["main"]
    flow = 200 + HOUR * run.inputs["fan"]
    assert flow[run.inputs["heater"] > 0] == pytest.approx(60)
    # The openings take 2 of the walls' 14 m.
    assert np.interp(5.9 * HOUR, run.t, flow) == pytest.approx((900 - 5 * LOSS * 12 / 14) / 11 / 1206 * HOUR, rel=0.01)
    assert run.inputs["heater"][-1] == pytest.approx(1206 * 60 / HOUR * 6, rel=0.02)
    assert entry["cost"] == pytest.approx(entry["heating"]["heater"] / 3.6e6 + np.trapezoid(flow, run.t) / HOUR / 100)
    assert "60 … 500 m³/h" in (results.path / "report.html").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sensors.air.reference": 21}, "takes the place of reference"),
        ({"sensors.air.comfort": [25, 20]}, "is reversed"),
        ({"sensors.air.comfort": {"daily": {"07:00": 21}}}, r"must be \[low, high\]"),
        ({"sensors.air.measured": False}, "every sensor has measured = false"),
        ({"sensors.air.measured": False, "controllers.main.sensors": "air"}, "cannot be read"),
        ({"actuators.plant.flow_limits": [0, 1]}, "belongs to a fan"),
    ],
)
def test_keys_at_odds_are_refused(tmp_path, overrides, message):
    with pytest.raises(rx.InputError, match=message):
        rx.load_case(mixed_room(tmp_path, BOTH), overrides)


def test_a_room_that_nothing_acts_on_stays_as_it_is(tmp_path):
    changes = {"walls": None, "controllers": None, "simulation": {"end_time": "1 h", "initial_temperature": 0}}
    assert not study(tmp_path, None, **changes).trajectories["free"].y.any()
