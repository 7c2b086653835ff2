"""Gathers a study's fields and plant to rank 0, and writes them."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.results import stored, vtu
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, gather_rows, on_root
from roomfenicsx.runtime.progress import log, stage
from roomfenicsx.simulation.simulator import Snapshots
from roomfenicsx.simulation.timing import Timing
from roomfenicsx.study.verdicts.outcome import Outcome
from roomfenicsx.study.watching import Moment

# Unless [output] says otherwise, these bound what rank 0 gathers and the folder holds.
PLANT_ORDER = 250_000
FIELD_NODES = 5_000_000
SNAPSHOTS = 41
SNAPSHOT_VALUES = 10_000_000  # of one field, in all of its snapshots
STORED_POLES = 200


def write_controller(path: Path, name: str, verdict: Verdict, outcome: Outcome, comm: Comm) -> None:
    """Store a controller with its run and its loop."""

    def write() -> None:
        loop = verdict.loop
        if not verdict.controller.full_order:
            stored.write_controller(path, name, verdict.controller)
        stored.write_signals(path, name, outcome.run)
        if outcome.prediction:
            stored.write_signals(path, name, outcome.prediction, "predictions")
        curves = {"frequencies": loop.frequencies, "sensitivity": loop.sensitivity(loop.frequencies)}
        stored.write_loop(path, name, loop.plant, poles=loop.poles[:STORED_POLES], **curves)

    on_root(comm, write)


def write_plant(path: Path, case: Case, plant: Plant) -> None:
    """Store the layout, and the plant's matrices unless they are too large."""
    if outlines := plant.physics.layout():
        on_root(plant.comm, lambda: stored.write_json(path / "layout.json", outlines, indent=None))
    if case.output.plant is None and plant.order > PLANT_ORDER:
        log.info("plant.mat is left out, since rank 0 would gather it. Set output.plant = true to get it.")
    if not (plant.order <= PLANT_ORDER if case.output.plant is None else case.output.plant):
        return
    content = plant.gathered()
    offset = {"y0": content.pop("y0")}
    content |= {name: gather_rows(plant.comm, table) for name, table in plant.physics.state_tables().items()}
    order = plant.physics.state_order()

    def write() -> None:
        matrices = {name: X[:, order] if name == "C" else X[order] for name, X in content.items()}
        matrices |= {name: matrices[name][:, order].tocsc() for name in "EA"}
        names = {
            role: np.array([getattr(plant, role)], dtype=object) for role in ("actuators", "disturbances", "sensors")
        }
        scipy.io.savemat(path / "plant.mat", matrices | names | offset, oned_as="column")

    on_root(plant.comm, write)


class FieldWriter:
    """Writes fields/. Snapshots wait on disk, to spare memory and so that one file can hold all controllers."""

    def __init__(self, path: Path, case: Case, plant: Plant) -> None:
        self.path = path
        self.physics = plant.physics
        self.comm = plant.comm
        affordable = max(2, min(SNAPSHOTS, SNAPSHOT_VALUES // self.physics.node_count))
        self.snapshots = case.output.snapshots or affordable
        grid = self.physics.grid()
        self._grid = vtu.Grid(grid.points, grid.vtk_cell_type, grid.cells)
        self._spool = path / "fields" / "spool"
        self._taken: dict[int, dict[str, tuple[int, tuple[int, ...]]]] = {}  # by step and name: offset and shape
        self._size = 0
        on_root(self.comm, lambda: self._spool.parent.mkdir(parents=True))

    @classmethod
    def if_wanted(cls, path: Path, case: Case, plant: Plant) -> "FieldWriter | None":
        if not plant.physics.node_count or case.output.snapshots == 0:
            return None
        if case.output.snapshots is None and plant.physics.node_count > FIELD_NODES:
            log.info("fields/ is left out, since rank 0 would gather it. Set output.snapshots to get it.")
            return None
        return cls(path, case, plant)

    def write_flow(self, steady: Array | None) -> None:
        fields = self.physics.steady_fields(steady)
        on_root(self.comm, lambda: self._grid.write(self.path / stored.FLOW_FILE, fields))

    def snapshots_of(self, controller: str, timing: Timing) -> Snapshots:
        """What a run calls to leave its fields here, at even times."""

        def take(step: int, state: Array) -> None:
            with stage("output"):
                for quantity, values in self.physics.fields(state).items():
                    single = np.clip(values, -1e30, 1e30).astype("f4")
                    on_root(self.comm, partial(self._append, single))
                    self._taken.setdefault(step, {})[stored.field_name(controller, quantity)] = self._size, single.shape
                    self._size += single.nbytes

        count = min(self.snapshots, timing.steps + 1)
        return Snapshots(np.unique(np.linspace(timing.steps, 0, count).round().astype(int)).tolist(), take)

    def write_series(self, time_step: float) -> None:
        def write() -> None:
            steps = sorted(self._taken)
            files = [f"temperature_{number:04}.vtu" for number in range(len(steps))]
            for step, file in zip(steps, files, strict=True):
                fields = {name: self._read(*place) for name, place in self._taken[step].items()}
                self._grid.write(self.path / "fields" / file, fields)
            if steps:
                vtu.write_series(self.path / stored.SERIES_FILE, [step * time_step for step in steps], files)
            self._spool.unlink(missing_ok=True)

        on_root(self.comm, write)

    def write_moments(self, by_run: dict[str, dict[str, Moment]]) -> None:
        """Write a file for each kind of moment, with the fields of all runs."""
        for key in stored.MOMENTS:
            fields = {
                stored.field_name(name, quantity): np.clip(values, -1e30, 1e30).astype("f4")
                for name, moments in by_run.items()
                if key in moments
                for quantity, values in self.physics.fields(moments[key].state).items()
            }
            if fields:
                on_root(self.comm, partial(self._grid.write, self.path / stored.moment_file(key), fields))

    def _append(self, values: Array) -> None:
        with self._spool.open("ab") as file:
            file.write(values.tobytes())

    def _read(self, offset: int, shape: tuple[int, ...]) -> Array:
        return np.fromfile(self._spool, "f4", math.prod(shape), offset=offset).reshape(shape)
