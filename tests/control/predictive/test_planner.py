"""The plan of one sample, against a second solver on the problem written out step by step."""

import numpy as np
import osqp
import pytest
from scipy import sparse

from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.predictive.planner import Planner
from roomfenicsx.design.predictive.timing import growing_steps

SAMPLES = 14
WEIGHTS = np.array([30, 300, 0.01, 0.1])


@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_that_of_osqp(seed):
    random = np.random.default_rng(seed)
    A = np.diag(random.uniform(0.3, 0.95, 4)) + np.diag(random.uniform(0, 0.1, 3), 1)
    B, G0, G1, C = (random.normal(size=shape) / 3 for shape in [(4, 2), (4, 1), (4, 1), (2, 4)])
    model = PredictionModel(A, B, G0, G1, random.normal(size=4) / 9, np.zeros(1), C, np.ones(2), C, np.ones(2), C.T)
    parts = np.array([[2.0, -2, 0], [0, 0, 0.5]])
    grids = growing_steps(SAMPLES, 2), growing_steps(SAMPLES, 5)
    problem = PlanningProblem(*grids, np.array([0, -1.0]), parts, np.array([2, 1, 3.0]), random.random(3), WEIGHTS)
    x0, w, last = random.normal(size=4), random.normal(size=(SAMPLES + 1, 1)), random.normal(size=2)
    prices = random.uniform(0.5, 2, (2, SAMPLES))
    low = np.tile(random.normal(size=2), len(problem.points))
    high = low + seed % 3
    planner = Planner(model, problem)
    unforced = planner.unforced_readings(x0, w)
    plan = planner.solve(problem.f(prices, last), low - unforced, high - unforced)

    move_of_sample = np.searchsorted(problem.move_ends, np.arange(SAMPLES), side="right")

    def readings(amounts):
        x, found = x0, []
        for k, a in enumerate(amounts.reshape(plan.shape)[move_of_sample]):
            x = model.next_state(x, problem.idle + parts @ a, w[k], w[k + 1])
            found.append(C @ x + 1)
        return np.array(found)[problem.points - 1].ravel()

    def cost(amounts):
        moves = amounts.reshape(plan.shape)
        held = moves[move_of_sample]
        changes = np.diff(np.vstack([last, problem.idle + moves @ parts.T]), axis=0) / [2, 0.5]
        squares = WEIGHTS[2] * np.sum(held**2) + WEIGHTS[3] * np.sum(changes**2)
        return np.sum(held * problem.costs * prices[[0, 0, 1]].T) + squares / 2

    units = np.eye(plan.size)
    at_rest = readings(0 * units[0])
    S = np.column_stack([readings(a) - at_rest for a in units])
    H = np.array([[cost(a + b) - cost(a) - cost(b) + cost(0 * a) for a in units] for b in units])
    f = np.array([cost(a) - cost(-a) for a in units]) / 2
    spans = np.repeat(problem.spans, 2)
    slack, none = np.eye(len(S)), np.full(len(S), np.inf)
    second = osqp.OSQP()
    second.setup(
        sparse.csc_matrix(np.block([[H, 0 * S.T], [0 * S, WEIGHTS[1] * spans * slack]])),
        np.r_[f, WEIGHTS[0] * spans],
        sparse.csc_matrix(np.vstack([np.eye(plan.size + len(S)), np.c_[S, slack], np.c_[S, -slack]])),
        np.r_[np.zeros(plan.size + len(S)), low - at_rest, -none],
        np.r_[np.tile(problem.tops, len(plan)), none, none, high - at_rest],
        verbose=False,
        eps_abs=1e-9,
        eps_rel=1e-9,
        max_iter=100_000,
    )
    assert plan.ravel() == pytest.approx(second.solve(raise_error=True).x[: plan.size], abs=1e-4)
