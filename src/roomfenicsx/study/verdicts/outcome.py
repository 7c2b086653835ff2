"""A controller's run in one word, and how it compares with the linear prediction."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.control.trajectory import ROUNDING, Trajectory
from roomfenicsx.predictive import Designed
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation import metrics
from roomfenicsx.simulation.reduced.supervising import Accuracy
from roomfenicsx.study.verdicts.swinging import keeps_swinging

PARTING = 0.25  # A run parts from its prediction where they differ by this share of a curve's swing.
AN_INSTANT = 1e-3  # This share of a run at the limits is no saturation: a heater and a cooler are both off in between.
HELD_BACK = 0.2  # A band is not held if limits keep a reading outside it for this share of the run.
DECAYING = 0.7  # An error falls to this share, or less, from the run's third quarter to its last.


@dataclass(frozen=True)
class Outcome:
    """The simulation of one controller."""

    run: Trajectory
    prediction: Trajectory | None = None  # by the linear plant, of a nonlinear run
    method: str = "projection"  # how the run was simulated: "projection", "full", "reduced" or "nonlinear"
    heat_balance: dict[str, Any] | None = None  # over the run, of a room in SI units
    accuracy: Accuracy | None = None  # of a "reduced" run

    def seen_at(self, sensors: tuple[str, ...]) -> "Outcome":
        """The same, with these sensors as those of the loop."""
        return replace(
            self, run=self.run.seen_at(sensors), prediction=self.prediction and self.prediction.seen_at(sensors)
        )


def tolerances_of(case: Case, sensors: Iterable[str]) -> Array:
    return np.array([case.sensors[name].tolerance if name in case.sensors else 0.0 for name in sensors])


def is_modelled(signals: Iterable[Signal], controller: Designed) -> bool:
    """Whether the internal model holds all of these signals, so that theory promises an error that tends to 0."""
    return all(
        signal.frequencies is not None
        and all(
            np.isclose(controller.frequencies, omega, rtol=1e-6, atol=0).sum() >= signal.frequencies.count(omega)
            for omega in signal.frequencies
        )
        for signal in signals
    )


def verdict_word(
    outcome: Outcome, controller: Designed, tolerances: Array, should_settle: bool, is_noisy: bool = False
) -> str:
    """The verdict on a loop that is stable in its linear range. docs/controllers.md explains each word."""
    run = outcome.run
    errors = np.abs(run.error)
    share = run.t / run.t[-1]
    if any(name in run.comfort for name in run.sensors):
        return _verdict_on_band(outcome, controller, tolerances, is_noisy)
    if np.all(errors <= ROUNDING * np.abs(run.y).max(axis=0)):
        return "stable"
    # Only a prediction can tell swings from noise. A linear loop that should settle is judged by its decay below.
    can_tell = outcome.prediction is not None or not (is_noisy or should_settle)
    if can_tell and keeps_swinging(run, outcome.prediction, tolerances):
        return "unsteady"
    if run.settling_time is not None and (should_settle or run.settling_time <= run.t[-1] / 2):
        return "tracks"
    is_off = np.any(errors > np.maximum(run.bands, tolerances), axis=1)
    is_held_back = is_off & _has_too_few_free(run, controller)
    if not should_settle:
        return "saturated" if metrics.share_of_time(run.t, is_held_back) > 0.5 else "regulates"
    is_late = share >= (0.5 if any(controller.frequencies) else 0.9)
    if metrics.share_of_time(run.t, is_held_back & is_late) > AN_INSTANT:
        return "saturated"
    earlier, later = errors[(share >= 0.5) & (share < 0.75)].max(initial=0), errors[share >= 0.75].max()
    at_limit = metrics.is_at_limit(run, controller.low, controller.high)[share >= 0.5]
    hands_over = any(controller.frequencies) and np.diff(at_limit, axis=0).any()
    if (outcome.prediction is None and not hands_over) or later <= DECAYING * earlier:
        return "settling"
    if any(controller.frequencies):  # A nonlinear room, or actuators that take turns, answer a sine with overtones.
        return "regulates"
    swings = np.count_nonzero(np.diff(np.sign(np.diff(run.y[share >= 0.5], axis=0)), axis=0), axis=0).max()
    return "unsteady" if swings > 2 or later > earlier else "settling"


def _verdict_on_band(outcome: Outcome, controller: Designed, tolerances: Array, is_noisy: bool) -> str:
    """A room may drift within its band, so nothing needs to settle. It must not swing, nor stay outside for long."""
    run = outcome.run
    if (outcome.prediction or not is_noisy) and keeps_swinging(run, outcome.prediction, tolerances):
        return "unsteady"
    is_off = np.any(np.abs(run.error) > np.maximum(run.bands, tolerances), axis=1)
    is_held_back = is_off & _has_too_few_free(run, controller)
    return "saturated" if metrics.share_of_time(run.t, is_held_back) > HELD_BACK else "regulates"


def runs_away(run: Trajectory, controller: Designed) -> bool:
    """Whether an unstable plant's error ends by growing ever faster, with the actuators at their limits."""
    sizes = np.abs(run.error).max(axis=1)
    tenth = np.searchsorted(run.t, run.t[-1] * np.array([0.7, 0.8, 0.9, 2]))
    rises = np.diff(np.maximum.accumulate(sizes)[tenth - 1])
    return bool(0 < rises[0] < rises[1] < rises[2] and _has_too_few_free(run, controller)[tenth[2] :].any())


def _has_too_few_free(run: Trajectory, controller: Designed) -> Array:
    """Marks the rows at which fewer actuators are free than there are sensors. A spare one may rest at a limit."""
    is_free = ~metrics.is_at_limit(run, controller.low, controller.high)
    return is_free.sum(axis=1) < min(len(run.sensors), len(run.actuators))


def comparison(run: Trajectory, prediction: Trajectory) -> dict[str, object]:
    """The largest difference in a reading, and the rms difference in an input as a share of its swing."""
    y, u = (np.column_stack([np.interp(run.t, prediction.t, c) for c in X.T]) for X in (prediction.y, prediction.u))
    differences = np.abs(run.y - y).max(axis=0)
    input_differences = np.sqrt(np.trapezoid((run.u - u) ** 2, run.t, axis=0) / run.t[-1])
    # A room that stays at its operating point has no swing, and what differs is rounding.
    swings = np.maximum(np.ptp(run.y, axis=0), 1e-3 * np.abs(run.y).max(axis=0))
    input_swings = np.maximum(np.ptp(run.u, axis=0), 1e-2 * np.abs(run.u).max(axis=0))
    input_share = float((input_differences / np.maximum(input_swings, 1e-300)).max())
    return {
        "difference": float(differences.max()),
        "input_difference": input_share,
        "parts": bool(np.any(differences > PARTING * swings) or input_share > PARTING),
        "temperature_range": prediction.temperature_range,
    }
