"""Flows from CFD, against exact solutions and the same flow as a formula."""

import numpy as np
import pytest
import pyvista as pv
from helpers import command

import roomfenicsx as rx
from roomfenicsx.runtime.progress import collected_warnings

slow = pytest.mark.slow
# The stream function is y + sin²(πx/2) sin²(πy), so the air passes through a channel of 2 × 1, and turns in it.
EDDY = ["1 + pi * sin(pi*x/2)^2 * sin(2*pi*y)", "-pi/2 * sin(pi*x) * sin(pi*y)^2"]
INLET = {"kind": "inlet", "box": [[0, 0], [0, 1]], "thermal": "inflow"}
OUTLET = {"kind": "outlet", "box": [[2, 2], [0, 1]]}


def eddy(x, y, z):
    along = 1 + np.pi * np.sin(np.pi * x / 2) ** 2 * np.sin(2 * np.pi * y)
    return np.column_stack([along, -np.pi / 2 * np.sin(np.pi * x) * np.sin(np.pi * y) ** 2, 0 * z])


def plug(x, y, z):
    return np.tile([1.0, 0, 0], (len(x), 1))


def grid(size=(2, 1, 0), counts=(14, 7, 0)):
    lines = [np.linspace(0, length, count + 1) for length, count in zip(size, counts, strict=True)]
    return pv.RectilinearGrid(*lines).cast_to_unstructured_grid()


@pytest.fixture
def channel(tmp_path, make_case):
    """The case of the age of air in the channel, in a flow that is written to a file."""

    def make(cells=None, velocity=plug, nut=lambda x: 0.085 + 0 * x, at="cell", **tables):
        cells = grid() if cells is None else cells
        x, data = (cells.cell_centers().points, cells.cell_data) if at == "cell" else (cells.points, cells.point_data)
        data["U"], data["nut"] = velocity(*x.T), nut(x[:, 0])
        cells.save(tmp_path / "flow.vtu")
        defaults = {
            "room": {"size": [2, 1], "cell_size": 0.125},
            "flow": {"file": "flow.vtu"},
            "air": {"diffusivity": 0.1},
            "boundaries": {"in": INLET, "out": OUTLET},
            "walls": {"thermal": "insulated"},
            "disturbances": {"ageing": {"box": [[0, 2], [0, 1]], "signal": 1}},
            "probes": {"early": [0.5, 0.3], "late": [1.5, 0.8]},
        }
        return make_case(**{key: table for key, table in (defaults | tables).items() if table})

    return make


def steady(case):
    """The probes' temperatures, the heat that leaves by each boundary, and the flow."""
    flow = rx.solve_flow(case)
    physics = rx.assemble_plant(flow).physics
    entries = physics.entries(physics.model.operating_point.state)
    return [probe["temperature"] for probe in entries["probes"].values()], entries["operating_point"]["heat"], flow


def plug_age(x, kappa=0.2):
    """θ' = κ θ'' + 1, with θ = κ θ' at 0 and θ' = 0 at 2."""
    return np.array(x) + kappa * (1 - np.exp((np.array(x) - 2) / kappa))


@pytest.mark.parametrize("at", ["cell", "point"])
@pytest.mark.parametrize(
    "cells",
    [grid, lambda: grid().triangulate(), lambda: grid((2, 1, 0.1), (14, 7, 1)), lambda: grid((2, 0.1, 1), (14, 1, 7))],
    ids=["squares", "triangles", "one cell thick", "in the plane xz"],
)
def test_age_in_a_plug_flow(channel, cells, at):
    with collected_warnings() as warnings:
        ages, heat, _ = steady(channel(cells(), at=at))
    assert ages == pytest.approx(plug_age([0.5, 1.5]), rel=1e-4)
    assert heat == pytest.approx({"in": 0, "out": 2, "walls": 0}, abs=1e-8)
    assert not warnings


@slow
@pytest.mark.parametrize("shape", ["hexahedra", "tetrahedra", "prisms"])
def test_age_in_a_duct(channel, shape):
    cells = grid((2, 1, 1), (6, 3, 3))
    if shape == "prisms":
        prisms = cells.cells.reshape(-1, 9)[:, 1:][:, [0, 2, 1, 4, 6, 5, 0, 3, 2, 4, 7, 6]].reshape(-1, 6)
        cells = pv.UnstructuredGrid({pv.CellType.WEDGE: prisms}, cells.points)
    case = channel(
        cells.triangulate() if shape == "tetrahedra" else cells,
        room={"size": [2, 1, 1], "cell_size": 0.25},
        boundaries={name: side | {"box": [*side["box"], [0, 1]]} for name, side in (("in", INLET), ("out", OUTLET))},
        disturbances={"ageing": {"box": [[0, 2], [0, 1], [0, 1]], "signal": 1}},
        probes={"late": [1.5, 0.8, 0.3]},
    )
    assert steady(case)[0] == pytest.approx(plug_age([1.5]), rel=1e-3)


