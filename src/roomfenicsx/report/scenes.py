"""Pictures of the fields, with pyvista."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from roomfenicsx.report.style import ROLE_COLOURS
from roomfenicsx.results.stored import FLOW_FILE, SERIES_FILE, Results, field_name
from roomfenicsx.runtime.arrays import Array

WIDTH = 1100
SMOOTH_CELLS = 8000  # Below this, each cell is drawn in sixteen pieces, to show its quadratic shape.
SCALAR_BAR = {"vertical": True, "position_x": 0.87, "position_y": 0.2, "height": 0.6, "width": 0.04, "fmt": "%.3g"}
SCALAR_BAR |= {"title_font_size": 20, "label_font_size": 18, "color": "black"}


class Scenes:
    """Of one result and one controller. Without a controller, the temperature is the steady one."""

    def __init__(self, results: Results, controller: str | None, off_screen: bool | None = None) -> None:
        assert results.layout is not None
        self.results, self.controller, self.off_screen = results, controller, off_screen
        self.marks, self.bounds = results.layout["marks"], np.array(results.layout["bounds"])
        self.extent, self.is_flat = np.ptp(self.bounds, axis=1), len(self.bounds) == 2
        self.flow = pv.read(results.path / FLOW_FILE)

    def available(self) -> dict[str, Callable[[], pv.Plotter]]:
        scenes = {"velocity": self.velocity} if self.flow["velocity"].any() else {}
        if self.controller or ("temperature" in self.flow.point_data and self.flow["temperature"].any()):
            scenes["temperature"] = self.temperature
        if self.is_flat:
            scenes |= {f"{name}_raised": getattr(self, f"{name}_raised") for name in scenes}
        return scenes

    @cached_property
    def series(self) -> Any:
        return pv.get_reader(self.results.path / SERIES_FILE)

    def snapshot(self, index: int) -> Array | None:
        """None after an unstable loop was stopped."""
        self.series.set_active_time_point(index)
        return self.series.read()[0].point_data.get(field_name(str(self.controller)))

    def velocity(self) -> pv.Plotter:
        plotter, speed = self.plotter(), np.linalg.norm(self.flow["velocity"], axis=1)
        lines = self._streamlines()
        if self.is_flat:
            self.paint(plotter, speed, "speed", cmap="viridis", clim=(0, speed.max()))
        if lines.n_points and self.is_flat:
            plotter.add_mesh(self._lifted(lines), color="white", line_width=1.3, opacity=0.75)
        elif lines.n_points:
            lines["speed"] = np.linalg.norm(lines["velocity"], axis=1)
            tubes = lines.tube(radius=self.extent.max() / 500, n_sides=6)
            look = {"cmap": "viridis", "log_scale": True, "clim": (speed.max() / 100, speed.max()), "ambient": 0.4}
            plotter.add_mesh(tubes, scalars="speed", scalar_bar_args=dict(SCALAR_BAR), **look)
        return self.finish(plotter, "Air speed and streamlines")

    def velocity_raised(self) -> pv.Plotter:
        plotter = pv.Plotter(shape=(1, 2), window_size=(1500, 640), off_screen=self.off_screen, border=False)
        for axis, name in enumerate(("v_x", "v_y")):
            plotter.subplot(0, axis)
            self.finish(plotter, f"Velocity {name}", self._raise(plotter, self.flow["velocity"][:, axis], name))
        return plotter

    def temperature(self) -> pv.Plotter:
        plotter, (values, title) = self.plotter(), self._last_temperature
        self.paint(plotter, values, "temperature", **colours(self.surface(values, "θ", smooth=False)["θ"]))
        return self.finish(plotter, title)

    def temperature_raised(self) -> pv.Plotter:
        plotter, (values, title) = self.plotter(raised=True), self._last_temperature
        return self.finish(plotter, title, self._raise(plotter, values, "temperature"))

    def plotter(self, raised: bool = False, width: int = WIDTH) -> pv.Plotter:
        shape = (
            np.clip(0.76 * self.extent[1] / self.extent[0] + 0.12, 0.35, 0.8) if self.is_flat and not raised else 0.72
        )
        return pv.Plotter(window_size=(width, int(width * shape)), off_screen=self.off_screen)

    def paint(self, plotter: pv.Plotter, values: Array, name: str, smooth: bool = True, **look: Any) -> pv.PolyData:
        surface = self.surface(values, name, smooth)
        look["opacity"] = 1 if self.is_flat else 0.7  # Slices must not hide each other, or the marks.
        plotter.add_mesh(surface, scalars=name, lighting=False, scalar_bar_args=dict(SCALAR_BAR), **look)
        return surface

    def surface(self, values: Array, name: str, smooth: bool = True) -> pv.PolyData:
        """The room in 2D. In 3D, three slices through the first sensor, or else the centre."""
        grid = self.flow.copy(deep=False)
        grid.clear_data()
        grid[name] = values
        if self.is_flat:
            level = 2 if smooth and grid.n_cells < SMOOTH_CELLS else 1
            return grid.extract_surface(nonlinear_subdivision=level, algorithm="dataset_surface")
        sensors = [np.mean(mark["segments"], axis=(0, 1)) for mark in self.marks if mark["role"] == "sensor"]
        margin = self.extent / 20
        origin = np.clip(sensors[0] if sensors else grid.center, self.bounds[:, 0] + margin, self.bounds[:, 1] - margin)
        return pv.merge([grid.slice(normal, origin + 1e-4 * self.extent) for normal in "xyz"], merge_points=False)

    def finish(self, plotter: pv.Plotter, title: str, relief: pv.PolyData | None = None) -> pv.Plotter:
        """Add the marks, the title and the camera. The marks follow a relief, if there is one."""
        labels: list[tuple[Array, str]] = []
        for mark in self.marks:
            role, points = mark["role"], np.reshape(mark["segments"], (-1, len(self.bounds)))
            points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
            if relief is not None:
                points = _draped(points, relief)
            look = {"color": ROLE_COLOURS[role], "lighting": False}
            width = {"wall": 2, "inlet": 12, "outlet": 12}.get(role, 4) * (1 if self.is_flat else 0.6)
            shape = pv.PolyData(points[:1]) if role == "probe" else pv.line_segments_from_points(points)
            plotter.add_mesh(self._lifted(shape, 2 + (width < 12)), line_width=width, point_size=8, **look)
            if role not in ("wall", "probe") and not (
                role == "disturbance" and np.ptp(points, axis=0).max() > 0.9 * self.extent.max()
            ):
                labels.append((points.mean(axis=0), _plain(mark["name"])))
        for place, text in zip(*self._merged(labels), strict=True):
            across = (place[0] - self.bounds[0, 0]) / self.extent[0]
            plotter.add_point_labels(
                place[None],
                [text],
                # Towards the room's middle, and so clear of the colour bar.
                justification_horizontal="left" if across < 0.15 else "right" if across > 0.85 else "center",
                font_size=17,
                bold=False,
                show_points=False,
                always_visible=True,
                shape=None,
                background_color="white",
                background_opacity=0.8,
            )
        plotter.add_text(_plain(title), font_size=11, color="black", name="title")
        if self.is_flat and relief is None:
            plotter.enable_parallel_projection()
            plotter.view_xy()
            width, height = plotter.window_size
            plotter.camera.parallel_scale = max(0.6 * self.extent[1], 0.65 * self.extent[0] * height / width)
        else:
            plotter.view_vector((-0.55, -1, 0.75), (0, 0, 1))
            plotter.camera.zoom(1.1 if self.is_flat else 1.0)
        plotter.camera.SetWindowCenter(0.14, 0.03)
        return plotter

    @cached_property
    def _last_temperature(self) -> tuple[Array, str]:
        for index in reversed(range(self.series.number_time_points) if self.controller else ()):
            if (values := self.snapshot(index)) is not None:
                return (values, f"Temperature at t = {self.series.time_values[index]:g}, with {self.controller}")
        return self.flow["temperature"], "Steady temperature, without control"

    def _raise(self, plotter: pv.Plotter, values: Array, name: str) -> pv.PolyData:
        surface = self.surface(values, name)
        base = np.clip(0, values.min(), values.max())
        surface.points[:, 2] = (surface[name] - base) * 0.45 * self.extent.max() / (np.ptp(values) or 1)
        look = {"smooth_shading": True, "ambient": 0.35, "diffuse": 0.7, "scalar_bar_args": dict(SCALAR_BAR)}
        plotter.add_mesh(surface, scalars=name, **look, **colours(values))
        return surface

    def _streamlines(self) -> pv.PolyData:
        counts = np.ceil(self.extent / np.prod(self.extent) ** (1 / len(self.extent)) * (6 if self.is_flat else 3))
        lines = [
            np.linspace(low, high, 2 * int(n) + 1)[1::2] for (low, high), n in zip(self.bounds, counts, strict=True)
        ]
        seeds = [np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))]
        for mark in self.marks:
            if mark["role"] == "inlet":
                rim = np.mean(mark["segments"], axis=1)
                rim = rim[np.linspace(0, len(rim) - 1, 8 if self.is_flat else 20).astype(int)]
                seeds.append(0.8 * rim + 0.199 * rim.mean(axis=0) + 0.001 * self.bounds.mean(axis=1))
        source = pv.PolyData(np.pad(np.concatenate(seeds), [(0, 0), (0, 3 - len(lines))]))
        cells = self.flow.linear_copy() if self.flow.n_cells > SMOOTH_CELLS else self.flow
        return cells.streamlines_from_source(
            source, "velocity", max_length=2 * self.extent.sum(), compute_vorticity=False
        )

    def _lifted(self, shape: pv.PolyData, layer: int = 1) -> pv.PolyData:
        """Just above a flat room, so that it is not hidden in it."""
        return shape.translate((0, 0, 1e-3 * layer * self.extent.max() * self.is_flat))

    def _merged(self, labels: list[tuple[Array, str]]) -> tuple[Array, list[str]]:
        """Marks at one place share a label."""
        places: list[Array] = []
        texts: list[str] = []
        for place, text in labels:
            near = [i for i, other in enumerate(places) if np.linalg.norm(place - other) < self.extent.max() / 25]
            if near:
                texts[near[0]] += f", {text}"
            else:
                places.append(place)
                texts.append(text)
        return np.array(places), texts


def colours(values: Array) -> dict[str, Any]:
    """Diverging about zero where the sign matters, and sequential elsewhere."""
    low, high = float(np.min(values)), float(np.max(values))
    if min(-low, high) > 0.02 * (high - low):
        return {"cmap": "RdBu_r", "clim": (-max(-low, high), max(-low, high))}
    return {"cmap": "YlOrRd" if high > -low else "Blues_r", "clim": (low, high if high > low else low + 1)}


def _draped(ends: Array, relief: pv.PolyData) -> Array:
    """Segments, given by their ends in turn, cut short and laid on a surface."""
    fractions = np.repeat(np.linspace(0, 1, 2 + 200 // len(ends)), 2)[1:-1, None]
    points = (ends[::2, None] + fractions * (ends[1::2] - ends[::2])[:, None]).reshape(-1, 3)
    nearest = KDTree(relief.points[:, :2]).query(points[:, :2])[1]
    points[:, 2] = relief.points[nearest, 2] + relief.length / 300
    return points


def _plain(text: str) -> str:
    """VTK reads $…$ as mathematics, and | as a table."""
    return text.replace("$", "＄").replace("|", "¦")
