"""Finds where a loop swings of itself, as against following a schedule, the weather or its sensor's noise.

A swing is a run of large reversals of a reading or an input that does not die away, at a time when nothing that drives
the loop goes back and forth.
"""

import numpy as np

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.runtime.arrays import Array

# The least reversal that counts: as a share of an input's span, of a reading's largest error, and of a signal's span.
INPUT_SWING = 0.1
READING_SWING = 0.1
DRIVING_SWING = 0.01
BAND_SWING = 0.05  # Of a reading with a comfort band, it is also at least this share of the band's least width.
REVERSALS = 10  # So many in a row make a swing,
EXPLAINED = 3  # unless something that drives the loop has so many in the same time.
DYING = 0.5  # Reversals that shrink to this share within the row are only ringing.
LASTING = 0.05  # Swings count if they fill this share of the run,
MANY = 40  # or have this many reversals in all.


def keeps_swinging(run: Trajectory, prediction: Trajectory | None, tolerances: Array) -> bool:
    """Whether it swings for a good part of the run, which need not be over yet.

    The linear `prediction` of a nonlinear room has the same noise and signals, so what it does too is explained.
    """
    # Within a band the reference is the reading itself, so there the edges are what drives the loop.
    goals = [run.comfort.get(name, run.references[name]) for name in run.sensors]
    signals = np.column_stack([*goals, *run.other_inputs.values(), *([run.w] if run.w.size else [])])
    driven = [run.t[reversals(signal, DRIVING_SWING * np.ptp(signal))] for signal in signals.T]
    # An input that hardly moves has a span that is mostly the simulation's error.
    input_swings = INPUT_SWING * np.maximum(np.ptp(run.u, axis=0), 0.1 * np.abs(run.u).max(axis=0))
    errors = np.maximum(np.abs(run.error).max(axis=0), 0.01 * np.abs(run.y).max(axis=0))
    widths = np.array([np.ptp(run.comfort[name], axis=1).min() if name in run.comfort else 0 for name in run.sensors])
    reading_swings = np.max([READING_SWING * errors, BAND_SWING * widths, 2 * tolerances], axis=0)
    curves = np.hstack([run.u, run.y])
    for column, least in enumerate([*input_swings, *reading_swings]):
        explained = list(driven)
        if prediction:
            predicted = np.hstack([prediction.u, prediction.y])[:, column]
            explained.append(prediction.t[reversals(predicted, least / 3)])
        half_periods = _half_periods_of_swings(run.t, curves[:, column], least, explained)
        if half_periods.sum() > LASTING * (prediction or run).t[-1] or len(half_periods) >= MANY:
            return True
    return False


def reversals(values: Array, least: float) -> Array:
    """The rows of the peaks and troughs from which the values come back by more than `least`."""
    found = []
    highest = lowest = 0  # since the last reversal
    direction = 0
    # Only a row at which the values stop rising or falling can matter, and a long run has far fewer of these.
    slopes = np.sign(np.diff(values, prepend=values[:1], append=values[-1:]))
    rows = np.flatnonzero((slopes[:-1] != slopes[1:]) | (np.arange(len(values)) == 0))
    numbers = values[rows].tolist()
    for row, value in enumerate(numbers):
        highest = row if value > numbers[highest] else highest
        lowest = row if value < numbers[lowest] else lowest
        if direction >= 0 and value < numbers[highest] - least:
            found += [highest] if direction else []
            direction = -1
            lowest = row
        elif direction <= 0 and value > numbers[lowest] + least:
            found += [lowest] if direction else []
            direction = 1
            highest = row
    return rows[np.array(found, dtype=int)]


def _half_periods_of_swings(t: Array, values: Array, least: float, explained: list[Array]) -> Array:
    rows = reversals(values, least)
    times = t[rows]
    sizes = np.abs(np.diff(values[rows]))
    is_swinging = np.zeros(len(sizes), dtype=bool)  # from each reversal to the next
    is_driven = np.zeros(max(len(times) - REVERSALS, 0), dtype=bool)  # from each reversal, over so many
    for others in explained:
        counts = np.searchsorted(others, times)
        is_driven |= counts[REVERSALS:] - counts[:-REVERSALS] >= EXPLAINED
    for first in np.flatnonzero(~is_driven):
        last = first + REVERSALS
        if sizes[last - 2 : last].min() > DYING * sizes[first : first + 2].max():
            is_swinging[first:last] = True
    return np.diff(times)[is_swinging]
