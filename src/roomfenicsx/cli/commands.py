"""The `roomfenicsx` command. Heavy libraries load inside the commands, so that help and errors come at once."""

import io
import json
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, CycloptsError, Parameter

from roomfenicsx.cli import terminal
from roomfenicsx.runtime import environment
from roomfenicsx.runtime.errors import InputError, SolveError, suggest

if TYPE_CHECKING:
    from roomfenicsx.case.schema import Case

DONE, FAILED, BAD_INPUT, UNSTABLE, INTERRUPTED = 0, 1, 2, 3, 130

app = App(
    name="roomfenicsx",
    help="From a ventilated room to a small temperature controller that is shown to work.",
    default_parameter=Parameter(negative=()),
    help_format="plaintext",
    suppress_keyboard_interrupt=False,
)
Output = Annotated[Path | None, Parameter(name=("--output", "-o"))]
Overrides = Annotated[list[str] | None, Parameter(name="--set", json_list=False)]


@app.command(sort_key=1)
def run(case: str, /, *, output: Output = None, overrides: Overrides = None, no_figures: bool = False) -> int:
    """Run a study: flow, plant, controllers, simulation and report. Works under mpirun.

    Parameters
    ----------
    case
        A TOML file, or a built-in name such as paper (`info` lists them).
    output
        The result folder. Default: results/CASE.
    overrides
        KEY=VALUE changes a value, as in room.cell_size=0.0125. KEY= removes it. Can be repeated.
    no_figures
        Save the numbers only. `report` can draw later.
    """
    loaded = _load(case, overrides)
    _load_stack()
    from roomfenicsx.study.run import run_study

    results = run_study(loaded, output or Path("results", Path(case).stem), figures=not no_figures)
    if _is_speaker():
        terminal.print_summary(results.summary)
        print(f"Results are in {results.path}" + ("" if no_figures else f"; open {results.path / 'report.html'}"))
    statuses = {entry["status"] for entry in results.summary["controllers"].values()}
    return FAILED if "failed" in statuses else UNSTABLE if "unstable" in statuses else DONE


@app.command(sort_key=2)
def check(case: str, /, *, output: Output = None, overrides: Overrides = None) -> None:
    """Validate a case, print its sizes and groups, and draw its layout. Nothing is solved.

    Parameters
    ----------
    case
        A TOML file, or a built-in name.
    output
        The layout's picture. Default: CASE-layout.png.
    overrides
        KEY=VALUE changes a value. Can be repeated.
    """
    loaded = _load(case, overrides)
    if output and output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"-o {output}: name a .png, .pdf or .svg file for the layout.")
    _load_stack()
    from roomfenicsx.study.checking import check_case

    facts = check_case(loaded, output or Path(f"{Path(case).stem}-layout.png"))
    if _is_speaker():
        terminal.print_facts(facts)
        print("The case is valid.")


@app.command(sort_key=3)
def new(file: Path, /, *, source: Annotated[str, Parameter(name="--from")] = "room") -> None:
    """Write a commented case to start from, with its mesh file if it has one.

    Parameters
    ----------
    file
        The new TOML file.
    source
        The built-in case, or the file, to copy.
    """
    from roomfenicsx.case.files import new_case

    if _is_speaker():
        written = new_case(file if file.suffix else file.with_suffix(".toml"), source)
        print(f"Wrote {', '.join(map(str, written))}. Edit it, then run `roomfenicsx check {written[0]}`.")


@app.command(sort_key=4)
def report(folder: Path, /, *, controller: str | None = None) -> None:
    """Draw the figures and report.html again, from stored results.

    Parameters
    ----------
    folder
        A result folder.
    controller
        Whose temperature to show. Default: the first stable one.
    """
    from roomfenicsx.report.pictures import draw_report
    from roomfenicsx.results.stored import load_results

    if _is_speaker():
        draw_report(load_results(folder), controller)
        print(f"Wrote {folder / 'report.html'}")


@app.command(sort_key=5)
def export(
    folder: Path,
    controller: str,
    /,
    *,
    format: Literal["mat", "json", "c"],
    sample_time: str | None = None,
    output: Output = None,
) -> None:
    """Write a stored controller for MATLAB, as JSON, or as C99.

    Parameters
    ----------
    folder
        A result folder.
    controller
        The controller's name.
    format
        c writes a .c file and its header, and needs a sample time.
    sample_time
        Gives discrete time, as in 0.05 or, for an SI case, "1 min". One that makes the loop unstable is refused.
    output
        A file, or a folder for it. Default: CONTROLLER.FORMAT here.
    """
    from roomfenicsx.results.stored import file_stem, load_results

    if not _is_speaker():
        return
    results = load_results(folder)
    entries = results.summary["controllers"]
    if controller not in entries:
        raise InputError(f"{folder} has no controller '{controller}'. {suggest(controller, entries)}")
    if (status := entries[controller]["status"]) != "stable":
        raise InputError(f"{folder}: '{controller}' is not exported, since its status is '{status}'. Design it again.")
    if controller not in results.controllers:
        raise InputError(f"{folder}: '{controller}' is of full order, and is not stored. Set order = \"auto\".")
    path = output or Path()
    if path.is_dir():
        path /= file_stem(controller)
    if path.suffix.lower() not in (f".{format}", ".h" if format == "c" else None):
        path = path.with_name(f"{path.name}.{format}")
    seconds = None if sample_time is None else _sample_time(sample_time, bool(results.summary.get("units")))
    written = results.controllers[controller].export(path.with_suffix(f".{format}"), seconds)
    print(f"Wrote {', '.join(map(str, written))}")


