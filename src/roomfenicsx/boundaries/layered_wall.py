"""A wall of layers that store heat, behind the film of still air on its inner face.

`wall_modes` turns the layers and both films into a few modes. Here each mode becomes a field on the wall's nodes. It is
tested as the air's temperature is, which keeps the coupling between them symmetric.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.boundaries.condition import Condition, Exchange, Storage, Surface
from roomfenicsx.boundaries.wall_modes import wall_modes
from roomfenicsx.runtime.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LayeredWall(Condition):
    """Heat q on its face, behind a film of resistance R, acts on the layers as air at θ + R q would."""

    exchanges_heat = True

    def __init__(self, keys: Any, heat_capacity: float) -> None:
        super().__init__(keys, heat_capacity)
        try:
            self.modes = wall_modes(tuple(layer.properties for layer in keys.layers), keys.films)
        except ValueError as error:
            cure = "Check the layers' units, or leave out what lies deeper than a metre."
            raise ValueError("layers", f"{error}. {cure}") from None
        self.stored_rates = tuple(self.modes.rates.tolist())

    def exchange(self, surface: Surface) -> Exchange:
        modes = self.modes
        mass = surface.mass()
        outside = surface.outside()
        face_heat = surface.face_heat()
        loads = modes.through / self.heat_capacity * outside - self._absorbed * face_heat
        storage = self._storage(surface.nodes, mass, outside, face_heat) if len(modes.rates) else None
        return Exchange(-modes.film / self.heat_capacity * mass, loads, storage)

    def face_weights(self, of_air: Array, of_storage: Array) -> Array:
        return (1 - self._absorbed) * of_air + self._to_modes @ of_storage.reshape(len(self.modes.rates), len(of_air))

    @property
    def _absorbed(self) -> float:
        """The share of heat on the face that does not reach the air at once."""
        return self.modes.film * self.keys.films[0]

    @property
    def _to_modes(self) -> Array:
        """The load on each mode, for a load of 1 on the face."""
        return self.modes.inside * self.keys.films[0]

    def _storage(self, nodes: Array, mass: "csr_array", outside: Array, face_heat: Array) -> Storage:
        from scipy import sparse  # Reading a case must not wait for SciPy.

        modes = self.modes
        is_on_wall = np.isin(np.arange(mass.shape[1]), nodes)
        touching = sparse.csr_array(mass[nodes].multiply(is_on_wall))
        of_one_mode = modes.capacity / self.heat_capacity * touching[:, nodes]
        from_behind = np.kron(modes.outside[:, None] / self.heat_capacity, outside[nodes])
        return Storage(
            mass=sparse.kron(sparse.eye_array(len(modes.rates)), of_one_mode, "csr"),
            decay=sparse.kron(sparse.diags_array(-modes.rates), of_one_mode, "csr"),
            coupling=sparse.kron(modes.inside[:, None] / self.heat_capacity, touching, "csr"),
            loads=from_behind + np.kron(self._to_modes[:, None], face_heat[nodes]),
            in_balance=modes.in_balance,
        )
