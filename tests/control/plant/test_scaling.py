"""No result depends on the units of a plant's states, equations, inputs, outputs or time."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse
from helpers import dense_margin, flow_matrices, random_plant, reduced, response

import roomfenicsx as rx
from roomfenicsx.control.closed_loop import close_loop


def lightly_damped(seed):
    random = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(*[[[0, 1], [-(w**2), -0.1 * w]] for w in 10 ** random.uniform(0, 1.5, 4)])
    return {"A": A, "E": np.eye(8), "B": random.normal(size=(8, 2)), "C": random.normal(size=(2, 8))}


def upwind(seed, n=240):
    """Every coupling goes one way, and the modes are told apart by their decay."""
    random = np.random.default_rng(seed)
    rates = np.linspace(1, 30, n) ** 2
    A = scipy.sparse.diags_array([-rates, 0.3 * np.sqrt(rates[1:])], offsets=[0, -1])
    return {"A": A, "E": np.eye(n), "B": random.uniform(size=(n, 2)), "C": random.normal(size=(2, n))}


PLANTS = {
    "rod": lambda seed: random_plant(seed, inputs=2, outputs=2, oscillators=[0.3 + 20j]).to_scipy(),
    "short rod": lambda seed: random_plant(seed, n=40, inputs=2, outputs=2).to_scipy(),
    "flow": lambda seed: flow_matrices(cells=12, massless=5, skew=0.1),
    "lightly damped": lightly_damped,
    "upwind": upwind,
}
SIZES = {
    "rough": lambda random, n: 10 ** random.uniform(-4, 4, n),
    "smooth": lambda random, n: np.logspace(0, 8, n),
    "in blocks": lambda random, n: 10 ** random.uniform(-8, 8, 3)[3 * np.arange(n) // n],
}


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("name", PLANTS)
def test_eigenvalues_and_margins_do_not_depend_on_units(name, sizes, seed=0):
    random, m = np.random.default_rng([seed, len(name), len(sizes)]), PLANTS[name](seed)
    E, A, B, C = scipy.sparse.csr_array(m["E"]), scipy.sparse.csr_array(m["A"]), m["B"], m["C"]
    states = scipy.sparse.diags_array(SIZES[sizes](random, len(B)))
    rows = scipy.sparse.diags_array(SIZES[sizes](random, len(B)) if sizes == "rough" else 1 / states.diagonal())
    inputs, outputs, speed = (
        10 ** random.uniform(-8, 8, 2),
        10 ** random.uniform(-8, 8, (2, 1)),
        10 ** random.uniform(-8, 8),
    )
    given = {
        "E": rows @ E @ states,
        "A": speed * rows @ A @ states,
        "B": speed * rows @ B * inputs,
        "C": outputs * C @ states,
    }
    plain, scaled = rx.Plant.from_matrices(A, B, C, E), rx.Plant.from_matrices(**given)

    exact, found = np.linalg.eigvals(reduced({"E": E, "A": A, "B": B, "C": C})[0]), rx.spectrum(scaled) / speed
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(exact[np.argsort(-exact.real)[: len(found)]]))
    assert scaled.steady_gain() / outputs / inputs == pytest.approx(plain.steady_gain())
    for key, matrix in given.items():
        assert not (abs(scaled.to_scipy()[key] - matrix) > 1e-12 * abs(matrix)).sum()

    k = rx.design_controller(plain, kind="observer", alpha=0.02, weight=1, order="full", state_weight="l2")
    same = rx.Controller(
        speed * k.G1, speed * k.G2 / outputs.T, k.K / inputs[:, None], k.kind, k.actuators, k.sensors, (0,)
    )
    assert rx.stability_margin(scaled, same) / speed == pytest.approx(k.parameters["stability_margin"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("n", [12, 230])
@pytest.mark.parametrize("seed", range(3))
def test_verdicts_do_not_depend_on_units(tmp_path, run, n, seed):
    random, m = np.random.default_rng(seed), random_plant(3, n=n, inputs=2, outputs=2).to_scipy()
    T = scipy.sparse.diags_array(SIZES["rough"](random, n))
    inputs, outputs, (speed, _) = 10 ** random.uniform(-8, 8, (3, 2))
    given = {"E": m["E"] @ T, "A": speed * m["A"] @ T, "B": speed * m["B"] * inputs, "C": np.c_[outputs] * m["C"] @ T}
    scipy.io.savemat(tmp_path / "p.mat", given)
    results = run(
        plant={"file": "p.mat"},
        sensors={"y1": {"reference": outputs[0]}, "y2": {"reference": outputs[1]}},
        controllers={kind: {"kind": kind} for kind in ("auto", "observer", "low-gain", "pi")},
        simulation={"end_time": 60 / speed},
    )
    assert [entry["verdict"] for entry in results.summary["controllers"].values()] == 4 * ["tracks"]
    for trajectory in results.trajectories.values():
        assert trajectory.u[-1] * inputs == pytest.approx(
            np.linalg.solve(response(*reduced(m)[:3], 0), [1, 1]), rel=0.01
        )


def test_peak_sensitivity_does_not_depend_on_the_sensors_units():
    m = random_plant(1, n=40, inputs=2, outputs=2).to_scipy()
    k = rx.design_controller(rx.Plant.from_matrices(**m), alpha=0.5, weight=1, kind="observer")
    peaks = []
    for units in ([1, 1], [1e-8, 1e3], [1e6, 1]):
        plant = rx.Plant.from_matrices(**m | {"C": np.c_[units] * m["C"]})
        same = rx.Controller(k.G1, k.G2 / units, k.K, k.kind, k.actuators, k.sensors, k.frequencies)
        peaks.append(close_loop(plant, same).peak_sensitivity)
    assert peaks[1] == pytest.approx(peaks[2], rel=1e-4)
    assert peaks[1] == pytest.approx(peaks[0], rel=0.2)


def characteristic_polynomial(matrix):
    """By Faddeev and LeVerrier, in exact fractions: LAPACK loses all but two digits of this loop's poles."""
    A, coefficients = np.vectorize(Fraction)(matrix), [1]
    M = 0 * A
    for k in range(1, len(A) + 1):
        M = A @ (M + coefficients[-1] * np.eye(len(A), dtype=object))
        coefficients.append(-M.trace() / k)
    return np.array(coefficients, dtype=float)