def _sample_time(text: str, is_si: bool) -> float:
    from roomfenicsx.case.values.quantities import read_quantity
    from roomfenicsx.case.values.scope import Scope

    with suppress(ValueError):
        return float(text)
    try:
        value = read_quantity(text, Scope(is_si, "s"))
    except ValueError as error:
        raise InputError(f"--sample-time: {error}") from None
    if value is None:
        raise InputError(f"--sample-time: '{text}' is not a number. Give one such as 0.05.")
    return value


@app.command(sort_key=6)
def place(
    case: str,
    name: str,
    /,
    *,
    for_sensor: Annotated[str | None, Parameter(name="--for")] = None,
    on: str | None = None,
    output: Output = None,
    overrides: Overrides = None,
) -> None:
    """Find the best places for a sensor or an actuator, and draw the map. Works under mpirun.

    Parameters
    ----------
    case
        A TOML file, or a built-in name.
    name
        The sensor or actuator to move.
    for_sensor
        For a sensor: another one that marks where people sit. Its rms error is the score.
    on
        Move it over this boundary, such as walls. Default: through the air.
    output
        The folder for placement.json and placement.png. Default: results/CASE-NAME.
    overrides
        KEY=VALUE changes a value. Can be repeated.
    """
    if any(change.startswith(f"sensors.{for_sensor}") for change in overrides or ()):
        overrides = [*_keeping_sensors(_load(case, None)), *(overrides or ())]
    loaded = _load(case, overrides)
    _load_stack()
    from roomfenicsx.results.stored import file_stem
    from roomfenicsx.study.placement import search as placement

    folder = output or Path("results", f"{Path(case).stem}-{file_stem(name)}")
    found = placement.place(loaded, name, for_sensor=for_sensor, on=on, output=folder)
    if _is_speaker():
        terminal.print_table(found.table)
        print()
        terminal.print_text(found.sentence)
        print(f"The map is {folder / placement.PICTURE_FILE}")


@app.command(sort_key=7)
def info() -> None:
    """Show versions, MPI, solvers, whether rendering works, and the built-in cases."""
    _load_stack()
    from roomfenicsx.study.checking import check_installation

    if _is_speaker():
        terminal.print_facts(check_installation())


def main(arguments: list[str] | None = None) -> int:
    if not environment.threads_are_chosen():
        # Before NumPy loads: starting threads that will not be used costs time.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Tables have Greek letters, which not every locale has.
    try:
        with terminal.showing_progress(_is_speaker()):
            return app(arguments, exit_on_error=False, print_error=False, result_action="return_value") or DONE
    except (InputError, CycloptsError) as error:
        return _stop(str(error), BAD_INPUT)
    except SolveError as error:
        return _stop(str(error), FAILED)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        problem = f"{error.filename or 'a file'} cannot be read or written ({error.strerror or error})."
        return _stop(f"{problem} Check the disk's space and permissions.", FAILED)
    except BaseException as error:
        if isinstance(error, SystemExit):
            raise
        return _abort(error)


def _load(case: str, overrides: list[str] | None) -> "Case":
    from roomfenicsx.case.load import load_case, parse_overrides

    return load_case(case, parse_overrides(overrides or ()))


def _keeping_sensors(case: "Case") -> list[str]:
    """Overrides by which a sensor that is added only marks a place, and no controller takes it on."""
    unlisted = [name for name, settings in case.controllers.items() if settings.sensors is None]
    return [f'controllers."{name}".sensors={json.dumps(list(case.sensors), ensure_ascii=False)}' for name in unlisted]


def _load_stack() -> None:
    environment.require_stack()
    # PETSc would report these two as crashes.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def _is_speaker() -> bool:
    """Whether this is rank 0. MPI itself is asked only if a launcher started us, since loading it takes time."""
    if not any(name.startswith(("PMI_", "PMIX_", "OMPI_COMM_", "SLURM_PROCID")) for name in os.environ):
        return True
    environment.require("mpi4py.MPI")
    return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0


def _stop(message: str, status: int) -> int:
    """For failures that all ranks share."""
    if "mpi4py.MPI" not in sys.modules or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
        print(f"Error: {message}", file=sys.stderr)
    return status


def _abort(error: BaseException) -> int:
    """For failures that one rank may have alone, while the others wait for it."""
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        status = _stop("interrupted. What was saved before is whole.", INTERRUPTED)
    elif isinstance(error, MemoryError):
        status = FAILED
        print("Error: out of memory. Use larger cells, or more machines.", file=sys.stderr)
    else:
        status = FAILED
        traceback.print_exception(error)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(status)
    return status
