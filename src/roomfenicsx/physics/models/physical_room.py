"""The room behind a plant: its fields, its summary, and the same room with other air."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.control.plant.lags import LaggedDynamics, Lags
from roomfenicsx.control.plant.physical_model import FieldGrid, PhysicalModel
from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.linalg.sparse.bordering import appended
from roomfenicsx.mesh.gathering import NodeOrder
from roomfenicsx.mesh.outline import layout
from roomfenicsx.physics.conditions.inlets import depth_of
from roomfenicsx.physics.devices import lags_of, with_devices
from roomfenicsx.physics.discretisation.unknowns import AIR, LAG, SURFACE, WALL
from roomfenicsx.physics.heat.balance import heat_balance
from roomfenicsx.physics.models.room_meter import NonlinearRoomMeter, RoomMeter
from roomfenicsx.physics.models.room_model import RoomModel
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import gather_rows, largest, total
from roomfenicsx.runtime.progress import log


def plant_with_devices(model: RoomModel) -> Plant:
    """The model's plant, with the lags, limits and noise of its actuators and sensors."""
    plant = with_devices(replace(model.plant, physics=PhysicalRoom(model)), model.case)
    if plant.pencil.is_large:  # Later, this factorisation would be held beside those of the shifts.
        with suppress(SolveError):
            plant.steady_response(plant.B)
    return plant


