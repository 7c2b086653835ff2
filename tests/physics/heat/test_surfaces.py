"""Sun, radiation, leakage and buried pipes, against closed forms and published values."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from helpers import CONCRETE, INSULATION, PLASTER, ROOT, sunny_room

import roomfenicsx as rx

SIGMA = 5.670374e-8
WHOLE = [[0, 2], [0, 2]]


def mixed_square(**tables):
    """A closed section of 2 m × 2 m, whose air is well mixed."""
    room = {"size": [2, 2], "cell_size": 1, "radiation": True}
    return {"units": "SI", "room": room, "air": {"diffusivity": 1000}, "sensors": {"air": {"box": WHOLE}}} | tables


def wall(box, **keys):
    return {"kind": "wall", "box": box, **keys}


def operating_point(case):
    return rx.assemble_plant(case).physics.entries(None)["operating_point"]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_heat_balance_closes_and_no_mode_grows(make_case, dimension):
    plant = rx.assemble_plant(make_case(**sunny_room(dimension)))
    point = plant.physics.entries(None)["operating_point"]
    sun = sum(watts for key, watts in point["sources"].items() if "beam" in key or "diffuse" in key)
    assert sun > 10 and point["sources"]["air.infiltration"] < 0
    assert point["sources"]["disturbances.people"] == pytest.approx(200)
    assert point["sources"]["actuators.reheat"] == pytest.approx(point["inputs"]["reheat"])
    assert point["heat"]["floor"] == pytest.approx(0, abs=1e-5)
    assert sum(point["heat"].values()) == pytest.approx(sum(point["sources"].values()), rel=1e-8)
    assert rx.spectrum(plant, 1)[0].real < 0


def test_a_vaulted_room_with_a_pillar_keeps_its_balance_in_the_sun(make_case, tmp_path):
    (tmp_path / "room.geo").write_text(
        """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2}; Rectangle(2) = {-2, -2, 0, 4, 2};
        Disk(3) = {0.5, 0.8, 0, 0.3}; BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
        Physical Surface("air") = {4};"""
    )
    inside = wall([[-2, 2], [0, 0]], layers=[CONCRETE], temperature="same")
    tables = mixed_square(
        room={"mesh": "room.geo", "cell_size": 0.5},
        outdoors={"temperature": 5, "latitude": 45, "start": "06-01"},
        boundaries={"floor": inside, "pillar": inside | {"box": [[0.19, 0.81], [0.49, 1.11]]}},
        walls={"u_value": 2, "g_value": 0.3, "temperature": "outdoors"},
        sensors={"felt": {"box": [[-1, -0.5], [0.5, 1]], "reads": "operative"}},
        simulation={"end_time": "1 day"},
    )
    point = operating_point(make_case(**tables))
    assert point["heat"]["walls"] == pytest.approx(sum(point["sources"].values()), rel=1e-6)
    faces = point["surface_temperatures"]
    assert 5 < faces["walls"] < point["outputs"]["felt"] < faces["floor"]


def test_a_flow_from_cfd_keeps_its_balance_in_the_sun():
    changes = {
        "outdoors": {"temperature": 5, "latitude": 45, "start": "06-01"},
        "boundaries.skylight": wall([[4, 5], [3, 3]], u_value=2, g_value=0.5, temperature="outdoors"),
        "air.infiltration": "0.5 ach",
        "room.cell_size": 0.4,
    }
    point = operating_point(rx.load_case(ROOT / "demos" / "cfd" / "annex20.toml", changes))
    assert point["sources"]["disturbances.beam_up"] > 100
    assert sum(point["heat"].values()) == pytest.approx(sum(point["sources"].values()), rel=1e-3)


@pytest.mark.parametrize("buoyancy", [False, True])
def test_a_room_at_one_temperature_stays_there(make_case, buoyancy):
    tables = sunny_room() | {"outdoors": {"temperature": 16}, "controllers": {}, "disturbances": {}}
    tables["air"] |= {"buoyancy": True} if buoyancy else {}
    point = operating_point(make_case(**tables))
    found = [*point["temperature_range"], *point["surface_temperatures"].values(), *point["outputs"].values()]
    assert found == pytest.approx([16] * len(found), abs=1e-7)


def test_gray_walls_exchange_heat_as_their_network_says(make_case):
    """Two facing walls with emissivities 0.8 and 0.5, and two between them that only reflect."""
    boundaries = {
        "warm": wall([[0, 0], [0, 2]], thermal="fixed", temperature=21, emissivity=0.8),
        "cold": wall([[2, 2], [0, 2]], thermal="fixed", temperature=19, emissivity=0.5),
    }
    tables = mixed_square(boundaries=boundaries, walls={"emissivity": 0}, air={"diffusivity": 1e-12})
    transmitted = 0.6844  # by a slit that is as long as wide, and reflects diffusely (Berman, 1965)
    resistance = 0.2 / 0.8 + 0.5 / 0.5 + 1 / transmitted
    expected = 2 * SIGMA * (294.15**4 - 292.15**4) / resistance
    assert operating_point(make_case(**tables))["heat"]["cold"] == pytest.approx(expected, rel=0.01)


def test_the_sky_cools_and_leaks_bring_the_outdoor_air(make_case):
    """Sol-air temperature by hand, in a polar night."""
    outdoors = {"temperature": -10, "latitude": 89, "start": "12-21"}
    roof = wall([[0, 2], [2, 2]], u_value=2, temperature="outdoors")
    tables = mixed_square(outdoors=outdoors, boundaries={"roof": roof}, simulation={"end_time": "1 day"})
    tables["room"]["radiation"] = False
    tables["air"]["infiltration"] = "3 ach"
    T = 263.15
    sol_air = -10 + 0.04 * 0.9 * SIGMA * T**4 * (9.36e-6 * T**2 - 1)
    leak = 1206 * 3 * 4 / 3600
    expected = (2 * 2 * sol_air - 10 * leak) / (2 * 2 + leak)
    assert operating_point(make_case(**tables))["outputs"]["air"] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("hours", [2, 12, 24, 240])
def test_pipes_in_a_screed_match_the_transfer_matrices(make_case, hours):
    """The floor's only film is to air that has next to no heat capacity, and that a roof of 4 W/m²K cools."""
    screed = CONCRETE | {"thickness": 0.08}
    floor = wall([[0, 2], [0, 0]], layers=[screed, INSULATION], temperature=0, films=[0.1, 0.04])
    roof = wall([[0, 2], [2, 2]], u_value=4, temperature=0)
    tables = mixed_square(
        boundaries={"floor": floor, "roof": roof}, actuators={"pipes": {"boundary": "floor", "depth": 0.05}}
    )
    tables["room"]["radiation"] = False
    m = rx.assemble_plant(make_case(**tables)).to_scipy()
    s = 2j * np.pi / (3600 * hours)
    found = m["C"] @ scipy.sparse.linalg.spsolve((s * m["E"] - m["A"]).tocsc(), m["B"].astype(complex))

    def through(layer, thickness):
        """Takes (θ, flux away from the pipes) at a layer's far face to those at its near face."""
        k, capacity = layer["conductivity"], layer["density"] * layer["specific_heat"]
        return scipy.linalg.expm(thickness * np.array([[0, 1 / k], [s * capacity, 0]]))

    to_air = 4 + s * 1206 * 2
    above = through(screed, 0.05) @ [1 + 0.1 * to_air, to_air]
    below = through(screed, 0.03) @ through(INSULATION, 0.1) @ [0.04, 1]
    flux_for_one_kelvin = above[1] + above[0] * below[1] / below[0]
    assert found[0] == pytest.approx(1 / (2 * flux_for_one_kelvin), rel=0.01)


