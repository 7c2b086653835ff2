"""The work of the `export` command: finds the stored controller or room, the file's name and the sample time."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from roomfenicsx.case.load import load_case
from roomfenicsx.case.values.quantities import read_quantity
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.sampled.sampled_band import SampledBand
from roomfenicsx.control.sampled.sampling import faithful_sample_time
from roomfenicsx.export.c_text import identifier
from roomfenicsx.export.fmu.archive import Fmu
from roomfenicsx.export.fmu.controllers import band_fmu, predictive_fmu, tracking_fmu
from roomfenicsx.export.fmu.description import Study
from roomfenicsx.export.fmu.replay import replayed
from roomfenicsx.export.fmu.rooms import room_fmu
from roomfenicsx.predictive import PredictiveController
from roomfenicsx.results.small_room import read_small_room
from roomfenicsx.results.stored import Results, file_stem, load_results
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import log, muted

# An SI case's FMU gets the longest of these sample times that will do, since schedules jump on the minute.
CLOCK_TIMES = (1, 2, 5, 10, 20, 30, 60)  # s
LISTED_RANGES = 8  # A curved roof has dozens of signals for the sun.
REPLAY_ERROR = 0.05  # K. A nonlinear room that repeats a run's readings less well, as an rms, is warned of.


def export_stored(
    folder: Path, controller: str, format: str, sample_time: str | None, output: Path | None
) -> list[Path]:
    """Export a stable controller from a result folder, and give the files that were written."""
    results = load_results(folder)
    entries = results.summary["controllers"]
    if controller not in entries:
        raise InputError(f"{folder} has no controller '{controller}'. {suggest(controller, entries)}")
    if (status := entries[controller]["status"]) != "stable":
        raise InputError(f"{folder}: '{controller}' is not exported, since its status is '{status}'. Design it again.")
    if controller not in results.controllers:
        raise InputError(f"{folder}: '{controller}' is of full order, and is not stored. Set order = \"auto\".")
    path = _target(output, controller, format)
    scope = Scope(bool(results.summary.get("units")), "s")
    seconds = None if sample_time is None else _sample_time(sample_time, scope)
    if format == "fmu":
        return _controller_fmu(results, controller, seconds, identifier(path.stem)).write(path)
    return results.controllers[controller].export(path, seconds)


def export_room(folder: Path, format: str, output: Path | None) -> list[Path]:
    """Export the small model of a result folder's room, and give the files that were written."""
    if format not in ("fmu", "mat"):
        raise InputError(f"--format {format}: the room is written as fmu or mat. Use one of these.")
    results = load_results(folder)
    room = read_small_room(results).truncated()
    if not room.sensors:
        raise InputError(f"{folder}: the room has no sensors, so its model has no outputs. Add one, and run it again.")
    path = _target(output, "room", format)
    fmu = room_fmu(room, Study.of(results.summary), identifier(path.stem))
    if room.kind == "linearised":
        log.warning(f'This is {room.nature}. For the room itself, run the case with simulation.method = "reduced".')
    elif room.is_nonlinear:
        ranges = zip(fmu.description.inputs, room.arrays["learned_ranges"], strict=True)
        words = [f"{each.name} {low:.4g} to {high:.4g} {each.unit or ''}".strip() for each, (low, high) in ranges]
        more = f", and {len(words) - LISTED_RANGES} more that the file gives" if words[LISTED_RANGES:] else ""
        log.warning(f"This is {room.nature}: {', '.join(words[:LISTED_RANGES])}{more}.")
    findings = _replay_findings(fmu, results) if room.is_nonlinear else ""
    return room.write_mat(path) if format == "mat" else fmu.write(path, findings)


def _replay_findings(fmu: Fmu, results: Results) -> str:
    """Tell how well a nonlinear room repeats the stored runs, and warn of those that it misses."""
    findings = []
    kelvin, seconds = (" K", " s") if results.summary.get("units") else ("", "")
    for name, run in results.trajectories.items():
        if not (replay := replayed(fmu, run)):
            log.warning("The model could not be run on this machine, so its error is not known.")
            return ""
        outcome = f"its readings are off by {replay.error:.2g}{kelvin} rms" if replay.error < math.inf else "it fails"
        findings.append(f"With the inputs of the run {name} up to t = {replay.end_time:g}{seconds}, {outcome}.")
        if replay.error > REPLAY_ERROR:
            log.warning(f"{findings[-1]} A model that learned on that controller alone may do better.")
        else:
            print(findings[-1])
    return " ".join(findings)


def _target(output: Path | None, name: str, format: str) -> Path:
    """Give the file that -o means."""
    path = output or Path()
    if path.is_dir():
        path /= file_stem(name)
    if path.suffix.lower() not in (f".{format}", ".h" if format == "c" else None):
        path = path.with_name(f"{path.name}.{format}")
    return path.with_suffix(f".{format}")


def _controller_fmu(results: Results, name: str, sample_time: float | None, fmu_name: str) -> Fmu:
    """Give a controller its references or its forecasts, which the folder holds beside it."""
    controller = results.controllers[name]
    study = Study.of(results.summary)
    if isinstance(controller, PredictiveController):
        return predictive_fmu(controller.sampled(sample_time), lambda: results.trajectories[name], study, fmu_name)
    if sample_time is None:
        assert controller.plant_model
        longest = faithful_sample_time(controller.plant_model, controller.law, controller.frequencies)
        sample_time = max([time for time in CLOCK_TIMES if study.units and time <= longest], default=longest)
    # The lead and offset go into the references or are in the bands, so there is nothing to warn of.
    sampled = replace(controller, anticipation=Anticipation()).sampled(sample_time)
    if isinstance(sampled, SampledBand):
        return band_fmu(sampled, study, fmu_name)
    with muted():  # The run has given the case's warnings already.
        sensors = load_case(results.path / "case.toml").sensors
    if missing := [sensor for sensor in controller.sensors if sensor not in sensors]:
        raise InputError(f"{results.path / 'case.toml'} has lost the sensor '{missing[0]}'. Run the case again.")
    references = {sensor: sensors[sensor].reference for sensor in controller.sensors}
    return tracking_fmu(sampled, references, controller.anticipation, study, fmu_name)


def _sample_time(text: str, scope: Scope) -> float:
    """Read --sample-time: a number or, for an SI case, a time with a unit."""
    with suppress(ValueError):
        return float(text)
    try:
        value = read_quantity(text, scope)
    except ValueError as error:
        raise InputError(f"--sample-time: {error}") from None
    if value is None:
        raise InputError(f"--sample-time: '{text}' is not a number. Give one such as 0.05.")
    return value
