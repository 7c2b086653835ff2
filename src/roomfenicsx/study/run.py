"""A whole study: the stages in order, from a case to a result folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from roomfenicsx.case import rules
from roomfenicsx.case.controllers import request_for, signal_frequencies
from roomfenicsx.case.files import store_case
from roomfenicsx.case.load import changed, load_case
from roomfenicsx.case.schema import Case, ControllerSettings
from roomfenicsx.case.signals import constant_part
from roomfenicsx.control.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.choice import Specification
from roomfenicsx.design.verdict import Verdict, design_and_verify
from roomfenicsx.linalg.memory import free_memory
from roomfenicsx.report.pictures import draw_report
from roomfenicsx.results import stored
from roomfenicsx.results.folder import GENERATOR, SUMMARY, Staging
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread, versions
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import Comm, on_root, world
from roomfenicsx.runtime.progress import collected_warnings, log, recorded_timings, stage
from roomfenicsx.simulation.linear import Timing, choose_timing, simulate
from roomfenicsx.study import stages, storing, summary
from roomfenicsx.study.robustness import Signals, try_other_plants
from roomfenicsx.study.summary import Entry

STAGES = ("mesh", "flow", "plant", "spectrum", "design", "verify", "simulate", "robustness", "output")


@one_blas_thread
def run_study(
    case: Case | str | Path, output: str | Path, *, figures: bool = True, comm: Comm | None = None
) -> stored.Results:
    """Run a case from mesh to figures, into the folder `output`.

    A controller that fails or is unstable does not raise: its `status` in the summary says so.
    """
    case = case if isinstance(case, Case) else load_case(case)
    comm, folder = comm or world(), Path(output)
    staging = on_root(comm, lambda: Staging(folder))
    try:
        path = comm.bcast(staging.path if staging else None)
        with collected_warnings() as warnings, recorded_timings() as seconds:
            content = _study(case, path, comm)
        content |= {"warnings": warnings, "timings": {name: seconds[name] for name in STAGES}}
        on_root(comm, lambda: stored.write_json(path / SUMMARY, content))
        on_root(comm, lambda: staging.commit() if staging else None)
        if figures:
            log.info("Drawing")
            on_root(comm, lambda: draw_report(stored.load_results(folder)))
    finally:
        if staging:
            staging.close()
    return stored.load_results(folder)


def _study(case: Case, path: Path, comm: Comm) -> Entry:
    """Write all files but summary.json, and give its content."""
    on_root(comm, lambda: store_case(case, path))
    plant = stages.assemble_plant(case, comm=comm)
    requests = {name: request_for(case, name, plant.actuators, plant.sensors) for name in case.controllers}
    with stage("design" if requests else "spectrum", f"Factorising a plant of order {plant.order:,}"):
        plant.pencil.factorise()
    with stage("spectrum", "Finding the rightmost eigenvalues"):
        eigenvalues = stages.spectrum(plant)
        hankel_values = _hankel_values(case, plant)

    failures: dict[str, str] = {}
    verdicts = _design_all(case, plant, requests, failures)
    with stage("plant"):
        constants = {name: constant_part(source.signal) for name, source in case.disturbances.items()}
        steady = plant.steady_state(np.array([constants.get(name, 0.0) for name in plant.disturbances]))
    timing = _common_timing(case, plant, verdicts)
    runs = _simulate_all(case, plant, verdicts, timing, path, steady, failures)
    controllers = {name: verdicts[name].controller for name in runs}
    trials = try_other_plants(case, plant, controllers, _signals(case), timing) if timing else {}

    with stage("output", "Saving"):
        storing.write_plant(path, case, plant)
        entries = {name: summary.failure_entry(requests[name], reason) for name, reason in failures.items()}
        for name, run in runs.items():
            storing.write_controller(path, name, verdicts[name], run, comm)
            entries[name] = summary.controller_entry(requests[name], verdicts[name], run, trials[name])
        return {
            "format": stored.FORMAT,
            "generator": GENERATOR,
            "title": case.title or case.path.stem,
            "versions": versions(),
            "ranks": comm.size,
            **plant.origin.entries(steady),
            "plant": summary.plant_entry(plant, eigenvalues, steady) | {"hankel_singular_values": hankel_values},
            "nominal": summary.nominal_entry(case),
            "simulation": {"end_time": timing.end_time, "time_step": timing.time_step} if timing else None,
            "controllers": {name: entries[name] for name in requests},
        }


def _hankel_values(case: Case, plant: Plant) -> Array | None:
    """Of a stable [plant], to compare with published ones. No controller depends on them."""
    with suppress(SolveError):
        if case.plant:
            return stages.balanced_truncation(plant, 0)["hankel_singular_values"]
    return None


@contextmanager
def _surviving(name: str, failures: dict[str, str]) -> Iterator[None]:
    """One controller's failure must not cost the others their results."""
    try:
        yield
    except (SolveError, np.linalg.LinAlgError) as error:
        failures[name] = str(error)
        log.error(f"controllers.{name} failed: {error}")


def _design_all(
    case: Case, plant: Plant, requests: dict[str, ControllerSettings], failures: dict[str, str]
) -> dict[str, Verdict]:
    design_plant, verdicts = None, {}
    if case.design.cell_size and any(settings.kind != "low-gain" for settings in requests.values()):
        design_plant = stages.assemble_plant(changed(case, {"room.cell_size": case.design.cell_size}), comm=plant.comm)
    for name, settings in requests.items():
        with _surviving(name, failures), stage("design", f"Designing {name}"):
            verdicts[name] = verdict = design_and_verify(plant, Specification(**dict(settings)), design_plant)
            if verdict.concern:
                log.warning(f"{name} {verdict.concern} {verdict.cure}")
    for used in filter(None, (plant, design_plant)):
        used.release()
    free_memory(plant.comm)
    return verdicts


def _common_timing(case: Case, plant: Plant, verdicts: dict[str, Verdict]) -> Timing | None:
    """One for all controllers, so that one factorisation serves them all."""
    if not verdicts:
        return None
    fastest = max([*signal_frequencies(case), *(max(v.controller.frequencies) for v in verdicts.values())])
    poles = [verdict.loop.poles for verdict in verdicts.values()]
    timing = choose_timing(case.simulation.end_time, case.simulation.time_step, poles, fastest, plant.order)
    rules.check_step_count(case, timing.end_time, timing.time_step)
    rules.check_signals(case, timing.end_time, timing.steps)
    return timing


def _signals(case: Case) -> Signals:
    return (
        {name: sensor.reference.at_times for name, sensor in case.sensors.items()},
        {name: source.signal.at_times for name, source in case.disturbances.items()},
    )


def _simulate_all(
    case: Case,
    plant: Plant,
    verdicts: dict[str, Verdict],
    timing: Timing | None,
    path: Path,
    steady: Array | None,
    failures: dict[str, str],
) -> dict[str, Trajectory]:
    runs = {}
    with stage("output"):
        if fields := storing.FieldWriter.if_wanted(path, case, plant):
            fields.write_flow(steady)
    for name, verdict in verdicts.items():
        assert timing is not None
        with _surviving(name, failures), stage("simulate", f"Simulating {name}"):
            watch = fields.watcher(name, timing) if fields else None
            runs[name] = simulate(plant, verdict.controller, *_signals(case), timing, watch)
    with stage("output"):
        if fields:
            fields.write_series(timing.time_step if timing else 0.0)
    return runs
