"""Simulates a study's controllers. One that we tuned, and that makes the nonlinear room swing, is tuned again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, muted, stage
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.simulation.stepping import Snapshots
from roomfenicsx.study.anticipating import automatic_keys, with_best_anticipation
from roomfenicsx.study.designing import Designer
from roomfenicsx.study.verdicts.outcome import Outcome, tolerances_of
from roomfenicsx.study.verdicts.swinging import keeps_swinging

LARGER_RESERVES = (5.0, 12.0)  # of gain, tried in turn for a loop that swings
PLAUSIBLE_AIR = (-30, 70)  # °C


@contextmanager
def surviving(name: str, failures: dict[str, str]) -> Iterator[None]:
    """One controller's failure must not cost the others their results."""
    try:
        yield
    except (SolveError, np.linalg.LinAlgError) as error:
        failures[name] = str(error)
        log.error(f"controllers.{name} failed: {error}")


class Simulations:
    """`verdicts` and `failures` are by the controllers' names, and are brought up to date as the runs show more."""

    def __init__(
        self, simulator: Simulator, designer: Designer, verdicts: dict[str, Verdict], failures: dict[str, str]
    ) -> None:
        self.simulator = simulator
        self.designer = designer
        self.case = designer.case
        self.verdicts = verdicts
        self.failures = failures
        self._predictions: dict[str, Trajectory] = {}

    def run_all(self, snapshots_of: Callable[[str], Snapshots]) -> dict[str, Outcome]:
        """`snapshots_of` gives what a controller's run calls with its states."""
        self.simulator.start_projection()
        for name in self.verdicts:
            with surviving(name, self.failures):
                self._choose_anticipation(name)
        if self.simulator.is_nonlinear(self.case.simulation.method):
            # All predictions first, as they share factorisations that the nonlinear runs have no use for.
            for name in self.verdicts:
                with surviving(name, self.failures):
                    self._predict(name)
            self.simulator.release()
        outcomes = {}
        for name in [name for name in self.verdicts if name not in self.failures]:
            with surviving(name, self.failures):
                outcomes[name] = self._run_until_calm(name, snapshots_of(name))
                _warn_of_implausible_air(self.case, name, outcomes[name].run)
        return outcomes

    def _choose_anticipation(self, name: str) -> None:
        """Settle a `lead` or an `offset` that is "auto"."""
        verdict = self.verdicts[name]
        keys = automatic_keys(self.designer.requests[name])
        if keys and verdict.is_stable and isinstance(verdict.controller, Controller):
            with stage("design", f"Finding the best {' and '.join(keys)} of {name}"), muted():
                best = with_best_anticipation(self.case, self.simulator, verdict.controller, keys)
            self.verdicts[name] = replace(verdict, controller=best)

    def _predict(self, name: str) -> None:
        with stage("simulate", f"Predicting {name}"), muted():
            self._predictions[name] = self.simulator.predicted(self.verdicts[name].controller)

    def _run_until_calm(self, name: str, snapshots: Snapshots) -> Outcome:
        for reserve in LARGER_RESERVES if self.verdicts[name].has_gain_reserve else ():
            try:
                return self._run(name, snapshots, stops_at_swings=True)
            except _SwingingError:
                log.info(f"With {name} the room swings, so it is tuned more gently")
            try:
                gentler = self.designer.design(name, reserve)
            except (SolveError, np.linalg.LinAlgError):
                break
            if not gentler.is_stable:
                break
            self.verdicts[name] = gentler
            self._choose_anticipation(name)
            self._predict(name)
            self.simulator.release()
        return self._run(name, snapshots, stops_at_swings=False)

    def _run(self, name: str, snapshots: Snapshots, stops_at_swings: bool) -> Outcome:
        simulator = self.simulator
        review = partial(self._stop_if_swinging, name) if stops_at_swings else None
        with stage("simulate", f"Simulating {name}"):
            run = simulator.run(self.verdicts[name].controller, self.case.simulation.method, snapshots, review)
        balance = simulator.heat_meter.balance()
        return Outcome(run, self._predictions.get(name), simulator.method, balance, simulator.accuracy)

    def _stop_if_swinging(self, name: str, run: Trajectory) -> None:
        if keeps_swinging(run, self._predictions[name], tolerances_of(self.case, run.sensors)):
            raise _SwingingError


class _SwingingError(Exception):
    """Ends a run early. Swings take many short steps, and the run would be thrown away."""


def _warn_of_implausible_air(case: Case, name: str, run: Trajectory) -> None:
    low, high = run.temperature_range
    if not case.is_si or case.plant or PLAUSIBLE_AIR[0] <= low <= high <= PLAUSIBLE_AIR[1]:
        return
    cures = []
    if unlimited := [actuator for actuator in run.actuators if not case.actuators[actuator].limits]:
        cures.append(f"give {' and '.join(unlimited)} limits")
    if not (case.air.buoyancy or case.air.velocity or case.flow):
        cures.append("set air.buoyancy = true")
    cures.append("check that the box of each heat source has its true size")
    advice = ", and ".join(cures)
    log.warning(
        f"With {name}, the air is between {low:.3g} and {high:.3g} °C, which is no room to live in. "
        f"{advice[0].upper()}{advice[1:]}."
    )
