"""`place` with sun, radiation, comfort bands, limits and a range of heights."""

import json

import numpy as np
import pytest
import scipy.optimize
import tomli_w
from helpers import CONCRETE, command, small_case, small_case_file

import roomfenicsx as rx
from roomfenicsx.case.load import changed
from roomfenicsx.cli import main
from roomfenicsx.physics.placement.moved_device import MovedDevice
from roomfenicsx.physics.placement.places import Places
from roomfenicsx.study.placement.thermostat import Thermostat

BAND = {"daily": {"08:00": [21, 23], "18:00": [17, 27]}}


def sunny_office():
    """All boxes lie on the grid's lines, so that a device can move along them and leave the mesh as it is."""
    window = {"box": [[0, 0], [1, 2]], "u_value": 3, "g_value": 0.3, "temperature": "outdoors"}
    return {
        "units": "SI",
        "room": {"size": [3, 2], "depth": 4, "cell_size": 0.5},
        "outdoors": {"temperature": "-5 - 4*cos(2*pi*t/day)", "latitude": 50, "start": "02-01", "orientation": -90},
        "air": {"velocity": [0, 0], "diffusivity": 0.01, "infiltration": "1 ach"},
        "boundaries": {"window": {"kind": "wall", **window}},
        "walls": {"layers": [CONCRETE | {"thickness": 0.04}], "temperature": "same"},
        "actuators": {"heater": {"box": [[2.5, 3], [0, 0.5]], "radiant": 0.4, "lag": "10 min"}},
        "sensors": {
            "thermostat": {"box": [[3, 3], [1, 1.5]], "lag": "2 min"},
            "desk": {"box": [[0.5, 1], [0.5, 1]], "reads": "operative", "measured": False, "reference": 21},
        },
        "controllers": {"main": {"kind": "pi"}},
        "simulation": {"end_time": "1 day"},
    }


def in_3d(tables):
    tables["room"] = {"size": [3, 1, 2], "cell_size": 1}
    tables["air"]["velocity"] = [0, 0, 0]
    tables["sensors"]["thermostat"]["box"] = [[3, 3], [1, 2]]
    tables["sensors"]["desk"]["box"] = [[0, 1], [0, 1]]
    tables["actuators"]["heater"]["box"] = [[2, 3], [0, 1]]
    for kind in ("boundaries", "actuators", "sensors"):
        for table in tables[kind].values():
            table["box"].insert(1, [0, 1])
    return tables


def with_comfort(tables, most=900):
    del tables["sensors"]["desk"]["reference"]
    tables["sensors"]["desk"]["comfort"] = BAND
    tables["actuators"]["heater"]["limits"] = [0, most]
    return tables


def only_at(monkeypatch, box, normal):
    places = Places(np.array([box], float), 0.1, normal and np.array([normal], float))
    monkeypatch.setattr(MovedDevice, "places", lambda _: places)


ON_THE_FLOOR = {"box": [[2, 2.5], [0, 0]]}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("key", "keys", "box", "normal"),
    [
        ("actuators.heater", ON_THE_FLOOR | {"radiant": 0.4}, [[0, 0], [0.5, 1]], [-1, 0]),
        ("sensors.thermostat", {"reads": "operative"}, [[0.5, 1], [2, 2]], [0, 1]),
        pytest.param("sensors.thermostat", {"reads": "surface"}, [[0.5, 1], [0, 0]], [0, -1], marks=slow),
        pytest.param("actuators.heater", {}, [[0, 0.5], [1, 1.5]], None, marks=slow),
        pytest.param(
            "actuators.heater", ON_THE_FLOOR | {"radiant": 0, "depth": 0.01}, [[0.5, 1], [0, 0]], [0, -1], marks=slow
        ),
        pytest.param("actuators.heater", {}, [[0, 1], [0, 1], [1, 2]], None, marks=slow),
    ],
    ids=["radiant panel", "operative sensor", "surface sensor", "radiator", "buried pipes", "radiator in 3D"],
)
def test_a_place_has_the_score_of_the_room_solved_anew(make_case, monkeypatch, key, keys, box, normal):
    tables = sunny_office() if len(box) == 2 else in_3d(sunny_office())
    case = changed(make_case(**tables), {f"{key}.{name}": value for name, value in keys.items()})
    only_at(monkeypatch, box, normal)
    found, moved = (rx.place(each, key, on=normal and "walls") for each in (case, changed(case, {f"{key}.box": box})))
    assert abs(found.current.score - moved.current.score) > 0.05
    assert found.best[0].score == pytest.approx(moved.current.score, rel=1e-5)
    assert found.best[0].input_range["heater"] == pytest.approx(moved.current.input_range["heater"], rel=1e-5)
    assert found.scores[0] == pytest.approx(moved.current.score, abs=0.02)  # The map takes few points and rays.


