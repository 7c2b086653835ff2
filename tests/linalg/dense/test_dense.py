import numpy as np
import pytest
import scipy.linalg
from helpers import dense_hankel_values, response
from hypothesis import given
from hypothesis import strategies as st

from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.linalg.dense.system import DenseSystem, solve_riccati
from roomfenicsx.linalg.pencils.pencil import CoupledPencil, DensePencil
from roomfenicsx.runtime.parallel import world

seeds = st.integers(0, 10**6).map(np.random.default_rng)


@given(seeds)
def test_riccati_matches_scipy(random):
    A, B, root = random.normal(size=(6, 6)), random.normal(size=(6, 2)), random.normal(size=(6, 9))
    expected = scipy.linalg.solve_continuous_are(A, B, root @ root.T, np.eye(2))
    assert np.linalg.norm(solve_riccati(A, B, root @ root.T) - expected) < 1e-8 * np.linalg.norm(expected)


def test_riccati_refuses_what_cannot_be_stabilised():
    with pytest.raises(np.linalg.LinAlgError):
        solve_riccati(np.diag([1.0, -1.0]), np.array([[0.0], [1.0]]), np.eye(2))


@given(seeds, st.integers(0, 7))
def test_truncation_has_the_hankel_values_and_keeps_its_bound(random, order):
    A = random.normal(size=(8, 8))
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(8)
    system = DenseSystem(A, random.normal(size=(8, 2)), random.normal(size=(3, 8)))
    balancing, points = Balancing(system), 1j * np.geomspace(0.01, 100, 20)
    assert balancing.hankel_values[:4] == pytest.approx(dense_hankel_values(A, system.B, system.C)[:4], rel=1e-6)
    exact = np.array([response(A, system.B, system.C, s) for s in points])
    assert system.response(points) == pytest.approx(exact)
    error = np.linalg.norm(exact - balancing.truncated(order).response(points), 2, axis=(1, 2))
    assert error.max() <= balancing.error_bound(order) * (1 + 1e-6)


@given(seeds)
def test_coupled_solves_match_the_assembled_matrix(random):
    first, second, U, W, X = (random.normal(size=shape) for shape in [(3, 3), (4, 4), (7, 2), (7, 2), (7, 3)])
    pencil = CoupledPencil(DensePencil(world(), first), DensePencil(world(), second), U, W)
    shifted = scipy.linalg.block_diag(first, second) + U @ W.T - 20 * np.eye(7)
    assert pencil.solve(20, X) == pytest.approx(np.linalg.solve(shifted, X))
    assert pencil.T.solve(20, X) == pytest.approx(np.linalg.solve(shifted.T, X))


def test_riccati_with_a_solution_that_spans_many_decades():
    """Slow integrators behind a strong actuator. The optimal poles are the stable roots of 1 + Σ G(s) G(−s)."""
    alpha, b, couplings = 1e-5, 400.0, np.array([1e-5, 1e-9])
    A = np.block([[np.zeros((2, 2)), np.diag(couplings)], [np.zeros((2, 2)), -np.eye(2)]]) + alpha * np.eye(4)
    turn = scipy.linalg.block_diag([[0.6, 0.8], [-0.8, 0.6]], [[0.8, 0.6], [-0.6, 0.8]])
    A, B = turn @ A @ turn.T, turn @ np.vstack([np.zeros((2, 2)), b * np.eye(2)])
    poles = np.linalg.eigvals(A - B @ B.T @ solve_riccati(A, B, np.eye(4)))
    fast = (1 - alpha) ** 2 + b**2
    slow = np.sqrt(alpha**2 + b**2 * couplings**2 / fast)
    assert np.sort(-poles.real) == pytest.approx([*np.sort(slow), np.sqrt(fast), np.sqrt(fast)], rel=1e-3)
