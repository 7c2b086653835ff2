"""The fields that a small room is made of:  x = operating state + V a.

Each field lies within one group of states, such as the air's temperatures. The transport terms then create no energy
in the small room either, and the pressure drops out, as every velocity field is free of divergence.
"""

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total
from roomfenicsx.simulation.reduced.model import Layout

LEARNED = ("air", "velocity", "walls", "surfaces")  # The lags are kept whole.


class Basis:
    """The fields are orthogonal in the plant's mass matrix, and each has an rms of 1 in units of the `scales`.

    Attributes:
        fields: By group, a row for each field, with the values at this rank's states of that group.
    """

    def __init__(self, plant: Plant, terms: AirTerms, scales: Array) -> None:
        """It starts with the lags alone."""
        self.comm = plant.comm
        self.rows = terms.rows
        self._mass = plant.mass
        self._size = len(scales)
        own = scales[self.rows["lags"]]
        count = self.comm.allreduce(len(own))
        lags = np.diag(own) if len(own) else np.zeros((count, 0))
        self.fields = {group: np.zeros((0, len(scales[rows]))) for group, rows in self.rows.items()} | {"lags": lags}
        finite = np.where(np.isfinite(scales), scales, 0)
        # These are the squared norms of a field of each group, and of each lag.
        weighted = finite * self._weighted(finite)
        self._squares = {group: self.comm.allreduce(weighted[self.rows[group]].sum()) for group in LEARNED}
        self._lag_squares = total(self.comm, lags @ self._weighted(finite)[self.rows["lags"]])

    @property
    def parts(self) -> dict[str, slice]:
        """By group, where its weights lie in a."""
        ends = np.cumsum([len(fields) for fields in self.fields.values()]).tolist()
        return {group: slice(end - len(self.fields[group]), end) for group, end in zip(self.fields, ends, strict=True)}

    @property
    def order(self) -> int:
        return sum(map(len, self.fields.values()))

    @property
    def layout(self) -> Layout:
        air, lags, velocity = (self.parts[group] for group in ("air", "lags", "velocity"))
        return Layout(air, velocity, slice(0, lags.stop), slice(lags.start, velocity.stop))

    @property
    def squares(self) -> Array:
        """The diagonal of Vᵀ M V."""
        return np.concatenate(
            [np.full(len(fields), self._squares.get(group, self._lag_squares)) for group, fields in self.fields.items()]
        )

    def square(self, group: str) -> float:
        """Give the squared norm of each field of a group."""
        return self._squares[group]

    def change(self, a: Array) -> Array:
        """Give V a."""
        x = np.zeros(self._size)
        for group, part in self.parts.items():
            x[self.rows[group]] = a[part] @ self.fields[group]
        return x

    def project(self, R: Array) -> Array:
        """Give Vᵀ R for right sides R, with each row divided by its field's squared norm."""
        products = np.concatenate([fields @ R[self.rows[group]] for group, fields in self.fields.items()])
        return (total(self.comm, products).T / self.squares).T

    def nearest(self, change: Array) -> Array:
        """Give the a for which V a is nearest to this change of state."""
        return self.project(self._weighted(change))

    def sizes(self, change: Array) -> dict[str, float]:
        """Give the rms of each group's part of a change, in units of the scales."""
        weighted = change * self._weighted(change)
        squares = total(self.comm, np.array([weighted[self.rows[group]].sum() for group in LEARNED]))
        return {
            group: float(np.sqrt(abs(square) / (self._squares[group] or 1)))
            for group, square in zip(LEARNED, squares, strict=True)
        }

    def beyond(self, change: Array) -> Array:
        """Give the part of a change that the fields cannot make."""
        for _ in range(2):  # The second turn removes what rounding left.
            change = change - self.change(self.nearest(change))
        return change

    def append(self, group: str, values: Array) -> Array:
        """Add a field that is orthogonal to the others and has an rms of 1, and give it as a whole state."""
        self.fields[group] = np.vstack([self.fields[group], values])
        x = np.zeros(self._size)
        x[self.rows[group]] = values
        return x

    def _weighted(self, change: Array) -> Array:
        return (self._mass @ change[:, None])[:, 0]
