"""The stratification in the living room of IEA Annex 58's Twin House, beside the measured one.

Usage: python scripts/twin_house.py [CELL_SIZE], in metres and by default 0.9. docs/buildings.md gives the assumptions.
"""

import sys
import tempfile
from pathlib import Path

import tomli_w

import roomfenicsx as rx

WIDTH, DEPTH, HEIGHT = 5.2, 6.46, 2.5  # m. The wall at y = 0 faces south.
HEIGHTS = {"ankle": 0.1, "seated": 1.1, "standing": 1.7}  # of the thermometers, in m
# By the heater's watts: how much warmer the air is at 1.1 m and at 1.7 m than at 0.1 m, as medians of the nights.
MEASURED = {876: (0.19, 1.02), 1307: (0.54, 1.65), 1800: (1.03, 2.41)}
# Where the heater stood is not known, so both likely places are tried.
PLACES = {"at the window": [0, 0.8], "at the inner wall": [DEPTH - 0.8, DEPTH]}


def wall(box: list[list[float]], u_value: float, behind: float) -> dict:
    return {"kind": "wall", "box": box, "u_value": u_value, "temperature": behind}


def case_tables(watts: float, place: list[float], cell_size: float) -> dict:
    x, y, z = [0, WIDTH], [0, DEPTH], [0, HEIGHT]
    supply = [[1.7, 2.2], [1.6, 2.1], [HEIGHT, HEIGHT]]
    return {
        "units": "SI",
        "room": {"size": [WIDTH, DEPTH, HEIGHT], "cell_size": cell_size, "radiation": True},
        "air": {"buoyancy": True},
        "boundaries": {
            "supply": {"kind": "inlet", "box": supply, "flow": "60 m³/h", "temperature": 15},
            "exhaust": {"kind": "outlet", "box": [[3.0, 3.5], [DEPTH - 1.3, DEPTH - 0.8], [HEIGHT, HEIGHT]]},
            "south": wall([x, [0, 0], z], 0.25, 5),
            "window": wall([x, [0, 0], [0.8, HEIGHT]], 1.2, 5),
            "west": wall([[0, 0], y, z], 0.4, 5),  # with its small window
            "floor": wall([x, y, [0, 0]], 0.3, 15),
            "ceiling": wall([x, y, [HEIGHT, HEIGHT]], 0.25, 15),
        },
        "walls": {"u_value": 1.5, "temperature": 22},
        "disturbances": {"heater": {"box": [[2.2, 3.0], place, [0, 0.8]], "signal": watts, "radiant": 0.3}},
        "sensors": {name: {"box": [[WIDTH / 2] * 2, [DEPTH / 2] * 2, [at] * 2]} for name, at in HEIGHTS.items()},
        "output": {"snapshots": 0},
    }


def main(cell_size: float) -> None:
    print("heater                      air at 1.1 m   1.1 m less 0.1 m   1.7 m less 0.1 m   mixing raised")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for where, place in PLACES.items():
            for watts, measured in MEASURED.items():
                (folder / "case.toml").write_text(tomli_w.dumps(case_tables(watts, place, cell_size)), encoding="utf-8")
                summary = rx.run_study(folder / "case.toml", folder / "results", figures=False).summary
                ankle, *higher = (summary["operating_point"]["outputs"][sensor] for sensor in HEIGHTS)
                pairs = [f"{air - ankle:5.2f} K ({known:.2f})" for air, known in zip(higher, measured, strict=True)]
                row = f"{watts:5} W {where:20}{higher[0]:9.1f} °C{pairs[0]:>19}{pairs[1]:>19}"
                print(f"{row}{summary['air']['raised']:14g} ×", flush=True)
    print("The measured differences are in brackets.")


if __name__ == "__main__":
    try:
        (size,) = map(float, sys.argv[1:] or ["0.9"])
    except ValueError:
        sys.exit(__doc__)
    try:
        main(size)
    except (rx.InputError, rx.SolveError) as error:
        sys.exit(str(error))
