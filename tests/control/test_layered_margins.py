"""Margins of rooms whose layered walls add a cluster of slow modes, against dense eigenvalues."""

import numpy as np
import pytest
from helpers import dense_margin, si_room

import roomfenicsx as rx
from roomfenicsx.control import closed_loop

CONCRETE = {"thickness": 0.25, "conductivity": 1.7, "density": 2300, "specific_heat": 1000}
INSULATION = {"thickness": 0.08, "conductivity": 0.04, "density": 30, "specific_heat": 1400}
# Insulation on the inside cuts the concrete off from the air, so that its modes are almost equal.
WALLS = {"bare": [CONCRETE], "insulated outside": [CONCRETE, INSULATION], "insulated inside": [INSULATION, CONCRETE]}


@pytest.fixture
def plant_with(make_case):
    return lambda walls: rx.assemble_plant(make_case(**si_room(walls={"layers": WALLS[walls], "temperature": 5})))


def integrator(plant, rate):
    """An integral controller whose own pole would lie at -rate, if the plant had no dynamics."""
    K = -rate / plant.steady_gain()
    return rx.Controller(np.zeros((1, 1)), np.ones((1, 1)), K, "low-gain", plant.actuators, plant.sensors, (0,))


@pytest.mark.parametrize("kind", ["auto", "pi"])
@pytest.mark.parametrize("walls", WALLS)
def test_designed_margins(plant_with, walls, kind):
    plant = plant_with(walls)
    controller = rx.design_controller(plant, kind=kind)
    assert controller.parameters["stability_margin"] == pytest.approx(dense_margin(plant, controller), rel=1e-6)


@pytest.mark.parametrize("share", [0.97, 1.0, 1.02, 5])
def test_a_controllers_pole_before_within_or_beyond_the_cluster(plant_with, share):
    plant = plant_with("insulated inside")
    controller = integrator(plant, -share * rx.spectrum(plant)[3].real)
    assert rx.stability_margin(plant, controller) == pytest.approx(dense_margin(plant, controller), rel=1e-6)


def test_a_wrong_projection_is_caught_at_a_cluster(plant_with, monkeypatch):
    plant = plant_with("insulated inside")
    project = closed_loop.LargeSystem.projected

    def too_slow(*arguments):
        small = project(*arguments)
        return closed_loop.DenseSystem(0.995 * small.A, small.B, small.C)

    monkeypatch.setattr(closed_loop.LargeSystem, "projected", too_slow)
    with pytest.raises(rx.SolveError, match="cannot be confirmed on the full plant"):
        rx.stability_margin(plant, integrator(plant, 1e-4))
