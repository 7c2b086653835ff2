"""On its own: behind `LinearSolver`, MUMPS would take over from a wrong solve, and only the speed would suffer."""

import numpy as np
import pytest
import scipy.sparse

from roomfenicsx.linalg.solvers.substructuring import Substructuring
from roomfenicsx.linalg.sparse.matrix import SparseMatrix, row_share
from roomfenicsx.runtime.parallel import world

SIDE = 9


@pytest.mark.parametrize("transposed", [False, True])
def test_solves_match_a_dense_solver(transposed):
    random, order = np.random.default_rng(4), SIDE**2
    offsets = [-SIDE, -1, 1, SIDE]
    neighbours = scipy.sparse.diags_array([random.normal(size=order - abs(k)) for k in offsets], offsets=offsets)
    A, b = scipy.sparse.csr_array(neighbours + 8 * scipy.sparse.eye_array(order)), random.normal(size=(order, 1))
    matrix, own = SparseMatrix.from_scipy(world(), A), row_share(world(), order)
    solver = Substructuring(matrix, np.arange(matrix.rows) < SIDE)

    x = matrix.by_column(lambda right, left: solver.solve(right, left, transposed), b[own])

    assert x == pytest.approx(np.linalg.solve((A.T if transposed else A).toarray(), b)[own], abs=1e-13)
