"""Where the observer-based controllers beat a well-tuned PI, and where they do not."""

import roomfenicsx as rx

RIVALS = {"default": {}, "by_error": {"state_weight": "output"}, "pi": {"kind": "pi"}}
STUDIES = {
    "starter": {"room.cell_size": 0.2, "actuators.heater.limits": [0, 2], "actuators.heater.lag": 0.2},
    "office": {},
    "classroom": {"room.cell_size": 0.2, "simulation.method": "linear", "robustness.mixing": []},
    "paper": {"room.cell_size": 0.05, "design": None, "sensors.high": None},
}

print(f"{'case':10} {'controller':10} {'discomfort':>11} {'final error':>12} {'energy':>10} {'peak sens.':>11}")
for name, changes in STUDIES.items():
    case = rx.load_case(name, changes | {"controllers": RIVALS, "output.snapshots": 0})
    results = rx.run_study(case, f"results/against_pi/{name}", figures=False)
    for rival, found in results.summary["controllers"].items():
        discomfort, energy = sum(found["discomfort"].values()), sum(found["energy"].values())
        figures = f"{discomfort:11.3g} {found['final_error']:12.2g} {energy:10.3g} {found['peak_sensitivity']:11.2f}"
        print(f"{name:10} {rival:10} {figures}")
