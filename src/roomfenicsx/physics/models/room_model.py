"""What the linear and the nonlinear room share: the way from their equations to a plant."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.plant.workspace import Workspace
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.sparse.matrix import SparseMatrix
from roomfenicsx.physics.discretisation.unknowns import Unknowns, padded
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.balance import taken_at_fixed_nodes
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.transport import Galerkin
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total


class RoomModel(ABC):
    """A room's equations and their plant, without the lags and limits of its devices.

    Its local unknowns z start with θ at all of this rank's nodes.
    """

    flow: Flow  # at the operating point
    scheme: Galerkin  # in that flow
    heat: HeatEquation
    unknowns: Unknowns
    fixed: Array  # z for the state 0
    plant: Plant
    operating_point: OperatingPoint | None

    def __init__(self, flow: Flow, scheme: type[Galerkin] | None) -> None:
        """Without a `scheme`, the case's `air.stabilization` chooses one."""
        self.flow = flow
        self.room = flow.room
        self.case = flow.room.case
        self.forced_scheme = scheme
        self.is_free = ~flow.conditions.temperature_is_fixed[: self.room.owned]
        self._has_fixed_nodes = self.room.count(np.flatnonzero(~self.is_free)) > 0
        self.set_points = SetPoints(self.case)

    @abstractmethod
    def with_air(self, nu_factor: float, kappa_factor: float) -> "RoomModel":
        """The same room, with its viscosity and diffusivity this many times as large."""

    @abstractmethod
    def with_scheme(self, scheme: type[Galerkin]) -> "RoomModel":
        """The same room, with its heat discretised in another way."""

    @abstractmethod
    def air_residual(self, point: OperatingPoint) -> Array:
        """The residual of the air's heat equation at the local nodes, which is 0 except at the fixed ones."""

    def other_outflows(self, point: OperatingPoint) -> Array:
        """For each boundary, the heat that leaves at any instant beyond the `linear_flows` of the heat equation."""
        if not self._has_fixed_nodes:
            return np.zeros(len(self.flow.conditions.thermal))
        return taken_at_fixed_nodes(self.heat, self.air_residual(point))

    def velocity(self, state: Array) -> Array | None:
        """The velocity at the local nodes, or None if it never changes."""
        return None

    def dynamics(self) -> Dynamics | None:
        """The nonlinear equations, or None if the plant is exact."""
        return None

    def air_terms(self) -> AirTerms | None:
        """What the nonlinear equations add to the plant, if there are any."""
        return None

    def local(self, state: Array) -> Array:
        """The local unknowns z of a state."""
        return self.unknowns.spread(state) + self.fixed

    def nodal(self, state: Array) -> Array:
        """The temperature at the owned nodes, the fixed ones included."""
        return self.local(state)[: self.room.owned]

    def readings(self, point: OperatingPoint) -> Array:
        """What all sensors read there."""
        return inner(self.room.comm, self.plant.Ct, point.state) + self.plant.output_offset

    def needed_inputs(self, point: OperatingPoint) -> dict[str, float]:
        """By the linear plant, what the references would ask of each actuator whose limit is in their way."""
        set_points = self.set_points
        inputs = point.signals[set_points.actuators]
        if set_points.is_inside_limits(inputs).sum() >= len(set_points.sensors) or self.heat.is_sealed:
            return {}
        responses = self.plant.steady_response(self.plant.B[:, set_points.actuators])
        gain = inner(self.room.comm, self.plant.Ct[:, set_points.sensors], responses)
        readings = self.readings(point)[set_points.sensors]
        missing = set_points.aims(gain, readings, inputs) - readings
        return set_points.beyond_limits(set_points.needed_for(gain, gain @ inputs + missing))

    @property
    def _starts_at_operating_point(self) -> bool:
        return self.case.rests_at_operating_point and "initial_temperature" not in self.case.simulation.model_fields_set

    def _plant(self, pencil: SparsePencil, mass: SparseMatrix, sources: Array, initial: Array) -> Plant:
        """`sources` has a column for each signal, and one for 1."""
        case = self.case
        B, Bd, forcing = np.hsplit(sources, [len(case.actuators), -1])
        averages = padded(self.heat.averages, self.unknowns.size)
        means = zip(case.disturbance_signals, self.set_points.uncontrolled[len(case.actuators) : -1], strict=True)
        return Plant(
            Workspace(pencil),
            mass,
            B,
            Bd,
            self.unknowns.readings(averages),
            tuple(case.actuators),
            tuple(case.disturbance_signals),
            tuple(case.sensors),
            forcing=forcing,
            output_offset=total(self.room.comm, averages.T @ self.fixed),
            initial_state=initial,
            resting_disturbances={name: float(mean) for name, mean in means if name not in case.disturbances},
        )

    def _first_signals(self) -> Array:
        """All signals at t = 0, with u = 0."""
        first = [signal.at_times(np.zeros(1))[0] for signal in self.case.disturbance_signals.values()]
        return np.array([*np.zeros(len(self.case.actuators)), *first, 1.0])

    def _rest_at(self, point: OperatingPoint) -> None:
        """Let controllers start from this point, and runs too unless the case says otherwise."""
        plant = self.plant
        values = point.signals.tolist()
        self.plant = replace(
            plant,
            resting_inputs=dict(zip(plant.actuators, values, strict=False)),
            resting_disturbances=dict(zip(plant.disturbances, values[len(plant.actuators) :], strict=False)),
            initial_state=point.state if self._starts_at_operating_point else plant.initial_state,
        )
