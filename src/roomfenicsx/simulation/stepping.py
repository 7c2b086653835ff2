"""A run on the full plant or the nonlinear room: the choice of step lengths, and the rows between the steps."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import tick, time_left
from roomfenicsx.simulation.exact import OVERFLOW
from roomfenicsx.simulation.integrator import INSIDE, Inputs, Point, Step, Stepper
from roomfenicsx.simulation.signals import TICKS, Signals

type Watch = Callable[[int, Array], None]

GROW = 0.1  # A step with less than this share of the tolerance may double.
FOR_EXTREMES = (0.25, 0.5, 0.75, 1)  # shares of a step. The nonlinear room's rates are too rough for that.
REVIEW_STEPS = 200
HALVINGS = 30  # of the time between two stops, before a run is given up
TOLERATED = 3  # times the resolution. A rougher step is taken again, and one in between only shortens the next.


@dataclass(frozen=True)
class Pace:
    stops: Array  # times that no step passes, from 0 to the end
    first: float  # step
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
    stepper: Stepper,
    signals: Signals,
    noise: Array,
    pace: Pace,
    snapshots: Sequence[int],
    watch: Watch,
    review: Callable[[Steps], None],
) -> Steps:
    """From the plant's initial state and z = 0. `watch` gets the state at the time steps `snapshots`.

    `review` gets the run so far now and then, and at its end. It may end the run by raising an exception.
    """
    plant, law = stepper.plant, stepper.law
    x, z = plant.initial_state, np.zeros(len(law.G1))
    t, y, v = [0.0], [stepper.outputs(x)], [law.demand(z)]
    theta = plant.physics.temperatures(x)
    low, high = theta.min(initial=np.inf), theta.max(initial=-np.inf)
    started = time.perf_counter()
    due = sorted(snapshots, reverse=True)
    try:
        for before, step, h, now in _accepted_steps(stepper, signals, noise, pace):
            tick(signals.timing.progress(now) + time_left(started, now / signals.timing.end_time))
            after = step.end
            t += [now - (1 - INSIDE) * h, now]
            y += [stepper.outputs(point.x) for point in (step.inside, after)]
            v += [law.demand(point.z) for point in (step.inside, after)]
            for share in FOR_EXTREMES if stepper.is_linear else (1,):
                theta = plant.physics.temperatures(_between(before, after, h, share))
                low, high = theta.min(initial=low), theta.max(initial=high)
            while due and (share := 1 + (due[-1] * signals.timing.time_step - now) / h) <= 1 + 1e-6:
                watch(due.pop(), _between(before, after, h, share))
            if not np.abs(v[-1]).max() < OVERFLOW:
                break
            if len(t) // 2 % REVIEW_STEPS == 0:
                review(Steps(np.array(t), np.array(y), np.array(v), (low, high)))
    finally:
        stepper.release()
    extremes = -largest(plant.comm, np.array(-low)), largest(plant.comm, np.array(high))
    steps = Steps(np.array(t), np.array(y), np.array(v), extremes)
    review(steps)
    return steps


def _accepted_steps(
    stepper: Stepper, signals: Signals, noise: Array, pace: Pace
) -> Iterator[tuple[Point, Step, float, float]]:
    """Each step with its start, length and end time. Steps halve the time between stops, to share factors."""
    x, z = stepper.plant.initial_state, np.zeros(len(stepper.law.G1))
    point, wanted = Point(x, z, 0 * x, z), pace.first
    curves = _Curves(stepper, point, signals, noise)
    slack, after_jump = 2 * signals.timing.time_step / TICKS, wanted
    for start, end in itertools.pairwise(pace.stops):
        inputs = _inputs_within(signals, noise, start + slack, end - slack)
        has_jumped = not start or noise.any() or bool(np.any(np.abs(signals.jumps - start) <= 2 * slack))
        if has_jumped:
            wanted = min(wanted, 2 * after_jump)
        parts, done = 2 ** max(0, int(np.ceil(np.log2((end - start) / wanted) - 0.01))), 0
        while done < parts:
            h = (end - start) / parts
            now = start + done * h
            if has_jumped:
                point = stepper.start(point.x, point.z, now, h, inputs)
            step = stepper.step(point, now, h, inputs)
            roughness = curves.roughness(point, step) / pace.resolution if step and h > pace.finest else 0
            if step and step.error <= 1 and roughness <= TOLERATED:
                yield point, step, h, end if done + 1 == parts else now + h
                after_jump = max(h, min(wanted, after_jump) * (parts == 1)) if has_jumped else after_jump
                point, done, has_jumped = step.end, done + 1, False
                wanted = max(wanted, h) if parts == 1 else h
                if roughness > 1 and done < parts:
                    parts, done = 2 * parts, 2 * done
                elif step.error < GROW and step.was_easy and roughness < 0.25 and 2 * h <= pace.longest * 1.001:
                    wanted = max(wanted, 2 * h)
                    if done % 2 == 0:
                        parts, done = parts // 2, done // 2
            else:
                parts, done = 2 * parts, 2 * done
                if parts > 2**HALVINGS:
                    raise SolveError(
                        f"The simulation cannot get past t = {now:.6g}, even in steps of {h:.1e}. The air may move "
                        "too fast for the mesh there: refine it, or raise the viscosity."
                        + " Or give the actuators limits."
                        * (not stepper.law.is_limited.all())
                    )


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
