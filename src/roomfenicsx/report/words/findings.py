"""A summary's verdict in sentences. Entries that early result folders lack are optional."""

from collections import Counter
from typing import Any

from roomfenicsx.report.words.style import listed, number
from roomfenicsx.report.words.units import KWH, Units

type Entry = dict[str, Any]  # a summary, or a part of it such as one controller's

# For each verdict: how good it is, and what it says of one controller and of several.
VERDICTS = {
    "tracks": ("good", "tracks its references", "track their references"),
    "regulates": ("good", "regulates", "regulate"),
    "stable": ("good", "is stable, with nothing to track", "are stable, with nothing to track"),
    "settling": ("doubtful", "is stable but still settling at the end", "are stable but still settling at the end"),
    "saturated": ("doubtful", "is held back by an actuator's limit", "are held back by an actuator's limit"),
    "unsteady": ("doubtful", "does not bring the room to rest", "do not bring the room to rest"),
    "unstable": ("bad", "is unstable", "are unstable"),
    "failed": ("bad", "is not designed", "are not designed"),
}


def verdict(entry: Entry) -> str:
    """A controller's key in VERDICTS. Early result folders store none, so there it follows from the settling time."""
    if "verdict" in entry or entry["status"] != "stable":
        return entry.get("verdict") or entry["status"]
    return "settling" if entry["settling_time"] is None else "tracks"


def tone(cell: str) -> str:
    """Whether a table's verdict is "good", "doubtful" or "bad"."""
    return VERDICTS[cell][0] if cell in VERDICTS else "doubtful"


def headline(summary: Entry) -> list[str]:
    """The sentences that a reader must know, with the most pressing first."""
    units = Units.of(summary)
    entries = summary["controllers"]
    if not entries:
        return ["This case has no controllers.", *_free_run(summary.get("free") or {}, units)]
    stable = {name: entry for name, entry in entries.items() if entry["status"] == "stable"}
    outcome = " ".join(filter(None, [_count(entries), _comfort(stable, units) or _speed(stable, units)]))
    return [
        *_shortages(summary, units),
        outcome,
        *_limit(summary, stable, units),
        *_mixing(summary, stable),
        *_predictions(entries, units),
    ]


def _free_run(entry: Entry, units: Units) -> list[str]:
    """A sentence for each sensor, on the run without controllers."""
    found = []
    for name, ends in entry.get("reading_range", {}).items():
        discomfort = entry["discomfort"].get(name)
        score = "" if discomfort is None else f", with a discomfort of {units.discomfort.text(discomfort)}"
        found.append(f"Over the run, {name} reads {units.temperature.span(ends, ' to ')}{score}.")
    return found


def choices(summary: Entry) -> dict[str, str]:
    """The sentence that says what was chosen automatically, for each controller that has one."""
    return {name: entry["choice"] for name, entry in summary["controllers"].items() if entry.get("choice")}


def limits(summary: Entry) -> dict[str, list[float | None]]:
    """The [low, high] limits of each actuator that has any. An open end is None."""
    found = [entry.get("limits") or {} for entry in [*summary["controllers"].values(), summary.get("free", {})]]
    return {name: ends for by_name in found for name, ends in by_name.items() if ends and ends != [None, None]}


def _shortages(summary: Entry, units: Units) -> list[str]:
    """A sentence for each actuator whose limits keep it from holding the set points on average."""
    point = summary.get("operating_point") or {}
    needs = (point.get("inputs") or {}) | (point.get("needed_inputs") or {})
    found = []
    for name, (low, high) in limits(summary).items():
        need = needs.get(name)
        if need is None:
            continue
        if (low == 0 and need < 0) or (high == 0 and need > 0):
            side = "warmer" if need < 0 else "colder"
            found.append(f"On average the room is {side} than its set points, even with {name} off.")
        elif units.is_power(name) and low is not None and need < min(low, 0):
            unit = units.power([need, low])
            has = f"it gives {unit.text(-low)} at most" if low < 0 else "it only heats"
            found.append(
                f"{name} cannot hold the set points: they need {unit.text(-need)} of cooling on average, and {has}."
            )
        elif (low is not None and need < low) or (high is not None and need > high):
            unit = units.signal(name, [need, low, high])
            given = unit.span([units.shown(name, end) for end in (low, high)], " to ")
            amounts = f"they need {unit.text(units.shown(name, need))} on average, and it gives {given}"
            found.append(f"{name} cannot hold the set points: {amounts}.")
    return found


