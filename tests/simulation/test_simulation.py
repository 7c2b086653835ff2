"""The simulation against SciPy's integrators on dense matrices, and its two methods against each other."""

import json
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import scipy.integrate
import scipy.signal
from helpers import flow_matrices, python, random_plant, reduced, small_case, standard_form

import roomfenicsx as rx
from roomfenicsx.simulation import resolution, simulator
from roomfenicsx.simulation.projection import Projection

THREE_LAGS = {"A": [[-1, 0, 0], [3, -3, 0], [0, 20, -20]], "B": [[2], [0], [0]], "C": [[0, 0, 1]]}


def square(t):
    return 1.0 + 4.0 * (t >= 3) - 4.5 * (t >= 7.3)


def by_scipy(A, B, C, controller, reference, times, breaks=()):
    """y and u at these times, from rest."""
    law, n = controller.law, len(A)

    def rate(t, state):
        x, z = state[:n], state[n:]
        v = law.u0 + law.K @ z
        excess = np.clip(v, law.windup_low, law.windup_high) - v
        e = C @ x - reference(t)
        return np.r_[A @ x + B @ np.clip(v, law.low, law.high), law.G1 @ z + law.G2 @ e + law.G3 @ excess]

    state, found = np.zeros(n + len(law.G1)), np.zeros((len(times), n + len(law.G1)))
    for start, end in zip([0, *breaks], [*breaks, times[-1]], strict=True):
        span = (start, end - 1e-12)
        part = scipy.integrate.solve_ivp(rate, span, state, "LSODA", dense_output=True, rtol=1e-9, atol=1e-11)
        inside = (times >= start) & (times <= end)
        found[inside], state = part.sol(times[inside]).T, part.y[:, -1]
    return found[:, :n] @ C.T, np.clip(law.u0 + found[:, n:] @ law.K.T, law.low, law.high)


@pytest.mark.parametrize("method", ["auto", "full"])
@pytest.mark.parametrize("kind", ["dual-observer", "pi"])
def test_a_loop_with_limits_and_jumps_matches_scipy(kind, method):
    plant = replace(rx.Plant.from_matrices(**THREE_LAGS), limits={"u1": (0.0, 1.5)})
    controller = rx.design_controller(plant, kind=kind)
    run = rx.simulate(plant, controller, {"y1": square}, end_time=12, method=method)
    y, u = by_scipy(*standard_form(plant), controller, square, run.t, (3, 7.3))
    assert (run.u.min(), run.u.max()) == (0, 1.5)
    assert run.y == pytest.approx(y, abs=1e-4)
    # In the instant of a jump, PI's input is as steep as the jump's time is sharp.
    is_clear = np.abs(run.t[:, None] - [0, 3, 7.3]).min(axis=1) > 0.005
    assert run.u[is_clear] == pytest.approx(u[is_clear], abs=1e-4 if method == "auto" else 2e-3)


def test_a_plant_with_a_pressure_matches_its_dense_equivalent():
    matrices = flow_matrices(cells=9)
    plant = rx.Plant.from_matrices(**matrices).select(["u1"], ["y1"])
    controller = rx.design_controller(plant, [0, 2])
    A, B, C, _ = reduced(matrices)
    for method in ("auto", "full"):
        run = rx.simulate(plant, controller, {"y1": "1 + sin(2*t)"}, end_time=3, method=method)
        y, _ = by_scipy(A, B[:, :1], C[:1], controller, lambda t: 1 + np.sin(2 * t), run.t)
        assert run.y == pytest.approx(y, abs=1e-4)


def test_the_default_rows_hold_the_peak_and_the_settling_time():
    plant = rx.Plant.from_matrices(**THREE_LAGS)
    controller = rx.design_controller(plant, alpha=2.5, weight=0.01)
    run = rx.simulate(plant, controller, {"y1": 1}, end_time=2000)
    t = np.linspace(0, 10, 100_001)
    y, u = by_scipy(*standard_form(plant), controller, lambda t: 1.0, t)
    assert run.peak_input == pytest.approx(np.abs(u).max(), rel=2e-3)
    assert run.settling_time == pytest.approx(t[np.abs(y[:, 0] - 1) > 0.02][-1], rel=0.02)


