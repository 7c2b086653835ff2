"""Draws figures/ and report.html from a stored result."""

import base64
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from roomfenicsx.report import style
from roomfenicsx.results.stored import FLOW_FILE, SERIES_FILE, Results
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.progress import log

INSTALL_OPENGL = "On Debian or Ubuntu, run `apt install libegl1 libgl1 libgl1-mesa-dri`; no display is needed."
DPI = 120
# The report's sections, each with its figures and their captions.
SECTIONS = {
    "The room": {
        "layout": "Openings, actuators, disturbances and sensors.",
        "velocity": "The steady air flow.",
        "velocity_raised": "The velocity's components, drawn as heights.",
    },
    "Tracking": {
        "outputs": "What each sensor reads, against its reference.",
        "errors": "The tracking error. A straight decline is exponential decay, at about the margin's rate.",
        "inputs": "What the controllers ask of the actuators.",
    },
    "Temperature": {
        "animation": "The temperature in time, beside the tracking curve.",
        "temperature": "The temperature in the room.",
        "temperature_raised": "The same, drawn as a height.",
    },
    "Evidence": {
        "poles": "The rightmost poles set the margin. Those further left are approximate.",
        "hankel": "How much each observer state matters. Twice the sum of those left out bounds the error.",
        "sensitivity": "The gain from reference to error: 0 at the tracked frequencies. A high peak is fragile.",
        "robustness": "The unchanged controllers, on plants solved anew with one parameter changed.",
    },
}


def plot(results: Results, what: str, controller: str | None = None) -> Any:
    """One of the report's pictures: a matplotlib Figure for a line plot, a pyvista Plotter for a field.

    Line plots show every controller unless one is named. Fields show the first unless one is named.
    """
    import matplotlib.pyplot as plt

    from roomfenicsx.report import curves

    shown = _shown_controller(results, controller)
    if what in curves.CURVES:
        with _drawing():
            figure = plt.figure(layout="constrained")
            if curves.CURVES[what](results, [controller] if controller else list(results.designed), figure):
                return figure
            plt.close(figure)
        raise InputError(f"{results.path}: this result has nothing to show as '{what}'.")
    from roomfenicsx.report.scenes import Scenes

    scenes = Scenes(results, shown).available() if (results.path / FLOW_FILE).exists() else {}
    if what not in scenes:
        raise InputError(f"{results.path} has no picture '{what}'. {suggest(what, [*curves.CURVES, *scenes])}")
    return scenes[what]()


def draw_report(results: Results, controller: str | None = None) -> None:
    """A renderer that fails costs only its own pictures."""
    shown = _shown_controller(results, controller)
    with tempfile.TemporaryDirectory(prefix=".drawing", dir=results.path) as scratch:
        drafts = Path(scratch)
        renderer = _renderer(results.path, drafts, shown or "") if (results.path / FLOW_FILE).exists() else None
        try:
            _draw_curves(results, drafts)
            problem = _problem_of(renderer) if renderer else None
        finally:
            if renderer:
                renderer.kill()
        if problem:
            problem = f"Pictures of the fields could not be drawn ({problem}). {INSTALL_OPENGL}"
            log.warning(f"{problem} Then run `roomfenicsx report {results.path}`. All numbers are saved.")
        figures = results.path / "figures"
        figures.mkdir(exist_ok=True)
        for draft in [*drafts.glob("*.png"), *drafts.glob("*.gif")]:
            shutil.move(draft, figures / draft.name)
        (drafts / "report.html").write_text(_page(results, figures, problem), encoding="utf-8")
        (drafts / "report.html").replace(results.path / "report.html")


def save_layout(layout: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    from roomfenicsx.report.curves import draw_layout

    with _drawing():
        draw_layout(layout, figure := Figure(layout="constrained"))
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=DPI)


def rendering_problem() -> str | None:
    """Why a test picture cannot be rendered, if it cannot."""
    return _problem_of(_renderer())


def _renderer(*arguments: Path | str) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", "-m", "roomfenicsx.report.renderer", *map(str, arguments)]
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def _problem_of(renderer: subprocess.Popen[str]) -> str | None:
    said = renderer.communicate()[1].strip()
    if renderer.returncode < 0:
        return f"the renderer crashed with signal {-renderer.returncode}"
    return said.rpartition("\n")[2][:200] or "the renderer failed" if renderer.returncode else None


def _shown_controller(results: Results, wanted: str | None) -> str | None:
    entries = results.designed
    if wanted is not None and wanted not in entries:
        raise InputError(f"{results.path} has no controller '{wanted}'. {suggest(wanted, entries)}")
    if not (results.path / SERIES_FILE).exists():
        return None
    return wanted or min(entries, key=lambda name: entries[name]["status"] != "stable", default=None)


@contextmanager
def _drawing() -> Iterator[None]:
    from matplotlib import rc_context

    from roomfenicsx.report.curves import STYLE

    # Matplotlib warns of glyphs that its font lacks, and of long names that squeeze a plot.
    with rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def _draw_curves(results: Results, target: Path) -> None:
    from matplotlib.figure import Figure

    from roomfenicsx.report.curves import CURVES

    with _drawing():
        for name, draw in CURVES.items():
            if draw(results, list(results.designed), figure := Figure(layout="constrained")):
                figure.savefig(target / f"{name}.png", dpi=DPI)


def _page(results: Results, figures: Path, problem: str | None) -> str:
    import jinja2

    def embedded(name: str) -> str | None:
        file = next((path for kind in ("png", "gif") if (path := figures / f"{name}.{kind}").exists()), None)
        return f"data:image/{file.suffix[1:]};base64,{base64.b64encode(file.read_bytes()).decode()}" if file else None

    summary = results.summary
    sections = {
        title: [(source, caption) for name, caption in members.items() if (source := embedded(name))]
        for title, members in SECTIONS.items()
    }
    failures = [f"{name} failed: {e['error']}" for name, e in summary["controllers"].items() if "error" in e]
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        summary=summary,
        headline=style.headline(summary),
        controllers=style.controller_table(summary),
        robustness=style.robustness_table(summary),
        facts=style.facts(summary),
        notes=[*failures, *summary["warnings"], *filter(None, [problem])],
        sections=sections,
        number=style.number,
    )
