"""Where to put a sensor or an actuator: from a case to a map of scores, and the best places on it."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.case.load import load_case
from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.projection.subspace import TOLERANCE
from roomfenicsx.report.words.placement import LIMITED, LINEARISED, PLUME, Place, Placement, Wording
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.folder import GENERATOR
from roomfenicsx.results.stored import FORMAT, write_json
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import Comm, on_root, warn_if_oversubscribed, world
from roomfenicsx.runtime.progress import collected_warnings, log, muted, stage
from roomfenicsx.study import stages
from roomfenicsx.study.placement.question import PlacementQuestion, ask
from roomfenicsx.study.placement.ranking import Judge, Ratings, RunJudge, WaryJudge, is_beyond
from roomfenicsx.study.placement.scores import SettledLoop
from roomfenicsx.study.placement.stepped import SteppedLoop
from roomfenicsx.study.placement.thermostat import Thermostat

if TYPE_CHECKING:
    from roomfenicsx.physics.placement.moved_device import Fields, MovedDevice
    from roomfenicsx.physics.placement.places import Places

BEST = 3  # places that are named
APART = 0.15  # the least distance between those, as a share of the room's size
MOST_TRIES = 300  # places whose box is integrated exactly, in search of one that fits
ROUGH = 1e-3  # the projection's tolerance for a linearised room, whose scores are only estimates anyway
SUMMARY_FILE = "placement.json"
PICTURE_FILE = "placement.png"


@one_blas_thread
def place(
    case: Case | str | Path,
    name: str,
    *,
    for_sensor: str | None = None,
    on: str | None = None,
    heights: Sequence[float | str] | None = None,
    output: str | Path | None = None,
    comm: Comm | None = None,
) -> Placement:
    """Find the best places for a sensor or an actuator, by scoring the first controller's loop in each.

    The score is the rms error at `for_sensor`, which is 0 inside a comfort band. For an actuator without such a sensor,
    it is the rms input. Lower is better. The inputs keep to their limits. No controller is designed.

    Args:
        case: A loaded case, a TOML file or the name of a built-in case.
        name: The sensor or actuator to move. If one of each has this name, give its key, as in "sensors.desk".
        for_sensor: The sensor that marks where people sit. By default it is the unmeasured one, or if a sensor moves,
            the one that the first controller leaves free.
        on: The boundary over which the device moves, such as "walls". By default it moves through the air.
        heights: The lowest and the highest place of the box's centre, as in (1.1, 1.6) or for an SI case
            ("110 cm", "5 ft"). By default any height will do.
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
    question = ask(case if isinstance(case, Case) else load_case(case), name, for_sensor, on, heights)
    if output is not None:
        on_root(comm, lambda: _check_folder(Path(output)))
    with collected_warnings() as warnings:
        plant = stages.assemble_plant(question.case, comm=comm)
        question = question.on_its_mesh(plant.physics.case)
        with stage("design", f"Scoring the places of {question.task.moved}"):
            placement, wording = _search(question, plant)
        for warning in wording.warnings(placement):
            log.warning(warning)
    if output is not None:
        layout = plant.physics.layout() or {}
        on_root(comm, lambda: _write(Path(output), placement, wording, layout, warnings))
    return placement


def _search(question: PlacementQuestion, plant: Plant) -> tuple[Placement, Wording]:
    """Score the places by the settled loop. Where comfort bands or limits matter, score them over the run."""
    from roomfenicsx.physics.placement.moved_device import MovedDevice

    wording = _wording(question)
    device = MovedDevice(plant, question.key, question.boundary, question.heights)
    loop = _settled_loop(question, plant, device)
    fields = device.fields(loop.V)
    places, couplings = device.mapped(fields)
    low, high = question.limits
    judge = Judge(loop, couplings)
    is_limited = False
    if not question.banded:
        on_map, current, best = _rated(judge, device, places, fields)
        needed = np.array([list(place.input_range.values()) for place in (current, *best)])
        is_limited = bool(is_beyond(needed, low, high).any())
    if question.banded or is_limited:
        judge = _judge_within_limits(question, plant, judge)
        on_map, current, best = _rated(judge, device, places, fields)
    if isinstance(judge, RunJudge):
        wording = replace(wording, shortest_period=0.0)
    if not best:
        raise SolveError(
            f"Nowhere there can {wording.name} hold the references: a wall of fixed temperature neither shows nor "
            "passes on any heat. Choose another boundary with --on, or leave that out."
        )
    plant.workspace.release()
    if question.moves_a_plume:
        best = judge.ranked([_solved_anew(question, judge, device, found) for found in best]) or best
    words = wording.gain(current, best)
    table = wording.table(current, best)
    placement = Placement(
        current, best, words, places.centres, on_map.scores, on_map.difficulties, places.step, places.normals, table
    )
    return placement, wording


