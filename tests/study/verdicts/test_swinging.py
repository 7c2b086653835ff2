"""A loop that swings of itself is called unsteady, whatever its signals do."""

import numpy as np
import pytest

import roomfenicsx as rx
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.study.verdicts.outcome import Outcome, verdict_word
from roomfenicsx.study.verdicts.swinging import keeps_swinging, reversals

T = np.linspace(0, 12 * 3600, 4001)
SCHEDULE = 19 + 2.0 * (T > 3600)
EACH_MINUTE = np.sin(2 * np.pi * T / 61)
WEATHER = np.cos(2 * np.pi * T / 86400)
NOISE = np.random.default_rng(0).normal(size=len(T))
PI = rx.Controller(np.zeros((1, 1)), np.ones((1, 1)), -np.ones((1, 1)), "pi", ("heater",), ("desk",), (0,), high=2000)


def trajectory(extra_input, weather=WEATHER):
    y = SCHEDULE - 2 * (T > 3600) * np.exp(-np.abs(T - 3600) / 600) + 0.1 * weather
    columns = (x[:, None] for x in (y, SCHEDULE, 400 * (SCHEDULE - 18) + extra_input))
    return Trajectory(T, *columns, ("desk",), ("heater",), (18, 22), weather[:, None], ("outdoors",))


@pytest.mark.parametrize(
    ("run", "prediction", "word"),
    [
        (trajectory(400 * EACH_MINUTE), trajectory(0), "unsteady"),
        (trajectory(400 * EACH_MINUTE), None, "unsteady"),
        (trajectory(400 * EACH_MINUTE * (np.abs(T - 9000) < 3000)), trajectory(0), "unsteady"),
        (trajectory(400 * EACH_MINUTE * np.exp(-T / 200)), trajectory(0), "regulates"),
        (trajectory(100 * NOISE), trajectory(90 * NOISE), "regulates"),
        (trajectory(400 * EACH_MINUTE, weather=EACH_MINUTE), None, "regulates"),
    ],
    ids=["swings", "swings in a linear room", "swings for a while", "rings", "noise", "follows the weather"],
)
def test_the_verdict(run, prediction, word):
    assert verdict_word(Outcome(run, prediction), PI, np.array([0.5]), should_settle=False) == word


def test_small_reversals_are_passed_over():
    assert reversals(np.array([0, 3, 2.5, 4, 1, 1.5, 0, 2, 1.8]), least=1).tolist() == [3, 6]


@pytest.mark.parametrize(("amplitude", "swings"), [(0.03, False), (0.3, True)])
def test_a_ripple_within_a_band_is_no_swing(amplitude, swings):
    t = np.linspace(0, 86400, 2000)
    y = 23 + amplitude * np.sin(t / 600)[:, None]
    band = {"air": np.tile([21.0, 24.0], (len(t), 1))}
    run = Trajectory(t, y, y, np.zeros_like(y), ("air",), ("heater",), (20, 25), comfort=band)
    assert keeps_swinging(run, None, np.zeros(1)) == swings
