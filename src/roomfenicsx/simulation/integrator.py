"""Time steps for  E x' = A x + f(t).

The method is the implicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter, Appl. Numer. Math. 44, 2003): order 4,
stage order 2, L-stable, and with the same matrix in all five implicit stages.
"""

from collections.abc import Callable, Iterator

import numpy as np

from roomfenicsx.linalg.pencil import Pencil
from roomfenicsx.runtime.arrays import Array

GAMMA = 1 / 4
# The rows of the Butcher tableau below the diagonal, from the second stage on. The last holds the weights.
TABLEAU = (
    np.array([1 / 4]),
    np.array([8611 / 62500, -1743 / 31250]),
    np.array([5012029 / 34652500, -654441 / 2922500, 174375 / 388108]),
    np.array([15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912]),
    np.array([82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211]),
)
NODES = np.array([row.sum() + GAMMA for row in TABLEAU])


def integrate(
    pencil: Pencil, x: Array, inputs: Array, signals: Callable[[Array], Array], h: float, steps: int
) -> Iterator[Array]:
    """x at t = 0, h, 2h, …, for f(t) = inputs · signals(t). `signals` gives a column for each time."""
    shift, count = 1 / (GAMMA * h), inputs.shape[1]
    # One block, so that a stage's right side is one product: the inputs, E x, and A X + f of each stage.
    block = np.asfortranarray(np.hstack([inputs, np.empty((pencil.rows, len(TABLEAU) + 1))]))
    known = block[:, count:]
    Ex = pencil.E(x)
    slope = pencil.A(x) + inputs @ signals(np.zeros(1))
    rows = [-shift * np.array([1, *(h * row)]) for row in TABLEAU]
    yield x
    for step in range(steps):
        values = signals((step + NODES) * h)
        known[:, :1] = Ex
        for stage, row in enumerate(rows):
            known[:, stage + 1 : stage + 2] = slope
            weights = np.concatenate([-values[:, stage], row])
            right_side = block[:, : len(weights)] @ weights[:, None]
            x = pencil.solve(shift, right_side)
            Ex = pencil.E(x)
            slope = shift * Ex + right_side + inputs @ values[:, stage : stage + 1]
        yield x
