"""The room's temperature and moving air in time, above the curves of one controller."""

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from scipy.spatial import KDTree

from roomfenicsx.report.plots import curves, panels
from roomfenicsx.report.scenes.fields import Scenes, lattice
from roomfenicsx.report.scenes.view import FONT_FILE
from roomfenicsx.runtime.arrays import Array

WIDTH = 640  # pixels
MILLISECONDS = 6600  # that the whole animation aims to last
SHADES = 41  # of the temperature
STREAKS = 230  # roughly, in the whole room
STREAK_STEPS = 4  # segments of one streak
STREAK_LENGTH = 0.06  # at the top speed, as a share of the room's size
STREAK_LIFE = 12  # frames, after which a streak starts again from its seed
MOST_PANELS = 3  # Beyond this many sensors and actuators, the inputs are left out.


class Streaks:
    """Short paths that drift with the air. Their lengths go as the root of its speed, so that slow air shows too."""

    def __init__(self, scenes: Scenes, top_speed: float) -> None:
        self._dimension = len(scenes.bounds)
        self._bounds = scenes.bounds
        self._nodes = KDTree(scenes.flow.points[:, : self._dimension])
        seeds = lattice(scenes.bounds, STREAKS)
        cells = scenes.flow.find_containing_cell(np.pad(seeds, [(0, 0), (0, 3 - self._dimension)]))
        self._seeds = seeds[np.atleast_1d(cells) >= 0]
        self._tails = self._seeds.copy()
        self._ages = np.random.default_rng(0).integers(STREAK_LIFE, size=len(self._seeds))
        self._step = STREAK_LENGTH * scenes.extent.max() / STREAK_STEPS / np.sqrt(top_speed)

    def advanced(self, velocity: Array) -> Array:
        """The paths of the next frame: streak × point × axis."""
        self._ages += 1
        is_reborn = self._ages % STREAK_LIFE == 0
        points = [np.where(is_reborn[:, None], self._seeds, self._tails)]
        for _ in range(STREAK_STEPS):
            v = velocity[self._nodes.query(points[-1])[1], : self._dimension]
            ahead = points[-1] + self._step * v / np.sqrt(np.linalg.norm(v, axis=1, keepdims=True) + 1e-30)
            points.append(np.clip(ahead, *self._bounds.T))
        self._tails = points[STREAK_STEPS // 2]
        return np.stack(points, axis=1)


def frames(scenes: Scenes, controller: str) -> list[Image.Image]:
    """Draw a frame for each stored snapshot. All share one palette, ready for a GIF."""
    snapshots = {t: fields for i, t in enumerate(scenes.series.time_values) if (fields := scenes.snapshot(i))}
    chart, cursors = _chart(scenes, controller, list(snapshots))
    font = ImageFont.truetype(FONT_FILE, round(panels.FONT * WIDTH / panels.WIDTH / 72))
    pictures = []
    for t, room, cursor in zip(snapshots, _rooms(scenes, list(snapshots.values())), cursors, strict=True):
        picture = Image.new("RGB", (WIDTH, room.height + chart.height), "white")
        picture.paste(room)
        picture.paste(chart, (0, room.height))
        pen = ImageDraw.Draw(picture)
        title = f"{scenes.units.temperature.label('Temperature')} {scenes.time_text(t)}"
        pen.text((8, 6), title, "black", font)
        for line in cursor:
            pen.line([(x, picture.height - y) for x, y in line], "black", 2)
        pictures.append(picture)
    palette = _palette(pictures[:: len(pictures) // 4 + 1])
    return [picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures]


def _palette(pictures: list[Image.Image]) -> Image.Image:
    """Make a palette that has the commonest colours exactly, and a spread of the others."""
    sample = Image.fromarray(np.vstack([np.asarray(picture)[::3, ::3] for picture in pictures]))
    common = sorted(sample.getcolors(sample.width * sample.height) or [], reverse=True)[: 2 * SHADES]
    palette = sample.quantize(255 - len(common), Image.Quantize.MAXCOVERAGE)
    colours = np.append(np.array([colour for _, colour in common]), palette.getpalette() or []).reshape(-1, 3)[:255]
    colours[colours.min(axis=1) > 247] = 255  # Pillow matches coarsely, and would take these for the background.
    palette.putpalette(colours.ravel().tolist())
    return palette


def _rooms(scenes: Scenes, snapshots: list[dict[str, Array]]) -> list[Image.Image]:
    """Render the room at each snapshot, with its temperature and its streaks."""
    # All times are cut at once, as the components of one array.
    temperatures = np.array(scenes.surface(np.column_stack([s["temperature"] for s in snapshots]), "θ")["θ"]).T
    temperatures = temperatures.reshape(len(snapshots), -1)
    velocities = [fields.get("velocity", scenes.flow["velocity"]) for fields in snapshots]
    view = scenes.new_view(WIDTH)
    surface = scenes.surface(snapshots[0]["temperature"], "θ")
    # The transient's extremes would wash the colour out of everything after it.
    colours = scenes.air_colours(temperatures[len(snapshots) // 4 :])
    scenes.paint(view, surface, "θ", n_colors=SHADES, **colours)
    speeds = np.linalg.norm(velocities[:: len(velocities) // 4 + 1], axis=2)
    top_speed = np.quantile(speeds, 0.98) or speeds.max()  # A narrow jet must not shrink all other streaks to dots.
    streaks = Streaks(scenes, top_speed) if top_speed else None
    lines = pv.PolyData()
    if streaks:
        paths = streaks.advanced(velocities[0])
        numbers = np.arange(paths[..., 0].size).reshape(paths.shape[:2])
        lines.points = view.lifted(np.concatenate(paths))
        lines.lines = np.insert(numbers, 0, STREAK_STEPS + 1, axis=1).ravel()
        lines.verts = np.insert(numbers[:, -1:], 0, 1, axis=1).ravel()
        view.plotter.add_mesh(lines, color="#46505A", line_width=1, point_size=3, lighting=False)
    view.finish("").show(auto_close=False)
    pictures = []
    for temperature, velocity in zip(temperatures, velocities, strict=True):
        surface["θ"][:] = temperature
        if streaks:
            lines.points[:] = view.lifted(np.concatenate(streaks.advanced(velocity)))
        view.plotter.render()
        pictures.append(Image.fromarray(view.plotter.image))
    view.plotter.close()
    return pictures


def _chart(scenes: Scenes, controller: str, times: list[float]) -> tuple[Image.Image, list[list[Array]]]:
    """Draw the controller's curves. Also gives, for each time, the ends of a cursor in each panel, in pixels."""
    run = scenes.results.trajectories[controller]
    with panels.drawing():
        stack = panels.PanelStack(figure := Figure())
        curves.outputs(scenes.results, [controller], stack, height=1.1)
        if len(run.sensors) + len(run.actuators) <= MOST_PANELS:
            curves.inputs(scenes.results, [controller], stack, height=0.75)
        stack.finish()
        chart = panels.image_of(figure, WIDTH / panels.WIDTH)
    clock = scenes.units.clock.size
    transforms = [axes.get_xaxis_transform() for axes in figure.axes]
    return chart, [[panel.transform([(t / clock, 0), (t / clock, 1)]) for panel in transforms] for t in times]
