"""Layered walls against ISO 13786's product of transfer matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.boundaries.wall_modes import wall_modes

CONCRETE, WOOL, PLASTER, STEEL = (1.8, 2400, 1000), (0.04, 30, 1400), (0.25, 900, 1000), (50, 7800, 450)
FREQUENCIES = 2 * np.pi / 3600 / np.array([1, 1.7, 6, 24, 7 * 24, 365 * 24])
FILMS = (0.13, 0.04)


def exact_fluxes(layers, omega):
    """Into the air, for a unit temperature of the air and for one behind the wall."""
    Z = np.array([[1, -FILMS[0]], [0, 1]], complex)
    for thickness, (conductivity, density, specific_heat) in layers:
        k = np.sqrt(1j * omega * density * specific_heat / conductivity)
        cosh, sinh = np.cosh(k * thickness), np.sinh(k * thickness)
        Z = np.array([[cosh, -sinh / (conductivity * k)], [-conductivity * k * sinh, cosh]]) @ Z
    Z = np.array([[1, -FILMS[1]], [0, 1]]) @ Z
    return np.array([Z[0, 0], -1]) / Z[0, 1]


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.floats(0.002, 0.3), st.sampled_from([CONCRETE, WOOL, PLASTER, STEEL])), min_size=1, max_size=4
    )
)
def test_modes_match_any_wall(layers):
    modes = wall_modes(tuple((d, k, rho * c) for d, (k, rho, c) in layers), FILMS)
    exact = np.array([exact_fluxes(layers, omega) for omega in FREQUENCIES])
    u_value = 1 / (sum(FILMS) + sum(d / k for d, (k, _, _) in layers))
    assert modes.response(FREQUENCIES) == pytest.approx(exact, rel=0.01, abs=1e-5 * u_value)
    assert modes.response(np.zeros(1))[0] == pytest.approx([-u_value, u_value], rel=1e-6)


@pytest.mark.parametrize(
    ("size", "layers"),
    [
        ([3, 2], [(0.1, CONCRETE)]),
        ([3, 2], [(0.015, PLASTER), (0.1, WOOL), (0.1, CONCRETE)]),
        ([3, 2, 1], [(0.05, CONCRETE)]),
    ],
)
def test_a_well_mixed_room_has_the_exact_response(make_case, size, layers):
    whole, keys = [[0, side] for side in size], ("conductivity", "density", "specific_heat")
    case = make_case(
        units="SI",
        room={"size": size, "cell_size": 3},
        air={"diffusivity": 1e3},
        walls={
            "layers": [{"thickness": d, **dict(zip(keys, material, strict=True))} for d, material in layers],
            "temperature": "5 * sin(2*pi*t/day)",
        },
        actuators={"heater": {"box": whole}},
        sensors={"air": {"box": whole}},
    )
    m = rx.assemble_plant(case).to_scipy()
    volume, area = 6, {2: 10, 3: 22}[len(size)]
    for omega in FREQUENCIES:
        from_air, from_behind = area * exact_fluxes(layers, omega)
        exact = np.array([1, from_behind]) / (1j * omega * 1206 * volume - from_air)
        found = m["C"] @ np.linalg.solve((1j * omega * m["E"] - m["A"]).toarray(), np.hstack([m["B"], m["Bd"]]))
        assert found[0] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("places", [(0,), (1,), (2,), (1, 1), (0, 1, 2)])
def test_a_massless_layer_is_a_pure_resistance(places):
    """The exact wall has a layer of a millionth of the mass."""
    layers = [(0.02, PLASTER), (0.1, CONCRETE)]
    for place in reversed(places):
        layers.insert(place, (0.05, (0.28, 1e-6, 1e3)))
    modes = wall_modes(tuple((d, k, rho * c * (rho > 1)) for d, (k, rho, c) in layers), FILMS)
    exact = np.array([exact_fluxes(layers, omega) for omega in FREQUENCIES])
    assert modes.response(FREQUENCIES) == pytest.approx(exact, rel=0.01, abs=1e-5)


def well_mixed(make_case, layers, **tables):
    whole = [[0, 3], [0, 2]]
    tables = {
        "units": "SI",
        "room": {"size": [3, 2], "cell_size": 3},
        "air": {"diffusivity": 1e3},
        "walls": {"layers": layers, "temperature": 0},
        "actuators": {"heater": {"box": whole}},
        "sensors": {"air": {"box": whole, "reference": 20}},
    } | tables
    return rx.assemble_plant(make_case(**tables))


def test_a_wall_of_resistances_is_a_u_value(make_case):
    gap = {"thickness": 0.05, "conductivity": 0.25, "density": 0, "specific_heat": 0}
    assert well_mixed(make_case, [gap, {"resistance": 1.63}]).steady_gain()[0, 0] == pytest.approx(2 / 10, rel=1e-5)
    with pytest.raises(rx.InputError, match=r"layers\[1\]: has both resistance and thickness"):
        well_mixed(make_case, [gap | {"resistance": 1}])


def test_heat_on_a_layered_wall_is_released_behind_the_film(make_case):
    """Of heat on the face, the air gets 1 + R f, with f the wall's flux for a unit temperature of the air."""
    layer = {"thickness": 0.1, "conductivity": 1.8, "density": 2400, "specific_heat": 1000}
    m = well_mixed(make_case, [layer], actuators={"floor": {"box": [[0, 3], [0, 0]], "lag": 60}}).to_scipy()
    for omega in FREQUENCIES:
        from_air = exact_fluxes([(0.1, CONCRETE)], omega)[0]
        exact = (1 + FILMS[0] * from_air) / (1j * omega * 1206 * 6 - 10 * from_air) / (1 + 60j * omega)
        found = m["C"] @ np.linalg.solve((1j * omega * m["E"] - m["A"]).toarray(), m["B"])
        assert found[0, 0] == pytest.approx(exact, rel=0.01, abs=2e-5)


@pytest.mark.parametrize("depth", [5, 10])
def test_deep_ground_gets_a_controller(make_case, depth):
    soil = {"thickness": depth, "conductivity": 1.5, "density": 1800, "specific_heat": 1100}
    plant = well_mixed(make_case, [soil], air={"diffusivity": 0.05}, room={"size": [3, 2], "cell_size": 0.5})
    run = rx.simulate(plant, rx.design_controller(plant), {"air": 1}, end_time="6 h")
    assert run.y[-1, 0] == pytest.approx(1, abs=0.02)
