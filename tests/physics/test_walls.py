"""Layered walls against ISO 13786's product of transfer matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.physics.walls import wall_modes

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
