"""The coupled room's operating point, from a rough start and with no tuning.

Newton's method comes first, if there is a start for it. It also finds unstable states. Next, the room settles in
pseudo-time: with its inputs held, and then under integral control, which passes folds. Last, the sensors are led to
their references in steps that adapt, which follows unstable states and shows how far they can come.
"""

from dataclasses import replace

import numpy as np

from roomfenicsx.linalg.solvers.options import SolverOptions
from roomfenicsx.physics.conditions.mixing import more_viscous
from roomfenicsx.physics.coupled.boussinesq import Boussinesq
from roomfenicsx.physics.coupled.newton import CoupledNewton, SensorConstraint
from roomfenicsx.physics.discretisation.unknowns import padded
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import NotConvergedError, OutOfMemoryError, SolveError
from roomfenicsx.runtime.parallel import inner, largest
from roomfenicsx.runtime.progress import share_done, tick

PSEUDO_STEPS = 150  # the most steps in pseudo-time with the inputs held
CONTROLLED_STEPS = 50  # and under integral control
INTEGRAL_TIME = 10  # of that control, in the air's slowest time constants
# Newton's second step, as a share of its first. Steps in pseudo-time are sized for the aim, and end at what is enough.
AIMED_CONTRACTION = 0.2
ENOUGH_CONTRACTION = 0.6
SETTLED = 0.03  # Steps in pseudo-time are nearly steady at this share of the air's rate of turning over.
LIMIT_TURNS = 6  # the most Newton solves in finding which inputs are at their limits
HELD = 1e-6  # how near a sensor must come to its aim, as a share of the room's temperature differences
ATTEMPTS = 30  # the most steps in leading the sensors to their references
SMALLEST_SHARE = 0.03  # If a step of this share of the remaining way fails, the steady states probably turn back.
DEPENDENT = 0.05  # the ratio of the steady gain's singular values below which sensors move together


class NoSteadyStateError(NotConvergedError):
    """`last` is how far the search came."""

    def __init__(self, message: str, last: OperatingPoint) -> None:
        super().__init__(message)
        self.last = last


