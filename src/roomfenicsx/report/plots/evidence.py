"""Plots of why a loop can be trusted. Each function adds its panels to a stack, for the controllers that are named."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from roomfenicsx.report.plots.comparing import groups, line_style, only_stable
from roomfenicsx.report.plots.panels import PanelStack, legend_text, log_scale
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.stored import Results

# These label the axis of each parameter that a robustness trial changes.
PARAMETERS = {
    "reynolds": "Reynolds number",
    "prandtl": "Prandtl number",
    "actuator_gain": "factor on the actuators' gain",
    "mixing": "factor on the air's mixing",
    "wall_mass": "factor on the walls' mass",
}


def poles(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot the slowest poles of each loop, and those of the plant without control."""
    units = Units.of(results.summary)
    plant = np.array(results.summary["plant"]["eigenvalues"]) @ [1, 1j] / units.rate.size
    for group, members in (groups(results, names) or {"": []}).items():
        axes = stack.add()
        loops = {name: results.arrays("loops", name)["poles"] / units.rate.size for name in members}
        left = 1.15 * min([plant.real.min(), *(2.5 * found[0].real for found in loops.values())])
        for name, found in loops.items():
            shown = found[found.real >= left]
            line = line_style(results, name)
            axes.plot(shown.real, shown.imag, "+" if "alpha" in line else "x", color=line["color"], label=line["label"])
        open_loop = legend_text("no control")
        axes.plot(plant.real, plant.imag, "o", color="black", fillstyle="none", markersize=9, label=open_loop)
        axes.axvline(0, color="black", linewidth=0.8)
        stack.close(axes, f"Poles{group}", units.rate.label("growth rate Re λ"), units.frequency.label("Im λ"))


def hankel(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot the Hankel singular values of each reduced observer, and fill the marks of the states that were kept."""
    entries = results.designed
    truncated = [name for name in names if isinstance(entries[name]["reduced_order"], int)]
    reduced = [name for name in truncated if entries[name].get("hankel_singular_values")]
    for group, members in groups(results, reduced).items():
        axes = stack.add()
        for name in members:
            order = entries[name]["reduced_order"]
            line = line_style(results, name)
            values = entries[name]["hankel_singular_values"][: max(2 * order, 20)]
            axes.plot(np.arange(len(values)) + 1, values, marker="o", markerfacecolor="white", markersize=4, **line)
            axes.plot(np.arange(len(values[:order])) + 1, values[:order], "o", markersize=4, color=line["color"])
        log_scale(axes, "y")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, high / 100), high)  # So that there are ticks.
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        stack.close(axes, f"Hankel singular values{group}", "observer state (filled: kept)", "value")


def sensitivity(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot |S(iω)| of each stable loop, up to where it has come to stay near 1."""
    unit = Units.of(results.summary).frequency
    for group, members in groups(results, only_stable(results, dict.fromkeys(names))).items():
        axes = stack.add()
        interesting = []
        log_scale(axes, "x")
        log_scale(axes, "y")
        for name in members:
            loop = results.arrays("loops", name)
            omega, gain = loop["frequencies"] / unit.size, loop["sensitivity"]
            axes.plot(omega, gain, **line_style(results, name))
            interesting += [omega[omega > 0][0], *omega[(np.abs(gain - 1) > 0.02) & (omega > 0)]]
        peak = max(results.designed[name]["peak_sensitivity"] or 1 for name in members)
        axes.set(xlim=(min(interesting), 3 * max(interesting)), ylim=(0.02, 2 * peak))
        stack.close(axes, f"Sensitivity{group}", unit.label("frequency ω"), "|S(iω)|")


def robustness(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot the stability margins against each parameter that was changed."""
    unit = Units.of(results.summary).rate
    trials = {name: results.designed[name]["robustness"] for name in names}
    for parameter in dict.fromkeys(trial["parameter"] for found in trials.values() for trial in found):
        if parameter not in PARAMETERS:  # A wrong forecast changes no margin.
            continue
        axes = stack.add()
        nominal = results.summary["nominal"].get(parameter) or 1.0
        for name in names:
            points = [(t["value"], t["stability_margin"]) for t in trials[name] if t["parameter"] == parameter]
            points.append((nominal, results.designed[name]["stability_margin"]))
            values, margins = np.array(sorted(points, key=lambda point: point[0]), dtype=float).T
            axes.plot(values, margins / unit.size, marker="o", **line_style(results, name))
        low, high = axes.get_ylim()
        axes.axhspan(min(low, -high / 10), 0, color="red", alpha=0.08, label=legend_text("unstable"))
        axes.set_ylim(min(low, -high / 10), high)
        axes.axvline(nominal, color="black", linewidth=0.8, label=legend_text("as designed"))
        stack.close(axes, "Stability on a changed plant", PARAMETERS.get(parameter, parameter), unit.label("margin"))
