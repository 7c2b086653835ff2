"""Where to put a sensor or an actuator: from a case to a map of scores, and the best places on it."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.case.load import load_case
from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.report.words.placement import Place, Placement, Wording
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.folder import GENERATOR
from roomfenicsx.results.stored import FORMAT, write_json
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import Comm, on_root, warn_if_oversubscribed, world
from roomfenicsx.runtime.progress import collected_warnings, log, stage
from roomfenicsx.study import stages
from roomfenicsx.study.placement.question import PlacementQuestion, ask
from roomfenicsx.study.placement.scores import SettledLoop

if TYPE_CHECKING:
    from roomfenicsx.physics.placement.moved_device import MovedDevice
    from roomfenicsx.physics.placement.places import Places

BEST = 3  # places that are named
APART = 0.15  # the least distance between those, as a share of the room's size
MOST_TRIES = 300  # places whose box is integrated exactly, in search of one that fits
SUMMARY_FILE = "placement.json"
PICTURE_FILE = "placement.png"


@one_blas_thread
def place(
    case: Case | str | Path,
    name: str,
    *,
    for_sensor: str | None = None,
    on: str | None = None,
    output: str | Path | None = None,
    comm: Comm | None = None,
) -> Placement:
    """Find the best places for a sensor or an actuator, by scoring the first controller's settled loop in each.

    A sensor's score is the rms error at `for_sensor`, while the moved sensor is held at that one's reference. An
    actuator's score is the rms input that holds the references. Lower is better. No controller is designed, and limits
    and noise are left out.

    Args:
        case: A loaded case, a TOML file or the name of a built-in case.
        name: The sensor or actuator to move. If one of each has this name, give its key, as in "sensors.desk".
        for_sensor: For a sensor, another one that marks where people sit. It may be left out if the first controller
            leaves just one sensor free.
        on: The boundary over which the device moves, such as "walls". By default it moves through the air.
        output: A folder for placement.json and placement.png. By default nothing is written.
        comm: The MPI communicator, by default COMM_WORLD. Every rank must call this, and gets the same result.

    Returns:
        A `Placement`, with today's place, the best places, a sentence on the gain, and the map of all scores.

    Raises:
        InputError: The case has no room or no controller, a name does not fit it, the device cannot move, a signal
            never settles, or `output` cannot be written.
        SolveError: The room could not be solved, or in no place can the device hold the references.
    """
    comm = comm or world()
    warn_if_oversubscribed(comm)
    question = ask(case if isinstance(case, Case) else load_case(case), name, for_sensor, on)
    wording = _wording(question)
    if output is not None:
        on_root(comm, lambda: _check_folder(Path(output)))
    with collected_warnings() as warnings:
        plant = stages.assemble_plant(question.case, comm=comm)
        question = question.on_its_mesh(plant.physics.case)
        with stage("design", f"Scoring the places of {wording.name}"):
            placement = _search(question, plant, wording)
        for warning in wording.warnings(placement):
            log.warning(warning)
    plant.workspace.release()
    if output is not None:
        layout = plant.physics.layout() or {}
        on_root(comm, lambda: _write(Path(output), placement, wording, layout, warnings))
    return placement


def _search(question: PlacementQuestion, plant: Plant, wording: Wording) -> Placement:
    """Score every place on the map, and then today's place and the best ones exactly."""
    from roomfenicsx.physics.placement.moved_device import MovedDevice

    device = MovedDevice(plant, question.key, question.boundary)
    loop = SettledLoop(plant, question.task, *device.operating_point())
    fields = device.fields(loop.V)
    places, couplings = device.mapped(fields)
    scores = loop.scores(couplings)
    difficulties = loop.difficulties(couplings, couplings)

    def described(box: Array, coupling: Array | None) -> Place:
        rows = None if coupling is None else coupling[None]
        return Place(
            tuple((box.mean(axis=1).round(10) + 0.0).tolist()),
            box.tolist(),
            float(loop.scores(rows)[0]),
            str(loop.difficulties(rows, couplings)[0]) or None,
            dict(zip(question.task.actuators, loop.input_ranges(coupling).tolist(), strict=True)),
        )

    best = [described(*found) for found in _best(device, places, fields, scores, BEST)]
    if all(found.difficulty for found in best):
        easy = np.where(difficulties == "", scores, np.inf)
        best += [described(*found) for found in _best(device, places, fields, easy, 1)]
    if not (best := sorted((found for found in best if np.isfinite(found.score)), key=lambda found: found.score)):
        raise SolveError(
            f"Nowhere there can {wording.name} hold the references: a wall of fixed temperature neither shows nor "
            "passes on any heat. Choose another boundary with --on, or leave that out."
        )
    current = described(device.box, None)
    sentence = wording.gain(current, best)
    table = wording.table(current, best)
    return Placement(current, best, sentence, places.centres, scores, difficulties, places.step, places.normals, table)


