import errno
import itertools
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import scipy.io
from helpers import DATA, assert_same_summary, numbers_in, python, small_case
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.results import folder, stored


def contents(path):
    return {str(file.relative_to(path)): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def stage(path, label):
    staging = folder.Staging(path)
    for name in ("case.toml", "plant.mat", "layout.json" if label == "old" else "report.html"):
        (staging.path / name).write_text(label)
    stored.write_json(staging.path / "summary.json", {"generator": "roomfenicsx", "format": 1, "label": label})
    return staging


def test_a_kill_at_any_point_of_the_swap_leaves_one_whole_result(tmp_path, monkeypatch):
    seen = set()
    for fatal in range(10):
        path = tmp_path / str(fatal)
        (first := stage(path, "old")).commit()
        first.close()
        (path / "notes.txt").write_text("mine")
        second, calls, rename = stage(path, "new"), itertools.count(), Path.rename

        def dying(source, target, calls=calls, fatal=fatal, rename=rename):
            if next(calls) >= fatal:
                raise SystemExit
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", dying)
            try:
                second.commit()
            except SystemExit:
                assert fatal < 9
        second.close()
        seen.add(label := rx.load_results(path).summary["label"])
        files = {
            file.name: file.read_text() for file in path.iterdir() if file.is_file() and file.name != "summary.json"
        }
        extra = "layout.json" if label == "old" else "report.html"
        assert files == {"case.toml": label, "plant.mat": label, extra: label, "notes.txt": "mine"}
    assert seen == {"old", "new"}


@pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_accident_leaves_the_earlier_result_untouched(tmp_path, monkeypatch, accident):
    rx.run_study(small_case(controllers=None), tmp_path, figures=False)
    before = contents(tmp_path)

    def fail(*_):
        raise accident

    monkeypatch.setattr(stored, "write_signals", fail)
    with pytest.raises(type(accident)):
        rx.run_study(small_case(), tmp_path, figures=False)
    assert contents(tmp_path) == before


def test_foreign_unwritable_and_busy_folders_are_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 1}')
    with pytest.raises(rx.InputError, match="is no roomfenicsx result"):
        rx.run_study("paper", tmp_path)
    with pytest.raises(rx.InputError, match="cannot be written"):
        rx.run_study("paper", tmp_path / "summary.json" / "below")
    busy = folder.Staging(tmp_path / "busy")
    with pytest.raises(rx.InputError, match="another run"):
        rx.run_study("paper", tmp_path / "busy")
    busy.close()
    assert contents(tmp_path) == {"summary.json": b'{"format": 1}'}


@given(st.text("ab./\\%2F: *é", min_size=1), st.text("ab./\\%2F: *é", min_size=1))
def test_file_names_are_safe_and_distinct(first, second):
    stem = stored.file_stem(first)
    assert not set(stem) & set("/\\:*") and not stem.startswith(".")
    assert (stem == stored.file_stem(second)) == (first == second)


def test_stored_files_agree_with_each_other(tmp_path):
    results = rx.run_study(small_case(), tmp_path, figures=False)
    plant, run = scipy.io.loadmat(tmp_path / "plant.mat", spmatrix=False), results.trajectories["main"]
    again = rx.Plant.from_matrices(plant["A"], plant["B"], plant["C"], plant["E"])
    assert rx.spectrum(again)[0].real == pytest.approx(results.summary["plant"]["eigenvalues"][0][0])
    assert (
        (tmp_path / "signals/main.csv").read_text().startswith("t,y_low,ref_low,u_heater,w_draught,y_high,ref_high\n")
    )
    series = pv.get_reader(tmp_path / "fields/temperature.pvd")
    series.set_active_time_value(10)
    grid = series.read()[0]
    free = [grid.find_closest_point([*node, 0]) for node in plant["nodes"]]
    assert plant["C"][0] @ grid["temperature_main"][free] == pytest.approx(run.y[-1, 0], abs=1e-5)


def test_format_1_opens_without_solvers_and_runs_again(tmp_path):
    script = "import sys, roomfenicsx as rx; r = rx.load_results(sys.argv[1]); r.controllers, r.trajectories;"
    done = python("-c", script + "print({'dolfinx', 'petsc4py', 'mpi4py'} & set(sys.modules))", DATA / "format1")
    assert done.stdout == "set()\n", done.stderr
    old = rx.load_results(DATA / "format1")
    assert old.trajectories["main"].final_error == pytest.approx(old.summary["controllers"]["main"]["final_error"])
    assert old.controllers["main"].to_statespace(0.01).nstates == old.summary["controllers"]["main"]["order"]
    new = rx.run_study(DATA / "format1/case.toml", tmp_path, figures=False)
    before, now = (numbers_in({key: r.summary[key] for key in ("flow", "plant", "controllers")}) for r in (old, new))
    assert before.keys() <= now.keys()
    # The stored run took time steps of 0.25, with their error. It has died away after 4 hours.
    by_steps = ("settling_time", "peak_input", "controllers/main/temperature_range", "chosen_automatically")
    kept = [path for path in before if not any(word in path for word in by_steps)]
    assert_same_summary(*({path: leaves[path] for path in kept} for leaves in (before, now)))
    differences = np.abs(new.trajectories["main"].y - old.trajectories["main"].y)
    assert differences.max() < 0.02 and differences[16:].max() < 2e-6
