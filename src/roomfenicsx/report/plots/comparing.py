"""How several controllers share a plot: which go in one panel, and how each looks."""

from collections.abc import Iterable
from typing import Any

from roomfenicsx.report.plots.panels import legend_text
from roomfenicsx.report.words.style import LINE_COLOURS
from roomfenicsx.results.stored import Results


def groups(results: Results, names: Iterable[str]) -> dict[str, list[str]]:
    """Group the controllers that use the same sensors.

    Each group's key is the end of its panel's title, which is empty if there is only one group.
    """
    by_sensors: dict[str, list[str]] = {}
    for name in names:
        by_sensors.setdefault(", ".join(results.simulated[name]["sensors"]), []).append(name)
    return {f", for {sensors}" if len(by_sensors) > 1 else "": members for sensors, members in by_sensors.items()}


def line_style(results: Results, name: str) -> dict[str, Any]:
    """The matplotlib keywords for a controller's line, which are the same in every plot."""
    entry = results.simulated[name]
    peers = next(members for members in groups(results, results.simulated).values() if name in members)
    laps, place = divmod(peers.index(name), len(LINE_COLOURS))
    label = legend_text(name) + (" (unstable)" if entry.get("status") == "unstable" else "")
    line: dict[str, Any] = {"color": LINE_COLOURS[place], "linestyle": "-." if laps else "-", "label": label}
    if len(peers) == 2 and not place:  # Two that do alike must both show.
        line["linewidth"] = 2.4
    # A full order is a broad band, so that its reduction shows on top of it.
    return line | ({"linewidth": 5, "alpha": 0.3, "zorder": 1.5} if entry.get("reduced_order") == "full" else {})


def only_stable[T](results: Results, by_name: dict[str, T]) -> dict[str, T]:
    """Keep the entries of the controllers whose loop is stable."""
    return {name: value for name, value in by_name.items() if results.simulated[name].get("status") != "unstable"}
