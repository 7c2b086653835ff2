"""Draws figures/ and report.html from a stored result. Matplotlib and pyvista load only when they are needed."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roomfenicsx.report import room_page
from roomfenicsx.report.page import page
from roomfenicsx.report.scenes.child import INSTALL_OPENGL, Renderer
from roomfenicsx.report.words.room_study import RoomStudy
from roomfenicsx.report.words.units import Unit, Units
from roomfenicsx.results.stored import FLOW_FILE, SERIES_FILE, Results
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from roomfenicsx.report.plots.panels import PanelStack


def plot(results: Results, what: str, controller: str | None = None) -> Any:
    """Draw one of the report's pictures, to show or to change.

    Args:
        results: What `run_study` or `load_results` gave.
        what: The picture's name. The line plots are "layout", "outputs", "errors", "inputs", "disturbances",
            "prediction", "poles", "hankel", "sensitivity" and "robustness". The fields are "velocity" and
            "temperature", and in 2D also "velocity_raised" and "temperature_raised". A room with surface temperatures
            has "surfaces". A simulated SI room has "overview" and "wide_overview", the sections "coldest", "warmest"
            and "air_speed", in 3D the fields "coldest_surfaces" and "warmest_surfaces", and for a run of more than 16
            days "monthly" and "carpet".
        controller: The controller to show. By default a line plot shows all. Any other picture shows the best one of
            an SI room, or else the first stable one.

    Returns:
        A matplotlib `Figure` for a line plot or a section, or a pyvista `Plotter` for a field. Both have `show()`.

    Raises:
        InputError: The picture or the controller is unknown, or the results hold nothing for that picture.
    """
    import matplotlib.pyplot as plt

    from roomfenicsx.report.plots.panels import drawing

    shown = _shown_controller(results, controller)
    if what in _plot_names():
        with drawing():
            names = [controller] if controller else list(results.simulated)
            if _draw(results, what, names, controller, figure := plt.figure()):
                return figure
            plt.close(figure)
        raise InputError(f"{results.path}: this result has nothing to show as '{what}'.")
    from roomfenicsx.report.scenes import sections
    from roomfenicsx.report.scenes.fields import Scenes

    room = Scenes(results, shown) if (results.path / FLOW_FILE).exists() else None
    scenes, cuts = (room.available(), sections.available(room)) if room else ({}, {})
    if what in cuts:
        with drawing():
            cuts[what](figure := plt.figure())
        return figure
    if what not in scenes:
        raise InputError(f"{results.path} has no picture '{what}'. {suggest(what, [*_plot_names(), *scenes, *cuts])}")
    return scenes[what]()


def draw_report(results: Results, controller: str | None = None, renderer: Renderer | None = None) -> None:
    """Write figures/ and report.html into the result folder.

    If the renderer fails, only the pictures of the fields are lost. Passing one that was started earlier saves time.
    """
    shown = _shown_controller(results, controller)
    problem = None
    with ExitStack() as cleanup:
        drafts = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".drawing", dir=results.path)))
        has_fields = (results.path / FLOW_FILE).exists()
        renderer = (renderer or cleanup.enter_context(Renderer())) if has_fields else None
        if renderer:
            renderer.start(results.path, drafts, shown)
        _draw_line_plots(results, controller, drafts)
        if renderer and (reason := renderer.problem()):
            problem = f"Pictures of the fields could not be drawn ({reason}). {INSTALL_OPENGL}"
            log.warning(f"{problem} Then run `roomfenicsx report {results.path}`. All numbers are saved.")
        figures = results.path / "figures"
        figures.mkdir(exist_ok=True)
        for name in room_page.PICTURES if not problem else ():  # An earlier one may be of another controller.
            (figures / f"{name}.png").unlink(missing_ok=True)
        for draft in [*drafts.glob("*.png"), *drafts.glob("*.gif")]:
            shutil.move(draft, figures / draft.name)
        (drafts / "report.html").write_text(page(results, figures, controller or shown, problem), encoding="utf-8")
        (drafts / "report.html").replace(results.path / "report.html")


def save_layout(layout: dict[str, Any], length: Unit, path: Path) -> None:
    """Draw the room's layout to a file, whose suffix chooses the format."""
    from matplotlib.figure import Figure

    from roomfenicsx.report.plots import panels, plan

    with panels.drawing():
        plan.draw_layout(layout, length, figure := Figure())
        path.parent.mkdir(parents=True, exist_ok=True)
        panels.save(figure, path)


def _shown_controller(results: Results, wanted: str | None) -> str | None:
    """The controller whose fields are drawn, by default the best or the first stable one. None without fields."""
    entries = results.simulated
    if wanted is not None and wanted not in entries:
        raise InputError(f"{results.path} has no controller '{wanted}'. {suggest(wanted, entries)}")
    if not (results.path / SERIES_FILE).exists():
        return None
    if not wanted and (study := RoomStudy.of(results.summary)):
        return study.name
    return wanted or min(entries, key=lambda name: entries[name].get("status") == "unstable", default=None)


def _line_plots() -> dict[str, Callable[[Results, Sequence[str], "PanelStack"], None] | None]:
    """The function that adds each line plot's panels, by the plot's name. The layout is drawn in another way."""
    from roomfenicsx.report.plots.curves import disturbances, errors, inputs, outputs, prediction
    from roomfenicsx.report.plots.evidence import hankel, poles, robustness, sensitivity

    stacked = (outputs, errors, inputs, disturbances, prediction, poles, hankel, sensitivity, robustness)
    return {"layout": None} | {draw.__name__: draw for draw in stacked}


def _plot_names() -> list[str]:
    """The names of the pictures that need no fields."""
    from roomfenicsx.report.plots import living

    return [*_line_plots(), *living.PLOTS]


def _draw(results: Results, what: str, names: Sequence[str], wanted: str | None, figure: "Figure") -> bool:
    """Draw the named plot, and say whether there was anything to draw.

    A line plot compares the controllers `names`. A real room's own plots are of the one `wanted`, or else of the best.
    """
    from roomfenicsx.report.plots import living, panels, plan

    if what in living.PLOTS:
        study = RoomStudy.of(results.summary, wanted)
        return study is not None and study.name in names and living.PLOTS[what](results, study, figure)
    if what not in ("outputs", "inputs", "disturbances"):  # The other plots are of a loop.
        names = [name for name in names if name in results.designed]
    if add_panels := _line_plots()[what]:
        add_panels(results, names, stack := panels.PanelStack(figure))
        return stack.finish()
    if results.layout:
        plan.draw_layout(results.layout, Units.of(results.summary).length, figure)
    return bool(results.layout)


def _draw_line_plots(results: Results, wanted: str | None, target: Path) -> None:
    from matplotlib.figure import Figure

    from roomfenicsx.report.plots import panels

    with panels.drawing():
        for what in _plot_names():
            if _draw(results, what, list(results.simulated), wanted, figure := Figure()):
                panels.save(figure, target / f"{what}.png")
