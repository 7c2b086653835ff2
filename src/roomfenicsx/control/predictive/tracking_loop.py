"""The linear loop that a predictive controller makes while it holds its goals at an edge, and no limit is met.

Its plan is then a linear function of the estimate, so the loop has poles and a sensitivity like any other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roomfenicsx.control.predictive.law import PlanningProblem, PredictionModel
from roomfenicsx.control.sampled.sampling import held_plant
from roomfenicsx.linalg.dense.eigenvalues import rightmost_first
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array

FREQUENCY_POINTS = 200
GONE = 1e-9  # A mode that shrinks to this in one sample is left out of the poles.


def tracking_gain(model: PredictionModel, problem: PlanningProblem, is_free: Array) -> Array:
    """Give K of  u = K [x; last u],  where the actuators that are not free stay as they are."""
    _, first_parts = np.unique(problem.actuator_of_part, return_index=True)
    parts = first_parts[is_free[problem.actuator_of_part[first_parts]]]
    amounts = (np.arange(len(problem.move_ends))[:, None] * len(problem.tops) + parts).ravel()
    S = problem.S(model)[:, amounts]
    weighted = S.T * problem.weights[1] * np.repeat(problem.spans, len(model.C_goals))
    from_state = weighted @ model.readouts(problem.samples)[problem.points].reshape(len(S), -1)
    from_inputs = np.zeros((len(amounts), len(problem.idle)))
    from_inputs[: len(parts)] = problem.from_last_inputs[parts]
    plan = -np.linalg.solve(problem.H[np.ix_(amounts, amounts)] + weighted @ S, np.hstack([from_state, from_inputs]))
    return problem.parts[:, parts] @ plan[: len(parts)]


@dataclass(frozen=True)
class TrackingLoop:
    """A plant in continuous time, under the estimator of this model and the gain K. It answers as a `Loop` does."""

    plant: DenseSystem
    model: PredictionModel
    K: Array
    sample_time: float

    @cached_property
    def poles(self) -> Array:
        """The poles log(z) / T, with the rightmost first."""
        z = self._from_noise.poles
        return rightmost_first(np.log(z[np.abs(z) > GONE]) / self.sample_time)

    @property
    def margin(self) -> float:
        """The decay rate of the slowest mode. The loop is stable if it is positive."""
        return float(-self.poles[0].real)

    @cached_property
    def frequencies(self) -> Array:
        """A grid up to half the sampling rate, with every resonance."""
        highest = np.pi / self.sample_time
        resonances = self.poles.imag[self.poles.imag > np.abs(self.poles.real)]
        return np.unique([*np.geomspace(highest / 1e4, highest, FREQUENCY_POINTS), *resonances])

    def sensitivity(self, frequencies: Array) -> Array:
        """Give the gain from an error of the readings to what the controller then reads, at each frequency."""
        S = np.eye(len(self.plant.C)) + self._from_noise.response(np.exp(1j * frequencies * self.sample_time))
        return np.linalg.norm(S, 2, axis=(1, 2))

    @cached_property
    def peak_sensitivity(self) -> float:
        return max(1.0, float(self.sensitivity(self.frequencies).max()))

    @cached_property
    def _from_noise(self) -> DenseSystem:
        """The loop in discrete time. Its states are the plant's, the estimate before its correction, and the last u."""
        plant = held_plant(self.plant, self.sample_time)
        model = self.model
        sizes = np.cumsum([len(plant.A), len(model.A), len(self.K)])
        x, estimate, last_u, noise = np.split(np.eye(sizes[-1] + len(plant.C)), sizes)
        # The last inputs are counted in units that move the estimate by about 1.
        units = 1 / np.maximum(np.linalg.norm(model.B, axis=0), 1e-150)[:, None]
        corrected = estimate + model.L @ (plant.C @ x + noise - model.C @ estimate)
        u = self.K @ np.vstack([corrected, units * last_u])
        step = np.vstack([plant.A @ x + plant.B @ u, model.A @ corrected + model.B @ u, u / units])
        A, B = np.hsplit(step, sizes[-1:])
        return DenseSystem(A, B, (plant.C @ x)[:, : sizes[-1]])
