"""The equations that a simulation steps in time, of which a plant is the linearisation."""

from typing import Protocol

from roomfenicsx.linalg.pencils.pencil import Pencil
from roomfenicsx.runtime.arrays import Array


class Dynamics[P: Pencil](Protocol):
    """The equations E(x) x' = F(x, u, w), whose Jacobians are pencils of the type P, sparse or dense.

    They are in the plant's own states and signals. A state is a vector of the rows that this rank owns.
    """

    # For each row, the size of a change that matters, such as 1 K. It is infinite for an unknown that has no rate.
    scales: Array

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        """Give F(x, u, w) − E(x) · rate."""

    def linearised(self, x: Array, u: Array, w: Array) -> P:
        """Give the pencil (∂F/∂x, E) at this point. The caller releases its factorisations."""
