"""The tables of a real room's report: comfort, use and heat balance, in the units of a bill."""

from roomfenicsx.report.words import findings, tables
from roomfenicsx.report.words.answers import LEAST_ENERGY, cost_text, kind_text
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.room_study import RoomStudy, amount, band_text, degrees, hours, total
from roomfenicsx.report.words.style import MISSING, number
from roomfenicsx.report.words.tables import TextTable
from roomfenicsx.report.words.units import KWH, Unit
from roomfenicsx.results.calendar import MONTHS

READINGS = {"air": "air", "operative": "air and radiation", "surface": "a surface"}


def controllers(study: RoomStudy) -> TextTable:
    """The runs side by side, from the best to the worst. Of several sensors, each figure is that of the worst."""
    rows = {}
    for name in study.ranked if len(study.ranked) > 1 else ():
        run = study.runs[name]
        rows[name] = {"kind": kind_text(run)} | _comfort_cells(study, study.scores(name))
        rows[name] |= {side: amount(total(run[side]), KWH) for side in ("heating", "cooling")}
        rows[name] |= {"cost": cost_text(study, run)} if study.has_prices else {}
    return _table("controller", rows)


def sensors(study: RoomStudy) -> TextTable:
    """Comfort over the occupied hours at each sensor that has a goal."""
    rows = {}
    for name, score in study.run["occupied"].items():
        asked = study.summary["occupancy"][name]
        rows[name] = {"reads": READINGS[asked["reads"]], "asked for": band_text(*asked["band"])}
        rows[name] |= _comfort_cells(study, {name: score})
        if (speed := study.run.get("air_speed", {}).get(name)) is not None:
            rows[name] |= {"air speed": f"{speed:.2f} m/s", "draught rate": f"{study.run['draught_rate'][name]:.0f} %"}
    return _table("sensor", rows)


def actuators(study: RoomStudy) -> TextTable:
    """What each actuator gave, and each inlet that has no fan."""
    run, units, limits = study.run, study.units, findings.limits(study.summary)
    rows = {}
    for name, peak in run["peak_power"].items():
        rows[name] = {side: amount(run[side][name], KWH) for side in ("heating", "cooling")}
        rows[name]["peak power"] = units.power([peak]).text(peak)
        if name in run["supplied_air"]:
            rows[name]["air supplied"] = amount(run["supplied_air"][name], Unit("m³"))
        if name in limits:
            rows[name]["range"] = units.input_span(name, limits[name], " to ")
    for inlet in run["supply_air"]["heating"]:
        rows[f"air from {inlet}"] = {side: amount(joules[inlet], KWH) for side, joules in run["supply_air"].items()}
    return _table("source", rows)


def months(study: RoomStudy) -> TextTable:
    """Each month's heating and cooling by actuator and inlet, if the run is long."""
    rows = {}
    for month in study.run["monthly"] if study.is_long else ():
        cells = {
            f"{name}, {side}": amount(joules, KWH)
            for side in ("heating", "cooling")
            for name, joules in month_sources(month, side).items()
        }
        name = month_name(study, month)
        while name in rows:
            name += " again"
        rows[name] = cells | ({"cost": cost_text(study, month)} if study.has_prices else {})
    return _table("month", rows)


def month_sources(month: Entry, side: str) -> dict[str, float | None]:
    """A month's "heating" or "cooling" by actuator, and by inlet."""
    return month[side] | {f"air from {inlet}": joules for inlet, joules in month["supply_air"][side].items()}


def month_name(study: RoomStudy, month: Entry) -> str:
    return MONTHS[month["month"] - 1] if month["month"] else f"from {study.calendar.date_text(month['start'])}"


def heat_balance(study: RoomStudy) -> TextTable:
    """Where the heat of the whole run came from and went. Each row is net."""
    if not (balance := study.run.get("heat_balance")):
        return TextTable([], [])
    gains = tables.heat_gains(study.summary, balance)
    gains.append(("change in stored heat", -balance["stored_in_air"] - total(balance["stored_in_walls"])))
    gains.sort(key=lambda row: -row[1])
    gains.append(("error of the simulation", -balance["imbalance"]))
    least = max(LEAST_ENERGY, 1e-4 * max(abs(gain) for _, gain in gains))
    sides = [(name, amount(abs(gain), KWH), gain > 0) for name, gain in gains if abs(gain) >= least]
    return TextTable(
        ["net heat", "in", "out"], [[name, *((text, "") if is_in else ("", text))] for name, text, is_in in sides]
    )


def small_model(study: RoomStudy) -> str | None:
    """Say how good the small model was, if the run was made on one."""
    if not (found := study.run.get("small_model")):
        return None
    return (
        f"The run {study.with_whom} was made on a small model of {found['order']} states, which was checked "
        f"{found['checks']} times against the full room. There, its readings were off by "
        f"{number(found['reading_error'], 2)} K, and its air by {number(found['temperature_error'], 2)} K (rms). "
        "Where a jet can take two paths, the checks cannot tell which one the full room would take."
    )


def _comfort_cells(study: RoomStudy, scores: dict[str, Entry]) -> dict[str, str]:
    if not scores:
        return {}
    cells = {}
    for side in ("cold", "warm"):
        time, integral = max((score[f"time_too_{side}"], score[f"too_{side}"]) for score in scores.values())
        cells[f"too {side}"] = f"{hours(time)}, {amount(integral, study.units.discomfort)}"
    for moment in ("coldest", "warmest"):
        cells[moment] = degrees(
            max((score[moment] for score in scores.values()), key=lambda at: at["beyond"])["reading"]
        )
    return cells


def _table(heading: str, rows: dict[str, dict[str, str]]) -> TextTable:
    """Make a table of rows that have their cells by heading. A column of no energy at all is left out."""
    columns = [
        column
        for column in dict.fromkeys(column for cells in rows.values() for column in cells)
        if any(cells.get(column, "0 kWh") != "0 kWh" for cells in rows.values())
    ]
    body = [[name, *(cells.get(column, MISSING) for column in columns)] for name, cells in rows.items()]
    return TextTable([heading, *columns], body)
