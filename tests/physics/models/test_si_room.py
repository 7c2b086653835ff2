import numpy as np
import pytest
from helpers import si_room, with_warnings

import roomfenicsx as rx

BLOCKS = {"thickness": 0.1, "conductivity": 0.5, "density": 1400, "specific_heat": 1000}


@pytest.fixture
def operating_point(make_case):
    return lambda **tables: rx.assemble_plant(make_case(**tables)).physics.entries(None)["operating_point"]


def test_a_well_mixed_room_needs_the_watts_of_the_hand_calculation(operating_point):
    tables = si_room(air={"viscosity": 0.02, "diffusivity": 1e4}, walls={"layers": [BLOCKS], "temperature": 10})
    tables["actuators"]["coil"] = {"boundary": "supply"}
    tables["controllers"]["main"]["actuators"] = ["radiator"]
    tables["disturbances"] = {
        "people": {"box": [[0.5, 2], [0, 1]], "shape": "1 + x", "signal": "200 W"},
        "sun": {"box": [[1, 2], [0, 0]], "signal": "50 + 30 * sin(2*pi*t/day)"},
        "preheat": {"boundary": "supply", "signal": "2 K"},
    }
    point = operating_point(**tables)
    air, window, walls = (
        1206 * 0.1,
        3 * 4 * 21,
        (8 * 4 * 11 + 50 * 0.13) / (0.13 + 0.2 + 0.04),
    )  # with its share of the sun
    expected = {"supply": -18 * air, "return": 21 * air, "window": window, "walls": walls}
    assert point["heat"] == pytest.approx(expected, rel=1e-4)
    assert point["inputs"] == pytest.approx({"radiator": sum(expected.values()) - 250, "coil": 0}, rel=1e-4)
    assert point["outputs"]["desk"] == pytest.approx(21)


@pytest.mark.parametrize("stabilization", ["none", "supg"])
def test_the_heat_balances_with_a_fixed_wall(operating_point, stabilization):
    air = {"viscosity": 0.02, "diffusivity": 0.02, "stabilization": stabilization}
    point = operating_point(**si_room(air=air, walls={"thermal": "fixed", "temperature": 19}))
    assert point["heat"]["walls"] > 0.5 * point["inputs"]["radiator"]
    assert sum(point["heat"].values()) == pytest.approx(point["inputs"]["radiator"], rel=2e-3)


def test_the_run_starts_at_rest_with_the_walls_in_balance(make_case):
    tables = si_room(walls={"layers": [BLOCKS], "temperature": "10 + 5 * sin(2*pi*t/day)"})
    tables["actuators"]["radiator"]["lag"] = 600
    plant = rx.assemble_plant(make_case(**tables))
    m, u, w = plant.to_scipy(), [*plant.resting_inputs.values()], [*plant.resting_disturbances.values()]
    assert w == [10] and m["C"] @ m["x0"] + m["y0"] == pytest.approx([21])
    assert np.abs(m["A"] @ m["x0"] + m["B"] @ u + m["Bd"] @ w + m["f"]).max() < 1e-9 * np.abs(m["B"] @ u).max()


def test_an_input_beyond_its_limits_says_how_much_is_needed(operating_point):
    tables = si_room()
    needed = operating_point(**tables)["inputs"]["radiator"]
    tables["actuators"]["radiator"]["limits"] = [0, "100 W"]
    point, warnings = with_warnings(lambda: operating_point(**tables))
    assert (point["inputs"], point["needed_inputs"]) == ({"radiator": 100}, {"radiator": pytest.approx(needed)})
    assert f"needs {needed:.0f} W from radiator, beyond its limits of 0 W to 100 W" in warnings


def test_a_spare_actuator_relieves_one_at_its_limit(operating_point):
    tables = si_room()
    tables["actuators"] = {
        "radiator": {"box": [[2.5, 3], [0, 0.5]], "limits": [0, 100]},
        "coil": {"boundary": "supply"},
    }
    point, warnings = with_warnings(lambda: operating_point(**tables))
    assert (point["inputs"]["radiator"], point["outputs"]["desk"]) == pytest.approx((100, 21))
    assert "limits" not in warnings


def test_a_sealed_room_that_gains_heat_has_no_operating_point(operating_point):
    gains = {"people": {"box": [[0.5, 2], [0, 1]], "signal": 200}}
    assert operating_point(**si_room(boundaries=None, controllers=None, disturbances=gains)) is None
    assert operating_point(**si_room(boundaries=None, disturbances=gains))["inputs"]["radiator"] == pytest.approx(-200)


@pytest.mark.parametrize(("reference", "is_warned_of"), [(21, True), (16, False)])
def test_buoyancy_is_asked_for_where_it_would_matter(make_case, reference, is_warned_of):
    tables = si_room(air=None)
    tables["sensors"]["desk"]["reference"] = reference
    del tables["boundaries"]["window"]
    _, warnings = with_warnings(lambda: rx.assemble_plant(make_case(**tables)))
    assert ("Set air.buoyancy = true" in warnings) == is_warned_of


@pytest.mark.parametrize(
    ("air", "estimated"),
    [
        ({}, ["viscosity", "diffusivity"]),
        ({"viscosity": 0.01}, ["diffusivity"]),
        ({"viscosity": 0.01, "diffusivity": 0.01}, []),
    ],
)
def test_air_that_is_left_out_is_called_an_estimate(make_case, air, estimated):
    physics = rx.assemble_plant(make_case(**si_room(air=air))).physics
    entry = physics.entries(None)["air"]
    assert (entry["estimated"], physics.air_is_estimated, bool(entry["rule"])) == (estimated, *[bool(estimated)] * 2)
    assert 1e-3 < entry["viscosity"] < 2e-2 and 1 <= entry["diffusivity"] / entry["viscosity"] < 1.12
