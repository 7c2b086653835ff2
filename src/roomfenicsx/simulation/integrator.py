"""One implicit time step of the whole loop, on the full plant or on the nonlinear room.

The method is the implicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter, Appl. Numer. Math. 44, 2003): order 4,
stage order 2, L-stable, and with the same matrix in all five implicit stages. Each stage is solved by Newton's
method with a kept Jacobian, accelerated. The controller and its limits are eliminated exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total
from roomfenicsx.simulation.acceleration import Anderson

type Inputs = Callable[[float], tuple[Array, Array]]  # t → what is taken off y to give e, and w

GAMMA = 1 / 4
# The rows of the Butcher tableau below the diagonal, from the second stage on. The last holds the weights.
TABLEAU = (
    np.array([1 / 4]),
    np.array([8611 / 62500, -1743 / 31250]),
    np.array([5012029 / 34652500, -654441 / 2922500, 174375 / 388108]),
    np.array([15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912]),
    np.array([82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211]),
)
NODES = np.array([0, *(row.sum() + GAMMA for row in TABLEAU)])
THIRD_ORDER = np.array(
    [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920]
)
ERROR_WEIGHTS = np.array([*TABLEAU[-1], GAMMA]) - THIRD_ORDER

NEWTON_STEPS = 10
JACOBIAN_COST = 40  # in Newton steps. A new one is made once the old one has wasted so many.
EASY = 6  # Newton steps beyond the first, in all stages
NEWTON_ERROR = 0.5  # of the step's tolerance
NEAR_SHIFT, NEAR_SHIFT_IF_LINEAR = 2.1, 1.25  # A factorisation also serves shifts within this factor of its own.
FACTOR_ROWS = 600_000  # The factorisations that are kept have at most so many rows in all, or there is one.


@dataclass(frozen=True)
class Point:
    """The plant's state x and the controller's z, with their rates."""

    x: Array
    z: Array
    x_rate: Array
    z_rate: Array
    trend: Array | float = 0.0  # of x over the last step, without the stiff modes' noise


@dataclass(frozen=True)
class Step:
    end: Point
    inside: Point  # at the share INSIDE of the step, and less accurate
    error: float  # over the tolerance
    was_easy: bool  # for Newton's method, which would then manage a longer step too


INSIDE = NODES[3]


class LinearDynamics:
    """A linear plant, seen as the nonlinear ones are."""

    def __init__(self, plant: Plant, scale: float) -> None:
        self.plant = plant
        has_rate = plant.pencil.E_matrix.own_rows().count_nonzero(axis=1) > 0
        self.scales = np.where(has_rate, scale, np.inf)

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        plant = self.plant
        unforced = plant.pencil.A(x[:, None]) - plant.pencil.E(rate[:, None]) + plant.forcing
        return unforced[:, 0] + plant.B @ u + plant.Bd @ w

    def linearised(self, x: Array, u: Array, w: Array) -> SparsePencil:
        return self.plant.pencil


class Stepper:
    def __init__(
        self, plant: Plant, law: Law, driven: list[int], resting: Array, dynamics: Dynamics, tolerance: float
    ) -> None:
        """The law sets the actuators `driven`, and reads all sensors. The other actuators stay at `resting`."""
        self.plant, self.law, self.driven, self.resting = plant, law, driven, resting
        self.dynamics, self.is_linear = dynamics, isinstance(dynamics, LinearDynamics)
        self.tolerance, self.comm = tolerance, plant.comm
        self._is_dynamic = np.isfinite(dynamics.scales)
        self._count = self.comm.allreduce(int(self._is_dynamic.sum()))
        self._most_factors = max(1, FACTOR_ROWS // plant.order)
        self._responses: dict[float, tuple[Array, Array]] = {}
        self._contraction = 0.5
        self.pencil = plant.pencil
        self._wasted = 0  # Newton steps beyond the first, since the Jacobian was made
        self._effort = 0  # the same, in this step
        self._has_failed = False
        self._renewals = 0  # of the Jacobian in this step

    def outputs(self, x: Array) -> Array:
        return total(self.comm, self.plant.Ct.T @ x) + self.plant.output_offset

    def release(self) -> None:
        self.pencil.release()
        self._responses.clear()

    def start(self, x: Array, z: Array, t: float, h: float, inputs: Inputs) -> Point:
        """Find the rates, as after a jump of the signals. Modes far faster than the step h are left at rest."""
        (target, w), shift, law = inputs(t), self._shift_for(h), self.law
        v = law.demand(z)
        u, rate = law.clip(v), np.zeros_like(x)
        for _ in range(4):
            residual = self.dynamics.residual(x, rate, self._all_inputs(u), w)
            rate = rate - shift * self._solve(shift, residual) * self._is_dynamic
        return Point(x, z, rate, law.G1 @ z + law.G2 @ (self.outputs(x) - target) + law.G3 @ law.excess(v))

    def step(self, point: Point, t: float, h: float, inputs: Inputs) -> Step | None:
        """None if Newton's method does not converge."""
        stages, self._renewals, self._effort = [point], 0, 0
        if self._has_failed and not self.is_linear:  # The Jacobian may be that of a wild iterate.
            self._linearise(point.x, self.law.clip(self.law.demand(point.z)), inputs(t)[1])
        self._has_failed = True
        self._contraction = max(self._contraction, 1e-4) ** 0.8
        for row, node in zip(TABLEAU, NODES[1:], strict=True):
            x_known = point.x + h * row @ [stage.x_rate for stage in stages]
            z_known = point.z + h * row @ [stage.z_rate for stage in stages]
            guess = _foreseen(stages, node) if len(stages) > 1 else point.x + node * h * point.trend
            stage = self._stage(x_known, z_known, guess, stages[-1].z, h, *inputs(t + node * h))
            if stage is None:
                return None
            stages.append(stage)
        self._has_failed = False
        error, shift = h * ERROR_WEIGHTS @ [stage.x_rate for stage in stages], self._shift_for(h)
        # One solve takes out the stiff modes, which the third-order weights do not damp.
        error = shift * self._solve(shift, self.pencil.E(error[:, None])[:, 0])
        trend = (stages[-1].x - stages[3].x) / ((1 - INSIDE) * h)
        return Step(replace(stages[-1], trend=trend), stages[3], self._size(error), self._effort <= EASY)

    def _stage(
        self, x_known: Array, z_known: Array, x: Array, z: Array, h: float, target: Array, w: Array
    ) -> Point | None:
        """Solve x = x_known + γh x' and z = z_known + γh z', from guesses."""
        gamma_h, u = GAMMA * h, self.law.clip(self.law.demand(z))
        if self._wasted > JACOBIAN_COST / (1 if self._known_shift(h) else 3):
            self._linearise(x, u, w)
        anderson, sizes = Anderson(self.comm, self.dynamics.scales), list[float]()
        while True:
            shift, rate = self._shift_for(h), (x - x_known) / gamma_h * self._is_dynamic
            states, outputs = self._responses[shift]
            # Another step's matrix is right for the stiff modes, and off by `misfit` for the slow ones.
            misfit = 1 / (shift * gamma_h)
            share = 2 / (1 + misfit)
            change = -share * self._solve(shift, self.dynamics.residual(x, rate, self._all_inputs(u), w))
            states, outputs = share * states, share * outputs
            z = self._controller_stage(z_known, z, gamma_h, self.outputs(x + change) - outputs @ u - target, outputs)
            u, before = self.law.clip(self.law.demand(z)), u
            change += states @ (u - before)
            sizes.append(size := self._size(change))
            if len(sizes) > 1:
                self._contraction = min(size / (sizes[-2] + 1e-300), 0.7)
                self._wasted += not self.is_linear
                self._effort += not self.is_linear
            is_exact = self.is_linear and abs(misfit - 1) < 1e-9
            contraction = max(self._contraction, abs(1 - share))
            if is_exact or size * contraction / (1 - contraction) < NEWTON_ERROR:
                x = x + change
                return Point(x, z, (x - x_known) / gamma_h * self._is_dynamic, (z - z_known) / gamma_h)
            if size < 1.5 * min(sizes) and len(sizes) < NEWTON_STEPS:
                x = anderson.next(x, change)
            elif self.is_linear or self._renewals or not size < 3 * sizes[0]:
                return None
            else:
                self._linearise(x, u, w)
                anderson, sizes = Anderson(self.comm, self.dynamics.scales), []

    def _linearise(self, x: Array, u: Array, w: Array) -> None:
        self.release()
        self.pencil = self.dynamics.linearised(x, self._all_inputs(u), w)
        self._wasted, self._renewals = 0, self._renewals + 1

    def _controller_stage(self, z_known: Array, z: Array, gamma_h: float, e0: Array, gain: Array) -> Array:
        """With e = e0 + gain·u. The equation is linear once it is known which inputs are at their limits."""
        law = self.law
        from_u = law.G2 @ gain
        for _ in range(2 + 2 * len(law.K)):
            v = law.demand(z)
            sides = law.sides(v)
            rate = law.G1 @ z + law.G2 @ e0 + from_u @ law.clip(v) + law.G3 @ law.excess(v)
            jacobian = law.G1 + (from_u * (sides[0] == 0) - law.G3 * (sides[1] != 0)) @ law.K
            z = z - np.linalg.solve(jacobian - np.eye(len(z)) / gamma_h, rate + (z_known - z) / gamma_h)
            if np.array_equal(law.sides(law.demand(z)), sides):
                break
        return z

    def _known_shift(self, h: float) -> float | None:
        distance, shift = min(((abs(np.log(s * GAMMA * h)), s) for s in self._responses), default=(np.inf, None))
        return shift if distance < np.log(NEAR_SHIFT_IF_LINEAR if self.is_linear else NEAR_SHIFT) else None

    def _shift_for(self, h: float) -> float:
        """Factorise if need be. Also keeps the response of x and y to the inputs."""
        if known := self._known_shift(h):
            return known
        wanted = 1 / (GAMMA * h)
        if len(self._responses) >= self._most_factors:
            self.release()
        states = -self.pencil.solve(wanted, self.plant.B[:, self.driven])
        self._responses[wanted] = states, inner(self.comm, self.plant.Ct, states)
        return wanted

    def _solve(self, shift: float, right_side: Array) -> Array:
        return self.pencil.solve(shift, right_side[:, None])[:, 0]

    def _all_inputs(self, u: Array) -> Array:
        inputs = self.resting.copy()
        inputs[self.driven] = u
        return inputs

    def _size(self, change: Array) -> float:
        """The root mean square, over the tolerance."""
        squares = self.comm.allreduce(float(np.sum((change / self.dynamics.scales) ** 2)))
        return float(np.sqrt(squares / self._count)) / self.tolerance


def _foreseen(stages: list[Point], node: float) -> Array:
    """The state at a stage, by a straight line through the two latest in time."""
    near, far = np.argsort(NODES[: len(stages)])[-2:]
    return stages[far].x + (node - NODES[far]) / (NODES[far] - NODES[near]) * (stages[far].x - stages[near].x)
