"""Time axes with weekdays and dates, and the shading of occupied hours. x stays in the unit of the run's clock."""

import math

import numpy as np
from matplotlib.axes import Axes

from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.report.plots import panels
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.room_study import RoomStudy
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.calendar import MONTHS

LABEL_ROOM = 0.6  # inches, for a tick's label
HOUR_STEPS = HOUR * np.array([1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6, 12])
OCCUPIED = "#ECEEF1"
MOST_SHADED = 40  # periods. More would be stripes.


def run_axis(axes: Axes, summary: Entry, end_time: float, sensor: str | None = None) -> str:
    """Set the time axis of a whole run, and give its label. A real room gets its dates and its occupied hours."""
    if not (study := RoomStudy.of(summary)) or end_time < HOUR:
        return panels.time_axis(axes, Units.of(summary).clock, end_time)
    shade_occupied(axes, study, sensor, 0.0, end_time)
    return date_axis(axes, study, 0.0, end_time)


def date_axis(axes: Axes, study: RoomStudy, start: float, end: float, width: float = panels.WIDTH) -> str:
    """Set the time axis of a figure that is `width` inches wide, and give its label."""
    calendar, size = study.calendar, study.units.clock.size
    most = int((width - panels.LEFT - panels.RIGHT) / LABEL_ROOM)
    midnights = calendar.midnights(start, end)
    axes.set_xlim(start / size, end / size)
    if end - start <= 2 * DAY:
        step = HOUR_STEPS[np.argmax((end - start) / HOUR_STEPS <= most + 1)]
        times = np.arange(math.ceil((start + calendar.clock) / step) * step - calendar.clock, end + 1, step)
        labels = [
            calendar.weekday_text(t) if round(t + calendar.clock) % DAY == 0 else calendar.clock_text(t) for t in times
        ]
        axes.set_xticks(times / size, labels)
    elif end - start <= 70 * DAY:
        # Lines part the days, and each name stands under its noon.
        every = math.ceil(len(midnights[:-1]) / most)
        every = every if every <= 3 else 7 * math.ceil(every / 7)
        noons = [t + DAY / 2 for t in midnights if t + DAY / 2 < end][::every]
        days = [f" {date.day}" if (date := calendar.date(t)) else "" for t in noons]
        labels = [calendar.weekday_text(t) + day for t, day in zip(noons, days, strict=True)]
        if every > 3:  # Whole weeks apart, all have the same weekday.
            labels = [calendar.date_text(t) for t in noons]
        _name_spans(axes, np.array(midnights[:: 1 if every <= 3 else 7]) / size, np.array(noons) / size, labels)
    else:
        starts = np.array([t for t in calendar.month_starts(end) if t >= start])
        middles = ((starts + np.r_[starts[1:], end]) / 2)[:: math.ceil(len(starts) / (1.75 * most))]
        labels = [MONTHS[date.month - 1] if (date := calendar.date(t)) else f"{t / DAY:.0f}" for t in middles]
        _name_spans(axes, starts / size, middles / size, labels)
    return study.period(start, end)


def _name_spans(axes: Axes, bounds: np.ndarray, middles: np.ndarray, labels: list[str]) -> None:
    axes.set_xticks(bounds, [""] * len(bounds))
    axes.xaxis.remove_overlapping_locs = False
    axes.set_xticks(middles, labels, minor=True)
    axes.tick_params("x", which="minor", length=0, pad=4, labelsize=panels.FONT - 1)


def shade_occupied(axes: Axes, study: RoomStudy, sensor: str | None, start: float, end: float) -> None:
    """Shade when this sensor is occupied, or else where people are. A room that always is gets no shade."""
    occupancy = study.summary["occupancy"]
    entries = [occupancy[sensor]] if sensor in occupancy else study.people.values()
    periods = {(max(a, start), min(b, end)) for entry in entries for a, b in entry["periods"] if a < end and b > start}
    if len(periods) > MOST_SHADED or periods == {(start, end)}:
        return
    size = study.units.clock.size
    for number, (a, b) in enumerate(periods):
        label = panels.legend_text("occupied") if sensor and not number else None
        axes.axvspan(a / size, b / size, color=OCCUPIED, linewidth=0, zorder=0, label=label)
