"""The walls, openings and devices of a layout, and places for their labels that hide nothing."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from roomfenicsx.report.words.style import ROLE_COLOURS, ROLE_WIDTHS, shortened
from roomfenicsx.runtime.arrays import Array

LETTER_WIDTH, LINE_HEIGHT = 0.6, 1.35  # as shares of the font's size
CELLS_PER_LINE = 4  # of the grid on which labels are placed, in the height of a line of text
MOST_LABELS = 30
DASH = 0.018  # the length of a dash, as a share of the room's size
# A 3D room is seen from the front left and above. The rows of VIEW are the picture's right and up, in space.
TOWARDS_EYE = np.array([-0.55, -1, 0.75])
_RIGHT = np.cross([0, 0, 1], TOWARDS_EYE)
VIEW = np.array([axis / np.linalg.norm(axis) for axis in (_RIGHT, np.cross(TOWARDS_EYE, _RIGHT))])


@dataclass(frozen=True)
class Mark:
    """The outline of a wall, an opening or a device. Its role is a key of ROLE_COLOURS."""

    role: str
    name: str
    segments: Array  # segment × end × axis

    @property
    def colour(self) -> str:
        return ROLE_COLOURS[self.role]

    @property
    def width(self) -> float:
        """The width of its line in points. In 3D a mark is a thin outline, and no band."""
        return ROLE_WIDTHS[self.role] if self.segments.shape[2] == 2 else min(ROLE_WIDTHS[self.role], 2.0)

    def strokes(self, room_size: float) -> Array:
        """The segments to draw. A disturbance is dashed, so that what lies under it shows."""
        if self.role != "disturbance" or np.ptp(self.segments, axis=(0, 1)).max() < 4 * DASH * room_size:
            return self.segments
        points, which = _points_along(self.segments, DASH * room_size / 6)
        pieces = np.stack([points[:-1], points[1:]], axis=1)[which[:-1] == which[1:]]
        along = pieces.mean(axis=1) @ [1.0, 0.9, 1.1][: points.shape[1]]
        return pieces[along // (DASH * room_size) % 2 == 0]


@dataclass(frozen=True)
class Label:
    """A mark's name at its place in a picture, in pixels. `line` leads to the mark if the two lie apart."""

    mark: Mark
    text: str
    centre: Array
    line: Array | None


def read_marks(layout: dict[str, Any]) -> list[Mark]:
    """The marks of a stored layout, in the order in which they are to be drawn."""
    marks = []
    for mark in layout["marks"]:
        is_named_wall = mark["role"] == "wall" and not re.fullmatch("(other )*walls", mark["name"])
        marks.append(Mark("named wall" if is_named_wall else mark["role"], mark["name"], np.array(mark["segments"])))
    return sorted(marks, key=lambda mark: list(ROLE_WIDTHS).index(mark.role))


def place_labels(
    marks: list[Mark], to_pixels: Callable[[Mark], Array], frame: Array, font: float, avoided: Array | None = None
) -> list[Label]:
    """Each label in turn takes the place in `frame` (axis × end) nearest to its mark that covers the least.

    `to_pixels` gives a mark's segments as they are seen, and `font` is the letters' size in pixels.
    """
    step = LINE_HEIGHT * font / CELLS_PER_LINE
    shape = np.maximum(np.ptp(frame, axis=1) // step, 1).astype(int)
    centres = frame[:, 0] + step * (np.moveaxis(np.indices(tuple(shape)), 0, -1) + 0.5)
    outlines = [_points_along(to_pixels(mark), step / 2)[0] for mark in marks]
    taken = np.zeros(shape)  # the cost of covering each cell of the grid

    def cover(points: Array, reach: int, cost: float) -> None:
        """Raise the cost of the cells within `reach` of the points to at least `cost`."""
        cells = ((points - frame[:, 0]) // step).astype(int)
        for offset in np.ndindex(2 * reach + 1, 2 * reach + 1):
            near = tuple(np.clip(cells + offset - reach, 0, shape - 1).T)
            taken[near] = np.maximum(taken[near], cost)

    for mark, outline in zip(marks, outlines, strict=True):
        cover(outline, int(mark.width > 3), 0.3 if mark.role == "wall" else 1.0)
    if avoided is not None:
        cover(avoided, 2, 10.0)
    labels = []
    named = [(mark, outline) for mark, outline in zip(marks, outlines, strict=True) if mark.role != "wall"]
    for mark, outline in named[::-1][:MOST_LABELS]:
        text = shortened(mark.name)
        half = np.array([LETTER_WIDTH * len(text) + 0.4, LINE_HEIGHT]) * font / 2
        middle = (outline.min(axis=0) + outline.max(axis=0)) / 2
        is_box = len(mark.segments) in (4, 12) and mark.role in ("sensor", "actuator", "disturbance")
        anchor = middle if is_box else outline[np.linalg.norm(outline - middle, axis=1).argmin()]
        # A place costs its distance from the anchor, and what the label would cover there.
        offsets = np.abs(centres - anchor)
        cost = np.linalg.norm(np.maximum(offsets - half, 0), axis=2) + 0.2 * np.linalg.norm(offsets, axis=2)
        cost += font * _window_sums(taken, np.round(half / step).astype(int))
        centre = centres.reshape(-1, 2)[cost.argmin()]
        taken[np.all(np.abs(centres - centre) <= half + step / 2, axis=2)] = 100
        # A line leads to the nearest part of the mark, unless the label touches it or lies in its box.
        gaps = np.linalg.norm(np.maximum(np.abs(outline - centre) - half, 0), axis=1)
        target = outline[(gaps + 0.2 * np.linalg.norm(outline - anchor, axis=1)).argmin()]
        is_inside = is_box and np.all(np.abs(centre - middle) <= np.ptp(outline, axis=0) / 2)
        line = np.array([np.clip(target, centre - half, centre + half), target])
        if is_apart := gaps.min() > 0.8 * font and not is_inside:
            cover(_points_along(line[None], step / 2)[0], 0, 1.0)
        labels.append(Label(mark, text, centre, line if is_apart else None))
    return labels


def _points_along(segments: Array, spacing: float) -> tuple[Array, Array]:
    """Spread points along the segments, and give them with the number of each point's segment."""
    counts = 2 + (np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) // spacing).astype(int).clip(0, 2000)
    which = np.repeat(np.arange(len(segments)), counts)
    fractions = (np.arange(len(which)) - (np.cumsum(counts) - counts)[which]) / (counts[which] - 1)
    return segments[which, 0] + fractions[:, None] * (segments[which, 1] - segments[which, 0]), which


def _window_sums(taken: Array, reach: Array) -> Array:
    """For each cell, sum the costs within `reach` of it. What lies outside the frame costs more than any cell."""
    padded = np.pad(taken, [(n + 1, n) for n in reach], constant_values=1e3).cumsum(axis=0).cumsum(axis=1)
    a, b = 2 * reach + 1
    return padded[a:, b:] - padded[:-a, b:] - padded[a:, :-b] + padded[:-a, :-b]
