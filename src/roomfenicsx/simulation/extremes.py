"""The lowest and the highest temperature of a run on a projection, over all nodes and times."""

import numpy as np

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import Comm, largest
from roomfenicsx.simulation.exact import ExactLoop, ExactRun

CANDIDATE_ROWS = 4  # An extreme temperature is sought beside so many rows.
VALUES_AT_ONCE = 4_000_000  # Larger products are formed in parts, to save memory.
BETWEEN_ROWS = 1.1  # Between its rows, a node may swing this many times as far as their bound allows.


class TemperatureRange:
    """The range of the temperatures  start + V ξ,  which is `so_far` for the blocks of the run that it has seen."""

    def __init__(self, comm: Comm, start: Array, V: Array, loop: ExactLoop) -> None:
        self.so_far = (np.inf, -np.inf)
        self._comm = comm
        self._start = start
        self._V = V
        self._loop = loop

    def widen(self, block: ExactRun) -> None:
        """Take in a block of the run. This is collective."""
        start, V, order = self._start, self._V, len(self._loop.xi)
        xi = block.states[:, :order]
        middle, swing = _bounds(start, V, xi)
        at_some_rows = start[:, None] + V @ xi[:: len(xi) // 16 + 1].T
        low, high = -largest(self._comm, -at_some_rows), largest(self._comm, at_some_rows)
        may_be_lowest = (middle - 1.001 * swing <= low) & (middle - BETWEEN_ROWS * swing <= self.so_far[0])
        may_be_highest = (middle + 1.001 * swing >= high) & (middle + BETWEEN_ROWS * swing >= self.so_far[1])
        nodes = may_be_lowest | may_be_highest
        start, V = start[nodes], V[nodes]
        peaks = self._peaks_at_each(start, V, xi)
        around = {row + side for row in np.argsort(peaks)[:, -CANDIDATE_ROWS:].ravel().tolist() for side in (-1, 0)}
        finer = [self._loop.between(block, row)[:, :order] for row in around if 0 <= row < len(xi) - 1]
        lowest, highest = np.hstack([peaks, self._peaks_at_each(start, V, np.vstack([xi[:1], *finer]))])
        low = -np.nanmax([-self.so_far[0], -low, np.nanmax(lowest)])
        self.so_far = float(low), float(np.nanmax([self.so_far[1], high, np.nanmax(highest)]))

    def _peaks_at_each(self, start: Array, V: Array, xi: Array) -> Array:
        """Give the largest entry of −(start + V ξ) and that of start + V ξ over all ranks, with a column for each ξ."""
        peaks = []
        for part in np.array_split(xi, 1 + len(xi) * len(V) // VALUES_AT_ONCE):
            values = V @ part.T
            values += start[:, None]
            peaks.append([-values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)])
        return np.max(self._comm.allgather(np.hstack(peaks)), axis=0)


def _bounds(start: Array, V: Array, xi: Array) -> tuple[Array, Array]:
    """Give for each entry of start + V ξ a middle, and a distance from it that no row ξ exceeds.

    Along the rows' principal axes the bound is so tight that few nodes can be extreme. Of few nodes, all may be.
    """
    if len(V) <= 3 * xi.shape[1]:  # Then the axes cost more than they save.
        return start, np.full(len(V), np.inf)
    centre = xi.mean(axis=0)
    size = np.abs(xi).max() or 1.0
    scaled = (xi - centre) / size
    axes = np.linalg.eigh(scaled.T @ scaled)[1]
    reach = size * np.abs(scaled @ axes).max(axis=0)
    axes = (axes * reach)[:, reach > 1e-9 * reach.max()]
    parts = np.array_split(V, 1 + V.size // VALUES_AT_ONCE)
    return start + V @ centre, np.concatenate([np.abs(part @ axes).sum(axis=1) for part in parts])
