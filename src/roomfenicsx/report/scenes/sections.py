"""A real room at its coldest and its warmest occupied moments, as flat sections. VTK samples, and matplotlib draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from roomfenicsx.report.marks import Mark
from roomfenicsx.report.plots import panels, plan
from roomfenicsx.report.plots.comfort_scale import ComfortScale, add_bar
from roomfenicsx.report.scenes import walls
from roomfenicsx.report.scenes.fields import Scenes
from roomfenicsx.report.words.room_study import degrees
from roomfenicsx.runtime.arrays import Array

SAMPLES = 140  # along the room's longest side
ARROWS = 18  # likewise
LEAST_TOP_SPEED = 0.25  # m/s, of the scale, so that calm air looks calm
CALM = 0.005  # m/s. Slower air gets no arrow.
EVEN = 0.2  # K. Air within this range has one temperature.
SOLID = "#C9CDD2"
WALL_BAND = 0.022  # of the room's size


@dataclass(frozen=True)
class Cut:
    """A plane through the room. `axes` are the picture's right and up, and the plane passes through `point`."""

    axes: tuple[int, int]
    point: Array
    title: str = ""

    def samples(self, scenes: Scenes, fields: dict[str, Array]) -> tuple[Array, Array, dict[str, Array]]:
        """Give an even grid's two lines, and the fields on it, which are NaN outside the air."""
        x, y = (
            np.linspace(low + 1e-4 * size, high - 1e-4 * size, max(8, round(SAMPLES * size / scenes.extent.max())))
            for (low, high), size in zip(scenes.bounds[list(self.axes)], scenes.extent[list(self.axes)], strict=True)
        )
        points = np.tile(np.pad(self.point, (0, 3 - len(self.point))), (len(y), len(x), 1))
        points[..., self.axes[0]], points[..., self.axes[1]] = np.meshgrid(x, y)
        grid = scenes.flow.copy(deep=False)
        grid.clear_data()
        grid.point_data.update(fields)
        sampled = pv.PolyData(points.reshape(-1, 3)).sample(grid, locator="static_cell")
        found = {name: np.array(sampled[name], float) for name in fields}
        for values in found.values():
            values[sampled["vtkValidPointMask"] == 0] = np.nan
        return x, y, {name: values.reshape(len(y), len(x), *values.shape[1:]) for name, values in found.items()}

    def marks(self, marks: list[Mark]) -> list[Mark]:
        """Give the marks as they are seen in the plane: those that it cuts, and in a plan all devices and openings."""
        if len(self.point) == 2:
            return marks
        normal = 3 - sum(self.axes)
        seen = []
        for mark in marks:
            is_cut = mark.segments[..., normal].min() <= self.point[normal] <= mark.segments[..., normal].max()
            if is_cut or mark.role == "wall" or (normal == 2 and mark.role != "named wall"):
                seen.append(replace(mark, segments=mark.segments[..., list(self.axes)]))
        return seen


def available(scenes: Scenes) -> dict[str, Callable[[Figure], None]]:
    """The function that draws each section that this result has, by the picture's name."""
    found: dict[str, Callable[[Figure], None]] = {}
    moments = {key: fields for key, fields in scenes.moments.items() if key != "fastest"}
    # Air that is well mixed would be one flat colour.
    if any(
        np.ptp(fields["temperature"]) > EVEN or (scenes.is_flat and "surface_temperature" in fields)
        for fields in moments.values()
    ):
        found = {key: partial(_temperature, scenes, key) for key in moments}
    if "fastest" in scenes.moments:
        found["air_speed"] = partial(_air_speed, scenes)
    return found


def _temperature(scenes: Scenes, moment: str, figure: Figure) -> None:
    study = scenes.study
    assert study and study.band
    at, fields = study.run["moments"][moment], scenes.moments[moment]
    scale = ComfortScale.of(study)

    def paint(axes: Axes, x: Array, y: Array, sampled: dict[str, Array]) -> None:
        theta = sampled["temperature"]
        _colour(axes, x, y, theta, scale.mappable)
        low, high = np.nanquantile(theta, [0.01, 0.99])
        if high - low > EVEN:
            levels = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
            lines = axes.contour(x, y, theta, levels, colors="#4A5560", linewidths=0.5, linestyles="solid", zorder=2)
            axes.clabel(lines, fmt="%g°", fontsize=panels.FONT - 2)
        if scenes.is_flat and "surface_temperature" in fields:
            band = walls.band(scenes.flow, fields["surface_temperature"], "θ", -WALL_BAND * scenes.extent.max())
            colours = scale.mappable.to_rgba(band["θ"][band.regular_faces].mean(axis=1))
            axes.add_collection(PolyCollection(band.points[band.regular_faces, :2], color=colours, linewidth=0.3))

    title = f"{moment.capitalize()}: {study.calendar.text(at['time'])}, {degrees(at['reading'])}"
    _draw(scenes, moment, figure, title, paint)
    add_bar(figure, scale.mappable, "°C, with the comfort band framed", study.band)


