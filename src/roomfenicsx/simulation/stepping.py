"""A whole run in implicit time steps: the choice of their lengths, and what is recorded of them."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import tick, time_left
from roomfenicsx.simulation.exact import OVERFLOW
from roomfenicsx.simulation.integrator import INNER_SHARE, LoopState, SignalsAt, Stepper, TimeStep
from roomfenicsx.simulation.sample_and_hold import SampleAndHold
from roomfenicsx.simulation.signals import TICKS, Signals

DOUBLING_ERROR = 0.1  # A step whose error is less than this share of the tolerance may double.
# Extreme temperatures are sought at these shares of a step. A nonlinear plant's rates are too rough for that.
EXTREME_SHARES = (0.25, 0.5, 0.75, 1)
REVIEW_STEPS = 200  # The run so far is reviewed after every so many steps.
MOST_HALVINGS = 30  # The time between two stops is halved so often before a run is given up.
# A step that bends by more than so many times the resolution is taken again. One in between only shortens the next.
TOLERATED_BEND = 3


@dataclass(frozen=True)
class Snapshots:
    """Asks for the plant's state at these time steps. `take` gets the number of each, and the state."""

    steps: Sequence[int] = ()
    take: Callable[[int, Array], None] = lambda step, state: None


@dataclass(frozen=True)
class StepLimits:
    """What bounds the lengths of the steps, besides the stepper's own error."""

    stops: Array  # No step passes one of these times, which run from 0 to the end.
    first: float
    longest: float
    resolution: float  # Over one step, y and u may leave a straight line by this share of their swing.
    finest: float  # Steps are not halved below this for the resolution's sake.


@dataclass(frozen=True)
class SteppedRun:
    """The outputs y and the demands v, with a row inside each step and one at its end."""

    t: Array
    y: Array
    v: Array
    temperature_range: tuple[float, float]


def march(
    stepper: Stepper,
    signals: Signals,
    noise: Array,
    limits: StepLimits,
    snapshots: Snapshots,
    review: Callable[[SteppedRun], None],
    sampler: SampleAndHold | None = None,
    read: Callable[[Array], Array] | None = None,
    count: Callable[[TimeStep], None] = lambda step: None,
) -> SteppedRun:
    """Run from the plant's initial state and z = 0. With a sampler, its sample times must be among the stops.

    `review` gets the run so far now and then, and at its end. It may end the run by raising an exception. `read`
    gives the y to record from a state. By default it is what the law reads. `count` gets each step that is accepted.
    """
    plant = stepper.plant
    timing = signals.timing
    t = [0.0]
    read = read or stepper.outputs
    y = [read(plant.x0)]
    v = [stepper.law.u0]
    low = plant.temperatures(plant.x0).min(initial=np.inf)
    high = plant.temperatures(plant.x0).max(initial=-np.inf)
    started = time.perf_counter()
    due = sorted(snapshots.steps, reverse=True)
    try:
        for step, now in _accepted_steps(stepper, signals, noise, limits, sampler):
            tick(timing.progress(now) + time_left(started, now / timing.end_time))
            count(step)
            t += [now - (1 - INNER_SHARE) * step.length, now]
            for state in (step.inner, step.end):
                y.append(read(state.x))
                v.append(stepper.law.demand(state.z))
            for share in EXTREME_SHARES if plant.is_linear else (1,):
                temperatures = plant.temperatures(step.x_at(share))
                low = temperatures.min(initial=low)
                high = temperatures.max(initial=high)
            while due and (share := 1 + (due[-1] * timing.time_step - now) / step.length) <= 1 + 1e-6:
                snapshots.take(due.pop(), step.x_at(share))
            # A sampled controller's demands are clipped, so there only y shows that the loop runs away.
            if not np.abs(v[-1]).max() < OVERFLOW or (sampler and not np.abs(y[-1]).max() < OVERFLOW):
                break
            if len(t) // 2 % REVIEW_STEPS == 0:
                review(SteppedRun(np.array(t), np.array(y), np.array(v), (low, high)))
    finally:
        stepper.release()
    extremes = -largest(stepper.comm, np.array(-low)), largest(stepper.comm, np.array(high))
    run = SteppedRun(np.array(t), np.array(y), np.array(v), extremes)
    review(run)
    return run


