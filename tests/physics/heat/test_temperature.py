import numpy as np
import pytest
from helpers import open_loop

import roomfenicsx as rx
from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.models.linear_room import LinearRoom

WHOLE = [[0, 1], [0, 1]]
# θ = sin(πx) sin(πy) + x, in the flow (1, 0.5) with κ = 0.1 and γ = −2.
EXACT = "sin(pi*x) * sin(pi*y) + x"
SOURCE = f"0.2*pi^2 * sin(pi*x)*sin(pi*y) + pi*cos(pi*x)*sin(pi*y) + 1 + 0.5*pi*sin(pi*x)*cos(pi*y) + 2*({EXACT})"


def manufactured(make_case, cells, stabilization):
    case = make_case(
        room={"size": [1, 1], "cell_size": 1 / cells},
        air={"diffusivity": 0.1, "velocity": [1, 0.5], "reaction": -2, "stabilization": stabilization},
        walls={"temperature": EXACT},
        disturbances={"source": {"box": WHOLE, "shape": SOURCE, "signal": 1}},
    )
    return LinearRoom(rx.solve_flow(case))


@pytest.mark.parametrize("stabilization", ["none", "supg", "conservative"])
def test_third_order_in_space(make_case, stabilization):
    def error(cells):
        model = manufactured(make_case, cells, stabilization)
        theta, exact = model.nodal(model.plant.steady_state(np.ones(1))), model.case.walls.temperature
        return model.room.air.integral(lambda at: (at.values(theta) - values_at(exact, at)) ** 2) ** 0.5

    assert np.log2(error(16) / error(32)) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("stabilization", ["none", "supg"])
def test_fourth_order_in_time(make_case, stabilization):
    """θ = x (1 − x) sin t lies in the P2 space, so all of the error is the integrator's."""
    case = make_case(
        room={"size": [1, 1], "cell_size": 0.25},
        air={"diffusivity": 0.01, "velocity": [0.1, 0], "stabilization": stabilization},
        boundaries={end: {"kind": "wall", "box": [[x, x], [0, 1]]} for end, x in (("left", 0), ("right", 1))},
        walls={"thermal": "insulated"},
        actuators={
            "storage": {"box": WHOLE, "shape": "x * (1 - x)"},
            "transport": {"box": WHOLE, "shape": "0.02 + 0.1 * (1 - 2*x)"},
        },
    )
    model = LinearRoom(rx.solve_flow(case))
    plant, x = model.plant, model.room.nodes[model.is_free, 0]

    def error(steps):
        last = open_loop(plant, 0 * x, lambda t: np.array([np.cos(t), np.sin(t)]), 2 / steps, steps)
        return np.abs(last - x * (1 - x) * np.sin(2)).max()

    assert np.log2(error(32) / error(64)) == pytest.approx(4, abs=0.2)


def test_a_long_step_damps_a_jump():
    plant = rx.Plant.from_matrices([[-1e8]], [1], [1])
    assert abs(open_loop(plant, np.ones(1), lambda t: np.zeros(1), 1.0, 1)[0]) < 1e-6


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("left", "speed", "expected"),
    [
        # Heat 0.3 per area enters at x = 2, and leaves at x = 0. The last term is the drop 0.3 · 2/κ.
        ({"thermal": "fixed", "temperature": 5}, 0, 5 + 1.2),
        ({"thermal": "robin", "temperature": 5, "heat_transfer": 0.2}, 0, 5 + 0.3 / 0.2 + 1.2),
        # With a flow, the air carries it off at x = 2: v (θ − 5) = 0.3.
        ({"thermal": "inflow", "temperature": 5}, 0.4, 5 + 0.3 / 0.4),
    ],
)
def test_heat_balance(run, dimension, left, speed, expected):
    across = [[0, 0.5]] * (dimension - 1)
    summary = run(
        room={"size": [2] + [0.5] * (dimension - 1), "cell_size": 0.25},
        air={"diffusivity": 0.5, "velocity": [speed] + [0] * (dimension - 1)},
        boundaries={
            "left": {"kind": "inlet", "box": [[0, 0], *across], **left},
            "right": {"kind": "outlet", "box": [[2, 2], *across], "thermal": "insulated"},
        },
        walls={"thermal": "insulated"},
        disturbances={"flux": {"boundary": "right", "shape": 0.3, "signal": 2}},  # κ ∂θ/∂n = 0.3
        sensors={"end": {"box": [[2, 2], *across]}},
    ).summary
    assert summary["plant"]["steady_outputs"]["end"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("condition", [{"thermal": "robin", "heat_transfer": 0.7}, {"thermal": "inflow"}])
def test_a_boundary_input_adds_to_the_outside_temperature(run, condition):
    summary = run(
        room={"size": [1, 1], "cell_size": 0.25},
        air={"diffusivity": 0.5, "velocity": ["y * (1 - y)", 0]},
        walls={"temperature": 18, **condition},
        disturbances={"outside": {"boundary": "walls", "shape": 2, "signal": 1.5}},
        probes={"any": [0.3, 0.6]},
    ).summary
    assert summary["probes"]["any"]["temperature"] == pytest.approx(21)


@pytest.mark.parametrize(
    ("diffusivity", "wanted", "used", "warning"),
    [
        (0.1, "auto", "none", None),
        (0.02, "auto", "none", "oscillate"),
        (0.005, "auto", "supg", "is used"),
        (0.005, "none", "none", "oscillate"),
        (0.005, "supg", "supg", None),
        (5e-4, "supg", "supg", "Refine"),
    ],
)
def test_cell_peclet_number(run, diffusivity, wanted, used, warning):
    air = {"diffusivity": diffusivity, "velocity": [1, 0], "stabilization": wanted}
    summary = run(room={"size": [1, 1], "cell_size": 0.25}, air=air).summary
    assert (summary["mesh"]["cell_peclet"], summary["mesh"]["stabilization"]) == (
        pytest.approx(1 / 16 / diffusivity),
        used,
    )
    assert [warning in text for text in summary["warnings"]] == [True] * bool(warning)
