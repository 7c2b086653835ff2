"""Three variants of one linear room, which strain the simulation in different ways."""

from pathlib import Path

import numpy as np

import roomfenicsx as rx

CASE = Path(__file__).parent / "cases" / "linear_office.toml"
MINUTES = 365 * 1440
ZONES = 20


def with_a_log(folder):
    """A year of outdoor temperatures from a logger that writes a noisy row each minute."""
    minutes = np.arange(MINUTES + 1)
    degrees = 8 - 10 * np.cos(2 * np.pi * minutes / MINUTES) - 4 * np.cos(2 * np.pi * minutes / 1440)
    degrees += np.random.default_rng(0).normal(0, 0.05, len(minutes))
    stamps = np.datetime64("2023-01-01T00:00") + minutes
    with (path := folder / "outdoors.csv").open("w") as file:
        file.write("time,temperature\n")
        file.writelines(f"{stamp},{value:.1f}\n" for stamp, value in zip(stamps, degrees, strict=True))
    return rx.load_case(CASE, {"boundaries.facade.temperature": {"file": str(path)}, "simulation.end_time": "365 days"})


def with_zones():
    """A week of a long hall, whose zones each have a thermostat and a heater that meets both of its limits."""
    changes = {
        "room.size": [2 * ZONES, 3],
        "room.cell_size": 0.5,
        "walls": {"u_value": 0.5, "temperature": 5},
        "boundaries.facade.layers": None,
        "boundaries.facade.u_value": 1.5,
        "actuators.heater": None,
        "sensors.desk": None,
        "controllers.main": {"kind": "pi", "gain": 500, "integral_time": "30 min"},
        "simulation.end_time": "7 days",
    }
    reference = {"daily": {"07:00": 21, "18:00": 17}}
    for zone, x in enumerate(range(0, 2 * ZONES, 2)):
        changes[f"actuators.heater{zone}"] = {"box": [[x + 0.5, x + 1], [0, 0.5]], "limits": [0, 1000]}
        changes[f"sensors.desk{zone}"] = {"box": [[x + 1, x + 1.5], [1, 1.5]], "reference": reference}
    return rx.load_case(CASE, changes)


def with_a_plan():
    """A week under a predictive controller that is told the weather."""
    comfort = {"weekly": {"Mon-Fri": {"08:00": [21, 25], "18:00": [16, 28]}, "Sat-Sun": [16, 28]}}
    changes = {
        "sensors.desk.reference": None,
        "sensors.desk.comfort": comfort,
        "controllers.main": {"kind": "predictive", "forecasts": "all"},
        "simulation.end_time": "7 days",
    }
    return rx.load_case(CASE, changes)
