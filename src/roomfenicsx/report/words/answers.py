"""The questions that are asked of a real room, answered in plain words for the terminal and the report alike."""

from dataclasses import dataclass

from roomfenicsx.case.values.clock import DAY, HOUR
from roomfenicsx.report.words.findings import Entry
from roomfenicsx.report.words.room_study import RoomStudy, amount, band_text, degrees, hours, quoted, total
from roomfenicsx.report.words.style import listed
from roomfenicsx.report.words.units import KWH, Unit

MOSTLY = 0.05  # A room is mostly comfortable if it is not for at most this share of the occupied time.
LEAST_ENERGY = 0.005 * KWH.size
COOL_MORNINGS = 0.05 * HOUR  # K·s for each start. A plan with more than this gives up some comfort.
DRAUGHT_CATEGORIES = {"A": 10, "B": 20, "C": 30}  # ISO 7730's bounds on the draught rate, in per cent
KIND_NAMES = {"pi": "PI", "observer": "observer-based", "dual-observer": "observer-based"}
QUESTIONS = {
    "Comfort": "Is it comfortable when in use?",
    "Equipment": "Is the equipment large enough?",
    "Start": "When must the heating start?",
    "Use": "What does it use and cost?",
    "Controller": "Which controller is best?",
    "Draught": "Is there a draught?",
}


@dataclass(frozen=True)
class Answer:
    """`verdict` is a word or a figure, `text` gives the facts, and `detail` is what only the report has room for."""

    topic: str
    verdict: str
    text: str
    detail: str = ""
    tone: str = ""  # "good", "doubtful" or "bad"

    @property
    def question(self) -> str:
        return QUESTIONS[self.topic]


def answers(study: RoomStudy) -> list[Answer]:
    """The answers to those questions that the case raises."""
    return [answer for ask in (_comfort, _equipment, _start, _use, _controller, _draught) if (answer := ask(study))]


def caveats(study: RoomStudy) -> list[str]:
    """What a reader must know before relying on the answers."""
    found = []
    for name, entry in study.summary["controllers"].items():
        if entry["status"] != "stable":
            found.append(f"{quoted(name)} {'has failed' if 'error' in entry else 'is unstable, and must not be used'}.")
        elif study.is_doubtful(name):
            fault = "is fragile: a small error in the model could make it unstable"
            found.append(f"{quoted(name)} {fault if entry['fragile'] else 'keeps the room swinging'}.")
    # Where the air would not settle, the growing mode is its own, and says nothing of the controller.
    trials = [trial for trial in study.run.get("robustness", ()) if trial.get("air_settles", True)]
    if changes := {trial["parameter"].replace("_", " ") for trial in trials if (trial["stability_margin"] or 0) < 0}:
        found.append(f"{quoted(study.name)} is unstable in a trial with another {listed(sorted(changes))}.")
    if told := [name for name, entry in study.runs.items() if entry.get("forecasts")]:
        found.append(f"{quoted(*told)} {'were' if told[1:] else 'was'} told a perfect forecast.")
    if study.is_run_linearised:
        found.append("All figures are estimates, from the linearised room.")
    elif study.is_nonlinear and study.summary["design_loads"]:
        found.append("Sizes and start times are estimates, from the linearised room.")
    return found


def _comfort(study: RoomStudy) -> Answer:
    scores = study.scores(study.name)
    if not scores:
        ranges = study.run["reading_range"].items()
        readings = "".join(f" {quoted(name)} reads {band_text(*ends)}." for name, ends in ranges)
        return Answer("Comfort", "Not judged", f"No sensor asks for comfort in this run.{readings}")
    sensor = max(scores, key=lambda name: scores[name]["time_too_cold"] + scores[name]["time_too_warm"])
    score = scores[sensor]
    share = (score["time_too_cold"] + score["time_too_warm"]) / score["time"]
    moments = {key: study.worst(study.name, key) for key in ("coldest", "warmest")}
    worst, other = sorted(moments, key=lambda key: -moments[key]["beyond"])
    told = {key: _moment(study, key, at) for key, at in moments.items()}
    setting = f"This is at {quoted(*scores)}, {study.with_whom}."
    if not share:
        asked = study.people[sensor]
        aim = band_text(*asked["band"]) if len(scores) == 1 and asked["is_constant"] else "what is wanted"
        text = f"It stays within 0.5 K of {aim} for all the {hours(score['time'])} occupied."
        return Answer("Comfort", "Yes", text, f"{told[worst]} {told[other]} {setting}", "good")
    sides = [f"too {side} for {hours(time)}" for side in ("cold", "warm") if (time := score[f"time_too_{side}"])]
    place = quoted(sensor) if len(scores) > 1 else "It"
    text = f"{place} is {listed(sides)} of the {hours(score['time'])} occupied. {told[worst]}"
    detail = f"{told[other]} {setting}"
    if moments[worst]["time"] < DAY < study.end_time / 2:
        detail += " The worst moment is on the first day, so it depends on how the run starts."
    if share <= MOSTLY:
        return Answer("Comfort", "Mostly", text, detail, "doubtful")
    return Answer("Comfort", "No" if share > 0.5 else f"Not for {100 * share:.0f} % of the time", text, detail, "bad")


