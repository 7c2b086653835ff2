"""Whatever solver is asked for, a solve is right or it is an error."""

import itertools
import signal
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from helpers import random_plant, standard_form

import roomfenicsx as rx
from roomfenicsx.linalg.solvers.options import SolverOptions, Strategy
from roomfenicsx.linalg.solvers.solver import LinearSolver
from roomfenicsx.linalg.sparse.matrix import SparseMatrix, row_share
from roomfenicsx.runtime.parallel import world

DUCT = {
    "room": {"size": [2, 1], "cell_size": 0.125},
    "air": {"diffusivity": 0.04, "velocity": ["0.7", "0"]},
    "actuators": {"heater": {"box": [[0.25, 0.5], [0.25, 0.75]]}},
    "sensors": {"desk": {"box": [[1.25, 1.5], [0.25, 0.75]]}},
}


@pytest.mark.parametrize(
    "options",
    [
        "-heat_pc_type sor",
        "-heat_ksp_type gmres -heat_pc_type ilu -heat_ksp_rtol 1e-3",
        "-heat_pc_type gamg -heat_ksp_type gmres",
    ],
)
def test_a_users_solver_changes_no_result(make_case, options):
    plant = rx.assemble_plant(make_case(**DUCT, solver={"petsc_options": options}))
    A, B, C = standard_form(plant)
    assert plant.order > 200
    assert plant.steady_gain() == pytest.approx(-C @ np.linalg.solve(A, B), rel=1e-8)
    assert rx.spectrum(plant, 1)[0] == pytest.approx(np.linalg.eigvals(A).real.max(), rel=1e-7)
    b = plant.Ct
    assert plant.pencil.T.A(plant.pencil.T.solve(0.0, b)) == pytest.approx(b, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            "-heat_ksp_type preonly -heat_pc_type jacobi",
            rx.SolveError,
            "relative residual.*remove solver.petsc_options",
        ),
        ("-heat_pc_type no_such_thing", rx.InputError, "solver.petsc_options: PETSc refused"),
    ],
)
def test_a_solver_that_cannot_solve_is_named(make_case, options, error, message):
    with pytest.raises(error, match=message):
        rx.spectrum(rx.assemble_plant(make_case(**DUCT, solver={"petsc_options": options})))


def solver_for(matrix, **options):
    return LinearSolver(SparseMatrix.from_scipy(world(), scipy.sparse.csr_array(matrix)), SolverOptions(**options))


def test_a_factorisation_without_pivoting_gives_way_to_one_with():
    solver = solver_for([[1e-300, 1.0], [2.0, 1e-300]], strategy=Strategy.DEFINITE_2D, shared_rows=np.zeros(2, bool))
    assert solver.solve(np.array([[3.0], [4.0]]))[:, 0] == pytest.approx([2, 3])


@pytest.mark.parametrize("gap", [0.1, 1e-9])
def test_factors_in_single_precision_give_solves_in_double(gap):
    """The second matrix is singular in single precision."""
    matrix, exact = [[1, 1 / 3], [3, 1 + gap]], np.array([[1 + gap], [-3]]) / gap
    assert solver_for(matrix, strategy=Strategy.DIRECT_LEAN).solve(np.eye(2, 1)) == pytest.approx(
        exact, rel=1e-9 + 1e-15 / gap
    )


def test_a_singular_matrix_is_an_error():
    with pytest.raises(rx.SolveError, match="singular"):
        solver_for([[1.0, 2.0], [2.0, 4.0]]).solve(np.array([[1.0], [0.0]]))


def test_a_block_is_solved_as_by_a_dense_solver():
    random = np.random.default_rng(0)
    matrix, block = random.standard_normal((40, 40)), random.standard_normal((40, 5))
    block[:, 2] = 0
    own = row_share(world(), 40)
    solver = solver_for(matrix)
    assert solver.solve(block[own]) == pytest.approx(np.linalg.solve(matrix, block)[own])
    assert solver.solve(block[own], transposed=True) == pytest.approx(np.linalg.solve(matrix.T, block)[own])
    with pytest.raises(rx.SolveError, match="singular"):
        solver_for(np.ones((40, 40))).solve(block[own])


def fail():
    raise rx.SolveError("the tenth solve failed")


@pytest.mark.parametrize(
    ("stop", "error"), [(fail, rx.SolveError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)]
)
def test_what_stops_slepc_comes_out_as_it_is(monkeypatch, request, stop, error):
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    plant, solve, calls = random_plant(0), LinearSolver.solve, itertools.count(1)

    def tenth_stops(self, *arguments):
        if next(calls) == 10:
            stop()
        return solve(self, *arguments)

    monkeypatch.setattr(LinearSolver, "solve", tenth_stops)
    with pytest.raises(error) as raised:
        rx.spectrum(plant)
    assert any(entry.path.name == "nearest.py" for entry in raised.traceback)
    assert next(calls) == 11
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert rx.spectrum(plant)[0] == pytest.approx(np.linalg.eigvals(standard_form(plant)[0]).real.max())
