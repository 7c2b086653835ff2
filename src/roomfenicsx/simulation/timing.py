"""How long a run lasts, and the even grid of times that its rows include."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.runtime.arrays import Array

HOUR = 3600  # s
DAY = 86400  # s
# These bound the number of time steps, where the user leaves the choice open.
FEWEST_STEPS = 200
NOISY_STEPS = 1000  # A run with noise has at least so many.
MOST_STEPS = 20_000
ROUND_NUMBERS = np.array([1, 1.25, 2, 2.5, 4, 5, 6.25, 10])  # Each divides a power of ten.
# A run in seconds gets one of these time steps, and one of these lengths.
CLOCK_STEPS = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600])  # s
CLOCK_SPANS = HOUR * np.array([1, 2, 3, 6, 12, 24, 48, 72, 120, 168])
NOISE_SECONDS = 60  # Noise is drawn anew at least so often.


@dataclass(frozen=True)
class Timing:
    """A run from t = 0 to `end_time`, in so many even time steps."""

    end_time: float
    steps: int
    is_chosen: bool = False  # The user chose the time step, and so gets its rows and no others.
    by_the_clock: bool = False  # The unit of time is the second.

    @property
    def time_step(self) -> float:
        return self.end_time / self.steps

    @property
    def grid(self) -> Array:
        """The times of all steps, with both ends of the run."""
        return np.linspace(0, self.end_time, self.steps + 1)

    def meeting(self, sample_times: Sequence[float]) -> "Timing":
        """Give the longest time step up to this one that divides the sample times too. The user's own stays."""
        if self.is_chosen or not sample_times:
            return self
        common = math.gcd(*(round(1000 * span) for span in (self.end_time, *sample_times))) / 1000
        return replace(self, steps=round(self.end_time / common) * math.ceil(common / self.time_step - 1e-9))

    def progress(self, now: float) -> str:
        """Tell in words how far a run has come."""
        share = f"{100 * now / self.end_time:.0f} %"
        if not self.by_the_clock:
            return f"at t = {now:.4g} of {self.end_time:.4g}: {share}"
        unit, length = ("days", DAY) if self.end_time > 2 * DAY else ("h", HOUR)
        return f"at {now / length:.1f} of {self.end_time / length:.3g} {unit}: {share}"


def choose_timing(
    end_time: float | None,
    time_step: float | None,
    poles: Sequence[Array],
    fastest: float,
    *,
    by_the_clock: bool = False,
    is_noisy: bool = False,
    latest: float = math.inf,
) -> Timing:
    """Fill in what is not given, from the loops' poles (rightmost first) and the signals' top frequency.

    The step gives 30 or more points to each period of a signal. `latest` is where the signals end.
    """
    step = time_step or (_rounded_down(0.2 / fastest) if fastest else math.inf)
    if end_time is None:
        end_time = _time_to_settle(poles, fastest, step)
        if by_the_clock and end_time > HOUR / 2:  # Walls take weeks to settle, and nobody waits for that.
            end_time = max(CLOCK_SPANS[max(end_time, HOUR) >= CLOCK_SPANS][-1], 6 * math.pi / (fastest or math.inf))
            end_time = float(round(end_time))
        end_time = min(max(end_time, time_step or 0), latest)
    if time_step is None:
        step = min(step, _rounded_down(end_time / (NOISY_STEPS if is_noisy else FEWEST_STEPS)))
        if by_the_clock and step >= 1:  # Schedules and weather then change on the grid.
            step = CLOCK_STEPS[min(step, NOISE_SECONDS if is_noisy else step) >= CLOCK_STEPS][-1]
    return Timing(end_time, math.ceil(end_time / step - 1e-9), time_step is not None, by_the_clock)


def _time_to_settle(poles: Sequence[Array], fastest: float, step: float) -> float:
    """Give ten time constants of the slowest loop and three periods, but at most some 600 swings of a pole."""
    slowest = min(max(abs(loop[0].real), 1e-12 * np.abs(loop).max()) for loop in poles)
    ringing = [p.imag for loop in poles for p in loop if p.imag > -3 * p.real and p.real > 5 * min(0, loop[0].real)]
    if ringing:
        step = min(step, _rounded_down(0.4 / max(ringing)))
    wanted = max(10 / slowest, 6 * math.pi / fastest if fastest else 0)
    choices = _round_numbers_near(wanted)
    return min(float(choices[choices >= wanted][0]), MOST_STEPS * step)


def _rounded_down(value: float) -> float:
    """Give the largest round number that is not above the value."""
    choices = _round_numbers_near(value)
    return float(choices[choices <= value * (1 + 1e-9)][-1])


def _round_numbers_near(value: float) -> Array:
    return ROUND_NUMBERS * 10.0 ** math.floor(math.log10(value))
