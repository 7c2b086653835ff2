"""A whole study: the stages in order, from a case to a result folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from roomfenicsx.case import rules
from roomfenicsx.case.controllers import request_for, signal_frequencies
from roomfenicsx.case.files import store_case
from roomfenicsx.case.load import changed, load_case
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals import constant_part
from roomfenicsx.control.closed_loop import close_loop
from roomfenicsx.control.plant import Plant
from roomfenicsx.design.choice import Specification, design
from roomfenicsx.linalg.memory import free_memory
from roomfenicsx.results import stored
from roomfenicsx.results.folder import GENERATOR, SUMMARY, Staging
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread, require_compiler, versions
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import Comm, on_root, world
from roomfenicsx.runtime.progress import clock, collected_warnings, log, muted
from roomfenicsx.simulation.linear import Signal, Timing, choose_timing, simulate
from roomfenicsx.study import stages, summary
from roomfenicsx.study.storing import FieldWriter, write_plant
from roomfenicsx.study.summary import Entry, Outcome

if TYPE_CHECKING:
    from roomfenicsx.physics.temperature import TemperatureModel

STAGES = ("mesh", "flow", "plant", "spectrum", "design", "verify", "simulate", "robustness", "output")
STORED_POLES = 200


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
        path = comm.bcast(staging and staging.path)
        clock.seconds.clear()
        with collected_warnings() as warnings:
            content = Study(case, path, comm).run()
        content |= {"warnings": warnings, "timings": {stage: clock.seconds[stage] for stage in STAGES}}
        on_root(comm, lambda: stored.write_json(path / SUMMARY, content))
        on_root(comm, lambda: staging.commit() if staging else None)
        if figures:
            from roomfenicsx.report.page import draw_report

            with clock.stage("figures", "Drawing"):
                on_root(comm, lambda: draw_report(stored.load_results(folder)))
    finally:
        if staging:
            staging.close()
    return stored.load_results(folder)


class Study:
    def __init__(self, case: Case, path: Path, comm: Comm) -> None:
        self.case, self.path, self.comm = case, path, comm
        self.model: TemperatureModel | None = None
        self.design_plant: Plant | None = None
        self.outcomes: dict[str, Outcome] = {}
        self.failures: dict[str, str] = {}

    def run(self) -> Entry:
        """Write all files but summary.json, and give its content."""
        case = self.case
        on_root(self.comm, lambda: store_case(case, self.path))
        self.plant = plant = self._plant_from_file() if case.plant else self._plant_of_room()
        requests = {name: request_for(case, name, plant.actuators, plant.sensors) for name in case.controllers}
        with clock.stage("design" if requests else "spectrum", f"Factorising a plant of order {plant.order:,}"):
            plant.pencil.factorise()
        with clock.stage("spectrum", "Finding the rightmost eigenvalues"):
            eigenvalues = stages.spectrum(plant)
            hankel_values = self._hankel_values()
        for name, settings in requests.items():
            with self._surviving(name):
                with clock.stage("design", f"Designing {name}"):
                    controller = design(plant, Specification(**dict(settings)), self.design_plant)
                with clock.stage("verify"):
                    self.outcomes[name] = outcome = Outcome(settings, controller, close_loop(plant, controller))
                    if outcome.concern:
                        log.warning(f"{name} {outcome.concern} {stages.cure_for(controller, self.design_plant)}")
        self._release()
        with clock.stage("plant"):
            signals = {name: constant_part(d.signal) for name, d in case.disturbances.items()}
            steady = plant.steady_state(np.array([signals.get(name, 0.0) for name in plant.disturbances]))
        timing = self._timing()
        self._simulate_all(timing, steady)
        if timing:
            self._try_other_plants(timing)

        with clock.stage("output", "Saving"):
            write_plant(self.path, case, plant, self.model)
            on_root(self.comm, self._write_controllers)
            entries = {name: summary.controller_entry(outcome, self.model) for name, outcome in self.outcomes.items()}
            entries |= {name: summary.failure_entry(requests[name], why) for name, why in self.failures.items()}
            return {
                "format": stored.FORMAT,
                "generator": GENERATOR,
                "title": case.title or case.path.stem,
                "versions": versions(),
                "ranks": self.comm.size,
                "mesh": self.model and summary.mesh_entry(self.model),
                "flow": self.model and summary.flow_entry(self.model),
                "probes": summary.probe_entries(self.model, steady) if self.model else {},
                "plant": summary.plant_entry(plant, eigenvalues, steady) | {"hankel_singular_values": hankel_values},
                "nominal": summary.nominal_entry(case),
                "simulation": timing and {"end_time": timing.end_time, "time_step": timing.time_step},
                "controllers": {name: entries[name] for name in requests},
            }

    def _hankel_values(self) -> Array | None:
        """Of a stable [plant], to compare with published ones. No controller depends on them."""
        with suppress(SolveError):
            if self.case.plant:
                return stages.balanced_truncation(self.plant, 0)["hankel_singular_values"]
        return None

    def _plant_from_file(self) -> Plant:
        with clock.stage("plant", "Reading the plant"):
            return stages.assemble_plant(self.case, comm=self.comm)

    def _plant_of_room(self) -> Plant:
        from roomfenicsx.mesh.outline import layout
        from roomfenicsx.mesh.room import Room
        from roomfenicsx.physics.conditions import read_conditions
        from roomfenicsx.physics.flow import flow_unknowns, steady_flow
        from roomfenicsx.physics.temperature import TemperatureModel

        case = self.case
        require_compiler()
        with clock.stage("mesh", "Meshing"):
            rooms = [Room(case, self.comm)]
            if case.design.cell_size and any(c.kind != "low-gain" for c in case.controllers.values()):
                rooms.append(Room(case, self.comm, case.design.cell_size))
            conditions = [read_conditions(room) for room in rooms]
            outline = layout(rooms[0])
            on_root(self.comm, lambda: stored.write_json(self.path / "layout.json", outline, indent=None))
        unknowns = flow_unknowns(rooms[0])
        with clock.stage("flow", f"Solving the air flow, with {unknowns:,} unknowns" if unknowns else ""):
            flows = list(map(steady_flow, rooms, conditions))
        with clock.stage("plant", "Assembling the temperature model"):
            self.model, *coarse = map(TemperatureModel, flows)
        self.design_plant = coarse[0].plant if coarse else None
        return self.model.plant

    @contextmanager
    def _surviving(self, name: str) -> Iterator[None]:
        """One controller's failure must not cost the others their results."""
        try:
            yield
        except (SolveError, np.linalg.LinAlgError) as error:
            self.failures[name] = str(error)
            self.outcomes.pop(name, None)
            log.error(f"controllers.{name} failed: {error}")

    def _release(self) -> None:
        for plant in filter(None, (self.plant, self.design_plant)):
            plant.release()
        free_memory(self.plant.comm)

    def _timing(self) -> Timing | None:
        """One for all controllers, so that one factorisation serves them all."""
        if not self.outcomes:
            return None
        given, outcomes = self.case.simulation, self.outcomes.values()
        fastest = max([*signal_frequencies(self.case), *(max(o.controller.frequencies) for o in outcomes)])
        poles = [outcome.loop.poles for outcome in outcomes]
        timing = choose_timing(given.end_time, given.time_step, poles, fastest, self.plant.order)
        rules.check_step_count(self.case, timing.end_time, timing.time_step)
        rules.check_signals(self.case, timing.end_time, timing.steps)
        return timing

    def _simulate_all(self, timing: Timing | None, steady: Array | None) -> None:
        with clock.stage("output"):
            if fields := FieldWriter.if_wanted(self.path, self.model):
                fields.write_flow(steady)
        for name, outcome in list(self.outcomes.items()):
            assert timing is not None
            with self._surviving(name), clock.stage("simulate", f"Simulating {name}"):
                watch = fields.watcher(name, timing) if fields else None
                outcome.trajectory = simulate(self.plant, outcome.controller, *self._signals, timing, watch)
        with clock.stage("output"):
            if fields:
                fields.write_series(timing.time_step if timing else 0.0)

    @property
    def _signals(self) -> tuple[dict[str, Signal], dict[str, Signal]]:
        references: dict[str, Signal] = {name: sensor.reference.at_times for name, sensor in self.case.sensors.items()}
        return references, {name: source.signal.at_times for name, source in self.case.disturbances.items()}

    def _try_other_plants(self, timing: Timing) -> None:
        """The unchanged controllers, with one parameter changed at a time."""
        for parameter, values in reversed(list(self.case.robustness)):  # Gains first: they need no new plant.
            for value in values:
                with clock.stage("robustness", f"Trying {parameter} = {value:g}"):
                    self._try_plant(parameter, value, timing)
        self._release()

    def _try_plant(self, parameter: str, value: float, timing: Timing) -> None:
        plant, problem = None, None
        try:
            with muted():
                plant = self._changed_plant(parameter, value)
        except SolveError as error:
            problem = str(error)
        for name, outcome in self.outcomes.items():
            entry = {"parameter": parameter, "value": value, "stability_margin": None, "final_error": None}
            try:
                if plant:
                    entry["stability_margin"] = close_loop(plant, outcome.controller).margin
                    entry["final_error"] = simulate(plant, outcome.controller, *self._signals, timing).final_error
            except SolveError as error:
                entry["error"] = str(error)
            entry |= {"error": problem} if problem else {}
            if "error" in entry:
                log.warning(f"{name} could not be tried at {parameter} = {value:g}: {entry['error']}")
            outcome.robustness.append(entry)

    def _changed_plant(self, parameter: str, value: float) -> Plant:
        if parameter == "actuator_gain":
            return self.plant.with_gain(value)
        from roomfenicsx.physics.flow import steady_flow
        from roomfenicsx.physics.temperature import TemperatureModel

        assert self.model is not None
        self._release()
        air, flow = self.case.air, self.model.flow
        overrides: Entry = {f"air.{key}": None for key in ("viscosity", "diffusivity") if getattr(air, key)}
        overrides |= {"air.reynolds": 1 / air.nu, "air.prandtl": air.nu / air.kappa, f"air.{parameter}": value}
        room = flow.room.with_air_of(changed(self.case, overrides))
        flow = steady_flow(room, flow.conditions, near=flow) if parameter == "reynolds" else replace(flow, room=room)
        return TemperatureModel(flow).plant

    def _write_controllers(self) -> None:
        for name, outcome in self.outcomes.items():
            loop = outcome.loop
            assert outcome.trajectory is not None
            if not outcome.controller.realisation:
                stored.write_controller(self.path, name, outcome.controller)
            stored.write_signals(self.path, name, outcome.trajectory)
            curves = {"frequencies": loop.frequencies, "sensitivity": loop.sensitivity(loop.frequencies)}
            stored.write_loop(self.path, name, loop.plant, poles=loop.poles[:STORED_POLES], **curves)
