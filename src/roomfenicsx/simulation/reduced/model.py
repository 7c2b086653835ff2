"""The small room, as plain arrays. With its states a, and with the inputs u and disturbances w as signals s,

    E a' = A a + B s + f + transport(a) + mixing(a) + openings(a, s),        y = C a + y₀

The states are the weights of a few fields, by which the room departs from its operating point. In order, they are
those of the air's temperature, the lags, the velocity, the walls and the surfaces. A lag may move the temperature or
the velocity on a boundary, so the lags lie between those two, and count among the arguments of both.
"""

import math
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.plant.air_terms import MixingLaw
from roomfenicsx.runtime.arrays import Array

TINY = 1e-100  # added to a divisor, so that still air has a derivative too


@dataclass(frozen=True)
class Layout:
    """Where the states lie."""

    air: slice  # the rows of the heat equation
    velocity: slice  # the rows of the momentum equation
    heat: slice  # the states that θ depends on: the air's, and the lags
    flow: slice  # the states that v depends on: the lags, and the velocity's


@dataclass(frozen=True)
class Transport:
    """What the change of flow carries. Row i gains Σⱼₖ tensor[j, i, k] · flowⱼ · carriedₖ."""

    heat: Array
    momentum: Array  # It is symmetric in j and k.

    def add_to(self, rate: Array, jacobian: Array | None, at: Layout, a: Array) -> None:
        """Add the term to the right side, and its derivative to the Jacobian if there is one."""
        theta, v = a[at.heat], a[at.flow]
        by_theta, by_v = (_weighted_sum(v, tensor) for tensor in (self.heat, self.momentum))
        rate[at.air] += by_theta @ theta
        rate[at.velocity] += by_v @ v
        if jacobian is not None:
            jacobian[at.air, at.heat] += by_theta
            jacobian[at.air, at.flow] += _applied(self.heat, theta).T
            jacobian[at.velocity, at.flow] += 2 * by_v


@dataclass(frozen=True)
class SampledMixing:
    """The diffusion that coarse cells add, as a sum over a few points. No weight is negative, so it only ever damps.

    At each point and along each axis j, heat flows by  weight · max(reach − threshold, 0) · hⱼ ∂θ/∂xⱼ,  and momentum
    likewise. The arrays `…_0` hold the operating point's values, to which the states add.
    """

    law: MixingLaw
    h: Array  # point × axis
    thresholds: Array  # (heat, momentum) × point × axis
    weights: Array  # likewise
    theta: Array  # point × j × state: hⱼ ∂θ/∂xⱼ
    theta_0: Array
    v: Array  # point × i × (vᵢ, and each hⱼ ∂vᵢ/∂xⱼ) × state
    v_0: Array

    def add_to(self, rate: Array, jacobian: Array | None, at: Layout, a: Array) -> None:
        """Add the term to the right side, and its derivative to the Jacobian if there is one."""
        v = self.v_0 + _applied(self.v, a[at.flow])
        reach = self.law.reach(v, self.h)
        conductances, viscosities = self.weights * np.maximum(reach - self.thresholds, 0)
        if conductances.any():
            slopes = self.theta_0 + _applied(self.theta, a[at.heat])
            rate[at.air] -= _weighted_sum(conductances * slopes, self.theta)[: at.air.stop]
            if jacobian is not None:
                on = np.flatnonzero(conductances.any(axis=1))
                theta, gains = self.theta[on], self.weights[0, on] * (conductances[on] > 0) * slopes[on]
                tests = _rows(theta)[:, : at.air.stop].T
                jacobian[at.air, at.heat] -= tests @ _rows(conductances[on, :, None] * theta)
                jacobian[at.air, at.flow] -= tests @ _rows(self._reach_by_flow(on, v, reach, gains))
        if viscosities.any():
            on = np.flatnonzero(viscosities.any(axis=1))
            shears, slopes = self.v[on, :, 1:], v[on, :, 1:]
            tests = _rows(shears)[:, at.velocity.start - at.flow.start :].T
            rate[at.velocity] -= tests @ (viscosities[on, None] * slopes).ravel()
            if jacobian is not None:
                by_flow = self._reach_by_flow(on, v, reach, self.weights[1, on] * (viscosities[on] > 0))
                changes = viscosities[on, None, :, None] * shears + slopes[..., None] * by_flow[:, None]
                jacobian[at.velocity, at.flow] -= tests @ _rows(changes)

    def _reach_by_flow(self, on: Array, v: Array, reach: Array, gains: Array) -> Array:
        """Give gain · ∂reach/∂a at the points `on`, with the axes point × axis × state."""
        v, reach, h = v[on], reach[on], self.h[on]
        count, dimension = h.shape
        speeds = np.sqrt(np.einsum("pik,pik->p", v, v))
        is_flat = reach < (1 - 1e-9) * h * speeds[:, None]
        # On either branch, reachⱼ² = Σᵢ factorⱼᵢ sᵢ².
        factors = h[:, :, None] ** 2 * np.where(
            is_flat[..., None], (self.law.flat * h[:, :, None] / h[:, None]) ** 2, 1
        )
        by_slopes = ((gains / (reach + TINY))[..., None] * factors)[..., None] * v[:, None]
        return by_slopes.reshape(count, dimension, -1) @ self.v[on].reshape(count, -1, self.v.shape[-1])


