"""Finds the date and the weekday on which a case's run starts."""

import calendar

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import RecordedSignal, Signal
from roomfenicsx.case.values.clock import DAY
from roomfenicsx.results.calendar import WEEKDAYS, Calendar
from roomfenicsx.runtime.progress import log


def calendar_of(case: Case) -> Calendar:
    """Take the date from the weather, or else from the first log that has dates.

    The weekday is that of the weekly schedules. Without any, it is that of the date, if its year is known.
    """
    signals = _signals(case)
    logs = [signal.recording for signal in signals if isinstance(signal, RecordedSignal)]
    starts = [(case.outdoors.first_day, 0.0)] if case.outdoors and case.outdoors.first_day else []
    starts += [(each.first_day, each.clock or 0.0) for each in logs if each.first_day]
    weekday = case.simulation.weekday
    if not starts:
        return Calendar(weekday, next((each.clock for each in logs if each.clock is not None), 0.0))
    (date, _), clock = starts[0]
    # A log of the same day knows the year that typical weather lacks.
    dated = [day.date for day, _ in starts if day.has_year and (day.date.month, day.date.day) == (date.month, date.day)]
    if dated and "weekday" not in case.simulation.model_fields_set:
        if not any(signal.period == 7 * DAY for signal in signals):
            weekday = dated[0].weekday()
        elif dated[0].weekday() != weekday:
            name = WEEKDAYS[dated[0].weekday()]
            log.warning(
                f"The log starts on {dated[0]}, but the weekly schedules start on a Monday. "
                f'Set simulation.weekday = "{name}".'
            )
    year = dated[0].year if dated else None
    return Calendar(weekday, clock, year, date.month, date.day, calendar.isleap(year or date.year))


def _signals(case: Case) -> list[Signal]:
    """All signals that the case gives."""
    found = [*case.disturbance_signals.values(), *(edge for sensor in case.sensors.values() for edge in sensor.edges)]
    found += [signal for each in case.actuators.values() for signal in (each.signal, each.price) if signal]
    return found
