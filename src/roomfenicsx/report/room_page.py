"""What room.html shows of a real room, ahead of the report's technical part."""

from collections.abc import Callable
from typing import Any

import numpy as np

from roomfenicsx.report.words import answers, room_tables
from roomfenicsx.report.words.room_study import RoomStudy, glued
from roomfenicsx.report.words.tables import TextTable
from roomfenicsx.results.stored import Results

PICTURES = (
    *("overview", "wide_overview", "carpet", "monthly", "layout"),
    *("coldest", "warmest", "coldest_surfaces", "warmest_surfaces", "air_speed"),
)
# These pictures stay in figures/, but the page has better ones: of any run, and of a long one.
REPLACED = ("layout", "velocity", "temperature", "surfaces")
UNREADABLE_IF_LONG = ("outputs", "inputs", "errors", "disturbances", "prediction", "animation")


def room_part(results: Results, study: RoomStudy, embedded: Callable[[str], str | None]) -> dict[str, Any]:
    """Gather the template's values. `embedded` gives a picture's source by its name, if it was drawn."""
    assert results.layout
    sides = np.ptp(results.layout["bounds"], axis=1)
    size = " × ".join(f"{side:.3g}" for side in sides)
    room = f"a room of {size} m" if len(sides) == 3 else f"a section of {size} m"
    return {
        "study": study,
        "glued": glued,
        "subtitle": f"A simulation of {room}, for {study.period(0, study.end_time)}",
        "answers": answers.answers(study),
        "caveats": answers.caveats(study),
        "pictures": {name: embedded(name) for name in PICTURES},
        "has_rim": len(sides) == 2 and "surface_temperatures" in (study.summary["operating_point"] or {}),
        "controllers": _unbroken(room_tables.controllers(study)),
        "sensors": _unbroken(room_tables.sensors(study)),
        "actuators": room_tables.actuators(study),
        "months": room_tables.months(study),
        "heat_balance": room_tables.heat_balance(study),
        "small_model": room_tables.small_model(study),
    }


def _unbroken(table: TextTable) -> TextTable:
    """Keep each number on one line with its unit."""
    return TextTable(table.headings, [[name, *map(glued, cells)] for name, *cells in table.rows])


def left_out(study: RoomStudy) -> set[str]:
    """The pictures that the technical part does without. With no occupied moment to show, the end of the run stays."""
    return {*(REPLACED if study.run.get("moments") else ("layout",)), *(UNREADABLE_IF_LONG if study.is_long else ())}
