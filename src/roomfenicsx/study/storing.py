"""Gathers a study's fields and plant to rank 0, and writes them."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant import Plant
from roomfenicsx.results import stored, vtu
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import gather_rows, on_root
from roomfenicsx.runtime.progress import clock, log
from roomfenicsx.simulation.linear import Timing

if TYPE_CHECKING:
    from roomfenicsx.physics.temperature import TemperatureModel

# Unless [output] says otherwise, these bound what rank 0 gathers and the folder holds.
PLANT_ORDER = 250_000
FIELD_NODES = 5_000_000
SNAPSHOTS, SNAPSHOT_VALUES = 41, 10_000_000


def write_plant(path: Path, case: Case, plant: Plant, model: "TemperatureModel | None") -> None:
    if case.output.plant is None and plant.order > PLANT_ORDER:
        log.info("plant.mat is left out, since rank 0 would gather it. Set output.plant = true to get it.")
    if not (plant.order <= PLANT_ORDER if case.output.plant is None else case.output.plant):
        return
    content = plant.gathered()
    content |= {
        "f": gather_rows(plant.comm, plant.forcing),
        "x0": gather_rows(plant.comm, plant.initial_state[:, None]),
    }
    order = np.arange(len(content["f"]))
    if model:
        from roomfenicsx.mesh.gathering import NodeOrder

        order = NodeOrder(model.room).of_states(model.is_free)
        content["nodes"] = gather_rows(plant.comm, model.room.nodes[: model.room.owned][model.is_free])

    def write() -> None:
        matrices = {name: X[:, order] if name == "C" else X[order] for name, X in content.items()}
        matrices |= {name: matrices[name][:, order].tocsc() for name in "EA"}
        names = {
            role: np.array(getattr(plant, role), dtype=object) for role in ("actuators", "disturbances", "sensors")
        }
        scipy.io.savemat(path / "plant.mat", matrices | names | {"y0": plant.output_offset[:, None]})

    on_root(plant.comm, write)


class FieldWriter:
    """Snapshots wait on disk, so that memory does not grow with them and one file holds all controllers."""

    def __init__(self, path: Path, model: "TemperatureModel") -> None:
        from roomfenicsx.mesh.gathering import NodeOrder

        self.path, self.model, self.comm = path, model, model.room.comm
        self._nodes = NodeOrder(model.room)
        cell_type, cells = self._nodes.vtk_cells()
        self._grid = vtu.Grid(self._nodes.points, cell_type, cells)
        self._spool = path / "fields" / "spool"
        self._taken: dict[int, list[str]] = {}
        on_root(self.comm, lambda: self._spool.mkdir(parents=True))

    @classmethod
    def if_wanted(cls, path: Path, model: "TemperatureModel | None") -> "FieldWriter | None":
        if model is None or model.case.output.snapshots == 0:
            return None
        if model.case.output.snapshots is None and model.room.node_count > FIELD_NODES:
            log.info("fields/ is left out, since rank 0 would gather it. Set output.snapshots to get it.")
            return None
        return cls(path, model)

    def write_flow(self, steady: Array | None) -> None:
        fields = {"velocity": self.model.flow.velocity, "pressure": self.model.flow.pressure}
        fields |= {} if steady is None else {"temperature": self.model.nodal(steady)}
        fields = {name: self._nodes.gather(values) for name, values in fields.items()}
        on_root(self.comm, lambda: self._grid.write(self.path / stored.FLOW_FILE, fields))

    def watcher(self, controller: str, timing: Timing) -> Callable[[int, Array], None]:
        affordable = max(2, min(SNAPSHOTS, SNAPSHOT_VALUES // self.model.room.node_count))
        count = min(self.model.case.output.snapshots or affordable, timing.steps + 1)
        wanted = set(np.linspace(timing.steps, 0, count).round().astype(int).tolist())

        def watch(step: int, state: Array) -> None:
            if step in wanted:
                with clock.stage("output"):
                    values = self._nodes.gather(np.clip(self.model.nodal(state), -1e30, 1e30).astype(np.float32))
                    names = self._taken.setdefault(step, [])
                    on_root(self.comm, lambda: np.save(self._spool / f"{step}_{len(names)}.npy", values))
                    names.append(controller)

        return watch

    def write_series(self, time_step: float) -> None:
        def write() -> None:
            steps = sorted(self._taken)
            files = [f"temperature_{number:04}.vtu" for number in range(len(steps))]
            for step, file in zip(steps, files, strict=True):
                names = map(stored.field_name, self._taken[step])
                fields = {name: np.load(self._spool / f"{step}_{i}.npy") for i, name in enumerate(names)}
                self._grid.write(self.path / "fields" / file, fields)
            if steps:
                vtu.write_series(self.path / stored.SERIES_FILE, [step * time_step for step in steps], files)
            shutil.rmtree(self._spool)

        on_root(self.comm, write)
