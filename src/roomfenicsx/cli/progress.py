"""Shows a command's progress and warnings on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from roomfenicsx.runtime.progress import log


class _ProgressHandler(logging.Handler):
    """Prints each message as a line, and each warning once. On a terminal, progress updates one status line."""

    def __init__(self, status: Any) -> None:
        super().__init__(logging.DEBUG if status else logging.INFO)
        self._status = status
        self._stage = ""
        self._warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            if text not in self._warnings:
                print(f"{record.levelname.capitalize()}: {text}", file=sys.stderr)
            self._warnings.add(text)
        elif self._status:
            from rich.text import Text

            if text.startswith(" "):  # An indented message is a detail of the stage.
                text = self._stage + text
            else:
                self._stage = text
            self._status.update(Text(text))
        else:
            print(text, file=sys.stderr)


@contextmanager
def showing_progress(is_root: bool) -> Iterator[None]:
    """Show the package's log while the block runs. Under MPI, only rank 0 shows it."""
    status = None
    if is_root and sys.stderr.isatty():
        from rich.console import Console

        status = Console(stderr=True).status("Starting")
        status.start()
    handler = _ProgressHandler(status) if is_root else logging.NullHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if status:
            status.stop()
