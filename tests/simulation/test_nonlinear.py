"""The nonlinear run, against SciPy on equations of our own, and against itself at a tighter tolerance on a room."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
from helpers import DATA, python

import roomfenicsx as rx
from roomfenicsx.control.plant.physical_model import PhysicalModel
from roomfenicsx.simulation import simulator


class Radiating(PhysicalModel):
    """A heater that radiates to the air:  x₁' = 4u − x₁ − x₁³,  x₂' = x₁³ + x₁ − 2 x₂."""

    scales = np.full(2, 0.1)

    def dynamics(self):
        return self

    def residual(self, x, rate, u, w):
        return np.array([4 * u[0] - x[0] - x[0] ** 3, x[0] ** 3 + x[0] - 2 * x[1]]) - rate

    def plant(self, x):
        slope = 1 + 3 * x[0] ** 2
        return rx.Plant.from_matrices([[-slope, 0], [slope, -2]], [[4], [0]], [[0, 1]])

    def linearised(self, x, u, w):
        return self.plant(x).pencil


def test_a_nonlinear_loop_with_a_limit_matches_scipy():
    physics = Radiating()
    plant = replace(physics.plant(np.zeros(2)), physics=physics, limits={"u1": (0.0, 2.0)})
    controller = rx.design_controller(plant, kind="pi", gain=1, integral_time=1)
    law = controller.law

    def rate(t, state):
        x, z = state[:2], state[2:]
        v = law.u0 + law.K @ z
        u = np.clip(v, 0, 2)
        return np.r_[physics.residual(x, 0, u, None), law.G1 @ z + law.G2 @ [x[1] - 3] + law.G3 @ (u - v)]

    run, linear = (rx.simulate(plant, controller, {"y1": 3}, end_time=8, method=m) for m in ("auto", "linear"))
    exact = scipy.integrate.solve_ivp(rate, (0, 8), np.zeros(4), "Radau", dense_output=True, rtol=1e-8, atol=1e-10)
    assert run.u.max() == 2
    assert run.y[:, 0] == pytest.approx(exact.sol(run.t)[1], abs=0.01)
    assert np.abs(linear.y[:, 0] - exact.sol(linear.t)[1]).max() > 0.5


WARMING = {"references": {"desk": 22}, "disturbances": {"people": 0}, "end_time": 1200, "time_step": 20}


@pytest.mark.slow
def test_the_buoyant_room_is_converged_in_time_and_the_same_on_two_ranks(monkeypatch):
    office = str(DATA / "radiator_office.toml")
    script = f"""
import json, roomfenicsx as rx
plant = rx.assemble_plant(rx.load_case({office!r}))
run = rx.simulate(plant, rx.design_controller(plant, kind="pi", gain=400, integral_time=700), **{WARMING})
if plant.comm.rank == 0:
    print(json.dumps(run.y[:, 0].tolist()))
"""
    plant = rx.assemble_plant(rx.load_case(office))
    controller = rx.design_controller(plant, kind="pi", gain=400, integral_time=700)
    usual = rx.simulate(plant, controller, **WARMING)
    monkeypatch.setattr(simulator, "NONLINEAR_TOLERANCE", simulator.NONLINEAR_TOLERANCE / 30)
    converged = rx.simulate(plant, controller, **WARMING).y[:, 0]
    assert np.ptp(converged) > 2
    assert usual.y[:, 0] == pytest.approx(converged, abs=0.03)
    assert json.loads(python("-c", script, ranks=2).stdout) == pytest.approx(converged, abs=0.03)
