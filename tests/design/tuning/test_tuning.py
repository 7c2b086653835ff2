"""PI, tuning by score, and tuning for several plants."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
from helpers import dense_margin, random_plant, response, si_room, standard_form

import roomfenicsx as rx

OMEGAS = np.geomspace(1e-3, 1e3, 600)


def lags(*times, gain=1.0):
    rates = 1 / np.array(times, float)
    A = np.diag(-rates) + np.diag(rates[1:], -1)
    B = gain * rates[0] * np.eye(len(A), 1)
    return rx.Plant.from_matrices(A, B, np.eye(len(A))[-1:], Bd=B)


def transfer(controller, s):
    return -response(controller.G1, controller.G2, controller.K, s)[0, 0]


def test_a_given_pi_is_that_pi():
    controller = rx.design_controller(lags(5, 1, 0.2), kind="pi", gain=1.5, integral_time=4)
    for s in (0.01j, 0.3j, 1j):
        assert transfer(controller, s) == pytest.approx(1.5 * (1 + 1 / (4 * s)), rel=2e-3)


def test_pi_takes_the_sign_that_the_plant_needs():
    cooled = lags(5, 1, 0.2, gain=-3)
    assert dense_margin(cooled, rx.design_controller(cooled, kind="pi")) > 0.1


def test_the_tuned_pi_is_near_the_best_of_a_plain_search():
    s = 1j * OMEGAS
    P = 1 / (1 + s) ** 4

    def peak(gain, time):
        return np.abs(1 / (1 + P * gain * (1 + 1 / (time * s)))).max()

    def area(gain, time):
        plant = lags(1, 1, 1, 1)
        controller = rx.design_controller(plant, kind="pi", gain=gain, integral_time=time)
        steps = ({"references": {"y1": 1}}, {"disturbances": {"w1": 1}})
        runs = [rx.simulate(plant, controller, **step, end_time=150) for step in steps]
        return np.sqrt(np.prod([np.trapezoid(np.abs(run.error[:, 0]), run.t) for run in runs]))

    tuned = rx.design_controller(lags(1, 1, 1, 1), kind="pi").parameters
    (gain,), (time,) = tuned["gain"], tuned["integral_time"]
    assert peak(gain, time) <= 2.5
    rivals = [
        (scipy.optimize.brentq(lambda gain: peak(gain, time) - bound, 0.01, 1.8), time)  # noqa: B023
        for time in (2.5, 3.5, 5)
        for bound in (1.8, 2.5)
    ]
    assert area(gain, time) < 1.01 * min(area(*rival) for rival in rivals)


@pytest.mark.parametrize("kind", ["pi", "dual-observer"])
def test_tuning_by_score_does_not_depend_on_units(kind):
    keys = {"kind": kind} if kind == "pi" else {"kind": kind, "state_weight": "output"}
    plain = rx.design_controller(lags(5, 1, 0.2), **keys)
    other = rx.design_controller(lags(5e4, 1e4, 0.2e4, gain=1e-6), **keys)
    for s in (0.1j, 1j):
        assert 1e-6 * transfer(other, s / 1e4) == pytest.approx(transfer(plain, s), rel=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_weight_on_the_outputs_keeps_the_bound_on_the_full_plant(seed):
    plant = random_plant(seed, inputs=1 + seed, outputs=1 + seed)
    controller = rx.design_controller(plant, [0, 1], state_weight="output")
    assert dense_margin(plant, controller) == pytest.approx(controller.parameters["stability_margin"], rel=1e-4)
    matrices = standard_form(plant)
    for s in 1j * np.geomspace(0.3, 300, 40):
        loop = response(*matrices, s) @ response(controller.G1, controller.G2, controller.K, s)
        assert np.abs(np.linalg.eigvals(np.linalg.inv(np.eye(len(loop)) - loop))).max() < 2.52


PAPER_LOW = {"room.cell_size": 0.05, "design": None, "controllers": {"main": {"sensors": ["low"]}}}
UNCERTAIN = {"reynolds": [50, 200], "prandtl": [1.4]}


@pytest.mark.slow
def test_tuning_holds_the_rooms_that_defeat_the_default(tmp_path):
    worst = {}
    for tune in (False, True):
        case = rx.load_case("paper", PAPER_LOW | {"robustness": UNCERTAIN | {"tune": tune}})
        results = rx.run_study(case, tmp_path / str(tune), figures=False)
        worst[tune] = min(trial["stability_margin"] for trial in results.summary["controllers"]["main"]["robustness"])
    assert worst[False] < 0
    assert worst[True] >= 0.02
    slower = rx.assemble_plant(rx.load_case("paper", PAPER_LOW | {"air.reynolds": 50}))
    assert dense_margin(slower, results.controllers["main"]) >= 0.02


def test_a_plant_that_no_tuning_holds_is_named(run, tmp_path):
    # Unstable, with a zero just right of its pole: no loop bears a tenfold gain.
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[1, 0], [0, -1]], "B": [[1], [1]], "C": [[-0.5, 1.5]]})
    robustness = {"actuator_gain": [10], "tune": True}
    tables = {"plant": {"file": "plant.mat"}, "controllers": {"main": {"frequencies": [0]}}, "robustness": robustness}
    summary = run(**tables).summary
    assert summary["controllers"]["main"]["status"] == "stable"
    assert any("actuator_gain = 10 defeats it" in warning for warning in summary["warnings"])


def test_pi_for_two_zones_keeps_the_bound_in_the_sensors_own_units(run, tmp_path):
    A = np.diag([-1.0, -5, -2, -9]) + np.diag([5.0, 1.5, 9], -1)
    scipy.io.savemat(tmp_path / "plant.mat", {"A": A, "B": np.diag([1, 0, 0.3, 0])[:, ::2], "C": np.eye(4)[1::2]})
    found = run(plant={"file": "plant.mat"}, controllers={"main": {"kind": "pi"}}).summary["controllers"]["main"]
    assert found["pairing"] == {"y1": ["u1"], "y2": ["u2"]}
    assert 1 < found["peak_sensitivity"] <= 2.5


def test_the_default_leaves_a_fragile_kind_for_a_sound_one(run, tmp_path):
    A, B = np.diag([-1.0, -2, -4, -8]), [[-1, 3], [3, -1], [-3, 1], [1, 2]]
    scipy.io.savemat(tmp_path / "plant.mat", {"A": A, "B": B, "C": [[1, 2, 3, 3], [3, 3, 2, 3]]})
    controllers = {"main": {"frequencies": [0]}, "dual": {"frequencies": [0], "kind": "dual-observer", "weight": 1}}
    found = run(plant={"file": "plant.mat"}, controllers=controllers).summary["controllers"]
    assert found["dual"]["fragile"]
    assert not found["main"]["fragile"]
    assert "fragile" in found["main"]["choice"]


def test_pi_tunes_itself_as_well_as_a_hand_would_in_a_heavy_room(run):
    """A few watts hold a step there in the end, but it takes hundreds to make it within the hour."""
    concrete = {"thickness": 0.2, "conductivity": 2, "density": 2400, "specific_heat": 1000}
    tables = si_room(boundaries=None, walls={"layers": [concrete, {"resistance": 8}], "temperature": 0})
    tables["actuators"]["radiator"] |= {"limits": [0, 1500], "lag": 300}
    tables["sensors"]["desk"]["reference"] = {"daily": {"07:00": 21, "22:00": 20}}
    by_hand = {f"hand{gain}": {"kind": "pi", "gain": gain, "integral_time": 1200} for gain in (100, 400, 1000)}
    tables["controllers"] = {"tuned": {"kind": "pi"}, **by_hand}
    entries = run(**tables, simulation={"end_time": "1 day"}).summary["controllers"]
    rivals = [entries[name]["discomfort"]["desk"] for name in by_hand if entries[name]["peak_sensitivity"] <= 2.5]
    assert entries["tuned"]["peak_sensitivity"] <= 2.5 and entries["tuned"]["discomfort"]["desk"] <= 1.02 * min(rivals)
