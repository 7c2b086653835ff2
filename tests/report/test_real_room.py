"""What the terminal and the report say of rooms in SI units."""

import copy
import re

import numpy as np
import pytest
import tomli_w
from PIL import Image

import roomfenicsx as rx
from roomfenicsx.cli import terminal
from roomfenicsx.report.scenes.animation import Streaks
from roomfenicsx.report.scenes.fields import Scenes
from roomfenicsx.report.words import findings, tables

ROOM = {
    "units": "SI",
    "room": {"size": [3, 2], "cell_size": 0.5, "depth": 4},
    "boundaries": {
        "supply": {"kind": "inlet", "box": [[0, 0], [1.5, 2]], "flow": "100 m³/h", "temperature": 18},
        "exhaust": {"kind": "outlet", "box": [[3, 3], [0, 0.5]]},
    },
    "walls": {"u_value": 1, "temperature": 10},
    "actuators": {"radiator": {"box": [[1, 2], [0, 0.5]], "limits": [0, "1.2 kW"]}},
    "sensors": {"desk": {"box": [[1, 2], [1, 1.5]], "reference": {"daily": {"01:00": 21, "03:00": 18}}}},
    "controllers": {"main": {}, "usual": {"kind": "pi"}},
    "simulation": {"end_time": "4 h"},
    "output": {"snapshots": 5},
}


def study(folder, figures=False, **changes):
    (folder / "case.toml").write_text(tomli_w.dumps(ROOM | changes), encoding="utf-8")
    return rx.run_study(folder / "case.toml", folder / "out", figures=figures)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return study(tmp_path_factory.mktemp("room"))


def test_controllers_stand_side_by_side_in_readable_units(results, capsys):
    terminal.print_summary(results.summary)
    printed, runs = capsys.readouterr().out, results.trajectories.values()

    def row(label, unit):
        return list(map(float, re.search(rf"^{label} +(\S+) {unit} +(\S+) {unit}$", printed, re.MULTILINE).groups()))

    energies = [np.trapezoid(run.u[:, 0], run.t) / 3.6e6 for run in runs]
    discomforts = [np.trapezoid(np.abs(run.error[:, 0]), run.t) / 3600 for run in runs]
    shares = [100 * entry["saturated"]["radiator"] for entry in results.summary["controllers"].values()]
    assert row("energy", "kWh") == pytest.approx(energies, rel=0.01)
    assert row("discomfort", "K·h") == pytest.approx(discomforts, rel=0.01)
    assert row("at a limit", "%") == pytest.approx(shares, rel=0.05) and min(shares) > 0
    assert f"least discomfort is that of {['main', 'usual'][np.argmin(discomforts)]}" in " ".join(printed.split())
    assert max(map(len, printed.splitlines())) <= 80


def test_the_heat_balance_adds_up(results):
    rows = {
        name: [float(cell.split()[0]) if cell else 0 for cell in cells]
        for name, *cells in tables.heat_balance(results.summary).rows
    }
    assert rows["radiator"][0] == pytest.approx(results.summary["operating_point"]["inputs"]["radiator"], rel=0.005)
    assert {"walls", "air through supply and exhaust"} < set(rows)
    assert sum(gain for gain, _ in rows.values()) == pytest.approx(sum(loss for _, loss in rows.values()), rel=0.01)


def test_the_verdict_names_the_mixing_that_defeats_a_controller(results):
    summary = copy.deepcopy(results.summary)
    assert "estimate. At 0.5 and 2 times as much, main and usual stay stable." in " ".join(findings.headline(summary))
    summary["controllers"]["usual"]["robustness"][0]["stability_margin"] = -1e-4
    summary["controllers"]["main"]["robustness"][1]["stability_margin"] = None
    said = " ".join(findings.headline(summary))
    assert "At 0.5 times as much, usual is unstable; at 2 times as much, main could not be tried." in said


def test_an_actuator_that_is_too_weak_leads_the_verdict(results):
    summary = copy.deepcopy(results.summary)
    summary["operating_point"]["inputs"]["radiator"] = 2500
    expected = "radiator cannot hold the set points: they need 2.5 kW on average, and it gives 0 to 1.2 kW."
    assert findings.headline(summary)[0] == expected


def test_streaks_drift_with_the_air(results):
    scenes = Scenes(results, "main")
    streaks, wind = Streaks(scenes, 1.0), np.tile([0.6, -0.8, 0], (scenes.flow.n_points, 1))
    paths, slower = streaks.advanced(wind), Streaks(scenes, 1.0).advanced(wind / 4)
    is_free = np.all((paths[:, -1] > 0) & (paths[:, -1] < [3, 2]), axis=1)
    assert (paths[:, -1] - paths[:, 0])[is_free] == pytest.approx(np.tile([0.108, -0.144], (is_free.sum(), 1)))
    assert (slower - slower[:, :1])[is_free] == pytest.approx((paths - paths[:, :1])[is_free] / 2)
    assert np.mean(np.all(streaks.advanced(wind)[:, 0] == paths[:, 2], axis=1)) > 0.8


@pytest.mark.slow
def test_a_buoyant_room_is_shown_beside_its_linear_prediction(tmp_path):
    air = {"buoyancy": True, "viscosity": 0.03, "diffusivity": 0.03}
    results = study(tmp_path, True, air=air, controllers={"usual": {"kind": "pi"}}, simulation={"end_time": "90 min"})
    simulated, predicted = rx.plot(results, "prediction").axes[0].lines
    assert np.array_equal(simulated.get_ydata(), results.trajectories["usual"].y[:, 0])
    assert np.array_equal(predicted.get_ydata(), results.predictions["usual"].y[:, 0])
    assert not np.array_equal(simulated.get_ydata(), predicted.get_ydata())
    assert "the linear prediction: readings differ by" in (results.path / "report.html").read_text(encoding="utf-8")
    scenes = Scenes(results, "usual")
    assert np.abs(scenes.snapshot(4)["velocity"] - scenes.snapshot(0)["velocity"]).max() > 1e-3
    with Image.open(results.path / "figures/animation.gif") as animation:
        assert animation.n_frames == 5 and animation.convert("RGB").getpixel((animation.width - 1, 0)) == (255,) * 3