def _accepted_steps(
    stepper: Stepper, signals: Signals, noise: Array, limits: StepLimits, sampler: SampleAndHold | None
) -> Iterator[tuple[TimeStep, float]]:
    """Give each step with the time at its end.

    The time between two stops is cut into 2^k equal parts, so that many steps can share a factorisation.
    """
    z = np.zeros(len(stepper.law.G1))
    state = LoopState(stepper.plant.x0, z, 0 * stepper.plant.x0, z)
    swings = _Swings(stepper, state, signals)
    slack = 2 * signals.timing.time_step / TICKS
    wanted = limits.first  # The next step should be this long.
    after_jump = limits.first  # A step of this length succeeded after the last jump.
    if sampler:
        sampler.reset()
    for start, end in itertools.pairwise(limits.stops):
        signals_at = _signals_within(signals, noise, start + slack, end - slack)
        has_jumped = not start or noise.any() or bool(np.any(np.abs(signals.jumps - start) <= 2 * slack))
        if sampler and sampler.is_due(start):
            state = replace(state, z=sampler.sample(stepper.outputs(state.x)))
            has_jumped = True
        if has_jumped:
            wanted = min(wanted, 2 * after_jump)
        parts = 2 ** max(0, int(np.ceil(np.log2((end - start) / wanted) - 0.01)))
        done = 0
        while done < parts:
            h = (end - start) / parts
            now = start + done * h
            if has_jumped:
                state = stepper.start(state.x, state.z, now, h, signals_at)
            step = stepper.step(state, now, h, signals_at)
            bend = swings.bend(step) / limits.resolution if step and h > limits.finest else 0
            if not (step and step.error <= 1 and bend <= TOLERATED_BEND):
                parts *= 2
                done *= 2
                if parts > 2**MOST_HALVINGS:
                    raise _cannot_continue(now, h, stepper.law.is_limited.all())
                continue
            done += 1
            yield step, end if done == parts else now + h
            state = step.end
            # A step that fills the time between two stops may have been cut short by them.
            if has_jumped:
                after_jump = max(h, min(wanted, after_jump)) if parts == 1 else h
            wanted = max(wanted, h) if parts == 1 else h
            has_jumped = False
            if bend > 1 and done < parts:
                parts *= 2
                done *= 2
            elif step.error < DOUBLING_ERROR and step.was_easy and bend < 0.25 and 2 * h <= limits.longest * 1.001:
                wanted = max(wanted, 2 * h)
                if done % 2 == 0:
                    parts //= 2
                    done //= 2


def _cannot_continue(t: float, h: float, has_limits: bool | np.bool) -> SolveError:
    message = (
        f"The simulation cannot get past t = {t:.6g}, even in steps of {h:.1e}. The air may move "
        "too fast for the mesh there: refine it, or raise the viscosity."
    )
    return SolveError(message if has_limits else f"{message} Or give the actuators limits.")


class _Swings:
    """How far y and u have moved so far, or are expected to. A step's bend is measured against that."""

    def __init__(self, stepper: Stepper, start: LoopState, signals: Signals) -> None:
        self._stepper = stepper
        self._first = self._curves(start)
        sensors = len(stepper.plant.y0)
        asked = np.abs(signals.pieces.coefficients[:, 0, :sensors] - self._first[:sensors]).max(axis=0)
        self._swings = np.concatenate([asked, np.nan_to_num(stepper.law.high - stepper.law.low, posinf=0)])
        self._swings += 1e-2 * np.abs(self._first) + 1e-300

    def bend(self, step: TimeStep) -> float:
        """Tell how far y or u lies from a straight line inside the step, as a share of its swing."""
        before, inside, after = map(self._curves, (step.start, step.inner, step.end))
        swings = np.maximum(self._swings, np.abs(after - self._first))
        if step.error <= 1:
            self._swings = swings
        return float(np.max(np.abs(inside - before - INNER_SHARE * (after - before)) / swings))

    def _curves(self, state: LoopState) -> Array:
        return np.concatenate([self._stepper.outputs(state.x), self._stepper.law.inputs(state.z)])


def _signals_within(signals: Signals, noise: Array, first: float, last: float) -> SignalsAt:
    """Give the signals between two stops. Times are kept just inside, so that a jump at a stop acts only after it."""
    held_noise = noise[min(int((first + last) / 2 / signals.timing.time_step), len(noise) - 1)]
    sensors = len(held_noise)

    def signals_at(t: float) -> tuple[Array, Array]:
        values = signals(np.array(min(max(t, first), last)))
        return values[:sensors] - held_noise, values[sensors:]

    return signals_at