def _air_speed(scenes: Scenes, figure: Figure) -> None:
    assert scenes.study
    velocity = scenes.moments["fastest"].get("velocity", scenes.flow["velocity"])
    top = max(LEAST_TOP_SPEED, np.quantile(np.linalg.norm(velocity, axis=1), 0.98))
    colours = ScalarMappable(Normalize(0, top), "GnBu")

    def paint(axes: Axes, x: Array, y: Array, sampled: dict[str, Array]) -> None:
        speed = np.linalg.norm(sampled["velocity"], axis=2)
        _colour(axes, x, y, speed, colours)
        every = SAMPLES // ARROWS
        some = np.s_[every // 2 :: every]
        # Lengths go as the root of the speed, so that slow air shows too.
        arrows = (
            sampled["in_plane"]
            / np.sqrt(top * np.where(speed > CALM, np.maximum(speed, speed**2 / top), np.nan))[..., None]
        )
        style = {"angles": "xy", "scale_units": "xy", "scale": 0.75 / (every * (x[1] - x[0])), "pivot": "middle"}
        axes.quiver(x[some], y[some], *np.moveaxis(arrows[some, some], 2, 0), color="#33404C", width=0.0035, **style)

    time = scenes.study.calendar.text(scenes.study.run["moments"]["fastest"]["time"])
    _draw(scenes, "fastest", figure, "Air speed" + f": {time}" * ("velocity" in scenes.moments["fastest"]), paint)
    add_bar(figure, colours, "m/s")


def _colour(axes: Axes, x: Array, y: Array, values: Array, colours: ScalarMappable) -> None:
    """Colour the air, and leave what is solid grey."""
    extent = (x[0], x[-1], y[0], y[-1])
    image = np.where(np.isnan(values)[..., None], to_rgba(SOLID), colours.to_rgba(values))
    axes.imshow(image, aspect="auto", origin="lower", extent=extent, interpolation="bilinear")


def _draw(
    scenes: Scenes,
    moment: str,
    figure: Figure,
    title: str,
    paint: Callable[[Axes, Array, Array, dict[str, Array]], None],
) -> None:
    """Draw a panel for each cut, which `paint` fills from the fields on a grid."""
    assert scenes.study
    stored = scenes.moments[moment]
    fields = {"temperature": stored["temperature"], "velocity": stored.get("velocity", scenes.flow["velocity"])}
    stack = panels.PanelStack(figure)
    drawn: list[tuple[Axes, list[Mark]]] = []
    for cut in _cuts(scenes, scenes.study.run["moments"][moment]["sensor"]):
        axes = stack.add()
        x, y, sampled = cut.samples(scenes, fields)
        marks = cut.marks(scenes.marks)
        paint(axes, x, y, sampled | {"in_plane": sampled["velocity"][..., list(cut.axes)]})
        height = plan.draw_marks(axes, marks, np.eye(2), widest=3)
        across, up = ("xyz"[axis] + " (m)" for axis in cut.axes)
        stack.close(
            axes,
            cut.title if drawn else title,
            across if drawn or not cut.title else f"{across}, {cut.title}",
            up,
            height,
        )
        drawn.append((axes, marks))
    stack.finish()
    for axes, marks in drawn:
        plan.label_marks(axes, marks, np.eye(2))


def _cuts(scenes: Scenes, sensor: str) -> list[Cut]:
    """A 2D room is its own section. A 3D room gets a plan through the sensor, and a section towards an actuator."""
    if scenes.is_flat:
        return [Cut((0, 1), np.zeros(2))]

    def middle(mark: Mark) -> Array:
        return (mark.segments.min(axis=(0, 1)) + mark.segments.max(axis=(0, 1))) / 2

    seat = next(middle(mark) for mark in scenes.marks if mark.role == "sensor" and mark.name == sensor)
    point = np.clip(seat, *(scenes.bounds + np.outer(scenes.extent, [0.05, -0.05])).T) + 1e-4 * scenes.extent
    offset = next((middle(mark) - seat for mark in scenes.marks if mark.role == "actuator"), np.zeros(3))
    along = int(abs(offset[1]) > abs(offset[0]))
    return [
        Cut((0, 1), point, f"in a plan at a height of {point[2]:.2g} m"),
        Cut((along, 2), point, f"Section at {'xy'[1 - along]} = {point[1 - along]:.2g} m"),
    ]
