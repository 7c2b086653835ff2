"""What the command line prints: progress on stderr, results on stdout."""

import logging
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from roomfenicsx.report.words import findings, tables
from roomfenicsx.report.words.tables import TextTable
from roomfenicsx.runtime.progress import log

COLUMNS, GAP = 80, 2
TONE_COLOURS = {"good": "green", "doubtful": "yellow", "bad": "bold red"}
TEXT_COLUMNS = ("controller", "verdict", "kind", "tuning", "changed plant", "heat balance", "place", "box")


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


def print_text(text: str, indent: str = "") -> None:
    print(textwrap.fill(text, _width(), subsequent_indent=indent, break_on_hyphens=False))


def print_facts(facts: dict[str, str]) -> None:
    """Paths and other long words stay whole, so that they can be copied."""
    width = min(max(map(len, facts)), _width() * 2 // 5) + GAP
    for name, fact in facts.items():
        options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        print(textwrap.fill(f"{name + ' ' * GAP:<{width}}{fact}", _width(), subsequent_indent=" " * width, **options))


def print_summary(summary: dict[str, Any]) -> None:
    print()
    print_text(summary["title"])
    if point := tables.operating_point(summary):
        print("\nOperating point: the steady state at the signals' means")
        print_facts(point)
        print_table(tables.heat_balance(summary))
    print()
    print_facts(tables.facts(summary))
    _print_comparison(tables.designs(summary))
    if any(entry.get("chosen_automatically") for entry in summary["controllers"].values()):
        print("* chosen automatically")
    for name, choice in findings.choices(summary).items():
        print_text(f"{name}: {choice}", "  ")
    print_table(tables.robustness(summary))
    _print_comparison(tables.outcomes(summary))
    print()
    for sentence in findings.headline(summary):
        print_text(sentence)


def _width() -> int:
    return min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else COLUMNS


def _print_comparison(table: TextTable) -> None:
    """Controllers side by side if they fit, and else one in each row, in as many tables as that takes."""
    if not table:
        return
    if sum(_column_widths(table.turned)) <= _width() + GAP:
        return print_table(table.turned)
    widths, parts = _column_widths(table), [[0]]
    for column in range(1, len(widths)):
        if parts[-1][1:] and sum(widths[i] for i in [*parts[-1], column]) > _width() + GAP:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        print_table(TextTable([table.headings[i] for i in part], [[row[i] for i in part] for row in table.rows]))


def _column_widths(table: TextTable) -> list[int]:
    """With the gap. A heading takes a line for each of its words."""
    columns = zip(table.headings, *table.rows, strict=True)
    return [GAP + max(map(len, [*heading.split(), *cells])) for heading, *cells in columns]


def print_table(table: TextTable) -> None:
    import rich.table
    from rich import box
    from rich.console import Console
    from rich.text import Text

    if not table:
        return
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, GAP - 1))
    widths = _column_widths(table)
    unwrapped = [max(width, len(heading) + GAP) for heading, width in zip(table.headings, widths, strict=True)]
    for heading, width in zip(table.headings, unwrapped if sum(unwrapped) <= _width() else widths, strict=True):
        lines = textwrap.fill(heading, max(width - GAP, 1))
        drawn.add_column(Text(lines), justify="left" if heading.startswith(TEXT_COLUMNS) else "right", overflow="fold")
    for row in table.rows:
        labels = ["", *[row[0]] * len(row[1:])] if table.is_turned else table.headings
        colours = [
            TONE_COLOURS[findings.tone(cell)] * (label == "verdict") for label, cell in zip(labels, row, strict=True)
        ]
        drawn.add_row(*map(Text, row, colours))
    print()
    Console(width=_width()).print(drawn)
