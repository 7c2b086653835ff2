"""Weekly schedules, against the calendar."""

import datetime

import numpy as np
import pytest
from helpers import DATA, with_warnings

import roomfenicsx as rx

OFFICE = DATA / "radiator_office.toml"
WEEKLY = {"Mon-Thu": {"08:00": 21, "18:00": 16}, "friday": {"daily": {"07:00": 20, "13:00": 15}}, "Sat, Sun": 12}


def load(weekly, weekday="Mon"):
    return rx.load_case(OFFICE, {"sensors.desk.reference": {"weekly": weekly}, "simulation.weekday": weekday})


@pytest.mark.parametrize("first", range(1, 8))
def test_a_weekly_schedule_follows_the_calendar(first):
    start = datetime.datetime(2024, 1, first)
    signal = load(WEEKLY, start.strftime("%A")).sensors["desk"].reference

    def expected(seconds):
        now = start + datetime.timedelta(seconds=seconds)
        if now.weekday() == 4:
            return 20 if 7 <= now.hour < 13 else 15
        return 12 if now.weekday() > 4 else 21 if 8 <= now.hour < 18 else 16

    t = np.random.default_rng(first).uniform(0, 2e6, 500)
    assert signal.at_times(t).tolist() == list(map(expected, t))
    assert signal.breakpoints(2e6).tolist() == [s for s in range(3600, 2000000, 3600) if expected(s) != expected(s - 1)]


@pytest.mark.parametrize(
    ("weekly", "weekday", "message"),
    [
        ({"Mon-Fri": 20}, "Mon", "nothing is given for Saturday, Sunday"),
        ({"Mon-Fri": 20, "Fri-Sun": 16}, "Mon", "Friday is given twice"),
        ({"Mo-So": 20}, "Mon", "no day of the week"),
        ({"Wed-Tue": 20}, 3, "simulation.weekday: 3 is no day"),
    ],
)
def test_a_wrong_week_is_refused(weekly, weekday, message):
    with pytest.raises(rx.InputError, match=message):
        load(weekly, weekday)


def test_a_weekday_without_a_weekly_schedule_is_warned_of():
    # A run's report names its days, so only a case without a run has no use for the weekday.
    _, warnings = with_warnings(lambda: rx.load_case(OFFICE, {"simulation": {"weekday": "Tue"}, "controllers": None}))
    assert "simulation.weekday is not used" in warnings
