"""Where a log's times stand, what they mean, and which of them is t = 0."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx

HOUR = 3600
DAY = 86400

# The headings, and a row's cells as a format of its time.
LAYOUTS = [
    ("time,T", "{unix},{value}"),
    ("Time,T", "{unix}000,{value}"),
    ("timestamp (us),T", "{unix}000000,{value}"),
    ("name,tags,time,T", "room,a,{unix}000000000,{value}"),
    ("TIMESTAMP_START,T", "{now:%Y%m%d%H%M},{value}"),
    ("stamp,T", "{now:%Y%m%d%H%M%S},{value}"),
    ("MESS_DATUM,T", "{now:%Y%m%d%H},{value}"),
    ("YEAR,MO,DY,HR,T", "{now.year},{now.month},{now.day},{now.hour},{value}"),
    ("#YY MM DD hh mm T", "{now:%Y %m %d %H %M} {value}"),
    ("T,Day,Month,Year,Time", "{value},{now:%d,%b,%Y,%H:%M}"),
    ("Year,DOY,Hour,T", "{now:%Y,%j,%H%M},{value}"),
    ("Month,Day,Hour,T", "{now:%m,%d,%H},{value}"),
    ("Date,Hour,T", "{now:%Y-%m-%d},{now.hour},{value}"),
    ("Date,Time,T", "{now:%Y%m%d,%H:%M},{value}"),
    ("STN,YYYYMMDD,HH,T", "260,{now:%Y%m%d,%H},{value}"),
    ("Hour,Date,T", "{now.hour},{now:%Y-%m-%d},{value}"),
    ("Date,Weekday,Time,T", "{now:%Y-%m-%d,%a,%H:%M},{value}"),
    ("Time,Date,T", "{now:%H:%M,%Y-%m-%d},{value}"),
    ("Date,Time,AM/PM,T", "{now:%Y-%m-%d,%I:%M,%p},{value}"),
    ("Time,T", "{now:%H:%M},{value}"),
    ("Date/Time,T", " {now:%m/%d  %H:%M:%S},{value}"),
    ("entity_id,T,last_changed", "sensor.outside,{value},{now:%Y-%m-%dT%H:%M:%S}.000Z"),
    ("T;Room;Saved", "{value};Office;{now:%d.%m.%Y %H:%M}"),
]
FIRST_DAYS = st.sampled_from([datetime.date(2023, 12, 31), datetime.date(2024, 2, 28)]) | st.dates(
    datetime.date(2001, 3, 1), datetime.date(2001, 12, 31)
)


@pytest.mark.parametrize(("headings", "row"), LAYOUTS)
@given(day=FIRST_DAYS, hour=st.integers(0, 23), direction=st.sampled_from([1, -1]))
def test_the_times_are_the_same_in_any_layout(read_log, headings, row, day, hour, direction):
    first = datetime.datetime.combine(day, datetime.time(hour), datetime.UTC)
    hours = range(0, 56, 4)
    times = [first + datetime.timedelta(hours=later) for later in hours]
    rows = [row.format(now=now, unix=int(now.timestamp()), value=n % 5) for n, now in enumerate(times)]
    recording = read_log("\n".join([headings, *rows[::direction]]), column="T")
    assert recording.times.tolist() == [HOUR * later for later in hours]
    assert recording.values.tolist() == [n % 5 for n in range(len(hours))]
    assert recording.clock == HOUR * hour


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        ("Hour of year", HOUR),
        ("hour_of_day", HOUR),
        ("HourOfYear", HOUR),
        ("Day of year", DAY),
        ("Minutes since start", 60),
        ("ElapsedMinutes", 60),
        ("Time (hours since start)", HOUR),
        ("Time [milliseconds]", 1e-3),
        ("millis", 1e-3),
        ("t/ms", 1e-3),
        ("Time [µs]", 1e-6),
        ("Zeit [Std]", HOUR),
        ("Time (run 2)", 1),
        ("Time [-]", 1),
    ],
)
def test_the_unit_in_a_heading_of_times(read_log, heading, seconds):
    assert read_log(f"{heading},T\n1,5\n2,6\n4,7").times == pytest.approx([0, seconds, 3 * seconds])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Date,Hour,T\n2024-01-15,23,5\n2024-01-15,24,6\n2024-01-16,1,7", {}),
        ("Date/Time,Air [C](Hourly)\n 01/02  23:00:00,5\n 01/02  24:00:00,6\n 01/03  01:00:00,7", {}),
        ("Year,Month,Day,Hour,T\n1999,1,31,23,5\n1999,1,31,24,6\n1987,2,1,1,7", {}),
        ("Time [mm:ss],T\n00:00,5\n60:00,6\n120:00,7", {}),
        ("P,T,Time (s)\n800,5,0\n900,6,3600\n700,7,7200", {"column": "T"}),
        ("Time,T,Remarks\n0:00,5,door open\n1:00,6,\n2:00,7,shut", {}),
        ("Logger,A\nStarted,2024-01-15\nRoom,Time,T\nHall,0:00,5\nHall,1:00,6\nHall,2:00,7\nEnd", {"column": "T"}),
        ("Station,Date,T\n44,2024-01-15 0:00,5\n44,2024-01-15 1:00,6\n44,2024-01-15 2:00,7", {}),
        ("Time,T,Device\n0:00,5,on\n1:00,6,off\n2:00,7,on", {"column": "T"}),
        ("P,T,When\n800,5,2024-01-15 0:00\n900,6,2024-01-15 1:00\n700,7,2024-01-15 2:00", {"column": "T"}),
        ("No,Time,T\n1,23:00,5\n2,0:00,6\n3,1:00,7", {}),
        ("T,From,To\n5,0:00,0:30\n6,1:00,1:10\n7,2:00,2:05", {"time_column": "From", "column": 1}),
        ("Hours,Month,Day,T\n30,1,2,5\n31,1,2,6\n32,1,2,7", {"column": "T"}),
        ("entity_id,state,last_changed\na,5,0:00\nb,9,0:30\na,6,1:00\nb,9,1:30\na,7,2:00", {"entity": "a"}),
    ],
)
def test_three_hours(read_log, text, keys):
    recording = read_log(text, **keys)
    assert recording.times.tolist() == [0, HOUR, 2 * HOUR]
    assert recording.values.tolist() == [5, 6, 7]


def test_a_daily_table_may_have_a_column_named_like_the_hour(read_log):
    assert read_log("Date,HR,T\n2024-01-15,20,5\n2024-01-16,9,6", column="T").times.tolist() == [0, DAY]


@pytest.mark.parametrize(("heading", "name"), [("entity_id,", "sensor.a,"), ("", "")])
def test_a_sensor_that_is_unavailable_leaves_a_gap(read_log, caplog, heading, name):
    states = ["unknown", "4", "unavailable", "8"]
    rows = [f"{name}{state},2024-01-15T0{hour}:00:00.000Z" for hour, state in enumerate(states)]
    recording = read_log("\n".join([f"{heading}state,last_changed", *rows]))
    assert recording.times.tolist() == [0, HOUR, 3 * HOUR]
    assert recording.values.tolist() == [4, 4, 8]
    assert "2 rows have no value" in caplog.text and "also holds for the 1 h before it" in caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Time [fortnights],T\n0,1\n1,2", {}, "time_unit: the heading .* leaves the unit of its times in doubt"),
        ("Time of day,T\n0,1\n1,2", {}, "time_unit: the heading"),
        ("Time [0.1 s],T\n0,1\n1,2", {}, "time_unit: the heading"),
        ("Month,T\n1,1\n2,2", {}, "time_unit: the heading"),
        ("Time,T\n2401150000,1\n2401150100,2", {}, "time_unit: .* may be dates or a count"),
        ("Time,T\n638409600000000000,1\n638409636000000000,2", {}, "may be dates or a count"),
        ("Time,T\n2460324.5,1\n2460324.75,2", {}, "look like a count of days"),
        ("Time,T\n1.70528E+12,1\n1.70528E+12,2\n1.70529E+12,2", {}, "line 2: .* lost their last digits"),
        ("2024,1,15,0,5\n2024,1,15,1,6\n2024,1,15,2,7", {"column": 5}, "time_column: most rows repeat"),
        ("t,T\n20240113,1\n20240114,1\n20240155,1\n20240116,1", {}, "line 4: '20240155' is no date"),
        ("Year,Month,Day,T\n2023,2,28,1\n2023,2,29,1", {}, "line 3: '2023-2-29' is no date"),
        ("Date,Hour,T\n2024-01-15,1,1\n2024-01-15,25,1", {}, "line 3: 25 is no hour of the day"),
        ("Time,T\n8:00,1\n9:00,2\n8:30,3\n10:00,4", {}, "line 4: its time is not later"),
        ("When,T\n01/02 10:00,1\n01/03 10:00,2", {}, "'01/02' are ambiguous. Add date_order"),
        ("T,From,To\n5,0:00,0:30\n6,1:00,1:10", {}, r"time_column: say which one .* 2 \(From\), 3 \(To\)"),
        ("x,t\n0,5\n1,6", {}, "time_column: say which one"),
        ("time,sensor,T\n0,a,5\n1,b,9\n2,a,5", {"column": "T"}, "entity: it holds several sensors: a, b"),
        ("time,sensor,T\n0,a,5\n1,b,9", {"entity": "c"}, "entity: there is no sensor 'c'"),
        ("t,T\n2024-01-15 00:00+01:00,1\n2024-01-15 01:00,2", {}, "line 3: .* has no offset"),
        ("t,T\n0:00,\n3:00,\n6:00,1\n9:00,2", {}, "outside the data: its first value, in line 4, comes 6 h later"),
        ("t,T\n0:00,1\n3:00,2", {"start": "2024-01-15 01:00"}, "start: its rows have no dates"),
    ],
)
def test_times_in_doubt_are_refused(read_log, text, keys, message):
    with pytest.raises(ValueError, match=f"log.csv: .*{message}"):
        read_log(text, **keys)


def hourly(stamp, first=datetime.datetime(2024, 3, 30, 12, tzinfo=datetime.UTC)):
    """A log of two days, whose values are the hours since its first row."""
    return "\n".join(["time,T", *(f"{stamp(first + datetime.timedelta(hours=n))},{n}" for n in range(48))])


def unix_time(time):
    return int(time.timestamp())


def central_european(time):
    is_summer = time >= datetime.datetime(2024, 3, 31, 1, tzinfo=datetime.UTC)
    return time.astimezone(datetime.timezone(datetime.timedelta(hours=1 + is_summer)))


@pytest.mark.parametrize(
    ("stamp", "start", "hours"),
    [
        (str, "2024-03-31 00:00-06:00", 18),
        (str, datetime.datetime.fromisoformat("2024-03-31T00:00+05:30"), 6.5),
        (unix_time, "2024-03-31", 12),
        (unix_time, "2024-03-31 00:00+01:00", 11),
        (central_european, "2024-03-31 00:00", 11),
        (central_european, "2024-04-01 00:00", 34),
        (central_european, "2024-03-31 00:00Z", 12),
        (central_european, "00:00", 11),
        ("{:%H:%M}".format, datetime.time(0), 12),
        ("{:%m/%d %H:%M}".format, "03-31", 12),
        ("{:%m/%d %H:%M}".format, "2019-04-01 00:00", 36),
    ],
)
def test_the_start_is_midnight_on_its_own_clock(read_log, caplog, stamp, start, hours):
    recording = read_log(hourly(stamp), start=start)
    assert recording.values[0] == hours
    assert recording.clock == 0
    assert not caplog.text


def test_an_offset_in_the_start_alone_is_warned_of(read_log, caplog):
    assert read_log(hourly("{:%F %H:%M}".format), start="2024-03-31 00:00-06:00").values[0] == 12
    assert "the rows have none" in caplog.text


def test_a_table_whose_first_row_ends_the_first_hour_may_start_at_midnight(read_log, caplog):
    recording = read_log("Date/Time,T\n01/15 01:00:00,5\n01/15 02:00:00,6", start="01-15 00:00")
    assert recording.times.tolist() == [0, HOUR, 2 * HOUR]
    assert "the first value holds until the first row" in caplog.text


def test_unix_times_from_noon_are_warned_of_beside_a_schedule(tmp_path, caplog):
    (tmp_path / "log.csv").write_text(hourly(unix_time))
    changes = {"boundaries.window.temperature": {"file": tmp_path / "log.csv"}, "simulation.end_time": "1 day"}
    rx.load_case("classroom", changes)
    assert "12:00 for boundaries.window.temperature" in caplog.text


def test_a_plain_case_takes_large_times_as_they_are(read_log):
    assert read_log("t,T\n1705276800000,1\n1705276800500,2", None).times.tolist() == [0, 500]
