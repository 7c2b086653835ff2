"""Comfort bands, lead and offset with every linear kind, and the overshoot of a set-point step."""

import numpy as np
import pytest
import tomli_w
from helpers import CONCRETE, si_room
from one_node import COOLER, DAY, HEATER, HOUR, SWING, mixed_room

import roomfenicsx as rx

MOVING = {"daily": {"07:00": [21, 23], "12:00": [17, 18], "18:00": [16, 28]}}
LAGGED = {name: table | {"lag": "5 min"} for name, table in (HEATER | COOLER).items()}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return rx.assemble_plant(rx.load_case(mixed_room(tmp_path_factory.mktemp("bands"), LAGGED)))


@pytest.mark.xdist_group("bands")
@pytest.mark.parametrize("kind", ["dual-observer", "observer", "low-gain", "pi"])
def test_each_kind_holds_the_edges_rests_between_and_never_heats_while_it_cools(plant, kind):
    controller = rx.design_controller(plant, kind=kind)
    for outdoors, edge in ((5, 20), (22, 22), (35, 25)):
        run = rx.simulate(
            plant, controller, None, {"walls_temperature": outdoors}, comfort={"air": [20, 25]}, end_time=DAY
        )
        assert run.y[-1] == pytest.approx(edge, abs=0.01)
        assert run.u.any() == (outdoors != 22)
    run = rx.simulate(plant, controller, None, {"walls_temperature": SWING}, comfort={"air": MOVING}, end_time=DAY)
    assert np.all(np.ptp(run.u, axis=0) > 100)
    assert np.minimum(run.u[:, 0], -run.u[:, 1]).max() < 0.1


@pytest.mark.xdist_group("bands")
def test_a_lead_and_an_offset_move_the_band_and_the_score_stays_with_the_case_s(plant):
    controller = rx.design_controller(plant, kind="pi", lead="2 h", offset=0.5)
    run = rx.simulate(plant, controller, None, {"walls_temperature": 10}, comfort={"air": MOVING}, end_time=DAY)
    hours = [4.9, 6.9, 11.9]
    assert np.interp(hours, run.t / HOUR, run.y[:, 0]) == pytest.approx([16.5, 21.5, 21.5], abs=0.1)
    assert np.interp(hours, run.t / HOUR, run.comfort["air"][:, 0]).tolist() == [16, 16, 21]
    with pytest.raises(rx.InputError, match="Use run_study"):
        rx.design_controller(plant, kind="pi", lead="auto")


def test_a_zone_at_rest_leaves_no_offset_in_its_neighbour(tmp_path):
    halves = {"left": [[0, 2], [0, 3]], "right": [[2, 4], [0, 3]]}
    case = mixed_room(
        tmp_path,
        {f"{name}_heater": {"box": box, "limits": [0, 2000], "lag": 300} for name, box in halves.items()},
        5,
        room={"size": [4, 3], "depth": 5, "cell_size": 1},
        air={"diffusivity": 0.003},
        sensors={name: {"box": box, "comfort": [20, 25]} for name, box in halves.items()},
    )
    plant = rx.assemble_plant(rx.load_case(case))
    controller = rx.design_controller(plant, kind="observer")
    run = rx.simulate(plant, controller, comfort={"left": [22, 25], "right": [10, 25]}, end_time=DAY)
    assert run.y[-1, 0] == pytest.approx(22, abs=0.005)
    assert run.u[-1, 1] == 0


@pytest.mark.parametrize("kind", ["auto", "pi"])
def test_a_step_of_the_set_point_is_passed_by_less_than_a_tenth(tmp_path, kind):
    tables = si_room(walls={"layers": [CONCRETE], "temperature": "same"})
    tables["actuators"] = {"radiator": {"box": [[0, 3], [0, 0.5]], "lag": "15 min", "limits": [0, 6000]}}
    tables["sensors"]["desk"] = {"box": [[1, 1.5], [0.5, 1]], "reference": 21, "lag": "3 min"}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(tables))
    plant = rx.assemble_plant(rx.load_case(tmp_path / "case.toml"))
    controller = rx.design_controller(plant, kind=kind)
    for step in (0.2, 4):
        run = rx.simulate(plant, controller, {"desk": 21 + step}, end_time="12 h")
        assert run.y.max() - 21 == pytest.approx(1.04 * step, abs=0.06 * step)
