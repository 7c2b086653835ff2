"""One implicit time step of the whole loop, on any plant that has `Dynamics` and a `Pencil`.

The method is the implicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter, Appl. Numer. Math. 44, 2003): order 4,
stage order 2, L-stable, and with the same matrix in all five implicit stages. Each stage is solved by Newton's
method with a kept Jacobian, accelerated. The controller and its limits are eliminated exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.linalg.pencils.pencil import Pencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total
from roomfenicsx.simulation.acceleration import Anderson

# For a time, it gives the references less the noise, which are taken off y to give e, and the disturbances w.
type SignalsAt = Callable[[float], tuple[Array, Array]]

GAMMA = 1 / 4  # This is the diagonal of the Butcher tableau.
# These are the tableau's rows below the diagonal, from the second stage on. The last holds the weights.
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
WEIGHTS = np.array([*TABLEAU[-1], GAMMA])
ERROR_WEIGHTS = WEIGHTS - THIRD_ORDER
INNER_STAGE = 3  # This stage also serves as a point inside the step, to show how the curves bend.
INNER_SHARE = NODES[INNER_STAGE]

NEWTON_STEPS = 10  # A stage may take so many on one Jacobian.
JACOBIAN_COST = 40  # A Jacobian costs so many Newton steps, and is renewed once the old one has wasted them.
EASY_NEWTON_STEPS = 6  # A time step was easy if its stages took no more than these, beyond the first of each.
NEWTON_ERROR = 0.5  # Newton's method may leave this share of a step's tolerance.
NEAR_SHIFT = 2.1  # A factorisation also serves shifts within this factor of its own.
NEAR_SHIFT_IF_LINEAR = 1.25
FACTOR_ROWS = 600_000  # The factorisations that are kept have at most so many rows in all, or there is one.


@dataclass(frozen=True)
class SteppedPlant:
    """The plant E(x) x' = F(x, u, w), y = C x + y₀, from x = x₀. It may be large and sparse, or small and dense."""

    dynamics: Dynamics
    pencil: Pencil  # This Jacobian serves until Newton's method needs a new one.
    B: Array  # ∂F/∂u guides Newton's method, and need not be exact.
    Ct: Array
    y0: Array
    x0: Array
    temperatures: Callable[[Array], Array]  # It picks the temperatures out of a state.
    is_linear: bool = False


@dataclass(frozen=True)
class LoopState:
    """The plant's state x and the controller's z, with their rates."""

    x: Array
    z: Array
    x_rate: Array
    z_rate: Array
    trend: Array | float = 0.0  # This is the slope of x over the last step, without the stiff modes' noise.


@dataclass(frozen=True)
class TimeStep:
    """One step, which the caller accepts or takes again."""

    start: LoopState
    inner: LoopState  # It lies at the share INNER_SHARE of the step, and is less accurate.
    end: LoopState
    length: float
    error: float  # 1 stands for the tolerance.
    was_easy: bool  # Newton's method would manage a longer step too.
    means: tuple[Array, Array, Array]  # These are x, the law's u and w over the step, by the method's own quadrature.

    def x_at(self, share: float) -> Array:
        """Interpolate the plant's state at this share of the step, by Hermite's cubic."""
        h = self.length
        change = self.end.x - self.start.x
        bend = (1 - share) * (h * self.start.x_rate - change) - share * (h * self.end.x_rate - change)
        return self.start.x + share * change + share * (1 - share) * bend


