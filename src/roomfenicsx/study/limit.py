"""The summary's entry on the limit: what no controller can beat, and how early heating must start."""

from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.predictive.limit import INSTANT, BestRun, Limit
from roomfenicsx.design.predictive.timing import DAY
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.study import scores
from roomfenicsx.study.verdicts.outcome import tolerances_of

LONGEST_UNASKED = 31 * DAY  # A longer run gets its limit only beside a predictive controller.
AT_FULL_POWER = 0.95
LEAST_RISE = 0.01  # K


def limit_entry(case: Case, plant: Plant, scenario: Scenario, controllers: list[Designed]) -> dict[str, Any] | None:
    """Solve for the limit with the actuators and the goals of all these controllers. Not every case has one."""
    planning = plant.goal.planning
    read = {name for controller in controllers for name in controller.sensors}.union(plant.goal.unmeasured)
    goals = [name for name in planning.bands if name in read and name not in planning.borrowers]
    driven = {name for controller in controllers for name in controller.actuators}
    actuators = tuple(name for name in plant.actuators if name in driven)
    is_wanted = bool(set(goals) & set(scenario.comfort)) and scenario.timing.end_time <= LONGEST_UNASKED
    is_wanted |= any(isinstance(controller, PredictiveController) for controller in controllers)
    if not (is_wanted and case.is_si) or case.plant:
        return None
    try:
        with stage("simulate", "Finding the limit of what any controller could do"):
            limit = Limit(plant, scenario, actuators, goals, tolerances_of(case, goals))
            best = limit.solve(limit.prices, limit.edges)
            latest = limit.latest_heating()
    except (SolveError, np.linalg.LinAlgError) as error:
        log.warning(f"The limit was not found. {error}")
        return None
    run = _as_trajectory(best, plant.sensors, actuators)
    comfort = scores.comfort_entries(case, run, ())
    return {
        "is_linearised": case.is_nonlinear,
        "time_step": best.t[1],
        "goals": goals,
        **{key: {name: comfort[key][name] for name in goals} for key in ("discomfort", "too_cold", "too_warm")},
        **scores.cost_entries(case, plant, run),
        "early_starts": _early_starts(limit, latest),
    }


def _as_trajectory(best: BestRun, sensors: tuple[str, ...], actuators: tuple[str, ...]) -> Trajectory:
    """Each step gets a row at its start and one just before its end, so that the inputs are a staircase."""
    t = np.column_stack([best.t[:-1], best.t[1:] - INSTANT * best.t[1]]).ravel()
    y = np.repeat(best.y, 2, axis=0)[1:-1]
    return Trajectory(t, y, y, np.repeat(best.u, 2, axis=0), sensors, actuators, (np.nan, np.nan))


def _early_starts(limit: Limit, run: BestRun) -> list[dict[str, float]]:
    """For each time at which a low edge rises, tell how long before it one of the heaters must first be at full power.

    If that is never needed, the lead is the one step in which there is heating, or 0.
    """
    lows_before, lows_after = limit.edges[0]
    shares = limit.heating_shares(run.u)
    step = run.t[1]
    starts = []
    for goal, changes in enumerate((lows_after - lows_before).T):
        jumps = np.flatnonzero(np.abs(changes) > LEAST_RISE)
        for previous, rise in zip([0, *jumps], jumps, strict=False):
            if changes[rise] > 0:
                setback = shares[previous:rise, goal]
                is_full = setback >= AT_FULL_POWER
                steps = len(setback) - is_full.argmax() if is_full.any() else int(setback[-1] > 1e-6)
                starts.append({"time": run.t[rise], "lead": steps * step})
    return sorted(starts, key=lambda start: start["time"])
