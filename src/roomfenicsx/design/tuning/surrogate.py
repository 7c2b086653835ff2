"""A small stand-in for the plant, in units in which its gain and its bandwidth are about 1.

Tuning on it is cheap, and does not depend on the units of inputs, outputs or time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from roomfenicsx.control.closed_loop import natural_scales
from roomfenicsx.control.law import NO_LIMITS
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.split_range import pairing
from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import column_norms

ACCURACY = 3e-4  # the error of the reduction, as a share of the plant's least gain at the signals' frequencies
AMPLE = 5  # A spare actuator with this many times the range it needs counts as unlimited.


@dataclass(frozen=True)
class LoopUnits:
    """The scales between the plant's signals and the surrogate's:  u = inputs · ũ,  y = outputs · ỹ,  t = t̃ / rate."""

    inputs: Array
    outputs: Array
    rate: float

    def plant(self, P: DenseSystem) -> DenseSystem:
        """Give a plant in the scaled units."""
        return DenseSystem(P.A / self.rate, P.B * self.inputs / self.rate, P.C / self.outputs[:, None])

    def controller(self, C: DenseSystem) -> DenseSystem:
        """Give a controller in the scaled units."""
        return DenseSystem(C.A / self.rate, C.B * self.outputs / self.rate, C.C / self.inputs[:, None])

    def restored(self, C: DenseSystem) -> DenseSystem:
        """Give a scaled controller in the plant's own units."""
        return DenseSystem(C.A * self.rate, C.B / self.outputs * self.rate, C.C * self.inputs[:, None])


