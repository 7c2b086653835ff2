import numpy as np
import pytest
from helpers import ROOT, small_case

import roomfenicsx as rx
from roomfenicsx.physics.flow.steady_flow import _coarse_start
from roomfenicsx.physics.solver_choice import ITERATE_FIRST

CAVITY = ROOT / "tests/validation/cases/cavity.toml"
ROOM_3D = ROOT / "benchmarks/cases/ventilated_room3d.toml"


def channel(**right):
    return {
        "room": {"size": [2, 1], "cell_size": 0.25},
        "air": {"viscosity": 0.1, "diffusivity": 1},
        "boundaries": {
            "left": {"kind": "inlet", "box": [[0, 0], [0, 1]], "velocity": ["y * (1 - y)", 0]},
            "right": {"kind": "inlet", "box": [[2, 2], [0, 1]], **right},
            "floor": {"kind": "wall", "box": [[0, 2], [0, 0]]},
        },
    }


def test_poiseuille_flow_fluxes_and_forces_are_exact(run):
    summary = run(**channel(velocity=["y * (1 - y)", 0]), probes={"p": [0.3, 0.2]}).summary
    boundaries = summary["flow"]["boundaries"]
    assert [boundaries[name]["flux"] for name in ("left", "right", "floor")] == pytest.approx([-1 / 6, 1 / 6, 0])
    assert boundaries["floor"]["force"] == pytest.approx([0.2, 0], abs=1e-9)
    assert boundaries["left"]["force"] == pytest.approx([-0.2, 0], abs=1e-9)  # p = 0.2 (1 − x), of mean 0
    assert summary["probes"]["p"]["pressure"] == pytest.approx(0.14)
    assert summary["probes"]["p"]["velocity"] == pytest.approx([0.16, 0], abs=1e-10)


def test_net_inflow_needs_an_outlet(run):
    with pytest.raises(rx.InputError, match=r"net inflow of 0.0833 has nowhere to go. Add .*outlet"):
        run(**channel(velocity=["y * (1 - y) / 2", 0]))


def test_continuation_takes_over_where_newton_fails():
    flow = rx.solve_flow(rx.load_case(CAVITY, {"room.cell_size": 1 / 24, "air.reynolds": 2000}))
    assert flow.newton_iterations > 10
    assert np.abs(flow.reactions[~flow.conditions.velocity_is_fixed]).max() < 1e-10


def test_no_convergence_says_how_far_it_came():
    with pytest.raises(rx.SolveError, match=r"beyond a Reynolds number .* of \d+.*Lower air.reynolds"):
        rx.solve_flow(small_case(**{"air.reynolds": 1e7}))


def test_a_coarse_flow_is_a_close_start():
    flow = rx.solve_flow(rx.load_case("starter", {"room.cell_size": 0.05}))
    assert np.linalg.norm(_coarse_start(flow.room)[0] - flow.velocity) < 0.1 * np.linalg.norm(flow.velocity)


@pytest.mark.parametrize(("source", "cell_size"), [(CAVITY, 1 / 16), (ROOM_3D, 1)])
def test_iterative_solvers_give_the_direct_answer(source, cell_size):
    flows = [
        rx.solve_flow(rx.load_case(source, {"room.cell_size": cell_size, "solver.linear": linear}))
        for linear in ("direct", "iterative")
    ]
    assert min(flows[1].linear_iterations) > 5
    assert flows[1].velocity == pytest.approx(flows[0].velocity, abs=1e-7 * np.abs(flows[0].velocity).max())
    direct, iterative = (rx.spectrum(rx.assemble_plant(flow))[:4] for flow in flows)
    assert iterative == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize(("reynolds", "is_iterated"), [(100, True), (1500, False)])
def test_a_flow_that_is_too_hard_to_iterate_on_is_factorised(monkeypatch, reynolds, is_iterated):
    case = rx.load_case(CAVITY, {"room.cell_size": 1 / 16, "air.reynolds": reynolds})
    direct = rx.solve_flow(case)
    monkeypatch.setitem(ITERATE_FIRST, 2, 0)
    flow = rx.solve_flow(case)
    assert (min(flow.linear_iterations) > 3) == is_iterated
    assert flow.velocity == pytest.approx(direct.velocity, abs=1e-8)


def test_a_users_multigrid_takes_the_place_of_ours():
    changes = {"solver.linear": "iterative", "solver.petsc_options": "-flow_fieldsplit_velocity_pc_type gamg"}
    assert rx.solve_flow(small_case(**changes)).velocity == pytest.approx(
        rx.solve_flow(small_case()).velocity, abs=1e-8
    )


@pytest.mark.slow
def test_krylov_steps_do_not_grow_with_the_mesh():
    coarse, fine = (rx.solve_flow(rx.load_case(ROOM_3D, {"room.cell_size": size})) for size in (0.5, 0.25))
    assert fine.unknowns > 3 * coarse.unknowns
    assert 5 < np.mean(fine.linear_iterations) < 1.1 * np.mean(coarse.linear_iterations) < 40


def test_petsc_options_override_ours():
    lagged = rx.solve_flow(small_case(**{"solver.petsc_options": "-flow_snes_lag_jacobian 9"}))
    assert lagged.newton_iterations > rx.solve_flow(small_case()).newton_iterations
    with pytest.raises(rx.InputError, match=r"solver\.petsc_options: .*nonsense"):
        rx.solve_flow(small_case(**{"solver.petsc_options": {"ksp_type": "nonsense"}}))
