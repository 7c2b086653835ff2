"""The nonlinear equations of which a plant is the linearisation."""

from typing import Protocol

from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.runtime.arrays import Array


class Dynamics(Protocol):
    """E(x) x' = F(x, u, w), in the plant's own states and signals. States are vectors of this rank's rows."""

    # For each row, the size of a change that matters, such as 1 K. Infinite for the pressure.
    scales: Array

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        """F(x, u, w) − E(x) · rate."""

    def linearised(self, x: Array, u: Array, w: Array) -> SparsePencil:
        """(∂F/∂x, E) there. The caller releases it."""
