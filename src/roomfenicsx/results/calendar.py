"""Where a run lies in the week and in the year, as the summary's entry "calendar" holds it."""

import datetime
from dataclasses import dataclass

from roomfenicsx.case.recordings.dates import COMMON_YEAR, LEAP_YEAR
from roomfenicsx.case.values.clock import DAY

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
UNDATED_MONTH = 30 * DAY


@dataclass(frozen=True)
class Calendar:
    """The moment t = 0. The weekday stands apart from the date, since a typical year of weather has no weekdays."""

    weekday: int = 0  # counted from Monday
    clock: float = 0.0  # seconds since midnight
    year: int | None = None
    month: int | None = None
    day: int | None = None
    is_leap_year: bool = False

    def days(self, t: float) -> int:
        """Count the midnights from the start to the time t, which is rounded to the minute."""
        return self._minutes(t) // 1440

    def date(self, t: float) -> datetime.date | None:
        """Give the date at the time t, if the run has dates. A year that is not known has a stand-in."""
        if not (self.month and self.day):
            return None
        year = self.year or (LEAP_YEAR if self.is_leap_year else COMMON_YEAR)
        return datetime.date(year, self.month, self.day) + datetime.timedelta(self.days(t))

    def weekday_text(self, t: float) -> str:
        return WEEKDAYS[(self.weekday + self.days(t)) % 7]

    def date_text(self, t: float) -> str:
        """Write the day as in "6 Jan", or as in "day 1" if the run has no dates."""
        date = self.date(t)
        return f"{date.day} {MONTHS[date.month - 1]}" if date else f"day {self.days(t) + 1}"

    def clock_text(self, t: float) -> str:
        return "{:02}:{:02}".format(*divmod(self._minutes(t) % 1440, 60))

    def day_text(self, t: float) -> str:
        """Write the day as in "Mon 6 Jan" or "Mon (day 1)"."""
        return f"{self.weekday_text(t)} " + (self.date_text(t) if self.month else f"({self.date_text(t)})")

    def text(self, t: float) -> str:
        """Write a moment as in "Mon 6 Jan at 08:00"."""
        return f"{self.day_text(t)} at {self.clock_text(t)}"

    def midnights(self, start: float, end: float) -> list[float]:
        """Give the times of all midnights from `start` to `end`."""
        times = (DAY * day - self.clock for day in range(self.days(start), self.days(end) + 1))
        return [t for t in times if start <= t <= end]

    def month_starts(self, end_time: float) -> list[float]:
        """Give 0, and each time within the run at which a month starts. Without dates, a month has 30 days."""

        def starts_month(t: float) -> bool:
            date = self.date(t)
            return date.day == 1 if date else DAY * self.days(t) % UNDATED_MONTH == 0

        return [0.0, *(t for t in self.midnights(0, end_time) if 0 < t < end_time and starts_month(t))]

    def _minutes(self, t: float) -> int:
        return round((self.clock + t) / 60)