@dataclass(frozen=True)
class Openings:
    """What comes in with more or less air than at the operating point, summed over points on the openings.

    The air enters at the speed max(inward, 0). It brings the heat of  supply − θ,  and at an outlet it loses half of
    its momentum. The arrays `…_0` hold the operating point's values, and the last axis of the others is the state.
    """

    inward: Array
    inward_0: Array
    warmer: Array  # supply − θ, over all states
    warmer_by_signals: Array
    warmer_0: Array
    heat_tests: Array  # These and the next hold the quadrature weights.
    momentum_tests: Array
    v: Array
    v_0: Array

    def add_to(self, rate: Array, jacobian: Array | None, at: Layout, a: Array, s: Array) -> None:
        """Add the term to the right side, and its derivative to the Jacobian if there is one."""
        inward = self.inward_0 + self.inward @ a[at.flow]
        more = np.maximum(inward, 0) - np.maximum(self.inward_0, 0)
        if not more.any() and inward.max(initial=0) <= 0:
            return
        warmer = self.warmer_0 + self.warmer @ a + self.warmer_by_signals @ s
        v = self.v_0 + _applied(self.v, a[at.flow])
        rate[at.air] += (more * warmer) @ self.heat_tests
        rate[at.velocity] -= _weighted_sum(more[:, None] * v, self.momentum_tests)
        if jacobian is not None:
            by_flow = (inward > 0)[:, None] * self.inward
            jacobian[at.air] += self.heat_tests.T @ (more[:, None] * self.warmer)
            jacobian[at.air, at.flow] += self.heat_tests.T @ (warmer[:, None] * by_flow)
            changes = more[:, None, None] * self.v + v[..., None] * by_flow[:, None]
            jacobian[at.velocity, at.flow] -= _rows(self.momentum_tests).T @ _rows(changes)


@dataclass(frozen=True)
class SmallRoom:
    """The equations above. A state of 1 is a change of about 1 K, or of the air's typical speed, as an rms."""

    layout: Layout
    E: Array
    A: Array
    B: Array
    f: Array
    C: Array
    y0: Array
    transport: Transport
    mixing: SampledMixing | None
    openings: Openings

    @property
    def order(self) -> int:
        return len(self.f)

    def right_side(self, a: Array, s: Array, jacobian: Array | None = None) -> Array:
        """Give E a'. Its derivative by a is written into `jacobian`, if that is given."""
        rate = self.A @ a + self.B @ s + self.f
        if jacobian is not None:
            jacobian[:] = self.A
        self.transport.add_to(rate, jacobian, self.layout, a)
        if self.mixing:
            self.mixing.add_to(rate, jacobian, self.layout, a)
        if len(self.openings.inward):
            self.openings.add_to(rate, jacobian, self.layout, a, s)
        return rate

    def by_signals(self, a: Array) -> Array:
        """Give the right side's derivative by s."""
        openings = self.openings
        if not openings.warmer_by_signals.any():
            return self.B
        more = np.maximum(openings.inward_0 + openings.inward @ a[self.layout.flow], 0) - openings.inward_0.clip(0)
        B = self.B.copy()
        B[self.layout.air] += openings.heat_tests.T @ (more[:, None] * openings.warmer_by_signals)
        return B


def _rows(tensor: Array) -> Array:
    """Give the matrix that has the tensor's last axis as its columns."""
    return tensor.reshape(math.prod(tensor.shape[:-1]), tensor.shape[-1])


def _applied(tensor: Array, vector: Array) -> Array:
    """Sum over the tensor's last axis, in one product."""
    return (_rows(tensor) @ vector).reshape(tensor.shape[:-1])


def _weighted_sum(weights: Array, tensor: Array) -> Array:
    """Sum over the tensor's first axes, in one product."""
    rest = tensor.shape[weights.ndim :]
    return (weights.ravel() @ tensor.reshape(weights.size, math.prod(rest))).reshape(rest)
