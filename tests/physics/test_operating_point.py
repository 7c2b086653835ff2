"""The steady state that controllers are designed about: within the limits, and one that the air would stay in."""

import numpy as np
import pytest
from helpers import si_room, with_warnings

import roomfenicsx as rx
from roomfenicsx.study.checking import check_case

BUOYANT = {"viscosity": 0.02, "diffusivity": 0.02, "buoyancy": True}
BLOCKS = {"thickness": 0.1, "conductivity": 0.5, "density": 1400, "specific_heat": 1000}


def entries_of(case):
    plant, warnings = with_warnings(lambda: rx.assemble_plant(case))
    return plant.physics.entries(None), warnings


def over_a_warm_floor(outdoors=0, **changes):
    roof = {"kind": "wall", "box": [[0, 3], [2, 2]], "u_value": 1, "temperature": outdoors}
    floor = {"floor": {"box": [[0, 3], [0, 0]], "limits": [0, 1000]}}
    return si_room(**{"air": {"buoyancy": True}, "boundaries": {"roof": roof}, "actuators": floor} | changes)


@pytest.mark.parametrize("outdoors", [0, -5])
def test_air_over_a_warm_floor_circulates(make_case, outdoors):
    plant = rx.assemble_plant(make_case(**over_a_warm_floor(outdoors)))
    entries = plant.physics.entries(None)
    assert rx.spectrum(plant)[0].real < 0 and entries["flow"]["kinetic_energy"] > 1e-3
    assert entries["operating_point"]["inputs"]["floor"] == pytest.approx(12 * (21 - outdoors), rel=0.1)


@pytest.mark.parametrize("air", [BUOYANT, {"viscosity": 0.02, "diffusivity": 0.02}])
@pytest.mark.parametrize(("people", "limit", "said"), [(3000, 0, "radiator is off"), (0, 300, "beyond its limits")])
def test_an_input_stops_at_its_limit(make_case, air, people, limit, said):
    gains = {"people": {"box": [[0.5, 2], [0, 1]], "signal": people}}
    tables = si_room(air=air | {"neutral_temperature": 21} if "buoyancy" in air else air, disturbances=gains)
    tables["actuators"]["radiator"]["limits"] = [0, 300]
    entries, warnings = entries_of(make_case(**tables))
    assert entries["operating_point"]["inputs"] == {"radiator": limit} and said in warnings

    gains["radiator"] = {"box": tables["actuators"]["radiator"]["box"], "signal": limit}
    fixed = entries_of(make_case(**tables | {"actuators": {}, "controllers": {}}))[0]
    assert entries["operating_point"]["outputs"] == pytest.approx(fixed["operating_point"]["outputs"])


def test_one_of_two_zones_at_its_limit(make_case):
    tables = si_room(air=BUOYANT)
    tables["actuators"]["other"] = {"box": [[0, 0.5], [1, 1.5]], "limits": [0, 50]}
    tables["sensors"]["high"] = {"box": [[0, 0.5], [1, 1.5]], "reference": 23}
    point = entries_of(make_case(**tables))[0]["operating_point"]
    assert point["inputs"]["other"] == 50 and point["needed_inputs"]["other"] > 50
    assert point["outputs"]["high"] < 23 and point["outputs"]["desk"] > 21


@pytest.mark.slow
def test_an_estimate_is_raised_until_the_air_settles_and_a_given_value_is_not(make_case):
    tables = over_a_warm_floor(-20, room={"size": [5, 3], "depth": 4, "cell_size": 0.25})
    tables["boundaries"]["roof"] |= {"box": [[0, 5], [3, 3]], "u_value": 10}
    tables["actuators"]["floor"] = {"box": [[0, 5], [0, 0]]}
    plant, warnings = with_warnings(lambda: rx.assemble_plant(make_case(**tables)))
    air = plant.physics.entries(None)["air"]
    assert air["raised"] > 1 and f"raised {air['raised']:g} times" in warnings
    assert rx.spectrum(plant)[0].real < 0

    tables["air"] |= {key: air[key] / air["raised"] for key in ("viscosity", "diffusivity")}
    plant = rx.assemble_plant(make_case(**tables))
    given = plant.physics.entries(None)["air"]
    assert (given["viscosity"], given["raised"]) == (tables["air"]["viscosity"], 1)
    assert rx.spectrum(plant)[0].real > 0


def test_controllers_start_from_its_input_wherever_the_room_starts(make_case):
    case = make_case(**si_room(simulation={"initial_temperature": 12}))
    plant = rx.assemble_plant(case)
    needed = plant.physics.entries(None)["operating_point"]["inputs"]["radiator"]
    assert rx.design_controller(plant, kind="pi").u0 == pytest.approx([needed])
    assert np.all(plant.initial_state == 12)


@pytest.mark.parametrize("changes", [{}, {"air": BUOYANT}, {"air": BUOYANT, "boundaries": None}])
def test_check_gives_the_order_of_the_run(make_case, tmp_path, changes):
    tables = si_room(walls={"layers": [BLOCKS], "temperature": 10}, **changes)
    tables["actuators"]["radiator"]["lag"] = 60
    if "boundaries" in tables:
        window = {"thermal": "fixed", "temperature": "18 + sin(t/hour)"}
        tables["boundaries"]["window"] = {"kind": "wall", "box": [[3, 3], [0.5, 1]], **window}
        tables["actuators"]["fan"] = {"boundary": "supply", "acts_on": "flow" if changes else "heat"}
        tables["controllers"]["main"]["actuators"] = ["radiator"]
    case = make_case(**tables)
    assert check_case(case, tmp_path / "layout.png")["Plant order"] == f"{rx.assemble_plant(case).order:,}"
