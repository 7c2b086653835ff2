"""Published values for buoyant air. `pytest -s` prints the figures of docs/validation.md."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import roomfenicsx as rx

pytestmark = pytest.mark.slow
CASES = Path(__file__).parent / "cases"


def plant_of(name, changes=None):
    return rx.assemble_plant(rx.load_case(CASES / f"{name}.toml", changes))


def heat_of(plant):
    return plant.physics.entries(None)["operating_point"]["heat"]


@pytest.mark.parametrize(
    ("stabilization", "rayleigh", "published"),
    [
        ("none", 1e4, 2.24475),
        ("none", 1e5, 4.52164),
        ("none", 1e6, 8.82513),
        ("conservative", 1e4, 2.24475),
        ("conservative", 1e5, 4.52164),
    ],
)
def test_heated_square(stabilization, rayleigh, published):
    plant = plant_of("heated_square", {"air.buoyancy": [0, 0.71 * rayleigh], "air.stabilization": stabilization})
    print("square", stabilization, plant.order, rayleigh, heat := heat_of(plant))
    assert [-heat["hot"], heat["cold"]] == pytest.approx([published] * 2, rel=1e-3)


@pytest.mark.parametrize(("rayleigh", "published"), [(1e4, 2.0542), (1e5, 4.3371)])
def test_heated_cube(rayleigh, published):
    plant = plant_of("heated_cube", {"air.buoyancy": [0, 0, 0.71 * rayleigh]})
    print("cube", plant.order, rayleigh, heat := heat_of(plant))
    assert [-heat["hot"], heat["cold"]] == pytest.approx([published] * 2, rel=0.01)


@pytest.mark.long
def test_heated_cube_on_a_finer_mesh(tmp_path):
    mesh = tmp_path / "cube.geo"
    mesh.write_text((CASES / "cube.geo").read_text().replace("= 8 Using", "= 12 Using"))
    plant = plant_of("heated_cube", {"air.buoyancy": [0, 0, 0.71e5], "room.mesh": str(mesh)})
    print("finer cube", plant.order, heat := heat_of(plant))
    assert heat["cold"] == pytest.approx(4.3371, rel=2e-3)


@pytest.mark.parametrize("stabilization", ["none", "conservative"])
def test_onset_of_convection(stabilization):
    plants = (plant_of("onset", {"air.buoyancy": [0, ra], "air.stabilization": stabilization}) for ra in (2575, 2595))
    below, above = (rx.spectrum(plant, 1)[0].real for plant in plants)
    print("onset", stabilization, critical := np.interp(0, [below, above], [2575, 2595]))
    assert below < 0 < above and critical == pytest.approx(2585.02, rel=1e-3)


def test_buoyant_office():
    """Against a separate implementation in scikit-fem, on the same mesh."""
    plant = rx.assemble_plant(rx.load_case(ROOT / "benchmarks/cases/buoyant_office.toml"))
    point, values = plant.physics.entries(None)["operating_point"], rx.spectrum(plant, 7)[:7]
    print("office", point, plant.steady_gain(), values)
    assert [*point["inputs"].values(), point["temperature_range"][1]] == pytest.approx(
        [10.46427, 0.337894, 28.4131], rel=1e-5
    )
    assert plant.steady_gain().ravel() == pytest.approx([0.624545, 2.935430, 0.628049, 6.551569], rel=1e-5)
    expected = [-5.111816, -11.17035, -25.06076, -58.28889, -77.6906, -107.8517 + 561.1924j]
    assert values[values.imag >= 0] == pytest.approx(expected, rel=1e-5)


def test_tall_cavity():
    plant = plant_of("tall_cavity")
    modes = plant.primal.spectrum.rightmost(1)
    assert modes.values[0].real > 0

    # The swing takes hundreds of periods to grow from rounding, so the run starts with the fastest growing mode.
    reading = plant.Ct[:, 0] @ modes.vectors[:, 0]
    plant = replace(plant, initial_state=plant.initial_state + (0.02 * modes.vectors[:, 0] / reading).real)
    idle = rx.Controller(-np.eye(1), np.zeros((1, 2)), np.zeros((1, 1)), "pi", plant.actuators, plant.sensors, (0,))
    run = rx.simulate(plant, idle, end_time=30, time_step=0.05)
    corner, film = run.y.T
    peaks = np.flatnonzero((corner[1:-1] > corner[:-2]) & (corner[1:-1] >= corner[2:]))[2:] + 1
    period, swing = np.diff(run.t[peaks]).mean(), np.ptp(corner[peaks[-2] : peaks[-1]])
    nusselt = (0.5 - film[peaks[0] : peaks[-1]].mean()) / 0.001
    print("tall cavity", plant.order, modes.values, period, nusselt, swing, corner[peaks])
    assert (period, nusselt) == pytest.approx((3.412, 4.57946), rel=0.01)
    assert swing > 0.02


def test_a_closed_loop_matches_a_separate_implementation(tmp_path):
    results = rx.run_study(CASES / "buoyant_loop.toml", tmp_path, figures=False)
    times = [0.2, 0.4, 0.6, 0.8, 1]
    expected = np.array([[24.283, 23.924, 19.609, 17.170, 20.041], [3.704, 3.121, 1.160, 0.551, 2.187]])

    def readings_and_inputs(run):
        return np.array([np.interp(times, run.t, signal[:, 0]) for signal in (run.y, run.u)])

    run = results.trajectories["main"]
    print("buoyant loop", run.u[0], readings_and_inputs(run))
    assert run.u[0, 0] == pytest.approx(2.151549, rel=1e-5)
    assert readings_and_inputs(run) == pytest.approx(expected, abs=0.01)
    # The linearisation must miss, or the case would say nothing about the nonlinear terms.
    assert np.abs(readings_and_inputs(results.predictions["main"]) - expected).max() > 0.02
