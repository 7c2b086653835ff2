import json

import numpy as np
import pytest
import scipy.linalg
from helpers import command, small_case, small_case_file
from PIL import Image

import roomfenicsx as rx
from roomfenicsx.case.load import changed
from roomfenicsx.cli import main

DAY = 86400
# Watts, a lag, walls that store heat, and a temperature outside that varies.
OFFICE = {
    "units": "SI",
    "air": {"velocity": [0, 0], "diffusivity": 0.01},
    "boundaries": {
        "window": {
            "kind": "wall",
            "box": [[0, 0], [0.5, 1.5]],
            "u_value": 5,
            "temperature": "2 + 6 * sin(2*pi*t/day)",
        }
    },
    "walls": {
        "layers": [{"thickness": 0.02, "conductivity": 0.1, "density": 600, "specific_heat": 1000}],
        "temperature": 17,
    },
    "actuators": {"radiator": {"box": [[2, 2.5], [0, 0]], "lag": "20 min"}},
    "disturbances": {"people": {"box": [[1, 2], [0, 1]], "signal": "100 + 100 * cos(4*pi*t/day)"}},
    "sensors": {
        "thermostat": {"box": [[3, 3], [1, 1.5]], "lag": "30 min"},
        "desk": {"box": [[1, 1.5], [0.5, 1]], "reference": "21 + cos(2*pi*t/day)"},
    },
    "controllers": {"main": {"sensors": ["desk"]}},
}


def fixed_mesh(folder, width, height, cell_size):
    """A [room] that stays as it is when a box moves, which the built-in grid does not."""
    (file := folder / "room.geo").write_text(
        f"""SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, {width}, {height}}};
        Transfinite Curve{{1, 3}} = {width / cell_size + 1}; Transfinite Curve{{2, 4}} = {height / cell_size + 1};
        Transfinite Surface{{1}};
        """
    )
    return {"mesh": str(file)}


@pytest.fixture
def office(make_case, tmp_path):
    room = fixed_mesh(tmp_path, 3, 2, 0.5) | {"depth": 4}
    return lambda **tables: make_case(**OFFICE | {"room": room} | tables)


def settled_response(plant, sensors, omega, references, disturbances):
    """The amplitudes of the inputs that hold `sensors`, and of all readings, by dense algebra."""
    m, held = plant.to_scipy(), [plant.sensors.index(name) for name in sensors]
    sources = np.column_stack([m["B"], m["Bd"] @ disturbances + np.ravel(m["f"]) * (omega == 0)])
    responses = m["C"] @ np.linalg.solve((1j * omega * m["E"] - m["A"]).toarray(), sources)
    P, free = responses[:, :-1], responses[:, -1] + np.ravel(m["y0"]) * (omega == 0)
    u = np.linalg.pinv(P[held]) @ (references - free[held])
    return u, P @ u + free