@slow
@pytest.mark.parametrize("key", ["sensors.thermostat", "actuators.heater"])
def test_with_comfort_and_limits_the_scores_are_near_those_of_a_run_with_pi(make_case, tmp_path, key):
    """PI is another controller than the scores assume, so they agree to a tenth, and not to rounding."""
    case = make_case(**with_comfort(sunny_office()), output={"snapshots": 0})
    found = rx.place(case, key, on="walls", heights=(0.2, 1.6))
    assert found.best[0].score < 0.8 * found.current.score
    for number, place in enumerate((found.current, found.best[0])):
        moved = changed(case, {f"{key}.box": place.box})
        run = rx.run_study(moved, tmp_path / str(number), figures=False).trajectories["main"]
        t = np.arange(30, 86400, 60)
        y, u = np.interp(t, run.t, run.readings["desk"]), np.interp(t, run.t, run.u[:, 0])
        error = y - np.clip(y, *(edge.at_times(t) for edge in case.sensors["desk"].comfort))
        assert place.score == pytest.approx(np.sqrt(np.mean(error**2)), abs=0.1 * found.current.score)
        assert place.rms_input == pytest.approx(np.sqrt(np.mean(u**2)), rel=0.1)


@slow
def test_a_heater_in_buoyant_air_is_scored_in_the_flow_that_it_makes(make_case, monkeypatch):
    air = {"buoyancy": True, "viscosity": 0.02, "diffusivity": 0.02, "infiltration": "1 ach"}
    case = make_case(**with_comfort(sunny_office()) | {"air": air})
    only_at(monkeypatch, box := [[0.5, 1], [0, 0.5]], None)
    found, moved = (rx.place(each, "heater") for each in (case, changed(case, {"actuators.heater.box": box})))
    assert found.best[0].score == pytest.approx(moved.current.score, rel=1e-3)
    assert found.scores[0] != pytest.approx(moved.current.score, rel=0.01)


def rod(make_case, heater, **sensors):
    """Still air that is cold at x = 0. A source of strength q at x = a gives the temperature q · min(x, a)."""
    return make_case(
        room={"size": [1, 0.1], "cell_size": 0.05},
        air={"velocity": [0, 0], "diffusivity": 1},
        boundaries={"cold": {"kind": "wall", "box": [[0, 0], [0, 0.1]], "thermal": "fixed"}},
        walls={"thermal": "insulated"},
        actuators={"heater": {"box": [[0.2, 0.3], [0, 0.1]], "shape": 10} | heater},
        sensors=sensors,
        controllers={"main": {"kind": "pi"}},
        simulation={"end_time": 5},
    )


def at(x, **keys):
    return {"box": [[x, x], [0.05, 0.05]], **keys}


def test_a_heater_that_is_too_weak_does_not_win_by_its_low_input(make_case, caplog):
    found = rx.place(rod(make_case, {"limits": [0, 2]}, probe=at(0.9, reference=1)), "heater")
    x = found.positions[:, 0]
    assert found.scores[x < 0.85] == pytest.approx(np.minimum(1 / x[x < 0.85], 2), rel=1e-3)
    assert set(found.difficulties[x < 0.49]) == {"limited"} and "limited" not in found.difficulties[x > 0.51]
    assert found.current.rms_error == pytest.approx(0.5) and "needs more than the actuators can give" in caplog.text
    assert all(place.position[0] > 0.5 and place.rms_error < 1e-6 for place in found.best)


def test_inside_the_band_there_is_no_error_and_the_least_input_wins(make_case):
    """A thermostat at x holds the low edge 1, so the seat at 0.6 gets 0.6 / x, unless the heater's limit forbids it."""
    heater = {"box": [[0.9, 1], [0, 0.1]], "limits": [0, 2.5]}
    case = rod(make_case, heater, probe=at(0.8), seat=at(0.6, comfort=[1, 2], measured=False))
    found = rx.place(case, "probe")
    x = found.positions[:, 0]
    is_checked = (x > 0.01) & (x < 0.9)
    seat = 0.6 * np.minimum(1 / x[is_checked], 2.5)
    assert found.scores[is_checked] == pytest.approx(np.maximum(1 - seat, 0), abs=1e-5)
    assert found.best[0].position[0] == pytest.approx(0.6, abs=found.step)
    assert not any(place.difficulty for place in found.best)  # Below x = 0.4 the seat is comfortable only by chance.


