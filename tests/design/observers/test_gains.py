"""The sparse designs against the textbook formulas, solved densely by SciPy."""

import numpy as np
import pytest
import scipy.linalg
from helpers import dense_hankel_values, dense_margin, response, small_case, standard_form

import roomfenicsx as rx
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.design.observers.dual_observer import dual_observer_gains
from roomfenicsx.design.observers.observer import observer_gains
from roomfenicsx.linalg.riccati import Regulator

G1 = scipy.linalg.block_diag([[0, 1], [-1, 0]], [[0, 2], [-2, 0]])
K1 = np.array([[1.0, 0, 1, 0]])
WEIGHTS = (2.0, 0.5)
NO_STATES = np.zeros((0, 0)), np.zeros((0, 1))


def gain(A, B, alpha, R):
    P = scipy.linalg.solve_continuous_are(A + alpha * np.eye(len(A)), B, np.eye(len(A)), [[R]])
    return -B.T @ P / R


def in_weighted_coordinates(plant, state_weight):
    """T, A, B and C, where |T x| is the state's norm."""
    A, B, C = standard_form(plant)
    T = scipy.linalg.cholesky(plant.mass.own_rows().toarray()) if state_weight == "l2" else np.eye(len(A))
    return T, T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)


def assert_close(ours, theirs):
    assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("state_weight", "alpha", "stabilization"),
    [
        ("l2", (0.3, 0.5), "none"),
        ("nodal", (0.3, 0.5), "none"),
        ("l2", (2, 1.5), "supg"),
        ("l2", (1.5, 2), "none"),
        ("nodal", (2, 1.5), "none"),
    ],
)
def test_dual_observer(state_weight, alpha, stabilization):
    plant = rx.assemble_plant(small_case(**{"air.stabilization": stabilization})).select(["heater"], ["low"])
    assert (rx.spectrum(plant)[0].real > -min(alpha)) == (min(alpha) > 1), "both signs of A + α are covered"
    T, A, B, C = in_weighted_coordinates(plant, state_weight)
    K2 = gain(A, B, alpha[0], WEIGHTS[0])
    A_s = np.block([[G1, np.zeros((4, len(A)))], [B @ K1, A]])
    G2, L = np.vsplit(gain(A_s.T, np.vstack([np.zeros((4, 1)), C.T]), alpha[1], WEIGHTS[1]).T, [4])

    design = dual_observer_gains(plant, InternalModel([1, 2], 1), alpha, WEIGHTS, state_weight)
    Q, Q_dual = plant.weights(state_weight)
    _, K2t = Regulator(plant.primal, Q, WEIGHTS[0], alpha[0], *NO_STATES).gain()
    _, EL = Regulator(plant.dual, Q_dual, WEIGHTS[1], alpha[1], G1.T, K1.T).gain()
    assert not plant.primal.space.is_complete and not plant.dual.space.is_complete
    assert_close(K2t.T, K2 @ T)
    assert_close(design.K1.T, G2)
    assert_close(EL, plant.pencil.E(np.linalg.solve(T, L)))
    exact = dense_hankel_values(A + B @ K2, L, np.vstack([C, K2]))
    assert design.balancing.hankel_values[:4] == pytest.approx(exact[:4], rel=1e-5)

    dense = rx.Controller(
        np.block([[G1, G2 @ C], [np.zeros((len(A), 4)), A + B @ K2 + L @ C]]),
        np.vstack([G2, L]),
        np.hstack([K1, -K2]),
        "dual-observer",
        ("heater",),
        ("low",),
        (1, 2),
    )
    ours = rx.design_controller(plant, [1, 2], alpha=alpha, weight=WEIGHTS, order="full", state_weight=state_weight)
    assert ours.order == plant.order + 4
    assert ours.parameters["stability_margin"] == pytest.approx(dense_margin(plant, dense), rel=1e-4)
    runs = [rx.simulate(plant, k, {"low": "sin(t)"}, end_time=2, time_step=0.1) for k in (ours, dense)]
    assert_close(runs[0].u, runs[1].u)


def test_observer():
    plant = rx.assemble_plant(small_case()).select(["heater"], ["low"])
    T, A, B, C = in_weighted_coordinates(plant, "l2")
    L = gain(A.T, C.T, 1.5, WEIGHTS[0]).T
    K = gain(np.block([[G1, K1.T @ C], [np.zeros((len(A), 4)), A]]), np.vstack([np.zeros((4, 1)), B]), 2, WEIGHTS[1])
    matrix = np.block([[G1, np.zeros((4, len(A)))], [B @ K[:, :4], A + L @ C + B @ K[:, 4:]]])
    assert_close(observer_gains(plant, InternalModel([1, 2], 1), (1.5, 2), WEIGHTS, "l2").K1, K[:, :4])
    Q, Q_dual = plant.weights("l2")
    assert_close(Regulator(plant.primal, Q, WEIGHTS[1], 2, G1, K1.T).gain()[1].T @ np.linalg.inv(T), K[:, 4:])
    assert_close(
        Regulator(plant.dual, Q_dual, WEIGHTS[0], 1.5, *NO_STATES).gain()[1], plant.pencil.E(np.linalg.solve(T, L))
    )
    ours = rx.design_controller(plant, [1, 2], kind="observer", alpha=(1.5, 2), weight=WEIGHTS, order=20)
    for s in (0.1j, 3j, 30j):
        assert_close(response(ours.G1, ours.G2, ours.K, s), response(matrix, np.vstack([K1.T, -L]), K, s))