def simulated_error(plant, controller, judge, omega, reference, disturbances):
    """The rms error at `judge` once the loop has settled, by exact steps.

    Signals are rows of factors on 1, cos ωt, sin ωt, cos 2ωt, …, which are states of the simulation too.
    """
    m, G1, G2, count = plant.to_scipy(), controller.G1, controller.G2, len(reference)
    one, h = np.eye(count)[0], 2 * np.pi / omega / 50
    sources = m["Bd"] @ [disturbances[name] for name in plant.disturbances] + np.outer(m["f"], one)
    A, B, F = (np.linalg.solve(m["E"].toarray(), X) for X in (m["A"].toarray(), m["B"], sources))
    errors = np.hstack([m["C"], np.zeros((len(m["C"]), len(G1))), np.outer(m["y0"], one) - reference])
    waves = scipy.linalg.block_diag(0, *([[0, -k * omega], [k * omega, 0]] for k in range(1, count // 2 + 1)))
    loop = scipy.linalg.block_diag(A, G1, waves)
    loop[: len(A), len(A) :] = np.hstack([B @ controller.K, F])
    loop[len(A) : -count] += G2 @ errors[[plant.sensors.index(controller.sensors[0])]]
    step, start = scipy.linalg.expm(h * loop), np.r_[np.zeros(len(loop) - count), 1, [1, 0] * (count // 2)]
    states = [np.linalg.matrix_power(step, int(20 / rx.stability_margin(plant, controller) / h)) @ start]
    while len(states) < 50:
        states.append(step @ states[-1])
    return np.sqrt(np.mean((states @ errors[plant.sensors.index(judge)]) ** 2))


def test_a_moved_sensor_gives_its_score_in_a_simulation(tmp_path):
    case = small_case(room=fixed_mesh(tmp_path, 1, 1, 0.125))
    found = rx.place(case, "low", for_sensor="high")
    assert found.best[0].position == pytest.approx((0.25, 0.75), abs=found.step)
    for place in (found.current, found.best[1]):
        plant = rx.assemble_plant(changed(case, {"sensors.low.box": place.box}))
        controller = rx.design_controller(plant, [1, 2, 3], sensors=["low"], kind="observer", alpha=0.5)
        error = simulated_error(plant, controller, "high", 1, [0, 0, 1, 2, 0, 0, 0], {"draught": [0] * 5 + [1.5, 0]})
        assert error == pytest.approx(place.score, rel=1e-4)


def test_a_thermostat_on_a_wall_gives_its_score_in_a_simulation(office):
    case, omega = office(controllers={"main": {"sensors": ["thermostat"]}}), 2 * np.pi / DAY
    found = rx.place(case, "thermostat", on="walls")
    assert found.best[0].score < found.current.score
    plant = rx.assemble_plant(changed(case, {"sensors.thermostat.box": found.best[0].box}))
    controller = rx.design_controller(plant, [0, omega, 2 * omega], sensors=["thermostat"], kind="low-gain")
    disturbances = {name: [2, 0, 6, 0, 0] for name in plant.disturbances} | {"people": [100, 0, 0, 100, 0]}
    error = simulated_error(plant, controller, "desk", omega, [21, 1, 0, 0, 0], disturbances)
    assert error == pytest.approx(found.best[0].score, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("on", ["walls", None])
def test_a_moved_actuator_gives_its_score_in_a_run(office, tmp_path, on):
    case = office(simulation={"end_time": 4 * DAY}, output={"snapshots": 0})
    found = rx.place(case, "radiator", on=on)
    best = found.best[0]
    assert best.score < 0.95 * found.current.score and f"{best.score:.3g} W" in found.sentence
    moved = changed(case, {"actuators.radiator.box": best.box})
    run = rx.run_study(moved, tmp_path / "out", figures=False).trajectories["main"]
    u = np.interp(np.linspace(3 * DAY, 4 * DAY, 1000, endpoint=False), run.t, run.u[:, 0])
    assert np.sqrt(np.mean(u**2)) == pytest.approx(best.score, rel=2e-3)
    assert [u.min(), u.max()] == pytest.approx(best.input_range["radiator"], abs=2e-3 * best.score)


@pytest.mark.slow
def test_the_map_holds_each_places_score_with_several_devices(tmp_path):
    second = {"actuators.floor.box": [[0.5, 0.75], [0.125, 0.25]], "controllers.main.sensors": ["low", "high"]}
    case = small_case(
        room=fixed_mesh(tmp_path, 1, 1, 0.125),
        **second,
        **{"sensors.high.reference": "1 + sin(t)", "sensors.low.reference": 2},
    )
    found = rx.place(case, "floor")
    usual = np.flatnonzero(found.difficulties == "")
    for row in np.random.default_rng(0).choice(usual, 3):
        box = (found.positions[row, :, None] + [[-0.125, 0.125], [-0.0625, 0.0625]]).round(10).tolist()
        plant = rx.assemble_plant(changed(case, {"actuators.floor.box": box}))
        parts = [(0, [2, 1], 0), (1, [0, -1j], 0), (3, [0, 0], 1.5)]
        inputs = [settled_response(plant, ["low", "high"], w, np.array(r), np.array([d]))[0] for w, r, d in parts]
        squares = np.sum(np.abs(inputs) ** 2, axis=1) @ [1, 0.5, 0.5]
        assert found.scores[row] == pytest.approx(np.sqrt(squares), rel=0.02)


def test_a_schedule_counts_with_its_fourier_series(office, tmp_path):
    people = {"people": {"box": [[1, 2], [0, 1]], "signal": {"daily": {"06:00": 400, "18:00": 0}}}}
    grid = {"size": [3, 2], "cell_size": 0.5, "depth": 4}
    case = office(room=grid, disturbances=people, controllers={"main": {"sensors": ["thermostat"]}})
    found, plant = rx.place(case, "thermostat", output=tmp_path), rx.assemble_plant(case)
    count = round(DAY / json.loads((tmp_path / "placement.json").read_text())["shortest_period"])
    square_wave = [200, *(-800 / (np.pi * k) * np.sin(k * np.pi / 2) for k in range(1, count + 1))]
    assert np.sum(np.square(square_wave[1:])) / 2 > 0.95 * 200**2
    squares = 0
    for k, heat in enumerate(square_wave):
        reference, outside = {0: (21, 2), 1: (1, -6j)}.get(k, (0, 0))
        w = np.array([heat if name == "people" else outside for name in plant.disturbances])
        _, y = settled_response(plant, ["thermostat"], 2 * np.pi * k / DAY, reference, w)
        squares += abs(y[1] - reference) ** 2 / (2 if k else 1)
    assert found.current.score == pytest.approx(np.sqrt(squares), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["radiator", "thermostat"])
def test_a_buoyant_room_is_scored_on_its_linearisation(office, monkeypatch, name):
    """Today's box, taken as one of the places, must get the score of the plant's own column or row."""
    from roomfenicsx.physics.placement.moved_device import MovedDevice
    from roomfenicsx.physics.placement.places import Places

    held = "thermostat" if name == "thermostat" else "desk"
    case = office(
        air={"buoyancy": True, "viscosity": 0.05, "diffusivity": 0.02}, controllers={"a": {"sensors": [held]}}
    )
    case = changed(case, {"sensors.thermostat.reference": "21 + cos(2*pi*t/day)"})
    monkeypatch.setattr(MovedDevice, "places", lambda device: Places(device.box[None], 0.1))
    found, plant = rx.place(case, name, on="walls"), rx.assemble_plant(case)
    squares = 0
    for k, (reference, people, outside) in enumerate([(21, 100, 2), (1, 0, -6j), (0, 100, 0)]):
        w = np.array([people if signal == "people" else outside for signal in plant.disturbances])
        u, y = settled_response(plant, [held], 2 * np.pi * k / DAY, reference, w)
        squares += abs(u[0] if name == "radiator" else y[1] - reference) ** 2 / (2 if k else 1)
    assert [found.current.score, found.best[0].score] == pytest.approx([np.sqrt(squares)] * 2, rel=1e-4)


def test_in_a_duct_places_upstream_and_far_downstream_are_hard(make_case, caplog):
    """Upstream, nothing is felt. Downstream, the delay is the distance, which at ω = 2 is half a period from π/2 on."""
    ends = {"in": {"kind": "inlet", "box": [[0, 0], [0, 0.25]], "velocity": [1, 0]}}
    case = make_case(
        room={"size": [4, 0.25], "cell_size": 0.0625},
        air={"velocity": [1, 0], "diffusivity": 0.02},
        boundaries=ends | {"out": {"kind": "outlet", "box": [[4, 4], [0, 0.25]]}},
        walls={"thermal": "insulated"},
        actuators={"coil": {"box": [[0.875, 1.125], [0, 0.25]]}},
        sensors={
            "probe": {"box": [[3.5, 3.625], [0, 0.25]]},
            "room": {"box": [[1.5, 1.625], [0, 0.25]], "reference": "1 + sin(2*t)"},
        },
        controllers={"main": {"sensors": ["probe"]}},
    )
    found = rx.place(case, "probe")
    x = found.positions[:, 0]
    assert set(found.difficulties[x < 0.7]) <= {"weak", "backwards"}
    assert set(found.difficulties[(x > 1) & (x < 0.9 + np.pi / 2)]) == {""}
    assert set(found.difficulties[x > 1.1 + np.pi / 2]) == {"late"}
    assert found.current.difficulty == "late" and "today's place, (3.562, 0.125), the loop would be hard" in caplog.text


def test_places_that_do_not_see_an_unstable_mode_are_hard(make_case):
    """The mode is sin(πx), so a sensor within a tenth of its median, sin(π/4), of either end is blind to it."""
    cold = {name: {"kind": "wall", "box": [[x, x], [0, 0.25]], "thermal": "fixed"} for x, name in enumerate("ab")}
    case = make_case(
        room={"size": [1, 0.25], "cell_size": 0.0625},
        air={"velocity": [0, 0], "diffusivity": 1, "reaction": 12},
        boundaries=cold,
        walls={"thermal": "insulated"},
        actuators={"cooler": {"box": [[0.25, 0.75], [0, 0.25]]}},
        sensors={"probe": {"box": [[0.3, 0.3], [0.1, 0.1]]}, "core": {"box": [[0.4, 0.6], [0, 0.25]], "reference": 1}},
        controllers={"main": {"sensors": ["probe"]}},
    )
    found = rx.place(case, "probe")
    seen = np.sin(np.pi * found.positions[:, 0]) / np.sin(np.pi / 4)
    assert set(found.difficulties[seen < 0.09]) == {"hidden"} and set(found.difficulties[seen > 0.11]) == {""}


def test_no_place_on_the_map_crosses_a_thin_shelf():
    found = rx.place(small_case(**{"room.obstacles": [[[0.25, 0.75], [0.5, 0.505]]]}), "low", for_sensor="high")
    x, y = found.positions.T
    is_level = (y > 0.376) & (y < 0.629)
    assert not np.any(is_level & (x > 0.126) & (x < 0.874)) and np.any(is_level)


def test_more_places_take_no_more_solves(monkeypatch):
    from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
    from roomfenicsx.physics.placement.places import PLACES

    solves, solve, counts = [], SparsePencil.solve, {}
    monkeypatch.setattr(SparsePencil, "solve", lambda *given, **keys: solves.append(1) or solve(*given, **keys))
    for wanted in (50, 5000):
        monkeypatch.setitem(PLACES, 2, wanted)
        solves.clear()
        counts[len(rx.place(small_case(), "heater").scores)] = len(solves)
    assert max(counts) > 50 * min(counts) and len(set(counts.values())) == 1 and solves


@pytest.mark.parametrize("on", [["--on", "walls"], []])
def test_a_room_in_3d(tmp_path, capsys, on):
    """Still air between a warm and a cold end is linear in x, so the best places have the desk's x."""
    (case := tmp_path / "box.toml").write_text(
        """
        room = { size = [2, 1, 1], cell_size = 0.5 }
        air = { velocity = [0, 0, 0], diffusivity = 1 }
        walls = { thermal = "insulated" }
        boundaries.cold = { kind = "wall", box = [[2, 2], [0, 1], [0, 1]], thermal = "fixed" }
        actuators.panel = { box = [[0, 0], [0, 1], [0, 1]] }
        sensors.thermostat = { box = [[1.4, 1.6], [0, 0], [0.4, 0.6]], reference = 3 }
        controllers.main = {}
        """
    )
    desk = ["--for", "desk", "--set", "sensors.desk.box=[[0.25, 0.75], [0, 1], [0, 1]]"]
    assert main(["place", str(case), "thermostat", *desk, *on, "-o", str(tmp_path / "out")]) == 0
    stored = json.loads((tmp_path / "out/placement.json").read_text())
    assert stored["current"]["score"] == pytest.approx(6) and stored["current"]["position"] == [1.5, 0, 0.5]
    assert all(abs(place["position"][0] - 0.5) < 0.05 for place in stored["best"])
    x = np.array(stored["map"]["positions"])[:, 0]
    scores = np.array(stored["map"]["scores"], float)
    assert scores[x < 1.9] == pytest.approx(np.abs(4.5 / (2 - x[x < 1.9]) - 3), abs=1e-5)
    assert stored["sentence"] in " ".join(capsys.readouterr().out.split())
    assert np.std(Image.open(tmp_path / "out/placement.png").convert("L")) > 10


@pytest.mark.slow
def test_two_ranks_find_the_same_places(tmp_path):
    case = small_case_file(tmp_path)
    done = command("place", case, "heater", "-o", tmp_path / "two", ranks=2, timeout=120)
    assert done.returncode == 0 and done.stdout.count("Moving heater") == 1, done.stderr
    one, two = rx.place(case, "heater"), json.loads((tmp_path / "two/placement.json").read_text())
    assert [place["box"] for place in two["best"]] == [place.box for place in one.best]
    assert two["map"]["scores"] == pytest.approx(one.scores, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["heatr"], "Did you mean 'heater'"),
        (["heater", "--on", "wals"], "Did you mean 'walls'"),
        (["heater", "--for", "lwo"], "Did you mean 'low'"),
        (["high", "--for", "low"], "does not use high"),
        (["low", "--set", "sensors.high="], "marks where people sit"),
        (["low", "--set", "sensors.high.reference=t"], "grows for ever"),
        (["low", "--on", "inlet", "--set", "sensors.low.box=[[0, 1], [0, 0.9]]"], "fits nowhere"),
        (["heater", "--set", "controllers="], "Add a table [controllers.main]"),
        (["heater", "-o", "small.toml/out"], "cannot be written"),
    ],
)
def test_refusals_name_the_cure(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["place", str(small_case_file(tmp_path)), *arguments]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "results").exists()
