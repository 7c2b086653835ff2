"""What the command line prints: progress on stderr, results on stdout."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from roomfenicsx.report import style
from roomfenicsx.runtime.progress import log

VERDICT_COLOURS = {"tracks": "green", "stable": "green", "unstable": "bold red", "failed": "bold red"}


class _Progress(logging.Handler):
    """Plain lines. On a terminal, details go to one status line that stays in place."""

    def __init__(self, status: Any) -> None:
        super().__init__(logging.DEBUG if status else logging.INFO)
        self._status, self._stage = status, ""
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            if text not in self._said:
                print(f"{record.levelname.capitalize()}: {text}", file=sys.stderr)
            self._said.add(text)
        elif self._status:
            from rich.text import Text

            self._stage = self._stage if text.startswith(" ") else text
            self._status.update(Text(self._stage + text * text.startswith(" ")))
        else:
            print(text, file=sys.stderr)


@contextmanager
def showing_progress(is_speaker: bool) -> Iterator[None]:
    """Under MPI, one rank speaks for all."""
    status = None
    if is_speaker and sys.stderr.isatty():
        from rich.console import Console

        status = Console(stderr=True).status("Starting")
        status.start()
    handler = _Progress(status) if is_speaker else logging.NullHandler()
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        if status:
            status.stop()


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    print("\n".join(f"{name:<{width}}  {fact}" for name, fact in facts.items()))


def print_summary(summary: dict[str, Any]) -> None:
    print(f"\n{summary['title']}\n")
    print_facts(style.facts(summary))
    controllers = style.controller_table(summary)
    # Two tables, so that each fits in 80 columns.
    _print_table([row[:7] for row in controllers], verdict_column=1)
    _print_table([row[:1] + row[7:] for row in controllers])
    _print_table(style.robustness_table(summary), verdict_column=4)
    if any(entry.get("chosen_automatically") for entry in summary["controllers"].values()):
        print("* chosen automatically")
    print(f"\n{style.headline(summary)}")


def _print_table(rows: list[list[str]], verdict_column: int | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if len(rows) == 1:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in rows[0]:
        is_text = heading in ("controller", "verdict", "tuning", "changed plant")
        table.add_column(heading.replace(" ", "\n"), justify="left" if is_text else "right", overflow="fold")
    for row in rows[1:]:
        table.add_row(
            *(Text(c, VERDICT_COLOURS.get(c, "yellow") if i == verdict_column else "") for i, c in enumerate(row))
        )
    print()
    Console(width=None if sys.stdout.isatty() else 500).print(table)
