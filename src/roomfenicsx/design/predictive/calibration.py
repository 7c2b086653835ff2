"""Corrects a linearisation for what the actuators do at full size, from a short trial on the nonlinear room.

A radiator that is off at the operating point has no plume there. In use, its plume warms a thermostat more than a
table, which the linearisation cannot know. A reading shows such an error at its own sensor, but not at another.

So each actuator in turn runs through a few levels, with all disturbances as at the start. What the readings then differ
by from the linear model is fitted by least squares, as a sum of first-order lags of the inputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg
import scipy.signal

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.predictive.parts import parts_of
from roomfenicsx.design.predictive.small_model import ProjectedPlant
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.steps import Steps
from roomfenicsx.simulation.signals import Scenario, Signal
from roomfenicsx.simulation.timing import HOUR, Timing

LEVELS = (0.5, 1, 1, 0.3, 0.3, 0)  # Each lasts an hour.
SWING = 6.0  # K. The level 1 is the actuator's limit, unless that would move a sensor by more in the trial.
STEP = 300  # s
LAGS = np.array([600, 1800, 5400])  # s
RIDGE = 1e-3  # This weight on the coefficients keeps like lags from cancelling each other.


def calibrated(
    projected: ProjectedPlant, plant: Plant, actuators: Sequence[str], simulate: Callable[[Scenario], Trajectory]
) -> ProjectedPlant:
    """Give the projection with the fitted lags as further states. `simulate` runs the nonlinear room."""
    per_level = round(HOUR / STEP)
    model = projected.sampled(STEP, len(LEVELS) * per_level, actuators)
    columns = model.columns(actuators)
    reaches = np.abs(model.step_responses(len(LEVELS) * per_level)).max(axis=(0, 1))[columns]
    hourly = _trial_inputs(plant, actuators, reaches)
    hours = HOUR * np.arange(len(hourly), dtype=float)
    timing = Timing(HOUR * len(hourly), per_level * len(hourly), is_chosen=True, by_the_clock=True)
    start: dict[str, Signal] = {
        name: partial(np.full_like, fill_value=v) for name, v in zip(model.signals, model.start, strict=True)
    }
    inputs = {name: start[name] for name in plant.actuators}
    inputs |= {name: Steps(hours, levels).at_times for name, levels in zip(actuators, hourly.T, strict=True)}
    scenario = Scenario({}, {name: start[name] for name in plant.disturbances}, timing, hours[1:], 0, {}, inputs)
    run = simulate(scenario)

    v = np.zeros((timing.steps + 1, len(model.signals)))
    v[:-1, columns] = np.repeat(hourly, per_level, axis=0) - model.start[columns]
    misses = np.column_stack([run.readings[name] for name in model.sensors]) - model.readings(v)
    sizes = np.abs(v[:, columns]).max(axis=0)
    decays = np.exp(-STEP / LAGS)
    lagged = np.hstack([scipy.signal.lfilter([0, 1 - a], [1, -a], v[:, columns] / sizes, axis=0) for a in decays])
    gram = lagged.T @ lagged
    weights = np.linalg.solve(gram + RIDGE * np.diag(np.diag(gram)), lagged.T @ misses)

    rates = np.repeat(1 / LAGS, len(actuators))
    system = projected.system
    B = np.zeros((len(rates), system.B.shape[1]))
    B[:, columns] = rates[:, None] * np.tile(np.diag(1 / sizes), (len(LAGS), 1))
    A = scipy.linalg.block_diag(system.A, -np.diag(rates))
    return replace(projected, system=DenseSystem(A, np.vstack([system.B, B]), np.hstack([system.C, weights.T])))


def _trial_inputs(plant: Plant, actuators: Sequence[str], reaches: Array) -> Array:
    """Give the inputs in each hour. An actuator that works both ways is tried in the one that raises its input."""
    even_prices = Timetables.of([Steps(np.zeros(1), np.ones(1))] * len(actuators), 1, 1)
    parts = parts_of(plant, actuators, reaches, even_prices)
    _, first = np.unique(np.abs(parts.directions).argmax(axis=0), return_index=True)
    largest = parts.directions[:, first] * np.minimum(parts.tops[first], SWING)
    return parts.idle + np.kron(largest.T, np.array(LEVELS)[:, None])