class SteadyState:
    """The search for the operating point of one room."""

    def __init__(self, equations: Boussinesq, set_points: SetPoints, options: SolverOptions) -> None:
        self.equations = equations
        self.set_points = set_points
        self.comm = equations.room.comm
        self.newton = CoupledNewton(equations, options)
        averages = padded(equations.heat.averages[:, set_points.sensors], equations.unknowns.size)
        self._Ct = equations.unknowns.readings(averages)
        self._offset = inner(self.comm, averages, equations.fixed)
        self._gain = np.zeros((len(set_points.sensors), len(set_points.actuators)))

    def find(self, near: OperatingPoint | None, calm: OperatingPoint) -> OperatingPoint:
        """Try Newton's method from `near`, and else let the room settle from `calm`. Raises NoSteadyStateError."""
        try:
            return (near and self._at_references(near)) or self._from_calm(calm)
        finally:
            self.newton.release()

    def _from_calm(self, calm: OperatingPoint) -> OperatingPoint:
        point, has_settled = self._settled(calm)
        if self.set_points.sensors:  # Even a room that swings without heating may be steady with it.
            if reached := self._at_references(point) or self._under_control(point):
                return reached
            if has_settled:
                return self._led_to_references(point)
        if not has_settled:
            raise NoSteadyStateError(self._unsettled_message(point), point)
        return point

    def _settled(self, point: OperatingPoint, is_controlled: bool = False) -> tuple[OperatingPoint, bool]:
        """Take implicit Euler steps that are as long as Newton's method allows, and say whether the room settled.

        With sensors to hold it settles only roughly, since Newton's method comes next.
        """
        scales = self.equations.scales(point.state)
        shift = first = 3 * scales.rate
        slack = INTEGRAL_TIME / self.equations.heat.slow_rate(scales.speed) * scales.temperature
        for _ in range(CONTROLLED_STEPS if is_controlled else PSEUDO_STEPS):
            tick(f"letting the air settle: {share_done(shift, SETTLED * scales.rate, first)}")
            control = (
                replace(self._constraint(point, self._is_free(point)), slack=slack * shift) if is_controlled else None
            )
            outcome = self.newton.solve(point, control, shift, rough=ENOUGH_CONTRACTION)
            if not outcome.point or not self._is_possible(outcome.point):
                shift *= 4
                if shift > 1e4 * first:
                    break
                continue
            point = self._with_inputs(
                outcome.point, np.clip(self._inputs(outcome.point), self.set_points.low, self.set_points.high)
            )
            steps = outcome.steps
            contraction = steps[1] / steps[0] if len(steps) > 1 else 0.0
            shift *= np.clip(np.sqrt(contraction / AIMED_CONTRACTION), 0.3, 1.5)
            if steps[0] < 0.05 and shift < SETTLED * scales.rate:
                if steady := (point if self.set_points.sensors else self.newton.solve(point).point):
                    return steady, True
                scales = self.equations.scales(point.state)
        return point, False

    def _under_control(self, point: OperatingPoint) -> OperatingPoint | None:
        point, has_settled = self._settled(point, is_controlled=True)
        return self._at_references(point) if has_settled else None

    def _led_to_references(self, point: OperatingPoint) -> OperatingPoint:
        """Follow the steady states from this one towards the references, in steps that adapt."""
        share = 1 / 3
        has_gain = self._measure_gain(point)
        for _ in range(ATTEMPTS):
            tick(f"leading the sensors to their references: {self._outputs_text(point)}")
            if share == 1 and (reached := self._at_references(point)):
                return reached
            if share < 1 and has_gain and (reached := self._advanced(point, share)):
                point = reached
                share = min(1.0, 2.5 * share)
                has_gain = self._measure_gain(point)
            elif share > SMALLEST_SHARE:
                share /= 3
            else:
                break
        raise NoSteadyStateError(self._out_of_reach_message(point), point)

    def _at_references(self, point: OperatingPoint) -> OperatingPoint | None:
        """The operating point by Newton's method. Only its answer shows which inputs are at a limit, so it repeats."""
        if not self.set_points.actuators:
            return self.newton.solve(point).point
        for turn in range(LIMIT_TURNS):
            if not self._measure_gain(point):
                return None
            if turn and np.allclose(self._aimed_inputs(point), self._inputs(point), rtol=1e-4, atol=0):
                return point
            if not (reached := self._advanced(point, 1.0)):
                return None
            point = reached
            is_held = np.abs(self._misses(point)).max() < HELD * self.equations.scales(point.state).temperature
            if is_held and not self.set_points.beyond_limits(self._inputs(point)):
                return point
        return None

    def _advanced(self, point: OperatingPoint, share: float) -> OperatingPoint | None:
        """The steady state this share of the way to the references, or to the limits that come before them."""
        inputs = self._inputs(point)
        aimed = self._aimed_inputs(point)
        start = self._with_inputs(point, (1 - share) * inputs + share * aimed)
        constraint = self._constraint(point, self.set_points.is_inside_limits(aimed), share)
        if not (reached := self.newton.solve(start, constraint).point):
            return None
        misses = inner(self.comm, constraint.Ct, reached.state) - constraint.aims
        is_held = np.abs(misses).max(initial=0) < HELD * self.equations.scales(point.state).temperature
        return reached if is_held and self._is_possible(reached) else None

    def _constraint(self, point: OperatingPoint, is_free: Array, share: float = 1.0) -> SensorConstraint:
        """Let the free actuators hold the sensors this share of the way to their references.

        If they are too few, they hold only those sums of readings that they can move.
        """
        set_points = self.set_points
        free_gain = self._gain * is_free
        sizes = np.maximum(np.linalg.norm(free_gain, axis=0), 1e-300)
        held = np.linalg.svd(free_gain / sizes)[0][:, : is_free.sum()]
        aims = self._outputs(point) - share * self._misses(point) - self._offset
        W = np.zeros((len(point.signals), held.shape[1]))
        W[set_points.actuators] = np.linalg.pinv(free_gain / sizes) @ held * (free_gain.any(axis=0) / sizes)[:, None]
        return SensorConstraint(self._Ct @ held, held.T @ aims, self.equations.scales(point.state).temperature * W)

    def _is_free(self, point: OperatingPoint) -> Array:
        """Under control, an actuator is stuck only if it is at a limit and wants to stay there."""
        return self.set_points.is_inside_limits(self._inputs(point)) | self.set_points.is_inside_limits(
            self._aimed_inputs(point)
        )

    def _inputs(self, point: OperatingPoint) -> Array:
        return point.signals[self.set_points.actuators]

    def _with_inputs(self, point: OperatingPoint, inputs: Array) -> OperatingPoint:
        signals = point.signals.copy()
        signals[self.set_points.actuators] = inputs
        return OperatingPoint(point.state, signals)

    def _misses(self, point: OperatingPoint) -> Array:
        outputs = self._outputs(point)
        return outputs - self.set_points.aims(self._gain, outputs, self._inputs(point))

    def _measure_gain(self, point: OperatingPoint) -> bool:
        """Update the steady gain from the inputs to the sensors. False if the Jacobian is singular there."""
        self.newton.factorise(point)
        sources = self.equations.sources(point.state, point.signals)[:, self.set_points.actuators]
        try:
            self._gain = inner(self.comm, self._Ct, self.newton.response(sources))
        except OutOfMemoryError:
            raise
        except SolveError:
            return False
        return True

    def _aimed_inputs(self, point: OperatingPoint) -> Array:
        """The inputs that would hold the references if the room were linear, within their limits."""
        return self.set_points.inputs_for(self._gain, self._gain @ self._inputs(point) - self._misses(point))

    def _is_possible(self, point: OperatingPoint) -> bool:
        """The equations also allow a fan that sucks, and air below absolute zero."""
        equations = self.equations
        coldest = -largest(self.comm, -equations.local(point.state)[equations.air])
        if coldest < equations.room.case.conventions.absolute_zero:
            return False
        return all(point.signals[fan.signal] >= -fan.doubling_input for fan in equations.fans)

    def _outputs(self, point: OperatingPoint) -> Array:
        return inner(self.comm, self._Ct, point.state) + self._offset

    def _outputs_text(self, point: OperatingPoint) -> str:
        return self.set_points.readings_text(self._outputs(point))

    def _inputs_text(self, point: OperatingPoint) -> str:
        set_points = self.set_points
        inputs = zip(set_points.actuator_names, point.signals[set_points.actuators], strict=True)
        return " and ".join(f"{name} at {set_points.amount(name, u)}" for name, u in inputs)

    def _unsettled_message(self, point: OperatingPoint) -> str:
        case = self.equations.room.case
        inputs = f" with {self._inputs_text(point)}" if self.set_points.actuators else ""
        return (
            f"{case.path}: the room does not settle{inputs}: after {len(self.newton.linear_iterations)} Newton steps "
            f"its air still changes. The flow may be unsteady of itself, or the mesh too coarse for it. "
            f"{more_viscous(case, self.equations.base.conditions.mixing)}, or refine the mesh."
        )

    def _out_of_reach_message(self, best: OperatingPoint) -> str:
        case = self.equations.room.case
        sizes = np.linalg.svd(self._gain / np.maximum(np.linalg.norm(self._gain, axis=0), 1e-300), compute_uv=False)
        if sizes[-1] < DEPENDENT * sizes[0]:
            cure = (
                "The air mixes so well that the actuators move these sensors almost alike. Bring the references "
                "closer together, put the sensors at different heights, or control fewer of them."
            )
        elif self.equations.fans:
            cure = "A fan can bring the air no further than to the supply's temperature. Change that, or the reference."
        else:
            cure = "Move the references towards these values, or an actuator to where its heat reaches the sensor."
        return (
            f"{case.path}: no steady state was found with {self.set_points.readings_text(self.set_points.references)}. "
            f"The nearest has {self._outputs_text(best)}, with {self._inputs_text(best)}. {cure}"
        )
