"""A turbulent room whose air flow comes from OpenFOAM: how stale its air is, and a day under control."""

from pathlib import Path

import roomfenicsx as rx

CASE = Path(__file__).parent / "cfd" / "annex20.toml"
VOLUME, HEAT_CAPACITY = 9 * 3 * 3, 1206

# The age of air, in seconds, is the temperature that a heating of 1 K/s everywhere gives with a supply at 0.
ageing = {
    "boundaries.supply.temperature": 0,
    "disturbances": {"ageing": {"box": [[0, 9], [0, 3]], "signal": HEAT_CAPACITY * VOLUME}},
    "probes": {"desk": [4.5, 1.1]},
    "controllers": None,
}
summary = rx.run_study(rx.load_case(CASE, ageing), "results/age-of-air").summary
flow = summary["flow"]["boundaries"]["exhaust"]["flux"]
print(f"The air at the desk is {summary['probes']['desk']['temperature']:.0f} s old.")
print(f"In a well-mixed room it would be {VOLUME / flow:.0f} s.")

results = rx.run_study(rx.load_case(CASE), "results/annex20")
discomfort = results.summary["controllers"]["main"]["discomfort"]["desk"]
print(f"Over a day, the desk is beyond its tolerance for {discomfort / 3600:.2g} K·h.")
