import numpy as np
import pytest
from helpers import small_case

import roomfenicsx as rx
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.nodal import read_conditions
from roomfenicsx.runtime.parallel import world

SIDE = {"kind": "outlet", "box": [[0, 0], [0.25, 0.5]]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"boundaries.outlet.box": [[0.5, 0.5], [0.2, 0.4]]}, "boundaries.outlet.box: touches no boundary"),
        ({"sensors.low.box": [[0.5, 0.5], [0.2, 0.4]]}, "sensors.low.box: touches no boundary"),
        ({"boundaries.side": SIDE}, "boundaries.side: overlaps boundaries.inlet"),
        ({"room.obstacles": [[[0.5, 1], [0, 0.4]]]}, "sensors.low.box: lies outside the room or in an obstacle"),
        ({"room.obstacles": [[[0.5, 0.6], [0, 1]]]}, "room.obstacles: the air falls into 2 separate pieces"),
        ({"room.obstacles": [[[0.4, 0.6], [0.4, 0.6]]], "probes.p": [0.5, 0.5]}, "probes.p: lies outside"),
        ({"room.cell_size": 1e-9}, "room.cell_size: the mesh would have about 2e.18 cells"),
        ({"disturbances.draught.boundary": "walls"}, 'draught: .*"insulated", "robin" or "inflow"'),
        ({"boundaries.inlet.velocity": ["1 / (y - 0.25)", 0]}, r"inlet.velocity: .*not finite at \(0, 0.25\)"),
        ({"boundaries.inlet.velocity": ["log(y - 0.125)", 0]}, "inlet.velocity: .*not finite"),
        ({"actuators.heater.shape": "sqrt(0.3 - y)"}, "heater.shape: .*not finite"),
        ({"actuators.heater.shape": "1 / x"}, "heater.shape: .*not finite"),
        ({"air.reaction": "1 / (x - 0.5)"}, "air.reaction: .*not finite"),
        ({"sensors.low.shape": "x - 0.75"}, "sensors.low.shape: integrates to 0"),
    ],
)
def test_refusals_come_before_any_solve(overrides, message):
    with pytest.raises(rx.InputError, match=message):
        read_conditions(Room(small_case(**overrides), world()))


@pytest.mark.parametrize(("formula", "limit"), [("sin(y) / y", 1), ("exp(-1 / (y * (1 - y)))", 0), ("y * log(y)", 0)])
def test_a_formula_may_be_undefined_at_its_end(make_case, formula, limit):
    inlet = {"kind": "inlet", "box": [[0, 0], [0, 1]], "velocity": [formula, 0]}
    boundaries = {"inlet": inlet, "outlet": {"kind": "outlet", "box": [[0, 1], [0, 0]]}}
    room = Room(
        make_case(room={"size": [1, 1], "cell_size": 0.25}, air={"reynolds": 1, "prandtl": 1}, boundaries=boundaries),
        world(),
    )
    corner = np.abs(room.nodes).sum(axis=1).argmin()
    assert read_conditions(room).velocity[corner, 0] == pytest.approx(limit, abs=1e-4)


def test_grid_lines_are_added_at_box_edges():
    room = Room(small_case(**{"boundaries.outlet.box": [[1, 1], [0.51, 0.777]]}), world())
    assert room.boundaries["outlet"].measure() == pytest.approx(0.267)
    assert np.diff(np.unique(room.nodes[:, 1].round(12))).max() <= 0.125 / 2 + 1e-12
