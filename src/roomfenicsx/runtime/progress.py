"""Progress and timings. Everything is said through the `roomfenicsx` logger."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("roomfenicsx")

QUIET_SECONDS = 10


class Clock:
    """Seconds for each stage. Time in a nested stage counts for that stage alone."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._since = self._last_word = time.perf_counter()

    @contextmanager
    def stage(self, name: str, announcement: str = "") -> Iterator[None]:
        self._book()
        self._open.append(name)
        if announcement:
            log.info(announcement)
            self._last_word = time.perf_counter()
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def tick(self, detail: str) -> None:
        """Report from inside a loop: always to a terminal's status line, now and then to the log."""
        overdue = time.perf_counter() - self._last_word > QUIET_SECONDS
        log.log(logging.INFO if overdue else logging.DEBUG, "  %s", detail)
        if overdue:
            self._last_word = time.perf_counter()

    def _book(self) -> None:
        now = time.perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now


clock = Clock()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings logged inside the block, each once."""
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
