"""A room so well mixed that it obeys  CAPACITY y' = LOSS (outdoors − y) + inputs."""

import tomli_w

import roomfenicsx as rx

HOUR, DAY = 3600, 86400
WHOLE = [[0, 4], [0, 3]]
LOSS = 14 * 5 * 0.5  # W/K, through the walls
CAPACITY = 12 * 5 * 1206  # J/K
SWING = "22 + 12*sin(2*pi*t/day)"
BOTH = {"plant": {"box": WHOLE}}
HEATER = {"heater": {"box": WHOLE, "limits": [0, 1000]}}
COOLER = {"cooler": {"box": WHOLE, "limits": [-800, 0]}}


def mixed_room(folder, actuators, outdoors=SWING, **changes):
    tables = {
        "units": "SI",
        "room": {"size": [4, 3], "depth": 5, "cell_size": 1.5},
        "air": {"diffusivity": 100},
        "walls": {"u_value": 0.5, "temperature": outdoors},
        "actuators": actuators,
        "sensors": {"air": {"box": WHOLE, "comfort": [20, 25]}},
        "controllers": {"main": {"kind": "pi"}},
        "simulation": {"end_time": "2 days"},
        "output": {"snapshots": 0},
    }
    (folder / "case.toml").write_text(tomli_w.dumps({k: v for k, v in (tables | changes).items() if v}))
    return folder / "case.toml"


def study(folder, *arguments, figures=False, **changes):
    return rx.run_study(mixed_room(folder, *arguments, **changes), folder / "out", figures=figures)
