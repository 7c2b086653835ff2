"""What every thermal boundary condition answers, and the two that add nothing to the equations.

The heat equation is written per heat capacity of the air, so a transfer coefficient is a speed, in m/s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from roomfenicsx.runtime.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Surface(Protocol):
    """One boundary of the meshed room, on this rank. θ is the air's temperature, and φ a test function.

    Matrices and loads have a row for each of the rank's nodes. A load has a column for each signal, and one for 1.
    With `by_inflow`, an integral is weighted by the speed at which air enters.
    """

    @property
    def nodes(self) -> Array:
        """The nodes that lie on it, in ascending order."""

    def mass(self, by_inflow: bool = False) -> "csr_array":
        """The matrix of ∫ θ φ."""

    def outside(self, by_inflow: bool = False) -> Array:
        """The load ∫ T φ, where T is the temperature beyond the boundary."""

    def face_heat(self) -> Array:
        """The load of the heaters that lie on it, which the air's equation has been given in full."""


@dataclass(frozen=True)
class Storage:
    """The states a of a boundary that stores heat:  mass · a' = decay · a + coupling · θ + loads · signals.

    They are a few fields on its nodes, one after the other. The air's equation gains couplingᵀ · a.
    """

    mass: "csr_array"
    decay: "csr_array"
    coupling: "csr_array"
    loads: Array
    in_balance: Callable[[Array, Array], Array]  # a at rest, from the temperatures at its nodes and beyond them


@dataclass(frozen=True)
class Exchange:
    """What a boundary adds to the air's equation:  matrix · θ + loads · signals."""

    matrix: "csr_array"
    loads: Array
    storage: Storage | None = None


class Condition:
    """An insulated boundary, ∂θ/∂n = 0. Other conditions override what differs."""

    fixes_temperature = False
    exchanges_heat = False  # with a temperature beyond it
    by_inflow = False  # Its exchange grows with the speed at which air enters, and so changes with the flow.
    transfer = 0.0  # the steady flux for each kelvin between the two sides, or its factor on that speed
    stored_rates: tuple[float, ...] = ()  # the decay rate of each field in which it stores heat

    def __init__(self, keys: Any, heat_capacity: float) -> None:
        """`keys` is the boundary's table in the case, and `heat_capacity` the air's, in J/m³K.

        A condition that cannot use its keys raises ValueError(key, problem).
        """
        self.keys = keys
        self.heat_capacity = heat_capacity

    def exchange(self, surface: Surface) -> Exchange | None:
        """Its terms in the heat equation, if it has any."""
        return None

    def face_weights(self, of_air: Array, of_storage: Array) -> Array:
        """What weights on the equations at its nodes give for heat that is released on its face there."""
        return of_air


class Fixed(Condition):
    """θ is given. Its nodes are no unknowns, so it adds no terms."""

    fixes_temperature = True
