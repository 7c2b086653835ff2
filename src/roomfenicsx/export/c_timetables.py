"""The C text that looks a controller's schedules up, as `Timetables.at` does in Python."""

import math

from roomfenicsx.control.timetables import LATEST_TIME, Timetables
from roomfenicsx.export.c_text import initialiser
from roomfenicsx.export.form import arrays_of
from roomfenicsx.runtime.progress import log

LOOKUP = """\
/* Table i has the entries from STARTS[i] up to STARTS[i + 1]. Each value holds from its time until the next. */
static const double TIMES[] = $times;
static const double VALUES[] = $values;
static const long STARTS[] = $starts;
static const double PERIODS[] = $periods; /* A table with the period 0 does not repeat. */
static const double LATEST_TIME = $latest_time;

static double scheduled(int table, double t)
{
    const double period = PERIODS[table];
    long first = STARTS[table];
    long beyond = STARTS[table + 1];
    if (period > 0.0) {
        t -= period * (double)(long long)(t / period);
        t += t < 0.0 ? period : 0.0;
    }
    while (beyond - first > 1) {
        const long middle = first + (beyond - first) / 2;
        if (TIMES[middle] <= t)
            first = middle;
        else
            beyond = middle;
    }
    return VALUES[first];
}"""


def template_values(tables: Timetables) -> dict[str, object]:
    """Give the values that LOOKUP needs, and warn if a table runs out."""
    if math.isfinite(tables.end):
        log.warning(
            f"A price or a reference is no daily or weekly schedule. It is exported up to t = {tables.end:g}, and "
            "then keeps its last value."
        )
    return {"latest_time": repr(LATEST_TIME)} | {key: initialiser(array) for key, array in arrays_of(tables).items()}