def test_a_time_step_that_hides_the_peak_is_warned_of(caplog):
    plant = rx.Plant.from_matrices(**THREE_LAGS)
    controller = rx.design_controller(plant, alpha=2.5, weight=0.01)
    run = rx.simulate(plant, controller, {"y1": 1}, end_time=100, time_step=10)
    assert len(run.t) == 11
    assert "misses the peak input" in caplog.text


def test_a_room_on_its_projection_matches_the_full_room(tmp_path):
    (tmp_path / "log.csv").write_text("t,wanted\n0,1\n0.7,2.5\n1.9,-1\n4,0.5\n")
    changes = {
        "actuators.heater.limits": [-3, 6],
        "actuators.heater.lag": 0.05,
        "sensors.low.reference": {"file": str(tmp_path / "log.csv"), "column": "wanted"},
        "controllers.main.frequencies": [0],
        "simulation.end_time": 2.5,
        "simulation.time_step": 0.05,
        "output.snapshots": 5,
    }
    quick, full = (
        rx.run_study(small_case(**changes, **{"simulation.method": method}), tmp_path / method, figures=False)
        for method in ("auto", "full")
    )
    assert [results.summary["simulation"]["method"] for results in (quick, full)] == ["projection", "full"]
    first, second = quick.trajectories["main"], full.trajectories["main"]
    assert first.u.max() == 6
    assert first.y == pytest.approx(second.y, abs=1e-4)
    assert first.temperature_range == pytest.approx(
        second.temperature_range, abs=1e-4 * np.ptp(second.temperature_range)
    )
    for file in sorted((tmp_path / "auto" / "fields").glob("temperature_*.vtu")):
        fields = (pyvista.read(path)["temperature_main"] for path in (file, tmp_path / "full" / "fields" / file.name))
        assert next(fields) == pytest.approx(next(fields), abs=1e-4)


@pytest.fixture(scope="module")
def rod():
    plant = random_plant(3)
    controller = rx.design_controller(plant)
    plant = replace(plant, initial_state=np.sign(np.sin(np.linspace(0, 40, plant.order))))
    return plant, controller, rx.simulate(plant, controller, {"y1": 1}, end_time=1, time_step=0.05, method="full")


def test_a_projection_that_fails_its_check_grows(rod, monkeypatch):
    plant, controller, full = rod
    plant.workspace.release()
    errors, estimate = [], Projection.error
    monkeypatch.setattr(simulator, "RESIDUAL_SHARES", (1e5, *simulator.RESIDUAL_SHARES))
    monkeypatch.setattr(Projection, "error", lambda *arguments: errors.append(estimate(*arguments)) or errors[-1])
    run = rx.simulate(plant, controller, {"y1": 1}, end_time=1, time_step=0.05)
    assert errors[0] > simulator.PROJECTION_ERROR > errors[-1]
    assert run.y == pytest.approx(full.y, abs=1e-4)


def test_without_a_good_projection_the_full_plant_stands_in(rod, monkeypatch):
    plant, controller, full = rod
    plant.workspace.release()
    monkeypatch.setattr(simulator, "RESIDUAL_SHARES", (1e5,))
    assert np.array_equal(rx.simulate(plant, controller, {"y1": 1}, end_time=1, time_step=0.05).y, full.y)


def test_noise_has_its_size_and_follows_the_seed():
    plant = replace(rx.Plant.from_matrices([[-1]], [[1]], [[1]]), noise={"y1": 0.2})
    # u = −z with z' = 1000 (e − z): the input shows the measurement at the end of each step.
    mirror = rx.Controller(-1e3 * np.eye(1), 1e3 * np.eye(1), -np.eye(1), "pi", ("u1",), ("y1",), (0,))
    first, again, other = (rx.simulate(plant, mirror, end_time=200, time_step=0.1, seed=seed) for seed in (1, 1, 2))
    assert np.std(first.u + first.y) == pytest.approx(0.2, rel=0.05)
    assert np.array_equal(first.u, again.u)
    assert abs(np.corrcoef(first.u[:, 0], other.u[:, 0])[0, 1]) < 0.1


