import datetime
from fractions import Fraction

import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.case.files import new_case, store_case
from roomfenicsx.case.load import builtin_cases, parse_overrides

FAN = "actuators.fan={boundary = supply, acts_on = flow}"
BRICK = "[{thickness = 0.1, conductivity = 1, density = 1800, specific_heat = 900}]"


def load(name, assignments):
    return rx.load_case(name, parse_overrides(assignments.split("; ")))


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("actuators.radiator.limits=[3 kW, 0]", "limits: .*reversed"),
        ("actuators.radiator.limits=[1 kW, 1000]", "limits: .*cannot move"),
        ("actuators.radiator.limits=3 kW", r"limits: must be \[low, high\]"),
        ("actuators.radiator.limits=[0, 5 K]", "limits: .*this is a power"),
        ("actuators.radiator.lag=-1", "lag: must be 0 or greater"),
        ("sensors.thermostat.noise=-0.1 K", "noise: must be 0 or greater"),
        ("sensors.thermostat.tolerance=5 W", "tolerance: .*this is a temperature difference"),
        ("walls.layers=[{thickness = 0.1}]", r"walls.layers\[1\].conductivity: this key is required"),
        ("walls.layers[1].thickness=1", "a list is set as a whole. Give all of walls.layers"),
        ("walls.films=[0, 0]", "walls.films: must be greater than 0"),
        ("walls.u_value=1", "walls.u_value: follows from the layers"),
        ("walls.thermal=fixed", 'walls.layers: cannot go with thermal = "fixed"'),
        ("boundaries.window.films=[0.1, 0.1]", "films: go with layers"),
        ("boundaries.window.thermal=insulated", "u_value: cannot go with"),
        ("boundaries.window.heat_transfer=1", "heat_transfer: says the same as u_value"),
        ("boundaries.window.u_value=; boundaries.window.thermal=robin", "window.u_value: .*needs this"),
        ("boundaries.supply.u_value=1", "u_value: belongs to a wall"),
        (f"boundaries.return.layers={BRICK}", "layers: belongs to a wall"),
        ("boundaries.return.flow=1", "return.flow: only an inlet has one"),
        ("boundaries.supply.flow=-4 ach", "flow: must be greater than 0"),
        ("boundaries.supply.flow=", "supply.flow: an inlet needs one"),
        ("boundaries.supply.velocity=[-1, 0]", "flow: says the same as velocity"),
        ("boundaries.supply.direction=[0, 0]", "direction: points nowhere"),
        ("boundaries.supply.direction=[-1, 0, 0]", "direction: has 3 axes"),
        ("boundaries.window.direction=[1, 0]", "direction: .*Give flow too"),
        ("air.buoyancy=[0, 0, 0.03]", "air.buoyancy: has 3 axes"),
        ("air.buoyancy=true; air.velocity=[1, 0]", "air.buoyancy: cannot move air"),
        ("air.buoyancy=false; air.velocity=[1, 0]", "supply.flow: cannot be kept"),
        ("room.units=SI", "room.units: .*top of the file"),
        ("actuators.fan={box = [[1, 2], [1, 2]], acts_on = flow}", 'acts_on: .*boundary = "supply"'),
        (f"{FAN}; actuators.fan.shape=y", "fan.shape: "),
        (f"{FAN}; actuators.fan.lag=0", "fan.lag: "),
        (f"{FAN}; actuators.fan.limits=[0, 1 kW]", "fan.limits: .*this is an air flow"),
        (f"{FAN}; boundaries.return=", "acts_on: .*cannot leave"),
        ("actuators.radiator.box=[[6, 6], [2.4, 2.5]]", 'radiator: lies on an inlet. .*boundary = "supply"'),
        ("actuators.coil.boundary=supply; boundaries.supply.thermal=insulated", "supply.thermal: actuators.coil"),
        ("disturbances.Window_temperature={boundary = window, signal = 1}", "this name is taken"),
        ("controllers.usual.gain=-100", "gain: .*sign follows from the plant"),
        ("controllers.usual.gain=[1, 2]", "gain: give one number, or one for each sensor"),
        ("controllers.usual.integral_time=fast", "integral_time: unknown value"),
        ("robustness.mixing=[0, 1]", "mixing: must be greater than 0"),
        ("robustness.tune=true", "tune: there are no changed plants"),
        ("robustness.reynolds=[100]", "robustness.reynolds: .*Use robustness.mixing"),
        ("simulation.end_time=1e200", "end_time: a schedule is followed for at most"),
    ],
)
def test_refusals_in_an_si_room(assignments, message):
    with pytest.raises(rx.InputError, match=f"classroom.toml: .*{message}"):
        load("classroom", assignments)


