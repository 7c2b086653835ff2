"""The steady state in which the first controller's actuators hold its sensors at their references.

No input leaves its limits. Where they put the references out of reach, the sensors come as near as they can. With
comfort bands, it is the steady state nearest to idle inputs that keeps the sensors within their bands.
"""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import OutOfMemoryError, SolveError
from roomfenicsx.runtime.parallel import column_norms, inner
from roomfenicsx.runtime.progress import log, muted

# A loss at this share of the slow rate makes a sealed room's equations regular. Refinement takes it out again.
LEAK = 1e-6
AT_LIMIT = 1e-6  # An input may pass its limit by this share of its size, as rounding.
NO_WIDTH = 1e-9  # A difference of temperature below this is rounding.


@dataclass(frozen=True)
class OperatingPoint:
    """A state of the room, and the constant signals that go with it."""

    state: Array
    signals: Array  # the actuators, the disturbances, and 1


class SetPoints:
    """What the first controller is to hold, and with which actuators.

    Each signal counts with its constant part, or else its mean over the run.

    Attributes:
        actuators, sensors: The numbers of the controller's own, among the case's.
        uncontrolled: All signals, with each actuator at its own signal, or else as near to 0 as its limits allow.
        edges: The low and the high edge of each sensor's band. A reference is a band of no width.
        references: The middles of the bands.
        idle: The inputs from which the controller's effort is counted.
    """

    def __init__(self, case: Case, least_gain: float = 1e-11) -> None:
        """Differences between sensors that the actuators make with less than this share of their gain are given up."""
        self.least_gain = least_gain
        self.case = case
        end_time = case.simulation.end_time
        self.actuator_names: tuple[str, ...] = ()
        self.sensor_names: tuple[str, ...] = ()
        if first := next(iter(case.controllers), None):
            with muted():
                settings = request_for(case, first, tuple(case.actuators), tuple(case.sensors))
            self.actuator_names = settings.actuators or ()
            self.sensor_names = settings.sensors or ()
            if KINDS[settings.kind].plans:  # It holds no sensor that has no goal.
                read = [name for name in self.sensor_names if case.sensors[name].has_goal]
                self.sensor_names = tuple(read or (name for name, s in case.sensors.items() if s.has_goal))
        self.actuators = [list(case.actuators).index(name) for name in self.actuator_names]
        self.sensors = [list(case.sensors).index(name) for name in self.sensor_names]
        sensors = [case.sensors[name] for name in self.sensor_names]
        self.has_bands = any(sensor.comfort for sensor in sensors)
        self.edges = np.reshape([edge.mean(end_time) for sensor in sensors for edge in sensor.edges], (-1, 2)).T
        self.references = self.edges.mean(axis=0)
        self.idle = np.array([case.actuators[n].idle_input if self.has_bands else 0.0 for n in self.actuator_names])
        limits = [case.actuators[name].limits or (-np.inf, np.inf) for name in self.actuator_names]
        self.low, self.high = np.reshape(limits, (-1, 2)).T
        disturbances = [signal.mean(end_time) for signal in case.disturbance_signals.values()]
        off = [np.clip(0.0, *actuator.limits) if actuator.limits else 0.0 for actuator in case.actuators.values()]
        for number, (name, actuator) in enumerate(case.actuators.items()):
            if name not in self.actuator_names and (signal := actuator.given_input):
                off[number] = signal.mean(end_time)
        self.uncontrolled = np.array([*off, *disturbances, 1.0])

    def aims(self, gain: Array, readings: Array, inputs: Array) -> Array:
        """What the sensors should read, in a room with this steady gain that gives these readings for these inputs."""
        if not self.has_bands:
            return self.references
        unheld = readings - gain @ (inputs - self.idle)
        low, high = self.edges
        nearest = np.clip(unheld, low, high)
        if len(unheld) == 1 or np.array_equal(nearest, unheld):
            return nearest
        effort = np.linalg.pinv(gain / np.maximum(np.linalg.norm(gain, axis=0), 1e-150), self.least_gain)
        return scipy.optimize.lsq_linear(effort, effort @ unheld, (low, high + NO_WIDTH), method="bvls").x

    def inputs_for(self, gain: Array, wanted: Array) -> Array:
        """The u within the limits that brings gain · u nearest to `wanted`."""
        needed = self.needed_for(gain, wanted)
        if not self.beyond_limits(needed):
            return np.clip(needed, self.low, self.high)
        sizes = np.maximum(np.linalg.norm(gain, axis=0), 1e-150)
        bounds = self.low * sizes, self.high * sizes
        nearest = scipy.optimize.lsq_linear(gain / sizes, wanted, bounds, method="bvls")
        return np.choose(nearest.active_mask.astype(int) + 1, [self.low, nearest.x / sizes, self.high])

    def is_inside_limits(self, u: Array) -> Array:
        """Marks the inputs that are at neither limit, and do not idle within a band."""
        return (self.low < u) & (u < self.high) & ~(self.has_bands & (u == self.idle))

    def beyond_limits(self, u: Array) -> dict[str, float]:
        """Those of these inputs that are beyond their limits by more than rounding, by name."""
        is_beyond = np.abs(u - np.clip(u, self.low, self.high)) > AT_LIMIT * np.abs(u).max(initial=0)
        return {self.actuator_names[i]: float(u[i]) for i in np.flatnonzero(is_beyond)}

    def needed_for(self, gain: Array, wanted: Array) -> Array:
        """u with gain · u = wanted. Spare actuators share the work evenly, and relieve those at a limit."""
        sizes = np.linalg.norm(gain, axis=0)
        sizes[sizes == 0] = 1
        u = self.idle.copy()
        if self.has_bands and np.abs(wanted - gain @ u).max() < NO_WIDTH:
            return u
        is_free = np.ones(len(sizes), dtype=bool)
        while is_free.any():
            u[is_free] = self.idle[is_free]
            rest = wanted - gain @ u
            u[is_free] += np.linalg.lstsq((gain / sizes)[:, is_free], rest, rcond=self.least_gain)[0] / sizes[is_free]
            excess = sizes * np.abs(u - np.clip(u, self.low, self.high))
            worst = np.argmax(excess)
            is_free[worst] = False
            if not excess[worst] or is_free.sum() < len(wanted):
                break
            if np.linalg.matrix_rank((gain / sizes)[:, is_free], tol=1e-9) < len(wanted):
                break
            u[worst] = np.clip(u[worst], self.low[worst], self.high[worst])
        return u

    def warn_of_limits(self, needed: dict[str, float], readings: Array) -> None:
        """Warn of each input that the references would need beyond its limits, and say what the sensors read."""
        aims = np.clip(readings, *self.edges)
        for name, u in needed.items():
            low, high = self.case.actuators[name].limits or (-np.inf, np.inf)
            if u < low == 0 or u > high == 0:
                cure = f"If that matters, add an actuator that {'cools' if u < low else 'heats'}."
                problem = f"{name} is off at the signals' means, where the room has {self.readings_text(readings)}"
                log.warning(f"actuators.{name}: {problem}, for a mean of {self.readings_text(aims)}. {cure}")
                continue
            log.warning(
                f"actuators.{name}.limits: holding {self.readings_text(aims)} needs "
                f"{'about ' if self.case.is_nonlinear else ''}{self.amount(name, u)} from {name}, beyond its limits of "
                f"{self.amount(name, low)} to {self.amount(name, high)}, which give {self.readings_text(readings)}. "
                "Widen them, add an actuator, or change the reference."
            )

    def readings_text(self, values: Array) -> str:
        text = self.case.conventions.temperature
        return " and ".join(f"{name} at {text(y)}" for name, y in zip(self.sensor_names, values, strict=True))

    def amount(self, actuator: str, u: float) -> str:
        """An input in words, with its unit."""
        unit = self.case.unit_of(f"actuators.{actuator}") or ""
        if unit == "m³/s":
            u = 3600 * u
            unit = "m³/h"
        return f"{u:.0f} {unit}".strip() if 1e3 <= abs(u) < 1e7 else f"{u:.4g} {unit}".strip()


