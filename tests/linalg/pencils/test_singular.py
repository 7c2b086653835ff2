"""Plants with algebraic equations, against a dense reduction to their null space."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import dense_hankel_values, flow_matrices, reduced, response

import roomfenicsx as rx
from roomfenicsx.linalg.riccati import Regulator

KINDS = {
    "index 2": {},
    "skewed gradient": {"skew": 0.2},
    "index 1 too": {"massless": 15, "skew": 0.1},
    "unstable": {"oscillators": (0.05 + 6j, -0.02 + 40j)},
    "small": {"cells": 5, "massless": 4},
}


@pytest.fixture(params=KINDS, scope="module")
def both(request):
    m = flow_matrices(**KINDS[request.param])
    return rx.Plant.from_matrices(**m), *reduced(m)


def test_spectrum_has_no_false_modes(both):
    plant, A, *_ = both
    exact, found = np.linalg.eigvals(A), rx.spectrum(plant, 10)
    assert len(found) >= 10
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(exact[np.argsort(-exact.real)[: len(found)]]))


def test_projections_and_steady_gain(both):
    plant, A, B, C, _ = both
    assert plant.steady_gain() == pytest.approx(response(A, B, C, 0))
    primal, dual = plant.primal.projected(-0.01, rate=50), plant.dual.projected(-0.01, rate=50).T
    for s in (0.1j, 3j, 50j):
        exact = response(A, B, C, s)
        for model in (primal, dual):
            assert np.linalg.norm(model.response(np.array([s]))[0] - exact) < 1e-5 * np.linalg.norm(exact)


def test_riccati_gain(both):
    plant, A, B, _, N = both
    m, alpha = plant.to_scipy(), 0.4
    shifted = A + alpha * np.eye(len(A))
    Z = scipy.linalg.schur(np.block([[shifted, -B @ B.T / 0.1], [-N.T @ m["E"] @ N, -shifted.T]]), sort="lhp")[1]
    P = Z[len(A) :, : len(A)] @ np.linalg.inv(Z[: len(A), : len(A)])
    regulator = Regulator(plant.primal, plant.weights("l2")[0], 0.1, alpha, np.zeros((0, 0)), np.zeros((0, 2)))
    ours = regulator.gain()[1].T / plant.scaling.states @ N
    assert np.linalg.norm(ours + B.T @ P / 0.1) < 1e-5 * np.linalg.norm(ours)


@pytest.mark.parametrize("kind", ["dual-observer", "observer"])
def test_margin_of_a_design(both, kind):
    plant, A, B, C, _ = both
    k = rx.design_controller(plant, kind=kind, alpha=0.1, weight=1, order=12, state_weight="l2")
    exact = -np.linalg.eigvals(np.block([[A, B @ k.K], [k.G2 @ C, k.G1]])).real.max()
    assert k.parameters["stability_margin"] == pytest.approx(exact, rel=1e-5)


def test_hankel_values_with_equations_in_any_order():
    m = flow_matrices(massless=15, skew=0.1)
    rows = np.random.default_rng(0).permutation(len(m["B"]))
    plant = rx.Plant.from_matrices(m["A"][rows], m["B"][rows], m["C"], m["E"][rows])
    found = rx.balanced_truncation(plant, 4)["hankel_singular_values"]
    assert found[:6] == pytest.approx(dense_hankel_values(*reduced(m)[:3])[:6], rel=1e-5)


def test_rows_that_fix_a_state_need_no_zero_column():
    """As a finite element code leaves a boundary condition."""
    E, A = np.array([[0, 0, 0], [1, 4, 1], [0, 1, 4]]), np.array([[1, 0, 0], [1, -2, 1], [0, 1, -2]])
    assert rx.spectrum(rx.Plant.from_matrices(A, [0, 1, 0], [0, 0, 1], E)) == pytest.approx([-1 / 5, -1])


STOKES = {"A": [[-1, 0, 1], [0, -2, 1], [1, 1, 0]], "E": np.diag([1, 1, 0]), "B": [1, 0, 0], "C": [1, 0, 0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": [0, 0, 1]}, "u1 acts on a constraint"),
        ({"Bd": [0, 0, 1]}, "w1 acts on a constraint"),
        ({"C": [0, 0, 1]}, "y1 reads a multiplier"),
        ({"A": -np.eye(3) + 0.1, "B": [0, 0, 1], "C": [0, 0, 1]}, "feed u1 straight through to y1"),
        ({"A": [[0, 1, 0], [-1, 0, 1], [1, 0, 0]]}, "the index is above 2"),
        ({"A": [[-1, 0, 0], [0, -1, 0], [0, 0, 0]]}, "do not determine"),
        ({"E": [[1, 0, 1], [0, 1, 0], [0, 0, 0]]}, "not just by as many zero rows as zero columns"),
        ({"E": np.zeros((3, 3))}, "E is zero"),
    ],
)
def test_what_cannot_be_handled_is_refused_by_name(change, message):
    assert rx.spectrum(rx.Plant.from_matrices(**STOKES)) == pytest.approx([-1.5])
    with pytest.raises(rx.InputError, match=message):
        rx.Plant.from_matrices(**STOKES | change)


def test_a_pressure_that_is_not_fixed_is_refused():
    with pytest.raises(rx.InputError, match="Fix one pressure"):
        rx.Plant.from_matrices(**flow_matrices(cells=5, fixed_pressures=0))