@pytest.mark.parametrize(
    "assignment",
    [
        "room.depth=2",
        "air.heat_capacity=1200",
        "air.buoyancy=true",
        "boundaries.supply.flow=1",
        "walls={u_value = 1}",
        f"walls={{layers = {BRICK}}}",
        "sensors.desk.reference={daily = {07:00 = 21}}",
        "sensors.desk.reference={file = a.epw}",
    ],
)
def test_si_keys_are_refused_in_a_plain_case(assignment):
    with pytest.raises(rx.InputError, match=f'{assignment.partition("=")[0]}.*needs units = "SI"'):
        load("starter", assignment)


def test_a_heater_may_lie_on_a_wall_that_is_cut_out_of_an_inlet():
    plate = "boundaries.plate={kind = wall, box = [[6, 6], [2.4, 2.5]]}"
    assert (
        load("classroom", f"{plate}; actuators.radiator.box=[[6, 6], [2.4, 2.5]]").unit_of("actuators.radiator") == "W"
    )
    with pytest.raises(rx.InputError, match="lies on an inlet"):
        load("classroom", f"{plate}; actuators.radiator.box=[[6, 6], [2.4, 2.55]]")


def test_a_3d_room_has_no_depth():
    with pytest.raises(rx.InputError, match=r"room.depth: belongs to a 2D section"):
        load("room3d", "units=SI; room.depth=2")


@pytest.mark.parametrize("key", ["flow.file", "robustness.mixing", "actuators.u1.acts_on", "air.buoyancy"])
def test_a_plant_has_no_keys_of_a_room(tmp_path, key):
    (tmp_path / "plant.npz").touch()
    (tmp_path / "case.toml").write_text('plant.file = "plant.npz"\nactuators.u1 = { limits = [0, 1], lag = 2 }')
    value = {"flow.file": "a.vtu", "actuators.u1.acts_on": "flow"}.get(key, [1, 2])
    with pytest.raises(rx.InputError, match=f"{key.partition('.')[0]}.*belongs to a room"):
        rx.load_case(tmp_path / "case.toml", {key: value})


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("boundaries.supply.flow=600", "flow = 600 has no unit, and so is in m³/s"),
        ("simulation.end_time=72", "end_time = 72 has no unit, and so is in seconds"),
        ("sensors.thermostat.reference=70", "reference = 70 has no unit, and so is in °C"),
        ("walls.temperature=293", "temperature = 293 has no unit"),
        ("actuators.radiator.limits=[0, 3]", "limits = 3 has no unit, and so is in watts"),
        (f"walls.layers={BRICK.replace('0.1', '100')}", "layers[1].thickness = 100 has no unit"),
        ("sensors.thermostat.reference=", "holds it at 0 °C"),
        ("air.stabilization=supg", 'so "conservative" is used'),
        ("walls.temperature=", "what is behind it is at 0 °C"),
        ("boundaries.supply.temperature=", "the supply air is at 0 °C"),
        ("boundaries.window.u_value=", "window.temperature is not used, since it is insulated. Add u_value"),
        ("simulation.initial_temperature=18 + z", "uses z, which is 0 in a 2D room"),
        ("air.buoyancy=False; air.neutral_temperature=20", "not used without air.buoyancy"),
        ("simulation.seed=3", "seed is not used without a sensor's noise"),
        ("controllers.main=; design.order=4", "design.order is not used without an observer"),
        ("controllers=; robustness.mixing=2", "robustness.mixing is not used without a controller"),
        (f"{FAN}; actuators.fan.limits=[-700 m³/h, 0]", "blow backwards"),
        ("boundaries.window.temperature.start=2024-01-02 06:30", "00:00 for sensors.thermostat.reference and 06:30"),
    ],
)
def test_doubtful_values_are_warned_of(caplog, assignments, message):
    load("classroom", assignments)
    assert len(caplog.records) == 1 and message in caplog.text


