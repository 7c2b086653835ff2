"""A summary as tables of text, for the terminal and the report alike."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.kind import Wording
from roomfenicsx.report.words import findings
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.style import MISSING, listed, number
from roomfenicsx.report.words.units import Unit, Units

type Column = dict[str, str]  # cells by controller


@dataclass(frozen=True)
class TextTable:
    """A table of text, whose first column names the rows. It is false if it has no rows."""

    headings: list[str]
    rows: list[list[str]]
    is_transposed: bool = False

    def __bool__(self) -> bool:
        return bool(self.rows)

    @property
    def transposed(self) -> "TextTable":
        headings, *rows = map(list, zip(self.headings, *self.rows, strict=True))
        return TextTable(headings, rows, not self.is_transposed)

    def without_blank_end(self, blank: str) -> "TextTable":
        """The table without its last column, if every cell of that is `blank`."""
        if any(row[-1] != blank for row in self.rows):
            return self
        return TextTable(self.headings[:-1], [row[:-1] for row in self.rows])


def outcomes(summary: Entry) -> TextTable:
    """How each controller did in the simulation."""
    units = Units.of(summary)
    entries = _designed(summary)
    # Under a schedule or weather, the error returns with each change, and the last of them says nothing.
    settlers = {name: entry for name, entry in entries.items() if findings.verdict(entry) != "regulates"}
    settling = units.duration(entry["settling_time"] for entry in settlers.values())
    limits = findings.limits(summary)

    def input_range(name: str, ends: list[float]) -> str:
        every_end = [end for entry in entries.values() for end in entry["input_range"].get(name, ())]
        return units.signal(name, every_end).span([units.shown(name, end) for end in ends])

    def energy(name: str, value: float) -> str:
        """Where the whole flow is shown, the integral of its change alone would mislead."""
        return MISSING if units.shown(name, 0.0) else units.energy(name).text(value)

    def at_a_limit(name: str, share: float) -> str:
        return f"{number(100 * share, 2)} %" if name in limits else MISSING

    inputs = _by_signal(entries, "input_range", "input", input_range)
    columns = {
        "verdict": {name: _verdict(entry) for name, entry in summary["controllers"].items()},
        **_by_signal(entries, "discomfort", "discomfort", lambda _, value: units.discomfort.text(value)),
        **_by_signal(entries, "energy", "energy", energy),
        "cost": _column(entries, "cost", number)
        if (summary.get("units") or {}).get("has_prices") or "limit" in summary
        else {},
        **_by_signal(entries, "saturated", "at a limit", at_a_limit),
        "settles at": _column(settlers, "settling_time", settling.text),
        "final error": _column(entries, "final_error", lambda error: units.error.text(error, 2)),
        **(inputs or {"peak input": _column(entries, "peak_input", number)}),
        "temperature" if summary["mesh"] else "states": _column(entries, "temperature_range", units.temperature.span),
    }
    return _table(list(summary["controllers"]), columns)


def _verdict(entry: Entry) -> str:
    return findings.verdict(entry) + (", fragile" if entry.get("fragile") else "")


def designs(summary: Entry) -> TextTable:
    """What each controller is, and how far its loop is from instability."""
    units = Units.of(summary)
    entries = _designed(summary)
    columns = {
        "kind": _column(entries, "kind", str),
        "order": _column(entries, "order", str),
        "margin": _column(entries, "stability_margin", units.rate.text),
        "peak sensitivity": _column(entries, "peak_sensitivity", number),
        "truncation bound": _column(entries, "truncation_bound", lambda bound: number(bound, 2)),
        "tuning": {name: _tuning(entry, units) for name, entry in entries.items()},
    }
    return _table(list(entries), columns)


def robustness(summary: Entry) -> TextTable:
    """How each controller did on plants with one parameter changed."""
    units = Units.of(summary)
    rows = []
    # Under a schedule or weather the final error says nothing, and the discomfort takes its place.
    has_costs = any(
        "cost" in trial and findings.verdict(entry) not in ("tracks", "settling")
        for entry in _designed(summary).values()
        for trial in entry["robustness"]
    )
    for name, entry in _designed(summary).items():
        for trial in entry["robustness"]:
            margin = trial["stability_margin"]
            outcome = "failed" if margin is None else "stable" if margin > 0 else "unstable"
            figures = [units.error.text(trial["final_error"], 2)]
            if has_costs:
                cost = MISSING if trial.get("cost") is None else number(trial["cost"])
                figures = [units.discomfort.text(trial.get("discomfort")), cost]
            rows.append([name, _change(trial, units), outcome, units.rate.text(margin), *figures])
    headings = ["controller", "changed plant", "verdict", "margin"]
    return TextTable(headings + (["discomfort", "cost"] if has_costs else ["final error"]), rows).without_blank_end(
        MISSING
    )


def _change(trial: Entry, units: Units) -> str:
    parameter, value = trial["parameter"], trial["value"]
    if parameter == "forecast_delay":
        return f"forecast {units.duration([value]).text(value)} old"
    return f"{parameter} {'×' if parameter in ('mixing', 'wall_mass') else '='} {value:g}"


def operating_point(summary: Entry) -> dict[str, str]:
    """The steady inputs, disturbances and temperatures. It is empty if all are 0, which tells nothing."""
    units = Units.of(summary)
    point = summary.get("operating_point") or {}
    inputs, outputs = point.get("inputs") or {}, point.get("outputs") or {}
    if not any([*inputs.values(), *outputs.values(), *(point.get("temperature_range") or ())]):
        return {}
    found = {}
    limits = findings.limits(summary)
    for name, value in inputs.items():
        unit = units.signal(name, [value, *limits.get(name, ())])
        ends = [units.shown(name, end) for end in limits.get(name, ())]
        found[f"Actuator {name}"] = unit.text(units.shown(name, value)) + (f", of {unit.span(ends)}" if ends else "")
    for name, value in (point.get("disturbances") or {}).items():
        found[f"Disturbance {name}"] = units.signal(name, [value]).text(value)
    found |= {f"Sensor {name}": units.temperature.text(value) for name, value in outputs.items()}
    if point.get("temperature_range"):
        found["Air"] = units.temperature.span(point["temperature_range"])
    return found


def heat_balance(summary: Entry) -> TextTable:
    """The heat that enters and leaves the air at the operating point."""
    gains = heat_gains(summary, summary.get("operating_point") or {})
    largest = max((abs(gain) for _, gain in gains), default=0.0)
    gains = sorted((row for row in gains if abs(row[1]) > 1e-6 * largest), key=lambda row: -row[1])
    if abs(missing := -sum(gain for _, gain in gains)) > 2e-3 * largest:
        gains.append(("error of the mesh", missing))
    unit = Units.of(summary).power([largest / 10])  # It stays in watts for longer, since the small rows share it.
    rows = [[name, *((unit.text(gain), "") if gain > 0 else ("", unit.text(-gain)))] for name, gain in gains]
    return TextTable(["heat balance", "in", "out"], rows if operating_point(summary) else [])


def heat_gains(summary: Entry, balance: Entry) -> list[tuple[str, float]]:
    """The name and the gain of each of a balance's sources and boundaries.

    The openings share a row, since what each carries alone depends on where temperature is counted from.
    """
    heat = balance.get("heat") or {}
    fluxes = {name: abs(boundary["flux"]) for name, boundary in (summary["flow"] or {}).get("boundaries", {}).items()}
    least_flux = max([1e-12, *(1e-6 * flux for flux in fluxes.values())])  # In a closed room all are rounding errors.
    openings = [name for name in heat if fluxes.get(name, 0) > least_flux]
    gains = _source_rows(balance.get("sources") or {}, Units.of(summary))
    if openings:
        gains.append((f"air through {listed(openings)}", -sum(heat[name] for name in openings)))
    return gains + [(name, -loss) for name, loss in heat.items() if name not in openings]


def _source_rows(sources: dict[str, float], units: Units) -> list[tuple[str, float]]:
    """Each source's name and heat. The beam and the diffuse sun through all windows share a row."""
    rows = []
    sun = 0.0
    for key, gain in sources.items():
        table, _, name = key.partition(".")
        if table == "disturbances" and units.is_irradiance(name):
            sun += gain
        else:
            rows.append(("leakage" if key == "air.infiltration" else name, gain))
    return [*rows, ("sun", sun)] if sun else rows


