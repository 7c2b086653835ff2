"""Reads { daily = … } and { weekly = … }, whose entries may be numbers or pairs of them."""

import re
from dataclasses import dataclass
from typing import Any

from roomfenicsx.case.signals.keys import read_entry, refuse_other_keys
from roomfenicsx.case.values.clock import DAY, seconds_since_midnight
from roomfenicsx.case.values.readers import Reader, folded
from roomfenicsx.case.values.scope import PLAIN, Scope

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WEEK = 7 * DAY


@dataclass(frozen=True)
class Timetable:
    """The sorted times within one period at which a new value starts, and these values."""

    times: tuple[float, ...]
    values: tuple[Any, ...]
    text: str
    period: float


def is_schedule(value: Any) -> bool:
    return isinstance(value, dict) and ("daily" in value or "weekly" in value)


def read_schedule(table: dict[str, Any], read: Reader, scope: Scope) -> Timetable:
    """Read a daily or a weekly schedule. `read` reads each of its values."""
    form = "daily" if "daily" in table else "weekly"
    refuse_other_keys(table, [form])
    scope.require_units(f"a {form} schedule counts hours.")
    if form == "weekly":
        return _week(table[form], read, scope)
    levels, text = _day(form, table[form], read, scope)
    return Timetable(tuple(levels), tuple(levels.values()), f"daily: {text}", DAY)


def weekday(value: Any, scope: Scope = PLAIN) -> int:
    """Read a day's name, or its first three letters or more. Monday gives 0."""
    name = folded(str(value))
    for number, day in enumerate(WEEKDAYS):
        if len(name) >= 3 and folded(day).startswith(name):
            return number
    raise ValueError(f"{value!r:.40} is no day of the week. Write Mon, Tue, Wed, Thu, Fri, Sat or Sun.")


def _day(key: str, entries: Any, read: Reader, scope: Scope) -> tuple[dict[float, Any], str]:
    """Give the values by their sorted times of day, and a description."""
    if not isinstance(entries, dict) or not entries or any(isinstance(entry, dict) for entry in entries.values()):
        raise ValueError(f'{key}: give a value for each time of day, as in {{ "07:00" = 21, "18:00" = 17 }}.')
    names: dict[float, str] = {}
    for name in entries:
        time = seconds_since_midnight(str(name))
        if time is None or time > DAY:
            raise ValueError(f'{key}: {name!r:.40} is no time of day. Write it as in "07:30".')
        if names.setdefault(time % DAY, name) != name:
            raise ValueError(f"{key}: '{names[time % DAY]}' and '{name}' are the same time. Remove one.")
    names = dict(sorted(names.items()))
    levels = {time: read_entry(f'{key}."{name}"', read, entries[name], scope) for time, name in names.items()}
    return levels, ", ".join(f"{entries[name]} from {name}" for name in names.values())


def _week(entries: Any, read: Reader, scope: Scope) -> Timetable:
    """Each day follows its own entry from midnight to midnight. Times count from the start of the run's first day."""
    if not isinstance(entries, dict):
        raise ValueError('weekly: give the days, as in { "Mon-Fri" = { "08:00" = 21, "18:00" = 16 }, "Sat-Sun" = 16 }.')
    days: dict[int, dict[float, Any]] = {}
    texts = []
    for name, entry in entries.items():
        key = f'weekly."{name}"'
        if isinstance(entry, dict):
            levels, text = _day(key, entry["daily"] if list(entry) == ["daily"] else entry, read, scope)
        else:
            levels, text = {0.0: read_entry(key, read, entry, scope)}, str(entry)
        texts.append(f"{name} {text}")
        for day in read_entry(key, _days, name, scope):
            if day in days:
                raise ValueError(f"weekly: {WEEKDAYS[day]} is given twice. Give each day once.")
            days[day] = {0.0: levels[max(levels)]} | levels
    if missing := [name for day, name in enumerate(WEEKDAYS) if day not in days]:
        raise ValueError(f"weekly: nothing is given for {', '.join(missing)}. Give each day once.")
    week = {n * DAY + time: level for n in range(7) for time, level in days[(scope.weekday + n) % 7].items()}
    return Timetable(tuple(week), tuple(week.values()), f"weekly: {'; '.join(texts)}", WEEK)


def _days(text: str, scope: Scope) -> list[int]:
    """Read days such as "Mon-Fri" or "Mon, Wed". A range may run over the week's end."""
    days = []
    for part in str(text).split(","):
        ends = [weekday(end) for end in re.split("[-–]", part, maxsplit=1)]
        days += [(ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1)]
    return days