def test_an_unstable_room_gets_no_place_beyond_the_limits(make_case):
    """With the reaction 4, a source at a gives sin(2a) cos(2 − 2x) / (2 cos 2) beyond it, where the probe is."""
    case = rod(make_case, {"limits": [-1.2, 0]}, probe=at(1, reference=1))
    found = rx.place(changed(case, {"air.reaction": 4}), "heater")
    needed = -2 * np.cos(2) / np.sin(2 * found.positions[:, 0])
    assert set(found.difficulties[needed > 1.25]) == {"limited"} and "limited" not in found.difficulties[needed < 1.2]
    assert found.best[0].position[0] == pytest.approx(np.pi / 4, abs=found.step)


def test_the_thermostat_shares_the_work_of_several_actuators():
    """Against bounded least squares, in which each sensor's aim within its band is a further unknown."""
    random = np.random.default_rng(0)
    gain = np.eye(2) + random.uniform(0, 0.4, (100, 2, 2))
    unheld = random.uniform(17, 23, (100, 2))
    low, high = np.full(2, 21.0), np.full(2, 25.0)
    u = Thermostat(np.zeros(2), np.full(2, 3.0), np.zeros(2)).inputs(gain, unheld, low, high)
    for P, y, found in zip(gain, unheld, u, strict=True):
        matrix = np.block([[P, -np.eye(2)], [1e-4 * np.diag(np.linalg.norm(P, axis=0)), np.zeros((2, 2))]])
        best = scipy.optimize.lsq_linear(matrix, [*-y, 0, 0], ([0, 0, *low], [3, 3, *high]), "bvls", tol=1e-14).x
        assert found == pytest.approx(best[:2], abs=1e-4)


def test_a_heater_and_a_cooler_rest_between_the_edges():
    thermostat = Thermostat(np.array([0, -300.0]), np.array([500.0, 0]), np.zeros(2))
    unheld = np.array([[10.0], [20], [22], [25], [40]])
    u = thermostat.inputs(np.full((5, 1, 2), 0.01), unheld, np.array([21.0]), np.array([24.0]))
    assert u == pytest.approx(np.array([[500, 0], [100, 0], [0, 0], [0, -100], [0, -300]]), abs=1e-5)
    assert thermostat.is_at_full_power(u).tolist() == [True, False, False, False, True]


@pytest.mark.parametrize(("on", "heights"), [(None, (0.333, 0.6)), ("walls", (0.333, 0.333))])
def test_places_keep_to_the_heights(on, heights):
    found = rx.place(small_case(), "low", for_sensor="high", on=on, heights=heights)
    y = found.positions[:, 1]
    assert [y.min(), y.max()] == pytest.approx(heights)


def test_a_radiator_in_3d_turns_its_broad_side_to_the_wall(make_case):
    from roomfenicsx.mesh.room import Room
    from roomfenicsx.physics.placement.places import on_a_boundary
    from roomfenicsx.runtime.parallel import world

    room = Room(make_case(**in_3d(sunny_office())), world())
    places = on_a_boundary(room, "walls", np.array([0.8, 0.1, 0.6]), (0.5, 0.5), True)
    assert len(np.unique(places.normals, axis=0)) == 4
    assert np.sum(np.ptp(places.boxes, axis=2) * np.abs(places.normals), axis=1) == pytest.approx(0.1)


@slow
def test_two_ranks_find_the_same_places_for_a_radiant_panel(tmp_path):
    tables = with_comfort(sunny_office())
    tables["actuators"]["heater"] |= ON_THE_FLOOR
    (file := tmp_path / "office.toml").write_text(tomli_w.dumps(tables))
    arguments = ["heater", "--on", "walls", "--heights", "30cm", "5 ft", "-o", tmp_path / "two"]
    done = command("place", file, *arguments, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    one = rx.place(file, "heater", on="walls", heights=(0.3, 1.524))
    two = json.loads((tmp_path / "two/placement.json").read_text())
    assert [place["box"] for place in two["best"]] == [place.box for place in one.best]
    assert two["map"]["scores"] == pytest.approx(one.scores, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["heater", "--heights", "0.6", "0.2"], "Give the lower one first"),
        (["heater", "--heights", "1m", "2m"], 'units = "SI"'),
        (["heater", "--heights", "2", "3"], "Widen --heights"),
        (["high", "--set", "sensors.high.measured=false"], "only marks where people are"),
    ],
)
def test_refusals_name_the_cure(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["place", str(small_case_file(tmp_path)), *arguments]) == 2
    assert message in capsys.readouterr().err


@slow
def test_buried_pipes_stay_in_their_wall(make_case):
    tables = sunny_office()
    tables["actuators"]["heater"] = ON_THE_FLOOR | {"depth": 0.01}
    with pytest.raises(rx.InputError, match="Use --on walls"):
        rx.place(make_case(**tables), "heater", on="window")