def _settled_loop(question: PlacementQuestion, plant: Plant, device: "MovedDevice") -> SettledLoop:
    tolerance = ROUGH if question.case.is_nonlinear else TOLERANCE
    return SettledLoop(plant, question.task, *device.operating_point(), tolerance)


def _judge_within_limits(question: PlacementQuestion, plant: Plant, judge: Judge) -> Judge:
    """The judge that knows of limits and comfort bands. An unstable room is not run, since it might run away."""
    loop = judge.settled
    low, high = question.limits
    if loop.is_unstable and question.banded:
        problem = "the room runs away while its inputs rest, so places cannot be scored by a band. Give a reference."
        raise question.case.error(f"sensors.{question.banded[0]}.comfort", problem)
    if loop.is_unstable:
        return WaryJudge(loop, judge.everywhere, low, high)
    idle = [question.case.actuators[name].idle_input if question.banded else 0.0 for name in question.task.actuators]
    stepped = SteppedLoop(loop, question.over_the_run(), Thermostat(low, high, np.clip(idle, low, high)))
    return RunJudge(loop, judge.everywhere, stepped, max(plant.goal.steps[name] for name in question.goals) or 1.0)


def _rated(
    judge: Judge, device: "MovedDevice", places: "Places", fields: "Fields"
) -> tuple[Ratings, Place, list[Place]]:
    """Rate every place on the map, and then today's place and the best ones exactly."""
    on_map = judge.ratings(judge.everywhere)
    order = judge.order(on_map.scores, on_map.difficulties, on_map.errors, on_map.inputs)
    best = [judge.place(*found) for found in _best(device, places, fields, order, BEST)]
    if all(found.difficulty for found in best):
        easy = order[on_map.difficulties[order] == ""]
        best += [judge.place(*found) for found in _best(device, places, fields, easy, 1)]
    return on_map, judge.place(device.box, None), judge.ranked(best)


def _solved_anew(question: PlacementQuestion, judge: Judge, device: "MovedDevice", estimate: Place) -> Place:
    """Rate a place in the room's air flow with the heater there. If that cannot be found, the estimate stays."""
    from roomfenicsx.physics.placement.moved_device import MovedDevice

    log.info("Solving the room again, with %s at %s", question.task.moved, estimate.box)
    try:
        with muted():
            case = question.with_actuator_at(estimate.box, float(device.device.shape()))
            plant = stages.assemble_plant(case, comm=device.room.comm)
            loop = _settled_loop(question, plant, MovedDevice(plant, question.key, None, None))
            found = judge.on(loop).place(np.array(estimate.box), None)
    except (InputError, SolveError) as error:
        log.warning(f"The score at {estimate.box} is only the map's estimate, since the room was not solved: {error}")
        return estimate
    plant.workspace.release()
    # Whether a loop is hard to stabilise is judged against the other places, which only the map has.
    return replace(
        found, difficulty=found.difficulty or (None if estimate.difficulty == LIMITED else estimate.difficulty)
    )


def _best(
    device: "MovedDevice", places: "Places", fields: "Fields", order: Array, count: int
) -> list[tuple[Array, Array]]:
    """Find the first `count` places in this order that lie well apart, and give their boxes and exact couplings."""
    found: list[tuple[Array, Array]] = []
    centres = places.centres
    apart = APART * np.ptp(centres, axis=0).max()
    for _ in range(MOST_TRIES):
        if len(found) == count or not len(order):
            break
        first, order = order[0], order[1:]
        if (coupling := device.coupling(places.boxes[first], fields)) is not None:
            found.append((places.boxes[first], coupling))
            order = order[np.linalg.norm(centres[order] - centres[first], axis=1) > apart]
    return found


def _wording(question: PlacementQuestion) -> Wording:
    case = question.case
    task = question.task
    signals = {name: case.unit_of(f"actuators.{name}") for name in task.actuators}
    units = Units({"signals": signals} if case.is_si else None)
    counted = task.actuators[0] if task.moves_sensor else task.moved
    shortest = 2 * np.pi / (task.harmonics.frequencies[-1] or np.inf) if task.harmonics.is_cut else 0.0
    caveat = PLUME if question.moves_a_plume else LINEARISED if case.is_nonlinear else None
    return Wording(question.key, task.target, question.boundary, question.heights, units, caveat, shortest, counted)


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
        "heights": wording.heights,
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
