"""The C of the controllers that carry their schedules, against the Python that is simulated."""

import ctypes
import json
import subprocess

import numpy as np
import pytest
import scipy.io
from one_node import CAPACITY, COOLER, DAY, HEATER, HOUR, LOSS, WHOLE, mixed_room

import roomfenicsx as rx
from roomfenicsx.case.signals.comfort import band
from roomfenicsx.case.signals.signal import signal
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.simulation.timing import Timing
from roomfenicsx.study.scenario import SignalSet

COMFORT = {"weekly": {"Mon-Fri": {"07:00": [21, 23], "18:00": [16, 28]}, "Sat-Sun": [15, 15]}}
STATUSES = ["ok", "holding", "fallback"]
T = 600
DRIVER = """
#include "k.h"
static k_state state;
int step(double t, const double *y, const double *forecast, double *u) {
    if (!y) { k_init(&state); return 0; }
    (void)forecast;
    k_step(&state, t, y, %s u);
    return state.status;
}
"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    heater = HEATER["heater"] | {"lag": 900, "price": {"daily": {"06:00": 0.4, "22:00": 0.2}}}
    sensors = {"air": {"box": WHOLE, "comfort": COMFORT}}
    case = mixed_room(tmp_path_factory.mktemp("scheduled"), {"heater": heater} | COOLER, sensors=sensors)
    return rx.assemble_plant(rx.load_case(case))


def compiled(folder, controller, *flags):
    source, header = controller.export(folder / "k.c", T)
    assert "#include <" not in source.read_text() + header.read_text()
    (folder / "driver.c").write_text(DRIVER % ("forecast," if controller.kind == "predictive" else ""))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", *flags]
    subprocess.run(["cc", *strict, "k.c", "driver.c", "-o", "k.so"], check=True, cwd=folder)
    library = ctypes.CDLL(folder / "k.so")
    library.step(ctypes.c_double(0), None, None, None)

    def step(t, y, forecast):
        u = np.zeros(2)
        arrays = (array.ctypes.data_as(ctypes.c_void_p) for array in (np.array([y], float), forecast, u))
        return u, STATUSES[library.step(ctypes.c_double(t), *arrays)]

    return step


@pytest.mark.xdist_group("scheduled")
@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "predictive", "sample_time": T, "horizon": "6 h", "forecasts": "all"},
        {"kind": "predictive", "sample_time": T, "horizon": "3 h"},
        {"kind": "pi", "gain": 30, "integral_time": 3000, "lead": "1 h", "offset": 0.3},
        {"kind": "low-gain"},
    ],
)
def test_c_gives_python_s_inputs_through_bad_readings_and_gaps_in_the_forecast(tmp_path, plant, keys):
    controller = rx.design_controller(plant, **keys)
    in_c, in_python = compiled(tmp_path, controller), controller.sampled(T)
    y, seen, peaks = 22.0, set(), np.zeros(2)
    for k, t in enumerate(4 * DAY + T * np.arange(200.0)):
        outdoors = 20 + 14 * np.sin(2 * np.pi * (t + T * np.arange(37.0)[:, None]) / DAY)
        reading = {30: np.nan, 60: 85, 61: -127, 62: np.inf, 63: np.nan}.get(k, y)
        forecast = np.where((k % 7 == 3) & (np.arange(37)[:, None] % 5 == 0), np.nan, outdoors)
        clock = np.nan if k == 90 else t
        u = in_python.step(clock, reading, *[forecast] * (keys["kind"] == "predictive"))
        from_c, status = in_c(clock, reading, forecast)
        assert from_c == pytest.approx(u, abs=0.5)
        assert status == in_python.status
        seen.add(status)
        peaks = np.maximum(peaks, np.abs(u))
        y += (1 - np.exp(-T * LOSS / CAPACITY)) * (outdoors[0, 0] + u.sum() / LOSS - y)
    assert seen == set(STATUSES)
    assert np.all(peaks > 100)


@pytest.mark.xdist_group("scheduled")
def test_c_that_runs_out_of_steps_gives_the_safe_inputs(tmp_path, plant):
    controller = rx.design_controller(plant, kind="predictive", sample_time=T, horizon="2 h")
    u, status = compiled(tmp_path, controller, "-DK_MOST_STEPS=3")(8 * HOUR, 10.0, np.zeros(1))
    assert (u.tolist(), status) == (controller.u0.tolist(), "fallback")
    with pytest.raises(rx.InputError, match="designed for a sample time of 600 s"):
        controller.export(tmp_path / "k.c", 60)
    assert json.loads(controller.export(tmp_path / "k.json")[0].read_text())["goals"] == ["air"]
    assert scipy.io.loadmat(controller.export(tmp_path / "k.mat")[0])["A"] == pytest.approx(controller.model.A)


@pytest.mark.xdist_group("scheduled")
def test_a_band_sampled_often_and_its_exported_equations_give_the_continuous_run(tmp_path, plant):
    controller = rx.design_controller(plant, lead="1 h")
    signals = SignalSet({}, {"walls_temperature": signal(8)}, {"air": band(COMFORT, Scope(True, "°C"))})
    simulator = Simulator(plant, signals.scenario(plant, Timing(9 * HOUR, 9 * 360, is_chosen=True), 0))
    run, sampled = simulator.projected(controller), simulator.projected(controller.sampled(10))
    assert sampled.y[:, 0] == pytest.approx(np.interp(sampled.t, run.t, run.y[:, 0]), abs=0.05)
    file = {
        key: np.array(value)
        for key, value in json.loads(controller.export(tmp_path / "k.json", 10)[0].read_text()).items()
    }
    z = np.zeros(len(file["G1"]))
    tables = list(zip(file["edge_starts"], file["edge_starts"][1:], strict=False))
    for t, y, u in zip(sampled.t[:-1], sampled.y, sampled.u, strict=False):
        edges = [file["edge_values"][a:b][file["edge_times"][a:b] <= t][-1] for a, b in tables]
        v = file["u0"] + file["K"] @ z
        p = np.clip(v, file["low"], file["high"])
        assert np.abs(file["idle"] + file["parts"] @ p - u).max() < 1e-3
        z = z + file["G1"] @ z + file["G2"] @ (y - edges) + file["G3"] @ (p - v) + file["drift"]
