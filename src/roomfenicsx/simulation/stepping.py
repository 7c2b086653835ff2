"""A run on the full plant or the nonlinear room: the choice of step lengths, and the rows between the steps."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.exact import OVERFLOW
from roomfenicsx.simulation.integrator import INSIDE, Inputs, Point, Step, Stepper
from roomfenicsx.simulation.signals import TICKS, Signals

type Watch = Callable[[int, Array], None]

HALVINGS = 30  # of the time between two stops, before a run is given up
SLOW_NEWTON = 14  # iterations in a step, after which a new Jacobian pays


@dataclass(frozen=True)
class Pace:
    stops: Array  # times that no step passes, from 0 to the end
    longest: float
    resolution: float  # of the swing of y and u: how far they may lie from the line over one step
    finest: float  # Steps are not halved below this for the resolution's sake.


@dataclass(frozen=True)
class Steps:
    t: Array
    y: Array
    v: Array
    temperature_range: tuple[float, float]

    def at(self, times: Array) -> tuple[Array, Array]:
        """y and v, by cubics that add no extremes."""
        return PchipInterpolator(self.t, self.y)(times), PchipInterpolator(self.t, self.v)(times)


def march(
    stepper: Stepper, signals: Signals, noise: Array, pace: Pace, snapshots: Sequence[int], watch: Watch
) -> Steps:
    """From the plant's initial state and z = 0. `watch` gets the state at the time steps `snapshots`."""
    plant, law = stepper.plant, stepper.law
    x, z = plant.initial_state, np.zeros(len(law.G1))
    t, y, v = [0.0], [stepper.outputs(x)], [law.demand(z)]
    theta = plant.origin.temperatures(x)
    low, high = theta.min(initial=np.inf), theta.max(initial=-np.inf)
    due = sorted(snapshots, reverse=True)
    try:
        for before, after, h, now in _accepted_steps(stepper, signals, noise, pace):
            tick(f"t = {now:.5g}, in steps of {h:.3g}")
            t.append(now)
            y.append(stepper.outputs(after.x))
            v.append(law.demand(after.z))
            theta = plant.origin.temperatures(after.x)
            low, high = theta.min(initial=low), theta.max(initial=high)
            while due and (share := 1 + (due[-1] * signals.timing.time_step - now) / h) <= 1 + 1e-6:
                watch(due.pop(), _between(before, after, h, share))
            if not np.abs(v[-1]).max() < OVERFLOW:
                break
    finally:
        stepper.release()
    extremes = -largest(plant.comm, np.array(-low)), largest(plant.comm, np.array(high))
    return Steps(np.array(t), np.array(y), np.array(v), extremes)


def _accepted_steps(
    stepper: Stepper, signals: Signals, noise: Array, pace: Pace
) -> Iterator[tuple[Point, Point, float, float]]:
    """Each step's two ends, its length and its end time. Steps halve the time between stops, to share factors."""
    x, z = stepper.plant.initial_state, np.zeros(len(stepper.law.G1))
    point, wanted = Point(x, z, 0 * x, z), min(pace.longest, signals.timing.time_step) / 4
    curves = _Curves(stepper, point, signals, noise)
    age, slack = 1, 2 * signals.timing.time_step / TICKS  # age: steps since the Jacobian was made
    for start, end in itertools.pairwise(pace.stops):
        inputs = _inputs_within(signals, noise, start + slack, end - slack)
        has_jumped = not start or noise.any() or bool(np.any(np.abs(signals.jumps - start) <= 2 * slack))
        if has_jumped:
            wanted = min(wanted, max(signals.timing.time_step, wanted / 8))
        parts, done = 2 ** max(0, int(np.ceil(np.log2((end - start) / wanted) - 0.01))), 0
        while done < parts:
            h = (end - start) / parts
            now = start + done * h
            if has_jumped:
                point = stepper.start(point.x, point.z, now, h, inputs)
            step = stepper.step(point, now, h, inputs)
            is_slow = step is None or stepper.iterations > SLOW_NEWTON
            roughness = curves.roughness(point, step) / pace.resolution if step and h > pace.finest else 0
            if step and step.error <= 1 and roughness <= 1:
                yield point, step.end, h, end if done + 1 == parts else now + h
                point, done, has_jumped, age = step.end, done + 1, False, age + 1
                wanted = max(wanted, h) if parts == 1 else h
                if step.error < 0.06 and roughness < 0.25 and 2 * h <= pace.longest * 1.001:
                    wanted = max(wanted, 2 * h)
                    if done % 2 == 0:
                        parts, done = parts // 2, done // 2
            elif step or not age or stepper.is_linear:
                parts, done = 2 * parts, 2 * done
                if parts > 2**HALVINGS:
                    raise SolveError(
                        f"The simulation cannot get past t = {now:.6g}, even in steps of {h:.1e}. The air may move "
                        "too fast for the mesh there: refine it, raise the viscosity, or give the actuators limits."
                    )
            if is_slow and age and not stepper.is_linear:
                stepper.linearise(point, inputs(start + done * (end - start) / parts)[1])
                age = 0


class _Curves:
    """The swings of y and u so far, against which a step's bend is measured."""

    def __init__(self, stepper: Stepper, start: Point, signals: Signals, noise: Array) -> None:
        self.stepper, law = stepper, stepper.law
        self.first = self._values(start)
        asked = np.abs(signals.cells.powers[:, 0, : noise.shape[1]] - self.first[: noise.shape[1]]).max(axis=0)
        self.swings = np.concatenate([asked, np.nan_to_num(law.high - law.low, posinf=0)])
        self.swings += 1e-2 * np.abs(self.first) + 1e-300

    def roughness(self, start: Point, step: Step) -> float:
        before, inside, after = map(self._values, (start, step.inside, step.end))
        swings = np.maximum(self.swings, np.abs(after - self.first))
        if step.error <= 1:
            self.swings = swings
        return float(np.max(np.abs(inside - before - INSIDE * (after - before)) / swings))

    def _values(self, point: Point) -> Array:
        law = self.stepper.law
        return np.concatenate([self.stepper.outputs(point.x), law.clip(law.demand(point.z))])


def _inputs_within(signals: Signals, noise: Array, first: float, last: float) -> Inputs:
    """Times are kept just inside, so that a jump at a stop belongs to the steps after it."""
    held = noise[min(int((first + last) / 2 / signals.timing.time_step), len(noise) - 1)]

    def inputs(t: float) -> tuple[Array, Array]:
        values = signals(np.array(min(max(t, first), last)))
        return values[: len(held)] - held, values[len(held) :]

    return inputs


def _between(before: Point, after: Point, h: float, s: float) -> Array:
    """Hermite's cubic, at the share s of the step."""
    change = after.x - before.x
    bend = (1 - s) * (h * before.x_rate - change) - s * (h * after.x_rate - change)
    return before.x + s * change + s * (1 - s) * bend
