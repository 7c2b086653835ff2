from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import standard_form

import roomfenicsx as rx

A, B, C = np.array([[-2, 1], [1, -3]]), np.array([[1], [0]]), np.array([[0, 1]])


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_plant_files_of_any_type_run(tmp_path, run, suffix):
    matrices = {"A": A.astype(np.int16), "B": B.astype(np.uint8), "C": C.astype(bool)}
    if suffix == "mat":
        scipy.io.savemat(tmp_path / "my plant.mat", matrices | {"E": scipy.sparse.eye_array(2).tocsc()})
    else:
        np.savez(tmp_path / "my plant.npz", **matrices)
    results = run(plant={"file": f"my plant.{suffix}"}, sensors={"y1": {"reference": 3}}, controllers={"main": {}})
    assert results.summary["plant"]["eigenvalues"][0][0] == pytest.approx((-5 + 5**0.5) / 2)
    assert results.trajectories["main"].u[-1, 0] == pytest.approx(15, rel=1e-3)  # P(0) = 1/5
    assert rx.assemble_plant(rx.load_case(results.path / "case.toml")).order == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A is 2 × 3. It must be square"),
        ({"B": B.T}, "B is 1 × 2. It must have 2 rows, like A. Transpose it"),
        ({"C": np.ones((1, 3))}, "C is 1 × 3. It must have 2 columns"),
        ({"E": np.eye(3)}, "E is 3 × 3"),
        ({"E": np.ones((2, 2))}, "E is singular"),
        ({"A": A * np.nan}, "A has entries"),
        ({"B": B * 1j}, "B has entries"),
        ({"C": "text"}, "C must be a matrix"),
    ],
)
def test_bad_matrices(change, message):
    with pytest.raises(rx.InputError, match=message):
        rx.Plant.from_matrices(**{"A": A, "B": B, "C": C} | change)


def test_damaged_file(tmp_path, run):
    (tmp_path / "p.mat").write_bytes(b"MATLAB 5")
    with pytest.raises(rx.InputError, match=r"plant\.file: p\.mat cannot be read"):
        run(plant={"file": "p.mat"})


def test_equations_in_any_order_give_the_same_controller():
    """Shuffled rows make E indefinite, with zeros on its diagonal."""
    n = 230
    rod = scipy.sparse.diags_array([500.0, -1000.0, 500.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    b, c, rows = np.arange(n) < 60, np.arange(n) < 100, np.random.default_rng(0).permutation(n)
    plants = [rx.Plant.from_matrices(rod, b, c), rx.Plant.from_matrices(rod[rows], b[rows], c, np.eye(n)[rows])]
    first, second = (rx.design_controller(plant, alpha=0.15, order=4).parameters for plant in plants)
    assert second["hankel_singular_values"][:3] == pytest.approx(first["hankel_singular_values"][:3], rel=1e-5)


def test_steady_gain_exists_unless_a_pole_is_at_zero():
    assert rx.Plant.from_matrices(A, B, C).steady_gain() == pytest.approx(np.array([[1 / 5]]))
    assert rx.Plant.from_matrices(np.diag([2, -1]), [1, 1], [1, 3]).steady_gain() == pytest.approx(np.array([[2.5]]))
    assert rx.Plant.from_matrices(np.diag([0, -1]), [1, 1], [1, 3]).steady_gain() is None


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_a_saved_workspace(tmp_path, make_case, suffix):
    def plant_with(**more):
        path, variables = tmp_path / f"p.{suffix}", {"A": A, "B": B, "C": C} | more
        scipy.io.savemat(path, variables) if suffix == "mat" else np.savez(path, **variables)
        return rx.assemble_plant(make_case(plant={"file": path.name}))

    assert plant_with(e=2.718, d=0.5, a=1, notes="text", Ts=0).steady_gain() == pytest.approx(0.2)
    for name in ("Ts", "dt"):
        with pytest.raises(rx.InputError, match=f"sample time {name} = 60.*continuous"):
            plant_with(**{name: 60})
    with pytest.raises(rx.InputError, match="feedthrough D"):
        plant_with(D=0.5)


def test_a_rooms_matrices_give_its_steady_state_and_the_same_plant(make_case):
    """Between walls at 10 and 30 degrees, which only f and y0 know of."""
    case = make_case(
        room={"size": [1, 1], "cell_size": 0.25},
        air={"diffusivity": 1, "velocity": [0, 0]},
        boundaries={
            "cold": {"box": [[0, 0], [0, 1]], "kind": "wall", "thermal": "fixed", "temperature": 10},
            "warm": {"box": [[1, 1], [0, 1]], "kind": "wall", "thermal": "fixed", "temperature": 30},
        },
        walls={"thermal": "insulated"},
        actuators={"heater": {"box": [[0.25, 0.5], [0.25, 0.5]]}},
        sensors={"near": {"box": [[0, 0.25], [0, 1]]}},
        simulation={"initial_temperature": 7},
    )
    m = rx.assemble_plant(case).to_scipy()
    assert m["C"] @ np.linalg.solve(m["A"].toarray(), -m["f"]) + m["y0"] == pytest.approx([12.5])
    assert m["x0"] == pytest.approx(7)
    for name, value in rx.Plant.from_matrices(**m).to_scipy().items():
        assert abs(value - m[name]).sum() <= 1e-12 * abs(m[name]).sum(), name


def exact_margin(plant, controller):
    """From the loop's characteristic polynomial, which Faddeev and LeVerrier's recurrence gives in fractions."""
    A, B, C = standard_form(plant)
    loop = np.vectorize(Fraction, [object])(np.block([[A, B @ controller.K], [controller.G2 @ C, controller.G1]]))
    identity = np.eye(len(loop), dtype=object)
    coefficients = [1]
    term = identity
    for power in range(1, len(loop) + 1):
        product = loop @ term
        coefficients.append(-np.trace(product) / power)
        term = product + coefficients[-1] * identity
    return -np.roots(np.array(coefficients, float)).real.max()


@pytest.mark.parametrize("seed", range(12))
def test_unstable_chains_get_a_verified_controller(seed):
    """Their loops have such large gains that LAPACK's poles are off by a per cent or more, and are no reference."""
    random, n = np.random.default_rng(seed), 6
    plant = rx.Plant.from_matrices(np.triu(random.normal(size=(n, n))), np.eye(n)[-1], np.eye(n)[0])
    controller = rx.design_controller(plant, kind="observer", state_weight="l2")
    assert 0 < controller.parameters["stability_margin"] == pytest.approx(exact_margin(plant, controller), rel=0.01)
