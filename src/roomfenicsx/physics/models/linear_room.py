"""A room whose flow is steady, so that its heat equation is an exact linear plant."""

from functools import cached_property

import numpy as np

from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.discretisation.unknowns import Unknowns
from roomfenicsx.physics.flow.steady_flow import Flow, with_air
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.transport import Galerkin, scheme_for
from roomfenicsx.physics.models.room_model import RoomModel
from roomfenicsx.physics.operating_point import OperatingPoint, linear_operating_point
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log


class LinearRoom(RoomModel):
    """Its states are the air's temperatures and those in its walls."""

    def __init__(self, flow: Flow, scheme: type[Galerkin] | None = None) -> None:
        super().__init__(flow, scheme)
        self.scheme = (scheme or scheme_for(flow))(flow)
        self.heat = heat = HeatEquation(self.scheme)
        self.unknowns = unknowns = Unknowns(heat.fields, heat.boundary_lags)
        self.fixed = heat.fixed
        self._fixed_rows = np.flatnonzero(flow.conditions.temperature_is_fixed)
        self._A_at_fixed = heat.A[self._fixed_rows]

        E = unknowns.E(heat.E)
        mass = E if heat.M is heat.E and not heat.boundary_lags else unknowns.mass(heat.M)
        options = solver_choice.for_heat(self.room, flow.conditions.reaction, unknowns)
        pencil = SparsePencil(E, unknowns.A(heat.A), options, heat.slow_rate(flow.mean_speed))
        loads = heat.loads.copy()
        loads[:, -1] += heat.A @ self.fixed
        first = self._first_signals()
        initial = unknowns.states_of(heat.in_balance(flow.conditions.initial_temperature, first), first)
        self.plant = self._plant(pencil, mass, unknowns.sources(loads), initial)
        del heat.E, heat.A, heat.M  # The plant has its own, and a large room's take much memory.
        if self.case.rests_at_operating_point and self.operating_point:
            self._rest_at(self.operating_point)
        elif self._starts_at_operating_point and self.case.controllers:
            start = self.case.conventions.temperature(self.case.conventions.default_temperature)
            log.warning(
                f"The room has no operating point, so the run starts at {start}. Give a wall a way to "
                "pass heat, or set simulation.initial_temperature."
            )

    @cached_property
    def operating_point(self) -> OperatingPoint | None:  # type: ignore[override]
        return linear_operating_point(self.plant, self.set_points, self.heat.is_sealed)

    def with_air(self, nu_factor: float, kappa_factor: float) -> "LinearRoom":
        return LinearRoom(with_air(self.flow, nu_factor, kappa_factor), self.forced_scheme)

    def with_scheme(self, scheme: type[Galerkin]) -> "LinearRoom":
        return LinearRoom(self.flow, scheme)

    def air_residual(self, point: OperatingPoint) -> Array:
        rows = self._fixed_rows
        residual = np.zeros(len(self.room.nodes))
        residual[rows] = self._A_at_fixed @ self.local(point.state) + self.heat.loads[rows] @ point.signals
        return residual