def linear_operating_point(plant: Plant, set_points: SetPoints, is_sealed: bool) -> OperatingPoint | None:
    """That of a linear room. None if there is none, as when a sealed room gains heat."""
    comm = plant.comm
    pencil = plant.pencil
    signals = set_points.uncontrolled.copy()
    sources = np.hstack([plant.B, plant.Bd, plant.forcing])
    Ct = plant.Ct[:, set_points.sensors]
    offsets = plant.output_offset[set_points.sensors]
    used = set_points.actuators

    def held(x: Array, responses: Array) -> Array:
        """x, with the inputs changed so that the sensors read their references."""
        gain = inner(comm, Ct, responses)
        aims = set_points.aims(gain, inner(comm, Ct, x) + offsets, signals[used]) - offsets
        change = set_points.inputs_for(gain, aims - inner(comm, Ct, x) + gain @ signals[used]) - signals[used]
        signals[used] += change
        return x + responses @ change

    try:
        if not is_sealed:
            responses = plant.steady_response(sources)
            return OperatingPoint(held(responses @ signals, responses[:, used]), signals)
        leak = LEAK * pencil.slow_rate
        x = plant.initial_state
        responses = -pencil.solve(leak, sources[:, used])
        for _ in range(4):
            x = held(x - pencil.solve(leak, pencil.A(x[:, None]) + sources @ signals[:, None])[:, 0], responses)
    except OutOfMemoryError:
        raise
    except SolveError:
        return None
    finally:
        if is_sealed:
            pencil.release()
    lost = pencil.A(x[:, None])[:, 0]
    parts = [lost + sources @ signals, np.abs(sources) @ np.abs(signals), pencil.E(x[:, None])[:, 0]]
    residual, supplied, stored = column_norms(comm, np.column_stack(parts))
    return OperatingPoint(x, signals) if residual <= 1e-8 * supplied + 1e-13 * pencil.fast_rate * stored else None
