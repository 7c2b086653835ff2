"""What the producer of a plant knows beyond its matrices. Every producer answers the same questions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError


@dataclass(frozen=True)
class FieldGrid:
    """The cells on which fields are stored. The arrays are empty on other ranks than 0."""

    points: Array
    vtk_cell_type: int
    cells: Array


class PhysicalModel[P]:
    """What lies behind a plant of type P. These answers are those of bare matrices, and a room overrides them.

    All methods are collective. A state is this rank's rows of x.
    """

    case: Any = None  # A room's case as its mesh completes it, with the disturbances of the sun.
    node_count = 0  # of the stored fields
    fixed_temperature_range = (math.inf, -math.inf)  # of the temperatures that are no states
    air_is_estimated = False  # The case left its viscosity or diffusivity out.
    estimate_was_raised = False  # With less mixing, the air does not settle.

    def entries(self, steady: Array | None) -> dict[str, Any]:
        """The model's part of summary.json, given the steady state without control."""
        return {"mesh": None, "flow": None, "probes": {}}

    def warn_if_unsteady(self, eigenvalues: Array) -> None:
        """Warn if the plant's rightmost eigenvalues, given in order, show that its steady state would not last."""

    def heat_meter(self, start: Array, is_linear: bool) -> HeatMeter:
        """A meter for a run from this state: on the linear plant, or else on its `dynamics`."""
        return HeatMeter()

    def layout(self) -> dict[str, Any] | None:
        """The outlines of walls and devices, complete on rank 0."""
        return None

    def state_order(self) -> Array | slice:
        """On rank 0, an order of the gathered states that no partition changes."""
        return slice(None)

    def state_tables(self) -> dict[str, Array]:
        """What plant.mat says of each state, with a row for each."""
        return {}

    def temperatures(self, X: Array) -> Array:
        """The rows of a state, or of a block of states, that are temperatures of the air."""
        return X

    def wall_states(self, rows: int) -> Array:
        """Marks those of this rank's states that store heat in the walls."""
        return np.zeros(rows, bool)

    def inflow(self, inlet: str) -> float:
        """The air that an inlet supplies at the operating point."""
        raise InputError("A plant from matrices has no inlets.")

    def heat_loads(self, B: Array) -> Array:
        """The rows of an input matrix that put in heat."""
        return self.temperatures(B)

    def grid(self) -> FieldGrid:
        """The cells on which the fields are stored. Only a model with nodes has them."""
        raise NotImplementedError("only a model with nodes has fields")

    def steady_fields(self, steady: Array | None) -> dict[str, Array]:
        """The steady fields by name, at the grid's points, for fields/flow.vtu."""
        return {}

    def fields(self, state: Array) -> dict[str, Array]:
        """The fields of one state by name, at the grid's points."""
        return {}

    def air_at_sensors(self, state: Array) -> Array:
        """The air's mean speed and its mean temperature over each sensor's region, as two rows."""
        raise NotImplementedError("only a room has air")

    def dynamics(self) -> Dynamics | None:
        """The nonlinear equations of which the plant is the linearisation. None if the plant is exact."""
        return None

    def air_terms(self) -> AirTerms | None:
        """What those equations add to the plant, in the pieces that a small model of them needs."""
        return None

    def with_air(self, nu_factor: float, kappa_factor: float) -> P:
        """The plant of the same room, with its viscosity and diffusivity this many times as large."""
        raise InputError("A plant from matrices has no air to change.")
