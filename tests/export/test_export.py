import ctypes
import json
import re
import subprocess

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from helpers import response, small_case, standard_form

import roomfenicsx as rx

SENSOR = 'low */ #error "'


@pytest.fixture(scope="module")
def plant():
    sensors = {SENSOR: {"box": [[0.625, 0.875], [0.125, 0.375]]}}
    return rx.assemble_plant(small_case(sensors=sensors, controllers=None))


@pytest.fixture(scope="module")
def controller(plant):
    return rx.design_controller(plant, [0, 1, 2])


def held(plant, T):
    return control.ss(*standard_form(plant), 0).sample(T)


def test_statespace_mat_and_json_hold_the_same_controller(controller, tmp_path):
    system = controller.to_statespace()
    assert (system.input_labels, system.output_labels) == ([f"e_{SENSOR}"], ["u_heater"])
    assert system(3j) == pytest.approx(response(controller.G1, controller.G2, controller.K, 3j)[0, 0])
    as_json = json.loads(controller.export(tmp_path / "k.json")[0].read_text())
    for stored in (as_json, scipy.io.loadmat(controller.export(tmp_path / "k.mat")[0])):
        assert all(np.array_equal(stored[name], getattr(controller, name)) for name in ("G1", "G2", "K"))
    assert as_json["sensors"] == [SENSOR]


def test_the_equations_of_a_mat_file_hold_as_written_for_two_actuators(tmp_path):
    G1, G2, K = np.zeros((1, 1)), np.ones((1, 1)), np.array([[-2.0], [-1.0]])
    controller = rx.Controller(G1, G2, K, "pi", ("floor", "fan"), ("desk",), (0,), low=0, high=[90, 40], u0=[50, 30])
    m = scipy.io.loadmat(controller.export(tmp_path / "k.mat")[0])
    v = m["u0"] + m["K"] @ [[-15]]
    assert np.minimum(np.maximum(v, m["low"]), m["high"]).tolist() == [[80], [40]]
    assert (np.minimum(np.maximum(v, m["windup_low"]), m["windup_high"]) - v).tolist() == [[0], [-5]]
    assert m["actuators"].shape == (1, 2)


@pytest.mark.parametrize("kind", ["dual-observer", "observer", "low-gain"])
def test_sampling_keeps_the_internal_model_exact(plant, kind):
    controller, T = rx.design_controller(plant, [0, 1, 1], kind=kind), 0.05
    sampled = controller.to_statespace(T)
    assert pytest.approx(scipy.linalg.expm(T * controller.G1), abs=1e-11) == sampled.A
    assert not sampled.A[:5, 5:].any() or not sampled.A[5:, :5].any()
    assert sampled.A[0, 0] == 1
    assert sampled.A[1:3, 1:3].tolist() == [[np.cos(T), np.sin(T)], [-np.sin(T), np.cos(T)]]


def test_a_sample_time_is_refused_exactly_when_the_full_loop_is_unstable(plant, controller):
    verdicts = set()
    for T in (0.05, 0.2, 0.4, 0.6, 0.9, 1.4):
        loop = control.feedback(held(plant, T), controller.to_statespace().sample(T), sign=1)
        verdicts.add(is_stable := np.abs(loop.poles()).max() < 1)
        if is_stable:
            assert controller.to_statespace(T).dt == T
        else:
            with pytest.raises(rx.InputError, match="unstable") as refusal:
                controller.to_statespace(T)
            assert controller.to_statespace(float(re.search(r": ([\d.]+) keeps", str(refusal.value))[1])).dt < T
    assert verdicts == {True, False}


def test_compiled_c_tracks_on_the_finite_element_plant(plant, controller, tmp_path):
    T = 0.05
    source, header = controller.export(tmp_path / "1 büro.c", sample_time=T)
    assert "#include <" not in source.read_text() + header.read_text()
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", tmp_path / "k.so"], check=True)
    library, room = ctypes.CDLL(tmp_path / "k.so"), held(plant, T)
    state, e, u = (ctypes.c_double * controller.order)(7), (ctypes.c_double * 1)(), (ctypes.c_double * 1)()
    library.controller_1_buro_init(state)
    assert not any(state)
    x, errors = np.ones(plant.order), []
    for t in T * np.arange(1000):
        e[0] = (room.C @ x)[0] - (1 + np.sin(t) + 2 * np.cos(2 * t))
        library.controller_1_buro_step(state, e, u)
        x = room.A @ x + room.B @ u[:]
        errors.append(abs(e[0]))
    assert max(errors[:100]) > 1 and max(errors[-100:]) < 1e-6


def test_c_replaces_an_earlier_export_and_no_other_file(controller, tmp_path):
    for _ in range(2):
        source, header = controller.export(tmp_path / "main.c", 0.01)
    header.write_text("int mine;")
    with pytest.raises(rx.InputError, match=r"main\.h is not an exported controller"):
        controller.export(source, 0.01)
    assert header.read_text() == "int mine;"


def test_a_sample_time_that_rings_behind_a_slow_mode_is_warned_of(caplog):
    """The third state stands for a wall: it sets the margin, and the loop hardly sees it."""
    plant = rx.Plant.from_matrices([[-1, 0, 0], [4, -4, 0], [1e-3, 0, -1e-3]], [[1], [0], [0]], [[0, 1, 1e-3]])
    controller = rx.design_controller(plant, kind="pi", gain=4, integral_time=1)
    controller.sampled(0.01)
    assert not caplog.text
    controller.sampled(0.14)
    assert "makes the loop ring" in caplog.text
