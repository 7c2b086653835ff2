"""Cases 600, 900, 600FF and 900FF of ANSI/ASHRAE 140, beside the range of the standard's six reference programs.

Usage: python scripts/ashrae140.py DENVER.epw, with the TMY3 file of station 725650. The exit status is 1 if a figure is
more than 5 %, or 0.5 K, outside its range.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import roomfenicsx as rx

ROOM = [[0, 8], [0, 6], [0, 2.7]]
# The example results of the 2020 edition.
RANGES = {
    "600": {"heating, MWh": (3.993, 4.504), "cooling, MWh": (5.432, 6.162)}
    | {"peak heating, kW": (3.020, 3.359), "peak cooling, kW": (5.422, 6.481)},
    "900": {"heating, MWh": (1.379, 1.814), "cooling, MWh": (2.267, 2.714)}
    | {"peak heating, kW": (2.443, 2.778), "peak cooling, kW": (2.556, 3.376)},
    "600FF": {"least, °C": (-13.8, -9.9), "largest, °C": (62.4, 68.4), "mean, °C": (24.3, 26.1)},
    "900FF": {"least, °C": (0.6, 2.2), "largest, °C": (43.3, 46.0), "mean, °C": (24.5, 25.7)},
}


def layers(*rows: tuple[float, float, float, float]) -> list[dict]:
    return [dict(zip(("thickness", "conductivity", "density", "specific_heat"), row, strict=True)) for row in rows]


def case_tables(name: str, weather: Path) -> dict:
    siding = (0.009, 0.14, 530, 900)
    if name.startswith("900"):
        walls = layers((0.1, 0.51, 1400, 1000), (0.0615, 0.04, 10, 1400), siding)
        floor = [*layers((0.08, 1.13, 1400, 1000)), {"resistance": 25.175}]
    else:
        walls = layers((0.012, 0.16, 950, 840), (0.066, 0.04, 12, 840), siding)
        floor = [*layers((0.025, 0.14, 650, 1200)), {"resistance": 25.075}]
    roof = layers((0.01, 0.16, 950, 840), (0.1118, 0.04, 12, 840), (0.019, 0.14, 530, 900))
    outside = {"kind": "wall", "temperature": "outdoors"}
    glazing = outside | {"u_value": 2.72, "g_value": 0.77, "emissivity": 0.84}
    return {
        "units": "SI",
        "room": {"size": [8, 6, 2.7], "cell_size": 3},
        "outdoors": {"weather": str(weather.resolve())},
        "air": {"diffusivity": 100, "heat_capacity": 995, "infiltration": "0.5 ach"},  # well mixed, at 1,650 m
        "boundaries": {
            "left_window": glazing | {"box": [[0.5, 3.5], [0, 0], [0.2, 2.2]]},
            "right_window": glazing | {"box": [[4.5, 7.5], [0, 0], [0.2, 2.2]]},
            "floor": outside | {"box": [*ROOM[:2], [0, 0]], "layers": floor, "absorptance": [0.6, 0]},
            "roof": outside | {"box": [*ROOM[:2], [2.7, 2.7]], "layers": roof},
        },
        "walls": {"layers": walls, "temperature": "outdoors"},
        "disturbances": {"gains": {"box": ROOM, "signal": 200, "radiant": 0.6}},
        "actuators": {"plant": {"box": ROOM}},
        "sensors": {"air": {"box": ROOM, "comfort": [20, 27]}},
        "controllers": {} if name.endswith("FF") else {"main": {"kind": "pi"}},
        "simulation": {"end_time": "379 days", "time_step": "15 min"},
        "output": {"snapshots": 0},
    }


def figures(name: str, weather: Path, folder: Path) -> list[float]:
    """In the order of RANGES, from hourly means of the last 365 days. The days before forget the start."""
    (folder / "case.toml").write_text(tomli_w.dumps(case_tables(name, weather)), encoding="utf-8")
    rx.run_study(folder / "case.toml", folder / name, figures=False)
    signals = np.genfromtxt(next((folder / name / "signals").glob("*.csv")), delimiter=",", names=True)

    def hourly(values: np.ndarray) -> np.ndarray:
        return ((values[1:] + values[:-1]) / 2).reshape(-1, 4).mean(axis=1)[-8760:]

    if name.endswith("FF"):
        air = hourly(signals["y_air"])
        return [air.min(), air.max(), air.mean()]
    heating = hourly(np.maximum(signals["u_plant"], 0)) / 1000
    cooling = hourly(np.maximum(-signals["u_plant"], 0)) / 1000
    return [heating.sum() / 1000, cooling.sum() / 1000, heating.max(), cooling.max()]


def main(weather: Path) -> bool:
    """Print the table, and say whether all figures are near enough."""
    passes = True
    with tempfile.TemporaryDirectory() as folder:
        for name, ranges in RANGES.items():
            found = figures(name, weather, Path(folder))
            for (quantity, (low, high)), value in zip(ranges.items(), found, strict=True):
                nearest = np.clip(value, low, high)
                is_near = abs(value - nearest) <= (0.5 if name.endswith("FF") else 0.05 * nearest)
                verdict = "inside" if value == nearest else f"{value - nearest:+.2f}" + ("" if is_near else ", too far")
                print(f"{name:6} {quantity:17} {value:7.2f}   {low:7g} to {high:<7g} {verdict}", flush=True)
                passes &= bool(is_near)
    return passes


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        sys.exit(not main(Path(sys.argv[1])))
    except rx.InputError as error:
        sys.exit(str(error))
