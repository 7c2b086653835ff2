"""The word that sums a run up."""

import numpy as np
import pytest
import scipy.io

CASES = {
    "tracks": ({"reference": 1}, {}, 30),
    "settling": ({"reference": 1}, {}, 0.5),
    "saturated": ({"reference": 5}, {"limits": [0, 1]}, 30),
    "regulates": ({"reference": "sin(t)"}, {}, 30),  # The internal model lacks this frequency.
    "stable": ({"reference": 0}, {}, 30),
}


@pytest.mark.parametrize("word", CASES)
def test_the_verdict(run, tmp_path, word):
    sensor, actuator, end_time = CASES[word]
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[-1, 0], [4, -4]], "B": [[2], [0]], "C": [[0, 1]]})
    results = run(
        plant={"file": "plant.mat"},
        sensors={"y1": sensor},
        actuators={"u1": actuator},
        controllers={"main": {"frequencies": [0]}},
        simulation={"end_time": end_time},
    )
    found = results.summary["controllers"]["main"]
    assert found["verdict"] == word
    if word == "saturated":  # u = 1 holds y at 2.
        assert found["saturated"]["u1"] == pytest.approx(1, abs=0.02)
        assert found["energy"]["u1"] == pytest.approx(30, rel=0.01)
        assert found["discomfort"]["y1"] == pytest.approx(3 * 30 + 2 * 1.25, rel=0.01)
        assert np.array_equal(results.controllers["main"].high, [1])


def test_an_unstable_plant_that_escapes_its_limits_is_unstable(run, tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[0.2]], "B": [[1]], "C": [[1]]})
    for reference, status in ((0.2, "stable"), (2, "unstable")):  # Beyond y = 1.5, no input can bring it back.
        tables = {"sensors": {"y1": {"reference": reference}}, "actuators": {"u1": {"limits": [-0.3, 0.3]}}}
        summary = run(plant={"file": "plant.mat"}, controllers={"main": {}}, **tables).summary
        assert summary["controllers"]["main"]["status"] == status
    assert any("runs away" in warning for warning in summary["warnings"])


def test_a_heater_and_a_cooler_share_a_sine(run, tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[-1, 0], [4, -4]], "B": [[1, -1], [0, 0]], "C": [[0, 1]]})
    summary = run(
        plant={"file": "plant.mat"},
        sensors={"y1": {"reference": "sin(0.1*t)"}},
        actuators={name: {"limits": [0, 2]} for name in ("u1", "u2")},
        controllers={"main": {}},
    ).summary
    assert summary["controllers"]["main"]["final_error"] < 1e-3


def test_overtones_of_actuators_that_take_turns_are_not_called_settling(run, tmp_path):
    """The cooler lacks the heater's lag, so the loop differs between the halves of a period."""
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[-1, 0], [4, -4]], "B": [[1, 0], [0, -4]], "C": [[0, 1]]})
    summary = run(
        plant={"file": "plant.mat"},
        sensors={"y1": {"reference": "sin(t)"}},
        actuators={name: {"limits": [0, 3]} for name in ("u1", "u2")},
        controllers={"main": {}},
        simulation={"end_time": 100},
    ).summary
    assert summary["controllers"]["main"]["final_error"] > 0.02
    assert summary["controllers"]["main"]["verdict"] == "regulates"