def _moment(study: RoomStudy, key: str, at: Entry) -> str:
    place = f" at {quoted(at['sensor'])}" if len(study.people) > 1 else ""
    beyond = f", {at['beyond']:.1f} K too {key.removesuffix('est')}," if at["beyond"] >= 0.05 else ""
    return f"The {key} is {degrees(at['reading'])}{place}{beyond} on {study.calendar.text(at['time'])}."


def _equipment(study: RoomStudy) -> Answer | None:
    if study.is_free or not study.people:
        return None
    loads = study.summary["design_loads"]
    if not loads:
        return Answer("Equipment", "Not judged", "No one load holds all the sensors. See the peaks of the run.")
    sentences = [_load(study, side, load) for side, load in loads.items()]
    scores = study.scores(study.name).values()
    lacking = [
        side
        for side, key in (("heating", "time_too_cold"), ("cooling", "time_too_warm"))
        if side not in loads and any(score[key] for score in scores)
    ]
    sentences += [f"There is no {side}." for side in lacking]
    peaks = [
        f"{side} on {study.calendar.day_text(t)}" for side, load in loads.items() if (t := load["time"]) is not None
    ]
    detail = "The need is the peak that holds the occupied temperatures day and night."
    detail += f" It comes for {' and for '.join(peaks)}." if peaks else ""
    if study.is_set_back:
        detail += " Coming back from a setback takes more power, or an early start."
    shares = [_share(study, load) for load in loads.values() if load["limits"]]
    if not shares:
        verdict, tone = "No size is given", ""
    elif max(shares) > 1.005:
        verdict, tone = f"No, it needs {100 * (max(shares) - 1):.0f} % more", "bad"
    else:
        spare = f", with {100 * max(1 - max(shares), 0):.0f} % to spare" if max(shares) else ""
        verdict, tone = (f"Yes for {listed(list(loads))}{spare}", "doubtful") if lacking else (f"Yes{spare}", "good")
    return Answer("Equipment", verdict, " ".join(sentences), detail, tone)


def _share(study: RoomStudy, load: Entry) -> float:
    """The largest share of its size that an actuator must give. A fan's is that of its whole flow."""
    shown = study.units.shown
    sizes = {name: shown(name, limit) for name, limit in load["limits"].items()}
    return max(shown(name, load["inputs"][name]) / size if size else load["share"] for name, size in sizes.items())


def _load(study: RoomStudy, side: str, load: Entry) -> str:
    """Say what one side's actuators must give, beside what they can."""
    if load["time"] is None:
        return f"No {side} is needed."
    units = study.units
    needs = []
    for name, need in load["inputs"].items():
        sizes = [need, load["limits"][name]] if load["limits"] else [need]
        unit = units.signal(name, sizes)
        first, *rest = (amount(abs(units.shown(name, size)), unit) for size in sizes)
        needs.append(f"{first} from {quoted(name)}" + "".join(f", which has {size}" for size in rest))
    return f"{side.capitalize()} needs {', and '.join(needs)}."