def _count(entries: dict[str, Entry]) -> str:
    """The sentence that says how many controllers got each verdict."""
    counts = Counter(map(verdict, entries.values()))
    if len(entries) == 1:
        return f"The controller {VERDICTS[next(iter(counts))][1]}."
    if len(counts) == 1:
        subject = "Both" if len(entries) == 2 else f"All {len(entries)}"
        return f"{subject} controllers {VERDICTS[next(iter(counts))][2]}."
    parts = [f"{n} {one if n == 1 else many}" for word, (_, one, many) in VERDICTS.items() if (n := counts[word])]
    return f"Of {len(entries)} controllers, {'; '.join(parts)}."


def _comfort(stable: dict[str, Entry], units: Units) -> str | None:
    """The sentence that ranks the controllers by discomfort. They can be ranked only if they have the same sensors."""
    rated = {name: entry for name, entry in stable.items() if entry.get("discomfort")}
    # Without a unit the discomfort says less than the settling time, unless a loop never settles.
    matters = units.discomfort.name or any(entry["settling_time"] is None for entry in rated.values())
    if not matters or len({frozenset(entry["sensors"]) for entry in rated.values()}) != 1:
        return None

    costs = {name: sum(entry["discomfort"][sensor] for sensor in _judges(entry)) for name, entry in rated.items()}

    def outcome(name: str) -> str:
        discomfort = units.discomfort.text(costs[name])
        if rated[name].get("supplied_air"):  # A fan's heat is not in its `energy`.
            joules = [each or 0.0 for side in ("heating", "cooling") for each in rated[name][side].values()]
            return f"{discomfort} for {KWH.text(sum(joules))}"
        heat = {actuator: spent for actuator, spent in rated[name]["energy"].items() if units.is_power(actuator)}
        return f"{discomfort} for {units.energy(next(iter(heat))).text(sum(heat.values()))}" if heat else discomfort

    best, *others = sorted(rated, key=lambda name: costs[name])
    if not others:
        return f"The discomfort with {best} is {outcome(best)}."
    return f"The least discomfort is that of {best}, {outcome(best)}; {others[0]} has {outcome(others[0])}."


