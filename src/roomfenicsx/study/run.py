"""A whole study: the stages in order, from a case to a result folder."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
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
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study import robustness, stages, storing, summary
from roomfenicsx.study.designing import Designer
from roomfenicsx.study.scenario import SignalSet
from roomfenicsx.study.simulating import Simulations, surviving
from roomfenicsx.study.summary import Entry
from roomfenicsx.study.verdicts.outcome import Outcome, runs_away

STAGES = ("mesh", "flow", "plant", "spectrum", "design", "verify", "simulate", "robustness", "output")
LEAST_TRIAL_SECONDS = 20  # A trial that nobody asked for may take this long, or as long as the run before it.

type Trials = Callable[[float], list[dict[str, Entry]]]


@one_blas_thread
def run_study(
    case: Case | str | Path, output: str | Path, *, figures: bool = True, comm: Comm | None = None
) -> stored.Results:
    """Run a case from mesh to figures, into the folder `output`.

    A controller that fails or is unstable does not raise: its `status` in the summary says so.
    """
    case = case if isinstance(case, Case) else load_case(case)
    comm, folder = comm or world(), Path(output)
    warn_if_oversubscribed(comm)
    staging = on_root(comm, lambda: Staging(folder))
    with ExitStack() as cleanup:
        if staging:
            cleanup.callback(staging.close)
        path = comm.bcast(staging.path if staging else None)
        has_fields = figures and not case.plant and case.output.snapshots != 0
        renderer = on_root(comm, lambda: cleanup.enter_context(Renderer()) if has_fields else None)
        with collected_warnings() as warnings, recorded_timings() as seconds:
            content, run_trials = _study(case, path, comm)

            def write_summary(into: Path) -> None:
                timings = {name: seconds[name] for name in STAGES}
                stored.write_json(into / SUMMARY, content | {"warnings": warnings, "timings": timings})

            on_root(comm, lambda: write_summary(path))
            on_root(comm, lambda: staging.commit() if staging else None)
            # The results are safe now, whatever becomes of the trials.
            if trials := run_trials(max(LEAST_TRIAL_SECONDS, sum(seconds.values()))):
                for name in trials[0]:
                    content["controllers"][name]["robustness"] = [trial[name] for trial in trials]
                on_root(comm, lambda: write_summary(path))
                on_root(comm, lambda: staging.replace(SUMMARY) if staging else None)
        if figures:
            log.info("Drawing")
            on_root(comm, lambda: draw_report(stored.load_results(folder), renderer=renderer))
    return stored.load_results(folder)


def _study(case: Case, path: Path, comm: Comm) -> tuple[Entry, Trials]:
    """Write all files but summary.json. Give its content, and the robustness trials that are still to be run."""
    on_root(comm, lambda: store_case(case, path))
    plant = stages.assemble_plant(case, comm=comm)
    designer = Designer(case, plant)
    requests = designer.requests
    with stage("design" if requests else "spectrum", f"Preparing the model, of {plant.order:,} unknowns"):
        plant.pencil.factorise()
    with stage("spectrum", "Finding its slowest and its unstable modes"):
        eigenvalues = stages.spectrum(plant)
        plant.physics.warn_if_unsteady(eigenvalues)
        hankel_values = _hankel_values(case, plant)
    with stage("plant"):
        steady = plant.steady_state(_constant_disturbances(case, plant))
        plant_entry = summary.plant_entry(plant, eigenvalues, steady) | {"hankel_singular_values": hankel_values}
    with stage("output"):
        if fields := storing.FieldWriter.if_wanted(path, case, plant):
            fields.write_flow(steady)

    failures: dict[str, str] = {}
    verdicts = _design_all(designer, failures)
    outcomes: dict[str, Outcome] = {}
    simulation = None
    run_trials: Trials = _no_trials
    if verdicts:
        simulator = Simulator(plant, _scenario(case, plant, verdicts))
        outcomes = Simulations(simulator, designer, verdicts, failures).run_all(fields)
        verdicts |= _runaways(plant, verdicts, outcomes)
        simulation = summary.simulation_entry(simulator, outcomes.values())
        controllers = {name: verdicts[name].controller for name in outcomes}
        if controllers:
            run_trials = partial(robustness.run_trials, case, plant, controllers, simulator.scenario, designer.variants)
        simulator.release()

    with stage("output", "Saving"):
        if fields:
            fields.write_series(simulation["time_step"] if simulation else 0.0)
        storing.write_plant(path, case, plant)
        entries = {name: summary.failure_entry(plant, requests[name], reason) for name, reason in failures.items()}
        for name, outcome in outcomes.items():
            storing.write_controller(path, name, verdicts[name], outcome, comm)
            entries[name] = summary.controller_entry(case, plant, requests[name], verdicts[name], outcome)
            entries[name]["robustness"] = []
        content = {
            "format": stored.FORMAT,
            "generator": GENERATOR,
            "title": case.title or case.path.stem,
            "versions": versions(),
            "ranks": comm.size,
            "units": summary.units_entry(case),
            **plant.physics.entries(steady),
            "plant": plant_entry,
            "nominal": summary.nominal_entry(case),
            "simulation": simulation,
            "controllers": {name: entries[name] for name in requests},
        }
    return content, run_trials


def _no_trials(unasked_seconds: float) -> list[dict[str, Entry]]:
    return []


def _hankel_values(case: Case, plant: Plant) -> Array | None:
    """Of a stable [plant], to compare with published ones. No controller depends on them."""
    with suppress(SolveError):
        if case.plant:
            return stages.balanced_truncation(plant, 0)["hankel_singular_values"]
    return None


def _constant_disturbances(case: Case, plant: Plant) -> Array:
    """Outside SI, a formula with no constant part counts as 0."""
    end_time = case.simulation.end_time
    signals = {
        name: signal
        for name, signal in case.disturbance_signals.items()
        if case.is_si or signal.frequencies is not None or not isinstance(signal, FormulaSignal)
    }
    return np.array([signals[name].mean(end_time) if name in signals else 0.0 for name in plant.disturbances])


def _design_all(designer: Designer, failures: dict[str, str]) -> dict[str, Verdict]:
    designer.prepare()
    verdicts = {}
    for name in designer.requests:
        with surviving(name, failures):
            verdicts[name] = designer.design(name)
    designer.release()
    for warning in warnings_of(verdicts):
        log.warning(warning)
    return verdicts


def _runaways(plant: Plant, verdicts: dict[str, Verdict], outcomes: dict[str, Outcome]) -> dict[str, Verdict]:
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
    script, settings = SignalSet.of_case(case), case.simulation
    controllers, poles = [v.controller for v in verdicts.values()], [v.loop.poles for v in verdicts.values()]
    timing = script.timing(plant, controllers, poles, settings.end_time, settings.time_step)
    rules.check_step_count(case, timing.end_time, timing.time_step)
    rules.check_signals(case, timing.end_time, timing.steps)
    return script.scenario(plant, timing, settings.seed)
