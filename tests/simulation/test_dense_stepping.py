"""The stepper on a small dense nonlinear system, which has neither a Plant nor a sparse matrix."""

import numpy as np
import pytest
import scipy.integrate
from helpers import python

import roomfenicsx as rx
from roomfenicsx.linalg.pencils.pencil import DensePencil
from roomfenicsx.runtime.parallel import world
from roomfenicsx.simulation.integrator import SteppedPlant, Stepper
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.stepping import Snapshots, StepLimits, march
from roomfenicsx.simulation.timing import Timing


class DenseRadiator:
    """x₁' = 4u − x₁ − x₁³,  x₂' = x₁³ + x₁ − 2 x₂ + w."""

    scales = np.ones(2)
    jacobians = 0

    def residual(self, x, rate, u, w):
        return np.array([4 * u[0] - x[0] - x[0] ** 3, x[0] ** 3 + x[0] - 2 * x[1] + w[0]]) - rate

    def linearised(self, x, u, w):
        self.jacobians += 1
        slope = 1 + 3 * x[0] ** 2
        return DensePencil(world(), np.array([[-slope, 0], [slope, -2]]))


def test_a_dense_nonlinear_loop_with_a_limit_matches_scipy():
    dynamics = DenseRadiator()
    x0 = np.zeros(2)
    B, Ct = np.array([[[4.0], [0.0]], [[0.0], [1.0]]])
    plant = SteppedPlant(dynamics, dynamics.linearised(x0, None, None), B, Ct, np.zeros(1), x0, lambda x: x)
    law = rx.Controller([[0]], [[1]], [[-1]], "low-gain", ("u",), ("y",), (0,), low=0, high=1.8, G3=-2).law
    signals = Scenario({"y": lambda t: 3 + 0 * t}, {"w": np.sin}, Timing(8, 80)).signals(["y"], ["w"])
    limits = StepLimits(np.array([0, 8.0]), first=0.01, longest=0.5, resolution=0.01, finest=0)
    stepper = Stepper(plant, law, [0], np.zeros(1), 1e-6)
    run = march(stepper, signals, np.zeros((80, 1)), limits, Snapshots(), lambda run: None)

    def rate(t, state):
        v = -state[2]
        u = np.clip(v, 0, 1.8)
        return [*dynamics.residual(state[:2], 0, [u], [np.sin(t)]), state[1] - 3 - 2 * (u - v)]

    exact = scipy.integrate.solve_ivp(rate, (0, 8), np.zeros(3), dense_output=True, rtol=1e-10, atol=1e-12)
    assert run.v.max() > 1.8
    assert dynamics.jacobians > 1
    assert run.t[-1] == 8
    assert run.y[::2, 0] == pytest.approx(exact.sol(run.t[::2])[1], abs=1e-4)


def test_stepping_loads_neither_petsc_nor_the_plant():
    script = "import sys, roomfenicsx.simulation.stepping; print(*sys.modules)"
    loaded = python("-c", script).stdout.split()
    assert "roomfenicsx.simulation.integrator" in loaded
    assert not {"petsc4py", "roomfenicsx.control.plant.plant"} & set(loaded)
