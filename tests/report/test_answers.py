"""What the first screen and the terminal answer for a real room, and the pictures of a long run."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import roomfenicsx as rx
from roomfenicsx.cli import main, terminal
from roomfenicsx.report.page import page
from roomfenicsx.report.plots.comfort_scale import ComfortScale
from roomfenicsx.report.words import answers, findings, room_tables
from roomfenicsx.report.words.room_study import RoomStudy

NAME = "<script>$x$"
WORKING_DAYS = {"weekly": {"Mon-Fri": {"08:00": [21, 25], "18:00": [16, 28]}, "Sat-Sun": [16, 28]}}
# The room is well mixed and loses 80 W/K. It is 10 °C outside, but 0 °C on the tenth day, which is Wed 3 Feb.
ROOM = {
    "units": "SI",
    "title": "A cold snap",
    "room": {"size": [3, 2], "depth": 4, "cell_size": 1, "radiation": False},
    "air": {"diffusivity": 100},
    "walls": {"u_value": 2, "temperature": {"file": "outside.csv"}},
    "actuators": {"heater": {"box": [[0, 3], [0, 2]], "limits": [0, 1400], "price": 0.25}},
    "sensors": {NAME: {"box": [[1, 2], [0, 1]], "comfort": WORKING_DAYS}},
    "controllers": {"late": {"kind": "pi"}, "early": {"kind": "pi", "lead": "1 h"}},
    "simulation": {"end_time": "21 days"},
    "output": {"snapshots": 0},
}
DAYS = ["01-25 00:00,10", "02-02 22:00,10", "02-03 00:00,0", "02-03 22:00,0", "02-04 00:00,10", "02-16 00:00,10"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("snap")
    (folder / "outside.csv").write_text("time,temperature\n" + "".join(f"2021-{row}\n" for row in DAYS))
    (folder / "case.toml").write_text(tomli_w.dumps(ROOM), encoding="utf-8")
    return rx.run_study(folder / "case.toml", folder / "out", figures=False)


def said(summary, wanted=None):
    return {each.topic: f"{each.verdict}. {each.text}" for each in answers.answers(RoomStudy.of(summary, wanted))}


def test_the_answers_are_those_of_a_sum_by_hand(results):
    found = said(results.summary, "early")
    # 1400 W hold 17.5 °C on the cold day, and 21 °C would take 1680 W.
    assert (
        "too cold for 10 h of the 150 h occupied. The coldest is 17.5 °C, 3.5 K too cold, on Wed 3 Feb"
        in found["Comfort"]
    )
    assert found["Equipment"] == "No, it needs 20 % more. Heating needs 1.68 kW from “heater”, which has 1.4 kW."
    run = results.trajectories["early"]
    used = np.trapezoid(run.u[:, 0], run.t) / 3.6e6
    assert found["Use"].startswith(f"{used:.0f} kWh in 21 days, costing {used / 4:.2f}. All of it is heating")
    assert "Draught" not in found


def test_the_best_is_the_most_comfortable_or_among_equals_the_cheapest(results):
    summary = copy.deepcopy(results.summary)
    late, early = summary["controllers"].values()
    late["occupied"] = copy.deepcopy(early["occupied"])
    assert late["cost"] < early["cost"] and said(summary)["Controller"].startswith("“late”. It gives about the same")
    late["occupied"][NAME]["too_cold"] *= 1.2
    assert said(summary)["Controller"].startswith("“early”. It has the least discomfort:")
    early["fragile"] = True
    assert said(summary)["Controller"].startswith("“late”. It has the least discomfort of those that are sound")
    late["status"] = "unstable"
    assert "“late” is unstable, and must not be used." in answers.caveats(RoomStudy.of(summary))


def test_less_warmth_does_not_make_up_for_more_cold(results):
    summary = copy.deepcopy(results.summary)
    late, early = summary["controllers"].values()
    early["occupied"][NAME] |= {"too_cold": 0, "too_warm": 20 * 3600}
    late["occupied"][NAME] |= {"too_cold": 10 * 3600, "too_warm": 11 * 3600}
    assert late["cost"] < early["cost"] and RoomStudy.of(summary).ranked == ["early", "late"]


def test_at_the_same_cost_the_more_comfortable_wins(results):
    summary = copy.deepcopy(results.summary)
    late, early = summary["controllers"].values()
    late["occupied"][NAME] |= {"too_cold": 1.01 * early["occupied"][NAME]["too_cold"], "too_warm": 0}
    late["cost"] = 0.999 * early["cost"]
    assert said(summary)["Controller"].startswith("“early”. There is little to choose")


def test_air_that_would_not_settle_is_not_blamed_on_the_controller(results):
    summary = copy.deepcopy(results.summary)
    trial = {"parameter": "mixing", "value": 0.5, "stability_margin": -0.007}
    summary["controllers"]["early"]["robustness"] = [trial]
    assert answers.caveats(RoomStudy.of(summary, "early")) == ["“early” is unstable in a trial with another mixing."]
    trial["air_settles"] = False
    assert answers.caveats(RoomStudy.of(summary, "early")) == []


def test_estimates_and_forecasts_are_owned_up_to(results):
    summary = copy.deepcopy(results.summary)
    assert answers.caveats(RoomStudy.of(summary)) == []
    summary["controllers"]["early"]["forecasts"] = ["walls_temperature"]
    summary["operating_point"]["is_linearised"] = True
    assert re.search(
        "“early” was told a perfect forecast.*linearised", " ".join(answers.caveats(RoomStudy.of(summary)))
    )


@pytest.mark.parametrize("limits", [[0, 1400], [100, 1400], [-100, 0]])
def test_no_need_is_negative(results, limits):
    summary = copy.deepcopy(results.summary)
    summary["operating_point"]["inputs"]["heater"] = -208
    for entry in summary["controllers"].values():
        entry["limits"]["heater"] = limits
    assert re.search("warmer than its set points|need 208 W of cooling", findings.headline(summary)[0])


def test_the_terminal_has_a_dozen_lines_and_the_rest_on_request(results, capsys):
    terminal.print_result(results.summary)
    brief = capsys.readouterr().out
    assert len(brief.strip().splitlines()) <= 12 and "Mon 25 Jan to Sun 14 Feb 2021" in brief
    terminal.print_result(results.summary, verbose=True)
    whole = capsys.readouterr().out
    assert whole.endswith(brief) and "peak sensitivity" in whole and "peak sensitivity" not in brief


def test_the_run_s_heat_balance_adds_up(results):
    rows = room_tables.heat_balance(RoomStudy.of(results.summary)).rows
    gains, losses = (sum(float(row[side].split()[0]) for row in rows if row[side]) for side in (1, 2))
    assert rows[0][0] == "heater" and gains == pytest.approx(losses, abs=1)


def test_the_page_leads_with_the_answers_and_names_stay_text(results):
    text = page(results, results.path / "figures", "late", None)
    assert text.index("Is the equipment large enough?") < text.index("Technical part</h1>") < text.index("Evidence")
    assert "<script" not in text and "&lt;script&gt;$x$" in text and "Energy, with “late”" in text


def test_a_long_run_shows_its_worst_week_its_months_and_a_carpet(results):
    axes = rx.plot(results, "overview", "early").axes[0]
    assert axes.get_xlim() == (7, 14) and axes.get_xticklabels(minor=True)[2].get_text() == "Wed 3"
    assert sorted(patch.get_x() for patch in axes.patches) == pytest.approx(np.arange(7, 12) + 8 / 24)
    run = results.trajectories["late"]
    january = run.t <= 7 * 86400
    bars = rx.plot(results, "monthly", "late").axes[0].patches
    assert bars[0].get_height() == pytest.approx(np.trapezoid(run.u[january, 0], run.t[january]) / 3.6e6)
    (carpet,) = rx.plot(results, "carpet").axes[0].images
    noons = np.asarray(carpet.get_array())[48]
    scale = ComfortScale.of(RoomStudy.of(results.summary))
    assert noons[9] == pytest.approx(scale.mappable.to_rgba(17.5), abs=0.02) and len(noons) == 21


def test_an_unstable_controller_is_not_shown_as_another(results):
    summary = copy.deepcopy(results.summary)
    summary["controllers"]["late"]["status"] = "unstable"
    with pytest.raises(rx.InputError, match="nothing to show as 'overview'"):
        rx.plot(replace(results, summary=summary), "overview", "late")


def test_the_colours_are_pale_in_the_band_alone():
    cold, low, middle, high, warm = ComfortScale(21, 25).mappable.to_rgba(np.array([18, 21.1, 23, 24.9, 28]))[:, :3]
    assert min(*low, *middle, *high) > 0.85 and cold[2] > cold[0] + 0.3 and warm[0] > warm[2] + 0.3


def test_the_scale_holds_an_overheated_room(results):
    summary = copy.deepcopy(results.summary)
    summary["controllers"]["late"]["occupied"][NAME]["warmest"] |= {"reading": 34.4, "beyond": 9.4}
    low, high = ComfortScale.of(RoomStudy.of(summary, "late")).limits
    assert high > 34.4 and (low + high) / 2 == pytest.approx(23)


@pytest.mark.slow
def test_report_draws_a_long_run_and_prints_on_request(results, capsys):
    assert main(["report", str(results.path), "--controller", "late", "--verbose"]) == 0
    assert "with “late”" in capsys.readouterr().out
    assert {"carpet", "monthly", "overview"} < {path.stem for path in (results.path / "figures").iterdir()}