def _best(
    device: "MovedDevice", places: "Places", fields: Array, scores: Array, count: int
) -> list[tuple[Array, Array]]:
    """Find the `count` places of lowest score that lie well apart, and give their boxes and exact couplings."""
    found: list[tuple[Array, Array]] = []
    centres = places.centres
    is_open = np.isfinite(scores)
    apart = APART * np.ptp(centres, axis=0).max()
    # Rounded, so that of equally good places every rank count names the same.
    floor = 1e-9 * np.median(scores[is_open] if is_open.any() else 0) + 1e-300
    ranking = np.round(np.log(np.maximum(scores, floor)), 5)
    for _ in range(MOST_TRIES):
        if len(found) == count or not is_open.any():
            break
        lowest = np.where(is_open, ranking, np.inf).argmin()
        is_open[lowest] = False
        if (coupling := device.coupling(places.boxes[lowest], fields)) is not None:
            found.append((places.boxes[lowest], coupling))
            is_open &= np.linalg.norm(centres - centres[lowest], axis=1) > apart
    return found


def _wording(question: PlacementQuestion) -> Wording:
    case = question.case
    task = question.task
    signals = {name: case.unit_of(f"actuators.{name}") for name in task.actuators}
    limits = {name: ends for name in task.actuators if (ends := case.actuators[name].limits)}
    units = Units({"signals": signals} if case.is_si else None)
    shortest = 2 * np.pi / (task.harmonics.frequencies[-1] or np.inf) if task.harmonics.is_cut else 0.0
    return Wording(question.key, task.target, question.boundary, units, limits, case.is_nonlinear, shortest)


def _check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before anything is solved and without making it."""
    try:
        with tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())):
            pass
    except OSError as error:
        raise InputError(f"{folder}: results cannot be written here ({error.strerror}). Choose another -o.") from error


def _write(folder: Path, placement: Placement, wording: Wording, layout: dict[str, Any], warnings: list[str]) -> None:
    """Write the summary and the map. Each is moved into the folder only once it is whole."""
    from roomfenicsx.report.plots.placement_map import save_map

    content = {
        "format": FORMAT,
        "generator": GENERATOR,
        "device": wording.key,
        "for": wording.target,
        "on": wording.boundary,
        "sentence": placement.sentence,
        "warnings": warnings,
        "shortest_period": wording.shortest_period or None,
        "current": asdict(placement.current),
        "best": [asdict(found) for found in placement.best],
        "map": {key: getattr(placement, key) for key in ("positions", "scores", "difficulties")},
    }
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".placing", dir=folder) as drafts:
        write_json(Path(drafts, SUMMARY_FILE), content, indent=None)
        Path(drafts, SUMMARY_FILE).replace(folder / SUMMARY_FILE)
        save_map(placement, wording, layout, Path(drafts, PICTURE_FILE))
        Path(drafts, PICTURE_FILE).replace(folder / PICTURE_FILE)
