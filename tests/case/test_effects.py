"""What is typed reaches the plant and the loop."""

import numpy as np
import pytest
import scipy.sparse

import roomfenicsx as rx
from roomfenicsx.case.load import parse_overrides

SMALL = {
    "room.cell_size": 1,
    "air": {"viscosity": 0.05},
    "boundaries.window.temperature": 0,
    "robustness.mixing": [],
    "simulation.end_time": "10 h",
}
LAYER = "walls.layers=[{{thickness = {}, conductivity = {}, density = {}, specific_heat = {}}}]"
FAN = "actuators.fan={boundary = supply, acts_on = flow}"


def small(assignments=""):
    return rx.load_case("classroom", SMALL | parse_overrides(filter(None, assignments.split("; "))))


def fingerprint(assignments):
    plant = rx.assemble_plant(small(assignments))
    norms = [abs(scipy.sparse.coo_array(np.atleast_2d(M) if np.ndim(M) == 1 else M)).sum() for M in parts(plant)]
    return [float(f"{norm:.10g}") for norm in norms], plant.limits, plant.noise


def parts(plant):
    return [M for M in plant.to_scipy().values() if M is not None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("common", "changes"),
    [
        (
            "",
            [
                "room.depth=4", "air.heat_capacity=1000", "air.diffusivity=0.01", "air.reaction=-1e-3",
                "boundaries.supply.flow=2 ach", "boundaries.supply.direction=[-1, -1]", "boundaries.window.u_value=1",
                "boundaries.supply.temperature=15", "walls.films=[0.2, 0.04]", "walls.films=[0.13, 0.2]",
                LAYER.format(0.2, 0.51, 1400, 1000), LAYER.format(0.1, 1, 1400, 1000),
                LAYER.format(0.1, 0.51, 900, 1000), LAYER.format(0.1, 0.51, 1400, 800), "actuators.radiator.lag=60",
                "actuators.radiator.limits=[0, 5 kW]", "sensors.thermostat.lag=60", "sensors.thermostat.noise=0.1",
                "simulation.initial_temperature=15",
            ],
        ),
        (
            f"air.buoyancy=true; {FAN}; controllers.main.actuators=radiator",
            [
                "air.buoyancy=[0, 0.02]", "air.neutral_temperature=25", "air.reaction=-1e-4", "actuators.fan.lag=90",
                "air.stabilization=none", "air.heat_capacity=1000", "actuators.radiator.lag=60",
                "sensors.thermostat.lag=60", "sensors.thermostat.noise=0.1", "simulation.initial_temperature=15",
            ],
        ),
    ],
    ids=["linear", "nonlinear"],
)  # fmt: skip
def test_each_key_of_a_room_changes_the_plant(common, changes):
    plain = fingerprint(common)
    assert fingerprint(common) == plain
    assert [change for change in changes if fingerprint(f"{common}; {change}") == plain] == []


@pytest.mark.slow
def test_each_key_of_a_run_changes_its_figures(tmp_path):
    common = "controllers.main=; controllers.usual.gain=400; sensors.thermostat.noise=0.05"

    def figures(change):
        results = rx.run_study(small(f"{common}; {change}"), tmp_path / "out", figures=False)
        entry = results.summary["controllers"]["usual"]
        return entry["discomfort"], entry["energy"], entry["robustness"]

    plain = figures("")
    changes = [
        "simulation.seed=1", "sensors.thermostat.tolerance=0", "controllers.usual.gain=300",
        "controllers.usual.integral_time=2 h", "robustness.mixing=2",
    ]  # fmt: skip
    assert figures("") == plain
    assert [change for change in changes if figures(change) == plain] == []


def test_metric_and_us_units_give_the_same_loop():
    """The US values are rounded to seven digits, with the factors of NIST Special Publication 811."""
    us = small(
        "room.depth=26.24672 ft; air.viscosity=1937.504 ft²/h; boundaries.supply.flow=353.1467 cfm; "
        "boundaries.supply.temperature=64.4 °F; boundaries.window.u_value=0.4931085 Btu/h·ft²·°F; "
        "boundaries.window.temperature=32 °F; walls.temperature=66.2 °F; "
        "actuators.radiator.limits=[0, 10236.42 Btu/h]; "
        "sensors.thermostat.reference={daily = {6 am = 69.8 °F, 6 pm = 64.4 °F}}; "
        + LAYER.format("3.937008 in", "0.2946725 Btu/h·ft·°F", "87.39914 pcf", "0.2388459 Btu/lb·°F")
    )
    runs = []
    for case, reference, pupils in ((small(), "22 °C", "1 kW"), (us, "71.6 °F", "3412.142 Btu/h")):
        plant = rx.assemble_plant(case)
        signals = {"thermostat": reference}, {"pupils": pupils}
        runs.append(rx.simulate(plant, rx.design_controller(plant), *signals, end_time="2 h", time_step="1 min"))
    assert np.ptp(runs[0].u) > 100
    assert np.allclose(runs[0].y, runs[1].y, rtol=0, atol=1e-4) and np.allclose(runs[0].u, runs[1].u, rtol=0, atol=0.1)
