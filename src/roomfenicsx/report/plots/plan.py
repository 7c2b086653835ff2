"""The room's layout, with matplotlib, so that `check` needs no OpenGL."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from roomfenicsx.report.marks import VIEW, Mark, place_labels, read_marks
from roomfenicsx.report.plots import panels
from roomfenicsx.report.words.units import Unit
from roomfenicsx.runtime.arrays import Array


def draw_layout(layout: dict[str, Any], length: Unit, figure: Figure) -> None:
    """Draw the room's marks and their labels: from the side in 2D, and from an angle in 3D."""
    marks = read_marks(layout)
    bounds = np.array(layout["bounds"])
    view = np.eye(2) if len(bounds) == 2 else VIEW
    stack = panels.PanelStack(figure)
    axes = stack.add()
    height = draw_marks(axes, marks, view, in_legend=True)
    if len(bounds) == 2:
        stack.close(axes, "Layout", length.label("x"), length.label("y"), height)
    else:
        size = " × ".join(f"{side:.3g}" for side in np.ptp(bounds, axis=1))
        _draw_compass(axes)
        stack.close(axes, f"Layout, {size} {length.name}", "", "", height)
    stack.finish()
    label_marks(axes, marks, view)


def draw_marks(axes: Axes, marks: list[Mark], view: Array, in_legend: bool = False, widest: float = np.inf) -> float:
    """Draw the marks, projected on the rows of `view`, in lines of at most `widest` points.

    Gives the height of the panel in which they are to scale.
    """
    roles = set()
    size = max(np.ptp(mark.segments, axis=(0, 1)).max() for mark in marks)
    for mark in marks:
        seen = mark.strokes(size) @ view.T
        style: dict[str, Any] = {"color": mark.colour, "zorder": 3}
        if in_legend and mark.role != "wall" and mark.role not in roles:
            style["label"] = panels.legend_text(mark.role)
        roles.add(mark.role)
        if not np.ptp(seen, axis=(0, 1)).any():
            axes.plot(*seen[0, 0], "+" if mark.role == "probe" else "o", markeredgewidth=1.5, **style)
            continue
        if mark.role == "sensor":
            axes.add_collection(LineCollection(list(seen), linewidth=mark.width + 2, color="white", zorder=3))
        caps = "butt" if mark.width > 3 or mark.role == "disturbance" else "projecting"
        # Without smoothing, the facets of a band join without seams.
        style |= {"linewidth": min(mark.width, widest), "capstyle": caps, "antialiased": mark.width <= 3}
        axes.add_collection(LineCollection(list(seen), **style))

    points = np.concatenate([mark.segments.reshape(-1, view.shape[1]) for mark in marks]) @ view.T
    middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    extent += extent.max() / 12
    width = panels.WIDTH - panels.LEFT - panels.RIGHT
    height = float(np.clip(width * extent[1] / extent[0], 1.3, 4.0))
    half = np.array([width, height]) * max(extent / [width, height]) / 2
    axes.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    axes.grid(False)
    return height


def label_marks(axes: Axes, marks: list[Mark], view: Array, avoided: Array | None = None) -> None:
    """Label the marks, away from the `avoided` points. The axes must already have their place in the figure."""
    from_pixels: Callable[[Array], Array] = axes.transData.inverted().transform

    def to_pixels(mark: Mark) -> Array:
        return axes.transData.transform((mark.segments @ view.T).reshape(-1, 2)).reshape(-1, 2, 2)

    ground = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    font = panels.FONT * axes.figure.dpi / 72
    avoided_pixels = None if avoided is None else axes.transData.transform(avoided)
    for label in place_labels(marks, to_pixels, axes.bbox.get_points().T, font, avoided_pixels):
        colour = label.mark.colour
        x, y = from_pixels(label.centre)
        axes.text(x, y, label.text, color=colour, ha="center", va="center", bbox=ground, zorder=5)
        if label.line is not None:
            axes.plot(*from_pixels(label.line).T, color=colour, linewidth=0.8, zorder=4)


def _draw_compass(axes: Axes) -> None:
    """Replace the axes by three arrows that show x, y and z."""
    axes.set_axis_off()
    arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", VIEW.T, strict=True):
        tip = tuple(34 * direction)
        axes.annotate(name, (-0.08, 0.02), tip, "axes fraction", "offset points", arrow, ha="center", va="center")
