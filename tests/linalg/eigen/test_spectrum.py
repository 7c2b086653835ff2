import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from helpers import random_plant, standard_form

import roomfenicsx as rx


@pytest.mark.parametrize("seed", range(6))
def test_modes_far_up_the_axis_are_not_missed(seed):
    random = np.random.default_rng(seed)
    plant = random_plant(seed, oscillators=random.uniform(-0.5, 1, 2) + 1j * random.uniform(30, 400, 2))
    exact = np.linalg.eigvals(standard_form(plant)[0])
    found = rx.spectrum(plant)
    assert len(found) >= 6
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(exact[np.argsort(-exact.real)[: len(found)]]))
    assert len(plant.dual.spectrum.right_of(-3)) == np.count_nonzero(exact.real > -3)


def test_double_eigenvalues_of_a_square():
    n = 40
    line = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    plant = rx.Plant.from_matrices(scipy.sparse.kronsum(line, line), np.ones(n * n), np.ones(n * n))
    single = -4 * np.sin(np.arange(1, 5) * np.pi / (2 * n + 2)) ** 2
    assert rx.spectrum(plant)[:6] == pytest.approx(np.sort(np.add.outer(single, single).ravel())[::-1][:6])


def test_hankel_values_of_a_heated_rod_match_its_modal_form():
    """A rod heated at one node and read at another. Its cross Gramian is known in closed form."""
    n, source, sensor = 250, 80, 170
    A = scipy.sparse.diags_array([400.0, -800.0, 400.0], offsets=[-1, 0, 1], shape=(n, n))
    found = rx.balanced_truncation(rx.Plant.from_matrices(A, np.eye(n)[source], np.eye(n)[sensor]), 4)
    angles = np.arange(1, n + 1) * np.pi / (n + 1)
    rates = 1600 * np.sin(angles / 2) ** 2
    residues = 2 / (n + 1) * np.sin((source + 1) * angles) * np.sin((sensor + 1) * angles)
    cross_gramian = residues[:, None] / np.add.outer(rates, rates)
    exact = np.sort(np.abs(np.linalg.eigvals(cross_gramian)))[::-1]
    assert found["hankel_singular_values"][:8] == pytest.approx(exact[:8], rel=1e-5)
    assert found["A"].shape == (4, 4)


@pytest.mark.parametrize("earlier", [0, 6])
def test_as_many_eigenvalues_as_are_asked_for(earlier):
    n = 1600
    rod = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    plant = rx.Plant.from_matrices(rod, np.ones(n), np.ones(n))
    if earlier:
        assert len(rx.spectrum(plant, earlier)) == earlier
    assert rx.spectrum(plant, 150) == pytest.approx(-4 * np.sin(np.arange(1, 151) * np.pi / (2 * n + 2)) ** 2)


def test_of_modes_that_decay_alike_the_slowest_are_listed():
    blocks = [[[-0.5, omega], [-omega, -0.5]] for omega in range(20, 0, -1)]
    plant = rx.Plant.from_matrices(scipy.linalg.block_diag(*blocks), np.ones(40), np.ones(40))
    assert np.sort(rx.spectrum(plant, 3).imag) == pytest.approx([-2, -1, 1, 2])


def test_eigenvalues_that_rounding_moves_are_warned_of(caplog):
    """A delay, as a chain of equal lags."""
    n = 220
    rx.spectrum(random_plant(0))
    assert not caplog.text
    rx.spectrum(rx.Plant.from_matrices(np.eye(n, k=-1) - np.eye(n), np.eye(n)[0], np.eye(n)[-1]))
    assert "ill-conditioned" in caplog.text


def test_the_edge_of_a_crowd_of_slow_modes():
    """Air along a wall: each node has a slow store behind it, so each mode μ of the air gives two."""
    n, rate = 400, 1e-3
    air, one = (
        n**2 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)),
        scipy.sparse.eye_array(n),
    )
    A = scipy.sparse.block_array([[air - 5 * one, 5 * one], [rate * one, -rate * one]], format="csr")
    mu = -4 * n**2 * np.sin(np.arange(1, 7) * np.pi / (2 * n + 2)) ** 2
    exact = [np.linalg.eigvals([[m - 5, 5], [rate, -rate]]).max() for m in mu]
    assert rx.spectrum(rx.Plant.from_matrices(A, np.ones(2 * n), np.ones(2 * n))) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(("line", "is_complete"), [(-1.5, True), (-2.5, False)])
def test_a_vector_dies_out_only_if_no_mode_is_missing(line, is_complete):
    from roomfenicsx.linalg.eigen.cayley import is_complete_right_of
    from roomfenicsx.linalg.projection.subspace import Subspace

    A = scipy.linalg.block_diag(-1, [[-2, 30], [-30, -2]], np.diag(-np.geomspace(3, 300, 20)))
    known = Subspace(rx.Plant.from_matrices(A, np.ones(23), np.ones(23)).pencil)
    assert not is_complete_right_of(known, line)
    known.include(np.eye(23, 1))
    assert is_complete_right_of(known, line) == is_complete
