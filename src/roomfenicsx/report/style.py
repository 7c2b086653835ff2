"""What figures, scenes, the report and the terminal have in common."""

from collections import Counter
from typing import Any

ROLE_COLOURS = {
    "wall": "#333333",
    "inlet": "#0072B2",
    "outlet": "#009E73",
    "actuator": "#D55E00",
    "disturbance": "#E6B800",
    "sensor": "#A0209F",
    "probe": "#666666",
}
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C510A", "#999999")


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value:.{digits}g}"


def verdict(entry: dict[str, Any]) -> str:
    """A stable loop tracks in the end. "settling" says that the simulation stopped before it had."""
    if entry["status"] != "stable":
        return entry["status"]
    return ("settling" if entry["settling_time"] is None else "tracks") + (", fragile" if entry["fragile"] else "")


def tuning(entry: dict[str, Any]) -> str:
    """What the design used. A star marks what was chosen automatically."""
    if entry["kind"] == "low-gain":
        parts = {"epsilon": f"ε={entry['epsilon']:.3g}"}
    else:
        alpha, weight = ("/".join(f"{x:g}" for x in dict.fromkeys(entry[key])) for key in ("alpha", "weight"))
        parts = {"alpha": f"α={alpha}", "weight": f"R={weight}", "order": f"r={entry['reduced_order']}"}
    return " ".join(text + "*" * (key in entry["chosen_automatically"]) for key, text in parts.items())


def controller_table(summary: dict[str, Any]) -> list[list[str]]:
    """A heading, and a row for each controller."""
    outcome = ["verdict", "margin", "settles at", "final error", "peak input", "temperature"]
    rows = [["controller", *outcome, "peak sens.", "order", "trunc. bound", "tuning"]]
    for name, entry in summary["controllers"].items():
        if entry["status"] == "failed":
            rows.append([name, "failed"] + ["–"] * (len(rows[0]) - 2))
            continue
        figures = [number(entry[key]) for key in ("stability_margin", "settling_time", "final_error", "peak_input")]
        span = " … ".join(map(number, entry["temperature_range"]))
        design = [number(entry["peak_sensitivity"]), str(entry["order"]), number(entry.get("truncation_bound"), 2)]
        rows.append([name, verdict(entry), *figures, span, *design, tuning(entry)])
    return rows


def robustness_table(summary: dict[str, Any]) -> list[list[str]]:
    rows = [["controller", "changed plant", "margin", "final error", "verdict"]]
    for name, entry in summary["controllers"].items():
        for trial in entry.get("robustness", ()):
            margin = trial["stability_margin"]
            outcome = "failed" if margin is None else "stable" if margin > 0 else "unstable"
            change = f"{trial['parameter']} = {trial['value']:g}"
            rows.append([name, change, number(margin), number(trial["final_error"]), outcome])
    return rows


def facts(summary: dict[str, Any]) -> dict[str, str]:
    """About the room and the plant."""
    plant, flow, found = summary["plant"], summary["flow"], {}
    if flow:
        found["Mesh"] = f"{summary['mesh']['cells']:,} cells in {summary['mesh']['dimension']}D"
        solved = (
            f"{flow['unknowns']:,} unknowns, {flow['newton_iterations']} Newton steps" if flow["unknowns"] else "given"
        )
        found["Air"] = f"{solved}, kinetic energy {flow['kinetic_energy']:.7g}"
    found["Plant"] = f"order {plant['order']:,}, unstable modes: {plant['unstable_modes']}"
    values = [f"{re:.5g}" + (f" ± {im:.5g}i" if im else "") for re, im in plant["eigenvalues"] if im >= 0]
    found["Eigenvalues"] = ", ".join(values[:6])
    if plant["steady_outputs"] and any(plant["steady_outputs"].values()):
        found["Uncontrolled"] = ", ".join(f"{name} {number(y, 4)}" for name, y in plant["steady_outputs"].items())
    for name, probe in summary["probes"].items():
        velocity = ", ".join(number(v, 5) for v in probe["velocity"])
        found[f"Probe {name}"] = (
            f"v = ({velocity}), p = {number(probe['pressure'], 5)}, θ = {number(probe['temperature'], 5)}"
        )
    return found


def headline(summary: dict[str, Any]) -> str:
    """The verdict on all controllers, in a sentence or two."""
    entries = summary["controllers"]
    if not entries:
        return "This case has no controllers."
    counts = Counter(verdict(entry).partition(",")[0] for entry in entries.values())
    phrases = {
        "tracks": "tracking",
        "settling": "stable but still settling when the simulation ends",
        "unstable": "unstable",
        "failed": "not designed",
    }
    if len(entries) == 1:
        text = f"The controller is {phrases[next(iter(counts))]}."
    else:
        parts = [
            f"{counts[key]} {'is' if counts[key] == 1 else 'are'} {words}"
            for key, words in phrases.items()
            if counts[key]
        ]
        text = f"Of {len(entries)} controllers, {'; '.join(parts)}."
    settled = {name: entry for name, entry in entries.items() if entry.get("settling_time") is not None}
    if settled:
        name, entry = min(settled.items(), key=lambda found: found[1]["settling_time"])
        subject = "It" if len(entries) == 1 else f"The fastest, {name},"
        time, cost = number(entry["settling_time"]), number(entry["peak_input"])
        text += f" {subject} settles at t = {time}, with a peak input of {cost}."
    return text
