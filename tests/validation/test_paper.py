import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse.linalg
from helpers import DATA, assert_same_summary, command

import roomfenicsx as rx

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("paper")]
EXPECTED = json.loads((DATA / "paper_expected.json").read_text())


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return rx.run_study("paper", tmp_path_factory.mktemp("paper"), figures=False)


def test_flow_and_plant(paper):
    plant = paper.summary["plant"]
    assert plant["order"] == 6295
    assert paper.summary["flow"]["kinetic_energy"] == pytest.approx(EXPECTED["flow"]["kinetic_energy"], rel=1e-9)
    assert np.array(plant["eigenvalues"][:4]) == pytest.approx(np.array(EXPECTED["plant"]["eigenvalues"]), rel=1e-9)
    m = scipy.io.loadmat(paper.path / "plant.mat", spmatrix=False)
    at_one = m["C"] @ scipy.sparse.linalg.spsolve(1j * m["E"] - m["A"], m["B"])
    assert at_one == pytest.approx([-0.11435296 - 0.04932903j, -0.02972184 + 0.01536892j], abs=1e-8)


@pytest.mark.parametrize("name", EXPECTED["controllers"])
def test_controllers_match_the_separate_implementation(paper, name):
    ours, expected, run = (paper.summary["controllers"][name], EXPECTED["controllers"][name], paper.trajectories[name])
    assert ours["order"] == expected["order"]
    hankel = expected.get("hankel_singular_values", [])
    assert ours.get("hankel_singular_values", [])[:6] == pytest.approx(hankel, rel=1e-7)
    assert ours["stability_margin"] == pytest.approx(expected["stability_margin"], abs=2e-6)
    assert ours["temperature_range"] == pytest.approx(expected["temperature_range"], rel=1.2e-3)
    (outputs,) = expected["outputs_every_half"].values()
    assert np.interp(np.arange(1, 41) / 2, run.t, run.y[:, 0]) == pytest.approx(outputs[1:], abs=6e-5)


@pytest.mark.parametrize(("name", "distance"), [("low_simple", 0.05), ("low_gentle", 0.08), ("high_simple", 0.13)])
def test_errors_match_the_published_curves(paper, name, distance):
    published, run = (
        np.genfromtxt(DATA / "paper_published_errors.csv", delimiter=",", names=True),
        paper.trajectories[name],
    )
    assert np.interp(published["t"], run.t, run.error[:, 0]) == pytest.approx(published[name], abs=distance)


@pytest.mark.parametrize("name", ["low_fast", "low_gentle", "high_fast", "high_gentle"])
def test_reduction_hardly_changes_the_output(paper, name):
    assert paper.summary["controllers"][f"{name}_full"]["order"] == 1553
    reduced, full = paper.trajectories[name], paper.trajectories[f"{name}_full"]
    assert reduced.y[:, 0] == pytest.approx(np.interp(reduced.t, full.t, full.y[:, 0]), abs=0.01)


def test_two_ranks_give_the_same_summary(paper, tmp_path):
    assert command("run", "paper", "-o", tmp_path, "--no-figures", ranks=2).returncode == 0
    assert_same_summary(paper.summary, rx.load_results(tmp_path).summary, 1e-5)


def test_best_epsilon():
    plant = rx.assemble_plant(rx.load_case("paper"))
    for sensor, margin in (("low", 0.098), ("high", 0.056)):
        assert (
            rx.design_controller(plant, [1, 2, 3], kind="low-gain", sensors=[sensor]).parameters["stability_margin"]
            >= margin
        )


def test_a_coarse_design_mesh_is_flagged_as_fragile(tmp_path):
    gentle = {"sensors": ["high"], "alpha": 0.5, "weight": 100, "order": 10, "state_weight": "l2"}
    summary = rx.run_study(rx.load_case("paper", {"controllers": {"gentle": gentle}}), tmp_path, figures=False).summary
    assert summary["controllers"]["gentle"]["stability_margin"] == pytest.approx(0.01, abs=0.005)
    assert "gentle is stable but fragile" in summary["warnings"][0]


@pytest.mark.parametrize("prandtl", [7, 50])
def test_defaults_hold_when_transport_dominates(tmp_path, prandtl):
    changes = {"air.prandtl": prandtl, "design": None, "simulation.end_time": None, "simulation.time_step": 0.2}
    case = rx.load_case("paper", changes | {"controllers": {"main": {"sensors": ["low"]}}})
    main = rx.run_study(case, tmp_path, figures=False).summary["controllers"]["main"]
    assert main["status"] == "stable" and not main["fragile"] and main["final_error"] < 0.01


def test_galerkin_modes_far_up_the_axis_are_found():
    """Without SUPG at Pr = 50, the insulated inlet makes false unstable modes. ARPACK is pointed at them."""
    plant = rx.assemble_plant(rx.load_case("paper", {"air.prandtl": 50, "air.stabilization": "none"}))
    m = plant.to_scipy()
    near = scipy.sparse.linalg.eigs(m["A"].astype(complex), 1, m["E"].astype(complex), 4 + 23j)[0][0]
    assert near.real > 3 and rx.spectrum(plant)[1] == pytest.approx(near)
