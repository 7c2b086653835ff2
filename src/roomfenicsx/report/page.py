"""The text of report.html."""

import base64
import json
import shlex
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from roomfenicsx.report import room_page
from roomfenicsx.report.words import findings, tables
from roomfenicsx.report.words.room_study import RoomStudy
from roomfenicsx.report.words.style import number
from roomfenicsx.report.words.units import Units
from roomfenicsx.results.stored import Results

# The report's sections, each with its figures and their captions.
SECTIONS = {
    "Tracking": {
        "outputs": "What each sensor reads, against its reference.",
        "inputs": "What the controllers ask of the actuators.",
        "errors": "How far each reading is from its reference.",
        "disturbances": "What disturbs the room. No controller knows it, unless it is given a forecast.",
        "prediction": "The simulation of the nonlinear room, against what its linearisation foretold. The designs and "
        "their margins rest on the linearisation.",
    },
    "The room": {
        "layout": "Openings, actuators, disturbances and sensors.",
        "velocity": "The steady air flow.",
        "animation": "The temperature in time. Streaks drift with the air: longer is faster, but not by the clock.",
        "temperature": "The temperature. What lies beyond the scale takes its last colour.",
        "surfaces": "The temperature of the surfaces that face the air. What lies beyond the scale takes its last "
        "colour.",
        "temperature_raised": "The temperature, drawn as a height.",
        "velocity_raised": "The velocity's components, drawn as heights.",
    },
    "Evidence": {
        "sensitivity": "The share of a swing of the reference that remains as error: none at the tracked "
        "frequencies, and all of it at high ones. The top of the curve is the peak sensitivity.",
        "poles": "Each mark is a mode of the loop, which dies out the faster the further left it lies. The rightmost "
        "sets the margin. Those far left are approximate.",
        "hankel": "How much each state of the observer matters. The first r are kept.",
        "robustness": "The unchanged controllers, on plants solved anew with one parameter changed.",
    },
}


def page(results: Results, figures: Path, shown: str | None, problem: str | None) -> str:
    """Fill the template of report.html, with the pictures in `figures` embedded.

    `shown` is the controller whose fields were drawn, and `problem` says why they were not.
    """
    import jinja2

    summary = results.summary
    entries = results.designed
    study = RoomStudy.of(summary, shown)
    left_out = room_page.left_out(study) if study else set()
    sections = {
        title: [
            (source, caption)
            for name, caption in members.items()
            if name not in left_out and (source := _embedded(figures, name))
        ]
        for title, members in SECTIONS.items()
    }
    failures = [f"{name} failed: {e['error']}" for name, e in summary["controllers"].items() if "error" in e]
    exportable = [name for name, e in entries.items() if e["status"] == "stable" and e["reduced_order"] != "full"]
    exportable.sort(key=lambda name: (entries[name]["fragile"], name != shown))
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    return templates.get_template("report.html").render(
        room=room_page.room_part(results, study, partial(_embedded, figures)) if study else None,
        summary=summary,
        units=Units.of(summary),
        headline=findings.headline(summary),
        notes=[*failures, *summary["warnings"], *filter(None, [problem])],
        operating_point=tables.operating_point(summary),
        heat_balance=tables.heat_balance(summary),
        surface_temperatures=tables.surface_temperatures(summary),
        outcomes=tables.outcomes(summary),
        designs=tables.designs(summary),
        robustness=tables.robustness(summary),
        verdicts={findings.verdict(entry) for entry in summary["controllers"].values()},
        kinds={entry["kind"] for entry in entries.values()},
        state_weights={entry.get("state_weight") for entry in entries.values()},
        choices=findings.choices(summary),
        facts=tables.facts(summary) | tables.boundary_facts(summary),
        case=_case_as_typed(results.path / "case.toml"),
        exported=_export_arguments(exportable[0]) if exportable else None,
        has_own_sample_time=bool(exportable) and "sample_time" in entries[exportable[0]],
        has_anticipation=any("lead" in entry or "offset" in entry for entry in entries.values()),
        sections=sections,
        tone=findings.tone,
        number=number,
    )


def _embedded(figures: Path, name: str) -> str | None:
    """The named picture as a data URL, or None if it was not drawn."""
    file = next((path for kind in ("png", "gif") if (path := figures / f"{name}.{kind}").exists()), None)
    return f"data:image/{file.suffix[1:]};base64,{base64.b64encode(file.read_bytes()).decode()}" if file else None


def _export_arguments(name: str) -> str:
    """The folder and the controller for `roomfenicsx export`. A leading dash must not start an option."""
    return ("-- . " if name.startswith("-") else ". ") + shlex.quote(name)


def _case_as_typed(file: Path) -> dict[str, list[str]]:
    """Each table's keys and values. The report does without them if the file is gone or was spoilt."""
    try:
        return dict(_flattened(tomllib.loads(file.read_text(encoding="utf-8")), ()))
    except (OSError, ValueError):
        return {}


def _flattened(table: dict[str, Any], keys: tuple[str, ...]) -> Iterator[tuple[str, list[str]]]:
    """Give each table's dotted name and its "key = value" lines. Tables below the second level stay inline."""
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and len(keys) < 2}
    own = [f"{key} = {_spelt(value)}" for key, value in table.items() if key not in inner and (keys or key == "units")]
    if own or (keys and not inner):
        yield ".".join(keys) or "case", own or ["all defaults"]
    for key, value in inner.items():
        yield from _flattened(value, (*keys, key))


def _spelt(value: Any) -> str:
    """Write a value much as TOML does, but without quotes."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_spelt(entry)}' for key, entry in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spelt, value))}]"
    return value if isinstance(value, str) else json.dumps(value, default=str)