ON_RANKS = """
import json, roomfenicsx as rx
from mpi4py import MPI
changes = {"room.cell_size": 0.2, "actuators.heater.limits": [0, 1.5], "sensors.desk.noise": 0.05}
plant = rx.assemble_plant(rx.load_case("starter", changes))
found = []
for kind, method in (("auto", "auto"), ("pi", "full")):
    controller = rx.design_controller(plant, kind=kind)
    run = rx.simulate(plant, controller, {"desk": "21 + 5*step(t - 1)"}, end_time=1.5, time_step=0.1, method=method)
    found += [*run.y[:, 0], *run.u[:, 0], *run.temperature_range]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_two_ranks_give_the_same_runs():
    one, two = (json.loads(python("-c", ON_RANKS, ranks=ranks).stdout) for ranks in (1, 2))
    assert two == pytest.approx(one, abs=1e-3)


@pytest.mark.parametrize("kind", ["observer", "dual-observer"])
def test_a_high_gain_keeps_the_digits_of_the_steady_input(kind):
    """In companion form the states reach 1e8, so "l2" gives gains of 1e6. The steady gain is 1."""
    A, B, C, _ = scipy.signal.tf2ss([1], np.poly1d([7200, 1]) * np.poly1d([600, 1]) * np.poly1d([60, 1]))
    plant = rx.Plant.from_matrices(A, B, C)
    run = rx.simulate(plant, rx.design_controller(plant, kind=kind), {"y1": 1}, end_time=72000)
    assert run.peak_input > 1e5
    assert run.u[-1] == pytest.approx([1], rel=1e-5)


def test_a_limit_that_is_passed_only_between_two_time_steps_still_acts():
    """After the load's jump, the input overshoots its limit and is back within a hundredth of the time step."""
    free = rx.Plant.from_matrices(**THREE_LAGS, Bd=[[-2], [0], [0]])
    plant = replace(free, limits={"u1": (-5.0, 1.02)})
    controller = rx.design_controller(plant, alpha=2.5, weight=0.01)
    loads = {"w1": "step(t - 1000)"}
    short = rx.simulate(plant, controller, disturbances={"w1": 1}, end_time=20, method="full")
    long = rx.simulate(plant, controller, disturbances=loads, end_time=200_000)
    assert long.u.max() == 1.02
    assert long.y.min() == pytest.approx(short.y.min(), rel=1e-3)
    assert np.interp(1000 + short.t, long.t, long.y[:, 0]) == pytest.approx(short.y[:, 0], abs=1e-3 * -short.y.min())


@pytest.mark.parametrize("jump", [30, 30.07])
def test_a_jump_stays_sharp_on_the_grid_and_off_it(jump):
    plant = rx.Plant.from_matrices(**THREE_LAGS)
    run = rx.simulate(plant, rx.design_controller(plant), {"y1": f"step(t - {jump})"}, end_time=200)
    assert np.trapezoid(run.reference[:, 0], run.t) == pytest.approx(200 - jump, abs=1e-5)


def test_too_few_rows_go_to_the_earliest_swings(monkeypatch, caplog):
    plant = rx.Plant.from_matrices([[-0.01, 5], [-5, -0.01]], [0, 1], [1, 0], x0=[1, 0])
    idle = rx.Controller(-np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), "pi", ("u1",), ("y1",), (0,))
    monkeypatch.setattr(resolution, "MOST_EXTRA_ROWS", 4000)
    monkeypatch.setattr(resolution, "RESERVE", 3000)
    run = rx.simulate(plant, idle, end_time=400)
    assert "too many swings" in caplog.text and len(run.t) < 4500
    t = np.linspace(0, 1.5, 500)
    assert np.interp(t, run.t, run.y[:, 0]) == pytest.approx(np.exp(-0.01 * t) * np.cos(5 * t), abs=1e-3)
