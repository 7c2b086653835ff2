"""What a room's nonlinear equations add to its plant, in pieces that can be projected on a few fields.

With d the departure from the operating point, the right side is the plant's own, plus three terms: what the change of
flow carries of d, which is quadratic; the mixing that coarse cells add where the air is fast; and what comes in with
air that enters through an opening.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from roomfenicsx.runtime.arrays import Array

type Sparse = scipy.sparse.csr_array


@dataclass(frozen=True)
class MixingLaw:
    """The floor under the diffusivity and the viscosity along each axis i, at a point whose nodes lie hᵢ apart.

    sᵢ² = vᵢ² + Σⱼ (hⱼ ∂vᵢ/∂xⱼ)²,    reachᵢ = hᵢ min(|s|, flat · hᵢ |s/h|),    floorᵢ = share · reachᵢ
    """

    own: Array  # the air's diffusivity and its viscosity
    shares: Array  # for each of these two
    flat: float
    leniency: float  # More is added only where the floor times this exceeds what the operating point has.

    def reach(self, slopes: Array, h: Array) -> Array:
        """Give it for each point and axis. `slopes` has the axes point × i × (vᵢ, and each hⱼ ∂vᵢ/∂xⱼ)."""
        squares = np.einsum("pik,pik->pi", slopes, slopes)
        crossing_rate = np.sqrt((squares / h**2).sum(axis=1, keepdims=True))
        return h * np.minimum(np.sqrt(squares.sum(axis=1, keepdims=True)), self.flat * crossing_rate * h)

    def thresholds(self, slopes: Array, h: Array) -> Array:
        """Give the reach from which more is added, for heat and for momentum, from the operating point's slopes."""
        return np.maximum((self.own / self.shares)[:, None, None], self.reach(slopes, h)) / self.leniency


@dataclass(frozen=True)
class MixingPoints:
    """Points throughout this rank's cells, at which the added mixing can be sampled."""

    law: MixingLaw
    places: Array
    spacings: Array  # h, for each point and axis
    slopes: Sparse  # From a field at the nodes, it gives for each point in turn the value and each hⱼ ∂/∂xⱼ.
    # For a state, it gives the exact term at the nodes: of the heat equation, and of the momentum equation.
    exact: Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class OpeningPoints:
    """This rank's quadrature points on the outlets and on the inlets of fans."""

    values: Sparse  # It gives a field there from its values at the nodes.
    normals: Array
    heat_weights: Array  # These are 0 where the air that enters brings no temperature of its own,
    momentum_weights: Array  # and these are 0 on inlets.
    supply: Array  # Point × (u, w and 1): the temperature of the air that enters.


@dataclass(frozen=True)
class AirTerms:
    """States are this rank's rows of x. Fields are at this rank's nodes, and matrices are summed over its cells."""

    operating_state: Array
    operating_fields: tuple[Array, Array]  # θ and v
    rows: Mapping[str, slice]  # of the "air", the "lags", the "velocity", the "walls" and the "surfaces"
    warming: Array  # the change of state if the air and the walls behind it get 1 K warmer
    fields: Callable[[Array], tuple[Array, Array]]  # It gives the changes of θ and v for a change of state.
    carriers: Callable[[Array], tuple[Sparse, Sparse]]  # For a flow, the matrices of v·∇ on θ and on each vᵢ.
    flow_weight: float  # the factor on the momentum equation
    mixing: MixingPoints | None
    openings: OpeningPoints
    delivered: Callable[[Array, Array], Array]  # It gives the inputs that reach the room, from a state and u.
