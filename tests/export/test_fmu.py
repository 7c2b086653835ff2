"""The FMUs of controllers and of linear rooms, in FMPy."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from fmpy.fmi1 import FMICallException
from fmus import closed_loop, exported
from helpers import DATA, dense_hankel_values, python
from one_node import CAPACITY, COOLER, DAY, HEATER, HOUR, LOSS, WHOLE, study

import roomfenicsx as rx
from roomfenicsx.case.values.formula import BINARY, UNARY
from roomfenicsx.cli import main

pytestmark = pytest.mark.xdist_group("fmu")

COMFORT = {"daily": {"07:00": [21, 23], "18:00": [16, 28]}}
ODD = 'a "<&>" */ $x %s ??/ é\\'
CONTROLLERS = {
    "band": {"kind": "pi", "gain": 60, "integral_time": 3000, "lead": "1 h", "offset": 0.3},
    "plan": {"kind": "predictive", "sample_time": "15 min", "horizon": "3 h", "forecasts": "all"},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return study(
        tmp_path_factory.mktemp("fmu"),
        HEATER | COOLER,
        title=f"{ODD}\x07",
        sensors={"air": {"box": WHOLE, "comfort": COMFORT}},
        disturbances={ODD: {"box": WHOLE, "signal": {"daily": {"09:00": 200, "15:00": 0}}}},
        controllers=CONTROLLERS,
        simulation={"end_time": "1 day"},
        robustness={"actuator_gain": [1]},
    )


@pytest.fixture(scope="module")
def room(results, tmp_path_factory):
    return exported(results.path, "--room", tmp_path_factory.mktemp("room") / "room.fmu")


@pytest.mark.parametrize("name", ["band", pytest.param("plan", marks=pytest.mark.slow)])
def test_the_loop_of_two_fmus_gives_the_stored_run_s_figures(results, room, tmp_path, name):
    controller = exported(results.path, name, tmp_path / "k.fmu")
    controller.compile_strictly()
    assert (controller.inputs, controller.outputs) == (["y_air"], ["u_heater", "u_cooler"])
    assert ("forecasts" in controller.description.description) == (name == "plan")
    run, entry = results.trajectories[name], results.summary["controllers"][name]
    h = min(controller.sample_time, 60)
    loop = closed_loop(room, controller, run, h)
    assert loop["y_air"] == pytest.approx(np.interp(loop["t"], run.t, run.y[:, 0]), abs=0.05)
    assert h * loop["u_heater"].sum() == pytest.approx(entry["heating"]["heater"], rel=0.01)
    assert -h * loop["u_cooler"].sum() == pytest.approx(entry["cooling"]["cooler"], rel=0.01)
    assert controller.said == room.said == []
    controller.step(DAY, 2 * HOUR, {"y_air": 294.0})
    warnings = "".join(controller.said)
    assert "°C" in warnings and "longer than the sample time" in warnings
    assert ("tables inside end" in warnings) == (name == "plan")


def test_variables_have_names_units_and_descriptions(room):
    room.compile_strictly()
    units = {name: variable.unit for name, variable in room.variables.items()}
    assert units == {"u_heater": "W", "u_cooler": "W", f"w_{ODD}": "W", "w_walls_temperature": "degC", "y_air": "degC"}
    assert room.variables[f"w_{ODD}"].description == f"The heat of the disturbance {ODD}."
    assert room.description.description.startswith(f"{ODD}%07: a linear model")


def test_a_linear_room_is_exact_for_any_step(results, room, tmp_path):
    assert main(["export", str(results.path), "--room", "--format", "mat", "-o", str(tmp_path)]) == 0
    m = scipy.io.loadmat(tmp_path / "room.mat")
    assert [name.item() for name in m["disturbances"][0]] == [ODD, "walls_temperature"]
    signals = {"u_heater": 300, "u_cooler": -100, f"w_{ODD}": 50, "w_walls_temperature": 5}
    settled = -np.linalg.solve(m["A"], np.hstack([m["B"], m["Bd"], m["f"]]) @ [*signals.values(), 1])
    first = room.start().read()["y_air"]
    assert first == pytest.approx(results.trajectories["band"].y[0, 0])
    t = 0.0
    for h in (1e-3, 0.7, 100, 100, 3333, 1e6):
        y = room.step(t, h, signals)["y_air"]
        t += h
        assert y == pytest.approx((m["C"] @ (settled - scipy.linalg.expm(m["A"] * t) @ settled) + m["y0"]).item())
        end = 5 + 250 / LOSS
        assert y == pytest.approx(end + (first - end) * np.exp(-t * LOSS / CAPACITY), abs=0.01)


def test_an_fmu_goes_back_to_a_saved_state_and_refuses_what_it_cannot_do(room):
    first = room.start().read()
    room.step(0, 60, {"u_heater": 500})
    saved = room.fmu.getFMUstate()
    after = room.step(60, 60, {})
    room.fmu.setFMUstate(saved)
    assert room.step(60, 60, {}) == after != first
    room.fmu.freeFMUstate(saved)
    for wrong, words in (
        (lambda: room.step(0, 60, {}), "must go forwards"),
        (lambda: room.step(120, 60, {"u_heater": np.nan}), "not finite"),
        (lambda: room.fmu.setReal([room.variables["y_air"].valueReference], [0.0]), "Only inputs"),
        (lambda: room.fmu.getReal([99]), "no variable"),
    ):
        with pytest.raises(FMICallException):
            wrong()
        assert words in room.said.pop()
    room.fmu.reset()
    assert room.read() == first


def test_a_controller_samples_by_its_own_clock(results, tmp_path):
    controller = exported(results.path, "band", tmp_path / "k.fmu", "--sample-time", "1 min")
    in_python = results.controllers["band"].sampled(60)
    expected = [in_python.step(t, 19.0)[0] for t in 5.5 * HOUR + 60 * np.arange(60)]
    assert np.ptp(expected) > 100
    for h in (0.1 * 60, 7, 60, 300):
        controller.start(5.5 * HOUR)
        for k in range(int(HOUR / h)):
            u = controller.step(5.5 * HOUR + k * h, h, {"y_air": 19.0})["u_heater"]
            assert u == pytest.approx(expected[int(np.ceil((k + 1) * h / 60 - 1e-9)) - 1], abs=1e-6)


@pytest.mark.parametrize(
    "reference",
    [
        "20 + " + " + ".join(f"{name}(0.1 + t/day/3)/9" for name in UNARY) + " - (t/day)^2 + 1/2",
        "20 + " + " + ".join(f"{name}(-t/hour, 7)/9" for name in BINARY),
        {"daily": {"07:00": 21, "18:00": 17}},
        {"file": "log.csv", "column": "set"},
    ],
    ids=["unary", "binary", "schedule", "log"],
)
@pytest.mark.slow
def test_a_controller_on_errors_holds_its_reference_with_its_lead_and_offset(tmp_path, reference):
    (tmp_path / "log.csv").write_text("t,set\n0,18\n30000,23\n50000,19\n90000,20\n")
    results = study(
        tmp_path,
        HEATER,
        outdoors=5,
        sensors={"air": {"box": WHOLE, "reference": reference}},
        controllers={"main": CONTROLLERS["band"]},
        simulation={"end_time": "1 day"},
        robustness={"actuator_gain": [1]},
    )
    controller = exported(results.path, "main", tmp_path / "k.fmu", "--sample-time", "5")
    controller.compile_strictly()
    run = results.trajectories["main"]
    loop = closed_loop(exported(results.path, "--room", tmp_path / "room.fmu"), controller, run, 5)
    assert loop["y_air"] == pytest.approx(np.interp(loop["t"], run.t, run.y[:, 0]), abs=0.02)


@pytest.mark.slow
def test_an_older_folder_gives_its_controller_without_a_solver_or_a_compiler(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'petsc4py', 'mpi4py'])); "
        "from roomfenicsx.cli import main; sys.exit(main(sys.argv[1:]))"
    )
    done = python("-c", script, "export", DATA / "format1", "main", "--format", "fmu", cwd=tmp_path, env={"CC": "no"})
    assert done.returncode == 0 and "no binary" in done.stderr
    files = zipfile.ZipFile(tmp_path / "main.fmu").namelist()
    assert files == ["modelDescription.xml", "sources/main.c", "sources/main_law.c", "sources/main_law.h"]


def test_bad_requests_get_their_cure(results, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    damaged = shutil.copytree(results.path, tmp_path / "damaged")
    (damaged / "small_room.npz").write_text("?")
    full = shutil.copytree(results.path, tmp_path / "full", ignore=shutil.ignore_patterns("small_room.npz"))
    (full / "summary.json").write_text(json.dumps(results.summary | {"simulation": {"method": "full"}}))
    monkeypatch.setenv("CC", "false")
    for folder, arguments, words in (
        (results.path, "--format fmu", "either"),
        (results.path, "band --room --format fmu", "either"),
        (results.path, "--room --format c", "fmu or mat"),
        (results.path, "--room --format fmu --sample-time 1", "Leave it out"),
        (results.path, "--room --format fmu", "could not compile"),
        (results.path, "plan --format fmu --sample-time 1", "designed for a sample time"),
        (damaged, "--room --format mat", "damaged"),
        (full, "--room --format mat", '"auto"'),
        (DATA / "format1", "--room --format mat", "earlier release"),
        (DATA / "format1-si", "--room --format fmu", '"reduced"'),
    ):
        assert main(["export", str(folder), *arguments.split()]) == 2
        assert words in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.glob("*.*"))


def test_balanced_truncation_keeps_disturbances_of_any_size():
    random = np.random.default_rng(0)
    A = -np.diag(np.geomspace(1, 100, 30)) + np.triu(random.normal(size=(30, 30)), 1) / 5
    B, C, Bd = random.normal(size=(30, 1)), random.normal(size=(1, 30)), random.normal(size=(30, 3)) * [1e-6, 1e6, 0]
    plant = rx.Plant.from_matrices(A, B, C, Bd=Bd)
    small = rx.balanced_truncation(plant, 10)
    for s in (0, 1j, 10j):
        exact = C @ np.linalg.solve(s * np.eye(30) - A, np.hstack([B, Bd]))
        found = small["C"] @ np.linalg.solve(s * np.eye(10) - small["A"], np.hstack([small["B"], small["Bd"]]))
        assert found == pytest.approx(exact, rel=1e-3)
    alone = rx.balanced_truncation(plant, 10, disturbances=[])["hankel_singular_values"]
    assert alone[:4] == pytest.approx(dense_hankel_values(A, B, C)[:4])
    with pytest.raises(rx.InputError, match="unknown name 'w9'"):
        rx.balanced_truncation(plant, 10, disturbances=["w9"])