def test_an_eddy_viscosity_that_varies(channel):
    """With κ = x + 1, the flux θ − κ θ' is x, so θ = κ (ln(3 / κ) + 1) − 1."""
    x = np.array([0.5, 1.5]) + 1
    case = channel(nut=lambda x: (x + 0.9) / 2, at="point", flow={"file": "flow.vtu", "turbulent_prandtl": 0.5})
    assert steady(case)[0] == pytest.approx(x * (np.log(3 / x) + 1) - 1, rel=1e-3)


def test_a_turning_flow_acts_as_its_formula_does(channel):
    laminar = {"file": "flow.vtu", "eddy_viscosity": False}
    ages, heat, _ = steady(channel(grid(counts=(70, 35, 0)), eddy, flow=laminar))
    assert ages == pytest.approx(steady(channel(flow=None, air={"diffusivity": 0.1, "velocity": EDDY}))[0], rel=3e-3)
    assert sum(heat.values()) == pytest.approx(2, rel=1e-8)


def test_heat_balances_in_a_flow_that_loses_mass(channel):
    with collected_warnings() as warnings:
        heat = steady(channel(velocity=lambda x, y, z: plug(x, y, z) * (1 + 0.5 * np.sin(np.pi * x)[:, None] ** 2)))[1]
    assert heat["out"] == pytest.approx(2, rel=1e-8)
    assert "to conserve mass on the room's mesh, the flow is changed by 2" in warnings[0]


def test_mixing_scales_the_whole_diffusivity(channel):
    plant = rx.assemble_plant(channel()).physics.with_air(2, 2)
    probes = plant.physics.entries(plant.physics.model.operating_point.state)["probes"]
    assert probes["late"]["temperature"] == pytest.approx(plug_age(1.5, 0.4), rel=1e-4)


def notched():
    cells = grid()
    return cells.extract_cells(np.linalg.norm(cells.cell_centers().points - [1, 0.5, 0], axis=1) > 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow": {"file": "flow.vtu", "velocity": "u"}}, r"flow\.velocity: flow\.vtu: it has no field 'u'.*U"),
        ({"flow": {"file": "flow.vtu", "eddy_viscosity": "mut"}}, r"no field 'mut'.*laminar flow, set it to false"),
        ({"flow": {"file": "flow.vtu", "velocity": "nut"}}, "is not a vector"),
        ({"nut": lambda x: np.where(x > 1, np.nan, 1)}, "'nut' is not finite everywhere"),
        ({"cells": grid((2000, 1000, 0))}, "length units differ: the flow seems to be in millimetres"),
        ({"cells": grid((1.5, 1, 0))}, r"does not cover the room: the flow spans \[0, 1.5\]"),
        ({"cells": notched()}, r"does not cover [\d.]+ % of the room, as at \((1|0\.9)"),
        ({"cells": grid((2, 1, 1), (4, 2, 2))}, "the flow is 3D, and the room 2D"),
        ({"boundaries": {"in": INLET}}, r"this is a wall, but the flow crosses it\. Air leaves through a wall at \(2,"),
        ({"boundaries": {"in": INLET, "out": OUTLET | {"box": [[0, 1], [1, 1]]}}}, "no air passes this outlet"),
        ({"velocity": lambda *x: -plug(*x)}, 'air leaves through this inlet. Set kind = "outlet"'),
        ({"room": {"size": [2, 1], "cell_size": 0.2, "obstacles": [[[1, 1.2], [0, 0.6]]]}}, "the flow crosses it"),
        ({"air": {"diffusivity": 1, "buoyancy": [0, 1]}}, r"air\.buoyancy: .*cannot follow the temperature"),
        ({"actuators": {"fan": {"boundary": "in", "acts_on": "flow"}}}, r"fan\.acts_on: .*cannot follow a fan"),
        ({"robustness": {"reynolds": [10]}}, r"robustness\.reynolds: .*Use robustness\.mixing"),
        ({"air": None}, r"air\.diffusivity: .*molecular"),
    ],
)
def test_a_flow_that_does_not_fit_is_refused(channel, changes, message):
    with pytest.raises(rx.InputError, match=message):
        rx.solve_flow(channel(**changes))


def test_what_the_flow_overrules_is_told(channel):
    sides = {"in": INLET | {"velocity": [3, 0]}, "out": OUTLET}
    sides["lid"] = {"kind": "wall", "box": [[0, 2], [1, 1]], "velocity": [1, 0], "thermal": "insulated"}
    with collected_warnings() as warnings:
        rx.solve_flow(channel(boundaries=sides))
    assert warnings == [
        "boundaries.lid.velocity is not used, since [flow] gives the velocity.",
        "boundaries.in.velocity: it would bring 3, and is not used: the flow of [flow] brings 1.",
    ]


