"""The FMU of a nonlinear room: its C against the small room in Python, and its loop against the stored run."""

import numpy as np
import pytest
import scipy.io
from fmpy.fmi1 import FMICallException
from fmus import Running, closed_loop, exported
from helpers import si_room

from roomfenicsx.cli import main
from roomfenicsx.control.plant.air_terms import MixingLaw
from roomfenicsx.export.fmu import c_nonlinear_room as method
from roomfenicsx.export.fmu.description import Study
from roomfenicsx.export.fmu.rooms import room_fmu
from roomfenicsx.export.room import ExportedRoom
from roomfenicsx.simulation.reduced.model import Layout, Openings, SampledMixing, SmallRoom, Transport
from roomfenicsx.study.small_room import nonlinear_arrays


def random_room(axes):
    """Every term is as strong as the linear ones, and the last state has no mass. There are two signals."""
    random = np.random.default_rng(axes)

    def some(*shape):
        return random.normal(size=shape) / 3

    def positive(*shape):
        return random.uniform(0.3, 1, shape)

    air, lags, velocity, n, points = 3, 1, 2, 8, 4
    heat, flow = air + lags, lags + velocity
    momentum = some(flow, velocity, flow)
    mixing = SampledMixing(
        MixingLaw(np.ones(2), np.ones(2), 0.8, 1),
        *(positive(points, axes), positive(2, points, axes) / 2, positive(2, points, axes)),
        *(some(points, axes, heat), some(points, axes)),
        *(some(points, axes, axes + 1, flow), some(points, axes, axes + 1)),
    )
    openings = Openings(
        *(some(points, flow), some(points), some(points, n), some(points, 2), some(points), some(points, air)),
        *(some(points, axes, velocity), some(points, axes, flow), some(points, axes)),
    )
    return SmallRoom(
        Layout(slice(0, air), slice(heat, heat + velocity), slice(0, heat), slice(air, air + flow)),
        np.diag([*positive(n - 1), 0]),
        *(some(n, n) - 3 * np.eye(n), 4 * some(n, 2), some(n), np.eye(n), some(n)),
        Transport(some(flow, air, heat), momentum + momentum.T),
        mixing,
        openings,
    )


@pytest.mark.parametrize("axes", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_the_c_follows_the_small_room_s_equations(tmp_path, axes):
    room = random_room(axes)
    n = room.order
    arrays = nonlinear_arrays(room, 1) | {"x0": np.zeros(n), "first_signals": np.zeros(2)}
    arrays["learned_ranges"] = np.array([[-1.0, 1.0], [-1.0, 1.0]])
    model = ExportedRoom("nonlinear", ("a",), ("b",), tuple("stuvwxyz"), arrays)
    room_fmu(model, Study("", "", 1, 1, {}), "r").write(tmp_path / "r.fmu")
    fmu = Running(tmp_path / "r.fmu").start()
    fmu.compile_strictly()
    a, jacobian, t = np.zeros(n), np.zeros((n, n)), 0.0
    # The implicit Euler method, in short steps, is the yardstick. A step so long that all settles needs no tolerance.
    for s, h, tolerance in (([1, 0], 0.3, 0.01), ([-1, 1], 0.05, 0.01), ([0.5, -1], 1, 0.01), ([1, 1], 200, 1e-5)):
        for _ in range(300):
            rate = room.right_side(a, np.array(s), jacobian)
            a = a + np.linalg.solve(room.E * 300 / h - jacobian, rate)
        found = fmu.step(t, h, {"u_a": s[0], "w_b": s[1]})
        t += h
        assert list(found.values()) == pytest.approx(a + room.y0, abs=tolerance)
    assert fmu.said == []
    with pytest.raises(FMICallException):
        fmu.step(t, 1, {"w_b": 1e200})
    assert "w_b is out of range" in fmu.said[0] and "cannot follow" in fmu.said[1]


def test_the_method_has_order_three_with_any_jacobian():
    A, G, b, one = method.ALPHAS, method.GAMMAS, method.WEIGHTS, np.ones(4)
    exact = [b @ one, b @ A @ one, b @ (A @ one) ** 2, b @ A @ A @ one]
    assert exact == pytest.approx([1, 1 / 2, 1 / 3, 1 / 6], abs=1e-13)
    assert [b @ product @ one for product in (G, A @ G, G @ A, G @ G)] == pytest.approx([0] * 4, abs=1e-13)
    assert method.EMBEDDED_WEIGHTS @ np.column_stack([one, A @ one, G @ one]) == pytest.approx([1, 1 / 2, 0], abs=1e-13)


def buoyant_room(method):
    comfort = {"daily": {"00:00": [19, 26], "02:00": [22, 26]}}
    return si_room(
        air={"viscosity": 0.01, "diffusivity": 0.01, "buoyancy": True},
        actuators={"radiator": {"box": [[2.5, 3], [0, 0.5]], "limits": [0, 1500], "lag": 300}},
        disturbances={"people": {"box": [[1, 2], [0.5, 1]], "signal": {"daily": {"01:00": 0, "03:00": 250}}}},
        sensors={"desk": {"box": [[1, 1.5], [0.5, 1]], "comfort": comfort}},
        controllers={
            "usual": {"kind": "pi"},
            "plan": {"kind": "predictive", "sample_time": "5 min", "horizon": "1 h", "forecasts": "all"},
        },
        simulation={"end_time": "4 h", "method": method},
        robustness={"actuator_gain": [1]},
        output={"snapshots": 0},
    )


@pytest.mark.slow
def test_the_loop_with_a_nonlinear_room_gives_the_stored_run_s_figures(run, tmp_path, capsys):
    results = run(**buoyant_room("reduced"))
    room = exported(results.path, "--room", tmp_path / "room.fmu")
    room.compile_strictly()
    assert "w_people 0 to 250 W" in " ".join(capsys.readouterr().err.split())
    assert "learned on 0 to 250" in room.variables["w_people"].description
    errors = [float(part.split()[0]) for part in room.description.description.split("off by ")[1:]]
    assert len(errors) == 2 and 0 < max(errors) < 0.05
    for name, stored in results.trajectories.items():
        controller = exported(results.path, name, tmp_path / f"{name}.fmu")
        h = min(controller.sample_time, 60)
        loop = closed_loop(room, controller, stored, h)
        assert np.sqrt(np.mean((loop["y_desk"] - np.interp(loop["t"], stored.t, stored.y[:, 0])) ** 2)) < 0.05
        heating = results.summary["controllers"][name]["heating"]["radiator"]
        assert h * loop["u_radiator"].sum() == pytest.approx(heating, rel=0.01)
    assert main(["export", str(results.path), "--room", "--format", "mat", "-o", str(tmp_path)]) == 0
    arrays = scipy.io.loadmat(tmp_path / "room.mat")
    assert arrays["kind"].item() == "nonlinear" and arrays["transport_heat"].ndim == 3


@pytest.mark.slow
def test_a_linearisation_says_what_it_is(run, tmp_path, capsys):
    results = run(**buoyant_room("linear") | {"controllers": {"usual": {"kind": "pi"}}})
    room = exported(results.path, "--room", tmp_path / "room.fmu")
    assert "linearisation" in capsys.readouterr().err and "linearisation" in room.description.description
