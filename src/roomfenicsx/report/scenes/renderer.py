"""Renders the scenes and the animation to files. It runs as a child process, since OpenGL can crash.

It gets ready while the study runs, and then waits for its job: a line of JSON on stdin.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from PIL import Image

from roomfenicsx.report.plots import panels
from roomfenicsx.report.scenes import animation, sections
from roomfenicsx.report.scenes.fields import Scenes
from roomfenicsx.results.stored import load_results


def render(folder: str, target: str, controller: str | None) -> None:
    """Save the pictures and the animation of the result `folder` in the folder `target`."""
    scenes = Scenes(load_results(folder), controller, off_screen=True)
    for name, scene in scenes.available().items():
        if name.endswith("_raised") and not scenes.units.shows_benchmark_figures:
            continue
        plotter = scene()
        if not scenes.is_flat:  # Beside translucent slices, the first render misplaces the colour bar's numbers.
            plotter.show(auto_close=False)
            plotter.render()
        _save(Path(target, f"{name}.png"), Image.fromarray(plotter.screenshot(return_img=True)), compress_level=3)
        plotter.close()
    for name, draw in sections.available(scenes).items():
        with panels.drawing():
            draw(figure := Figure())
            _save(Path(target, f"{name}.png"), panels.image_of(figure), compress_level=3)
    if controller and scenes.series.number_time_points > 2 and scenes.snapshot(0):
        first, *rest = animation.frames(scenes, controller)
        timing = {"duration": max(40, min(animation.MILLISECONDS // (1 + len(rest)), 800)), "loop": 0}
        _save(Path(target, "animation.gif"), first, save_all=True, append_images=rest, optimize=False, **timing)


def _save(path: Path, image: Image.Image, **options: Any) -> None:
    """Save under another name first, so that a crash leaves no half picture."""
    draft = path.with_suffix(".partial")
    image.save(draft, path.suffix[1:], **options)
    draft.replace(path)


def self_test() -> None:
    """Render a cube, and exit with a message if that fails. This also loads OpenGL."""
    plotter = pv.Plotter(off_screen=True, window_size=(64, 64))
    plotter.add_mesh(pv.Cube())
    if not np.ptp(plotter.screenshot(return_img=True)):
        sys.exit("the picture is blank")
    plotter.close()


if __name__ == "__main__":
    self_test()
    if job := sys.stdin.readline():
        render(**json.loads(job))
