"""The Kalman filter of a predictive controller, with states for all that the controller is not told.

Three kinds of unknown act on the model: each disturbance that is not forecast, a load beside each actuator, and an
offset of each reading. They move in three patterns:

- Each has a passing part, which fades within a day.
- Their lasting part is one integrator for each measured sensor. That is the internal model, which leaves no offset
  under a constant error (Pannocchia and Rawlings, AIChE J. 49, 2003).
- Weather that is not forecast has a daily part, so that a night's plan does not forget the sun.

The last two move the unknowns in the likeliest way that explains the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from roomfenicsx.control.plant.planning import PlanningData
from roomfenicsx.control.predictive.law import PredictionModel
from roomfenicsx.design.predictive.small_model import SmallModel
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.timing import DAY, HOUR

PASSING_TIME = 12 * HOUR
# These tell by how many kelvins each kind of unknown may move a reading, as it wanders for an hour.
LOAD_DRIFT = 0.5
ACTUATOR_DRIFT = 0.1
OFFSET_DRIFT = 0.1
# The weather's lasting and daily parts wander by these shares of its passing one.
LASTING_SHARE = 0.1
DAILY_SHARE = 0.2
DAILY_HARMONICS = (1, 2)
DAILY_MEMORY = 20 * DAY
FAINT = 1e-3  # An unknown whose effect is below this share of the largest gets no state.


@dataclass(frozen=True)
class Roles:
    """What each signal is to the controller."""

    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    goals: tuple[str, ...]
    told: tuple[str, ...]
    untold: tuple[str, ...]


@dataclass(frozen=True)
class UnknownLoads:
    """What each unknown (column) adds to the next state and to all readings. Each wanders by 1 in an hour."""

    to_states: Array
    to_readings: Array
    gains: Array  # how far it moves each measured sensor by the end of the horizon
    is_weather: Array


@dataclass(frozen=True)
class Pattern:
    """States that go on by the matrix `step`, wander by `drift` in an hour, and move the unknowns in `directions`."""

    step: Array
    drift: float
    directions: Array


class Estimator:
    """The model with its unknowns. `with_gain` completes it."""

    def __init__(self, small: SmallModel, roles: Roles, planning: PlanningData, T: float, samples: int) -> None:
        measured, goals = small.rows(roles.sensors), small.rows(roles.goals)
        inputs, told = small.columns(roles.actuators), small.columns(roles.told)
        unknowns = _unknowns(small, roles, planning, T, samples)
        patterns = _patterns(unknowns, T)
        directions = np.hstack([pattern.directions for pattern in patterns])
        n, extra = len(small.A), directions.shape[1]
        drifts = np.concatenate([np.full(len(pattern.step), pattern.drift) for pattern in patterns])
        self._Q = np.diag(np.r_[np.zeros(n), drifts**2 * T / HOUR])
        A = scipy.linalg.block_diag(small.A, *(pattern.step for pattern in patterns))
        A[:n, n:] = unknowns.to_states @ directions
        C = np.hstack([small.C, unknowns.to_readings @ directions])
        B0, B1 = (np.pad(B, [(0, extra), (0, 0)]) for B in (small.B0, small.B1))
        known = inputs + told
        c = np.pad(small.c, (0, extra)) - (B0 + B1)[:, known] @ small.start[known]
        signals = B0[:, inputs], B0[:, told], B1[:, told], c, small.start[told]
        readouts = C[measured], small.y0[measured], C[goals], small.y0[goals]
        self.model = PredictionModel(A, *signals, *readouts, L=np.zeros((len(A), len(measured))))

    def with_gain(self, noise: Array) -> PredictionModel:
        """Give the model with the Kalman gain for readings of this standard deviation."""
        model = self.model
        R = np.diag(noise**2)
        P = scipy.linalg.solve_discrete_are(model.A.T, model.C.T, self._Q, R)
        return replace(model, L=np.linalg.solve(model.C @ P @ model.C.T + R, model.C @ P).T)


def _patterns(unknowns: UnknownLoads, T: float) -> list[Pattern]:
    sensors, count = unknowns.gains.shape
    shares = np.where(unknowns.is_weather, LASTING_SHARE, 1.0)
    patterns = [
        Pattern(np.exp(-T / PASSING_TIME) * np.eye(count), 1.0, np.eye(count)),
        Pattern(np.eye(sensors), 1.0, shares[:, None] * np.linalg.qr((unknowns.gains * shares).T)[0]),
    ]
    of_weather = scipy.linalg.orth((unknowns.gains * unknowns.is_weather).T, FAINT)
    for harmonic in DAILY_HARMONICS if of_weather.size else ():
        omega = 2 * np.pi * harmonic / DAY
        rates = np.array([[0, omega], [-omega, 0]]) - np.eye(2) / DAILY_MEMORY
        step = np.kron(scipy.linalg.expm(T * rates), np.eye(of_weather.shape[1]))
        patterns.append(Pattern(step, DAILY_SHARE / harmonic, np.hstack([of_weather, 0 * of_weather])))
    return patterns


def _unknowns(small: SmallModel, roles: Roles, planning: PlanningData, T: float, samples: int) -> UnknownLoads:
    measured = small.rows(roles.sensors)
    responses = small.step_responses(samples)
    within_hours = np.abs(responses[: max(1, round(PASSING_TIME / T))]).max(axis=(0, 1))
    reaches = np.maximum(within_hours, 0.3 * np.abs(responses).max(axis=(0, 1))) + 1e-300

    def drifts(names: Sequence[str], kelvins: float) -> list[float]:
        return [planning.drifts.get(name) or kelvins / reaches[small.signals.index(name)] for name in names]

    columns = small.columns([*roles.untold, *roles.actuators])
    sizes = np.array(drifts(roles.untold, LOAD_DRIFT) + drifts(roles.actuators, ACTUATOR_DRIFT))
    effects = sizes * np.abs(responses[:, measured][:, :, columns]).max(axis=(0, 1))
    is_kept = effects > FAINT * effects.max()
    loads = ((small.B0 + small.B1)[:, columns] * sizes)[:, is_kept]
    # A sensor that is not read is taken to share the mean offset of those that are.
    offsets = np.full((len(small.sensors), len(measured)), OFFSET_DRIFT / len(measured))
    offsets[measured] = OFFSET_DRIFT * np.eye(len(measured))
    to_states = np.hstack([loads, np.zeros((len(loads), len(measured)))])
    to_readings = np.hstack([np.zeros((len(offsets), loads.shape[1])), offsets])
    gains = np.hstack([(responses[-1][:, columns] * sizes)[:, is_kept], offsets])[measured]
    is_weather = np.array([small.signals[column] in planning.weather for column in columns])[is_kept]
    return UnknownLoads(to_states, to_readings, gains, np.pad(is_weather, (0, len(measured))))
