"""The heat balance over a run: its terms against exact solutions, and their sum."""

import numpy as np
import pytest
import scipy.linalg
from helpers import CONCRETE, INSULATION, si_room, sunny_room

HOUR = 3600
WHOLE = [[0, 2], [0, 2]]


def share_missing(balance, openings=("supply", "return")):
    """The imbalance over the heat that passes. The openings count as one, as their heat depends on where 0 is."""
    heat = dict(balance["heat"])
    ventilation = sum(heat.pop(name, 0) for name in openings)
    stores = [balance["stored_in_air"], *balance["stored_in_walls"].values()]
    terms = np.array([*balance["sources"].values(), *(-np.array([ventilation, *heat.values(), *stores]))])
    passing = np.abs(terms).sum() / 2
    assert balance["imbalance"] == pytest.approx(terms.sum(), abs=1e-5 * passing)
    return abs(balance["imbalance"]) / passing


def exact_box(hours, air_capacity):
    """A mixed, leaky box of 4 m³ in 8 m² of layered wall, at 20 °C in 0 °C, gets 300 W. Its wall is 240 finite volumes.

    Gives the joules that leak, that pass the wall, and that the air and the wall store.
    """
    layers = [layer for layer in (CONCRETE, INSULATION) for _ in range(120)]
    resistances = np.array([layer["thickness"] / layer["conductivity"] for layer in layers]) / 120 / 8
    masses = [8 * layer["thickness"] * layer["density"] * layer["specific_heat"] / 120 for layer in layers]
    capacities = np.array([4 * air_capacity, *masses])
    links = np.r_[0.13 / 8, resistances / 2] + np.r_[resistances / 2, 0.04 / 8]
    leak = 4 * air_capacity * 2 / HOUR
    K = np.diag(1 / links + np.r_[leak, 1 / links[:-1]]) - np.diag(1 / links[:-1], 1) - np.diag(1 / links[:-1], -1)
    psi = np.cumsum(links[::-1])[::-1] / links.sum()
    steady = np.linalg.solve(K, 300 * np.eye(len(K))[0])
    rates, modes = scipy.linalg.eigh(K, np.diag(capacities))
    amounts = modes.T @ (capacities * (20 * psi - steady))
    faded = np.expm1(-rates * hours * HOUR)
    change = modes @ (amounts * faded)
    integral = steady[0] * hours * HOUR - modes[0] @ (amounts * faded / rates)
    stored = capacities * psi * change
    return leak * integral, integral / links.sum(), stored[0], stored[1:].sum()


@pytest.mark.parametrize("method", ["auto", "full"])
def test_each_term_is_that_of_the_exact_solution(run, method):
    summary = run(
        units="SI",
        room={"size": [2, 2], "cell_size": 2, "radiation": False},
        outdoors={"temperature": 0},
        air={"diffusivity": 100, "infiltration": "2 ach", "heat_capacity": 1200},
        walls={"layers": [CONCRETE, INSULATION], "temperature": 0},
        actuators={"heater": {"box": WHOLE, "signal": 300}},
        sensors={"air": {"box": WHOLE}},
        simulation={"end_time": "12 h", "time_step": "1 h", "initial_temperature": 20, "method": method},
    ).summary
    balance = summary["free"]["heat_balance"]
    leaked, passed, in_air, in_wall = exact_box(12, 1200)
    assert balance["sources"] == pytest.approx({"actuators.heater": 300 * 12 * HOUR, "air.infiltration": -leaked}, 1e-3)
    assert balance["heat"] == pytest.approx({"walls": passed}, rel=1e-3)
    assert balance["stored_in_air"] == pytest.approx(in_air, rel=5e-3)
    assert balance["stored_in_walls"] == pytest.approx({"walls": in_wall}, rel=1e-3)
    assert share_missing(balance) < 1e-6


def changing_sunny_room(**simulation):
    """Its pipes lag, its coil meets its limits, and one wall is held at a temperature that changes."""
    tables = sunny_room()
    tables["outdoors"]["orientation"] = 90  # The window faces south.
    tables["actuators"]["pipes"] |= {"signal": 150, "lag": "20 min"}
    tables["actuators"]["reheat"] |= {"limits": [0, 1200]}
    tables["controllers"]["main"]["actuators"] = ["reheat"]
    tables["boundaries"]["pane"] = {
        "kind": "wall",
        "box": [[0, 0], [0.5, 1]],
        "thermal": "fixed",
        "temperature": "15 + 4 * sin(t / 9000)",
    }
    tables["disturbances"]["people"]["signal"] = {"daily": {"08:00": 400, "11:10": 0}}
    tables["sensors"]["desk"]["reference"] = {"daily": {"07:00": 22, "12:00": 19}}
    return tables | {"simulation": {"end_time": "14 h", **simulation}}


@pytest.mark.slow
def test_it_closes_in_a_sunny_room_and_agrees_with_the_signals(run):
    results = run(**changing_sunny_room())
    balance = results.summary["controllers"]["main"]["heat_balance"]
    sources = balance["sources"]
    trajectory = results.trajectories["main"]
    assert sources["disturbances.people"] == pytest.approx(400 * (3 * HOUR + 600), rel=1e-6)
    assert sources["actuators.reheat"] == pytest.approx(np.trapezoid(trajectory.inputs["reheat"], trajectory.t), 1e-3)
    assert sum(joules for key, joules in sources.items() if "beam" in key) > 1e5
    assert abs(balance["stored_in_walls"]["floor"]) > 1e5
    assert balance["heat"]["floor"] == pytest.approx(0, abs=1)  # A like room is below.
    assert share_missing(balance) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("method", "allowed"), [("linear", 1e-5), ("full", 2e-3)])
def test_it_closes_with_buoyancy_and_a_fan(run, method, allowed):
    tables = changing_sunny_room(method=method)
    tables["air"]["buoyancy"] = True
    tables["actuators"]["fan"] = {"boundary": "supply", "acts_on": "flow", "signal": "0.05 * sin(t / 5000)"}
    entry = run(**tables).summary["controllers"]["main"]
    assert entry["method"] == {"linear": "projection", "full": "nonlinear"}[method]
    assert share_missing(entry["heat_balance"]) < allowed


def test_a_case_without_units_has_none(run):
    tables = si_room(units=None, room={"size": [3, 2], "cell_size": 1}, air={"velocity": [0, 0], "diffusivity": 1})
    tables |= {"boundaries": {}, "walls": {"temperature": 0}, "simulation": {"end_time": 1}}
    assert "heat_balance" not in run(**tables).summary["controllers"]["main"]
