"""The paper's central claim: one controller keeps tracking when the room is not the one it was designed for.

While the loop stays stable, the internal model drives the error to 0. This finds where that ends.
"""

import roomfenicsx as rx

NOMINAL = {"reynolds": 100, "prandtl": 0.7, "actuator_gain": 1}
FACTORS = (0.2, 0.8, 1.2, 2, 3)

changes = {
    "controllers": {"main": {"sensors": ["low"]}},
    "design": None,  # on the plant's own mesh
    "simulation": {"end_time": 40, "time_step": 0.2},
    "robustness": {name: [factor * value for factor in FACTORS] for name, value in NOMINAL.items()},
}
results = rx.run_study(rx.load_case("paper", changes), "results/robustness")
trials = results.summary["controllers"]["main"]["robustness"]

near = [trial for trial in trials if abs(trial["value"] / NOMINAL[trial["parameter"]] - 1) < 0.21]
print(f"Within ±20 %, the least margin is {min(trial['stability_margin'] for trial in near):.3f}")
for trial in trials:
    margin, error = trial["stability_margin"], trial["final_error"]
    verdict = f"final error {error:.1e}" if margin > 0 else "unstable"
    print(f"{trial['parameter']:>14} = {trial['value']:<5.3g} margin {margin:6.3f}, {verdict}")
