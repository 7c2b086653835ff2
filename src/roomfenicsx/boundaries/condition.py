"""What every thermal boundary condition answers, and the two that add nothing to the equations.

The heat equation is written per heat capacity of the air, so a transfer coefficient is a speed, in m/s.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from roomfenicsx.boundaries.wall_modes import WallModes
from roomfenicsx.runtime.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STANDARD_FILM = 0.13  # m²K/W: the inside film of ISO 6946, radiation included, which is part of every U-value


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


@dataclass(frozen=True)
class Setting:
    """What a boundary's condition depends on beyond its own keys."""

    heat_capacity: float  # of the air, in J/m³K
    convection: float | None = None  # the inside film's coefficient in W/m²K, if radiation is modelled apart from it
    depths: tuple[float, ...] = ()  # at which sources release heat inside it


@dataclass(frozen=True)
class Storage:
    """The states a of a boundary that stores heat:  mass · a' = decay · a + coupling · θ + loads · signals.

    They are a few fields on its nodes, one after the other. The air's equation gains couplingᵀ · a.
    """

    mass: "csr_array"
    decay: "csr_array"
    coupling: "csr_array"
    loads: Array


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
    is_adiabatic = False  # It stores heat, but passes none on.
    # Its flux for each square metre, from which radiation finds the temperature of its face.
    response = WallModes.massless(0.0)

    def __init__(self, keys: Any, setting: Setting) -> None:
        """`keys` is the boundary's table in the case. If they cannot be used, raise ValueError(key, problem)."""
        self.heat_capacity = setting.heat_capacity
        self.film_resistance = 1 / setting.convection if setting.convection else keys.films[0]

    def exchange(self, surface: Surface) -> Exchange | None:
        """Its terms in the heat equation, if it has any."""
        return None

    def heat_shares(self, depth: float = 0.0) -> tuple[float, Array]:
        """Of heat that is released at this depth: the share that the air gets at once, and the load on each mode.

        Heat q on the face, behind a film of resistance R, acts on the wall as air at θ + R q would.
        """
        return 1 - self.response.film * self.film_resistance, self.response.inside * self.film_resistance


class Fixed(Condition):
    """θ is given. Its nodes are no unknowns, so it adds no terms."""

    fixes_temperature = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.film_resistance = 0.0

    def heat_shares(self, depth: float = 0.0) -> tuple[float, Array]:
        """It takes all the heat that falls on it."""
        return 0.0, self.response.inside
