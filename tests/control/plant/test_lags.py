"""Real devices on a plant from a file."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import random_plant, response, standard_form

import roomfenicsx as rx


@pytest.mark.parametrize(("n", "decades"), [(8, 0), (230, 8)])
def test_lags_multiply_the_response_in_any_units(tmp_path, make_case, n, decades):
    plain = random_plant(2, n=n, inputs=2, outputs=2)
    m, T = plain.to_scipy(), scipy.sparse.diags_array(np.logspace(0, decades, n))
    scipy.io.savemat(tmp_path / "p.mat", {"E": m["E"] @ T, "A": m["A"] @ T, "B": m["B"], "C": m["C"] @ T})
    case = make_case(plant={"file": "p.mat"}, actuators={"u2": {"lag": 3}}, sensors={"y1": {"lag": 0.25}})
    plant = rx.assemble_plant(case)
    assert plant.order == n + 2
    assert rx.spectrum(plant)[0] == pytest.approx(-1 / 3)
    for s in (0.1j, 5j):
        exact = np.c_[[1 / (0.25 * s + 1), 1]] * response(*standard_form(plain), s) * [1, 1 / (3 * s + 1)]
        assert plant.primal.projected(-0.01).response(np.array([s]))[0] == pytest.approx(exact, rel=1e-5)
        assert response(*standard_form(plant), s) == pytest.approx(exact, rel=1e-5)


def test_limits_and_noise_hold_in_a_run(tmp_path, run):
    np.savez(tmp_path / "p.npz", A=[[-1]], B=[[2]], C=[[1]])
    results = run(
        plant={"file": "p.npz"},
        actuators={"u1": {"limits": [0, 1], "lag": 0.2}},
        sensors={"y1": {"reference": 3, "noise": 0.01}},
        controllers={"main": {"kind": "pi"}},
        simulation={"end_time": 20},
    )
    assert results.summary["controllers"]["main"]["verdict"] == "saturated"
    assert results.trajectories["main"].u.max() == 1
    assert results.trajectories["main"].y[-1, 0] == pytest.approx(2, abs=0.05)
    assert rx.assemble_plant(rx.load_case(results.path / "case.toml")).noise == {"y1": 0.01}
