"""Renders the scenes and the animation to files. It runs as a child process, since OpenGL can crash."""

import io
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import Transform
from PIL import Image, ImageDraw

from roomfenicsx.report.curves import STYLE
from roomfenicsx.report.scenes import Scenes, colours
from roomfenicsx.report.style import LINE_COLOURS
from roomfenicsx.results.stored import load_results

FRAME_WIDTH, FRAME_MILLISECONDS = 620, 160


def render(folder: Path, target: Path, controller: str | None) -> None:
    scenes = Scenes(load_results(folder), controller, off_screen=True)
    for name, scene in scenes.available().items():
        plotter = scene()
        _save(target / f"{name}.png", Image.fromarray(plotter.screenshot(return_img=True)))
        plotter.close()
    if controller and scenes.series.number_time_points > 2:
        frames = _animation(scenes, controller)
        _save(
            target / "animation.gif",
            frames[0],
            save_all=True,
            append_images=frames[1:],
            duration=FRAME_MILLISECONDS,
            loop=0,
        )


def _animation(scenes: Scenes, controller: str) -> list[Image.Image]:
    """The room's temperature, beside the tracking curve with a cursor."""
    snapshots = {t: scenes.snapshot(index) for index, t in enumerate(scenes.series.time_values)}
    fields = {t: values for t, values in snapshots.items() if values is not None}
    # The transient's extremes would wash the colour out of everything after it.
    late = np.concatenate([[values.min(), values.max()] for values in list(fields.values())[len(fields) // 4 :]])
    plotter = scenes.plotter(width=FRAME_WIDTH)
    surface = scenes.paint(plotter, next(iter(fields.values())), "θ", smooth=False, **colours(late))
    plotter.disable_anti_aliasing()
    scenes.finish(plotter, "").show(auto_close=False)
    chart, cursor = _tracking_chart(scenes, controller, plotter.window_size[1])
    frames = []
    for t, values in fields.items():
        surface["θ"][:] = scenes.surface(values, "θ", smooth=False)["θ"]
        plotter.render()
        frame = Image.new("RGB", (FRAME_WIDTH + chart.width, chart.height), "white")
        frame.paste(Image.fromarray(plotter.image))
        frame.paste(chart, (FRAME_WIDTH, 0))
        (x, bottom), (_, top) = cursor.transform([(t, 0), (t, 1)])
        ImageDraw.Draw(frame).line([(FRAME_WIDTH + x, chart.height - y) for y in (bottom, top)], "black", 2)
        ImageDraw.Draw(frame).text((8, 4), f"t = {t:.4g}", "black", font_size=20)
        frames.append(frame)
    plotter.close()
    palette = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[:: len(frames) // 4 + 1]])).quantize(
        255, Image.Quantize.MAXCOVERAGE
    )
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]


def _tracking_chart(scenes: Scenes, controller: str, height: int) -> tuple[Image.Image, Transform]:
    run = scenes.results.trajectories[controller]
    with rc_context(STYLE):
        figure = Figure((4.8, height / 100), dpi=100, layout="constrained")
        axes = figure.add_subplot(xlabel="t", title=controller)
        axes.set_prop_cycle(color=LINE_COLOURS)
        lines = axes.plot(run.t, run.y) + axes.plot(run.t, run.reference, "k:")[:1]
        figure.legend(
            lines,
            [f" {name}" for name in (*run.sensors, "reference")],
            loc="outside lower center",
            ncols=3,
            frameon=False,
        )
        figure.savefig(image := io.BytesIO(), format="png")
    return Image.open(image).convert("RGB"), axes.get_xaxis_transform()


def _save(path: Path, image: Image.Image, **options: Any) -> None:
    """A crash must not leave half a picture."""
    draft = path.with_suffix(".partial")
    image.save(draft, path.suffix[1:], **options)
    draft.replace(path)


def self_test() -> None:
    plotter = pv.Plotter(off_screen=True, window_size=(64, 64))
    plotter.add_mesh(pv.Sphere())
    if not np.ptp(plotter.screenshot(return_img=True)):
        sys.exit("the picture is blank")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        self_test()
    else:
        render(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3] or None)
