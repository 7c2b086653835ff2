"""Shows that no further mode lies right of a line Re λ = ℓ, where no small projection can.

For a shift p > ℓ, the Cayley transform (λ + p − 2ℓ) / (λ − p) shrinks a mode exactly if Re λ < ℓ. So a random vector,
kept clear of the known modes, dies out only if no other lies right of the line. That can take thousands of solves,
but it stores nothing.
"""

import numpy as np

from roomfenicsx.linalg.eigen.probe import EXTINCT
from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import column_norms, inner
from roomfenicsx.runtime.progress import share_done, tick

CYCLES, REPEATS = 600, 3
PATIENCE = 45  # cycles, in which the vector must halve
ESCAPED = 1e15  # Transport alone can make it grow for a while.


def is_complete_right_of(known: Subspace, line: float) -> bool:
    """`known` is invariant. False means only that it was not shown."""
    pencil, comm, V = known.pencil, known.comm, known.V

    def cleared(x: Array) -> Array:
        x = pencil.constraints.admissible(x)
        return x - V @ inner(comm, V, x)

    def transformed(x: Array, shift: float) -> Array:
        return cleared(x + 2 * (shift - line) * pencil.solve(shift, pencil.E(x)))

    x = cleared(np.random.default_rng([known.dimension, comm.rank]).standard_normal((pencil.rows, 1)))
    history = [column_norms(comm, x)[0]]
    while history[-1] > EXTINCT:
        has_stalled = len(history) > PATIENCE and history[-1] > max(history[-PATIENCE:]) / 2
        if has_stalled or len(history) > CYCLES or history[-1] > ESCAPED:
            return False
        tick(f"checking that no slow or growing mode is missed: {share_done(history[-1], EXTINCT)}")
        sizes = [history[-1]]
        for shift in pencil.shifts:
            x = transformed(x, shift)
            sizes.append(column_norms(comm, x)[0] + 1e-300)
        best = pencil.shifts[np.diff(np.log(sizes)).argmin()]
        for _ in range(REPEATS):
            x = transformed(x, best)
        history.append(column_norms(comm, x)[0])
    return bool(history[-1] <= EXTINCT)
