import csv
import os
import shutil
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import DATA, command, small_case
from PIL import Image

import roomfenicsx as rx
from roomfenicsx.report.page import SECTIONS
from roomfenicsx.report.scenes.fields import colours

NAME = '../<script>$\\x$ "a",b'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.anchors = set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.anchors |= {f"#{value}" for key, value in attributes if key == "id"}
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sensors = {NAME: {"box": [[0.625, 0.875], [0.125, 0.375]], "reference": "sin(t)"}}
    controllers = {NAME: {}, "wild": {"kind": "low-gain", "epsilon": 50}, "bold": {"alpha": 30}}
    case = small_case(
        title=NAME, sensors=sensors, controllers=controllers, robustness={"actuator_gain": [2]}, output={"snapshots": 5}
    )
    return rx.run_study(case, tmp_path_factory.mktemp("report") / "out")


def test_every_picture_is_drawn_and_embedded(results):
    pictures = {path.stem: path for path in (results.path / "figures").iterdir()}
    assert set(pictures) == {name for section in SECTIONS.values() for name in section} - {"prediction", "surfaces"}
    assert all(np.std(Image.open(path).convert("L")) > 10 for path in pictures.values())
    assert Image.open(pictures["animation"]).n_frames == 5
    page = Page(results.path / "report.html")
    sources = [source for source in page.sources if source not in page.anchors]
    assert len(sources) == len(pictures) and all(source.startswith("data:image/") for source in sources)


def test_the_verdict_leads_and_names_stay_text(results):
    page = Page(results.path / "report.html")
    assert "script" not in page.tags and NAME in page.text
    assert page.text.index("1 is unstable; 1 is not designed") < page.text.index("Controllers")
    assert [path.name for path in results.path.parent.iterdir()] == ["out"]
    with next((results.path / "signals").glob("%2E*")).open(encoding="utf-8") as file:
        assert next(csv.reader(file)) == ["t", f"y_{NAME}", f"ref_{NAME}", "u_heater", "w_draught"]


def test_plots_from_python(results):
    (axes,) = rx.plot(results, "outputs", NAME).axes
    assert np.array_equal(axes.lines[0].get_ydata(), results.trajectories[NAME].y[:, 0])
    assert np.ptp(rx.plot(results, "temperature").screenshot(return_img=True)) > 200
    with pytest.raises(rx.InputError, match="Did you mean 'velocity'"):
        rx.plot(results, "velocty")


def test_colours_are_centred_where_the_sign_matters():
    assert colours(np.array([-1, 4]))["clim"] == (-4, 4)
    assert colours(np.array([16, 24]))["clim"] == (16, 24)


def test_a_crashing_renderer_costs_only_its_pictures(tmp_path):
    shutil.copytree(DATA / "format1", result := tmp_path / "result")
    (tmp_path / "pyvista.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGSEGV)")
    done = command("report", result, env={"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])})
    assert done.returncode == 0 and "apt install" in done.stderr and "Traceback" not in done.stderr
    assert (result / "figures/errors.png").exists() and not (result / "figures/velocity.png").exists()
    assert "could not be drawn" in Page(result / "report.html").text
    assert command("report", result).stderr == ""
    assert (result / "figures/velocity.png").exists()
