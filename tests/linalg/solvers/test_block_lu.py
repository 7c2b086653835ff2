import numpy as np
import pytest
import scipy.sparse

from roomfenicsx.linalg.solvers.block_lu import BlockLU
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.runtime.parallel import world


def solved(matrix, b, transposed):
    ours = SparseMatrix.from_scipy(world(), scipy.sparse.csr_array(matrix))
    lu = BlockLU(ours)
    return ours.by_column(lambda b, x: lu.solve(b, x, transposed), b)


@pytest.mark.parametrize("seed", range(8))
def test_any_pattern_is_solved_without_refinement(seed):
    """Some fall into several parts."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 150)
    is_coupled = random.random((n, n)) < random.uniform(0, 2) / n
    matrix, b = (is_coupled | is_coupled.T) * random.uniform(-1, 1, (n, n)) + 9 * np.eye(n), random.normal(size=(n, 2))
    assert solved(matrix, b, False) == pytest.approx(np.linalg.solve(matrix, b), abs=1e-14)
    assert solved(matrix, b, True) == pytest.approx(np.linalg.solve(matrix.T, b), abs=1e-14)


def test_a_zero_pivot_raises_nothing_so_that_another_method_can_follow():
    matrix, b = np.ones((2, 2)), np.eye(2, 1)
    with np.errstate(invalid="ignore"):
        assert not np.allclose(matrix @ solved(matrix, b, False), b)