def _limit(summary: Entry, stable: dict[str, Entry], units: Units) -> list[str]:
    """The sentences on what no controller can beat, and on how early the heating must start."""
    if not (limit := summary.get("limit")):
        return []
    room = "In the linearised room, no" if limit["is_linearised"] else "No"
    discomfort = units.discomfort.text(round(sum(limit["discomfort"].values()), -1))
    costs = listed([f"{number(entry['cost'])} with {name}" for name, entry in stable.items()])
    found = [
        f"{room} controller could have less discomfort at {listed(limit['goals'])} than {discomfort}, nor have that "
        f"for a cost below {number(limit['cost'])}." + (f" The cost is {costs}." if stable else "")
    ]
    if leads := sorted(start["lead"] for start in limit["early_starts"]):
        unit = units.duration(leads)
        usual = f", and usually {unit.text(leads[len(leads) // 2])}" if leads[len(leads) // 2] < leads[-1] else ""
        start = f"must start up to {unit.text(leads[-1])} before comfort is asked for{usual}"
        found.append(f"Heating {start if leads[-1] else 'need not start early'}.")
    return found


def _judges(entry: Entry) -> list[str]:
    """The sensors that a controller is ranked by: those that mark where people are, or else its own."""
    scored = entry["discomfort"]
    return [name for name in entry.get("unmeasured", ()) if name in scored] or [
        n for n in entry["sensors"] if n in scored
    ]


def _speed(stable: dict[str, Entry], units: Units) -> str | None:
    """The sentence on the controller that settles first. Of those within 1 % of that time, the smallest is named."""
    times = {name: entry["settling_time"] for name, entry in stable.items() if entry["settling_time"]}
    if not times:
        return None
    as_fast = [name for name, time in times.items() if time <= 1.01 * min(times.values())]
    name = min(as_fast, key=lambda name: stable[name]["order"])
    entry = stable[name]
    subject = name if len(stable) == 1 else f"The fastest, {name},"
    ranges = [
        f"{actuator} from {units.input_span(actuator, ends, ' to ')}"
        for actuator, ends in (entry.get("input_range") or {}).items()
    ]
    effort = listed(ranges) if 0 < len(ranges) <= 3 else f"a peak input of {number(entry['peak_input'])}"
    return f"{subject} settles at t = {units.duration([times[name]]).text(times[name])}, with {effort}."


def _mixing(summary: Entry, stable: dict[str, Entry]) -> list[str]:
    """The sentence on which loops stay stable if the air mixes more or less, if that was tried."""
    trials = {
        name: {t["value"]: t["stability_margin"] for t in entry["robustness"] if t["parameter"] == "mixing"}
        for name, entry in stable.items()
    }
    factors = sorted({factor for margins in trials.values() for factor in margins})
    if not factors:
        return []
    unsettled = {t["value"] for entry in stable.values() for t in entry["robustness"] if "air_settles" in t}
    is_estimate = bool((summary.get("air") or {}).get("estimated"))
    opening = "The air's mixing is an estimate. At" if is_estimate else "With the air's mixing at"
    found = []
    for factor in factors:
        unstable = [name for name, margins in trials.items() if (margins.get(factor) or 0) < 0]
        untried = [name for name, margins in trials.items() if margins.get(factor) is None]
        if (unstable or untried) and factor in unsettled:
            found.append(f"{factor:g} times as much, the air itself does not settle")
            continue
        if unstable:
            found.append(f"{factor:g} times as much, {listed(unstable)} {'are' if unstable[1:] else 'is'} unstable")
        if untried:
            found.append(f"{factor:g} times as much, {listed(untried)} could not be tried")
    if found:
        return [f"{opening} {'; at '.join(found)}."]
    who = listed(list(trials)) if len(trials) <= 3 else "the stable loops"
    verb = "stays" if len(trials) == 1 else "stay"
    return [f"{opening} {listed([f'{factor:g}' for factor in factors])} times as much, {who} {verb} stable."]


def _predictions(entries: dict[str, Entry], units: Units) -> list[str]:
    """The sentences on how well the linearisation foretold the runs of a nonlinear room."""
    compared = {name: entry["prediction"] for name, entry in entries.items() if entry.get("prediction")}
    if not compared:
        return []
    found = []
    if unsteady := [name for name, entry in entries.items() if verdict(entry) == "unsteady"]:
        found.append(f"With {listed(unsteady)}, the room keeps swinging, though the linearised loop is stable.")
    parted = [name for name, prediction in compared.items() if prediction["parts"]]
    worst = [compared[name] for name in parted or compared]
    reading = units.error.text(max(prediction["difference"] or 0.0 for prediction in worst), 2)
    share = number(100 * max(prediction.get("input_difference") or 0.0 for prediction in worst), 2)
    gap = f"readings differ by up to {reading}, and inputs by {share} % of their swing (rms)"
    if not parted:
        return [*found, f"Within a quarter of its swing, the nonlinear room follows the linear prediction: {gap}."]
    caveat = "The verdict is the nonlinear run's, and the margins hold only near the operating point."
    return [*found, f"With {listed(parted)}, the nonlinear room parts from the linear prediction: {gap}. {caveat}"]