class PhysicalRoom(PhysicalModel[Plant]):
    """Answers for a room what `PhysicalModel` asks."""

    def __init__(self, model: RoomModel) -> None:
        self.model = model
        self.flow = model.flow
        self.room = model.room
        self.case = model.case
        self.node_count = self.room.node_count
        self.air_is_estimated = bool(self.flow.conditions.mixing.estimated)
        self.estimate_was_raised = self.flow.conditions.mixing.raised > 1
        is_constant = ~model.is_free
        for lag in model.heat.boundary_lags:
            is_constant &= lag.profile[: self.room.owned] == 0
        self.fixed_temperature_range = self._range(self.flow.conditions.temperature[: self.room.owned][is_constant])

    def entries(self, steady: Array | None) -> dict[str, Any]:
        mixing = self.flow.conditions.mixing
        air = {"viscosity": mixing.nu or None, "diffusivity": mixing.kappa, "eddy_diffusivity": None}
        air["added_diffusivity"] = self.model.scheme.added_diffusivity()
        if (eddies := self.flow.eddy_diffusivity) is not None:
            air["eddy_diffusivity"] = float(self.room.air.integral(lambda at: at.values(eddies))) / self.room.volume
        return {
            "mesh": self._mesh_entry(),
            "air": air | {"estimated": list(mixing.estimated), "rule": mixing.rule, "raised": mixing.raised},
            "flow": self._flow_entry(),
            "probes": self._probe_entries(steady),
            "operating_point": self._operating_entry(),
        }

    def warn_if_unsteady(self, eigenvalues: Array) -> None:
        case = self.room.case
        rightmost = eigenvalues[0]
        if not case.is_nonlinear or rightmost.real <= MARGINAL * self.model.plant.pencil.slow_rate:
            return
        text = case.conventions.duration
        motion = f"swings with a period of {text(2 * np.pi / abs(rightmost.imag))}" if rightmost.imag else "drifts away"
        log.warning(
            f"The flow is unsteady of itself: without feedback the air does not stay in this steady state. It "
            f"{motion}, and an upset doubles in a time of {text(np.log(2) / rightmost.real)}. The steady fields, the "
            "probes and the operating point show the state that it leaves."
        )

    @cached_property
    def heat_balance(self) -> dict[str, Any]:
        """The heat balance at the operating point, which must exist."""
        model = self.model
        point = self.model.operating_point
        assert point
        return heat_balance(model.heat, self.flow, model.local(point.state), model.air_residual(point), point.signals)

    def heat_meter(self, start: Array, is_linear: bool) -> HeatMeter:
        if not self.case.is_si:
            return HeatMeter()
        return (RoomMeter if is_linear else NonlinearRoomMeter)(self.model, self._lags, start)

    def layout(self) -> dict[str, Any]:
        return layout(self.room)

    def state_order(self) -> Array:
        """The states are sorted field by field, and within each by x, then y, then z."""
        nodes, _, fields = self.model.unknowns.table()
        order = np.lexsort([self._nodes.places(nodes), gather_rows(self.room.comm, fields)])
        return np.append(order, len(order) + np.arange(self._lags.count))

    def state_tables(self) -> dict[str, Array]:
        nodes, kinds, _ = self.model.unknowns.table()
        places = self.room.nodes[nodes]
        places = appended(self.room.comm, places, np.zeros((self._lags.count, self.room.dimension)))
        kinds = appended(self.room.comm, kinds, np.full(self._lags.count, LAG))
        places[np.isin(kinds, (LAG, SURFACE))] = np.nan
        has_others = self.room.count(np.flatnonzero(kinds != AIR))
        return {"nodes": places, "kinds": kinds[:, None]} if has_others else {"nodes": places}

    def temperatures(self, X: Array) -> Array:
        return X[self.model.unknowns.states["air"]]

    def wall_states(self, rows: int) -> Array:
        is_wall = self.model.unknowns.table()[1] == WALL
        return np.pad(is_wall, (0, rows - len(is_wall)))

    def inflow(self, inlet: str) -> float:
        return -depth_of(self.room) * self.flow.flux(inlet)

    def heat_loads(self, B: Array) -> Array:
        """A heater on a layered wall may give all of its heat to the wall, and none straight to the air."""
        return B[: max(self.model.unknowns.states[name].stop for name in self.model.heat.fields)]

    def grid(self) -> FieldGrid:
        return FieldGrid(self._nodes.points, *self._nodes.vtk_cells())

    def steady_fields(self, steady: Array | None) -> dict[str, Array]:
        flow = self.flow
        steady = self._shown(steady)
        fields = {
            "velocity": flow.velocity,
            "pressure": None if self.room.case.flow else flow.pressure,
            "eddy_diffusivity": flow.eddy_diffusivity,
            "temperature": None if steady is None else self.model.nodal(steady),
            "surface_temperature": self._surface_field(steady),
        }
        return {name: self._nodes.gather(nodal) for name, nodal in fields.items() if nodal is not None}

    def fields(self, state: Array) -> dict[str, Array]:
        fields = {"temperature": self.model.nodal(state), "velocity": self.model.velocity(state)}
        fields["surface_temperature"] = self._surface_field(state)
        return {name: self._nodes.gather(nodal) for name, nodal in fields.items() if nodal is not None}

    def air_at_sensors(self, state: Array) -> Array:
        velocity = self.model.velocity(state)
        speed = np.linalg.norm((self.flow.velocity if velocity is None else velocity)[: self.room.owned], axis=1)
        means = total(self.room.comm, np.array([speed, self.model.nodal(state)]) @ self._sensor_weights)
        means[0] = np.maximum(means[0], 0)  # Quadratic elements have some negative weights.
        return means

    def dynamics(self) -> Dynamics | None:
        dynamics = self.model.dynamics()
        return LaggedDynamics(dynamics, self._lags) if dynamics and self._lags.count else dynamics

    def air_terms(self) -> AirTerms | None:
        if not (terms := self.model.air_terms()):
            return None
        lags = self._lags
        resting = np.array([self.model.plant.resting_inputs[name] for name in self.model.plant.actuators])
        return replace(
            terms,
            operating_state=appended(lags.comm, terms.operating_state, lags.in_balance(terms.operating_state, resting)),
            warming=appended(lags.comm, terms.warming, np.zeros(lags.count)),
            delivered=lags.delivered,
        )

    def with_air(self, nu_factor: float, kappa_factor: float) -> Plant:
        return plant_with_devices(self.model.with_air(nu_factor, kappa_factor))

    @cached_property
    def _sensor_weights(self) -> Array:
        return self.model.heat.sources.sensor_weights()

    @cached_property
    def _nodes(self) -> NodeOrder:
        return NodeOrder(self.room)

    @cached_property
    def _lags(self) -> Lags:
        return lags_of(replace(self.model.plant, physics=self), self.room.case)

    def _shown(self, steady: Array | None) -> Array | None:
        """The steady state to show. A linearisation says little of the room without control, so it shows its own."""
        point = self.model.operating_point if self.room.case.is_nonlinear else None
        return point.state if point else steady

    def _range(self, values: Array) -> tuple[float, float]:
        return -largest(self.room.comm, -values), largest(self.room.comm, values)

    def _surface_entry(self, state: Array) -> dict[str, Any]:
        """The mean temperature of each boundary's face, if the room has such temperatures."""
        if not (enclosure := self.flow.conditions.enclosure):
            return {}
        temperatures = self.model.local(state)[self.model.heat.patches]
        areas = {name: enclosure.areas * enclosure.of_boundary(name) for name in self.room.boundaries}
        return {"surface_temperatures": {name: A @ temperatures / A.sum() for name, A in areas.items() if A.any()}}

    def _surface_field(self, state: Array | None) -> Array | None:
        """The faces' temperatures at the owned nodes, as the mean of the patches that meet there. NaN in the air."""
        if state is None or not (enclosure := self.flow.conditions.enclosure):
            return None
        return enclosure.at_nodes(self.model.local(state)[self.model.heat.patches])

    def _mesh_entry(self) -> dict[str, Any]:
        return {
            "dimension": self.room.dimension,
            "cells": self.room.cell_count,
            "cell_peclet": self.model.scheme.peclet,
            "stabilization": self.model.scheme.name,
            "measures": {key: region.measure() for key, region in self.room.devices.items()},
        }

    def _flow_entry(self) -> dict[str, Any]:
        flow = self.flow
        depth = depth_of(self.room)
        return {
            **({"file": self.room.case.flow.file} if self.room.case.flow else {}),
            "unknowns": flow.unknowns,
            "newton_iterations": flow.newton_iterations,
            "linear_iterations": flow.linear_iterations,
            "kinetic_energy": flow.kinetic_energy,
            "boundaries": {
                name: {"flux": depth * flow.flux(name), "force": flow.force(name)} for name in self.room.boundaries
            },
        }

    def _probe_entries(self, steady: Array | None) -> dict[str, Any]:
        room = self.room
        steady = self._shown(steady)
        return {
            name: {
                "velocity": room.probe(name, self.flow.velocity[: room.owned]),
                "pressure": None if room.case.flow else room.probe(name, self.flow.pressure[: room.owned]),
                "temperature": None if steady is None else room.probe(name, self.model.nodal(steady)),
            }
            for name in room.probes
        }

    def _operating_entry(self) -> dict[str, Any] | None:
        model = self.model
        plant = self.model.plant
        if not (point := model.operating_point):
            return None
        theta = model.local(point.state)[: len(self.room.nodes)]
        inputs, disturbances = np.split(point.signals[:-1], [len(plant.actuators)])
        return {
            "inputs": dict(zip(plant.actuators, inputs, strict=True)),
            "disturbances": dict(zip(plant.disturbances, disturbances, strict=True)),
            "outputs": dict(zip(plant.sensors, model.readings(point), strict=True)),
            "needed_inputs": model.needed_inputs(point),
            "temperature_range": self._range(theta),
            **self._surface_entry(point.state),
            "is_linearised": model.case.is_nonlinear,
            **self.heat_balance,
        }
