"""On meshes that are far too coarse, heat is conserved, no mode grows, and the air stays within its sources' range."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import si_room, with_warnings

import roomfenicsx as rx
from roomfenicsx.case.signals.signal import read_signal
from roomfenicsx.simulation.simulator import Simulator, Snapshots
from roomfenicsx.simulation.timing import Timing
from roomfenicsx.study.scenario import SignalSet

HEAT_CAPACITY = 1206


def jet_room(seed, dimension=2):
    """Air at 0 °C shoots through a small opening into a room whose walls have 10 °C behind them."""
    random = np.random.default_rng(seed)
    size = [round(random.uniform(3, 6), 1), *[2.0] * (dimension - 2), 2.6]

    def opening(x, height):
        bottom = round(random.uniform(0.1, 2.5 - height), 2)
        return [[x, x], *[[0.8, 1.2]] * (dimension - 2), [bottom, bottom + height]]

    supply = {"kind": "inlet", "box": opening(0, 0.1), "flow": f"{random.uniform(4, 12):.1f} ach", "temperature": 0}
    return {
        "units": "SI",
        "room": {"size": size, "cell_size": random.uniform(0.4, 0.9) if dimension == 2 else 1.3},
        "air": {"diffusivity": 10 ** random.uniform(-4, -2)},
        "boundaries": {"supply": supply, "return": {"kind": "outlet", "box": opening(size[0], random.uniform(0.2, 2))}},
        "walls": {"u_value": random.uniform(0.3, 8), "temperature": 10},
    }


def operating_point(plant):
    return plant.physics.entries(None)["operating_point"]


@pytest.mark.parametrize(("seed", "dimension"), [*((seed, 2) for seed in range(8)), (0, 3)])
def test_a_jet_on_a_coarse_mesh_is_sound(make_case, seed, dimension):
    plant = rx.assemble_plant(make_case(**jet_room(seed, dimension)))
    point = operating_point(plant)
    assert point["heat"]["return"] == pytest.approx(-point["heat"]["walls"], rel=1e-6)
    assert -0.5 < point["temperature_range"][0] < point["temperature_range"][1] < 10.5
    m = plant.to_scipy()
    assert np.linalg.eigvals(np.linalg.solve(m["E"].toarray(), m["A"].toarray())).real.max() < 0


def test_transport_creates_no_energy_even_without_added_diffusion(make_case):
    tables = si_room(air={"viscosity": 0.002, "diffusivity": 1e-6, "stabilization": "none"})
    m = rx.assemble_plant(make_case(**tables)).to_scipy()
    assert scipy.linalg.eigh((m["A"] + m["A"].T).toarray(), m["E"].toarray(), eigvals_only=True).max() < 0


def test_a_uniform_temperature_stays_uniform(make_case):
    tables = jet_room(1)
    tables["boundaries"]["supply"]["temperature"] = 10
    assert operating_point(rx.assemble_plant(make_case(**tables)))["temperature_range"] == pytest.approx((10, 10))


def test_heat_is_conserved_on_curved_quadrilaterals(make_case, tmp_path):
    (tmp_path / "room.geo").write_text(
        """Point(1) = {0, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 2, 0}; Point(4) = {0, 2, 0};
        Point(5) = {2, -1, 0};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Circle(3) = {3, 5, 4}; Line(4) = {4, 1};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Recombine Surface{1}; Mesh.ElementOrder = 2;
        Physical Curve("supply") = {4}; Physical Curve("return") = {2}; Physical Surface("air") = {1};"""
    )
    supply = {"kind": "inlet", "flow": 0.3, "direction": [1, 2], "temperature": 16}
    tables = si_room(room={"mesh": "room.geo", "cell_size": 0.7}, air=None)
    tables["boundaries"] = {"supply": supply, "return": {"kind": "outlet"}}
    point = operating_point(rx.assemble_plant(make_case(**tables)))
    assert sum(point["heat"].values()) == pytest.approx(point["inputs"]["radiator"], rel=1e-4)


def test_a_buoyant_room_keeps_every_joule_over_a_run(make_case):
    """It is sealed, so its mean temperature is the integral of the heat that it is given."""
    tables = si_room(air={"buoyancy": True}, boundaries=None)
    tables["sensors"] = {"mean": {"box": [[0, 3], [0, 2]], "reference": 20}}
    tables["disturbances"] = {"draught": {"box": [[0, 0.5], [1, 2]], "signal": -100}}
    plant = rx.assemble_plant(make_case(**tables))
    idle = rx.Controller(-np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), "pi", ("radiator",), ("mean",), (0,), u0=300)
    run = rx.simulate(plant, idle, {"mean": 20}, {"draught": -100}, end_time=900)
    assert HEAT_CAPACITY * 24 * (run.y[-1, 0] - run.y[0, 0]) == pytest.approx(200 * 900, rel=1e-3)


def test_a_fan_that_speeds_up_keeps_every_joule_over_a_run(make_case):
    """Whatever the air's speed, the room's heat falls by what the return takes beyond the supply's 16 °C."""
    tables = si_room(air={"buoyancy": True}, controllers=None)
    del tables["boundaries"]["window"]
    tables["actuators"] = {"fan": {"boundary": "supply", "acts_on": "flow", "lag": 60}}
    tables["sensors"] = {"mean": {"box": [[0, 3], [0, 2]]}}
    tables["disturbances"] = {"people": {"box": [[0.5, 2], [0, 1]], "signal": 600}}
    plant = rx.assemble_plant(make_case(**tables))
    faster = rx.Controller(-np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), "pi", ("fan",), ("mean",), (0,), u0=0.2)
    model, times, leaving = plant.physics.model, [], []

    def take(step, state):
        flow = replace(model.flow, velocity=model.velocity(state))
        times.append(step)
        leaving.append(4 * HEAT_CAPACITY * flow.carried("return", model.local(state)[: len(model.room.nodes)] - 16))

    scenario = SignalSet({}, {"people": read_signal(600)}).scenario(plant, Timing(300, 300), 0)
    scenario = replace(scenario, breakpoints=np.arange(0, 300, 5))  # States between the steps are only interpolated.
    run = Simulator(plant, scenario).run(faster, "auto", Snapshots(range(301), take))
    stored = HEAT_CAPACITY * 24 * (run.y[-1, 0] - run.y[0, 0])
    assert stored < -0.2 * 600 * 300
    assert np.trapezoid(leaving, times) == pytest.approx(600 * 300 - stored, rel=1e-3)
    assert run.temperature_range[0] > 16 - 0.05 * np.ptp(run.temperature_range)


