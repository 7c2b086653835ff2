"""A wall of layers that store heat, behind the film of still air on its inner face.

`wall_modes` turns the layers and both films into a few modes. Here each mode becomes a field on the wall's nodes. It is
tested as the air's temperature is, which keeps the coupling between them symmetric.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from roomfenicsx.boundaries.condition import Condition, Exchange, Setting, Storage, Surface
from roomfenicsx.boundaries.wall_modes import Layers, wall_modes
from roomfenicsx.runtime.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LayeredWall(Condition):
    """With a like room behind it, only its inner half counts, and no heat crosses the middle."""

    exchanges_heat = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        layers = tuple(layer.properties for layer in keys.layers)
        self._depths = setting.depths
        places = tuple(self.film_resistance + _resistance_above(keys.layers, depth) for depth in setting.depths)
        films = self.film_resistance, keys.films[1]
        if keys.is_mirrored:
            self.is_adiabatic = True
            layers = _inner_half(layers)
            films = self.film_resistance, np.inf
            if max(places, default=0) > self.film_resistance + sum(d / k for d, k, _ in layers) * (1 + 1e-9):
                raise ValueError(
                    "temperature", '"same" cuts the wall above the depth of a source in it. Raise that source.'
                )
        try:
            self.response = wall_modes(layers, films, places)
        except ValueError as error:
            cure = "Check the layers' units, or leave out what lies deeper than a metre."
            raise ValueError("layers", f"{error}. {cure}") from None

    def exchange(self, surface: Surface) -> Exchange:
        modes = self.response
        mass = surface.mass()
        outside = surface.outside()
        storage = self._storage(surface.nodes, mass, outside) if len(modes.rates) else None
        return Exchange(-modes.film / self.heat_capacity * mass, modes.through / self.heat_capacity * outside, storage)

    def heat_shares(self, depth: float = 0.0) -> tuple[float, Array]:
        return self.response.buried[self._depths.index(depth)] if depth else super().heat_shares()

    def _storage(self, nodes: Array, mass: "csr_array", outside: Array) -> Storage:
        from scipy import sparse  # Reading a case must not wait for SciPy.

        modes = self.response
        is_on_wall = np.isin(np.arange(mass.shape[1]), nodes)
        touching = sparse.csr_array(mass[nodes].multiply(is_on_wall))
        of_one_mode = modes.capacity / self.heat_capacity * touching[:, nodes]
        return Storage(
            mass=sparse.kron(sparse.eye_array(len(modes.rates)), of_one_mode, "csr"),
            decay=sparse.kron(sparse.diags_array(-modes.rates), of_one_mode, "csr"),
            coupling=sparse.kron(modes.inside[:, None] / self.heat_capacity, touching, "csr"),
            loads=np.kron(modes.outside[:, None] / self.heat_capacity, outside[nodes]),
        )


def _resistance_above(layers: Any, depth: float) -> float:
    """The resistance between the inner face and this depth. A layer that is given as a resistance has no thickness."""
    resistance = 0.0
    for layer in layers:
        if layer.resistance:
            resistance += layer.resistance
        elif depth <= layer.thickness * (1 + 1e-9):
            return resistance + depth / layer.conductivity
        else:
            resistance += layer.thickness / layer.conductivity
            depth -= layer.thickness
    raise ValueError("layers", "they are thinner than the depth of a source in them. Lessen that depth.")


def _inner_half(layers: Layers) -> Layers:
    """The layers up to the middle of their resistance."""
    left = sum(thickness / conductivity for thickness, conductivity, _ in layers) / 2
    kept = []
    for thickness, conductivity, capacity in layers:
        if left > 1e-9 * thickness / conductivity:
            kept.append((min(thickness, left * conductivity), conductivity, capacity))
        left -= thickness / conductivity
    return tuple(kept)
