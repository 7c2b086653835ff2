"""The frame of every line plot: narrow enough to be read on a phone, with the legend below.

Margins are fixed, since matplotlib's layout engines would draw each figure twice.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from roomfenicsx.report.marks import LETTER_WIDTH
from roomfenicsx.report.words.style import number, shortened
from roomfenicsx.report.words.units import Unit

FONT = 10.5  # points. At a phone's 366 px, the letters are 10 px high.
DPI = 170
# These lengths are in inches.
WIDTH, PLOT_HEIGHT = 5.2, 1.75  # of the figure, and of a panel without its margins
LEFT, RIGHT, ABOVE, BELOW = 0.78, 0.14, 0.3, 0.48  # the margins around a panel
LEGEND_ROW = 0.2
TICKS_CLEARANCE = 0.08  # below an x axis that has no label
STYLE: Any = {
    "text.parse_math": False,  # Users' names are text: $ starts no formula.
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": FONT + 0.5,
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
    "font.size": FONT,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.2,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.3,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the report's style to whatever is drawn within the block."""
    # Matplotlib warns of glyphs that its font lacks.
    with rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


class PanelStack:
    """Panels, one below the other. Each is filled and then closed, and `finish` gives them their places."""

    def __init__(self, figure: Figure, width: float = WIDTH) -> None:
        self.figure = figure
        self.width = width
        self._heights: dict[Axes, float] = {}

    def add(self) -> Axes:
        """Add an empty panel at the bottom."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        return axes

    def close(self, axes: Axes, title: str, x: str, y: str, height: float = PLOT_HEIGHT) -> None:
        """Give a filled panel its title, the labels of its axes, and its height in inches."""
        axes.set_title(shortened(title, 48))
        axes.set(xlabel=x, ylabel=y)
        axes.xaxis.set_label_coords(0.5, -0.27 / height)
        axes.yaxis.set_label_coords(-(LEFT - 0.2) / (self.width - LEFT - RIGHT), 0.5)
        self._heights[axes] = height

    def finish(self) -> bool:
        """Size the figure and place the panels, and say whether there are any.

        Neighbours that would have the same legend share the lower one, and likewise the label of their x axis.
        """
        panels = list(self._heights)
        spaces = []
        entries: dict[str, Artist] = {}
        for axes, lower in zip_longest(panels, panels[1:]):
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            goes_on = lower is not None and labels[:1] == lower.get_legend_handles_labels()[1][:1]
            if goes_on and axes.get_xlabel() == lower.get_xlabel():
                axes.set_xlabel("")
            space = BELOW if axes.get_xlabel() else BELOW / 2
            if not goes_on:
                space += TICKS_CLEARANCE * (axes.axison and not axes.get_xlabel())
                space += _legend(axes, entries, space / self._heights[axes], self.width)
                entries = {}
            spaces.append(space)
        top = total = ABOVE * len(panels) + sum(self._heights.values()) + sum(spaces)
        for (axes, height), space in zip(self._heights.items(), spaces, strict=True):
            self.figure.set_size_inches(self.width, total)
            bottom = top - ABOVE - height
            axes.set_position((LEFT / self.width, bottom / total, 1 - (LEFT + RIGHT) / self.width, height / total))
            top -= ABOVE + height + space
        return bool(panels)


def _legend(axes: Axes, entries: dict[str, Artist], drop: float, width: float) -> float:
    """Put a legend with as few rows as fit `drop` panel heights below the panel, and give its height in inches."""
    if not (labels := list(entries)):
        return 0.0
    room = (width - RIGHT - 0.2) * 72 / FONT
    for rows in range(1, len(labels) + 1):
        columns = np.array_split([0.93 * LETTER_WIDTH * len(label) + 2.8 for label in labels], -(-len(labels) // rows))
        if sum(map(max, columns)) <= room:
            break
    middle = (width / 2 - LEFT) / (width - LEFT - RIGHT)
    axes.legend(entries.values(), labels, loc="upper center", bbox_to_anchor=(middle, -drop), ncols=len(columns))
    return rows * LEGEND_ROW + 0.08


def legend_text(name: str) -> str:
    """Shorten a name for a legend. The leading space keeps matplotlib from hiding a name that starts with _."""
    return f" {shortened(name, 36)}"


def time_axis(axes: Axes, clock: Unit, end_time: float) -> str:
    """Set the time axis up, with ticks that divide a day if it counts hours, and give its label."""
    if clock.name == "h" and end_time >= 18 * clock.size:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1.2, 2.4, 3, 6]))
    axes.set_xlim(0, end_time / clock.size)
    return clock.label("time") if clock.name else "time t"


def log_scale(axes: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers at its ticks."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda x, _: number(x) if 1e-3 <= x < 1e5 else f"1e{np.log10(x):.0f}"))
    axis.set_minor_locator(NullLocator())


def image_of(figure: Figure, dpi: float = DPI) -> Image.Image:
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() == ".png":
        image_of(figure).save(path, compress_level=3)
    else:
        figure.savefig(path)
