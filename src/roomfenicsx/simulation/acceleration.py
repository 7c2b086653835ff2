"""Anderson's acceleration of x ← x + f(x), which makes up for a Jacobian that is out of date.

With the changes ΔX and ΔF between past iterates, the next is x + f − (ΔX + ΔF) γ, where γ minimises ‖f − ΔF γ‖.
"""

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, total

DAMPING = 1e-3  # It keeps γ small where the past changes are nearly dependent.


class Anderson:
    """Remembers the iterates of one solve. Each entry of f is measured in units of its scale."""

    def __init__(self, comm: Comm, scales: Array) -> None:
        self._comm = comm
        self._scales = scales
        self._changes: list[tuple[Array, Array]] = []
        self._last: tuple[Array, Array] | None = None

    def next(self, x: Array, f: Array) -> Array:
        """Give the iterate after x, for which the plain iteration would give x + f."""
        plain = x + f
        scaled = f / self._scales
        if self._last:
            self._changes.append((plain - self._last[0], scaled - self._last[1]))
        self._last = plain, scaled
        if not self._changes:
            return plain
        dG, dF = (np.array(part) for part in zip(*self._changes, strict=True))
        products = total(self._comm, dF @ np.vstack([dF, scaled]).T)
        gram = products[:, :-1]
        sizes = np.sqrt(np.diag(products)) + 1e-300
        gamma = np.linalg.solve(gram / np.outer(sizes, sizes) + DAMPING * np.eye(len(dF)), products[:, -1] / sizes)
        return plain - (gamma / sizes) @ dG
