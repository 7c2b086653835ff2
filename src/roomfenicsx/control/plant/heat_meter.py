"""Counts the heat of a run, however that run is simulated."""

from typing import Any

from roomfenicsx.runtime.arrays import Array


class HeatMeter:
    """This meter counts nothing, as befits a plant that knows no joules. A room in SI units has its own.

    Its methods are collective. A run on a small basis hands it the full states that its own stand for.
    """

    def add(self, duration: float, x: Array, u: Array, w: Array, end: Array) -> None:
        """Count the next part of the run, from its means of x, u and w, and the state at its `end`.

        A linear run may be one part. A nonlinear one needs parts in which the flow changes little, such as its steps.
        """

    def balance(self) -> dict[str, Any] | None:
        """Give the summary's `heat_balance` of all parts so far."""
        return None