def _start(study: RoomStudy) -> Answer | None:
    heating = (study.summary["design_loads"] or {}).get("heating")
    if not (study.is_set_back and heating) or heating["time"] is None:
        return None
    calendar = study.calendar
    if not (limit := study.summary.get("limit")):
        advice = f"Run the week of {calendar.date_text(heating['time'])} alone, when the most heat is needed."
        detail = "The start is found for a comfort band, in a run of up to 31 days."
        return Answer("Start", "Not worked out", *((advice, detail) if study.is_long else (detail, "")))
    if not (starts := sorted(limit["early_starts"], key=lambda start: (start["lead"], -start["time"]))):
        return None
    longest, usual = starts[-1], starts[len(starts) // 2]["lead"]
    if not longest["lead"]:
        return Answer("Start", "No early start", "Heating before people come would not add to their comfort.")
    text = f"That is {calendar.text(longest['time'] - longest['lead'])}."
    if usual < longest["lead"]:
        text += f" On half of the days, {hours(usual) + ' is enough' if usual else 'it need not be early'}."
    detail = f"From then on, a heater runs at full power, for comfort from {calendar.clock_text(longest['time'])}."
    detail += " This is the plan of least discomfort for one who knows the weather to come."
    if total(limit["too_cold"]) > COOL_MORNINGS * len(starts):
        detail += " Even that plan is too cold at times."
    if longest["lead"] >= longest["time"] - limit["time_step"]:
        detail += " The run begins no earlier, so more may be needed."
    return Answer("Start", f"Up to {hours(longest['lead'])} ahead", text, detail)


def _use(study: RoomStudy) -> Answer | None:
    run = study.run
    if not run["heating"]:
        return None
    used = {side: joules for side in ("heating", "cooling") if (joules := total(run[side])) >= LEAST_ENERGY}
    sentences = []
    for side, joules in used.items():
        users = [name for name, each in run[side].items() if each]
        peak = abs(run["power_range"][users[0]][side == "heating"])
        at_most = f", at up to {study.units.power([peak]).text(peak)}" if len(users) == 1 else ""
        share = f"{side.capitalize()} takes {amount(joules, KWH)}" if len(used) > 1 else f"All of it is {side}"
        sentences.append(f"{share}{at_most}.")
    sentences += [
        f"{quoted(name)} supplies {amount(air, Unit('m³'))} of air." for name, air in run["supplied_air"].items()
    ]
    supplied = [
        f"{amount(joules, KWH)} of {side}"
        for side, by_inlet in run["supply_air"].items()
        if (joules := total(by_inlet)) >= LEAST_ENERGY
    ]
    detail = f"The supply air brings {listed(supplied)} besides. " if supplied else ""
    detail += "This is heat in the room, before the efficiency of a boiler or a chiller."
    if None in run["heating"].values():
        detail += " The heat of a fan whose inlet has no one temperature is left out."
    detail += " The cost is at the case's prices." if study.has_prices else " The case gives no prices."
    span = f"{study.end_time / DAY:.3g} days" if study.end_time >= 2 * DAY else hours(study.end_time)
    cost = f", costing {cost_text(study, run)}" if study.has_prices else ""
    verdict = f"{amount(sum(used.values()), KWH)} in {span}{cost}"
    return Answer("Use", verdict, " ".join(sentences) or "No actuator heats or cools.", detail)


def cost_text(study: RoomStudy, entry: Entry) -> str:
    """Write a cost. Without prices, it is the heat and the cold in kWh."""
    if entry["cost"] is None or not study.has_prices:
        return amount(entry["cost"], Unit("kWh"))
    return f"{entry['cost']:,.2f}"


def _controller(study: RoomStudy) -> Answer | None:
    best, *others = study.ranked
    if not others or not study.people:
        return None
    second = others[0]

    def outcome(name: str) -> str:
        cost = ("a cost of " if study.has_prices else "") + cost_text(study, study.runs[name])
        return f"{amount(study.discomfort(name), study.units.discomfort)} for {cost}"

    if second not in study.most_comfortable:
        is_least = study.discomfort(best) <= min(map(study.discomfort, others))
        reason = "It has the least discomfort" + ("" if is_least else " of those that are sound")
    elif second in study.cheapest:
        reason = "There is little to choose"
    else:
        reason = "It gives about the same comfort for less"
    text = f"{reason}: {outcome(best)}, against {outcome(second)} with {quoted(second)}."
    kinds = [f"{quoted(name)} is {kind_text(study.runs[name])}" for name in (best, second)]
    detail = f"{listed(kinds)}. 1 K·h is 1 K too cold or too warm for one occupied hour."
    return Answer("Controller", quoted(best), text, detail)


def kind_text(entry: Entry) -> str:
    """Name a controller's kind, as in "PI with an early start"."""
    kind = KIND_NAMES.get(entry["kind"]) or entry["kind"]
    return kind + (" with an early start" if entry.get("lead") else "")


def _draught(study: RoomStudy) -> Answer | None:
    rates = {name: rate for name, rate in study.run.get("draught_rate", {}).items() if name in study.people}
    rates = {
        name: rate for name, rate in rates.items() if rate is not None and study.people[name]["reads"] != "surface"
    }
    if not rates:
        return None
    sensor = max(rates, key=lambda name: rates[name])
    category = next((name for name, bound in DRAUGHT_CATEGORIES.items() if rates[sensor] < bound), None)
    rating = f"category {category}" if category else "beyond category C"
    text = (
        f"Up to {study.run['air_speed'][sensor]:.2f} m/s at {quoted(sensor)}, a draught rate of {rates[sensor]:.0f} %."
    )
    detail = f"That share of people would be bothered, which is {rating}"
    detail += " of ISO 7730. The speed is a mean over the sensor's region, so a jet within it is faster."
    verdict, tone = {"A": ("No", "good"), "B": ("Slight", "good"), "C": ("Some", "doubtful")}.get(
        category or "", ("Yes", "bad")
    )
    if study.is_run_linearised:
        return Answer("Draught", "Uncertain", text, "The linearised room is a poor guide to the air's speed.")
    return Answer("Draught", verdict, text, detail, tone)
