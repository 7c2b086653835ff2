import numpy as np
import pytest

from roomfenicsx.mesh.enclosure.exchange import absorbed_shares, gray_exchange


def random_enclosure(seed):
    """S, the areas, and absorptances of which one is 0 and one is 1."""
    random = np.random.default_rng(seed)
    S = random.random((7, 7))
    S += S.T
    return S, S.sum(axis=1), np.array([0, 1, *random.random(5)])


def test_concentric_gray_cylinders():
    X = gray_exchange(np.array([[0.0, 1], [1, 2]]), np.array([1.0, 3]), np.array([0.8, 0.4]))
    assert X[0, 1] == pytest.approx(1 / (1 / 0.8 + (1 / 0.4 - 1) / 3))


@pytest.mark.parametrize("seed", range(3))
def test_the_exchange_gives_the_gains_of_the_radiosity_equations(seed):
    S, areas, emissivities = random_enclosure(seed)
    emitted = np.arange(7.0)
    radiosities = np.linalg.solve(np.eye(7) - ((1 - emissivities) / areas)[:, None] * S, emissivities * emitted)
    X = gray_exchange(S, areas, emissivities)
    assert np.array_equal(X, X.T)
    assert X @ emitted - X.sum(axis=1) * emitted == pytest.approx(S @ radiosities - areas * radiosities)


@pytest.mark.parametrize("seed", range(3))
def test_the_shares_are_those_of_following_each_reflection(seed):
    S, areas, absorptances = random_enclosure(seed)
    falling, absorbed = np.eye(7), np.zeros((7, 7))
    for _ in range(200):
        absorbed += absorptances[:, None] * falling
        falling = (S / areas[:, None]).T @ ((1 - absorptances)[:, None] * falling)
    assert absorbed_shares(S, areas, absorptances) == pytest.approx(absorbed)


def test_a_room_that_only_reflects():
    S, areas, _ = random_enclosure(0)
    assert not gray_exchange(S, areas, np.zeros(7)).any()
    assert absorbed_shares(S, areas, np.zeros(7)) == pytest.approx(absorbed_shares(S, areas, np.full(7, 1e-9)))
