import numpy as np
import pytest
from helpers import response, si_room, standard_form, with_warnings

import roomfenicsx as rx

IN_THE_AIR, ON_THE_WALL = [[0.25, 0.5], [0.25, 0.5]], [[1, 1], [0.25, 0.5]]


def box_room(make_case, sensor=None, actuator=None, **more):
    return make_case(
        room={"size": [1, 1], "cell_size": 0.25},
        air={"diffusivity": 1, "velocity": [1, 0]},
        actuators={"heater": actuator or {"box": IN_THE_AIR}},
        sensors={"probe": (sensor or {"box": IN_THE_AIR}) | {"reference": 1}},
        **more,
    )


@pytest.mark.parametrize(
    ("devices", "problem"),
    [
        ({"sensor": {"box": ON_THE_WALL}}, "sensors.probe.*reads only a fixed temperature"),
        ({"sensor": {"box": [[1, 1], [0.3, 0.3]]}}, "sensors.probe.*reads only a fixed temperature"),
        ({"sensor": {"boundary": "walls"}}, "sensors.probe.*reads only a fixed temperature"),
        ({"sensor": {"box": IN_THE_AIR, "shape": "x - 0.375"}}, "sensors.probe.shape.*integrates to 0"),
        ({"actuator": {"box": ON_THE_WALL}}, "actuators.heater.*whose temperature is fixed"),
        ({"actuator": {"box": IN_THE_AIR, "shape": 0}}, "actuators.heater.*is 0 where it lies"),
        ({"actuator": {"box": IN_THE_AIR, "shape": "exp(-400*(x - 1)^2)"}}, "actuators.heater.*is 0 where it lies"),
        ({"actuator": {"box": ON_THE_WALL}, "walls": {"thermal": "inflow"}}, "actuators.heater.*and none does"),
    ],
)
def test_a_device_that_is_only_round_off_is_refused(make_case, devices, problem):
    with pytest.raises(rx.InputError, match=problem):
        rx.assemble_plant(box_room(make_case, controllers={"main": {}}, **devices))


def test_it_is_only_warned_of_if_no_controller_needs_it(make_case):
    _, warnings = with_warnings(lambda: rx.assemble_plant(box_room(make_case, sensor={"box": ON_THE_WALL})))
    assert "sensors.probe: reads only a fixed temperature" in warnings


def test_lags_multiply_the_response(make_case):
    plain, lagged = si_room(), si_room()
    lagged["actuators"]["radiator"]["lag"], lagged["sensors"]["desk"]["lag"] = "10 min", "1 min"
    plain, lagged = (standard_form(rx.assemble_plant(make_case(**tables))) for tables in (plain, lagged))
    for s in 1j * np.array([0, 1e-3, 3e-2]):
        assert response(*lagged, s) == pytest.approx(response(*plain, s) / (1 + 600 * s) / (1 + 60 * s), rel=1e-8)
