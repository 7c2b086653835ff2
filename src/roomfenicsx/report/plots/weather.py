"""The sun and the sky against time. They are up to a dozen disturbances, so those of one kind share a panel."""

from itertools import cycle

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.report.plots.dates import run_axis
from roomfenicsx.report.plots.panels import PLOT_HEIGHT, PanelStack, legend_text
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.style import LINE_COLOURS
from roomfenicsx.report.words.units import Units

# The panels' titles, by the first word of a disturbance's name.
THROUGH_WINDOWS, OUTSIDE = "Sun through windows, for g = 1", "Sun and sky on the outside"
TITLES = {"beam": THROUGH_WINDOWS, "diffuse": THROUGH_WINDOWS}
DASHES = ("-", "--", ":", "-.")  # one for each round of the colours


def sun_and_sky(run: Trajectory, summary: Entry, stack: PanelStack) -> None:
    """Plot the disturbances in W/m²: one panel for the outside of the walls, and one for the windows."""
    units = Units.of(summary)
    panels: dict[str, dict[str, int]] = {}
    for column, name in enumerate(run.disturbances):
        if units.is_irradiance(name):
            panels.setdefault(TITLES.get(name.partition("_")[0], OUTSIDE), {})[name] = column
    for title, columns in panels.items():
        axes = stack.add()
        styles = cycle((colour, dashes) for dashes in DASHES for colour in LINE_COLOURS)
        for (name, column), (colour, dashes) in zip(columns.items(), styles, strict=False):
            axes.plot(run.t / units.clock.size, run.w[:, column], dashes, color=colour, label=legend_text(name))
        stack.close(axes, title, run_axis(axes, summary, run.t[-1]), "irradiance (W/m²)", 0.8 * PLOT_HEIGHT)
