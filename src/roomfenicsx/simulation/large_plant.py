"""Hands a `Plant` to the stepper, which knows nothing of plants or of their sparse matrices."""

from dataclasses import replace

import numpy as np

from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.linalg.pencils.pencil import Pencil
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.integrator import SteppedPlant
from roomfenicsx.simulation.wiring import Wiring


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


class _WiredDynamics:
    """A plant's equations, with a law's inputs as u, and with the actuators' signals after the disturbances in w."""

    def __init__(self, dynamics: Dynamics, wiring: Wiring, disturbances: int) -> None:
        self.scales = dynamics.scales
        self._dynamics = dynamics
        self._wiring = wiring
        self._disturbances = disturbances

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        return self._dynamics.residual(x, rate, self._wiring.inputs(u, w), w[: self._disturbances])

    def linearised(self, x: Array, u: Array, w: Array) -> Pencil:
        return self._dynamics.linearised(x, self._wiring.inputs(u, w), w[: self._disturbances])


def wired_plant(plant: Plant, dynamics: Dynamics, wiring: Wiring) -> SteppedPlant:
    """Give the stepped plant as a law sees it, with an output for each of its errors."""
    return replace(
        stepped_plant(plant, dynamics),
        dynamics=_WiredDynamics(dynamics, wiring, len(plant.disturbances)),
        B=plant.B @ wiring.from_law,
        Ct=plant.Ct @ wiring.to_law.T,
        y0=wiring.to_law @ plant.output_offset,
    )