class Surrogate:
    """The stand-in for a plant that has just the actuators and sensors of one loop.

    Attributes:
        low, high, resting: The actuators' limits and their inputs at rest. Only these are in the plant's units.
        steps, noise: Each sensor's largest step of the reference, and the standard deviation of its noise.
        ranges: The distance between each actuator's limits.
        gains: The plant's response at each distinct one of `frequencies`, lowest first.
        prompt_rate: The rate at which steps should be made, or 0 if none is known.
        prompt_gains: The `gains`, and the response at that rate.
    """

    def __init__(self, plant: Plant, frequencies: tuple[float, ...]) -> None:
        self._frequencies = frequencies
        self._holds_bands = any(name in plant.goal.banded for name in plant.sensors)
        self._model = self._projected(plant)
        modes = plant.not_decaying()
        self.is_stable = not len(modes)
        # A plant that does not settle has no steady gain. One a little faster than its modes stands in.
        self._offset = 0.0 if self.is_stable else max(3 * np.abs(modes).max(), plant.pencil.slow_rate)
        self.low, self.high = np.array([plant.limits.get(name, NO_LIMITS) for name in plant.actuators]).T
        self.resting = np.clip([plant.resting_inputs.get(name, 0.0) for name in plant.actuators], self.low, self.high)
        steps = np.array([plant.goal.steps.get(name, 0.0) for name in plant.sensors])
        self.scales = self._scales(plant, steps)
        # Times these, scaled outputs are in the units in which a loop's peak sensitivity is reported.
        self.output_weights = self.scales.outputs / natural_scales(self._model)
        self.steps = steps / self.scales.outputs
        self.noise = np.array([plant.noise.get(name, 0.0) for name in plant.sensors]) / self.scales.outputs
        self.ranges = (self.high - self.low) / self.scales.inputs
        self.frequencies = [omega / self.scales.rate for omega in frequencies]
        self.gains = self.scales.plant(self._model).response(self._points / self.scales.rate)
        # Heavy walls take days to warm, so a step that must be made soon takes far more input than holding it does.
        self.prompt_rate = 1 / plant.goal.response_time / self.scales.rate
        self.prompt_gains = self.gains
        if self.prompt_rate:
            point = np.array([self._offset / self.scales.rate + 1j * self.prompt_rate])
            self.prompt_gains = np.vstack([self.gains, self.scales.plant(self._model).response(point)])

    @cached_property
    def system(self) -> DenseSystem:
        """The reduced plant, in the scaled units."""
        return self._reduced(self._model)

    @cached_property
    def split_range(self) -> Array | None:
        """The matrix D of u = D v in scaled units, if there are spare actuators and a band or a limit within reach."""
        headroom = np.minimum(self.high - self.resting, self.resting - self.low) / self.scales.inputs
        P = self.gains[0]
        if len(P) == len(headroom) or (headroom.min() > AMPLE and not self._holds_bands):
            return None
        leading = P[range(len(P)), np.abs(P).argmax(axis=1)]
        return pairing((P * np.exp(-1j * np.angle(leading))[:, None]).real if min(self.frequencies) else P.real)

    @property
    def steady_pairing(self) -> Array:
        """The signs with which actuators serve sensors, by the real part of the response at the lowest frequency."""
        return pairing(self.gains[0].real)

    @property
    def is_limited(self) -> Array:
        """Whether each actuator has a limit."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    def of(self, other: Plant) -> DenseSystem:
        """Reduce another plant with the same signals, in the same units."""
        return self._reduced(self._projected(other))

    @property
    def _points(self) -> Array:
        """The points s at which `gains` are taken."""
        return self._offset + 1j * np.unique(self._frequencies)

    def _projected(self, plant: Plant) -> DenseSystem:
        return plant.primal.projected(-1e-6 * plant.pencil.slow_rate, max(self._frequencies), tolerance=1e-8)

    def _scales(self, plant: Plant, steps: Array) -> LoopUnits:
        """Choose units in which all inputs move the state alike, and the largest step of a reference is 1."""
        xi = self._model.states(self._points[:1])[:, 0]
        moved = plant.physics.temperatures(plant.primal.space.V[:, : len(xi)] @ np.hstack([xi.real, xi.imag]))
        inputs = 1 / np.maximum(np.hypot(*np.split(column_norms(plant.comm, moved), 2)), 1e-150)
        sizes = np.abs(self._model.response(self._points)).max(axis=0)
        outputs = np.linalg.norm(sizes * inputs, axis=1)
        if is_square := len(inputs) == len(outputs):  # Each actuator is needed, however weak it is.
            for _ in range(10):
                inputs = 1 / np.linalg.norm(sizes / outputs[:, None], axis=0)
                outputs = np.linalg.norm(sizes * inputs, axis=1)
        size = (steps / outputs).max() or 1 / outputs.max()
        inputs, outputs = size * inputs, size * outputs
        if not is_square and steps.any():  # Spare actuators share the work by their sizes.
            shares = np.minimum((self.high - self.low) / (AMPLE * inputs), 1)
            inputs = inputs * shares / np.linalg.norm(sizes * inputs * shares / outputs[:, None], axis=1).max()
        scales = LoopUnits(inputs, outputs, 1.0)
        return replace(scales, rate=self._bandwidth(scales.plant(self._model)))

    def _bandwidth(self, P: DenseSystem) -> float:
        """Give the frequency at which the strongest response has fallen to a fifth, or lags by 120°."""
        sizes = np.abs(P.poles - self._offset)
        omegas = np.geomspace(sizes.min() / 10, sizes.max() * 10, 200)
        responses = P.response(self._offset + 1j * omegas)
        U, _, Vh = np.linalg.svd(responses[np.argmax(np.linalg.norm(responses, axis=(1, 2)))])
        strongest = U[:, 0].conj() @ responses @ Vh[0].conj()
        peak = int(np.abs(strongest).argmax())
        falls = np.log(np.abs(strongest[peak] / strongest[peak:]))
        lags = -np.unwrap(np.angle(strongest[peak:]))
        progress = np.maximum.accumulate(np.maximum(falls / np.log(5), lags / (2 * np.pi / 3)))
        return float(f"{np.exp(np.interp(1, progress, np.log(omegas[peak:]))):.1e}")

    def _reduced(self, model: DenseSystem) -> DenseSystem:
        """Scale a model, and reduce it. The modes that do not decay stay whole, and the rest is truncated."""
        P = self.scales.plant(model)
        T, Z, kept = scipy.linalg.schur(P.A, sort=lambda real, _: real > -1e-8)
        B, C = Z.T @ P.B, P.C @ Z
        if kept == len(T):
            return P
        if kept:
            X = scipy.linalg.solve_sylvester(T[:kept, :kept], -T[kept:, kept:], -T[:kept, kept:])
            B[:kept] -= X @ B[kept:]
            C[:, kept:] += C[:, :kept] @ X
        balancing = Balancing(DenseSystem(T[kept:, kept:], B[kept:], C[:, kept:]))
        least_gain = np.linalg.svd(self.prompt_gains, compute_uv=False).min()
        stable = balancing.truncated(int(np.sum(balancing.hankel_values > ACCURACY / 3 * least_gain)))
        balance = np.sqrt(np.linalg.norm(B[:kept]) / np.linalg.norm(C[:, :kept])) if kept else 1.0
        A = scipy.linalg.block_diag(T[:kept, :kept], stable.A)
        return DenseSystem(A, np.vstack([B[:kept] / balance, stable.B]), np.hstack([C[:, :kept] * balance, stable.C]))