def surface_temperatures(summary: Entry) -> TextTable:
    """The mean temperature of each boundary's face at the operating point, from the warmest to the coldest."""
    means = (summary.get("operating_point") or {}).get("surface_temperatures") or {}
    unit = Units.of(summary).temperature
    rows = [[name, f"{means[name]:.1f} {unit.name}"] for name in sorted(means, key=lambda name: -means[name])]
    return TextTable(["surface", "mean temperature"], rows)


def facts(summary: Entry) -> dict[str, str]:
    """Facts about the mesh, the air, the plant and the probes, by their headings."""
    units = Units.of(summary)
    plant = summary["plant"]
    found = {}
    if flow := summary["flow"]:
        found["Mesh"] = f"{summary['mesh']['cells']:,} cells in {summary['mesh']['dimension']}D"
        solved = f"{flow['unknowns']:,} unknowns, {flow['newton_iterations']} Newton steps"
        energy = f", kinetic energy {flow['kinetic_energy']:.7g}" if units.shows_benchmark_figures else ""
        given = f"from {flow['file']}" if flow.get("file") else "given"
        found["Air"] = (solved if flow["unknowns"] else given) + energy
    if (air := summary.get("air")) and (units.diffusivity.name or air["estimated"] or air.get("eddy_diffusivity")):
        found["Mixing"] = _mixing(air, units.diffusivity)
    found["Plant"] = f"order {plant['order']:,}, unstable modes: {plant['unstable_modes']}"
    rates = [(re / units.rate.size, im / units.rate.size) for re, im in plant["eigenvalues"] if im >= 0]
    values = ", ".join(number(re, 5) + (f" ± {number(im, 5)}i" if im else "") for re, im in rates[:6])
    found["Eigenvalues"] = f"{values} {units.rate.name}".rstrip()
    if plant["steady_outputs"] and any(plant["steady_outputs"].values()):
        outputs = plant["steady_outputs"].items()
        is_linearised = (summary.get("operating_point") or {}).get("is_linearised")
        heading = "Uncontrolled, linearised" if is_linearised else "Uncontrolled"
        found[heading] = ", ".join(f"{name} {units.temperature.text(y, 4)}" for name, y in outputs)
    for name, probe in summary["probes"].items():
        scalars = (("p", units.pressure, probe["pressure"]), ("θ", units.temperature, probe["temperature"]))
        known = [f"{letter} = {unit.text(value, 5)}" for letter, unit, value in scalars if value is not None]
        found[f"Probe {name}"] = ", ".join([f"v = {_vector(probe['velocity'], units.speed)}", *known])
    return {name: fact for name, fact in found.items() if fact}