@pytest.mark.parametrize("kind", ["observer", "dual-observer"])
def test_companion_form_of_three_slow_lags(kind):
    A, B, C, _ = scipy.signal.tf2ss([1], np.polymul(np.polymul([50, 1], [700, 1]), [9000, 1]))
    plant = rx.Plant.from_matrices(A, B, C)
    assert rx.spectrum(plant) == pytest.approx([-1 / 9000, -1 / 700, -1 / 50])
    k = rx.design_controller(plant, kind=kind)
    poles = np.roots(characteristic_polynomial(np.block([[A, B @ k.K], [k.G2 @ C, k.G1]])))
    assert 0 < k.parameters["stability_margin"] == pytest.approx(-poles.real.max(), rel=1e-4)


def test_weights_are_on_the_users_own_states():
    """The same optimal gain as SciPy's, for Q = I in states that differ a thousandfold."""
    from roomfenicsx.linalg.riccati import Regulator

    A, B = np.array([[-1, 1e3, 0], [1e-3, -2, 1], [0, 1, -3]]), np.array([[1.0], [0], [1]])
    plant = rx.Plant.from_matrices(A, B, [1, 0, 0])
    assert np.ptp(np.log10(plant.scaling.states)) > 2
    for weight in ("l2", "nodal"):
        gain = Regulator(plant.primal, plant.weights(weight)[0], 1, 0, np.zeros((0, 0)), np.zeros((0, 1))).gain()[1]
        assert gain.T / plant.scaling.states == pytest.approx(
            -B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(3), 1)
        )


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_chain_of_integrators_keeps_its_own_pace(n):
    plant = rx.Plant.from_matrices(np.eye(n, k=1), np.eye(n)[-1], np.eye(n)[0])
    assert rx.spectrum(plant).tolist() == n * [0]
    assert dense_margin(plant, rx.design_controller(plant)) > 0.5
