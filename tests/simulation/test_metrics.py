import numpy as np
import pytest

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.simulation import metrics


@pytest.mark.parametrize("seed", range(5))
def test_integrals_are_exact_for_straight_lines(seed):
    random = np.random.default_rng(seed)
    t, (y, u) = np.r_[0, np.cumsum(random.uniform(0.01, 1, 30))], random.normal(size=(2, 31, 1))
    run = Trajectory(t, y, np.zeros((31, 1)), u, ("y",), ("u",), (0, 1))
    fine = np.linspace(0, t[-1], 400_001)
    beyond = np.maximum(np.abs(np.interp(fine, t, y[:, 0])) - 0.4, 0)
    assert metrics.outside(t, y[:, 0], -0.4, 0.4).sum() == pytest.approx(np.trapezoid(beyond, fine), rel=1e-5)
    assert metrics.energy(run) == pytest.approx([np.trapezoid(np.abs(np.interp(fine, t, u[:, 0])), fine)], rel=1e-5)
