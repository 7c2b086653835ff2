"""The frame of every picture of a field, with pyvista: the camera, the marks and their labels, the colour bar."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from matplotlib.ticker import LogLocator, MaxNLocator

from roomfenicsx.report.marks import TOWARDS_EYE, Mark, place_labels
from roomfenicsx.report.words.style import shortened
from roomfenicsx.runtime.arrays import Array

WIDTH = 1100  # pixels
# These sizes are shares of the picture's width.
FONT = 0.028  # At a phone's 366 px, the letters are 10 px high.
POINT = 0.0026  # one point of a line's width
TITLE_ROOM, BAR_ROOM, SIDE_ROOM = 0.06, 0.095, 0.02  # the margins above, below and beside the room
FONT_FILE = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")  # VTK's own font lacks θ.


class RoomView:
    """One view of the room, in the active part of a plotter. Add meshes, and then `finish`."""

    def __init__(self, plotter: pv.Plotter, marks: list[Mark], bounds: Array) -> None:
        self.plotter = plotter
        self.marks = marks
        self.bounds = bounds
        self.size = np.multiply(plotter.window_size, np.ptp(np.reshape(plotter.renderer.viewport, (2, 2)), axis=0))
        self.font = round(FONT * self.size[0])
        self.towards_eye = TOWARDS_EYE  # in 3D
        self.uncovered = np.empty((0, 3))  # points that labels keep clear of
        self.widest_mark = np.inf  # in points

    def add_coloured(self, mesh: pv.PolyData, name: str, **style: Any) -> None:
        """Add a mesh that is coloured by its array `name`, and a colour bar of round numbers below the room."""
        actor = self.plotter.add_mesh(mesh, scalars=name, show_scalar_bar=False, **style)
        width, height = self.size
        place = {"position_x": 0.12, "width": 0.76, "position_y": 0.008 * width / height}
        place["height"] = 0.07 * width / height
        bar = self.plotter.add_scalar_bar(name, mapper=actor.mapper, vertical=False, fmt="%.4g", color="black", **place)
        low, high = style["clim"]
        locator = LogLocator() if style.get("log_scale") else MaxNLocator(6, steps=[1, 2, 5, 10])
        ticks = np.array(locator.tick_values(low, high))
        bar.SetTitle("")
        bar.SetCustomLabels(pv.convert_array(ticks[(ticks >= low) & (ticks <= high)] + 0.0, deep=True))
        bar.SetUseCustomLabels(True)
        bar.SetUnconstrainedFontSize(True)
        bar.SetTextPositionToPrecedeScalarBar()
        self._set_font(bar.GetLabelTextProperty())

    def lifted(self, points: Array, layer: int = 1) -> Array:
        """Give the points three coordinates. In a flat room, lift them by `layer` small steps so that they show."""
        lift = 1e-3 * layer * np.ptp(self.bounds, axis=1).max() if len(self.bounds) == 2 else 0.0
        return np.add(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [0, 0, lift])

    def finish(self, title: str, drape: Callable[[Array], Array] | None = None) -> pv.Plotter:
        """Add the marks and the title, and aim the camera. `drape` lays the ends of segments on a relief."""
        ends = {}
        for layer, mark in enumerate(self.marks):
            points = mark.strokes(np.ptp(self.bounds, axis=1).max()).reshape(-1, len(self.bounds))
            ends[id(mark)] = self.lifted(drape(points) if drape else points, 2 + layer)
        self._draw_marks(ends, widest=3 if drape else self.widest_mark)
        self._aim(is_flat=len(self.bounds) == 2 and not drape)
        self._draw_labels(ends)
        if title:
            text = pv.Text(_plain(shortened(title, 62)), position=(self.font / 2, self.size[1] - 1.6 * self.font))
            self._set_font(text.prop)
            self.plotter.add_actor(text, name="title", reset_camera=False, render=False)
        return self.plotter

    def _draw_marks(self, ends: dict[int, Array], widest: float) -> None:
        """Draw one mesh for each role. `ends` holds the ends of each mark's segments, by the mark's id."""
        for like in {mark.role: mark for mark in self.marks}.values():
            points = np.concatenate([ends[id(mark)] for mark in self.marks if mark.role == like.role])
            is_point = np.all(points[::2] == points[1::2], axis=1).repeat(2)
            strokes = [(like.colour, min(like.width, widest), points)]
            if like.role == "sensor" and len(self.bounds) == 2:
                strokes.insert(0, ("white", like.width + 2, self.lifted(points, 0) - self.lifted(0 * points[:1]) / 2))
            for colour, width, shown in strokes:
                numbers = np.arange(len(shown))
                shape = pv.PolyData(shown)
                shape.verts = np.column_stack([np.ones_like(numbers), numbers])[is_point].ravel()
                shape.lines = np.insert(numbers[~is_point].reshape(-1, 2), 0, 2, axis=1).ravel()
                pixels = width * POINT * self.size[0]
                self.plotter.add_mesh(shape, color=colour, lighting=False, line_width=pixels, point_size=10 + pixels)

    def _aim(self, is_flat: bool) -> None:
        """Aim the camera so that what is drawn fills the space between the title and the colour bar."""
        plotter = self.plotter
        if is_flat:
            plotter.enable_parallel_projection()
            plotter.view_xy(render=False)
        else:
            plotter.view_vector(self.towards_eye, (0, 0, 1), render=False)
        meshes = [actor.mapper.dataset for actor in plotter.renderer.actors.values() if isinstance(actor, pv.Actor)]
        points = np.concatenate([mesh.points for mesh in meshes])
        plotter.camera.Zoom(min(np.ptp(self._frame, axis=1) / np.ptp(self._to_pixels(points)[:, :2], axis=0)))
        seen = self._to_pixels(points)[:, :2]
        shift = (seen.min(axis=0) + seen.max(axis=0)) / 2 - self._frame.mean(axis=1)
        plotter.camera.SetWindowCenter(*(2 * shift / self.size))

    def _draw_labels(self, ends: dict[int, Array]) -> None:
        seen = {key: self._to_pixels(points) for key, points in ends.items()}
        lines = []
        avoided = self._to_pixels(self.uncovered)[:, :2]
        labels = place_labels(
            self.marks, lambda m: seen[id(m)][:, :2].reshape(-1, 2, 2), self._frame, self.font, avoided
        )
        for label in labels:
            depth = seen[id(label.mark)][:, 2].min()  # In space, so that it turns with the room.
            text = pv.Label(_plain(label.text), position=self._from_pixels(label.centre[None], depth)[0])
            self._set_font(text.prop, label.mark.colour)
            text.prop.justification_horizontal = text.prop.justification_vertical = "center"
            text.prop.background_color = "white"
            text.prop.background_opacity = 0.85
            self.plotter.add_actor(text, reset_camera=False, render=False)
            if label.line is not None:
                lines.append(self._from_pixels(label.line, depth))
        if lines:
            leaders = pv.line_segments_from_points(np.concatenate(lines))
            self.plotter.add_mesh(leaders, color="#333333", line_width=2, lighting=False, reset_camera=False)

    @property
    def _frame(self) -> Array:
        """The pixels that the room may fill: axis × end."""
        width, height = self.size
        return np.array([[SIDE_ROOM * width, (1 - SIDE_ROOM) * width], [BAR_ROOM * width, height - TITLE_ROOM * width]])

    @property
    def _projection(self) -> Array:
        matrix = self.plotter.camera.GetCompositeProjectionTransformMatrix(self.size[0] / self.size[1], -1, 1)
        return pv.array_from_vtkmatrix(matrix)

    def _to_pixels(self, points: Array) -> Array:
        """Project points into the picture. The third column is their depth."""
        seen = np.column_stack([points, np.ones(len(points))]) @ self._projection.T
        return (seen[:, :3] / seen[:, 3:] + [1, 1, 0]) * [*self.size / 2, 1]

    def _from_pixels(self, pixels: Array, depth: float) -> Array:
        seen = np.column_stack([2 * pixels / self.size - 1, np.tile([depth, 1], (len(pixels), 1))])
        points = seen @ np.linalg.inv(self._projection).T
        return points[:, :3] / points[:, 3:]

    def _set_font(self, text: Any, colour: str = "black") -> None:
        text.SetFontFamily(4)  # VTK_FONT_FILE
        text.SetFontFile(str(FONT_FILE))
        text.SetFontSize(self.font)
        text.SetColor(*pv.Color(colour).float_rgb)


def window_height(width: int, shape: float) -> int:
    """The height in pixels of a picture whose room is `shape` times as high as it is wide."""
    return round(width * (np.clip(shape, 0.2, 0.75) * (1 - 2 * SIDE_ROOM) + TITLE_ROOM + BAR_ROOM))


def _plain(text: str) -> str:
    """Replace the signs that VTK would interpret: it reads $…$ as mathematics, and | as a table."""
    return text.replace("$", "＄").replace("|", "¦")
