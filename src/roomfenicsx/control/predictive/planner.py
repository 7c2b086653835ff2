"""Solves the `PlanningProblem` with DAQP, a dual active-set method (Arnström, Bemporad and Axehill, 2022)."""

import daqp
import numpy as np

from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.runtime.arrays import Array

SOFT = 8  # This marks a constraint that may be violated at a cost.
MOST_STEPS = 5000
ROUNDING = 1e-6  # A smaller amount is 0.
LEAST_WIDTH = 1e-7  # K. DAQP would take a band of no width for an equation.


class Planner:
    """Holds the matrices that all samples share, and starts each solve from the last one's active constraints."""

    def __init__(self, model: PredictionModel, problem: PlanningProblem) -> None:
        self.problem = problem
        goals = len(model.C_goals)
        rows = len(problem.points) * goals
        readouts = model.readouts(problem.samples)
        self._from_state = readouts[problem.points].reshape(rows, -1)
        constant = model.responses((model.B @ problem.idle + model.c)[:, None], problem.points).sum(axis=(2, 3))
        self._constant = (constant + model.y0_goals).ravel()
        from_forecast = np.zeros((len(problem.points), goals, problem.samples + 1, len(model.w0)))
        from_forecast[:, :, :-1] += model.responses(model.G0, problem.points)
        from_forecast[:, :, 1:] += model.responses(model.G1, problem.points)
        self._from_forecast = from_forecast.reshape(rows, -1)
        self._S = problem.S(model)
        self._tops = np.tile(problem.tops, len(problem.move_ends))
        self._spans = np.r_[np.ones(len(self._tops)), np.repeat(problem.spans, goals)]
        self._solver: daqp.Model | None = None

    def reset(self) -> None:
        """Forget the last solve."""
        self._solver = None

    def unforced_readings(self, x: Array, forecast: Array) -> Array:
        """Give the goals' readings at the points with idle inputs. The forecast has a row for each sample."""
        return self._from_state @ x + self._from_forecast @ forecast.ravel() + self._constant

    def solve(self, f: Array, low: Array, high: Array) -> Array | None:
        """Give the best amounts a for  low ≤ S a ≤ high,  with a row for each move. None if they were not found."""
        lower = np.concatenate([np.zeros(len(self._tops)), low - LEAST_WIDTH])
        upper = np.concatenate([self._tops, high + LEAST_WIDTH])
        if not (np.isfinite(f).all() and np.isfinite(lower + upper).all()):
            return None
        for _ in range(2):  # A start from the last solve can cycle where a fresh one does not.
            if self._solver:
                self._solver.update(f=f, bupper=upper, blower=lower)
            else:
                self._solver = self._new_solver(f, lower, upper)
            amounts, _, outcome, _ = self._solver.solve()
            if outcome > 0:
                amounts = np.minimum(amounts, self._tops) * (amounts > ROUNDING)
                return amounts.reshape(len(self.problem.move_ends), -1)
            self.reset()
        return None

    def _new_solver(self, f: Array, lower: Array, upper: Array) -> daqp.Model:
        linear_weight, square_weight, *_ = self.problem.weights
        solver = daqp.Model()
        solver.settings = {"iter_limit": MOST_STEPS, "primal_tol": 1e-8}
        senses = np.repeat([0, SOFT], [len(self._tops), len(self._S)]).astype(np.intc)
        solver.setup(self.problem.H.copy(), f, self._S.copy(), upper, lower, senses)
        softness = 1 / (square_weight * self._spans)
        slopes = linear_weight * self._spans
        solver.soft_weights(rho_l=softness, rho_u=softness, w_l=slopes, w_u=slopes)
        return solver
