"""A room's equations as a plant. This one is linear: the flow is steady, and the temperature does not act on it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.plant.workspace import Workspace
from roomfenicsx.linalg.pencils.sparse_pencil import SparseMatrix, SparsePencil
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.conditions.nodal import ROOM_TEMPERATURE
from roomfenicsx.physics.discretisation.unknowns import Unknowns
from roomfenicsx.physics.flow.steady_flow import Flow, with_air
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.transport import Galerkin, scheme_for
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints, linear_operating_point
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, total
from roomfenicsx.runtime.progress import log


class RoomModel:
    """What every kind of room has. Its unknowns z start with θ at all local nodes."""

    flow: Flow  # at the operating point
    heat: HeatEquation
    unknowns: Unknowns
    fixed: Array  # z₀
    scheme: Galerkin  # in that flow
    plant: Plant
    operating_point: OperatingPoint | None

    def __init__(self, flow: Flow, scheme: type[Galerkin] | None) -> None:
        """Without a `scheme`, the case's `air.stabilization` chooses one."""
        self.fixed_scheme = scheme
        self.flow, self.room, self.case = flow, flow.room, flow.room.case
        self.is_free = ~flow.conditions.temperature_is_fixed[: self.room.owned]
        self.fixed_temperature = flow.conditions.temperature[: self.room.owned]
        self.set_points = SetPoints(self.case)

    def local(self, state: Array) -> Array:
        """z."""
        return self.unknowns.spread(state) + self.fixed

    def nodal(self, state: Array) -> Array:
        """The temperature at the owned nodes, the fixed ones included."""
        return self.local(state)[: self.room.owned]

    def velocity(self, state: Array) -> Array | None:
        """At the local nodes. None if it never changes."""
        return None

    def with_air(self, nu_factor: float, kappa_factor: float) -> "RoomModel":
        raise NotImplementedError

    def with_scheme(self, scheme: type[Galerkin]) -> "RoomModel":
        """The same room, with its heat discretised in another way."""
        raise NotImplementedError

    def dynamics(self) -> Dynamics | None:
        return None

    def air_residual(self, point: OperatingPoint) -> Array:
        """Of the heat equation at the local nodes, the fixed ones included."""
        raise NotImplementedError

    @property
    def starts_at_operating_point(self) -> bool:
        is_given = "initial_temperature" in self.case.simulation.model_fields_set
        return not is_given and (self.case.is_si or self.case.is_nonlinear)

    def readings(self, point: OperatingPoint) -> Array:
        """Of all sensors."""
        return inner(self.room.comm, self.plant.Ct, point.state) + self.plant.output_offset

    def needed_inputs(self, point: OperatingPoint) -> dict[str, float]:
        """By the linear plant, what the references would ask of each actuator whose limit is in their way."""
        set_points, plant = self.set_points, self.plant
        inputs = point.signals[set_points.actuators]
        is_inside_limits = (set_points.low < inputs) & (inputs < set_points.high)
        if is_inside_limits.sum() >= len(set_points.sensors) or self.heat.is_sealed:
            return {}
        responses = plant.steady_response(plant.B[:, set_points.actuators])
        gain = inner(plant.comm, plant.Ct[:, set_points.sensors], responses)
        missing = set_points.references - self.readings(point)[set_points.sensors]
        return set_points.beyond_limits(set_points.needed_for(gain, gain @ inputs + missing))

    def _plant(self, pencil: SparsePencil, mass: SparseMatrix, sources: Array, initial: Array) -> Plant:
        """`sources` has a column for each signal, and one for 1."""
        case, averages = self.case, self.heat.averages
        inputs, names = len(case.actuators), tuple(case.disturbance_signals)
        padded = np.vstack([averages, np.zeros((self.unknowns.size - len(averages), averages.shape[1]))])
        return Plant(
            Workspace(pencil),
            mass,
            sources[:, :inputs],
            sources[:, inputs:-1],
            self.unknowns.readings(padded),
            tuple(case.actuators),
            names,
            tuple(case.sensors),
            forcing=sources[:, -1:],
            output_offset=total(self.room.comm, padded.T @ self.fixed),
            initial_state=initial,
            resting_disturbances={
                name: float(mean)
                for name, mean in zip(names, self.set_points.uncontrolled[inputs:-1], strict=True)
                if name not in case.disturbances
            },
        )

    def _first_signals(self) -> Array:
        """At t = 0, with u = 0."""
        first = [signal.at_times(np.zeros(1))[0] for signal in self.case.disturbance_signals.values()]
        return np.array([*np.zeros(len(self.case.actuators)), *first, 1.0])

    def _rest_at(self, point: OperatingPoint) -> None:
        plant, values = self.plant, point.signals.tolist()
        self.plant = replace(
            plant,
            resting_inputs=dict(zip(plant.actuators, values, strict=False)),
            resting_disturbances=dict(zip(plant.disturbances, values[len(plant.actuators) :], strict=False)),
            initial_state=point.state if self.starts_at_operating_point else plant.initial_state,
        )


class LinearRoom(RoomModel):
    def __init__(self, flow: Flow, scheme: type[Galerkin] | None = None) -> None:
        super().__init__(flow, scheme)
        self.scheme = (scheme or scheme_for(flow))(flow)
        self.heat = heat = HeatEquation(self.scheme)
        self.unknowns = unknowns = Unknowns(heat.blocks, heat.boundary_lags)
        self.fixed = heat.fixed
        self._fixed_rows = np.flatnonzero(flow.conditions.temperature_is_fixed)
        self._at_fixed = heat.A[self._fixed_rows]

        E = unknowns.E(heat.E)
        mass = E if heat.M is heat.E and not heat.boundary_lags else unknowns.mass(heat.M)
        slow_rate = heat.slow_rate(flow.mean_speed)
        self.is_sealed = heat.is_sealed
        pencil = SparsePencil(
            E, unknowns.A(heat.A), solver_choice.for_heat(self.room, flow.conditions.reaction, unknowns), slow_rate
        )
        loads = heat.loads.copy()
        loads[:, -1] += heat.A @ self.fixed
        first = self._first_signals()
        initial = unknowns.states_of(heat.in_balance(flow.conditions.initial_temperature, first), first)
        self.plant = self._plant(pencil, mass, unknowns.sources(loads), initial)
        del heat.E, heat.A, heat.M  # The plant has its own, and a large room's take much memory.
        if self.case.is_si and self.operating_point:
            self._rest_at(self.operating_point)
        elif self.starts_at_operating_point and self.case.controllers:
            log.warning(
                f"The room has no operating point, so the run starts at {ROOM_TEMPERATURE:g} °C. Give a wall a way to "
                "pass heat, or set simulation.initial_temperature."
            )

    @cached_property
    def operating_point(self) -> OperatingPoint | None:  # type: ignore[override]
        return linear_operating_point(self.plant, self.set_points, self.is_sealed)

    def with_air(self, nu_factor: float, kappa_factor: float) -> "LinearRoom":
        return LinearRoom(with_air(self.flow, nu_factor, kappa_factor), self.fixed_scheme)

    def with_scheme(self, scheme: type[Galerkin]) -> "LinearRoom":
        return LinearRoom(self.flow, scheme)

    def air_residual(self, point: OperatingPoint) -> Array:
        residual, rows = np.zeros(len(self.room.nodes)), self._fixed_rows
        residual[rows] = self._at_fixed @ self.local(point.state) + self.heat.loads[rows] @ point.signals
        return residual