@pytest.mark.parametrize(
    ("layers", "published"),
    [
        ([CONCRETE], [20.04, 21.26, 23.48, 26.37, 30.00]),
        ([INSULATION], [25.09, 29.63, 30.00, 30.00, 30.00]),
        ([PLASTER, INSULATION, CONCRETE], [20.00, 20.26, 21.67, 24.90, 29.95]),
        ([CONCRETE, INSULATION, PLASTER], [20.00, 20.06, 20.25, 20.63, 23.17]),
    ],
)
def test_the_walls_of_iso_13791(make_case, layers, published):
    """The outside rises by 10 K in an hour. The air is that after 2, 6, 12, 24 and 120 hours."""
    walls = {"layers": layers, "films": [1 / 2.5, 1 / 8], "emissivity": 0, "temperature": "outdoors"}
    tables = mixed_square(outdoors={"temperature": 0}, walls=walls, air={"diffusivity": 1000, "heat_capacity": 1})
    m = rx.assemble_plant(make_case(**tables)).to_scipy()
    rates, modes = scipy.linalg.eig(m["A"].toarray(), m["E"].toarray())
    steady = np.linalg.solve(modes, -np.linalg.solve(m["A"].toarray(), m["Bd"][:, 0]))

    def after(t):
        left = (np.exp(rates * t) - np.exp(rates * (t - 3600))) / (3600 * rates)
        return 20 + 10 * (m["C"] @ modes @ (steady * (1 - left)))[0].real

    assert [after(3600 * hours) for hours in (2, 6, 12, 24, 120)] == pytest.approx(published, abs=0.1)