def test_a_plume_that_starts_leaves_no_air_colder_than_the_supply(make_case):
    tables = si_room(air={"buoyancy": True}, controllers=None, actuators={"radiator": {"box": [[0, 0.3], [0.2, 0.8]]}})
    del tables["boundaries"]["window"]
    plant = rx.assemble_plant(make_case(**tables))
    hot = rx.Controller(-np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), "pi", ("radiator",), ("desk",), (0,), u0=1500)
    coldest, hottest = rx.simulate(plant, hot, {"desk": 21}, end_time=300).temperature_range
    assert hottest > 25 and coldest > 16 - 0.05 * (hottest - 16)


def test_the_buoyant_room_is_quadratic_about_its_operating_point(make_case):
    """So its third difference along any direction is 0."""
    tables = si_room(air={"buoyancy": True, "diffusivity": 1e-3})
    tables["boundaries"] = {"window": tables["boundaries"]["window"]}
    plant = rx.assemble_plant(make_case(**tables))
    assert plant.physics.entries(None)["air"]["added_diffusivity"] > 1e-4
    dynamics, x = plant.physics.dynamics(), plant.initial_state
    step = 0.003 * dynamics.scales.clip(max=1) * np.random.default_rng(0).normal(size=len(x))
    F = [dynamics.residual(x + k * step, 0 * x, np.zeros(1), np.zeros(0)) for k in range(4)]
    assert np.abs(np.diff(F, 3, axis=0)).max() < 1e-6 * np.abs(np.diff(F, 2, axis=0)).max()


def test_a_case_without_units_changes_its_scheme_only_where_it_loses_heat(make_case):
    def studied(cell_size, stabilization="auto"):
        supply = {"kind": "inlet", "box": [[0, 0], [1.5, 2]], "velocity": [0.1, 0], "thermal": "inflow"}
        case = make_case(
            room={"size": [3, 2], "cell_size": cell_size},
            air={"viscosity": 0.002, "diffusivity": 0.0002, "stabilization": stabilization},
            boundaries={"supply": supply, "return": {"kind": "outlet", "box": [[3, 3], [1.5, 2]]}},
            walls={"thermal": "insulated"},
            disturbances={"heater": {"box": [[2.5, 3], [0, 0.5]], "signal": 4}},
        )
        plant, warnings = with_warnings(lambda: rx.assemble_plant(case))
        return plant.physics.entries(None)["mesh"]["stabilization"], abs(operating_point(plant)["imbalance"]), warnings

    scheme, lost, warnings = studied(1)
    assert (scheme, lost) == ("conservative", pytest.approx(0, abs=1e-9)) and "The heat balance" in warnings
    scheme, lost, warnings = studied(1, "none")
    assert scheme == "none" and lost > 0.05 and 'Set air.stabilization = "conservative"' in warnings
    scheme, lost, warnings = studied(0.05)
    assert scheme == "supg" and lost < 0.05 and "The heat balance" not in warnings


def test_the_viscosity_of_real_air_gives_a_flow_and_a_warning(make_case):
    case = make_case(**si_room(air={"viscosity": 1.5e-5, "diffusivity": 2e-5}))
    plant, warnings = with_warnings(lambda: rx.assemble_plant(case))
    assert plant.physics.entries(None)["air"]["viscosity"] == 1.5e-5
    assert "The cells are too large for this flow" in warnings


def test_a_small_opening_gets_two_cells_each_way(make_case):
    room = rx.solve_flow(make_case(**jet_room(0, 3) | {"air": {"viscosity": 1}})).room
    assert len(room.nodes_on("supply")) == 5 * 5
