"""A small model of a plant in discrete time, from any of its actuators and disturbances to any of its sensors.

    x[k+1] = A x[k] + B0 v[k] + B1 v[k+1] + c,    y[k] = C x[k] + y0,    from x[0] = 0

The signals v count from the values with which the room starts. Actuators and schedules are held during a sample, so
their B1 is 0. Any other disturbance is a straight line from sample to sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.feasibility import describe
from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

PROJECTION_TOLERANCE = 1e-5
SWING = 10.0  # K. Each signal is taken to move a sensor by so much,
ACCURACY = 0.005  # K. and the states that are left out may then add this error.
MOST_GROWTH = 3.0  # A mode may grow by the factor e to this power within the horizon.


@dataclass(frozen=True)
class SmallModel:
    """The matrices of the equations above. `start` holds the signals' values at v = 0."""

    signals: tuple[str, ...]
    sensors: tuple[str, ...]
    start: Array
    A: Array
    B0: Array
    B1: Array
    c: Array
    C: Array
    y0: Array

    def columns(self, signals: Sequence[str]) -> list[int]:
        return [self.signals.index(name) for name in signals]

    def rows(self, sensors: Sequence[str]) -> list[int]:
        return [self.sensors.index(name) for name in sensors]

    def from_signals(self, signals: Sequence[str], samples: int) -> "SmallModel":
        """Give the still smaller model of the answer to these signals alone."""
        chosen = self.columns(signals)
        inputs: dict[str, Any] = {"start": self.start[chosen], "B0": self.B0[:, chosen], "B1": self.B1[:, chosen]}
        return _truncated(replace(self, signals=tuple(signals), c=0 * self.c, y0=0 * self.y0, **inputs), samples)

    def readings(self, v: Array) -> Array:
        """Give y at each sample, for v with a row for each."""
        states = [np.zeros(len(self.A))]
        for push in v[:-1] @ self.B0.T + v[1:] @ self.B1.T + self.c:
            states.append(self.A @ states[-1] + push)
        return np.array(states) @ self.C.T + self.y0

    def step_responses(self, samples: int) -> Array:
        """Give the answers to a step of each signal. The axes are sample × sensor × signal."""
        x = np.zeros(self.B0.shape)
        responses = []
        for _ in range(samples):
            x = self.A @ x + self.B0 + self.B1
            responses.append(self.C @ x)
        return np.array(responses)


@dataclass(frozen=True)
class ProjectedPlant:
    """A plant's projection in continuous time, whose last input is the constant imbalance of its initial state."""

    signals: tuple[str, ...]
    sensors: tuple[str, ...]
    start: Array
    system: DenseSystem
    y0: Array

    @classmethod
    def of(cls, plant: Plant, sensors: Sequence[str]) -> "ProjectedPlant":
        signals = (*plant.actuators, *plant.disturbances)
        start = np.array([plant.goal.planning.starting.get(name, 0.0) for name in signals])
        sources = np.hstack([plant.B, plant.Bd])
        imbalance = plant.forcing + plant.pencil.A(plant.initial_state[:, None]) + sources @ start[:, None]
        # There are few sensors and may be many disturbances, so the states that the sensors see make the smaller space.
        seen = replace(plant.dual, Ct=np.hstack([sources, imbalance]))
        small = seen.projected(-1e-6 * plant.pencil.slow_rate, tolerance=PROJECTION_TOLERANCE).T
        rows = [plant.sensors.index(name) for name in sensors]
        system = DenseSystem(small.A, small.B, small.C[rows])
        return cls(signals, tuple(sensors), start, system, plant.first_readings()[rows])

    def sampled(self, sample_time: float, samples: int, held: Sequence[str]) -> SmallModel:
        """Give the small model for plans of so many samples. The signals `held` are constant within a sample."""
        fastest = max(self.system.poles, key=np.real)
        if fastest.real * sample_time * samples > MOST_GROWTH:
            raise SolveError(
                f"The mode at {describe(fastest)} grows too fast to be planned for. Shorten horizon, or use "
                'kind = "auto".'
            )
        A, whole, ramp = _first_order_hold(self.system, sample_time)
        B1 = ramp[:, :-1] * [name not in held for name in self.signals]
        B0 = whole[:, :-1] - B1
        model = SmallModel(self.signals, self.sensors, self.start, A, B0, B1, whole[:, -1], self.system.C, self.y0)
        return _truncated(model, samples)


def _first_order_hold(system: DenseSystem, T: float) -> tuple[Array, Array, Array]:
    """Give exp(AT), and the states after an input of 1 and after one that rises from 0 to 1."""
    n, m = system.B.shape
    sizes = T * np.abs(system.B).max(axis=0, initial=1e-300)  # Large inputs would cost the exponential its digits.
    generator = np.eye(n + 2 * m, k=m)
    generator[:n] = np.hstack([T * system.A, T * system.B / sizes, np.zeros((n, m))])
    A, whole, ramp = np.hsplit(scipy.linalg.expm(generator)[:n], [n, n + m])
    return A, whole * sizes, ramp * sizes


def _truncated(model: SmallModel, samples: int) -> SmallModel:
    """Balanced truncation in discrete time. The map z = (1 + s) / (1 − s) keeps the Gramians of continuous time."""
    reaches = np.abs(model.step_responses(samples)).max(axis=(0, 1))
    sizes = np.r_[np.tile(SWING / np.maximum(reaches, 1e-9 * reaches.max() + 1e-300), 2), 1.0]
    # A sealed room has a mode that does not decay. It is balanced as if it did, and then given back its rate.
    radius = np.abs(np.linalg.eigvals(model.A)).max()
    discount = radius * (1 + 0.1 / samples) if radius > 1 - 1e-3 / samples else 1.0
    scaled = DenseSystem(model.A / discount, np.column_stack([model.B0, model.B1, model.c]) * sizes, model.C)
    balancing = Balancing(_bilinear(scaled, 1))
    count = len(balancing.hankel_values)
    order = next(order for order in range(1, count + 1) if balancing.error_bound(order) <= ACCURACY)
    balanced = _bilinear(balancing.truncated(count), -1)
    B0, B1, c = np.hsplit(balanced.B[:order] / sizes, [len(model.signals), -1])
    return replace(model, A=discount * balanced.A[:order, :order], B0=B0, B1=B1, c=c[:, 0], C=balanced.C[:, :order])


def _bilinear(system: DenseSystem, direction: int) -> DenseSystem:
    """Map a system from discrete to continuous time for the direction 1, and back for −1, without feedthrough."""
    identity = np.eye(len(system.A))
    inverse = np.linalg.inv(identity + direction * system.A)
    A = (system.A - direction * identity) @ inverse
    return DenseSystem(A, np.sqrt(2) * inverse @ system.B, np.sqrt(2) * system.C @ inverse)
