"""A result folder in SI units, as release 0.1.0 wrote it, must open whole in every later release."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from helpers import DATA, python

import roomfenicsx as rx
from roomfenicsx.cli.commands import main

FOLDER = DATA / "format1-si"
CONTROLLERS = ["main", "thermostat"]
OPERATING_INPUT = 175.6904224848301  # W


def test_it_opens_without_solvers():
    script = (
        "import sys, roomfenicsx as rx; r = rx.load_results(sys.argv[1]);"
        "print(len(r.controllers), len(r.trajectories), len(r.predictions), {'dolfinx', 'petsc4py'} & set(sys.modules))"
    )
    done = python("-c", script, FOLDER)
    assert done.stdout == "2 2 2 set()\n", done.stderr


@pytest.mark.parametrize(("name", "kind", "order"), [("main", "dual-observer", 5), ("thermostat", "pi", 2)])
def test_controllers_keep_their_limits_and_operating_point(name, kind, order):
    controller = rx.load_results(FOLDER).controllers[name]
    assert (controller.kind, controller.order) == (kind, order)
    assert (controller.low.tolist(), controller.high.tolist()) == ([0], [600])
    assert controller.G3.any()
    sampled = controller.sampled(10)
    assert sampled.step(-5) == pytest.approx([OPERATING_INPUT])
    assert [sampled.step(-5)[0] for _ in range(100)][-1] == 600


@pytest.mark.parametrize("name", CONTROLLERS)
def test_runs_and_predictions_agree_with_the_summary(name):
    results = rx.load_results(FOLDER)
    entry = results.summary["controllers"][name]
    run = results.trajectories[name]
    assert run.final_error == pytest.approx(entry["final_error"])
    assert np.abs(run.y - results.predictions[name].y).max() == pytest.approx(entry["prediction"]["difference"])
    assert run.disturbances == ("people", "window_temperature")
    assert run.w[run.t == 12 * 3600].tolist() == [[100, 3]]


@pytest.mark.parametrize("name", CONTROLLERS)
def test_controllers_are_exported_to_matlab_and_c(name, tmp_path):
    export = ["export", str(FOLDER), name, "-o", str(tmp_path / "loop")]
    assert main([*export, "--format", "mat"]) == 0
    exported = scipy.io.loadmat(tmp_path / "loop.mat")
    assert np.array_equal(exported["G1"], rx.load_results(FOLDER).controllers[name].G1)
    assert exported["u0"].item() == pytest.approx(OPERATING_INPUT)

    assert main([*export, "--format", "c", "--sample-time", "10 s"]) == 0
    (tmp_path / "program.c").write_text(
        '#include <stdio.h>\n#include "loop.h"\n'
        "int main(void) { loop_state state; double e[1] = {0}, u[1];"
        ' loop_init(&state); loop_step(&state, e, u); printf("%.9f", u[0]); return 0; }\n'
    )
    subprocess.run(["cc", "program.c", "loop.c", "-o", "program"], cwd=tmp_path, check=True)
    assert float(subprocess.check_output(tmp_path / "program")) == pytest.approx(OPERATING_INPUT)


def test_its_case_loads_with_the_stored_log():
    case = rx.load_case(FOLDER / "case.toml")
    assert list(case.controllers) == CONTROLLERS
    outdoors = case.disturbance_signals["window_temperature"]
    assert outdoors.at_times(3600 * np.array([0.0, 6.0, 12.0])) == pytest.approx([-2, -4, 3])


@pytest.mark.slow
def test_its_report_is_drawn(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "result")
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "A study with a cold window" in page
    assert "4.19 kWh" in page
    assert "could not be drawn" not in page
    assert {"outputs.png", "inputs.png", "velocity.png"} <= {file.name for file in (folder / "figures").iterdir()}
