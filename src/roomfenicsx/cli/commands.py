"""The `roomfenicsx` command. Heavy libraries load inside the commands, so that help and errors come at once."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from roomfenicsx.cli import startup, terminal
from roomfenicsx.cli.exits import DONE, FAILED, UNSTABLE, exit_status
from roomfenicsx.cli.progress import showing_progress
from roomfenicsx.cli.startup import is_root
from roomfenicsx.runtime.errors import InputError

if TYPE_CHECKING:
    from roomfenicsx.case.schema import Case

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
def run(
    case: str, /, *, output: Output = None, overrides: Overrides = None, no_figures: bool = False, verbose: bool = False
) -> int:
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
    verbose
        For an SI room, print all tables and the theory before the answers.
    """
    loaded = _load(case, overrides)
    startup.load_solvers()
    from roomfenicsx.study.run import run_study

    results = run_study(loaded, output or Path("results", Path(case).stem), figures=not no_figures)
    if is_root():
        terminal.print_result(results.summary, verbose=verbose)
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
    startup.load_solvers()
    from roomfenicsx.study.checking import check_case

    facts = check_case(loaded, output or Path(f"{Path(case).stem}-layout.png"))
    if is_root():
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

    if is_root():
        written = new_case(file if file.suffix else file.with_suffix(".toml"), source)
        print(f"Wrote {', '.join(map(str, written))}. Edit it, then run `roomfenicsx check {written[0]}`.")


@app.command(sort_key=4)
def report(folder: Path, /, *, controller: str | None = None, verbose: bool = False) -> None:
    """Draw the figures and report.html again, from stored results.

    Parameters
    ----------
    folder
        A result folder.
    controller
        Whose run to show. Default: the best of an SI room, or else the first stable one.
    verbose
        Print the results too, as `run --verbose` does.
    """
    from roomfenicsx.report.pictures import draw_report
    from roomfenicsx.results.stored import load_results

    if is_root():
        draw_report(results := load_results(folder), controller)
        if verbose:
            terminal.print_result(results.summary, controller, verbose=True)
        print(f"Wrote {folder / 'report.html'}")


@app.command(sort_key=5)
def export(
    folder: Path,
    controller: str | None = None,
    /,
    *,
    format: Literal["mat", "json", "c", "fmu"],
    room: bool = False,
    sample_time: str | None = None,
    output: Output = None,
) -> None:
    """Write a stored controller for MATLAB, as JSON, as C99 or as an FMU, or the small model of the room.

    Parameters
    ----------
    folder
        A result folder.
    controller
        The controller's name.
    format
        c writes a .c file and its header, and needs a sample time. fmu is FMI 2.0 for co-simulation.
    room
        In place of a controller, write the small model of the room, as fmu or mat.
    sample_time
        Gives discrete time, as in 0.05 or, for an SI case, "1 min". One that makes the loop unstable is refused.
        An FMU has a default.
    output
        A file, or a folder for it. Default: CONTROLLER.FORMAT or room.FORMAT here.
    """
    from roomfenicsx.cli.exporting import export_room, export_stored

    if room == (controller is not None):
        raise InputError("export: give either a controller's name or --room.")
    if room and sample_time is not None:
        raise InputError("--sample-time: the room is exported in continuous time. Leave it out.")
    if is_root():
        if controller is None:
            written = export_room(folder, format, output)
        else:
            written = export_stored(folder, controller, format, sample_time, output)
        print(f"Wrote {', '.join(map(str, written))}")


@app.command(sort_key=6)
def place(
    case: str,
    name: str,
    /,
    *,
    for_sensor: Annotated[str | None, Parameter(name="--for")] = None,
    on: str | None = None,
    heights: tuple[str, str] | None = None,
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
        The sensor that marks where people sit. Its rms error is the score. Default: the one with measured = false.
    on
        Move it over this boundary, such as walls. Default: through the air.
    heights
        LOW HIGH keeps its centre between these heights, as in 1.1 1.6 or, for an SI case, 110cm 5ft.
    output
        The folder for placement.json and placement.png. Default: results/CASE-NAME.
    overrides
        KEY=VALUE changes a value. Can be repeated.
    """
    if any(change.startswith(f"sensors.{for_sensor}") for change in overrides or ()):
        overrides = [*_keeping_sensors(_load(case, None)), *(overrides or ())]
    loaded = _load(case, overrides)
    startup.load_solvers()
    from roomfenicsx.results.stored import file_stem
    from roomfenicsx.study.placement import search as placement

    folder = output or Path("results", f"{Path(case).stem}-{file_stem(name)}")
    found = placement.place(loaded, name, for_sensor=for_sensor, on=on, heights=heights, output=folder)
    if is_root():
        terminal.print_table(found.table)
        print()
        terminal.print_text(found.sentence)
        print(f"The map is {folder / placement.PICTURE_FILE}")


@app.command(sort_key=7)
def info() -> None:
    """Show versions, MPI, solvers, whether rendering works, and the built-in cases."""
    startup.load_solvers()
    from roomfenicsx.study.checking import check_installation

    if is_root():
        terminal.print_facts(check_installation())


def main(arguments: list[str] | None = None) -> int:
    """Run the command that the arguments name, by default those of this process, and give its exit status."""
    startup.prepare_process()

    def run_command() -> int:
        with showing_progress(is_root()):
            return app(arguments, exit_on_error=False, print_error=False, result_action="return_value") or DONE

    return exit_status(run_command)


def _load(case: str, overrides: list[str] | None) -> "Case":
    """Load a case with the changes of --set."""
    from roomfenicsx.case.load import load_case, parse_overrides

    return load_case(case, parse_overrides(overrides or ()))


def _keeping_sensors(case: "Case") -> list[str]:
    """Overrides by which a sensor that is added only marks a place, and no controller takes it on."""
    unlisted = [name for name, settings in case.controllers.items() if settings.sensors is None]
    measured = [name for name, sensor in case.sensors.items() if sensor.measured]
    return [f'controllers."{name}".sensors={json.dumps(measured, ensure_ascii=False)}' for name in unlisted]
