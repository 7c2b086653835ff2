"""Progress and timings. Everything is said through the `roomfenicsx` logger."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("roomfenicsx")

QUIET_SECONDS = 10  # the silence after which progress is logged


class _Stopwatch:
    """Seconds for each stage of one run. Time in a nested stage counts for that stage alone."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.open_stages: list[str] = []
        self._since = time.perf_counter()

    def charge_open_stage(self) -> None:
        """Add the time since the last call to the innermost stage that is open."""
        now = time.perf_counter()
        if self.open_stages:
            self.seconds[self.open_stages[-1]] += now - self._since
        self._since = now


_stopwatch: ContextVar[_Stopwatch] = ContextVar("stopwatch")
_last_report = ContextVar("last_word", default=time.perf_counter())  # noqa: B039  (a number)


@contextmanager
def recorded_timings() -> Iterator[dict[str, float]]:
    """Give a dict that collects the seconds of each stage inside the block."""
    stopwatch = _Stopwatch()
    token = _stopwatch.set(stopwatch)
    try:
        yield stopwatch.seconds
    finally:
        _stopwatch.reset(token)


@contextmanager
def stage(name: str, announcement: str = "") -> Iterator[None]:
    """Count the block's time towards the stage of this name, and log the announcement if there is one."""
    stopwatch = _stopwatch.get(_Stopwatch())
    stopwatch.charge_open_stage()
    stopwatch.open_stages.append(name)
    if announcement:
        log.info(announcement)
        _last_report.set(time.perf_counter())
    try:
        yield
    finally:
        stopwatch.charge_open_stage()
        stopwatch.open_stages.pop()


def tick(detail: str) -> None:
    """Report from inside a loop: always to a terminal's status line, now and then to the log."""
    overdue = time.perf_counter() - _last_report.get() > QUIET_SECONDS
    log.log(logging.INFO if overdue else logging.DEBUG, "  %s", detail)
    if overdue:
        _last_report.set(time.perf_counter())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Give a list that collects the warnings logged inside the block. Repeats are neither listed nor logged."""
    messages: list[str] = []

    def first_time(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        if record.getMessage() in messages:
            return False
        messages.append(record.getMessage())
        return True

    log.addFilter(first_time)
    try:
        yield messages
    finally:
        log.removeFilter(first_time)


@contextmanager
def muted() -> Iterator[None]:
    """Drop the warnings of side work, which would repeat or confuse those of the case itself."""

    def is_no_warning(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING

    log.filters.insert(0, is_no_warning)
    try:
        yield
    finally:
        log.removeFilter(is_no_warning)


def share_done(error: float, aim: float, first: float = 1.0) -> str:
    """How far an error has come from `first` towards `aim`, counted in digits, as in "60 %"."""
    share = math.log(first / max(error, aim)) / math.log(first / aim) if error < first and aim < first else 0.0
    return f"{100 * share:.0f} %"


def time_left(started: float, share: float) -> str:
    """Text such as ", about 3 min left", for work that began at this `time.perf_counter()` and has this share done.

    It is empty for as long as it would be a wild guess.
    """
    elapsed = time.perf_counter() - started
    if elapsed < QUIET_SECONDS or share < 0.02:
        return ""
    seconds = elapsed * (1 - share) / share
    return f", about {seconds / 60:.0f} min left" if seconds > 90 else f", about {5 * math.ceil(seconds / 5)} s left"
