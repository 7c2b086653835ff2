"""Shows that no further mode lies right of a line Re λ = ℓ, where no small projection can.

For a shift p > ℓ, the Cayley transform (λ + p − 2ℓ) / (λ − p) shrinks a mode exactly if Re λ < ℓ. So a random vector,
kept clear of the known modes, dies out only if no other lies right of the line. That can take thousands of solves,
but it stores nothing.
"""

import numpy as np

from roomfenicsx.linalg.eigen.probe import NEGLIGIBLE_NORM
from roomfenicsx.linalg.projection.subspace import Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import column_norms
from roomfenicsx.runtime.progress import share_done, tick

MAX_CYCLES = 600
REPEATS = 3  # A cycle uses each shift once, and then the best of them this many times more.
PATIENCE = 45  # cycles, in which the vector must halve
DIVERGED = 1e15  # a norm. It is so large because transport alone can make the vector grow for a while.


def is_complete_right_of(known: Subspace, line: float) -> bool:
    """Whether the invariant subspace `known` is shown to hold every mode right of the line.

    This is the power method on the deflated Cayley transform. False means only that nothing was shown.
    """
    pencil, comm = known.pencil, known.comm

    def transformed(x: Array, shift: float) -> Array:
        return known.deflated(x + 2 * (shift - line) * pencil.solve(shift, pencil.E(x)))

    x = known.deflated(np.random.default_rng([known.dimension, comm.rank]).standard_normal((pencil.rows, 1)))
    history = [column_norms(comm, x)[0]]
    while history[-1] > NEGLIGIBLE_NORM:
        has_stalled = len(history) > PATIENCE and history[-1] > max(history[-PATIENCE:]) / 2
        if has_stalled or len(history) > MAX_CYCLES or history[-1] > DIVERGED:
            return False
        tick(f"checking that no slow or growing mode is missed: {share_done(history[-1], NEGLIGIBLE_NORM)}")
        sizes = [history[-1]]
        for shift in pencil.shifts:
            x = transformed(x, shift)
            sizes.append(column_norms(comm, x)[0] + 1e-300)
        best = pencil.shifts[np.diff(np.log(sizes)).argmin()]
        for _ in range(REPEATS):
            x = transformed(x, best)
        history.append(column_norms(comm, x)[0])
    return bool(history[-1] <= NEGLIGIBLE_NORM)
