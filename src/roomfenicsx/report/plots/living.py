"""The plots that a real room's report opens with. Each draws into a figure, and says whether it showed anything."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.case.weather_loads import AIR
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.report.plots.comfort_scale import ComfortScale, add_bar
from roomfenicsx.report.plots.comparing import line_style
from roomfenicsx.report.plots.curves import COMFORT_STYLE
from roomfenicsx.report.plots.dates import date_axis, shade_occupied
from roomfenicsx.report.plots.panels import WIDTH, PanelStack, legend_text
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.room_study import RoomStudy
from roomfenicsx.report.words.room_tables import month_name, month_sources
from roomfenicsx.report.words.units import KWH
from roomfenicsx.results.stored import Results
from roomfenicsx.runtime.arrays import Array

WIDE = 11.0  # inches, of a figure that fills a desktop's page
WEEK = 7 * DAY
MOST_SENSORS, MOST_RUNS = 4, 4
SIDE_COLOURS = {"heating": ("#D55E00", "#F0A868", "#8C3B00"), "cooling": ("#0072B2", "#7FC0E8", "#003F66")}
OCCUPIED_COMFORT: dict[str, Any] = COMFORT_STYLE | {"alpha": 0.22}
CARPET_STEP = HOUR / 4


def overview(results: Results, study: RoomStudy, figure: Figure, width: float = WIDTH) -> bool:
    """Plot the temperature where people are, the inputs and the outdoor air: for a long run, in its worst week."""
    start, end = worst_week(results, study) if study.is_long else (0.0, study.end_time)
    stack, units = PanelStack(figure, width), study.units
    runs = {name: results.trajectories[name] for name in dict.fromkeys([study.name, *study.ranked[: MOST_RUNS - 1]])}
    runs = {
        name: run.rows(slice(max(np.searchsorted(run.t, start) - 1, 0), np.searchsorted(run.t, end) + 1))
        for name, run in runs.items()
    }
    run = runs[study.name]
    t = run.t / units.clock.size
    for sensor in list(study.people or run.readings)[:MOST_SENSORS]:
        axes = stack.add()
        for name, each in runs.items():
            weight: dict[str, Any] = (
                {"linewidth": 1.8, "zorder": 3} if name == study.name else {"linewidth": 0.9, "alpha": 0.85}
            )
            axes.plot(each.t / units.clock.size, each.readings[sensor], **line_style(results, name) | weight)
        # The edges of a setback may lie far out, and must not flatten the curves.
        seen = np.concatenate(
            [study.people.get(sensor, {}).get("band", []), *(r.readings[sensor] for r in runs.values())]
        )
        axes.set_ylim(seen.min() - 0.7, seen.max() + 0.7)
        if sensor in run.comfort:
            low, high = run.comfort[sensor].T
            is_occupied = _is_occupied(study.summary["occupancy"].get(sensor), run.t)
            axes.fill_between(t, low, high, is_occupied, **OCCUPIED_COMFORT)
            for edge in (low, high):
                axes.plot(t, edge, color=COMFORT_STYLE["color"], linewidth=0.6, linestyle=":")
        elif sensor in study.people:
            axes.plot(t, run.references[sensor], "k:", linewidth=1.4, label=legend_text("reference"))
        shade_occupied(axes, study, sensor, start, end)
        date_axis(axes, study, start, end, width)
        stack.close(axes, f"Temperature at {sensor}", "", "°C", 2.3)
    panels = [
        (f"Output of {name}, {study.with_whom}", units.shown(name, u), units.signal(name, [np.abs(u).max()]))
        for name, u in run.inputs.items()
        if units.shown(name, u).any()
    ]
    for title, u, unit in panels:
        axes = stack.add()
        colour = line_style(results, study.name)["color"]
        axes.fill_between(t, u / unit.size, color=colour, alpha=0.35, linewidth=0)
        axes.plot(t, u / unit.size, color=colour, linewidth=0.8)
        shade_occupied(axes, study, None, start, end)
        date_axis(axes, study, start, end, width)
        stack.close(axes, title, "", unit.name, 0.9)
    if AIR in run.disturbances:
        axes = stack.add()
        axes.plot(t, run.w[:, run.disturbances.index(AIR)], color="#4A5560")
        date_axis(axes, study, start, end, width)
        stack.close(axes, "Outdoor air", "", "°C", 0.7)
    if figure.axes:
        figure.axes[-1].set_xlabel(study.period(start, end))
    return stack.finish()


def wide_overview(results: Results, study: RoomStudy, figure: Figure) -> bool:
    """Plot the overview for a wide screen or for paper."""
    return overview(results, study, figure, WIDE)


def worst_week(results: Results, study: RoomStudy) -> tuple[float, float]:
    """Find the week from a Monday, or at either end of the run, with the most discomfort while people are there.

    Where there is none to speak of, it is the week in which the actuators do the most.
    """
    run = results.trajectories[study.name]
    t = np.arange(0, study.end_time, CARPET_STEP / 3) + CARPET_STEP / 6
    badness = np.zeros(len(t))
    for sensor, entry in study.people.items():
        badness += _is_occupied(entry, t) * np.abs(np.interp(t, run.t, run.readings[sensor] - run.references[sensor]))
    for u in run.inputs.values():
        badness += 1e-3 * np.abs(np.interp(t, run.t, u)) / (np.abs(u).max() or 1)
    mondays = [t for t in study.calendar.midnights(0, study.end_time) if study.calendar.weekday_text(t) == "Mon"]
    starts = np.clip([0.0, *mondays], 0, study.end_time - WEEK)
    start = max(starts, key=lambda start: badness[(t >= start) & (t < start + WEEK)].sum())
    return start, start + WEEK


def _is_occupied(entry: Entry | None, t: Array) -> Array:
    """Tell which times lie in the periods of a sensor's occupancy."""
    return np.searchsorted(np.ravel(entry["periods"] if entry else []), t, "right") % 2 == 1


