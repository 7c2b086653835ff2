"""Sampled controllers in closed loop, against exact solutions in discrete time and against SciPy."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
from helpers import random_plant, standard_form

import roomfenicsx as rx
from roomfenicsx.control.plant.physical_model import PhysicalModel
from roomfenicsx.simulation import metrics
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.simulation.timing import Timing

METHODS = {"auto": "projection", "full": "full"}


def square(t):
    return 1.0 + 4.0 * (t >= 1) - 4.5 * (t >= 2.33)


@dataclass
class Scripted:
    """A sampled controller whose inputs are any function of the time, the readings and the forecast."""

    rule: object
    sample_time: float = 0.5
    actuators: tuple = ("u1",)
    sensors: tuple = ("y1",)
    times: list = field(default_factory=list)

    def reset(self):
        self.times = []

    def control(self, t, readings, forecast):
        self.times.append(t)
        return self.rule(t, readings, forecast)


def first_order(**changes):
    return replace(rx.Plant.from_matrices([[-1]], [[1]], [[1]], Bd=[[1]]), **changes)


@pytest.mark.parametrize("method", METHODS)
def test_the_sampled_law_matches_the_exact_discrete_loop_with_noise_and_limits(method):
    plant = replace(random_plant(3), limits={"u1": (0.2, 3.0)}, noise={"y1": 0.05})
    sampled = rx.design_controller(plant, kind="pi", gain=1, integral_time=0.5).sampled(0.1)
    scenario = Scenario({"y1": square}, {}, Timing(4, 80, is_chosen=True), seed=1)
    simulator = Simulator(plant, scenario)
    run = simulator.run(sampled, method)

    A, B, C, *_ = scipy.signal.cont2discrete((*standard_form(plant), 0), 0.05)
    noise = scenario.noise(plant.noise, ["y1"])
    sampled.reset()
    x = np.zeros(len(A))
    y, u = [], []
    for step, t in enumerate(run.t):
        y.append(C @ x)
        u.append(sampled.step(y[-1] + noise[step] - square(t)) if step % 2 == 0 and step < 80 else u[-1])
        x = A @ x + B @ u[-1]
    assert simulator.method == METHODS[method]
    assert (run.u.min(), run.u.max()) == (0.2, 3)
    assert run.y == pytest.approx(np.array(y), abs=1e-4)
    assert run.u == pytest.approx(np.array(u), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_forecasts_reach_the_controller_and_its_inputs_are_a_staircase_within_the_limits(method):
    controller = Scripted(lambda t, y, forecast: forecast.references(t + 1) - forecast.disturbance("w1", t + 0.5))
    scenario = Scenario({"y1": lambda t: 2 * t}, {"w1": lambda t: t}, Timing(3, 30))
    run = Simulator(first_order(limits={"u1": (0, 3.2)}), scenario).run(controller, method)
    held = np.array([1.5, 2, 2.5, 3, 3.2, 3])  # The fifth is clipped, and the last looks past the run's end.
    assert controller.times == pytest.approx(0.5 * np.arange(6))
    assert np.all(np.diff(run.t) > 0)
    assert run.u[:, 0] == pytest.approx(held[np.minimum((run.t + 1e-12) // 0.5, 5).astype(int)])
    assert metrics.energy(run) == pytest.approx([0.5 * held.sum()])
    since_steps = np.maximum(run.t[:, None] - controller.times, 0)
    exact = run.t - 1 + np.exp(-run.t) + (1 - np.exp(-since_steps)) @ np.diff(held, prepend=0)
    assert run.y[:, 0] == pytest.approx(exact, abs=1e-6 if method == "auto" else 2e-4)


class Cubic(PhysicalModel):
    """x' = u − x − x³."""

    scales = np.full(1, 0.01)

    def dynamics(self):
        return self

    def residual(self, x, rate, u, w):
        return u - x - x**3 - rate

    def linearised(self, x, u, w):
        return rx.Plant.from_matrices([-1 - 3 * x**2], [[1]], [[1]]).pencil


def test_the_sampled_law_on_a_nonlinear_plant_matches_scipy():
    plant = first_order(physics=Cubic(), limits={"u1": (0.0, 6.0)}, noise={"y1": 0.05})
    sampled = rx.design_controller(plant, kind="pi", gain=1, integral_time=0.5).sampled(0.2)
    scenario = Scenario({"y1": square}, {}, Timing(4, 20, is_chosen=True))
    simulator = Simulator(plant, scenario)
    run = simulator.run(sampled, "auto")

    sampled.reset()
    y = [np.zeros(1)]
    for t, noise in zip(run.t[:-1], scenario.noise(plant.noise, ["y1"]), strict=True):
        u = sampled.step(y[-1] + noise - square(t))
        y.append(scipy.integrate.solve_ivp(lambda t, x, u=u: u - x - x**3, (0, 0.2), y[-1], rtol=1e-9).y[:, -1])
    assert simulator.method == "nonlinear"
    assert run.u.max() == 6
    assert run.y == pytest.approx(np.array(y), abs=1e-3)


def test_a_loop_that_runs_away_is_stopped():
    plant = replace(rx.Plant.from_matrices([[1]], [[1]], [[1]]), limits={"u1": (0, 1)})
    run = Simulator(plant, Scenario({}, {}, Timing(1000, 200))).run(Scripted(lambda t, y, _: y + 1, 5), "auto")
    assert run.t[-1] < 1000
    assert np.isfinite(run.y).all()


@pytest.mark.parametrize(
    ("controller", "error", "message"),
    [
        (Scripted(lambda *_: [0], 0.25), rx.InputError, "not a multiple of the time step"),
        (Scripted(lambda *_: [0], 0.01), rx.InputError, "not a multiple of the time step"),
        (Scripted(lambda t, y, forecast: forecast.disturbance("y1", t)), rx.InputError, "no disturbance 'y1'"),
        (Scripted(lambda *_: [np.nan]), rx.SolveError, "not a finite input for each actuator"),
        (Scripted(lambda *_: [0, 0]), rx.SolveError, "not a finite input for each actuator"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(controller, error, message):
    with pytest.raises(error, match=message):
        Simulator(first_order(), Scenario({}, {}, Timing(1, 10))).run(controller, "auto")
