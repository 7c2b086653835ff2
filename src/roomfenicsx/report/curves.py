"""Line plots, with matplotlib. Each function fills a figure, and says whether there was anything to draw."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.report.style import LINE_COLOURS, ROLE_COLOURS
from roomfenicsx.results.stored import Results
from roomfenicsx.runtime.arrays import Array

# Users' names are text: $ starts no formula.
STYLE: Any = {
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 11,
    "lines.linewidth": 1.3,
    "axes.grid": True,
}
STYLE |= {"grid.alpha": 0.25, "axes.spines.top": False, "axes.spines.right": False, "axes.titlelocation": "left"}
WIDTH = 9.0


def draw_layout(layout: dict[str, Any], figure: Figure) -> None:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    bounds = np.array(layout["bounds"])
    extent, is_flat = np.ptp(bounds, axis=1), len(bounds) == 2
    figure.set_size_inches(WIDTH, np.clip(6.2 * extent[1] / extent[0] + 0.8, 3, 6) if is_flat else 6)
    axes: Any = figure.add_subplot(projection=None if is_flat else "3d")
    for mark in layout["marks"]:
        role, segments = mark["role"], np.array(mark["segments"])
        look: dict[str, Any] = {"color": ROLE_COLOURS[role], "label": f"{role}: {mark['name']}"}
        if role == "probe":
            axes.plot(*segments[:, 0].T, "+", markersize=9, **look)
            continue
        width = {"wall": 1.5, "inlet": 10, "outlet": 10}.get(role, 2.2) / (1 if is_flat else 1.5)
        lines = (LineCollection if is_flat else Line3DCollection)(list(segments), linewidth=width, **look)
        (axes.add_collection if is_flat else axes.add_collection3d)(lines)
    for name, (low, high) in zip("xyz", bounds, strict=False):
        axes.set(**{f"{name}lim": (low - extent.max() / 50, high + extent.max() / 50), f"{name}label": name})
    axes.set_aspect("equal")
    axes.grid(False)
    figure.legend(loc="outside right center", frameon=False, ncols=1 + len(layout["marks"]) // 22)


def layout(results: Results, names: Sequence[str], figure: Figure) -> bool:
    if results.layout:
        draw_layout(results.layout, figure)
    return bool(results.layout)


def outputs(results: Results, names: Sequence[str], figure: Figure) -> bool:
    for axes, sensor, runs in _by_signal(results, names, figure, "sensors"):
        for name, (run, column) in runs.items():
            axes.plot(run.t, run.y[:, column], **_look(results, name))
        run, column = max(runs.values(), key=lambda found: len(found[0].t))
        axes.plot(run.t, run.reference[:, column], "k:", linewidth=2, label="reference")
        _fit_stable(axes, results, {name: np.r_[run.y[:, i], run.reference[:, i]] for name, (run, i) in runs.items()})
        _finish(axes, f"Sensor {sensor}", "t", "y")
    return bool(figure.axes)


def errors(results: Results, names: Sequence[str], figure: Figure) -> bool:
    for axes, sensor, runs in _by_signal(results, names, figure, "sensors"):
        sizes = {name: np.abs(run.error[:, column]) for name, (run, column) in runs.items()}
        for name, (run, _) in runs.items():
            axes.plot(run.t, np.maximum(sizes[name], 1e-16), **_look(results, name))
        top = max(size.max() for size in (_stable(results, sizes) or sizes).values()) or 1.0
        floor = min(np.quantile(size[len(size) // 2 :], 0.05) for size in sizes.values())
        _log_scale(axes, "y")
        axes.set_ylim(np.clip(floor, 1e-12 * top, top / 100), 3 * top)
        _finish(axes, f"Sensor {sensor}", "t", "|e|")
    return bool(figure.axes)


def inputs(results: Results, names: Sequence[str], figure: Figure) -> bool:
    for axes, actuator, runs in _by_signal(results, names, figure, "actuators"):
        for name, (run, column) in runs.items():
            axes.plot(run.t, run.u[:, column], **_look(results, name))
        _fit_stable(axes, results, {name: run.u[:, column] for name, (run, column) in runs.items()})
        _finish(axes, f"Actuator {actuator}", "t", "u")
    return bool(figure.axes)


def poles(results: Results, names: Sequence[str], figure: Figure) -> bool:
    plant = np.array(results.summary["plant"]["eigenvalues"]) @ [1, 1j]
    groups: dict[str, list[str]] = _groups(results, names) or {"Plant": []}
    for axes, title, members in _panels(figure, groups):
        loops = {name: results.arrays("loops", name)["poles"] for name in members}
        left = 1.15 * min([plant.real.min(), *(2.5 * found[0].real for found in loops.values())])
        for name, found in loops.items():
            shown = found[found.real >= left]
            look = _look(results, name)
            marker = "+" if "alpha" in look else "x"
            axes.plot(shown.real, shown.imag, marker, color=look["color"], label=look["label"])
        axes.plot(plant.real, plant.imag, "o", color="black", fillstyle="none", markersize=9, label="open loop")
        axes.axvline(0, color="black", linewidth=0.8)
        _finish(axes, title, "Re λ", "Im λ")
    return True


def hankel(results: Results, names: Sequence[str], figure: Figure) -> bool:
    entries = results.designed
    reduced = [name for name in names if isinstance(entries[name]["reduced_order"], int)]
    for axes, title, members in _panels(figure, _groups(results, reduced)):
        for name in members:
            order = entries[name]["reduced_order"]
            values = entries[name]["hankel_singular_values"][: max(2 * order, 20)]
            look = _look(results, name)
            axes.plot(np.arange(len(values)) + 1, values, "o-", markerfacecolor="white", markersize=4, **look)
            axes.plot(np.arange(order) + 1, values[:order], "o", markersize=4, color=look["color"])
        _log_scale(axes, "y")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _finish(axes, title, "state (filled: kept)", "Hankel value")
    return bool(figure.axes)


def sensitivity(results: Results, names: Sequence[str], figure: Figure) -> bool:
    stable = list(_stable(results, dict.fromkeys(names)))
    for axes, title, members in _panels(figure, _groups(results, stable)):
        interesting = []
        for name in members:
            loop = results.arrays("loops", name)
            axes.plot(loop["frequencies"], loop["sensitivity"], **_look(results, name))
            interesting += [loop["frequencies"][0], *loop["frequencies"][np.abs(loop["sensitivity"] - 1) > 0.02]]
        _log_scale(axes, "x")
        _log_scale(axes, "y")
        axes.set(xlim=(min(interesting), 3 * max(interesting)), ylim=(0.02, None))
        _finish(axes, title, "ω", "|S(iω)|")
    return bool(figure.axes)


def robustness(results: Results, names: Sequence[str], figure: Figure) -> bool:
    trials = {name: results.designed[name]["robustness"] for name in names}
    parameters = {trial["parameter"]: list(names) for found in trials.values() for trial in found}
    for axes, parameter, members in _panels(figure, parameters):
        for name in members:
            points = [(t["value"], t["stability_margin"]) for t in trials[name] if t["parameter"] == parameter]
            points.append((results.summary["nominal"][parameter], results.designed[name]["stability_margin"]))
            axes.plot(*np.array(sorted(points, key=lambda p: p[0]), dtype=float).T, marker="o", **_look(results, name))
        low, high = axes.get_ylim()
        axes.axhspan(min(low, -high / 10), 0, color="red", alpha=0.08, label="unstable")
        axes.set_ylim(min(low, -high / 10), high)
        axes.axvline(results.summary["nominal"][parameter], color="black", linewidth=0.8, label="as designed")
        _finish(axes, "", parameter, "margin")
    return bool(figure.axes)


CURVES: dict[str, Callable[[Results, Sequence[str], Figure], bool]] = {
    draw.__name__: draw for draw in (layout, outputs, errors, inputs, poles, hankel, sensitivity, robustness)
}


def _groups(results: Results, names: Iterable[str]) -> dict[str, list[str]]:
    """Controllers of the same sensors are compared in one panel."""
    groups: dict[str, list[str]] = {}
    for name in names:
        sensors = results.designed[name]["sensors"]
        groups.setdefault(f"Sensor{'s' * (len(sensors) > 1)} {', '.join(sensors)}", []).append(name)
    return groups


def _panels[T](figure: Figure, contents: dict[str, T]) -> list[tuple[Axes, str, T]]:
    if not contents:
        return []
    figure.set_size_inches(WIDTH, 0.5 + (2.8 if len(contents) < 4 else 2.0) * len(contents))
    return list(zip(figure.subplots(len(contents), squeeze=False)[:, 0], contents, contents.values(), strict=True))


def _by_signal(
    results: Results, names: Sequence[str], figure: Figure, role: str
) -> list[tuple[Axes, str, dict[str, tuple[Trajectory, int]]]]:
    panels: dict[str, dict[str, tuple[Trajectory, int]]] = {}
    groups = _groups(results, names)
    for title, members in groups.items():
        for name in members:
            run = results.trajectories[name]
            for column, signal in enumerate(getattr(run, role)):
                suffix = f", for s{title[1:]}" if role == "actuators" and len(groups) > 1 else ""
                panels.setdefault(signal + suffix, {})[name] = run, column
    return _panels(figure, panels)


def _look(results: Results, name: str) -> dict[str, Any]:
    entry = results.designed[name]
    peers = next(members for members in _groups(results, results.designed).values() if name in members)
    laps, place = divmod(peers.index(name), len(LINE_COLOURS))
    # The leading space keeps a name that starts with _ in the legend.
    label = f" {name}" + " (unstable)" * (entry["status"] == "unstable")
    look = {"color": LINE_COLOURS[place], "linestyle": "--" if laps else "-", "label": label}
    # A full order is a broad band, so that its reduction shows on top of it.
    return look | ({"linewidth": 5, "alpha": 0.3, "zorder": 1.5} if entry["reduced_order"] == "full" else {})


def _stable[T](results: Results, by_name: dict[str, T]) -> dict[str, T]:
    return {name: value for name, value in by_name.items() if results.designed[name]["status"] == "stable"}


def _fit_stable(axes: Axes, results: Results, curves: dict[str, Array]) -> None:
    """An unstable loop must not flatten the others."""
    stable = _stable(results, curves)
    if 0 < len(stable) < len(curves) and np.ptp(values := np.concatenate(list(stable.values()))):
        axes.set_ylim(values.min() - np.ptp(values) / 5, values.max() + np.ptp(values) / 5)


def _log_scale(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _finish(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=10)
