"""The checks of other files, where each rank holds only a share of the rows."""

import pytest
from helpers import ROOT, python

CHECKS = (
    "linalg/solvers/test_solver.py::test_a_users_solver_changes_no_result[-heat_pc_type sor]",
    "linalg/solvers/test_solver.py::test_a_solver_that_cannot_solve_is_named",
    "linalg/solvers/test_solver.py::test_what_stops_slepc_comes_out_as_it_is",
    "linalg/solvers/test_solver.py::test_a_block_is_solved_as_by_a_dense_solver",
    "linalg/solvers/test_substructuring.py",
    "linalg/pencils/test_singular.py::test_margin_of_a_design[small-observer]",
    "linalg/pencils/test_singular.py::test_spectrum_has_no_false_modes[index 1 too]",
    "control/plant/test_scaling.py::test_eigenvalues_and_margins_do_not_depend_on_units[rod-rough]",
    "control/plant/test_scaling.py::test_companion_form_of_three_slow_lags",
    "control/plant/test_lags.py::test_lags_multiply_the_response_in_any_units",
)


@pytest.mark.slow
def test_on_two_ranks():
    """mpi4py ends both ranks if a check fails on one."""
    arguments = ("-m", "mpi4py", "-m", "pytest", "-qx", "-p", "no:cacheprovider", *CHECKS)
    done = python(*arguments, ranks=2, cwd=ROOT / "tests", timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
