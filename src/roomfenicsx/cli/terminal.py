"""Prints results on stdout, as text and tables that fit the terminal."""

import shutil
import sys
import textwrap
from typing import Any

from roomfenicsx.report.words import findings, tables
from roomfenicsx.report.words.tables import TextTable

COLUMNS = 80  # the width of output that goes to no terminal
GAP = 2  # spaces between columns
TONE_COLOURS = {"good": "green", "doubtful": "yellow", "bad": "bold red"}
# Columns whose headings start like this are aligned left, and all others right.
TEXT_COLUMNS = (
    "controller",
    "sensor",
    "source",
    "month",
    "net heat",
    "verdict",
    "kind",
    "tuning",
    "changed plant",
    "heat balance",
    "surface",
    "place",
    "box",
    "remark",
)


def print_text(text: str, indent: str = "") -> None:
    print(textwrap.fill(text, _width(), subsequent_indent=indent, break_on_hyphens=False))


def print_facts(facts: dict[str, str]) -> None:
    """Print names and facts in two columns. Paths and other long words stay whole, so that they can be copied."""
    width = min(max(map(len, facts)), _width() * 2 // 5) + GAP
    wrapper = textwrap.TextWrapper(
        _width(), subsequent_indent=" " * width, break_long_words=False, break_on_hyphens=False
    )
    for name, fact in facts.items():
        print(wrapper.fill(f"{name + ' ' * GAP:<{width}}{fact}").replace("\N{NO-BREAK SPACE}", " "))


def print_result(summary: dict[str, Any], controller: str | None = None, *, verbose: bool = False) -> None:
    """Print a real room's answers, after all its figures if `verbose`. Any other case gets its whole summary."""
    from roomfenicsx.report.words import answers, room_tables
    from roomfenicsx.report.words.room_study import RoomStudy, glued

    study = RoomStudy.of(summary, controller)
    if verbose or not study:
        print_summary(summary)
    if not study:
        return
    if verbose:
        for table in (room_tables.controllers, room_tables.sensors, room_tables.actuators, room_tables.months):
            _print_comparison(table(study))
        print_table(room_tables.heat_balance(study))
        if accuracy := room_tables.small_model(study):
            print_text(accuracy)
    print()
    print_text(f"{summary['title']}: {study.period(0, study.end_time)}, {study.with_whom}")
    facts = {answer.topic: glued(f"{answer.verdict}. {answer.text}") for answer in answers.answers(study)}
    print_facts(facts | ({"Note": " ".join(notes)} if (notes := answers.caveats(study)) else {}))


def print_summary(summary: dict[str, Any]) -> None:
    """Print a study's summary, with the verdict last, where it stays in sight."""
    print()
    print_text(summary["title"])
    if point := tables.operating_point(summary):
        print("\nOperating point: the steady state at the signals' means")
        print_facts(point)
        print_table(tables.heat_balance(summary))
        print_table(tables.surface_temperatures(summary))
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
    """Print the controllers side by side if they fit, or else one in each row of as many tables as it takes."""
    if not table:
        return
    if sum(_column_widths(table.transposed)) <= _width() + GAP:
        return print_table(table.transposed)
    widths = _column_widths(table)
    parts = [[0]]
    for column in range(1, len(widths)):
        if parts[-1][1:] and sum(widths[i] for i in [*parts[-1], column]) > _width() + GAP:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        print_table(TextTable([table.headings[i] for i in part], [[row[i] for i in part] for row in table.rows]))


def _column_widths(table: TextTable) -> list[int]:
    """The least width of each column with its gap, if a heading takes a line for each of its words."""
    columns = zip(table.headings, *table.rows, strict=True)
    return [GAP + max(map(len, [*heading.split(), *cells])) for heading, *cells in columns]


def print_table(table: TextTable) -> None:
    """Print a table, unless it has no rows. Headings are wrapped only if it would be too wide."""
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
        labels = ["", *[row[0]] * len(row[1:])] if table.is_transposed else table.headings
        drawn.add_row(*map(Text, row, map(_colour, labels, row)))
    print()
    Console(width=_width()).print(drawn)


def _colour(label: str, cell: str) -> str:
    """The style of a cell in the row or column with this label. Only verdicts are coloured."""
    return TONE_COLOURS[findings.tone(cell)] if label == "verdict" else ""