def _mixing(air: Entry, unit: Unit) -> str:
    """Describe the air's viscosity and diffusivity, and where they come from."""
    estimated = [key.removeprefix("air.") for key in air["estimated"]]
    text = ", ".join(
        f"{key} {unit.text(air[key], 2)}" + (" (an estimate)" if key in estimated else "")
        for key in ("viscosity", "diffusivity")
        if air[key]
    )
    if eddies := air.get("eddy_diffusivity"):
        text += f", and {unit.text(eddies, 2)} from the eddies, on average"
    if air.get("raised", 1) > 1:
        text += f". The estimate was raised {air['raised']:g} times, so that the air settles"
    if (added := air.get("added_diffusivity", 0)) > 0.1 * (air["diffusivity"] + (eddies or 0)):
        text += f". These cells need {unit.text(added, 2)} more diffusivity, on average"
    return text


def boundary_facts(summary: Entry) -> dict[str, str]:
    """The air that each boundary passes, and outside SI the air's force on it."""
    units = Units.of(summary)
    found = {}
    boundaries = (summary["flow"] or {}).get("boundaries", {})
    largest = max((abs(boundary["flux"]) for boundary in boundaries.values()), default=0.0)
    for name, boundary in boundaries.items():
        flux = boundary["flux"]
        passed = f"{'outflow' if flux > 0 else 'inflow'} {units.flow.text(abs(flux), 4)}"
        found[f"Boundary {name}"] = passed if abs(flux) > 1e-9 * largest else "no air passes"
        if boundary["force"] and units.shows_benchmark_figures:
            found[f"Boundary {name}"] += f", force {_vector(boundary['force'], Unit())}"
    return found


def _vector(parts: list[float], unit: Unit) -> str:
    size = max(map(abs, parts))
    return f"({', '.join(number(part * (abs(part) > 1e-10 * size), 5) for part in parts)}) {unit.name}".rstrip()


def _tuning(entry: Entry, units: Units) -> str:
    """What the design used. A star marks what was chosen automatically."""

    def distinct(unit: Unit, values: Any) -> str:
        return "/".join(number(x / unit.size) for x in dict.fromkeys(values)) + unit.name

    words = Wording(
        numbers=partial(distinct, Unit()),
        rates=partial(distinct, units.rate),
        duration=lambda time: units.duration([time]).text(time),
        gain=partial(_gain, units),
    )
    parts = KINDS[entry["kind"]].describe(entry, words)
    if "lead" in entry:
        parts["lead"] = f"lead={words.duration(entry['lead'])}"
    if "offset" in entry:
        parts["offset"] = f"offset={units.error.text(entry['offset'])}"
    return " ".join(f"{text}*" if key in entry.get("chosen_automatically", ()) else text for key, text in parts.items())


def _gain(units: Units, actuator: str, gain: float) -> str:
    unit = units.signal(actuator, [gain])
    return unit.text(gain) + (" per K" if "/" in unit.name else "/K") * bool(unit.name)


def _designed(summary: Entry) -> dict[str, Entry]:
    return {name: entry for name, entry in summary["controllers"].items() if entry["status"] != "failed"}


def _column(entries: dict[str, Entry], key: str, spell: Callable[[Any], str]) -> Column:
    """The text of one key, for each controller that has a value for it."""
    return {name: spell(entry[key]) for name, entry in entries.items() if entry.get(key) is not None}


def _by_signal(
    entries: dict[str, Entry], key: str, heading: str, spell: Callable[[str, Any], str]
) -> dict[str, Column]:
    """A column for each sensor or actuator, or just one if no controller has several."""
    has_several = any(len(entry.get(key) or ()) > 1 for entry in entries.values())
    columns: dict[str, Column] = {}
    for name, entry in entries.items():
        for signal, value in (entry.get(key) or {}).items():
            cell = MISSING if value is None else spell(signal, value)
            columns.setdefault(f"{heading}: {signal}" if has_several else heading, {})[name] = cell
    return columns


def _table(controllers: list[str], columns: dict[str, Column]) -> TextTable:
    """Make a table with a row for each controller, and leave out the columns that say nothing."""
    columns = {heading: cells for heading, cells in columns.items() if set(cells.values()) - {MISSING}}
    rows = [[name, *(cells.get(name, MISSING) for cells in columns.values())] for name in controllers]
    return TextTable(["controller", *columns], rows)
