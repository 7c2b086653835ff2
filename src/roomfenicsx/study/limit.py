"""The summary's entry on the limit: what no controller can beat, and how early heating must start."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.predictive.calibration import calibrated
from roomfenicsx.design.predictive.limit import INSTANT, BestRun, Limit
from roomfenicsx.design.predictive.small_model import ProjectedPlant
from roomfenicsx.design.predictive.timing import DAY
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import Experience, Simulator
from roomfenicsx.study import scores
from roomfenicsx.study.verdicts.outcome import tolerances_of

LONGEST_UNASKED = 31 * DAY  # A longer run gets its limit only beside a predictive controller.
AT_FULL_POWER = 0.95
LEAST_RISE = 0.01  # K
COMFORT_KEYS = ("discomfort", "too_cold", "too_warm")


@dataclass(frozen=True)
class StudyLimit:
    """What the limit of one study is found from. The projection is made early, while the plant is factorised."""

    case: Case
    plant: Plant
    projected: ProjectedPlant
    scenario: Scenario
    actuators: tuple[str, ...]
    goals: list[str]

    @classmethod
    def if_wanted(
        cls, case: Case, plant: Plant, scenario: Scenario, controllers: list[Designed]
    ) -> "StudyLimit | None":
        """Take the actuators and the goals of all these controllers. Not every case has a limit."""
        planning = plant.goal.planning
        read = {name for controller in controllers for name in controller.sensors}.union(plant.goal.unmeasured)
        goals = [name for name in planning.bands if name in read and name not in planning.borrowers]
        driven = {name for controller in controllers for name in controller.actuators}
        actuators = tuple(name for name in plant.actuators if name in driven)
        is_wanted = bool(set(goals) & set(scenario.comfort)) and scenario.timing.end_time <= LONGEST_UNASKED
        is_wanted |= any(isinstance(controller, PredictiveController) for controller in controllers)
        if is_wanted and case.is_si and not case.plant:
            with _as_a_warning(), stage("simulate"):
                return cls(case, plant, ProjectedPlant.of(plant, plant.sensors), scenario, actuators, goals)
        return None

    def entry(self, small_room: Experience | None) -> dict[str, Any] | None:
        """Solve for the limit. `small_room` is what the study's runs have learned of the nonlinear room."""
        with _as_a_warning(), stage("simulate", "Finding the limit of what any controller could do"):
            limit = self._on(self.projected)
            best = limit.solve(limit.prices, limit.edges)
            run = _as_trajectory(best, self.plant.sensors, self.actuators)
            comfort = scores.comfort_entries(self.case, run, ())
            return {
                "is_linearised": self.case.is_nonlinear,
                "time_step": best.t[1],
                "goals": self.goals,
                **{key: {name: comfort[key][name] for name in self.goals} for key in COMFORT_KEYS},
                **scores.cost_entries(self.case, self.plant, run),
                "early_starts": _early_starts(self._at_full_power(small_room) or limit),
            }
        return None

    def _on(self, projected: ProjectedPlant) -> Limit:
        tolerances = dict(zip(self.goals, tolerances_of(self.case, self.goals), strict=True))
        return Limit(self.plant, projected, self.scenario, self.actuators, tolerances)

    def _at_full_power(self, small_room: Experience | None) -> Limit | None:
        """Give the program on a model with the heaters' plumes, if the runs have learned these.

        A plume takes heat past the people to the ceiling, so the linearisation would start too late for them.
        """
        if not (small_room and small_room.supervisor and set(self.goals) & set(self.plant.goal.unmeasured)):
            return None

        def simulate(trial: Scenario) -> Trajectory:
            return Simulator(self.plant, trial, small_room).rehearse(None, "reduced")

        return self._on(calibrated(self.projected, self.plant, self.actuators, simulate))


@contextmanager
def _as_a_warning() -> Iterator[None]:
    """A study is worth having without its limit."""
    try:
        yield
    except (SolveError, np.linalg.LinAlgError) as error:
        log.warning(f"The limit was not found. {error}")


def _as_trajectory(best: BestRun, sensors: tuple[str, ...], actuators: tuple[str, ...]) -> Trajectory:
    """Each step gets a row at its start and one just before its end, so that the inputs are a staircase."""
    t = np.column_stack([best.t[:-1], best.t[1:] - INSTANT * best.t[1]]).ravel()
    y = np.repeat(best.y, 2, axis=0)[1:-1]
    return Trajectory(t, y, y, np.repeat(best.u, 2, axis=0), sensors, actuators, (np.nan, np.nan))


def _early_starts(limit: Limit) -> list[dict[str, float]]:
    """For each time at which a low edge rises, tell how long before it the heating must start."""
    run = limit.latest_heating()
    lows_before, lows_after = limit.edges[0]
    shares = limit.heating_shares(run.u)
    is_at_edge = run.y[:, limit.goal_rows] < lows_after + LEAST_RISE
    starts = []
    for goal, changes in enumerate((lows_after - lows_before).T):
        jumps = np.flatnonzero(np.abs(changes) > LEAST_RISE)
        for previous, rise in zip([0, *jumps], jumps, strict=False):
            if changes[rise] > 0:
                steps = _steps_ahead(shares[previous:rise, goal], is_at_edge[previous:rise, goal])
                starts.append({"time": run.t[rise], "lead": steps * run.t[1]})
    return sorted(starts, key=lambda start: start["time"])


def _steps_ahead(shares: Array, is_at_edge: Array) -> int:
    """Count the steps of a setback from the start of the spell at full power that lifts the room off its low edge.

    Earlier spells only hold that edge. Without such a spell, it is the one last step if that heats, or else 0.
    """
    is_full = shares >= AT_FULL_POWER
    last_at_edge = np.flatnonzero(is_at_edge).max(initial=0)
    if not is_full[last_at_edge:].any():
        return int(shares[-1] > 1e-6)
    in_the_spell = last_at_edge + is_full[last_at_edge:].argmax()
    first = np.flatnonzero(~is_full[:in_the_spell]).max(initial=-1) + 1
    return len(shares) - int(first)
