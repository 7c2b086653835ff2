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
from roomfenicsx.study.placement.question import Question, ask
from roomfenicsx.study.placement.scores import SettledLoop

if TYPE_CHECKING:
    from roomfenicsx.physics.placement.moved_device import MovedDevice
    from roomfenicsx.physics.placement.places import Places

BEST, APART = 3, 0.15  # how many places are named, and how far apart they are, as a share of the room's size
MOST_TRIES = 300
SUMMARY_FILE, PICTURE_FILE = "placement.json", "placement.png"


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
    """Score the first controller's settled loop with the sensor or actuator `name` in every place. Lower is better.

    A sensor's score is the rms error at `for_sensor`, and an actuator's is the rms input. The device moves over the
    boundary `on`, or else through the air. With `output`, that folder gets placement.json and placement.png.
    """
    comm = comm or world()
    warn_if_oversubscribed(comm)
    question = ask(case if isinstance(case, Case) else load_case(case), name, for_sensor, on)
    wording = _wording(question)
    if output is not None:
        on_root(comm, lambda: _check_folder(Path(output)))
    with collected_warnings() as warnings:
        plant = stages.assemble_plant(question.case, comm=comm)
        with stage("design", f"Scoring the places of {question.name}"):
            placement = _search(question, plant, wording)
        for warning in wording.warnings(placement):
            log.warning(warning)
    plant.workspace.release()
    if output is not None:
        layout = plant.physics.layout() or {}
        on_root(comm, lambda: _write(Path(output), placement, wording, layout, warnings))
    return placement


def _search(question: Question, plant: Plant, wording: Wording) -> Placement:
    from roomfenicsx.physics.placement.moved_device import MovedDevice

    device = MovedDevice(plant, question.key, question.boundary)
    loop = SettledLoop(plant, question.task, *device.operating_point())
    fields = device.fields(loop.V)
    places, couplings = device.mapped(fields)
    scores, difficulties = loop.scores(couplings), loop.difficulties(couplings, couplings)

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
            f"Nowhere there can {question.name} hold the references: a wall of fixed temperature neither shows nor "
            "passes on any heat. Choose another boundary with --on, or leave that out."
        )
    current = described(device.box, None)
    sentence, table = wording.gain(current, best), wording.table(current, best)
    return Placement(current, best, sentence, places.centres, scores, difficulties, places.step, places.normals, table)


def _best(
    device: "MovedDevice", places: "Places", fields: Array, scores: Array, count: int
) -> list[tuple[Array, Array]]:
    """The boxes and exact couplings of the lowest places that lie well apart."""
    found: list[tuple[Array, Array]] = []
    centres, is_open = places.centres, np.isfinite(scores)
    apart = APART * np.ptp(centres, axis=0).max()
    # Rounded, so that of equally good places every rank count names the same.
    ranking = np.round(
        np.log(np.maximum(scores, 1e-9 * np.median(scores[is_open] if is_open.any() else 0) + 1e-300)), 5
    )
    for _ in range(MOST_TRIES):
        if len(found) == count or not is_open.any():
            break
        lowest = np.where(is_open, ranking, np.inf).argmin()
        is_open[lowest] = False
        if (coupling := device.coupling(places.boxes[lowest], fields)) is not None:
            found.append((places.boxes[lowest], coupling))
            is_open &= np.linalg.norm(centres - centres[lowest], axis=1) > apart
    return found


def _wording(question: Question) -> Wording:
    case, task = question.case, question.task
    signals = {name: case.unit_of(f"actuators.{name}") for name in task.actuators}
    limits = {name: ends for name in task.actuators if (ends := case.actuators[name].limits)}
    units = Units({"signals": signals} if case.is_si else None)
    shortest = 2 * np.pi / (task.harmonics.frequencies[-1] or np.inf) if task.harmonics.is_cut else 0.0
    return Wording(question.key, task.judge, question.boundary, units, limits, case.is_nonlinear, shortest)


def _check_folder(folder: Path) -> None:
    """Before anything is solved, and without leaving a trace."""
    try:
        with tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())):
            pass
    except OSError as error:
        raise InputError(f"{folder}: results cannot be written here ({error.strerror}). Choose another -o.") from error


def _write(folder: Path, placement: Placement, wording: Wording, layout: dict[str, Any], warnings: list[str]) -> None:
    from roomfenicsx.report.plots.placement_map import save_map

    content = {
        "format": FORMAT,
        "generator": GENERATOR,
        "device": wording.key,
        "for": wording.judge,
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