class Stepper:
    """Takes time steps of a plant under a law, and keeps the Jacobian and its factorisations between them."""

    def __init__(self, plant: SteppedPlant, law: Law, driven: list[int], resting: Array, tolerance: float) -> None:
        """The law reads all sensors, and sets the actuators `driven`. The others keep their inputs in `resting`.

        The tolerance bounds the root mean square of one step's error, in units of the dynamics' scales.
        """
        self.plant = plant
        self.law = law
        self.comm = plant.pencil.comm
        self._driven = driven
        self._resting = resting
        self._tolerance = tolerance
        self._is_dynamic = np.isfinite(plant.dynamics.scales)
        self._dynamic_count = self.comm.allreduce(int(self._is_dynamic.sum()))
        self._most_factors = max(1, FACTOR_ROWS // self.comm.allreduce(plant.pencil.rows))
        self._jacobian = plant.pencil
        self._responses: dict[float, tuple[Array, Array]] = {}  # How x and y answer u, for each factorised shift.
        self._contraction = 0.5  # Each Newton step is expected to shrink the error by this factor.
        # Newton steps count as extra from a stage's second on.
        self._extra_on_jacobian = 0
        self._extra_in_step = 0
        self._has_failed = False
        self._jacobian_is_fresh = False  # It was made in this time step.

    def outputs(self, x: Array) -> Array:
        """Give y, on all ranks."""
        return total(self.comm, self.plant.Ct.T @ x) + self.plant.y0

    def release(self) -> None:
        """Free the factorisations."""
        self._jacobian.release()
        self._responses.clear()

    def start(self, x: Array, z: Array, t: float, h: float, signals: SignalsAt) -> LoopState:
        """Find the rates, as after a jump of the signals. Modes far faster than the step h are left at rest."""
        reference, w = signals(t)
        shift = self._shift_for(h)
        inputs = self._all_inputs(self.law.inputs(z))
        rate = np.zeros_like(x)
        for _ in range(4):
            residual = self.plant.dynamics.residual(x, rate, inputs, w)
            rate = rate - shift * self._solve(shift, residual) * self._is_dynamic
        return LoopState(x, z, rate, self.law.rate(z, self.outputs(x) - reference))

    def step(self, state: LoopState, t: float, h: float, signals: SignalsAt) -> TimeStep | None:
        """Step from the time t to t + h. Give None if Newton's method does not converge."""
        self._jacobian_is_fresh = False
        self._extra_in_step = 0
        if self._has_failed and not self.plant.is_linear:  # The Jacobian may be that of a wild iterate.
            self._linearise(state.x, self.law.inputs(state.z), signals(t)[1])
        self._contraction = max(self._contraction, 1e-4) ** 0.8
        stages = [state]
        disturbances = [signals(t)[1]]
        for row, node in zip(TABLEAU, NODES[1:], strict=True):
            x_known = state.x + h * row @ [stage.x_rate for stage in stages]
            z_known = state.z + h * row @ [stage.z_rate for stage in stages]
            guess = _extrapolated(stages, node) if len(stages) > 1 else state.x + node * h * state.trend
            reference, w = signals(t + node * h)
            disturbances.append(w)
            stage = self._stage(x_known, z_known, guess, stages[-1].z, h, reference, w)
            self._has_failed = stage is None
            if stage is None:
                return None
            stages.append(stage)
        error = h * ERROR_WEIGHTS @ [stage.x_rate for stage in stages]
        shift = self._shift_for(h)
        # One solve takes out the stiff modes, which the third-order weights do not damp.
        error = shift * self._solve(shift, self._jacobian.E(error[:, None])[:, 0])
        end = replace(stages[-1], trend=(stages[-1].x - stages[INNER_STAGE].x) / ((1 - INNER_SHARE) * h))
        inputs = [self.law.inputs(stage.z) for stage in stages]
        means = WEIGHTS @ [stage.x for stage in stages], WEIGHTS @ inputs, WEIGHTS @ disturbances
        was_easy = self._extra_in_step <= EASY_NEWTON_STEPS
        return TimeStep(state, stages[INNER_STAGE], end, h, self._size(error), was_easy, means)

    def _stage(
        self, x_known: Array, z_known: Array, x: Array, z: Array, h: float, reference: Array, w: Array
    ) -> LoopState | None:
        """Solve x = x_known + γh x' and z = z_known + γh z', from guesses of x and z."""
        dynamics = self.plant.dynamics
        is_linear = self.plant.is_linear
        gamma_h = GAMMA * h
        u = self.law.inputs(z)
        # A new Jacobian costs less if this step needs a new factorisation anyway.
        if self._extra_on_jacobian > JACOBIAN_COST / (1 if self._known_shift(h) else 3):
            self._linearise(x, u, w)
        anderson = Anderson(self.comm, dynamics.scales)
        sizes: list[float] = []
        while True:
            shift = self._shift_for(h)
            rate = (x - x_known) / gamma_h * self._is_dynamic
            # Another step's matrix is right for the stiff modes, and off by `misfit` for the slow ones.
            misfit = 1 / (shift * gamma_h)
            relaxation = 2 / (1 + misfit)
            x_gain, y_gain = (relaxation * response for response in self._responses[shift])
            change = -relaxation * self._solve(shift, dynamics.residual(x, rate, self._all_inputs(u), w))
            z = self.law.implicit_step(z_known, z, gamma_h, self.outputs(x + change) - y_gain @ u - reference, y_gain)
            last_u = u
            u = self.law.inputs(z)
            change += x_gain @ (u - last_u)
            sizes.append(size := self._size(change))
            if len(sizes) > 1:
                self._contraction = min(size / (sizes[-2] + 1e-300), 0.7)
                if not is_linear:
                    self._extra_on_jacobian += 1
                    self._extra_in_step += 1
            is_exact = is_linear and abs(misfit - 1) < 1e-9
            contraction = max(self._contraction, abs(1 - relaxation))
            if is_exact or size * contraction / (1 - contraction) < NEWTON_ERROR:
                x = x + change
                return LoopState(x, z, (x - x_known) / gamma_h * self._is_dynamic, (z - z_known) / gamma_h)
            if size < 1.5 * min(sizes) and len(sizes) < NEWTON_STEPS:
                x = anderson.next(x, change)
            elif is_linear or self._jacobian_is_fresh or not size < 3 * sizes[0]:
                return None
            else:
                self._linearise(x, u, w)
                anderson = Anderson(self.comm, dynamics.scales)
                sizes = []

    def _linearise(self, x: Array, u: Array, w: Array) -> None:
        self.release()
        self._jacobian = self.plant.dynamics.linearised(x, self._all_inputs(u), w)
        self._extra_on_jacobian = 0
        self._jacobian_is_fresh = True

    def _known_shift(self, h: float) -> float | None:
        """Give a shift that is already factorised and is near enough to 1/(γh), if there is one."""
        distance, shift = min(((abs(np.log(s * GAMMA * h)), s) for s in self._responses), default=(np.inf, None))
        return shift if distance < np.log(NEAR_SHIFT_IF_LINEAR if self.plant.is_linear else NEAR_SHIFT) else None

    def _shift_for(self, h: float) -> float:
        """Give the shift for steps of length h. A new one is factorised, and its response to the inputs is kept."""
        if known := self._known_shift(h):
            return known
        shift = 1 / (GAMMA * h)
        if len(self._responses) >= self._most_factors:
            self.release()
        x_gain = -self._jacobian.solve(shift, self.plant.B[:, self._driven])
        self._responses[shift] = x_gain, inner(self.comm, self.plant.Ct, x_gain)
        return shift

    def _solve(self, shift: float, right_side: Array) -> Array:
        return self._jacobian.solve(shift, right_side[:, None])[:, 0]

    def _all_inputs(self, u: Array) -> Array:
        """Give the inputs of all the plant's actuators, from those of the driven ones."""
        inputs = self._resting.copy()
        inputs[self._driven] = u
        return inputs

    def _size(self, change: Array) -> float:
        """Give the root mean square of a change of x, in units of the tolerance."""
        squares = self.comm.allreduce(float(np.sum((change / self.plant.dynamics.scales) ** 2)))
        return float(np.sqrt(squares / self._dynamic_count)) / self._tolerance


def _extrapolated(stages: list[LoopState], node: float) -> Array:
    """Guess x at a stage, by a straight line through the two stages that are latest in time."""
    near, far = np.argsort(NODES[: len(stages)])[-2:]
    return stages[far].x + (node - NODES[far]) / (NODES[far] - NODES[near]) * (stages[far].x - stages[near].x)
