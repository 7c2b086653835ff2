"""EPW files that span years, lack values, or have several rows in an hour."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomfenicsx.case.signals.signal import read_signal

HOUR = 3600


def write_weather(folder, first, days, minutes=(60,), marks=None, first_hour=1):
    """The temperature is a thousandth of the hours since the first midnight. `marks` replaces it in some rows."""
    lines = [f"DATA PERIODS,1,{len(minutes)},Data,Sunday,1/1,12/31"]
    for row in range(24 * days * len(minutes)):
        hours, part = divmod(row, len(minutes))
        date = datetime.date.fromisoformat(first) + datetime.timedelta(hours // 24)
        value = (marks or {}).get(row, (row + 1) / len(minutes) / 1000)
        lines.append(f"{date.year},{date.month},{date.day},{hours % 24 + first_hour},{minutes[part]},?9,{value},0")
    (folder / "a.epw").write_text("\n".join(lines))
    return str(folder / "a.epw")


def hours_at(file, hours, **keys):
    return 1000 * read_signal({"file": file, **keys}, "°C").at_times(HOUR * np.array(hours))


@pytest.fixture(scope="module")
def two_winters(tmp_path_factory):
    return write_weather(tmp_path_factory.mktemp("weather"), "2019-02-20", 380)


def test_the_year_of_the_start_counts_and_only_a_leap_year_has_a_leap_day(two_winters, caplog):
    assert hours_at(two_winters, [0, 72], start="2019-02-27") == pytest.approx([7 * 24, 10 * 24])
    assert hours_at(two_winters, [0, 72], start=datetime.date(2020, 2, 27)) == pytest.approx([372 * 24, 375 * 24])
    assert not caplog.text


def test_a_day_that_comes_twice_is_the_first_with_a_warning(two_winters, caplog):
    assert hours_at(two_winters, 0, start="02-27") == pytest.approx(7 * 24)
    assert 'Write start = "2019-02-27" or "2020-02-27"' in caplog.text


@pytest.mark.parametrize("start", ["2021-02-27", "2020-07-01"])
def test_a_year_that_the_file_lacks_is_refused(two_winters, start):
    with pytest.raises(ValueError, match=f'start: it has no day {start}. Write "2019-'):
        hours_at(two_winters, 0, start=start)


def test_the_weather_of_one_year_serves_another_with_a_warning(tmp_path, caplog):
    assert hours_at(write_weather(tmp_path, "2019-01-01", 3), 0, start="2024-01-02") == pytest.approx(24)
    assert "no weather of 2024" in caplog.text


@given(st.dates(datetime.date(2019, 12, 25), datetime.date(2020, 3, 1)), st.integers(1, 5))
def test_any_day_starts_at_its_midnight(tmp_path_factory, first, days_later):
    file = write_weather(tmp_path_factory.mktemp("weather"), str(first), 7)
    start = first + datetime.timedelta(days_later)
    assert hours_at(file, [0, 30], start=start) == pytest.approx([24 * days_later, 24 * days_later + 30])


@pytest.mark.parametrize("mark", [99.9, 999.0, 9999, ""])
def test_any_value_from_the_mark_up_is_missing(tmp_path, caplog, mark):
    assert hours_at(write_weather(tmp_path, "2001-01-01", 1, marks={4: mark}), 5) == pytest.approx(5)
    assert "the longest gap, of 2 h" in caplog.text


def test_a_run_cannot_start_before_the_first_value(tmp_path, caplog):
    file = write_weather(tmp_path, "2001-01-01", 3, marks=dict.fromkeys(range(30), 99.9))
    with pytest.raises(ValueError, match=r"outside the data: its first value, in line 32, comes 31 h later.*start"):
        hours_at(file, 0)
    assert hours_at(file, 0, start="01-03") == pytest.approx(48)
    assert not caplog.text


def test_a_gap_around_the_start_is_reported_with_its_whole_length(tmp_path, caplog):
    file = write_weather(tmp_path, "2001-01-01", 2, marks=dict.fromkeys(range(10, 30), 99.9))
    assert hours_at(file, 0, start="01-02") == pytest.approx(24)
    assert "the longest gap, of 21 h" in caplog.text


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (15, 30, 45, 0), (0, 15, 30, 45), (0, 30), (60, 60), (0, 0, 0)])
def test_a_row_is_the_end_of_its_part_of_the_hour(tmp_path, caplog, minutes):
    file = write_weather(tmp_path, "2001-01-01", 2, minutes)
    assert hours_at(file, [0.5, 1, 24.25, 48]) == pytest.approx([0.5, 1, 24.25, 48])
    assert ("minutes count from 0" in caplog.text) == (minutes[0] == 0 < minutes[1])


def test_hours_from_0_to_23_are_those_of_a_clock(tmp_path):
    file = write_weather(tmp_path, "2001-01-01", 2, (0, 30), first_hour=0)
    assert hours_at(file, [0, 24.5]) == pytest.approx([0.5, 25])
