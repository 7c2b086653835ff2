"""The map of a placement's scores, with matplotlib. A room in 3D is shown in flat views."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from roomfenicsx.report.marks import read_marks
from roomfenicsx.report.plots import panels, plan
from roomfenicsx.report.words.placement import DIFFICULTIES, LIMITED, Placement, Wording
from roomfenicsx.report.words.style import number
from roomfenicsx.runtime.arrays import Array

type View = tuple[str, list[int], Array]  # its title, the axes that it shows, and which places

HATCHES = [
    ("hard to stabilise", list(DIFFICULTIES), "#E8384F", "////"),
    ("too little power", [LIMITED], "#FF9A1F", "xxxx"),
]


def save_map(placement: Placement, wording: Wording, layout: dict[str, Any], path: Path) -> None:
    """Draw the scores over the room's layout, with today's place and the best ones, and save the picture."""
    marks = [mark for mark in read_marks(layout) if (f"{mark.role}s", mark.name) != tuple(wording.key.split(".", 1))]
    unit = wording.unit(placement.best[0].score)
    scores = placement.scores / unit.size
    shown = []
    norm = _norm(scores)
    with panels.drawing():
        stack = panels.PanelStack(figure := Figure())
        for title, kept, is_shown in _views(placement, wording):
            axes = stack.add()
            view = np.eye(len(layout["bounds"]))[kept]
            height = plan.draw_marks(axes, marks, view)
            tiles = _draw_tiles(axes, placement, kept, is_shown, scores, norm)
            _draw_named_places(axes, placement, kept, is_shown)
            across, up = (wording.units.length.label("xyz"[axis]) for axis in kept)
            stack.close(axes, title, across, up, height)
            shown.append((axes, view))
        bar = figure.colorbar(tiles, stack.add(), orientation="horizontal", extend="max")
        if isinstance(norm, LogNorm):
            bar.locator = LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(tiles.get_clim())) < 2.3 else (1,))
            bar.ax.xaxis.set_major_formatter(lambda x, _: number(x))
            bar.minorticks_off()
        stack.close(bar.ax, f"{unit.label(wording.quantity)}: lower is better", "", "", 0.16)
        stack.finish()
        for axes, view in shown:
            named = [np.array(place.position) @ view.T for place in (placement.current, *placement.best)]
            plan.label_marks(axes, marks, view, avoided=np.array(named))
        panels.save(figure, path)


def _views(placement: Placement, wording: Wording) -> list[View]:
    """The flat views to draw: the room in 2D, and in 3D three slices through the best place or each side of it."""
    positions = placement.positions
    normals = placement.normals
    if positions.shape[1] == 2:
        return [(f"Places for {wording.name}", [0, 1], np.ones(len(positions), bool))]
    views = []
    for axis, kept in ((2, [0, 1]), (1, [0, 2]), (0, [1, 2])):
        if normals is None:
            level = placement.best[0].position[axis]
            title = f"{wording.name} at {'xyz'[axis]} = {wording.units.length.text(level)}"
            views.append((title, kept, np.abs(positions[:, axis] - level) < 1e-3 * placement.step))
            continue
        sides = ("floor", "ceiling") if axis == 2 else (f"wall at low {'xyz'[axis]}", f"wall at high {'xyz'[axis]}")
        for sign, side in zip((-1, 1), sides, strict=True):
            is_facing = (np.abs(normals).argmax(axis=1) == axis) & (sign * normals[:, axis] > 0)
            views.append((f"{wording.name} on the {side}", kept, is_facing))
    return [view for view in views if view[2].any()]


def _norm(scores: Array) -> Normalize:
    """Choose the scale of the colours, so that the worst places do not take them all."""
    low, middle, high = np.quantile(scores[np.isfinite(scores)], [0, 0.3, 0.95])
    if middle > 0 and high > 8 * middle:
        return LogNorm(max(low, middle / 10), min(high, 300 * middle))
    return Normalize(low, max(high, low * 1.001) or 1.0)


def _draw_tiles(
    axes: Axes, placement: Placement, kept: list[int], is_shown: Array, scores: Array, norm: Normalize
) -> PolyCollection:
    """Draw a coloured square for each place, and hatch the hard ones. Along 2D walls they widen into a band."""
    centres = placement.positions[:, kept]
    half = placement.step / 2
    halves = np.full(centres.shape, half)
    if placement.normals is not None and placement.normals.shape[1] == 2:
        band = np.ptp(axes.get_xlim()) / 50
        centres = centres - band * placement.normals
        halves = np.maximum(half, band * np.abs(placement.normals))
    squares = centres[:, None] + halves[:, None] * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    order = np.flatnonzero(is_shown)[np.argsort(-scores[is_shown])]
    values = np.clip(scores[order], norm.vmin, 2 * (norm.vmax or 0))
    corners = list(squares[order])
    tiles = PolyCollection(corners, array=values, cmap="viridis_r", norm=norm, linewidth=0, antialiased=False)
    axes.add_collection(tiles, autolim=False)
    for label, difficulties, colour, hatch in HATCHES:
        if (is_marked := np.isin(placement.difficulties, difficulties)).any():
            style: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "hatch": hatch, "linewidth": 0}
            axes.add_collection(PolyCollection(list(squares[is_shown & is_marked]), **style), autolim=False)
            axes.fill([], [], label=panels.legend_text(label), **style)
    return tiles


def _draw_named_places(axes: Axes, placement: Placement, kept: list[int], is_shown: Array) -> None:
    """Mark today's place, and number the best ones. Those outside this view's plane are pale."""
    style: dict[str, Any] = {"markeredgecolor": "black", "linestyle": "", "zorder": 6}
    for rank, place in reversed(list(enumerate((placement.current, *placement.best)))):
        distance = np.linalg.norm(placement.positions[is_shown] - place.position, axis=1).min()
        alpha = 1.0 if len(place.position) == 2 or distance < placement.step else 0.4
        x, y = np.array(place.position)[kept]
        marker, colour = ("o", "white") if rank else ("X", "#FF4FD8")
        axes.plot(x, y, marker=marker, color=colour, markersize=13, alpha=alpha, **style)
        if rank:
            axes.text(x, y, str(rank), ha="center", va="center_baseline", fontsize=9, alpha=alpha, zorder=7)
    axes.plot([], [], marker="X", color="#FF4FD8", markersize=10, label=panels.legend_text("today"), **style)
    axes.plot([], [], marker="o", color="white", markersize=10, label=panels.legend_text("best"), **style)
