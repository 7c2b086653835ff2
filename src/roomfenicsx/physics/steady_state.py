"""The coupled room's operating point, from a rough start and with no tuning.

Newton's method comes first, since it also finds unstable states. If it fails, the room settles in pseudo-time: with
its inputs held, and then under integral control, which passes folds. Last, the sensors are led to their references
in steps that adapt, which follows unstable states and shows how far they can come.
"""

from dataclasses import replace

import numpy as np

from roomfenicsx.linalg.options import SolverOptions
from roomfenicsx.physics.boussinesq import Boussinesq
from roomfenicsx.physics.coupled_newton import CoupledNewton, Holding
from roomfenicsx.physics.mixing import more_viscous
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import tick

PSEUDO_STEPS, CONTROLLED_STEPS = 150, 50
INTEGRAL_TIME = 10  # over the air's slowest rate
AIMED_CONTRACTION, ENOUGH_CONTRACTION = 0.2, 0.6  # of Newton's second step, in a step of pseudo-time
ATTEMPTS = 30  # at moving the sensors
SMALLEST_SHARE = 0.03  # of the way that is left: below it, the steady states probably turn back
DEPENDENT = 0.05  # the ratio of the steady gain's singular values below which sensors move together


class NoSteadyStateError(SolveError):
    def __init__(self, message: str, last: OperatingPoint) -> None:
        super().__init__(message)
        self.last = last


