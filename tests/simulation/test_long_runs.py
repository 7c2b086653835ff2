"""A long run is made in parts and on a truncated projection. Neither may show in its results."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
from helpers import random_plant, standard_form

import roomfenicsx as rx
from roomfenicsx.control.law import Law
from roomfenicsx.linalg.dense.system import DenseSystem, feedback_matrix
from roomfenicsx.simulation import exact, projection, signals
from roomfenicsx.simulation.exact import ExactLoop, SmallPlant
from roomfenicsx.simulation.signals import TICKS, Signals
from roomfenicsx.simulation.timing import Timing

ZONES = 4
A = np.eye(ZONES, k=1) + np.eye(ZONES, k=-1) - 3 * np.eye(ZONES)
RATES = np.array([1.0, 1.3, 1.7, 2.3])  # Each zone's reference, sin(rate · t), drives its input into both limits.
END, STEPS = 6.0, 60


def zones(gain=-4.0, limit=1.0):
    """Coupled zones, each with the law z' = gain · e − z + (u − z), and u = z within its limits."""
    one, zeros, limits = np.eye(ZONES), np.zeros(ZONES), np.full(ZONES, limit)
    plant = SmallPlant(A, one, one[:, :0], zeros, one, zeros)
    law = Law(-one, gain * one, one, one, -limits, limits, zeros, -limits, limits)
    functions = [lambda t, rate=rate: np.sin(rate * t) for rate in RATES]
    return ExactLoop(
        plant, law, Signals(functions, ("",) * ZONES, Timing(END, STEPS), np.zeros(0)), np.zeros((STEPS, ZONES))
    )


@pytest.mark.parametrize("budget", ["STATE_BYTES", "MATRIX_BYTES"])
def test_a_run_in_parts_matches_scipy(budget, monkeypatch):
    def rate(t, state):
        x, z, _ = np.split(state, 3)
        u = np.clip(z, -1, 1)
        return np.r_[A @ x + u, -4 * (x - np.sin(RATES * t)) - 2 * z + u, u]

    monkeypatch.setattr(exact, budget, 5000)
    monkeypatch.setattr(exact, "PIECES_AT_ONCE", 7)
    loop = zones()
    parts = list(loop.march())
    truth = scipy.integrate.solve_ivp(rate, (0, END), np.zeros(3 * ZONES), dense_output=True, rtol=1e-9, atol=1e-11)
    assert len(parts) > 10
    assert [part.ticks[0] for part in parts] == [0, *(part.ticks[-1] for part in parts[:-1])]
    assert parts[-1].ticks[-1] == STEPS * TICKS
    for part in parts:
        assert part.states @ loop.y.T == pytest.approx(truth.sol(loop.signals.time_of(part.ticks))[:ZONES].T, abs=1e-5)
    assert 0.1 * sum(loop.integrals(part)[1] for part in parts) == pytest.approx(truth.y[-ZONES:, -1], abs=1e-5)


def test_the_matrices_of_many_limits_do_not_pile_up(monkeypatch):
    def peak():
        tracemalloc.start()
        ends = [part.states[-1].copy() for part in zones().march()]
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, ends[-1]

    monkeypatch.setattr(exact, "STATE_BYTES", 200_000)
    unbounded, end = peak()
    monkeypatch.setattr(exact, "MATRIX_BYTES", unbounded // 20)
    bounded, same_end = peak()
    assert bounded < unbounded / 3
    assert same_end == pytest.approx(end, abs=1e-12)


def test_an_unstable_run_in_parts_ends_where_the_whole_one_does(monkeypatch):
    whole = zones(gain=8000.0, limit=np.inf).run_roughly()
    monkeypatch.setattr(exact, "STATE_BYTES", 1000)
    in_parts = zones(gain=8000.0, limit=np.inf).run_roughly()
    assert 0 < whole.ticks[-1] < STEPS * TICKS
    assert np.array_equal(in_parts.ticks, whole.ticks)
    assert in_parts.states == pytest.approx(whole.states)


def test_signals_that_are_fitted_in_turn_have_the_same_pieces(monkeypatch):
    times = np.linspace(0, 1, 38)
    values = np.random.default_rng(0).normal(size=len(times))
    log = Signals([lambda t: np.interp(t, times, values), np.cos], ("log", "wave"), Timing(1, 10), times)
    at_once = log.pieces
    monkeypatch.setattr(signals, "VALUES_AT_ONCE", 5)
    in_turn = replace(log).pieces
    assert np.array_equal(in_turn.starts, at_once.starts)
    assert np.array_equal(in_turn.starts + in_turn.lengths, [*in_turn.starts[1:], 10 * TICKS])
    assert in_turn.coefficients == pytest.approx(at_once.coefficients, abs=1e-12)


@pytest.fixture(scope="module")
def rod():
    plant = random_plant(3, n=120)
    return plant, rx.design_controller(plant, kind="pi")


@pytest.mark.parametrize(("truncation", "is_first_try_good"), [(projection.TRUNCATION, True), (1e3, False)])
def test_a_long_run_on_a_truncated_projection_matches_the_dense_loop(rod, truncation, is_first_try_good, monkeypatch):
    plant, controller = rod
    plant.workspace.release()
    orders, run_on = [], projection.Projection.run

    def spied(self, *arguments):
        run = run_on(self, *arguments)
        orders.append((len(self._model_for(arguments[0]).system.A), len(self.model.A)))
        return run

    monkeypatch.setattr(projection.Projection, "run", spied)
    monkeypatch.setattr(projection, "TRUNCATION", truncation)
    monkeypatch.setattr(exact, "STATE_BYTES", 200_000)
    run = rx.simulate(plant, controller, {"y1": 1}, end_time=6, time_step=6 / projection.LONG_RUN)
    assert orders[0][0] < orders[0][1]
    assert (len(orders) == 1) == is_first_try_good

    dense, law = DenseSystem(*standard_form(plant)), controller.law.linear_part
    from_reference = np.vstack([0 * dense.B, -law.B])
    loop = (feedback_matrix(dense, law), from_reference, np.hstack([dense.C, 0 * law.C]), 0)
    _, y, states = scipy.signal.lsim(loop, np.ones(len(run.t)), run.t)
    x = states[:, : plant.order]
    assert run.y[:, 0] == pytest.approx(y, abs=2e-5)
    assert run.temperature_range == pytest.approx((x.min(), x.max()), abs=1e-4 * np.ptp(x))
