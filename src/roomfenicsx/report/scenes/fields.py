"""Pictures of the fields, with pyvista."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from scipy.spatial import KDTree

from roomfenicsx.report.marks import TOWARDS_EYE, VIEW, Mark, read_marks
from roomfenicsx.report.plots.comfort_scale import ComfortScale
from roomfenicsx.report.scenes import walls
from roomfenicsx.report.scenes.view import WIDTH, RoomView, window_height
from roomfenicsx.report.words.room_study import RoomStudy
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.stored import FLOW_FILE, SERIES_FILE, Results, field_name, moment_file
from roomfenicsx.runtime.arrays import Array

QUANTITIES = ("temperature", "velocity", "surface_temperature")
SMOOTH_CELLS = 2000  # Below this, each cell is drawn in sixteen pieces, to show its quadratic shape.
OUTLIERS = 0.02  # of a real room's nodes at either end: a radiator must not take all the colours
BAND = 0.03  # the width of a 2D room's coloured outline, as a share of the room's size
# Without the darkest ends, on which streaks and marks would not show.
COLD_TO_WARM = LinearSegmentedColormap.from_list("cold to warm", colormaps["RdYlBu"](np.linspace(0.88, 0.1, 11)))


class Scenes:
    """The pictures of one result's fields under one controller. Without one, the temperature is the steady one."""

    def __init__(self, results: Results, controller: str | None, off_screen: bool | None = None) -> None:
        assert results.layout is not None
        self.results = results
        self.controller = controller
        self.off_screen = off_screen
        self.marks = read_marks(results.layout)
        self.bounds = np.array(results.layout["bounds"])
        self.extent = np.ptp(self.bounds, axis=1)
        self.is_flat = len(self.bounds) == 2
        self.flow = pv.read(results.path / FLOW_FILE)
        self.units = Units.of(results.summary)
        study = RoomStudy.of(results.summary, controller)
        self.study = study if study and study.name == controller else None  # An unstable loop has no moments to show.

    def available(self) -> dict[str, Callable[[], pv.Plotter]]:
        """The method that draws each picture that this result has, by the picture's name."""
        scenes = {"velocity": self.velocity} if self.flow["velocity"].any() else {}
        if self.controller or ("temperature" in self.flow.point_data and self.flow["temperature"].any()):
            scenes["temperature"] = self.temperature
        if self.is_flat:
            scenes |= {f"{name}_raised": getattr(self, f"{name}_raised") for name in scenes}
        if self._last_surfaces:
            scenes["surfaces"] = self.surfaces
        for moment, fields in self.moments.items():
            if "surface_temperature" in fields and not self.is_flat and moment != "fastest":
                scenes[f"{moment}_surfaces"] = partial(self._surfaces_at, moment)
        return scenes

    @cached_property
    def moments(self) -> dict[str, dict[str, Array]]:
        """The fields by quantity, of the "coldest", "warmest" and "fastest" moments that were stored."""
        found = {}
        for moment in self.study.run.get("moments", ()) if self.study else ():
            if (file := self.results.path / moment_file(moment)).exists():
                arrays = pv.read(file).point_data
                names = {quantity: field_name(str(self.controller), quantity) for quantity in QUANTITIES}
                found[moment] = {
                    quantity: np.asarray(arrays[name]) for quantity, name in names.items() if name in arrays
                }
        return found

    def time_text(self, t: float) -> str:
        """Write "on Mon 6 Jan at 08:00" in a real room, and else "at t = 12"."""
        return f"on {self.study.calendar.text(t)}" if self.study else f"at t = {self.units.clock.text(t)}"

    @cached_property
    def series(self) -> Any:
        """The reader of the stored snapshots, which knows their times and their files."""
        return pv.get_reader(self.results.path / SERIES_FILE)

    def snapshot(self, index: int, quantities: tuple[str, ...] = ("temperature", "velocity")) -> dict[str, Array]:
        """Read those of the quantities that change in time. It is empty after an unstable loop was stopped."""
        assert self.controller is not None
        reader = pv.get_reader(self.results.path / "fields" / self.series.datasets[index].path)
        names = {quantity: field_name(self.controller, quantity) for quantity in quantities}
        reader.disable_all_point_arrays()
        for name in set(names.values()) & set(reader.point_array_names):
            reader.enable_point_array(name)
        arrays = reader.read().point_data
        return {quantity: np.asarray(arrays[name]) for quantity, name in names.items() if name in arrays}

    def velocity(self) -> pv.Plotter:
        """Draw the air's speed and its streamlines."""
        view = self.new_view()
        speed = np.linalg.norm(self.flow["velocity"], axis=1)
        lines = self._streamlines()
        if self.is_flat:
            self.paint(view, self.surface(speed, "speed"), "speed", cmap="viridis", clim=(0, speed.max()))
        if lines.n_points and self.is_flat:
            lines.points = view.lifted(lines.points)
            view.plotter.add_mesh(lines, color="#E4EAF0", line_width=1.5, lighting=False)
        elif lines.n_points:
            lines["speed"] = np.linalg.norm(lines["velocity"], axis=1)
            tubes = lines.tube(radius=self.extent.max() / 500, n_sides=6)
            style = {"cmap": "viridis", "log_scale": True, "clim": (speed.max() / 100, speed.max()), "ambient": 0.4}
            view.add_coloured(tubes, "speed", **style)
        return view.finish(f"{self.units.speed.label('Air speed')} and streamlines")

    def velocity_raised(self) -> pv.Plotter:
        """Draw each component of a 2D velocity as a relief."""
        size = (WIDTH, 2 * window_height(WIDTH, 0.5))
        plotter = _plotter(shape=(2, 1), window_size=size, off_screen=self.off_screen, border=False)
        for axis, name in enumerate("xy"):
            plotter.subplot(axis, 0)
            view = RoomView(plotter, self.marks, self.bounds)
            title = self.units.speed.label(f"Velocity along {name}")
            component = self.flow["velocity"][:, axis]
            self._relief(view, component, f"v_{name}", title, colours(component))
        return plotter

    def temperature(self) -> pv.Plotter:
        """Draw the temperature at the end of the run."""
        view = self.new_view()
        (values, title) = self._last_temperature
        surface = self.surface(values, "temperature")
        self.paint(view, surface, "temperature", **self.air_colours(surface["temperature"]))
        return view.finish(title)

    def temperature_raised(self) -> pv.Plotter:
        """Draw a 2D temperature at the end of the run as a relief."""
        values, title = self._last_temperature
        return self._relief(self.new_view(shape=0.6), values, "temperature", title, self.temperature_colours(values))

    def surfaces(self) -> pv.Plotter:
        """Draw the temperature of the surfaces at the end of the run."""
        assert self._last_surfaces
        values, title = self._last_surfaces
        style = self.temperature_colours(values[np.isfinite(values)])
        return (self._outline if self.is_flat else self._halves)(values, title, style)

    def _surfaces_at(self, moment: str) -> pv.Plotter:
        """Draw the temperature of a 3D room's surfaces at its "coldest" or "warmest" occupied moment."""
        assert self.study
        values = self.moments[moment]["surface_temperature"]
        title = f"Surfaces (°C) {self.time_text(self.study.run['moments'][moment]['time'])}"
        on_walls = [mark for mark in self.marks if mark.role not in ("sensor", "disturbance", "probe")]
        return self._halves(values, title, self.air_colours(values), on_walls)

    def air_colours(self, values: Array) -> dict[str, Any]:
        """Choose the colours that are centred on comfort, or else those that suit these values."""
        if not (self.study and self.study.band):
            return self.temperature_colours(values)
        scale = ComfortScale.of(self.study)
        return {"cmap": scale.colours, "clim": scale.limits}

    def temperature_colours(self, values: Array) -> dict[str, Any]:
        """Choose pyvista's colour map and limits. A scale in °C spans 0.5 K at least, and 0 is not its middle."""
        low, high = np.quantile(values, [OUTLIERS, 1 - OUTLIERS])
        if not self.units.temperature.name:
            return colours(np.array([low, high]) if values.min() > 0 and high > low else values)
        spare = max(0.5 - (high - low), 0) / 2
        return {"cmap": COLD_TO_WARM, "clim": (low - spare, high + spare)}

    def new_view(self, width: int = WIDTH, shape: float | None = None) -> RoomView:
        """Open an empty view that is `width` pixels wide.

        `shape` is its height over its width, by default the room's.
        """
        across, up = self.extent if self.is_flat else np.abs(VIEW) @ self.extent
        size = (width, window_height(width, shape or up / across))
        return RoomView(_plotter(window_size=size, off_screen=self.off_screen), self.marks, self.bounds)

    def paint(self, view: RoomView, surface: pv.PolyData, name: str, **style: Any) -> None:
        """Add a surface to the view, coloured by its array `name`."""
        # Slices must not hide each other, or the marks.
        view.add_coloured(surface, name, lighting=False, opacity=1 if self.is_flat else 0.7, **style)

    def surface(self, values: Array, name: str) -> pv.PolyData:
        """The surface on which to show nodal values: the room in 2D, and three slices through it in 3D."""
        grid = self.flow.copy(deep=False)
        grid.clear_data()
        grid[name] = values
        if self.is_flat:
            level = 2 if grid.n_cells < SMOOTH_CELLS else 1
            return grid.extract_surface(nonlinear_subdivision=level, algorithm="dataset_surface")
        return pv.merge([grid.slice(normal, origin=self._slice_origin) for normal in "xyz"], merge_points=False)

    @cached_property
    def _slice_origin(self) -> Array:
        """Where the slices cross: at the first sensor or else the centre, and a little off any cell's face."""
        sensors = [mark.segments.mean(axis=(0, 1)) for mark in self.marks if mark.role == "sensor"]
        low, high = self.bounds[:, 0] + self.extent / 20, self.bounds[:, 1] - self.extent / 20
        return np.clip(sensors[0] if sensors else self.bounds.mean(axis=1), low, high) + 1e-4 * self.extent

    @cached_property
    def _last_temperature(self) -> tuple[Array, str]:
        """The last stored temperature, and its picture's title."""
        found = self._last("temperature", "Temperature")
        assert found
        return found

    @cached_property
    def _last_surfaces(self) -> tuple[Array, str] | None:
        """The last stored temperature of the surfaces, and its picture's title. None if the room has none."""
        return self._last("surface_temperature", "Surface temperature")

    def _last(self, quantity: str, heading: str) -> tuple[Array, str] | None:
        """A temperature from the last snapshot that has it, or else the steady one, with a title that says which."""
        label = self.units.temperature.label(heading)
        for index in reversed(range(self.series.number_time_points) if self.controller else ()):
            if fields := self.snapshot(index, ("temperature", quantity)):
                title = f"{label} {self.time_text(self.series.time_values[index])}, with {self.controller}"
                return (fields[quantity], title) if quantity in fields else None
        if quantity not in self.flow.point_data:
            return None
        return self.flow[quantity], f"{label}, steady and without control"

    def _outline(self, values: Array, title: str, style: dict[str, Any]) -> pv.Plotter:
        """Draw the values on a 2D room's surfaces as a band, which neither marks nor labels hide."""
        view = self.new_view()
        band = walls.band(self.flow, values, "surfaces", min(BAND * self.extent.max(), self.extent.min() / 8))
        view.add_coloured(band, "surfaces", lighting=False, **style)
        view.widest_mark = 3
        view.uncovered = band.triangulate().subdivide(2).points
        return view.finish(title)

    def _halves(self, values: Array, title: str, style: dict[str, Any], marks: list[Mark] | None = None) -> pv.Plotter:
        """Draw the values on a 3D room's surfaces from two opposite sides. What hides the inside is left out."""
        across, up = np.abs(VIEW) @ self.extent
        size = (WIDTH, 2 * window_height(WIDTH, min(up / across, 0.6)))
        plotter = _plotter(shape=(2, 1), window_size=size, off_screen=self.off_screen, border=False)
        for row, (side, heading) in enumerate([(1, title), (-1, "The other walls and the ceiling, from below")]):
            plotter.subplot(row, 0)
            view = RoomView(plotter, marks or self.marks, self.bounds)
            view.towards_eye = side * TOWARDS_EYE
            name = f"surfaces {row}"  # Colour bars of the same name would be one.
            view.add_coloured(walls.faces(self.flow, values, name), name, lighting=False, culling="back", **style)
            view.finish(heading)
        return plotter

    def _relief(self, view: RoomView, values: Array, name: str, title: str, style: dict[str, Any]) -> pv.Plotter:
        """Draw the values as a height above a 2D room, with the marks laid on it."""
        surface = self.surface(values, name)
        base = np.clip(0, values.min(), values.max())
        surface.points[:, 2] = (surface[name] - base) * 0.45 * self.extent.max() / (np.ptp(values) or 1)
        view.add_coloured(surface, name, smooth_shading=True, ambient=0.35, diffuse=0.7, **style)
        return view.finish(title, partial(_draped, surface, KDTree(surface.points[:, :2])))

    def _streamlines(self) -> pv.PolyData:
        """Trace streamlines from a lattice of points, and from just inside each inlet."""
        seeds = [lattice(self.bounds, 36 if self.is_flat else 27)]
        for mark in self.marks:
            if mark.role == "inlet":
                rim = mark.segments.mean(axis=1)
                rim = rim[np.linspace(0, len(rim) - 1, 8 if self.is_flat else 20).astype(int)]
                seeds.append(0.8 * rim + 0.199 * rim.mean(axis=0) + 0.001 * self.bounds.mean(axis=1))
        source = pv.PolyData(np.pad(np.concatenate(seeds), [(0, 0), (0, 3 - len(self.bounds))]))
        cells = self.flow.linear_copy() if self.flow.n_cells > 4 * SMOOTH_CELLS else self.flow
        return cells.streamlines_from_source(source, "velocity", max_length=self.extent.sum(), compute_vorticity=False)