def test_a_window_lets_in_its_share_of_the_sun_and_black_walls_keep_it(make_case):
    window = wall([[0, 2], [2, 2]], u_value=1, g_value=0.001, temperature="outdoors")
    outdoors = {"temperature": 20, "latitude": 30, "start": "06-01"}
    tables = mixed_square(outdoors=outdoors, boundaries={"skylight": window}, simulation={"end_time": "1 day"})
    point = operating_point(make_case(**tables | {"walls": {"absorptance": 1}}))
    for name in ("beam_up", "diffuse_up"):
        assert point["sources"][f"disturbances.{name}"] == pytest.approx(2 * 0.001 * point["disturbances"][name])
        assert point["disturbances"][name] > 20


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("outdoors", None, "Add a table [outdoors]"),
        ("actuators.pipes.depth", 0.15, "cuts the wall above"),
        ("actuators.pipes.depth", 0.5, "thinner than the depth"),
        ("actuators.pipes.boundary", "window", "no layers"),
        ("actuators.pipes.radiant", 0.5, "cannot go with depth"),
        ("actuators.reheat.boundary", "floor", "name an inlet"),
        ("sensors.desk.reads", "surface", "lies in the air"),
        ("boundaries.window.temperature", 5, "makes a window"),
        ("boundaries.window.u_value", 9, "inside film alone"),
        ("boundaries.window.emissivity", 1.2, "from 0 to 1"),
        ("disturbances.sky", {"box": [[1, 2], [0.5, 1]], "signal": 1}, "name of another"),
    ],
)
def test_what_cannot_work_is_refused(make_case, key, value, words):
    table = tables = sunny_room()
    *parents, last = key.split(".")
    for parent in parents:
        table = table[parent]
    table[last] = value
    with pytest.raises(rx.InputError) as refusal:
        rx.assemble_plant(make_case(**{name: table for name, table in tables.items() if table is not None}))
    assert words in str(refusal.value)


def test_place_moves_a_thermostat_in_the_sun(make_case):
    tables = sunny_room()
    tables["sensors"] = {"desk": tables["sensors"]["desk"], "thermostat": {"box": [[2, 2], [1, 1]], "reference": 21}}
    tables["controllers"] = {"main": {"kind": "pi", "sensors": ["thermostat"], "actuators": ["panel"]}}
    case = make_case(**tables)
    placement = rx.place(case, "thermostat", for_sensor="desk")
    assert 0 < placement.best[0].score < placement.current.score
