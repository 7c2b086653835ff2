"""Limits and anti-windup, in the simulation, in Python and in compiled C."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import DATA

import roomfenicsx as rx

DAILY = [0, 2 * np.pi / 24]
WEATHER = {"weather": "5 * sin(2*pi*t/24)"}
KINDS = ["auto", "observer", "low-gain", "pi"]


@pytest.fixture(scope="module")
def starter():
    changes = {"room.cell_size": 0.2, "actuators.heater.limits": [0, 1.5]}
    plant = rx.assemble_plant(rx.load_case("starter", changes))
    return plant, {kind: rx.design_controller(plant, DAILY, kind=kind) for kind in KINDS}


def recovery(plant, controller, hours, band=0.3):
    """The time from the end of a reference out of reach until the error stays within the band."""
    reference = {"desk": f"21 + 5*step(t - 24) - 5*step(t - {24 + hours})"}
    run = rx.simulate(plant, controller, reference, WEATHER, end_time=24 + hours + 120)
    assert run.u.min() >= 0
    assert run.u.max() == 1.5
    return run.t[np.abs(run.error[:, 0]) > band][-1] - 24 - hours


@pytest.mark.parametrize("hours", [6, 300])
@pytest.mark.parametrize(("kind", "within"), [("auto", 1), ("pi", 1), ("observer", 3), ("low-gain", 72)])
def test_the_loop_recovers_however_long_the_heater_was_at_its_limit(starter, kind, within, hours):
    plant, controllers = starter
    assert recovery(plant, controllers[kind], hours) < within


def test_clipping_alone_does_not_recover(starter):
    plant, controllers = starter
    assert recovery(plant, replace(controllers["auto"], G3=0.0), 6) > 10


def test_limits_that_are_not_met_change_nothing(starter):
    plant, _ = starter
    free, wide = replace(plant, limits={}), replace(plant, limits={"heater": (-100, 100)})
    runs = [
        rx.simulate(each, rx.design_controller(each, DAILY), {"desk": 21}, WEATHER, end_time=12, time_step=0.1)
        for each in (free, wide)
    ]
    assert runs[1].u == pytest.approx(runs[0].u, abs=1e-8)


def test_the_default_does_not_ask_for_many_times_the_heater():
    changes = {"room.cell_size": 0.2, "actuators.heater.limits": [0, 1.5], "controllers.main.frequencies": [0]}
    plant = rx.assemble_plant(rx.load_case("starter", changes | {"sensors.desk.reference": "19 + 2*step(t - 5)"}))
    free = replace(plant, limits={})
    for kind in ("auto", "pi"):
        unclipped = replace(rx.design_controller(plant, kind=kind), low=-np.inf, high=np.inf, G3=0.0)
        run = rx.simulate(free, unclipped, {"desk": "19 + 2*step(t - 5)"}, end_time=8)
        after = run.u[run.t >= 4.9, 0]
        assert np.ptp(after) < 2.05 * 1.5


def zones(actuators, sensors):
    """A row of rooms that share walls, with a heater or a cooler in some."""
    A = 3 * (np.diag([-2.0, -2.6, -2.6, -2.6, -2.6, -2.0]) + np.eye(6, k=1) + np.eye(6, k=-1))
    B = np.column_stack([6.0 * sign * np.eye(6)[zone] for zone, sign in actuators])
    plant = rx.Plant.from_matrices(A, B, np.eye(6)[sensors])
    return replace(plant, limits=dict.fromkeys(plant.actuators, (0.0, 1.0))), A, B, np.eye(6)[sensors]


LAYOUTS = {
    "one heater": ([(0, 1)], [1]),
    "two zones": ([(0, 1), (5, 1)], [1, 4]),
    "heater and cooler": ([(0, 1), (3, -1)], [1]),
}


class Compiled:
    def __init__(self, controller, sample_time, folder):
        controller.export(folder / "loop.c", sample_time)
        flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "loop.c", "-o", "loop.so"], cwd=folder, check=True)
        self.library, self.z = ctypes.CDLL(str(folder / "loop.so")), np.ones(len(controller.G1))
        self.inputs = len(controller.actuators)
        self.library.loop_init(self.z.ctypes)

    def step(self, e):
        u = np.zeros(self.inputs)
        self.library.loop_step(self.z.ctypes, e.ctypes, u.ctypes)
        return u


@pytest.mark.parametrize("kind", ["dual-observer", "observer", "low-gain", "pi"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_compiled_c_recovers_from_random_episodes(layout, kind, tmp_path):
    plant, A, B, C = zones(*LAYOUTS[layout])
    controller = rx.design_controller(plant, kind=kind)
    T, random = 0.01, np.random.default_rng([len(layout), len(kind)])
    compiled, in_python = Compiled(controller, T, tmp_path), controller.sampled(T)
    step = scipy.linalg.expm(T * A)
    held, gain, x = np.linalg.solve(A, (step - np.eye(6)) @ B), -C @ np.linalg.solve(A, B), np.zeros(6)

    def hold(reference, steps):
        nonlocal x
        for _ in range(steps):
            e = C @ x - reference
            u = compiled.step(e)
            assert np.all((u >= 0) & (u <= 1))
            assert np.abs(u - in_python.step(e)).max() < 1e-9
            x = step @ x + held @ u
        return np.abs(e).max()

    settling = 3000 if kind == "low-gain" else 1500
    for _ in range(2):
        out_of_reach = random.choice([-1, 1], len(C)) * random.uniform(2, 20, len(C))
        assert hold(out_of_reach, 800) > 0.5
        size = np.abs(compiled.z).max()
        hold(out_of_reach, random.integers(100, 800))
        assert np.abs(compiled.z).max() < 1.1 * size
        assert hold(gain @ random.uniform(0.2, 0.8, len(B.T)), settling) < 0.005


def test_a_cooler_takes_over_from_a_heater_and_never_works_against_it():
    cooler = {"box": [[3.0, 3.6], [2.0, 2.4]], "limits": [-800, 0], "lag": 120}
    changes = {"air.buoyancy": None, "room.cell_size": 0.4, "actuators.cooler": cooler}
    plant = rx.assemble_plant(rx.load_case(DATA / "radiator_office.toml", changes))
    areas = {}
    for kind in ("auto", "pi"):
        controller = rx.design_controller(plant, [0, 2 * np.pi / 86400], kind=kind)
        run = rx.simulate(plant, controller, {"desk": 20}, {"people": "500 * step(t - hour)"}, end_time="6 h")
        heating, cooling = run.u.T
        assert heating[0] > 0 > cooling[-1]
        assert np.abs(heating * cooling).max() < 1
        assert run.final_error < 0.05
        areas[kind] = np.trapezoid(np.abs(run.error[:, 0]), run.t)
    assert areas["auto"] < 1.5 * areas["pi"]
