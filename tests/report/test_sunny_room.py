"""What the pictures and the tables show of surface temperatures and of the weather."""

import base64
import copy
import re

import numpy as np
import pytest
import pyvista as pv
import tomli_w
from helpers import DATA, sunny_room
from PIL import Image

import roomfenicsx as rx
from roomfenicsx.cli import terminal
from roomfenicsx.report.page import page
from roomfenicsx.report.scenes import walls
from roomfenicsx.report.scenes.fields import Scenes
from roomfenicsx.report.words import tables


def study(folder, dimension, figures):
    case = sunny_room(dimension) | {"output": {"snapshots": 3}}
    (folder / "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
    return rx.run_study(folder / "case.toml", folder / "out", figures=figures)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return study(tmp_path_factory.mktemp("flat"), 2, figures=True)


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    return study(tmp_path_factory.mktemp("solid"), 3, figures=False)


def coloured(plotter, name):
    (mesh,) = [mesh for mesh in plotter.meshes if name in mesh.point_data]
    return mesh


def test_every_picture_is_drawn_in_spite_of_nan_in_the_air(flat):
    assert np.isnan(Scenes(flat, "main").flow["surface_temperature"]).any()
    pictures = {path.stem: path for path in (flat.path / "figures").iterdir()}
    assert {"surfaces", "temperature", "velocity", "animation", "disturbances"} <= set(pictures)
    assert all(np.std(Image.open(path).convert("L")) > 10 for path in pictures.values())
    report = (flat.path / "report.html").read_text(encoding="utf-8")
    shown = {name for name, path in pictures.items() if base64.b64encode(path.read_bytes()).decode() in report}
    assert set(pictures) - shown == {"surfaces", "temperature", "velocity"} and "could not be drawn" not in report
    assert {"overview", "coldest", "warmest", "air_speed"} < shown


def test_the_outline_has_the_last_snapshot_or_else_the_steady_state(flat):
    last = pv.read(flat.path / "fields/temperature_0002.vtu")["surface_temperature_main"]
    steady = Scenes(flat, None)
    for plotter, stored in (rx.plot(flat, "surfaces"), last), (steady.surfaces(), steady.flow["surface_temperature"]):
        band = coloured(plotter, "surfaces")
        assert np.array_equal(np.unique(band["surfaces"]), np.unique(stored[np.isfinite(stored)]))
        x, y, _ = band.points[band["surfaces"].argmin()]
        assert x == pytest.approx(3) and 0.5 < y < 1.5  # The window is the coldest.
        plotter.close()


def test_the_band_lies_in_the_air_with_an_even_width(flat):
    grid = Scenes(flat, None).flow
    band = walls.band(grid, grid["surface_temperature"], "θ", 0.1)
    # The outline is 11 m long, and turns by four right angles in all.
    assert band.area == pytest.approx(11 * 0.1 - 4 * 0.1**2)
    assert np.all(grid.find_containing_cell(band.cell_centers().points) >= 0)


@pytest.mark.slow
def test_faces_are_seen_from_the_air(solid):
    grid = Scenes(solid, None).flow
    faces = walls.faces(grid, grid["surface_temperature"], "θ")
    a, b, c = np.asarray(faces.points)[faces.regular_faces.T]
    normals = np.cross(b - a, c - a)
    ahead = (a + b + c) / 3 + 0.05 * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    assert np.all(grid.find_containing_cell(ahead) >= 0) and np.isfinite(faces["θ"]).all()
    assert faces.area == pytest.approx(2 * (3 * 1 + 3 * 2 + 1 * 2), rel=0.05)


@pytest.mark.slow
def test_a_3d_room_shows_its_warm_floor_above_and_its_warm_ceiling_below(solid):
    plotter = rx.plot(solid, "surfaces")
    picture = plotter.screenshot(return_img=True).astype(int)
    plotter.close()
    is_warm = (picture[..., 0] > 200) & (picture[..., 1] < 110) & (picture[..., 2] > 20) & (picture[..., 2] < 90)
    above, below = (np.median(np.nonzero(half)[0]) / len(half) for half in np.split(is_warm, 2))
    assert 0.5 < above < 0.8 and below < 0.35


def test_a_room_without_surface_temperatures_shows_none():
    results = rx.load_results(DATA / "format1-si")
    with pytest.raises(rx.InputError, match="has no picture 'surfaces'"):
        rx.plot(results, "surfaces")
    assert "mean temperature" not in page(results, results.path / "figures", None, None)


def test_the_mean_surface_temperatures_are_listed(flat, capsys):
    terminal.print_summary(flat.summary)
    printed = capsys.readouterr().out
    report = (flat.path / "report.html").read_text(encoding="utf-8")
    means = flat.summary["operating_point"]["surface_temperatures"]
    assert {"floor", "window", "walls"} <= set(means)
    for name, mean in means.items():
        assert re.search(rf"^{name} +{mean:.1f} °C$", printed, re.MULTILINE)
        assert re.search(rf">{name}</th><td[^>]*>{mean:.1f} °C<", report)


def test_the_sun_and_the_leakage_have_a_row_each(flat):
    summary = copy.deepcopy(flat.summary)
    sources = summary["operating_point"]["sources"]
    sun = sum(gain for key, gain in sources.items() if re.match(r"disturbances\.(beam|diffuse)_", key))
    # A user's own disturbance is no sun, whatever its name.
    sources["disturbances.beam_lamp"] = sources.pop("disturbances.people")
    summary["units"]["signals"]["beam_lamp"] = "W"
    rows = {name: cells for name, *cells in tables.heat_balance(summary).rows}
    assert rows["sun"] == [f"{sun:.3g} W", ""] and rows["leakage"] == ["", f"{-sources['air.infiltration']:.3g} W"]
    assert [name for name in rows if re.match("beam|diffuse|infiltration|error", name)] == ["beam_lamp"]


def test_the_sun_and_the_sky_share_two_panels(flat):
    run = flat.trajectories["main"]
    people, outdoors, outside, windows = rx.plot(flat, "disturbances").axes
    assert "people" in people.get_title("left") and "°C" in outdoors.get_ylabel()
    lines = {line.get_label().strip(): line for line in [*outside.lines, *windows.lines]}
    assert set(lines) == set(run.disturbances) - {"people", "outdoor_temperature"} and len(lines) == 7
    for name, line in lines.items():
        assert np.array_equal(line.get_ydata(), run.w[:, run.disturbances.index(name)])
        assert (line.axes is windows) == name.startswith(("beam", "diffuse"))
    assert len({(line.get_color(), line.get_linestyle()) for line in outside.lines}) == len(outside.lines)


def test_the_walls_of_a_closed_room_are_not_taken_for_openings(run):
    tables_of_room = sunny_room() | {"controllers": {}, "actuators": {}, "simulation": {}}
    tables_of_room["air"]["buoyancy"] = True
    del tables_of_room["boundaries"]["supply"], tables_of_room["boundaries"]["return"]
    names = [name for name, *_ in tables.heat_balance(run(**tables_of_room).summary).rows]
    assert {"window", "walls"} <= set(names)


@pytest.mark.slow
def test_a_3d_room_is_cut_through_its_sensor_at_its_coldest_moment(solid):
    plan, section, _ = rx.plot(solid, "coldest").axes
    assert "height of 0.75 m" in plan.get_xlabel() and section.get_title("left") == "Section at y = 0.5 m"
    assert re.match(r"Coldest: Mon 1 Mar at \d\d:\d\d, ", plan.get_title("left"))
    plotter = rx.plot(solid, "coldest_surfaces")
    stored = pv.read(solid.path / "fields/coldest.vtu")["surface_temperature_main"]
    assert coloured(plotter, "surfaces 1")["surfaces 1"].min() == np.nanmin(stored)
    plotter.close()
