"""A whole run on a small room. Its steps need no sparse factorisation, so each may have a length of its own."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick, time_left
from roomfenicsx.simulation.exact import OVERFLOW
from roomfenicsx.simulation.reduced.learning import NotGoodEnoughError
from roomfenicsx.simulation.reduced.recording import SIMPSON, FieldRecorder, Rows
from roomfenicsx.simulation.reduced.rosenbrock import SmallLoop, SmallStep
from roomfenicsx.simulation.reduced.supervising import Unsupervised
from roomfenicsx.simulation.signals import TICKS
from roomfenicsx.simulation.stepping import REVIEW_STEPS, StepLimits, SteppedRun
from roomfenicsx.simulation.wiring import Wiring

# These bound one step's error: that of the small room's states, and that of an input as a share of its span.
STATE_ERROR = 0.03
INPUT_ERROR = 0.015
# Over one step, a reading may leave a straight line by this much of the temperature's scale, and an input of its span.
READING_BEND = 0.1
INPUT_BEND = 0.05
INPUT_BIAS = 0.004  # The rows' mean input may differ from the one that the room got by this share of its span.
TOLERATED = 0.7  # A step is taken again if it should have been shorter by this factor, or more.
SHRINKING, GROWING = 0.15, 4  # From one step to the next, the length changes by these factors at most.
SHORTEST = 1e-6  # of the first step: a run that needs shorter ones is given up
NODES = np.array([0, 0.5, 1])


class SmallRun:
    """One run from the plant's initial state and z = 0. A sampler's times must be among the stops."""

    def __init__(self, supervisor: Unsupervised, wiring: Wiring, limits: StepLimits, recorder: FieldRecorder) -> None:
        self._supervisor = supervisor
        self._learner = learner = supervisor.learner
        self._wiring = wiring
        self._limits = limits
        self._recorder = recorder
        self._timing = wiring.signals.timing
        self._loop = SmallLoop(learner.room, wiring)
        law = wiring.law
        self._state = np.concatenate([learner.start, np.zeros(len(law.G1))])
        self._rows = Rows(self._readings(self._state), law.u0)
        self._spans = np.nan_to_num(law.high - law.low, posinf=0) + 1e-2 * np.abs(law.u0) + 1e-300
        self._wanted = self._after_jump = limits.first  # the next step's length, and that of the last after a jump

    @np.errstate(over="ignore", invalid="ignore")  # A step that overflows is taken again.
    def march(self, review: Callable[[SteppedRun], None]) -> SteppedRun:
        """Run to the end. `review` sees the run now and then, and may end it by an exception."""
        timing, sampler = self._timing, self._wiring.sampler
        self._supervisor.begin(timing)
        if sampler:
            sampler.reset()
        started = time.perf_counter()
        next_review = float(REVIEW_STEPS)
        for count, now in enumerate(self._steps()):
            if not np.abs(self._state).max() < OVERFLOW:
                raise NotGoodEnoughError("the loop runs away")
            if not count % 20:
                tick(timing.progress(now) + time_left(started, now / timing.end_time))
            if count >= next_review:  # Each review reads the whole run, so they get rarer.
                review(self._rows.run((np.nan, np.nan)))
                next_review = max(count + REVIEW_STEPS, 1.5 * count)
        run = self._rows.run(self._recorder.finish())
        review(run)
        return run

    def _steps(self) -> Iterator[float]:
        """Take each step, and give the time at its end."""
        wiring, stops = self._wiring, self._limits.stops
        slack = 2 * self._timing.time_step / TICKS
        jumps = np.searchsorted(wiring.signals.jumps, stops[:-1] + np.array([[-2], [2]]) * slack)
        for (start, end), has_jumped in zip(itertools.pairwise(stops), jumps[1] > jumps[0], strict=True):
            if wiring.sampler and wiring.sampler.is_due(start):
                inputs = wiring.sampler.sample(wiring.to_law @ self._readings(self._state))
                self._state = np.concatenate([self._state[: self._loop.order], inputs])
            if has_jumped:
                self._wanted = min(self._wanted, 2 * self._after_jump)
            noise = wiring.noise[min(int((start + end) / 2 / self._timing.time_step), len(wiring.noise) - 1)]
            now = start
            while now < end:
                h = self._advance(now, (start + slack, end - slack), end, noise)
                if has_jumped and now == start:
                    self._after_jump = h
                now = end if h == end - now else now + h
                yield now

    def _advance(self, now: float, within: tuple[float, float], end: float, noise: Array) -> float:
        """Take one step that is accurate and that the supervisor lets stand, and give its length.

        The signals are read `within` two times, so that a jump at a stop acts only after it.
        """
        linearised = None
        while True:
            h = (end - now) / max(1, math.ceil((end - now) / min(self._wanted, self._limits.longest) - 0.05))
            drives = self._wiring.signals(np.clip(now + h * NODES, *within))
            drives[:, : len(noise)] -= noise
            loop = self._loop
            if linearised is not loop:
                loop.linearise(self._state, drives[0])
                linearised = loop
            step = loop.step(self._state, h, drives)
            states = np.array([self._state, step.middle, step.end])
            a, z = np.hsplit(states, [loop.order])
            y = a @ loop.room.C.T + loop.room.y0
            v = np.array([loop.law.demand(row) for row in z])
            factor = self._factor(step, h, y, v)
            if not factor > TOLERATED:
                self._wanted = h * (factor if factor > SHRINKING else SHRINKING)
                if self._wanted < SHORTEST * self._limits.first:
                    raise NotGoodEnoughError(f"it cannot get past t = {now:.6g}")
            elif (
                transfer := self._supervisor.objection(a[2], loop.signals(step.end, drives[2]), now + h, h)
            ) is not None:
                self._move(transfer)
                self._wanted = h
            else:
                break
        for share, row in ((0.5, 1), (1, 2)):
            self._rows.add(now + share * h, y[row], v[row])
        self._recorder.add(now + h, h, a, step.mean_inputs, drives[:, len(noise) :])
        self._state = step.end
        # A step that a stop cut short says nothing against a longer one.
        self._wanted = max(h * min(factor, GROWING), self._wanted if factor > 1 else 0)
        if (transfer := self._supervisor.tidy()) is not None:
            self._move(transfer)
        return h

    def _factor(self, step: SmallStep, h: float, y: Array, v: Array) -> float:
        """Tell how many times as long the step could have been. y and v have rows for its start, middle and end."""
        law, order = self._loop.law, self._loop.order
        u = law.clip(v)
        spans = np.maximum(self._spans, np.abs(u[2] - law.u0))
        # The error of a demand matters less the further it lies beyond a limit.
        input_error = np.max(np.abs(law.K @ step.error[order:]) / (spans + np.abs(v[2] - u[2])))
        error = np.maximum(np.linalg.norm(step.error[:order]) / STATE_ERROR, input_error / INPUT_ERROR)
        factor = float(0.85 / np.cbrt(error + 1e-9))
        if h > self._limits.finest:
            reading_bend = np.abs(y[1] - (y[0] + y[2]) / 2).max(initial=0) / self._learner.checker.kelvin
            input_bend = np.max(np.abs(u[1] - (u[0] + u[2]) / 2) / spans)
            bias = np.max(np.abs(SIMPSON @ u - step.mean_inputs) / spans)
            roughness = max(reading_bend / READING_BEND, input_bend / INPUT_BEND, bias / INPUT_BIAS)
            factor = min(factor, 0.9 / np.sqrt(roughness + 1e-9))
        if factor > TOLERATED:
            self._spans = spans
        return factor

    def _readings(self, state: Array) -> Array:
        room = self._loop.room
        return room.C @ state[: room.order] + room.y0

    def _move(self, transfer: Array) -> None:
        """Go on with the small room as it now is, given the matrix that takes states to its own."""
        a, z = np.split(self._state, [transfer.shape[1]])
        self._state = np.concatenate([transfer @ a, z])
        self._loop = SmallLoop(self._learner.room, self._wiring)
        self._recorder.move(transfer)
