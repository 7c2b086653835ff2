import numpy as np
import pytest
import scipy.io
import scipy.sparse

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