def test_what_is_meant_gets_no_warning(caplog):
    for name in builtin_cases():
        rx.load_case(name)
    load("classroom", f"simulation.end_time=72 s; sensors.thermostat.reference=70 °C; {FAN}")
    load("classroom", f"{FAN}; actuators.fan.limits=[-600 m³/h, 4 ach]")
    assert not caplog.text


def test_entries_need_no_quotes_in_a_shell():
    typed = ["a=[0, 3 kW]", "b={file = my.epw, start = 01-15}", "c=[low,high]", "d=[[0,1.5],[true,inf]]", "e=[1"]
    expected = [[0, "3 kW"], {"file": "my.epw", "start": "01-15"}, ["low", "high"], [[0, 1.5], [True, np.inf]], "[1"]
    assert list(parse_overrides(typed).values()) == expected


def test_python_values_are_stored_as_they_were_run(tmp_path):
    overrides = {
        "robustness.mixing": range(1, 3),
        "robustness.actuator_gain": (np.float32(0.5), np.int64(2), Fraction(3, 2)),
        "sensors.thermostat": {"box": [np.array([1, 2]), (np.float64(1), 2)], "reference": np.array(21), "lag": None},
        "controllers.main.frequencies": (omega for omega in (0, "2*pi/day")),
        "controllers.main.order": np.int32(4),
        "output.plant": np.True_,
        "simulation.end_time": datetime.timedelta(days=2),
        "actuators.radiator.lag": pint.Quantity(5, "minute"),
    }
    store_case(rx.load_case("classroom", overrides), tmp_path)
    case = rx.load_case(tmp_path / "case.toml")
    assert (case.robustness.mixing, case.robustness.actuator_gain) == ((1, 2), (0.5, 2, 1.5))
    assert case.controllers["main"].frequencies == (0, 2 * np.pi / 86400)
    assert (case.simulation.end_time, case.actuators["radiator"].lag, case.output.plant) == (172800, 300, True)


@pytest.mark.parametrize("value", [np.sin, 1j, range(10**12), {1, 2}])
def test_other_python_values_are_refused_at_once(value):
    with pytest.raises(rx.InputError, match=r"robustness.mixing: a (case holds|list may have)"):
        rx.load_case("classroom", {"robustness.mixing": value})


def test_a_new_classroom_brings_its_weather(tmp_path):
    written = new_case(tmp_path / "mine.toml", "classroom")
    assert [path.name for path in written] == ["mine.toml", "winter.csv"]
    assert rx.load_case(written[0]).boundary_signals["window"].end == 31 * 86400


KEYS = [
    "units", "room.size", "room.depth", "room.obstacles", "air.buoyancy", "air.velocity", "boundaries.supply.flow",
    "boundaries.supply.kind", "boundaries.supply.box", "boundaries.window.temperature", "walls.layers", "walls.films",
    "boundaries.window.temperature.start", "boundaries.window.temperature.column", "actuators.radiator.limits",
    "actuators.radiator.boundary", "actuators.radiator.box", "sensors.thermostat.reference.daily", "plant",
    "controllers.usual.gain", "controllers.usual.actuators", "simulation.end_time", "actuators", "boundaries",
]  # fmt: skip
LEAVES = st.sampled_from([True, 0, -1, 2, 1e200, np.nan, "", "4 ach", "1 kW", "t", "supply", "inf", {}, {"file": 1}])


@given(st.dictionaries(st.sampled_from(KEYS), st.recursive(LEAVES, lambda x: st.lists(x, max_size=3)), max_size=2))
def test_any_value_in_an_si_case_loads_or_is_refused_by_name(overrides):
    try:
        assert rx.load_case("classroom", overrides).is_si
    except rx.InputError as error:
        assert "classroom.toml: " in str(error)
