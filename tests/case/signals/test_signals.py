import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.signals.signal import read_signal

HOUR, DAY = 3600, 86400


def test_a_schedule_holds_each_value_until_the_next_and_over_midnight():
    signal = read_signal({"daily": {"6 pm": "62.6 °F", "7:00": 21, "12h30": "21 C"}}, "°C")
    t = HOUR * np.array([0, 6.99, 7, 17.99, 18, 24, 31])
    assert signal.at_times(t).tolist() == [17, 17, 21, 21, 17, 17, 21]
    assert (signal.breakpoints(42 * HOUR) / HOUR).tolist() == [7, 18, 31]
    assert (signal.period, signal.end) == (DAY, np.inf)
    assert signal.mean(None) == pytest.approx(17 + 4 * 11 / 24)
    assert signal.mean(14 * HOUR) == pytest.approx(19)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"daily": {}}, "give a value for each time of day"),
        ({"daily": {"7": {"30": 21}}}, "give a value for each time of day"),
        ({"daily": {"25:00": 1}}, "'25:00' is no time of day"),
        ({"daily": {"0:00": 1, "24:00": 2}}, "the same time"),
        ({"daily": {"07:00": "1 kW"}}, 'daily."07:00": .*this is a temperature'),
        ({"daily": {"07:00": 1}, "unit": "°F"}, "unit: unknown key"),
        ({"07:00": 21}, "a table as a signal is"),
        ({"file": "none.csv"}, "none.csv: there is no such file"),
        ({"file": "a.csv", "colum": "T"}, "Did you mean 'column'"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        read_signal(table, "°C")


def test_schedules_and_tables_ask_for_the_frequency_zero():
    case = rx.load_case("classroom")
    assert request_for(case, "main", ("radiator",), ("thermostat",)).frequencies == (0,)


def weather(path, days=365, year=2001, edit=lambda text: text, per_hour=1):
    """The temperature is a thousandth of the hours since new year."""
    lines = ["LOCATION,Nowhere,,,,0,0,0,0,0", "COMMENTS 1,1,2,3", f"DATA PERIODS,1,{per_hour},Data,Sunday, 1/ 1,12/31"]
    for step in range(24 * days * per_hour):
        day = datetime.date(year, 1, 1) + datetime.timedelta(step // (24 * per_hour))
        hour, minute = step // per_hour % 24 + 1, 60 // per_hour * (step % per_hour + 1)
        lines.append(
            f"{1990 - day.month},{day.month},{day.day},{hour},{minute},?9,{(step + 1) / per_hour / 1e3},-16,73"
        )
    path.write_text(edit("\n".join(lines)), encoding="utf-8")
    return str(path)


@pytest.mark.parametrize(("year", "hours"), [(2001, 59 * 24), (2004, 60 * 24)])
def test_weather_starts_at_midnight_and_hour_one_is_one_o_clock(tmp_path, year, hours):
    file = weather(tmp_path / "a.EPW", 70, year)
    for start in ("03-01", "3-1", "Mar 1", "1 March", "1.3.", "2024-03-01", datetime.date(2024, 3, 1)):
        signal = read_signal({"file": file, "start": start}, "°C")
        assert np.allclose(1e3 * signal.at_times(HOUR * np.array([0, 1, 1.5])), hours + np.array([0, 1, 1.5]))
    assert signal.end == (70 * 24 - hours) * HOUR


@pytest.mark.parametrize(
    "options", [{"per_hour": 4}, {"edit": lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")}]
)
def test_weather_by_the_quarter_hour_or_from_a_spreadsheet(tmp_path, options):
    signal = read_signal({"file": weather(tmp_path / "a.epw", 3, **options)}, "°C")
    assert np.allclose(1e3 * signal.at_times(HOUR * np.array([1, 30.25, 72])), [1, 30.25, 72])


def test_missing_weather_is_bridged_with_a_warning(tmp_path, caplog):
    file = weather(tmp_path / "a.epw", 2, edit=lambda text: text.replace(",0.005,", ",99.9,"))
    assert read_signal({"file": file}, "°C").at_times(np.array(5.0 * HOUR)) == pytest.approx(0.005)
    assert "from line 8 on" in caplog.text


@pytest.mark.parametrize(
    ("key", "table", "message"),
    [
        ("boundaries.window.temperature", {"start": "01-03"}, "ends after 2 days, and the run takes 3 days"),
        ("boundaries.window.temperature", {"start": "02-30"}, "no day 02-30. It runs from 01-01 to 01-04"),
        ("boundaries.window.temperature", {"start": "1/2"}, "no day of the year"),
        ("boundaries.window.temperature", {"start": "15-01"}, "Write month and day"),
        ("disturbances.pupils.signal", {}, "weather is a temperature"),
    ],
)
def test_bad_weather(tmp_path, key, table, message):
    with pytest.raises(rx.InputError, match=f"{key}: .*{message}"):
        rx.load_case("classroom", {key: {"file": weather(tmp_path / "a.epw", 4), **table}})


@pytest.fixture
def log(tmp_path):
    def read(text, plain="°C", encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        recording = read_signal({"file": str(tmp_path / "log.csv"), **options}, plain).recording
        return recording.times.tolist(), np.round(recording.values, 9).tolist()

    return read


STAMPS = [
    "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S+01:00", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M",
    "%b %d, %Y %I:%M %p", "%a, %d %B %Y %H:%M GMT", "%Y%m%dT%H%M%S", "%Y%m%d %H%M", "%Y年%m月%d日 %H:%M", "%s",
]  # fmt: skip


@given(
    stamp=st.sampled_from(STAMPS),
    first=st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2040, 1, 1)),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    title=st.sampled_from(["", "Logger 7\n\n", "sep=;\n", "Serial,12345\nChannel;Outdoor\n", "2024-01-15,exported\n"]),
    footer=st.sampled_from(["", "\n\n", "\nEnd of file"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    direction=st.sampled_from([1, -1]),
)
def test_a_log_is_the_same_however_it_was_saved(
    tmp_path_factory, stamp, first, separator, decimal, title, footer, encoding, direction
):
    times, values = 4 * HOUR * np.arange(14), np.linspace(-3.25, 0, 14)
    first = first.replace(second=0, microsecond=0, tzinfo=datetime.UTC)
    rows = [["Time", "Süd", "Outdoor"]]
    for t, value in list(zip(times.tolist(), values, strict=True))[::direction]:
        now = first + datetime.timedelta(seconds=t)
        rows.append(
            [f"{now.timestamp():.0f}" if stamp == "%s" else f"{now:{stamp}}", "7", f"{value}".replace(".", decimal)]
        )
    lines = [separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows]
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_bytes((title + "\r\n".join(lines) + footer).encode("utf-8" if "年" in stamp else encoding))
    signal = read_signal({"file": str(path), "column": "outdoor"}, "°C")
    assert np.array_equal(signal.recording.times, times) and np.array_equal(signal.recording.values, values)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,5\n1800,10\n3600,20", {}),
        ("# t T\n 0   5\n1800  10\n3600  20", {}),
        ("# t T U\n0 5 1\n1800 10 1\n3600 20 1", {"column": "T"}),
        ("Time (h);T [°F]\n2;41\n2,5;50\n3;68", {"column": "T"}),
        ("t,T\nmin,K\n0,278.15\n30,283.15\n60,293.15", {}),
        ("hours,T\n0,41\n.5,50\n1,68", {"unit": "degF"}),
        ("t,T\n0,5\n30,10\n60,20", {"time_unit": "min", "column": 2}),
        ("t,Room (A)\n0,41 °F\n1800,50 °F\n3600,68 °F", {}),
        ("Date,Time,T\n15 Mär 2024,23:30,5\n16 Mär 2024,0:00,10\n16 Mär 2024,0:30,20", {}),
        ('#,Date Time,"Temp, °F (S/N 1)"\n1,1/2/24 1:00,41\n2,1/2/24 1:30,50\n3,1/2/24 2:00,68', {"column": "Temp"}),
        ("t,T\n2024-10-27 02:30+02:00,5\n2024-10-27 02:00+01:00,10\n2024-10-27 02:30+01:00,20", {}),
        ("t,T\n2024-01-15 23:30,5\n2024-01-15 24:00,10\n2024-01-15 24:00,10\nt,T\n2024-01-16 00:30,20", {}),
        (
            "Date,T\n45306,0\n45306.0208333,5\n45306.0416667,10\n45306.0625,20",
            {"time_unit": "days", "start": "2024-01-15 00:30"},
        ),
        ("Time,T,Saved\n0,5,2024-01-15\n1800,10,2024-01-15\n3600,20,2024-01-15", {"column": "T"}),
        ("t,T\n0 h,5\n# paused\n0.5 h,10\n1 h,20", {}),
        (",,\n,t,T,\n,0:00,5,\n,,,\n,0:30,10,\n,1:00,20,", {}),
        ("t,T\n2024-01-15,0\n2024-01-15 01:00,10\n2024-01-15 01:30,20", {"start": "2024-01-15 00:30"}),
    ],
)
def test_other_layouts(log, text, options):
    assert log(text, **options) == ([0, 1800, 3600], [5, 10, 20])


def test_thousands_and_decimals_are_told_apart_by_the_whole_table(log):
    assert log('t,P\n0,"1,500"\n1,"2,000.5"', "W")[1] == [1500, 2000.5]
    assert log("t;P;T\n0;1.500;20,5\n1;800;21", "W", column="P")[1] == [1500, 800]
    assert log("t;P\n0;1,500\n1;2", "W", decimal=",", unit="kW")[1] == [1500, 2000]


def test_gaps_are_bridged_with_a_warning(log, caplog):
    assert log("t,T\n0,\n1,5\n2,NaN\n3,-999\n4,#N/A\n5,9\n6,-") == ([0, 1, 5], [5, 5, 9])
    assert "5 rows have no value" in caplog.text
    log("t,T\n0:00,1\n0:10,1\n0:20,1\n6:20,1")
    assert "most rows are 10 min apart" in caplog.text and "of 6 h, follows line 4" in caplog.text


def test_fahrenheit_that_is_added_to_the_supply_air_is_a_difference(log, caplog):
    assert log("t,T [°F]\n0,9\n1,18", "K")[1] == [5, 10]
    assert "read as differences" in caplog.text


def test_two_values_at_one_time_are_a_jump(tmp_path):
    (tmp_path / "a.txt").write_text("0 1\n2 1\n2 5\n4 7")
    signal = read_signal({"file": str(tmp_path / "a.txt")})
    assert signal.at_times(np.array([1.9, 2, 3])).tolist() == [1, 5, 6]
    assert (signal.breakpoints(4).tolist(), signal.mean(4)) == ([2], pytest.approx(3.5))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no row starts with a time"),
        ("PK\x03\x04", {}, "workbook"),
        ("t,T\n0,1", {}, "two rows or more"),
        ("t,A,B\n0,1,2\n1,1,2", {}, r"say which one, by name or number: 2 \(A\), 3 \(B\)"),
        ("t,T,T\n0,1,2\n1,1,2", {"column": "T"}, "say which one"),
        ("t,Outdoor\n0,1\n1,2", {"column": "Outdor"}, "Did you mean 'Outdoor'"),
        ("t,T\n0,1\n1,2", {"column": "t"}, "choose one with values"),
        ("t,T\n0,1,5\n1,2,5", {}, "line 2: the row has more cells"),
        ("t;T\n0;1,500\n1;2", {}, "line 2: '1,500' is ambiguous"),
        ("t;T\n0;1,5\n1;2.5", {}, "line 3: '2.5' is no number with the decimal mark ','"),
        ("t,T\n0,1\n1,Err\n2,1", {}, "line 3: 'Err' is no number"),
        ("t,T\n0,1\n2,2\n1,3\n3,3", {}, "line 4: its time is not later"),
        ("t,T\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n2024-10-27 03:00,2", {}, "line 3: .*clock was put back"),
        ("t,T\n01/02/2024,1\n01/03/2024,2", {}, 'ambiguous. Add date_order = "DMY" or "MDY"'),
        ("t,T\n2024-02-30,1\n2024-03-01,2\n2024-03-02,2", {}, "line 2: '2024-02-30' is no date"),
        ("t,T\nnoon,1\n2024-03-01,2\n2024-03-02,2", {}, "line 2: 'noon' is no date"),
        ("Time,T\n45306.5,1\n45306.75,2", {}, "look like a spreadsheet's dates"),
        ("t,T\n#REF!,1\n1,2\n2,2", {}, "line 2: '#REF!' is no number"),
        ("t,P [kW]\n0,1\n1,2", {}, "kW is a power, and this is a temperature"),
        ("t,Zone F\n0,70\n1,71", {}, "may mean the unit F.*add unit"),
        ("t,T\n0,20\n1,21", {"unit": "K"}, "-253.15 °C is no temperature of a room"),
    ],
)
def test_bad_logs(log, text, options, message):
    with pytest.raises(ValueError, match=f"log.csv: .*{message}"):
        log(text, **options)


def test_date_order_settles_a_doubt(log):
    assert log("t,T\n01/02/2024,1\n01/03/2024,2", date_order="dmy")[0] == [0, 29 * DAY]


def test_a_plain_case_takes_numbers_only(log):
    assert log("t [h],T [°F]\n0,1\n2,3", None) == ([0, 2], [1, 3])
    for text, options in (("t,T\n2024-01-15,1\n2024-01-16,2", {}), ("0,1\n1,2", {"unit": "°F"})):
        with pytest.raises(ValueError, match='needs units = "SI"'):
            log(text, None, **options)


CELLS = ["0", "1", "2,5", "1.500", "", "T", "°F", '"', "12:00", "1/2/24", "2024-01-15", "nan", "1e999", "\0", "#", "-"]


@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(",; "), st.booleans())
def test_any_text_is_a_finite_table_or_a_refusal(tmp_path_factory, rows, separator, is_named):
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
    try:
        recording = read_signal({"file": str(path), **({"column": "T"} if is_named else {})}, "°C").recording
    except ValueError as error:
        assert str(error).startswith(str(path)) and str(error).endswith((".", "?"))
    else:
        assert np.isfinite(recording.values).all() and (np.diff(recording.times) >= 0).all()


def test_a_built_in_case_finds_the_users_file_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weather(tmp_path / "mine.epw", 4)
    case = rx.load_case("classroom", {"boundaries.window.temperature": {"file": "mine.epw"}})
    assert case.boundary_signals["window"].end == 4 * DAY
