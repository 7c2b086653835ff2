"""The colours of temperature in a real room: pale within the comfort band, blue below it, and red above it."""

from dataclasses import dataclass

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from roomfenicsx.report.plots import panels
from roomfenicsx.report.words.room_study import RoomStudy

LEAST_REACH = 5.0  # K
BEYOND_READINGS = 1.0  # K. Parts of the room are colder or warmer than any sensor.
LEAST_HALF_BAND = 0.5  # K, about a reference
COLD = ("#2C62A8", "#86B6DE", "#D7E9F4")
COMFORTABLE = ("#E6F1F3", "#F6F6EE", "#FCF1DC")
WARM = ("#FDE5C2", "#F59D66", "#B92A25")
BAR_ROOM = 0.62  # inches


@dataclass(frozen=True)
class ComfortScale:
    """A scale whose middle is that of the band from `low` to `high`, and which goes `reach` beyond each edge."""

    low: float
    high: float
    reach: float = LEAST_REACH

    @classmethod
    def of(cls, study: RoomStudy) -> "ComfortScale":
        """Give the scale that holds the coldest and the warmest occupied moments of a study with a band."""
        assert study.band
        worst = max(study.worst(study.name, moment)["beyond"] for moment in ("coldest", "warmest"))
        return cls(*study.band, max(LEAST_REACH, worst + BEYOND_READINGS))

    @property
    def limits(self) -> tuple[float, float]:
        return self.low - self.reach, self.high + self.reach

    @property
    def colours(self) -> LinearSegmentedColormap:
        middle, half = (self.low + self.high) / 2, max((self.high - self.low) / 2, LEAST_HALF_BAND)
        start, end = self.limits
        stops = np.r_[np.linspace(start, middle - half, 3), middle + half * np.array([-0.99, 0, 0.99])]
        stops = np.r_[stops, np.linspace(middle + half, end, 3)]
        shares = (stops - start) / (end - start)
        return LinearSegmentedColormap.from_list("comfort", list(zip(shares, COLD + COMFORTABLE + WARM, strict=True)))

    @property
    def mappable(self) -> ScalarMappable:
        return ScalarMappable(Normalize(*self.limits), self.colours)


def add_bar(figure: Figure, colours: ScalarMappable, label: str, band: tuple[float, float] | None = None) -> None:
    """Lengthen a finished figure by a colour bar below its panels, with the comfort band framed on it."""
    width, height = figure.get_size_inches()
    total = height + BAR_ROOM
    figure.set_size_inches(width, total)
    for axes in figure.axes:
        x, y, across, up = axes.get_position().bounds
        axes.set_position((x, (y * height + BAR_ROOM) / total, across, up * height / total))
    place = figure.add_axes(
        (panels.LEFT / width, 0.46 / total, 1 - (panels.LEFT + 2 * panels.RIGHT) / width, 0.14 / total)
    )
    bar = figure.colorbar(colours, place, orientation="horizontal", ticks=MaxNLocator(8, steps=[1, 2, 5, 10]))
    bar.set_label(label, labelpad=1)
    place.grid(False)
    if band:
        place.axvspan(*band, fill=False, edgecolor="#00694A", linewidth=2, clip_on=False, zorder=5)
