"""When a run on a small room is checked, and what its checks say of its error.

A step is checked if it takes the air far from all states that have passed a check, and now and then besides. If it
fails, the small room learns, and takes the step again. Some of the checks are audits: their times are fixed
beforehand, so their errors, as found before any learning, are a fair sample of the run's.
"""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.simulation.reduced.learning import Learner, NotGoodEnoughError
from roomfenicsx.simulation.timing import DAY, Timing

DAILY_LESSONS = 4  # A run with more than these was much better at its end than at its start.
# A state is checked if its novelty exceeds a radius. That grows with each check that passes, and shrinks if one fails.
RADII = (0.1, 0.5)
GROWING, SHRINKING = 1.04, 0.9
UNCHECKED_STEPS = 60  # There are never more in a row.
LESSONS = 3  # A step is taken again at most so often.
AUDITS = 16  # A run has so many, and one more for each day.


@dataclass(frozen=True)
class Accuracy:
    """What the checks found of one run. Errors are temperatures, as an rms over the audits."""

    order: int  # the number of the small room's states
    checks: int
    reading_error: float  # of the worst sensor
    temperature_error: float  # of the air, as an rms over the room too


class Unsupervised:
    """Lets a run go on with the small room as it stands."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def begin(self, timing: Timing) -> None:
        """Get ready for a run."""

    def objection(self, a: Array, s: Array, now: float, step: float) -> Array | None:
        """Judge a step that would end at the time `now` in the state a, with the signals s.

        Give None if it stands. If the small room has learned from it, give the matrix for its new states.
        """
        return None

    def tidy(self) -> Array | None:
        """Between steps, let the small room drop fields. If it does, give the matrix for its new states."""
        return None


class Supervisor(Unsupervised):
    """Checks runs as they go. What it knows of the small room's reach carries over from one to the next."""

    _radius = RADII[0]

    def begin(self, timing: Timing) -> None:
        days = int(timing.end_time / DAY) if timing.by_the_clock else 0
        self._lessons_left = DAILY_LESSONS * max(days, 1)
        count = AUDITS + days
        # The golden ratio keeps them out of step with any schedule.
        shares = (np.arange(count) + np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2 % 1) / count
        self._audit_times = timing.end_time * shares
        self._audits: list[tuple[float, float]] = []
        self._checks = self._lessons = self._unchecked = 0

    def objection(self, a: Array, s: Array, now: float, step: float) -> Array | None:
        learner = self.learner
        audits = int(np.searchsorted(self._audit_times, now)) - len(self._audits)
        self._unchecked += 1
        if not (self._lessons or audits > 0 or self._unchecked > UNCHECKED_STEPS or learner.novelty(a) > self._radius):
            return None
        try:
            check = learner.checker.check(learner.basis, learner.room, a, s, step, must_converge=audits > 0)
        except (SolveError, np.linalg.LinAlgError) as error:
            raise NotGoodEnoughError(f"its check at t = {now:.6g} failed") from error
        self._checks += 1
        self._unchecked = 0
        self._audits += [check.errors] * audits
        has_passed = check.size <= check.leniency
        if not self._lessons:
            self._radius = float(np.clip(self._radius * (GROWING if has_passed else SHRINKING), *RADII))
        if has_passed or self._lessons == LESSONS:
            self._lessons = 0
            learner.remember(a)
            return None
        self._lessons += 1
        self._lessons_left -= 1
        return learner.learn(a, s, check)

    def tidy(self) -> Array | None:
        return None if self._unchecked else self.learner.drop_fields()

    @property
    def has_learned_much(self) -> bool:
        """Whether the last run was mostly spent on learning, so that a second one would be better."""
        return self._lessons_left < 0

    def accuracy(self) -> Accuracy:
        """Give that of the last run."""
        errors = np.sqrt(np.mean(np.square(self._audits or [(0, 0)]), axis=0)) * self.learner.checker.kelvin
        return Accuracy(self.learner.room.order, self._checks, *errors.tolist())
