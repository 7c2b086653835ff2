"""A whole study: the stages in order, from a case to a result folder."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from roomfenicsx.case.checks import rules
from roomfenicsx.case.files import store_case
from roomfenicsx.case.load import load_case
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import FormulaSignal
from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.design.verdict import Verdict, warnings_of
from roomfenicsx.report.pictures import draw_report
from roomfenicsx.report.scenes.child import Renderer
from roomfenicsx.results import stored
from roomfenicsx.results.folder import GENERATOR, SUMMARY, Staging
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread, versions
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import Comm, on_root, warn_if_oversubscribed, world
from roomfenicsx.runtime.progress import collected_warnings, log, recorded_timings, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import NO_SNAPSHOTS, Simulator
from roomfenicsx.simulation.stepping import Snapshots
from roomfenicsx.study import robustness, stages, storing, summary
from roomfenicsx.study.designing import Designer
from roomfenicsx.study.limit import StudyLimit
from roomfenicsx.study.living import Living
from roomfenicsx.study.scenario import SignalSet
from roomfenicsx.study.simulating import Simulations, surviving
from roomfenicsx.study.small_room import store_small_room
from roomfenicsx.study.summary import Entry
from roomfenicsx.study.verdicts.outcome import Outcome, runs_away

STAGES = ("mesh", "flow", "plant", "spectrum", "design", "verify", "simulate", "robustness", "output")
LEAST_TRIAL_SECONDS = 20  # A trial that nobody asked for may take this long, or as long as the run before it.


@one_blas_thread
def run_study(
    case: Case | str | Path, output: str | Path, *, figures: bool = True, comm: Comm | None = None
) -> stored.Results:
    """Run a case from its mesh to its figures, as `roomfenicsx run` does.

    Args:
        case: A case from `load_case`, the path of a case file, or the name of a built-in case.
        output: The result folder. An earlier result in it is replaced only once the new one is whole.
        figures: Whether to draw the figures and the report.
        comm: The MPI ranks that share the work. The default is all of them.

    Returns:
        The stored results, as `load_results` gives them. A controller that fails or is unstable raises nothing: its
        `status` in the summary says so.

    Raises:
        InputError: The case is at fault, or the folder cannot be used.
        SolveError: The flow, the operating point or the plant's modes were not found.
    """
    case = case if isinstance(case, Case) else load_case(case)
    comm = comm or world()
    folder = Path(output)
    warn_if_oversubscribed(comm)
    staging = on_root(comm, lambda: Staging(folder))
    with ExitStack() as cleanup:
        if staging:
            cleanup.callback(staging.close)
        path = comm.bcast(staging.path if staging else None)
        has_fields = figures and not case.plant and case.output.snapshots != 0
        renderer = on_root(comm, lambda: cleanup.enter_context(Renderer()) if has_fields else None)
        with collected_warnings() as warnings, recorded_timings() as seconds:
            study = _Study(case, path, comm)
            study.design()
            study.simulate()
            content = study.save()

            def write_summary() -> None:
                timings = {name: seconds[name] for name in STAGES}
                stored.write_json(path / SUMMARY, content | {"warnings": warnings, "timings": timings})

            on_root(comm, write_summary)
            on_root(comm, lambda: staging.commit() if staging else None)
            # The results are safe now, whatever becomes of the trials.
            if trials := study.try_changed_plants(max(LEAST_TRIAL_SECONDS, sum(seconds.values()))):
                for name in study.outcomes:
                    content["controllers"][name]["robustness"] = [trial[name] for trial in trials if name in trial]
                on_root(comm, write_summary)
                on_root(comm, lambda: staging.replace(SUMMARY) if staging else None)
        if figures:
            log.info("Drawing")
            on_root(comm, lambda: draw_report(stored.load_results(folder), renderer=renderer))
    return stored.load_results(folder)


class _Study:
    """One case on its way into the folder `path`. Making it solves the room, and the methods follow in their order."""

    def __init__(self, case: Case, path: Path, comm: Comm) -> None:
        self.path = path
        on_root(comm, lambda: store_case(case, path))
        self.plant = plant = stages.assemble_plant(case, comm=comm)
        self.case = case = plant.physics.case or case
        self.designer = Designer(case, plant)
        with stage("design" if case.controllers else "spectrum", f"Preparing the model, of {plant.order:,} unknowns"):
            plant.pencil.factorise()
        with stage("spectrum", "Finding its slowest and its unstable modes"):
            eigenvalues = stages.spectrum(plant)
            plant.physics.warn_if_unsteady(eigenvalues)
            hankel_values = _hankel_values(case, plant)
        with stage("plant"):
            self.steady = _steady_without_control(case, plant)
            self.plant_entry = summary.plant_entry(plant, eigenvalues, hankel_values, self.steady)
        with stage("output"):
            self.fields = storing.FieldWriter.if_wanted(path, case, plant)
            if self.fields:
                self.fields.write_flow(self.steady)
        # Each of these is by the controllers' names.
        self.verdicts: dict[str, Verdict] = {}
        self.failures: dict[str, str] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.simulator: Simulator | None = None
        self.limit: Entry | None = None
        self.living: Living | None = None
        self.free: Outcome | None = None  # the run of a case without controllers

    def design(self) -> None:
        self.designer.prepare()
        for name in self.case.controllers:
            with surviving(name, self.failures):
                self.verdicts[name] = self.designer.design(name)
        self.designer.release()
        for warning in warnings_of(self.verdicts):
            log.warning(warning)

    def simulate(self) -> None:
        if not self.case.controllers and self.case.simulation.end_time:
            self._simulate_without_control()
        if not self.verdicts:
            return
        self.simulator = Simulator(
            self.plant, _scenario(self.case, self.plant, self.verdicts), self.designer.small_room
        )
        controllers = [verdict.controller for verdict in self.verdicts.values()]
        limit = StudyLimit.if_wanted(self.case, self.plant, self.simulator.scenario, controllers)
        self.living = Living.if_real(self.case, self.plant, self.simulator.scenario, controllers)
        simulations = Simulations(self.simulator, self.designer, self.verdicts, self.failures)
        self.outcomes = simulations.run_all(self._snapshots_of)
        self.limit = limit.entry(self.designer.small_room) if limit else None
        self.verdicts |= _runaways(self.plant, self.verdicts, self.outcomes)
        self.simulator.release()

    def _simulate_without_control(self) -> None:
        self.simulator = simulator = Simulator(self.plant, _scenario(self.case, self.plant, {}))
        self.living = Living.if_real(self.case, self.plant, simulator.scenario, [])
        snapshots = self._snapshots_of(stored.FREE)
        try:
            with stage("simulate", "Simulating without controllers"):
                run = simulator.run(None, self.case.simulation.method, snapshots)
            self.free = Outcome(run, None, simulator.method, simulator.heat_meter.balance(), simulator.accuracy)
        except SolveError as error:  # The steady results are still worth keeping.
            log.warning(f"The run without controllers failed: {error}")
        simulator.release()

    def _snapshots_of(self, name: str) -> Snapshots:
        assert self.simulator
        snapshots = self.fields.snapshots_of(name, self.simulator.timing) if self.fields else NO_SNAPSHOTS
        return self.living.watching(name, snapshots) if self.living else snapshots

    def _living_entries(self, name: str, outcome: Outcome) -> Entry:
        return self.living.entries_of(name, outcome.run) if self.living else {}

    def save(self) -> Entry:
        """Write all files but summary.json, and give its content."""
        case, plant, requests = self.case, self.plant, self.designer.requests
        simulation = summary.simulation_entry(self.simulator, self.outcomes.values()) if self.simulator else None
        with stage("output", "Saving"):
            if self.fields:
                self.fields.write_series(simulation["time_step"] if simulation else 0.0)
            if self.fields and self.living:
                names = [stored.FREE] if self.free else self.outcomes
                self.fields.write_moments({name: self.living.moments(name) for name in names})
            storing.write_plant(self.path, case, plant)
            if self.simulator:
                outcomes = [outcome for outcome in (self.free, *self.outcomes.values()) if outcome]
                store_small_room(self.path, case, self.simulator, outcomes)
            physics = plant.physics.entries(self.steady)
            free = {}
            if self.free:
                run = self.free.run
                on_root(plant.comm, lambda: stored.write_signals(self.path, stored.FREE, run))
                costs = self._living_entries(stored.FREE, self.free)
                free[stored.FREE] = summary.free_entry(case, plant, self.free) | costs
            entries = {name: summary.failure_entry(plant, requests[name], why) for name, why in self.failures.items()}
            for name, outcome in self.outcomes.items():
                storing.write_controller(self.path, name, self.verdicts[name], outcome, plant.comm)
                entries[name] = summary.controller_entry(case, plant, requests[name], self.verdicts[name], outcome)
                entries[name] |= self._living_entries(name, outcome)
            return {
                "format": stored.FORMAT,
                "generator": GENERATOR,
                "title": case.title or case.path.stem,
                "versions": versions(),
                "ranks": plant.comm.size,
                "units": summary.units_entry(case),
                **physics,
                "plant": self.plant_entry,
                "nominal": summary.nominal_entry(case),
                "simulation": simulation,
                **(self.living.entries() if self.living else {}),
                "controllers": {name: entries[name] for name in requests},
                **({"limit": self.limit} if self.limit else {}),
                **free,
            }

    def try_changed_plants(self, unasked_seconds: float) -> list[dict[str, Entry]]:
        """The robustness trials of the controllers that were simulated."""
        if not self.simulator or not self.outcomes:
            return []
        controllers = {name: self.verdicts[name].controller for name in self.outcomes}
        scenario = self.simulator.scenario
        return robustness.run_trials(
            self.case, self.plant, controllers, scenario, self.designer.variants, unasked_seconds
        )


def _hankel_values(case: Case, plant: Plant) -> Array | None:
    """Those of a stable plant from a file, to compare with published ones. No controller depends on them."""
    with suppress(SolveError):
        if case.plant:
            return stages.balanced_truncation(plant, 0, disturbances=())["hankel_singular_values"]
    return None


def _steady_without_control(case: Case, plant: Plant) -> Array | None:
    """The steady state in which only the actuators that have a signal are on, each at its mean."""
    steady = plant.steady_state(_constant_disturbances(case, plant))
    signals = SignalSet.of_case(case).inputs
    if steady is None or not signals:
        return steady
    means = [signals[name].mean(case.simulation.end_time) if name in signals else 0.0 for name in plant.actuators]
    return steady + plant.steady_response(plant.B) @ np.array(means)


def _constant_disturbances(case: Case, plant: Plant) -> Array:
    """The means at which the room without control is shown. Outside SI, a formula with no constant part counts as 0."""
    means = {
        name: signal.mean(case.simulation.end_time)
        for name, signal in case.disturbance_signals.items()
        if case.is_si or signal.frequencies is not None or not isinstance(signal, FormulaSignal)
    }
    return np.array([means.get(name, 0.0) for name in plant.disturbances])


def _runaways(plant: Plant, verdicts: dict[str, Verdict], outcomes: dict[str, Outcome]) -> dict[str, Verdict]:
    """New verdicts for the loops that are stable on paper, but whose limits let an unstable plant escape."""
    if not np.any(plant.not_decaying().real > MARGINAL * plant.pencil.slow_rate):
        return {}
    lost = {
        name: replace(verdicts[name], runs_away=True)
        for name, outcome in outcomes.items()
        if verdicts[name].is_stable and runs_away(outcome.run, verdicts[name].controller)
    }
    for warning in warnings_of(lost):
        log.warning(warning)
    return lost


def _scenario(case: Case, plant: Plant, verdicts: dict[str, Verdict]) -> Scenario:
    """The case's signals, on one grid of times for all of its controllers."""
    signals = SignalSet.of_case(case)
    controllers = [verdict.controller for verdict in verdicts.values()]
    poles = [verdict.loop.poles for verdict in verdicts.values()]
    timing = signals.timing(plant, controllers, poles, case.simulation.end_time, case.simulation.time_step)
    rules.check_step_count(case, timing.end_time, timing.time_step)
    rules.check_signals(case, timing.end_time, timing.steps)
    return signals.scenario(plant, timing, case.simulation.seed)
