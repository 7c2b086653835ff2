"""The room whose flow changes: its steady state, its linearisation, and its fans."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import ROOT, si_room, with_warnings

import roomfenicsx as rx
from roomfenicsx.physics import solver_choice

BUOYANT = {"viscosity": 0.02, "diffusivity": 0.02, "buoyancy": True}
BLOCKS = {"thickness": 0.1, "conductivity": 0.5, "density": 1400, "specific_heat": 1000}
FAN = {"boundary": "supply", "acts_on": "flow"}
PEOPLE = {"people": {"box": [[0.5, 2], [0, 1]], "signal": "1 kW"}}


def everything():
    """Buoyancy, a layered wall, a fixed temperature that varies, a fan, lags and limits."""
    tables = si_room(air=BUOYANT, walls={"layers": [BLOCKS], "temperature": 19})
    tables["boundaries"]["window"] = {"kind": "wall", "box": [[3, 3], [0.5, 1]], "thermal": "fixed"}
    tables["boundaries"]["window"]["temperature"] = "18 + sin(2*pi*t/day)"
    tables["actuators"] = {"radiator": {"box": [[2.5, 3], [0, 0.5]], "lag": 300, "limits": [0, 5e3]}, "fan": FAN}
    tables["sensors"]["desk"]["lag"] = 60
    tables["controllers"]["main"]["actuators"] = ["radiator"]
    return tables


def operating_point(case):
    return rx.assemble_plant(case).physics.entries(None)["operating_point"]


def test_the_plant_is_the_derivative_of_the_dynamics_at_rest(make_case):
    plant = rx.assemble_plant(make_case(**everything()))
    m = replace(plant, scaling=None).to_scipy()  # The dynamics take the lags' states as they are scaled inside.
    dynamics = plant.physics.dynamics()
    x, u, w = m["x0"], np.array([*plant.resting_inputs.values()]), np.array([*plant.resting_disturbances.values()])
    assert m["C"] @ x + m["y0"] == pytest.approx([21])
    size = np.abs(m["A"]) @ np.minimum(dynamics.scales, 1)
    assert np.abs(dynamics.residual(x, 0 * x, u, w) / size).max() < 1e-7
    assert np.abs((m["A"] @ x + m["B"] @ u + m["Bd"] @ w + m["f"]) / size).max() < 1e-7

    assert_is_the_derivative(plant, du=np.array([1e3, 0.1]))


def test_the_plant_is_the_derivative_with_supg_too():
    changes = {"air.stabilization": "supg"}
    plant = rx.assemble_plant(rx.load_case(ROOT / "tests/validation/cases/buoyant_loop.toml", changes))
    assert plant.physics.model.scheme.name == "supg"
    assert_is_the_derivative(plant, du=np.ones(1))


def assert_is_the_derivative(plant, du):
    m, dynamics = replace(plant, scaling=None).to_scipy(), plant.physics.dynamics()
    x, u, w = m["x0"], np.array([*plant.resting_inputs.values()]), np.array([*plant.resting_disturbances.values()])
    size = np.abs(m["A"]) @ np.minimum(dynamics.scales, 1)
    dx, rate = np.minimum(dynamics.scales, 1) * np.random.default_rng(1).normal(size=(2, len(x)))
    dw, h = np.ones(len(w)), 1e-5
    ahead, behind = (dynamics.residual(x + s * dx, s * rate, u + s * du, w + s * dw) for s in (h, -h))
    linear = m["A"] @ dx - m["E"] @ rate + m["B"] @ du + m["Bd"] @ dw
    assert np.abs(((ahead - behind) / (2 * h) - linear) / size).max() < 1e-6


def test_the_spectrum_has_no_false_modes(make_case):
    plant = rx.assemble_plant(make_case(**si_room(air=BUOYANT)))
    m = plant.to_scipy()
    dense = scipy.linalg.eigvals(m["A"].toarray(), m["E"].toarray())
    dense = np.sort(dense[np.abs(dense) < 1e3].real)[::-1]
    assert rx.spectrum(plant, 8).real[:8] == pytest.approx(dense[:8], rel=1e-6)


@pytest.mark.parametrize("has_buoyancy", [False, True])
def test_a_fan_cools_as_the_same_flow_would(make_case, has_buoyancy):
    air = BUOYANT | {"neutral_temperature": 21} if has_buoyancy else {"viscosity": 0.02, "diffusivity": 0.02}
    tables = si_room(air=air, actuators={"fan": FAN}, disturbances=PEOPLE)
    plant = rx.assemble_plant(make_case(**tables))
    added, gain = plant.resting_inputs["fan"], plant.steady_gain()[0, 0]

    def reading(flow):
        tables["boundaries"]["supply"]["flow"] = flow
        return operating_point(make_case(**tables | {"actuators": {}, "controllers": {}}))["outputs"]["desk"]

    more, less = reading(0.1 + added + 1e-4), reading(0.1 + added - 1e-4)
    assert (more + less) / 2 == pytest.approx(21, abs=1e-3)
    assert gain == pytest.approx((more - less) / 2e-4, rel=1e-3) and gain < 0


@pytest.mark.slow
def test_a_fan_holds_the_nonlinear_room_when_the_load_doubles(make_case):
    def plant_with(load):
        people = {"people": PEOPLE["people"] | {"signal": load}}
        tables = si_room(air=BUOYANT, actuators={"fan": FAN | {"limits": [-0.05, 1]}}, disturbances=people)
        return rx.assemble_plant(make_case(**tables))

    plant = plant_with(800)
    run = rx.simulate(plant, rx.design_controller(plant), {"desk": 21}, {"people": 1600}, end_time="4 h")
    assert run.y[-1, 0] == pytest.approx(21, abs=1e-3)
    assert run.u[-1, 0] == pytest.approx(plant_with(1600).resting_inputs["fan"], rel=1e-3)


@pytest.mark.slow
def test_factors_in_single_precision_give_the_same_plant(make_case, monkeypatch):
    tables = si_room(room={"size": [3, 2, 1], "cell_size": 0.9}, air=BUOYANT | {"viscosity": 0.1, "diffusivity": 0.1})
    for kind in ("boundaries", "actuators", "sensors"):
        for table in tables[kind].values():
            table["box"].append([0, 1])
    double = rx.assemble_plant(make_case(**tables))
    monkeypatch.setattr(solver_choice, "SINGLE_PRECISION_NODES", 0)
    single = rx.assemble_plant(make_case(**tables))
    assert single.pencil.is_large and not double.pencil.is_large
    assert single.resting_inputs == pytest.approx(double.resting_inputs, rel=1e-7)
    assert single.steady_gain() == pytest.approx(double.steady_gain(), rel=1e-7)
    assert rx.spectrum(single, 3)[:3] == pytest.approx(rx.spectrum(double, 3)[:3], rel=1e-7)


def test_a_coupled_factorisation_without_memory_says_so(make_case):
    changes = {"room": {"size": [3, 2], "cell_size": 0.15}, "solver": {"petsc_options": "-heat_mat_mumps_icntl_23 1"}}
    with pytest.raises(rx.SolveError, match="memory ran out"):
        rx.solve_flow(make_case(**si_room(air=BUOYANT, **changes)))


def test_a_fan_that_cannot_reach_the_reference_says_how_far_it_came(make_case):
    tables = si_room(actuators={"fan": FAN}, disturbances=PEOPLE)
    tables["sensors"]["desk"]["reference"] = 12
    with pytest.raises(rx.SolveError, match=r"desk at 12 °C\. The nearest has desk at 1[67].*supply's temperature"):
        rx.solve_flow(make_case(**tables))


def test_sensors_that_the_air_ties_together_are_named_as_the_cause(make_case):
    tables = si_room(air=BUOYANT)
    tables["actuators"]["other"] = {"box": [[0, 0.5], [0, 0.5]]}
    tables["sensors"]["next"] = {"box": [[1.5, 2], [0.5, 1]], "reference": 31}
    with pytest.raises(rx.SolveError, match=r"no steady state was found with desk at 21 °C and next at 31 °C"):
        rx.solve_flow(make_case(**tables))


def test_air_that_comes_back_through_an_outlet(make_case):
    """Through a tall opening, warm air leaves at the top and the air outside enters below."""
    door = {"kind": "outlet", "box": [[3, 3], [0, 2]], "thermal": "inflow", "temperature": 15}
    tables = si_room(air=BUOYANT | {"neutral_temperature": 15}, boundaries={"door": door}, controllers=None)
    plant = rx.assemble_plant(make_case(**tables, disturbances=PEOPLE, probes={"low": [3, 0.4], "high": [3, 1.7]}))
    entries = plant.physics.entries(None)
    assert entries["probes"]["low"]["velocity"][0] < -0.02 and entries["probes"]["high"]["velocity"][0] > 0.02
    assert entries["operating_point"]["heat"]["door"] == pytest.approx(1000, rel=0.02)


def test_air_that_comes_back_needs_a_temperature(make_case):
    tables = si_room(air=BUOYANT | {"neutral_temperature": 10})
    tables["boundaries"]["return"]["box"] = [[3, 3], [0, 2]]
    del tables["boundaries"]["window"]
    assert "boundaries.return: air enters through" in with_warnings(lambda: rx.solve_flow(make_case(**tables)))[1]


def test_a_sealed_room_keeps_its_heat(make_case):
    point = operating_point(make_case(**si_room(air=BUOYANT, boundaries=None, disturbances=PEOPLE)))
    assert point["inputs"]["radiator"] == pytest.approx(-1000, rel=0.05)
    assert point["outputs"]["desk"] == pytest.approx(21)
    with pytest.raises(rx.InputError, match="gains heat"):
        rx.solve_flow(make_case(**si_room(air=BUOYANT, boundaries=None, disturbances=PEOPLE, controllers=None)))


def test_other_air_is_the_same_as_a_case_with_it(make_case):
    mixed = rx.assemble_plant(make_case(**si_room(air=BUOYANT))).physics.with_air(2, 3)
    stated = rx.assemble_plant(make_case(**si_room(air=BUOYANT | {"viscosity": 0.04, "diffusivity": 0.06})))
    assert mixed.steady_gain() == pytest.approx(stated.steady_gain(), rel=1e-6)


def test_a_steady_state_that_the_air_would_leave_is_warned_of(run):
    plates = {"floor": {"box": [[0, 1], [0, 0]], "temperature": 1}, "ceiling": {"box": [[0, 1], [1, 1]]}}
    summary, warnings = with_warnings(
        lambda: (
            run(
                room={"size": [1, 1], "cell_size": 0.25},
                air={"viscosity": 1, "diffusivity": 1, "buoyancy": [0, 4000]},
                boundaries={name: {"kind": "wall", **plate} for name, plate in plates.items()},
                walls={"thermal": "insulated"},
            ).summary
        )
    )
    assert summary["plant"]["unstable_modes"] == 1
    assert "the air does not stay in this steady state" in warnings
