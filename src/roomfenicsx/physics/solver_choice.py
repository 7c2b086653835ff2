"""Which linear solver each of a case's problems gets. docs/performance.md tables the outcome."""

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.linalg.solvers.options import SolverOptions, Strategy, users_options
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.discretisation.unknowns import Unknowns
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest, shared_memory_bytes

# By dimension: the flow's unknowns above which iterating is tried first, and above which nothing else is.
ITERATE_FIRST = {2: 80_000, 3: 8_000}
ITERATE_ONLY = {2: 6_000_000, 3: 60_000}
FACTORISATIONS_HELD = {2: 6, 3: 3}  # by dimension: how many a design keeps at once
USABLE_MEMORY = 0.6  # the share that they may fill
MIXED_NODES = 50_000  # in 3D, above which it pays to iterate on the easy matrices
SINGLE_PRECISION_NODES = 30_000  # in 3D, above which a coupled room's factors are kept in single precision


def for_flow(room: Room, unknowns: int) -> list[SolverOptions]:
    """For the steady flow alone. If there are two, the first is given up at its first difficulty."""
    solver = room.case.solver
    iterative = SolverOptions(Strategy.ITERATIVE, solver.petsc_options)
    direct = SolverOptions(Strategy.DIRECT, solver.petsc_options)
    if solver.linear != "auto":
        return [iterative if solver.linear == "iterative" else direct]
    if unknowns > ITERATE_ONLY[room.dimension]:
        return [iterative]
    if unknowns > ITERATE_FIRST[room.dimension] and not users_options("flow_", solver.petsc_options):
        return [iterative, direct]
    return [direct]


def for_heat(room: Room, reaction: Array, unknowns: Unknowns) -> SolverOptions:
    """For the temperature in a steady flow. A positive `reaction` would need pivoting."""
    solver = room.case.solver
    is_too_large = FACTORISATIONS_HELD[room.dimension] * _factor_bytes(room) > USABLE_MEMORY * shared_memory_bytes(
        room.comm
    )
    if solver.linear == "iterative" or (solver.linear == "auto" and is_too_large):
        return SolverOptions(Strategy.ITERATIVE, solver.petsc_options)
    if room.dimension == 2 and largest(room.comm, reaction) <= 0:
        return SolverOptions(Strategy.DEFINITE_2D, solver.petsc_options, unknowns.shared_rows())
    if solver.linear == "auto" and room.dimension == 3 and room.node_count > MIXED_NODES:
        return SolverOptions(Strategy.MIXED, solver.petsc_options)
    return SolverOptions(Strategy.DIRECT, solver.petsc_options)


def for_coupled_room(room: Room) -> SolverOptions:
    """For flow and temperature together, which are always factorised."""
    if room.dimension == 2:
        strategy = Strategy.DIRECT_2D
    else:
        strategy = Strategy.DIRECT_LEAN if room.node_count > SINGLE_PRECISION_NODES else Strategy.DIRECT
    return SolverOptions(strategy, room.case.solver.petsc_options)


def for_matrices(case: Case) -> SolverOptions:
    """For a plant from a file, of which nothing is known."""
    strategy = Strategy.ITERATIVE if case.solver.linear == "iterative" else Strategy.DIRECT
    return SolverOptions(strategy, case.solver.petsc_options)


def _factor_bytes(room: Room) -> float:
    """Fitted to the factors of P2 matrices under nested dissection."""
    n = room.node_count
    return 100 * n * np.log(n) if room.dimension == 2 else 170 * n ** (4 / 3)
