"""The predictive controller and the limit, on a room of one air node and on rooms with walls."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import tomli_w
from helpers import command, sunny_room
from one_node import CAPACITY, DAY, HEATER, HOUR, LOSS, WHOLE, mixed_room, study

import roomfenicsx as rx
from roomfenicsx.control.predictive import planner

COMFORT = {"daily": {"07:00": [21, 25], "18:00": [12, 28]}}
PRICED = {"heater": HEATER["heater"] | {"price": {"daily": {"06:00": 0.4, "22:00": 0.2}}}}
OUTDOORS = "5 + 4*sin(2*pi*t/day)"
HEAVY = 20  # times the air's own capacity


def plant_of(folder, actuators=HEATER, outdoors=5, **changes):
    changes.setdefault("controllers", {"main": {"kind": "predictive"}})
    return rx.assemble_plant(rx.load_case(mixed_room(folder, actuators, outdoors, **changes)))


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    controllers = {
        "main": {"kind": "predictive", "forecasts": "all"},
        "usual": {"kind": "pi"},
        "best_pi": {"kind": "pi", "lead": "auto"},
    }
    return study(
        tmp_path_factory.mktemp("heavy"),
        PRICED,
        OUTDOORS,
        air={"diffusivity": 100, "heat_capacity": HEAVY * 1206},
        sensors={"air": {"box": WHOLE, "comfort": COMFORT}},
        controllers=controllers,
        simulation={"end_time": "2 days", "initial_temperature": 20},
    )


@pytest.mark.xdist_group("heavy")
def test_the_limit_is_that_of_a_dense_program_on_the_one_node(heavy):
    T = 900
    t = np.arange(T, 2 * DAY + 1, T)
    decay = np.exp(-T * LOSS / (HEAVY * CAPACITY))
    S = scipy.linalg.toeplitz(decay ** np.arange(len(t)), np.zeros(len(t))) * (1 - decay)
    unforced = 20 * decay ** (t / T) + S @ (5 + 4 * np.sin(2 * np.pi * (t - T / 2) / DAY))
    hour = t / HOUR % 24
    low = np.where((hour >= 7) & (hour <= 18), 21, 12)
    prices = np.where((hour > 6) & (hour <= 22), 0.4, 0.2)
    constraints = np.vstack([-S, S]) / LOSS, np.r_[unforced - low, np.where(low == 21, 25, 28) - unforced]
    exact = scipy.optimize.linprog(prices * T / 3.6e6, *constraints, bounds=(0, 1000))
    limit = heavy.summary["limit"]
    assert limit["cost"] == pytest.approx(exact.fun, rel=2e-3)
    assert limit["discomfort"]["air"] < 0.01 * HOUR
    # As late as can be, the second morning's heating starts from a room that has cooled since 18:00.
    latest = scipy.optimize.linprog(np.ones(len(t)), *constraints, bounds=(0, 1000)).x
    hours_at_full_power = latest[(t > 18 * HOUR) & (t <= 31 * HOUR)].sum() / 1000 * T / HOUR
    assert limit["early_starts"][1] == pytest.approx({"time": 31 * HOUR, "lead": hours_at_full_power * HOUR}, abs=T)


def test_heat_that_holds_the_setback_is_no_early_start(tmp_path):
    """The room starts below its setback, so it needs full power at once, and then again from 18 to 21 °C."""
    results = study(
        tmp_path,
        HEATER,
        0,
        air={"diffusivity": 100, "heat_capacity": HEAVY * 1206},
        sensors={"air": {"box": WHOLE, "comfort": {"daily": {"07:00": [21, 25], "18:00": [18, 28]}}}},
        simulation={"end_time": "8 h", "initial_temperature": 17.5},
    )
    hottest = 1000 / LOSS
    exact = HEAVY * CAPACITY / LOSS * np.log((hottest - 18) / (hottest - 21))
    assert results.summary["limit"]["early_starts"] == [{"time": 7 * HOUR, "lead": pytest.approx(exact, rel=0.01)}]


def test_each_of_two_zones_has_its_own_early_start(tmp_path):
    """Each zone is half of the one node, and loses no heat. Under a tenth passes over the partition."""
    halves = {"early": [[0, 2], [0, 3]], "late": [[2, 4], [0, 3]]}
    hours = {"early": ("07:00", "08:00"), "late": ("13:00", "14:00")}
    results = study(
        tmp_path,
        {f"{name}_heater": {"box": box, "limits": [0, 500]} for name, box in halves.items()},
        0,
        room={"size": [4, 3], "depth": 5, "cell_size": 1.5, "obstacles": [[[1.99, 2.01], [0, 2.99]]]},
        air={"diffusivity": 1e-4, "heat_capacity": HEAVY * 1206},
        walls={"thermal": "insulated"},
        sensors={
            name: {"box": box, "comfort": {"daily": dict(zip(hours[name], ([21, 25], [12, 28]), strict=True))}}
            for name, box in halves.items()
        },
        simulation={"end_time": "14 h", "initial_temperature": 15},
    )
    leads = [start["lead"] for start in results.summary["limit"]["early_starts"]]
    warming_alone = HEAVY * CAPACITY / 2 * (21 - 15) / 500
    assert leads == pytest.approx([warming_alone] * 2, rel=0.1)


@pytest.mark.xdist_group("heavy")
def test_with_true_forecasts_it_nears_the_limit_and_beats_the_best_pi(heavy):
    main, usual, best = heavy.summary["controllers"].values()
    limit = heavy.summary["limit"]
    assert 0.999 * limit["cost"] < main["cost"] < 1.03 * limit["cost"]
    assert main["discomfort"]["air"] < 0.5 * HOUR * 2 / 7
    assert main["verdict"] == "regulates"
    assert main["cost"] < best["cost"]
    assert main["discomfort"]["air"] < best["discomfort"]["air"] < usual["discomfort"]["air"] / 5
    assert [trial["parameter"] for trial in main["robustness"]] == ["forecast_delay"]
    assert main["robustness"][0]["discomfort"] > main["discomfort"]["air"]
    assert not usual["robustness"]


@pytest.mark.xdist_group("heavy")
def test_stored_controllers_repeat_their_runs(heavy):
    plant = rx.assemble_plant(rx.load_case(heavy.path / "case.toml"))
    for name in ("main", "best_pi"):
        stored, run = heavy.controllers[name], heavy.trajectories[name]
        again = rx.simulate(
            plant, stored, None, {"walls_temperature": OUTDOORS}, comfort={"air": COMFORT}, end_time=2 * DAY
        )
        assert again.y[:, 0] == pytest.approx(np.interp(again.t, run.t, run.y[:, 0]), abs=0.02)
    with pytest.raises(rx.InputError, match="plans for air"):
        rx.simulate(plant, heavy.controllers["main"], end_time=DAY)


@pytest.mark.parametrize(("forecasts", "same_until"), [([], 6 * HOUR), (["people"], 4 * HOUR)])
def test_a_changed_future_leaves_the_past_unchanged(tmp_path, forecasts, same_until):
    def inputs(change, unread_noise):
        # The load keeps its mean, since that sets the heat with which the room starts.
        load = {"daily": {"00:00": 300, "06:00": 300 - change, "07:00": 300 + change}}
        results = study(
            tmp_path,
            {"heater": HEATER["heater"] | {"lag": "30 min"}},
            5,
            disturbances={"people": {"box": WHOLE, "signal": load}},
            sensors={"air": {"box": WHOLE, "comfort": [20, 25]}, "unread": {"box": WHOLE, "noise": unread_noise}},
            controllers={"main": {"kind": "predictive", "sensors": "air", "forecasts": forecasts, "horizon": "2 h"}},
            simulation={"end_time": "8 h", "time_step": "5 min", "initial_temperature": 20},
            robustness={"forecast_delay": []},
        )
        run = results.trajectories["main"]
        return run.t, run.u[:, 0]

    (t, first), (_, second) = inputs(0, 0), inputs(300, 1)
    differs = np.abs(first - second) > 1e-3
    assert t[differs].min() >= same_until
    assert (t[differs].min() < 6 * HOUR) == bool(forecasts)


@pytest.mark.parametrize(("gain", "load"), [(0.6, 0), (1.4, 0), (1, 300)])
def test_a_constant_error_of_the_model_or_the_load_leaves_no_offset(tmp_path, gain, load):
    sensors = {"air": {"box": WHOLE, "reference": 21}}
    plant = plant_of(tmp_path, sensors=sensors, disturbances={"people": {"box": WHOLE, "signal": 0}})
    controller = rx.design_controller(plant, kind="predictive", sample_time="10 min", horizon="3 h")
    run = rx.simulate(plant.with_gain(gain), controller, {"air": 21}, {"people": load}, end_time="3 days")
    assert np.abs(run.error).max() > 0.5
    assert run.final_error < 0.005


def test_comfort_that_cannot_be_met_gets_all_the_power_and_a_failed_solver_the_safe_input(tmp_path, monkeypatch):
    plant = plant_of(tmp_path, outdoors="5 + 0*t")
    controller = rx.design_controller(plant, kind="predictive", horizon="2 h")
    run = rx.simulate(plant, controller, None, {"walls_temperature": -30}, comfort={"air": [20, 25]}, end_time="4 h")
    assert run.u[run.t > HOUR] == pytest.approx(1000)
    monkeypatch.setattr(planner, "MOST_STEPS", 1)
    running = controller.sampled()
    assert running.step(0, 15) == pytest.approx(15 * LOSS, rel=1e-3)
    assert (running.status, running.unsolved_steps) == ("fallback", 1)


def test_it_keeps_comfort_where_no_sensor_is(tmp_path):
    results = study(
        tmp_path,
        {"heater": {"box": [[0, 1.5], [0, 3]], "limits": [0, 2000]}},
        5,
        air={"diffusivity": 0.01},
        sensors={
            "wall": {"box": [[0, 1], [1, 2]], "noise": 0.05},
            "seats": {"box": [[3, 4], [1, 2]], "measured": False, "comfort": [20, 25]},
        },
        controllers={"main": {"kind": "predictive", "horizon": "3 h"}, "usual": {"kind": "pi"}},
        simulation={"end_time": "12 h"},
    )
    late = {name: run.readings["seats"][run.t > 6 * HOUR].mean() for name, run in results.trajectories.items()}
    assert late["main"] == pytest.approx(20, abs=0.1)
    assert late["usual"] < 19


def test_heavier_walls_are_those_of_a_denser_material(tmp_path):
    def plant(density):
        layers = [{"thickness": 0.05, "conductivity": 0.5, "density": density, "specific_heat": 1000}]
        return plant_of(tmp_path, walls={"layers": layers, "temperature": 5})

    assert rx.spectrum(plant(1000).with_wall_mass(2), 1) == pytest.approx(rx.spectrum(plant(2000), 1), rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controllers.main.forecasts": "outdoors"}, "forecasts: there is no disturbance 'outdoors'"),
        ({"sensors.air.comfort": None}, "nothing to plan for"),
        ({"controllers.main.sample_time": 100, "simulation.time_step": 60}, "must be a multiple"),
        ({"robustness.wall_mass": 2}, "no wall has layers"),
        ({"robustness.forecast_delay": "1 h"}, "no predictive controller has forecasts"),
    ],
)
def test_keys_at_odds_are_refused(tmp_path, overrides, message):
    with pytest.raises(rx.InputError, match=message):
        rx.load_case(mixed_room(tmp_path, HEATER, controllers={"main": {"kind": "predictive"}}), overrides)


@pytest.mark.slow
def test_a_sunny_room_nears_its_limit_on_one_rank_and_on_two(tmp_path):
    tables = sunny_room() | {"controllers": {"main": {"kind": "predictive", "forecasts": "all"}}}
    tables["sensors"]["desk"] = {"box": [[1, 1.5], [0.5, 1]], "reads": "operative", "comfort": COMFORT}
    for actuator in tables["actuators"].values():
        actuator["limits"] = [0, 1500]
    (tmp_path / "case.toml").write_text(tomli_w.dumps(tables))
    summaries = []
    for ranks, flags in ((1, []), (2, ["--no-figures"])):
        done = command("run", "case.toml", "-o", ranks, *flags, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        summaries.append(json.loads((tmp_path / str(ranks) / "summary.json").read_text()))
    (one, two), limit = (summary["controllers"]["main"] for summary in summaries), summaries[0]["limit"]
    assert one["cost"] == pytest.approx(limit["cost"], rel=0.03)
    assert one["discomfort"]["desk"] - limit["discomfort"]["desk"] < 0.5 * HOUR / 7
    assert two["cost"] == pytest.approx(one["cost"], rel=1e-4)
    assert [trial["parameter"] for trial in one["robustness"]] == ["forecast_delay", "wall_mass", "wall_mass"]
    assert "true forecast of the weather, people" in (tmp_path / "1" / "report.html").read_text()


@pytest.mark.slow
def test_in_buoyant_air_the_unmeasured_desk_is_warm_on_time(tmp_path):
    no_trials = {"mixing": [], "wall_mass": [], "forecast_delay": []}
    changes = {"room.cell_size": 0.4, "simulation.end_time": "8 h", "robustness": no_trials}
    runs = rx.run_study(rx.load_case("room", changes), tmp_path, figures=False).trajectories
    main, usual = (run.readings["desk"][run.t >= 7 * HOUR] for run in runs.values())
    assert main == pytest.approx(21, abs=0.3)
    assert runs["main"].y[-1, 0] > 21.5  # The thermostat is far warmer.
    assert usual[0] < 19
