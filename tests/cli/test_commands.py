import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
import scipy.io
from helpers import DATA, ROOT, assert_same_summary, command, python, small_case_file

import roomfenicsx as rx
from roomfenicsx.cli import main

CONTROLLERS = {
    "main": {"sensors": ["low"], "alpha": 1.5, "order": 6},
    "auto": {"sensors": ["high"], "kind": "observer"},
    "full": {"sensors": ["low"], "alpha": 1.5, "order": "full"},
    "simple": {"sensors": ["low"], "kind": "low-gain", "epsilon": 0.1},
}


@pytest.mark.slow
def test_results_do_not_depend_on_the_rank_count(tmp_path):
    extras = {"probes.p": [0.5, 0.5], "walls.temperature": "x", "robustness": {"reynolds": [40]}}
    case = small_case_file(tmp_path, controllers=CONTROLLERS, **{"simulation.end_time": 2}, **extras)
    stored = []
    for ranks in (1, 2):
        done = command("run", case, "-o", tmp_path / str(ranks), "--no-figures", ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("Meshing") == done.stdout.count("Results are in") == 1
        stored.append(rx.load_results(tmp_path / str(ranks)))
    assert_same_summary(*(results.summary for results in stored))
    one, two = (scipy.io.loadmat(results.path / "plant.mat", spmatrix=False) for results in stored)
    assert all(abs(one[name] - two[name]).max() < 1e-10 for name in ("E", "A", "B", "Bd", "C", "f", "nodes"))
    one, two = (results.controllers["main"].G1 for results in stored)
    assert one == pytest.approx(two, abs=1e-4 * np.abs(one).max())
    one, two = (pv.read(results.path / "fields/temperature_0040.vtu") for results in stored)
    assert np.array_equal(one.cells, two.cells)
    assert one["temperature_full"] == pytest.approx(two["temperature_full"], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        ("air.reynold=1", 2, "Did you mean 'reynolds'"),
        ("room.cell_size=1e-6", 2, "would have about"),
        ("actuators.heater.shape=sqrt(0.3 - y)", 2, "not finite"),
        ("boundaries.outlet.box=[[0,0],[0.25,0.5]]", 2, "overlaps"),
        ("controllers.main.alpha=30", 1, "controllers.main failed"),
        ("controllers.main={kind='low-gain',sensors=['low'],epsilon=30}", 3, "main is unstable"),
    ],
)
def test_failures_print_once_and_end_all_ranks(tmp_path, change, status, message):
    done = command(
        "run", small_case_file(tmp_path), "--set", change, "--no-figures", ranks=2, cwd=tmp_path, timeout=120
    )
    assert (done.returncode, done.stderr.count(message)) == (status, 1), done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "results/small/summary.json").exists() == (status != 2)


@pytest.mark.parametrize("arguments", [["--help"], ["run", "paper", "--set", "air.reynold=1"]])
def test_help_and_input_errors_load_no_heavy_library(arguments):
    script = "import sys; from roomfenicsx.cli import main; main(sys.argv[1:]);"
    script += "print({'dolfinx', 'petsc4py', 'scipy', 'vtkmodules', 'matplotlib'} & set(sys.modules))"
    assert python("-c", script, *arguments).stdout.endswith("set()\n")


def test_a_run_without_figures_loads_no_drawing_library(tmp_path):
    script = "import sys; from roomfenicsx.cli import main; main(sys.argv[1:]);"
    script += "print({'vtkmodules', 'matplotlib', 'pint', 'gmsh'} & set(sys.modules))"
    case = small_case_file(tmp_path, controllers={})
    assert python("-c", script, "run", case, "--no-figures", cwd=tmp_path).stdout.endswith("\nset()\n")


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['dolfinx'] = None", "needs DOLFINx"),
        ("import mpi4py.MPI, dolfinx, petsc4py.PETSc as P; P.ScalarType = complex", "needs real doubles"),
        ("os.environ['CC'] = 'no-such-cc'", "C compiler 'no-such-cc' was not found"),
    ],
)
def test_an_incomplete_installation_gets_one_message(tmp_path, sabotage, message):
    script = f"import os, sys; {sabotage}; from roomfenicsx.cli import main; sys.exit(main(['run', 'paper']))"
    done = python("-c", script, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1


def test_an_interrupted_compilation_does_not_block_the_next_run(tmp_path):
    options = {"cwd": tmp_path, "env": {"XDG_CACHE_HOME": str(tmp_path)}}
    script = (
        "import roomfenicsx as rx; print(rx.solve_flow(rx.load_case('starter', {'air.velocity': [1, 0]})).room.volume)"
    )
    assert python("-c", script, **options).returncode == 0
    for mark in (tmp_path / "roomfenicsx").glob("*.cached"):
        mark.unlink()
    assert float(python("-c", script, **options).stdout) == pytest.approx(9.3)


def test_new_and_check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "mine/a.toml", "--from", str(ROOT / "meshes/hall.toml")]) == 0
    assert main(["check", "mine/a.toml"]) == 0
    assert "exhaust (3)" in capsys.readouterr().out and (tmp_path / "a-layout.png").stat().st_size > 10_000
    assert main(["new", "mine/a.toml"]) == 2 and "exists already" in capsys.readouterr().err
    assert "hall.geo" in (tmp_path / "mine/a.toml").read_text(encoding="utf-8")


def test_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DATA / "format1", "r")
    assert main(["export", "r", "main", "--format", "json", "--sample-time", "0.01"]) == 0
    assert json.loads((tmp_path / "main.json").read_text())["sampled_margin"] > 0
    assert main(["export", "r", "main", "--format", "c", "--sample-time", "0.01", "-o", "out/k"]) == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["k.c", "k.h"]
    for arguments, message in (
        (["main", "--format", "c"], "--sample-time"),
        (["mian", "--format", "mat"], "Did you mean 'main'"),
        (["main", "--format", "mat", "--sample-time", "100"], "unstable"),
        (["main", "--format", "mat", "--sample-time", "1 min"], "has a unit"),
        (["main", "--format", "mat", "--sample-time", "soon"], "not a number"),
        (["main", "--format", "xml"], "xml"),
    ):
        assert main(["export", "r", *arguments]) == 2 and message in capsys.readouterr().err


def test_info(capsys):
    assert main(["info"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Rendering works" in printed and "Case paper" in printed and "mumps" in printed


def test_public_names_resolve_and_are_documented():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(getattr(rx, name).__doc__ and f"`{name}" in manual for name in rx.__all__)


@pytest.mark.parametrize(("how", "said"), [(signal.SIGINT, "Error: interrupted."), (signal.SIGTERM, "")])
def test_a_stopped_run_leaves_no_result_and_no_noise(tmp_path, how, said):
    case = small_case_file(tmp_path, **{"simulation.time_step": 1e-4})
    with subprocess.Popen(
        [sys.executable, "-m", "roomfenicsx", "run", case, "-o", tmp_path / "out"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # Background jobs ignore it.
    ) as process:
        assert any(line.startswith("Simulating") for line in process.stderr)
        process.send_signal(how)
        assert process.stderr.read()[:19] == said
    assert process.returncode and not (tmp_path / "out/summary.json").exists()


def test_an_ascii_terminal_gets_the_table(tmp_path):
    done = command("run", small_case_file(tmp_path), "--no-figures", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and "verdict" in done.stdout
