"""What is found at each place, by the settled loop or by the stepped one, and which places are the better."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from roomfenicsx.report.words.placement import LIMITED, Place
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.study.placement.scores import SettledLoop
from roomfenicsx.study.placement.stepped import SteppedLoop

OVERLOAD = 0.01  # the share of its size by which a settled input may pass a limit
# These are shares of the step that a sensor's goal asks for, which in an SI case is 1 K at least.
NO_ERROR = 0.002  # Places with less error at the target are equally comfortable, and the one of least input wins.
SAME_ERROR = 0.05  # Without a target, places compete by input if their errors are this close.


@dataclass(frozen=True)
class Ratings:
    """An entry for each place. Only a run gives the last two, which are those of `Outcomes`."""

    scores: Array
    difficulties: Array
    input_ranges: Callable[[], Array]  # place × actuator × end. For a whole map they are costly.
    errors: Array | None = None
    inputs: Array | None = None


@dataclass(frozen=True)
class Judge:
    """Rates places by the settled loop, in which limits play no part."""

    settled: SettledLoop
    everywhere: Array | None  # the couplings of all places on the map, if there is one

    def on(self, loop: SettledLoop) -> "Judge":
        """The same judge in another room, which has no map."""
        return replace(self, settled=loop, everywhere=None)

    def ratings(self, couplings: Array | None) -> Ratings:
        """Rate the places with these couplings, or with None today's."""
        difficulties = self.settled.difficulties(couplings, self.everywhere)
        ranges = cache(partial(self.settled.input_ranges, couplings))
        return Ratings(self.settled.scores(couplings), difficulties, ranges)

    def place(self, box: Array, coupling: Array | None) -> Place:
        """Describe one place."""
        found = self.ratings(None if coupling is None else coupling[None])
        return Place(
            tuple((box.mean(axis=1).round(10) + 0.0).tolist()),
            box.tolist(),
            float(found.scores[0]),
            str(found.difficulties[0]) or None,
            dict(zip(self.settled.task.actuators, found.input_ranges()[0].tolist(), strict=True)),
            None if found.errors is None else float(found.errors[0]),
            None if found.inputs is None else float(found.inputs[0]),
        )

    def order(self, scores: Array, difficulties: Array, errors: Array | None, inputs: Array | None) -> Array:
        """The numbers of the places that have a score, from the best to the worst."""
        keys = [difficulties == LIMITED, *self._keys(scores, errors, inputs)]
        order = np.lexsort(keys[::-1])
        return order[np.isfinite(scores[order])]

    def ranked(self, places: list[Place]) -> list[Place]:
        """Those of these places that have a score, from the best to the worst."""
        if not places:
            return []
        rows = [(place.score, place.difficulty or "", place.rms_error, place.rms_input) for place in places]
        return [places[number] for number in self.order(*map(np.array, zip(*rows, strict=True)))]

    def _keys(self, scores: Array, errors: Array | None, inputs: Array | None) -> list[Array]:
        """What places are sorted by. Each key decides only between places that those before it leave equal."""
        return [_rounded(scores)]


@dataclass(frozen=True)
class WaryJudge(Judge):
    """Rates places by the settled loop, and puts those last where it would pass these limits."""

    low: Array
    high: Array

    def ratings(self, couplings: Array | None) -> Ratings:
        found = super().ratings(couplings)
        is_limited = is_beyond(found.input_ranges(), self.low, self.high)
        return replace(found, difficulties=np.where(is_limited, LIMITED, found.difficulties))


@dataclass(frozen=True)
class RunJudge(Judge):
    """Rates places by a run within the limits. First comes whether they suffice, then comfort, and then the input."""

    stepped: SteppedLoop
    goal_step: float

    def on(self, loop: SettledLoop) -> "Judge":
        return replace(self, settled=loop, everywhere=None, stepped=self.stepped.on(loop))

    def ratings(self, couplings: Array | None) -> Ratings:
        run = self.stepped.outcomes(couplings)
        difficulties = np.where(run.is_limited, LIMITED, self.settled.difficulties(couplings, self.everywhere))
        scores = run.errors if self.settled.task.target else run.inputs
        return Ratings(scores, difficulties, lambda: run.input_ranges, run.errors, run.inputs)

    def _keys(self, scores: Array, errors: Array | None, inputs: Array | None) -> list[Array]:
        assert errors is not None and inputs is not None
        if self.settled.task.target:
            return [_rounded(np.maximum(errors, NO_ERROR * self.goal_step)), _rounded(inputs)]
        return [np.floor((errors - errors.min()) / (SAME_ERROR * self.goal_step)), _rounded(inputs)]


def is_beyond(input_ranges: Array, low: Array, high: Array) -> Array:
    """Marks the places where an input passes a limit, from the ranges as place × actuator × end."""
    excess = np.maximum(low - input_ranges[..., 0], input_ranges[..., 1] - high)
    return np.any(excess > OVERLOAD * np.abs(input_ranges).max(axis=2), axis=1)


def _rounded(values: Array) -> Array:
    """Rounded logarithms, so that of equally good places every rank count names the same."""
    finite = values[np.isfinite(values)]
    floor = 1e-9 * np.median(finite if len(finite) else 0) + 1e-300
    return np.round(np.log(np.maximum(values, floor)), 5)
