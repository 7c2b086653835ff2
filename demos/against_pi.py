"""Where the controllers with a model beat a well-tuned PI, and where they do not."""

import roomfenicsx as rx

LINEAR_RIVALS = {"default": {}, "by_error": {"state_weight": "output"}, "pi": {"kind": "pi"}}
NO_TRIALS = {"mixing": [], "wall_mass": [], "forecast_delay": []}
REAL_HEATER = {"actuators.heater.limits": [0, 2], "actuators.heater.lag": 0.2}
STUDIES = {
    "floor-heating": {"simulation.end_time": "4 days", "simulation.method": "linear", "robustness": NO_TRIALS},
    "starter": {"controllers": LINEAR_RIVALS, "room.cell_size": 0.2, **REAL_HEATER},
    "office": {"controllers": LINEAR_RIVALS},
    "paper": {"controllers": LINEAR_RIVALS, "room.cell_size": 0.05, "design": None, "sensors.high": None},
}

print(f"{'case':14} {'controller':10} {'discomfort':>11} {'final error':>12} {'cost or energy':>15}")
for name, changes in STUDIES.items():
    case = rx.load_case(name, changes | {"output.snapshots": 0})
    results = rx.run_study(case, f"results/against_pi/{name}", figures=False)
    hour = 3600 if results.summary["units"] else 1
    for rival, found in results.summary["controllers"].items():
        discomfort = sum(found["discomfort"].values()) / hour
        cost = found.get("cost", sum(found["energy"].values()))
        print(f"{name:14} {rival:10} {discomfort:11.3g} {found['final_error']:12.2g} {cost:15.3g}")