def lattice(bounds: Array, count: int) -> Array:
    """About this many points, evenly spread over a box."""
    extent = np.ptp(bounds, axis=1)
    counts = np.ceil(extent * (count / np.prod(extent)) ** (1 / len(extent)) - 1e-9).astype(int)
    lines = [np.linspace(low, high, 2 * n + 1)[1::2] for (low, high), n in zip(bounds, counts, strict=True)]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))


def colours(values: Array) -> dict[str, Any]:
    """Choose pyvista's colour map and limits: diverging about 0 where the sign matters, and else sequential."""
    low, high = float(np.min(values)), float(np.max(values))
    if min(-low, high) > 0.02 * (high - low):
        return {"cmap": "RdBu_r", "clim": (-max(-low, high), max(-low, high))}
    return {"cmap": "YlOrRd" if high > -low else "Blues_r", "clim": (low, high if high > low else low + 1)}


def _plotter(**options: Any) -> pv.Plotter:
    """Open a plotter without anti-aliasing. Pictures are shown smaller than they are drawn, which smooths them."""
    plotter = pv.Plotter(**options)
    plotter.render_window.SetMultiSamples(0)
    return plotter


def _draped(relief: pv.PolyData, tree: KDTree, ends: Array) -> Array:
    """Cut segments, given by their ends in turn, into short pieces and lay those on the relief."""
    fractions = np.repeat(np.linspace(0, 1, 2 + 200 // len(ends)), 2)[1:-1, None]
    points = (ends[::2, None] + fractions * (ends[1::2] - ends[::2])[:, None]).reshape(-1, 2)
    return np.column_stack([points, relief.points[tree.query(points)[1], 2]])
