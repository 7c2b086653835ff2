"""Hands a `Plant` to the stepper, which knows nothing of plants or of their sparse matrices."""

import numpy as np

from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.pencils.pencil import Pencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.integrator import SteppedPlant


class LinearDynamics:
    """The `Dynamics` of a linear plant. A change of `scale` matters in every state that has a rate."""

    def __init__(self, plant: Plant, scale: float) -> None:
        self.plant = plant
        self.scales = np.where(plant.pencil.is_dynamic, scale, np.inf)

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        """Give A x + B u + B_d w + f − E · rate."""
        plant = self.plant
        without_inputs = plant.pencil.A(x[:, None]) - plant.pencil.E(rate[:, None]) + plant.forcing
        return without_inputs[:, 0] + plant.B @ u + plant.Bd @ w

    def linearised(self, x: Array, u: Array, w: Array) -> Pencil:
        """Give the plant's own pencil, which is the same everywhere."""
        return self.plant.pencil


def stepped_plant(plant: Plant, dynamics: Dynamics) -> SteppedPlant:
    """Give what the stepper needs of a plant that obeys these equations."""
    return SteppedPlant(
        dynamics,
        plant.pencil,
        plant.B,
        plant.Ct,
        plant.output_offset,
        plant.initial_state,
        plant.physics.temperatures,
        is_linear=isinstance(dynamics, LinearDynamics),
    )
