"""Trials on changed plants must never cost a run its results, nor much of its time."""

import pytest
import scipy.io
from helpers import si_room

import roomfenicsx as rx
from roomfenicsx.report.words import findings
from roomfenicsx.runtime.errors import NotConvergedError
from roomfenicsx.study import robustness

SHORT = {"end_time": "1 h"}


def test_an_unstable_trial_is_not_simulated(run, tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[-1, 0], [4, -4]], "B": [[2], [0]], "C": [[0, 1]]})
    tables = {"sensors": {"y1": {"reference": 1}}, "controllers": {"main": {"kind": "low-gain"}}}
    summary = run(plant={"file": "plant.mat"}, robustness={"actuator_gain": [2, 500]}, **tables).summary
    stable, unstable = summary["controllers"]["main"]["robustness"]
    assert stable["final_error"] < 0.01 and unstable["stability_margin"] < 0 and unstable["final_error"] is None


def test_results_are_saved_before_the_trials(run, tmp_path, monkeypatch):
    def out_of_memory(*arguments):
        raise MemoryError

    monkeypatch.setattr(robustness, "_changed_plant", out_of_memory)
    with pytest.raises(MemoryError):
        run(**si_room(air=None, simulation=SHORT))
    results = rx.load_results(tmp_path / "out")
    assert results.trajectories["main"].y[-1] == pytest.approx([21])


@pytest.mark.parametrize("is_asked", [False, True])
def test_only_a_trial_that_was_not_asked_for_runs_out_of_time(run, monkeypatch, is_asked):
    run_trials = robustness.run_trials
    monkeypatch.setattr(robustness, "run_trials", lambda *arguments: run_trials(*arguments[:-1], 0.0))
    tables = si_room(air={"buoyancy": True}, simulation=SHORT, robustness={"mixing": [0.5, 2]} if is_asked else None)
    trials = run(**tables).summary["controllers"]["main"]["robustness"]
    assert ["took too long" in trial.get("error", "") for trial in trials] == [not is_asked] * 2
    assert [trial["stability_margin"] is not None for trial in trials] == [is_asked] * 2


def test_air_that_does_not_settle_in_an_unasked_trial_is_a_finding_and_no_warning(run, monkeypatch):
    def unsettled(*arguments):
        raise NotConvergedError("Set air.viscosity above its estimate.")

    monkeypatch.setattr(robustness, "_changed_plant", unsettled)
    summary = run(**si_room(air={"buoyancy": True}, simulation=SHORT)).summary
    assert "At 0.5 times as much, the air itself does not settle" in " ".join(findings.headline(summary))
    assert not any("could not be tried" in warning for warning in summary["warnings"])