class SteadyState:
    def __init__(self, equations: Boussinesq, set_points: SetPoints, options: SolverOptions) -> None:
        self.equations, self.set_points, self.comm = equations, set_points, equations.room.comm
        self.newton = CoupledNewton(equations, options)
        averages = np.zeros((equations.unknowns.size, len(set_points.sensors)))
        averages[: equations.heat.size] = equations.heat.averages[:, set_points.sensors]
        self._Ct, self._offset = equations.unknowns.readings(averages), inner(self.comm, averages, equations.fixed)
        self._gain = np.zeros((len(set_points.sensors), len(set_points.actuators)))

    def find(self, near: OperatingPoint, calm: OperatingPoint) -> OperatingPoint:
        """`near` may be close to the answer. `calm` is a start from which the room can settle."""
        try:
            return self._advanced(near, 1.0, is_new=True) or self._from_calm(calm)
        finally:
            self.newton.release()

    def _from_calm(self, calm: OperatingPoint) -> OperatingPoint:
        point, has_settled = self._settled(calm)
        if self.set_points.sensors:  # Even a room that swings without heating may be steady with it.
            if reached := self._advanced(point, 1.0, is_new=True) or self._under_control(point):
                return reached
            if has_settled:
                return self._led_to_references(point)
        if not has_settled:
            raise NoSteadyStateError(self._unsettled(point), point)
        return point

    def _settled(self, point: OperatingPoint, holding: Holding | None = None) -> tuple[OperatingPoint, bool]:
        """By implicit Euler steps, as long as Newton's method can take. With sensors to hold, only roughly."""
        scales = self.equations.scales(point.state)
        shift = first = 3 * scales.rate
        slack = INTEGRAL_TIME / self.equations.heat.slow_rate(scales.speed) * scales.temperature
        for _ in range(CONTROLLED_STEPS if holding else PSEUDO_STEPS):
            tick(f"letting the room settle, in steps of {1 / shift:.3g}")
            control = replace(holding, slack=slack * shift) if holding else None
            outcome = self.newton.solve(point, control, shift, rough=ENOUGH_CONTRACTION)
            if not outcome.point or not self._blows_inwards(outcome.point.signals):
                shift *= 4
                if shift > 1e4 * first:
                    break
                continue
            point, steps = outcome.point, outcome.steps
            contraction = steps[1] / steps[0] if len(steps) > 1 else 0.0
            shift *= np.clip(np.sqrt(contraction / AIMED_CONTRACTION), 0.3, 1.5)
            if steps[0] < 0.05 and shift < 0.03 * scales.rate:
                if steady := (point if self.set_points.sensors else self.newton.solve(point).point):
                    return steady, True
                scales = self.equations.scales(point.state)
        return point, False

    def _under_control(self, point: OperatingPoint) -> OperatingPoint | None:
        point, has_settled = self._settled(point, self._holding(point, self.set_points.references))
        return self._advanced(point, 1.0, is_new=True) if has_settled else None

    def _led_to_references(self, point: OperatingPoint) -> OperatingPoint:
        share, is_new = 1 / 3, True
        for _ in range(ATTEMPTS):
            tick(f"leading the sensors to their references: {self._outputs_text(point)}")
            if reached := self._advanced(point, share, is_new):
                if share == 1:
                    return reached
                point, share, is_new = reached, min(1.0, 2.5 * share), True
            elif share > SMALLEST_SHARE:
                share, is_new = share / 3, False
            else:
                break
        raise NoSteadyStateError(self._out_of_reach(point), point)

    def _advanced(self, point: OperatingPoint, share: float, is_new: bool) -> OperatingPoint | None:
        """The steady state this share of the way to the references."""
        set_points, used = self.set_points, self.set_points.actuators
        if not used:
            return self.newton.solve(point).point
        if is_new and not self._measure_gain(point):
            return None
        signals, outputs = point.signals.copy(), self._outputs(point)
        signals[used] += share * (self._aimed_inputs(point) - signals[used])
        aims = outputs + share * (set_points.references - outputs)
        reached = self.newton.solve(OperatingPoint(point.state, signals), self._holding(point, aims)).point
        scale = self.equations.scales(point.state).temperature
        is_held = reached and np.abs(self._outputs(reached) - aims).max() < 1e-6 * scale
        return reached if reached and is_held and self._blows_inwards(reached.signals) else None

    def _holding(self, point: OperatingPoint, aims: Array) -> Holding:
        """By the actuators that will not be at a limit, if they are enough."""
        set_points, inputs = self.set_points, self._aimed_inputs(point)
        is_free = (set_points.low != inputs) & (inputs != set_points.high)
        free_gain = self._gain * is_free if is_free.sum() >= len(aims) else self._gain
        sizes = np.maximum(np.linalg.norm(free_gain, axis=0), 1e-300)
        W = np.zeros((len(point.signals), len(aims)))
        W[set_points.actuators] = np.linalg.pinv(free_gain / sizes) * (free_gain.any(axis=0) / sizes)[:, None]
        return Holding(self._Ct, aims - self._offset, self.equations.scales(point.state).temperature * W)

    def _measure_gain(self, point: OperatingPoint) -> bool:
        self.newton.factorise(point)
        sources = self.equations.sources(point.state, point.signals)[:, self.set_points.actuators]
        try:
            self._gain = inner(self.comm, self._Ct, self.newton.response(sources))
        except SolveError as error:
            if "memory" in str(error):
                raise
            return False
        return True

    def _aimed_inputs(self, point: OperatingPoint) -> Array:
        set_points, gain = self.set_points, self._gain
        missing = set_points.references - self._outputs(point)
        return set_points.inputs_for(gain, missing + gain @ point.signals[set_points.actuators])

    def _blows_inwards(self, signals: Array) -> bool:
        return all(signals[fan.signal] >= -fan.stated for fan in self.equations.fans)

    def _outputs(self, point: OperatingPoint) -> Array:
        return inner(self.comm, self._Ct, point.state) + self._offset

    def _outputs_text(self, point: OperatingPoint) -> str:
        return self.set_points.readings_text(self._outputs(point))

    def _inputs_text(self, point: OperatingPoint) -> str:
        set_points = self.set_points
        inputs = zip(set_points.actuator_names, point.signals[set_points.actuators], strict=True)
        return " and ".join(f"{name} at {set_points.amount(name, u)}" for name, u in inputs)

    def _unsettled(self, point: OperatingPoint) -> str:
        case = self.equations.room.case
        inputs = f" with {self._inputs_text(point)}" if self.set_points.actuators else ""
        return (
            f"{case.path}: the room does not settle{inputs}: after {len(self.newton.linear_iterations)} Newton steps "
            f"its air still changes. The flow may be unsteady of itself, or the mesh too coarse for it. "
            f"{more_viscous(case, self.equations.base.conditions.mixing)}, or refine the mesh."
        )

    def _out_of_reach(self, best: OperatingPoint) -> str:
        set_points, case = self.set_points, self.equations.room.case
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
            f"{case.path}: no steady state was found with {set_points.readings_text(set_points.references)}. "
            f"The nearest has {self._outputs_text(best)}, with {self._inputs_text(best)}. {cure}"
        )