def monthly(results: Results, study: RoomStudy, figure: Figure) -> bool:
    """Plot a long run's heating and cooling by month, with a part of the bar for each source."""
    if not study.is_long:
        return False
    months = study.run["monthly"]
    heights = {
        side: {
            name: np.array([month_sources(month, side)[name] or 0.0 for month in months]) / KWH.size
            for name in month_sources(months[0], side)
        }
        for side in SIDE_COLOURS
    }
    heights = {
        side: used for side, bars in heights.items() if (used := {n: h for n, h in bars.items() if h.sum() > 0.005})
    }
    if not heights:
        return False
    stack = PanelStack(figure)
    axes = stack.add()
    places, width = np.arange(len(months)), 0.8 / len(heights)
    for number, (side, bars) in enumerate(heights.items()):
        bottom = np.zeros(len(months))
        for (name, height), colour in zip(bars.items(), cycle(SIDE_COLOURS[side])):
            x = places - 0.4 + (number + 0.5) * width
            axes.bar(x, height, width, bottom, color=colour, label=legend_text(f"{name}, {side}"), zorder=2)
            bottom = bottom + height
    every = -(-len(months) // (12 if months[0]["month"] else 4))
    axes.set_xticks(places[::every], [month_name(study, month) for month in months[::every]], fontsize=9.5)
    axes.grid(False, axis="x")
    stack.close(axes, f"Heating and cooling, {study.with_whom}", "", "kWh", 2.3)
    return stack.finish()


def carpet(results: Results, study: RoomStudy, figure: Figure) -> bool:
    """Plot a long run's temperature where people are, with a column for each day and the hours upwards."""
    run = results.trajectories[study.name]
    if not (study.is_long and run.readings):
        return False
    sensors = list(study.people or run.readings)[:MOST_SENSORS]
    readings = np.array([run.readings[sensor] for sensor in sensors])
    plain = ScalarMappable(Normalize(readings.min(), readings.max()), "RdYlBu_r")
    colours = ComfortScale.of(study).mappable if study.band else plain
    stack = PanelStack(figure)
    for sensor, y in zip(sensors, readings, strict=True):
        axes = stack.add()
        table, days = _by_day_and_hour(study, run, y)
        first, last = days / study.units.clock.size
        extent = (first, last, 0.0, 24.0)
        axes.imshow(colours.to_rgba(table), aspect="auto", origin="lower", extent=extent, interpolation="nearest")
        axes.set_yticks(range(0, 25, 6))
        axes.grid(False)
        date_axis(axes, study, 0, study.end_time)
        stack.close(axes, f"Temperature at {sensor}, {study.with_whom}", "", "hour of the day", 2.0)
    stack.finish()
    add_bar(figure, colours, "°C" + (", with the comfort band framed" if study.band else ""), study.band)
    return True


def _by_day_and_hour(study: RoomStudy, run: Trajectory, values: Array) -> tuple[Array, Array]:
    """Give the values as time of day × day, with NaN outside the run, and the midnights at the table's two ends."""
    midnights = np.arange(-study.calendar.clock, study.end_time, DAY)
    t = np.add.outer(np.arange(CARPET_STEP / 2, DAY, CARPET_STEP), midnights)
    return np.interp(t, run.t, values, np.nan, np.nan), np.array([midnights[0], midnights[-1] + DAY])


PLOTS: dict[str, Callable[[Results, RoomStudy, Figure], bool]] = {
    "overview": overview,
    "wide_overview": wide_overview,
    "monthly": monthly,
    "carpet": carpet,
}