def test_a_fixed_wall_in_a_turbulent_flow_is_warned_of(channel):
    with collected_warnings() as warnings:
        channel(walls=None, flow={"file": "flow.vtu", "eddy_viscosity": False})
        channel(walls=None)
    assert len(warnings) == 1
    assert warnings[0].startswith("walls: a fixed temperature in a turbulent flow passes too much heat")


def test_a_flow_that_reaches_into_its_ducts(channel):
    """The room's openings are the ducts' mouths, of four cells each."""
    cells = grid((3, 1, 0), (24, 8, 0)).translate([-0.5, 0, 0])
    x, y, _ = cells.cell_centers().points.T
    cells = cells.extract_cells((abs(x - 1) < 1) | (abs(y - 0.5) < 0.25))
    sides = {"in": INLET | {"box": [[0, 0], [0.25, 0.75]]}, "out": OUTLET | {"box": [[2, 2], [0.25, 0.75]]}}
    with collected_warnings() as warnings:
        case = channel(cells, lambda x, y, z: plug(x, y, z) * (abs(y - 0.5) < 0.25)[:, None], boundaries=sides)
        flow = rx.solve_flow(case)
    assert ([flow.flux(name) for name in sides], warnings) == (pytest.approx([-0.5, 0.5]), [])


@slow
def test_no_heat_is_carried_through_a_curved_wall(channel, tmp_path):
    """A quarter turn between the radii 1 and 2, at the speed 1 / r."""
    (tmp_path / "bend.geo").write_text(
        """SetFactory("OpenCASCADE"); Point(1) = {1, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2};
        Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Curve{1};}"""
    )
    cells = grid((1, np.pi / 2, 0), (12, 24, 0)).triangulate()
    r, angle = 1 + cells.points[:, 0], cells.points[:, 1]
    cells.points = np.column_stack([r * np.cos(angle), r * np.sin(angle), 0 * r])
    case = channel(
        cells,
        lambda x, y, z: np.column_stack([-y, x, z]) / (x**2 + y**2)[:, None],
        at="point",
        room={"mesh": "bend.geo", "cell_size": 0.4},
        boundaries={
            "in": INLET | {"box": [[1, 2], [0, 0]], "temperature": 20},
            "out": OUTLET | {"box": [[0, 0], [1, 2]]},
        },
        disturbances={"ageing": {"box": [[0, 2], [0, 2]], "signal": 1}},
        probes=None,
    )
    _, heat, flow = steady(case)
    assert flow.flux("out") == pytest.approx(np.log(2), rel=2e-3)
    assert [heat["in"] + heat["out"], heat["walls"]] == pytest.approx([flow.room.volume, 0], abs=1e-8)


def test_faces_beside_the_cells_are_left_out(channel):
    cells = grid((2, 1, 0.1), (14, 7, 1))
    faces = cells.extract_surface(algorithm="dataset_surface").cast_to_unstructured_grid()
    assert steady(channel(pv.merge([faces, cells])))[0] == pytest.approx(plug_age([0.5, 1.5]), rel=1e-4)
    with pytest.raises(rx.InputError, match="it holds only points or surfaces"):
        rx.solve_flow(channel(faces))


def test_air_that_comes_back_through_an_outlet_needs_a_temperature(channel):
    def sheared(x, y, z):
        """The stream function is y + x² sin(2πy) / 8."""
        return np.column_stack([1 + np.pi * x**2 * np.cos(2 * np.pi * y) / 4, -x * np.sin(2 * np.pi * y) / 4, 0 * z])

    cells = grid(counts=(40, 20, 0))
    with collected_warnings() as warnings:
        sides = {"in": INLET | {"temperature": 3}, "out": OUTLET | {"thermal": "inflow", "temperature": 3}}
        temperatures = steady(channel(cells, sheared, at="point", boundaries=sides, disturbances=None))[0]
        assert (temperatures, warnings) == (pytest.approx([3, 3]), [])
        rx.solve_flow(channel(cells, sheared, at="point"))
    assert "of the air enters through this outlet, and nothing says how warm it is" in warnings[0]


@pytest.mark.parametrize(("size", "message"), [(900, "it cannot be read"), (0, "it is no unstructured grid")])
def test_a_file_that_is_cut_short(channel, tmp_path, caplog, size, message):
    case, file = channel(), tmp_path / "flow.vtu"
    file.write_bytes(file.read_bytes()[:size])
    with pytest.raises(rx.InputError, match=rf"flow\.vtu: {message}"):
        rx.solve_flow(case)
    assert not [record for record in caplog.records if record.name == "root"]


@slow
def test_two_ranks_refuse_a_flow_together(channel, tmp_path):
    channel(boundaries={"in": INLET})
    done = command("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=2, timeout=120)
    assert done.returncode
    assert done.stderr.count("the flow crosses it") == 1
    assert "Traceback" not in done.stderr
