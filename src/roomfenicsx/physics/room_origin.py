"""A room as the origin of a plant: its fields, its summary, and the same room with other air."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from roomfenicsx.case.load import changed
from roomfenicsx.control.origin import FieldGrid, Origin
from roomfenicsx.control.plant import Plant
from roomfenicsx.mesh.gathering import NodeOrder
from roomfenicsx.mesh.outline import layout
from roomfenicsx.physics.flow import Flow, steady_flow
from roomfenicsx.physics.temperature import TemperatureModel
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest


def room_plant(flow: Flow) -> Plant:
    model = TemperatureModel(flow)
    return replace(model.assemble(), origin=RoomOrigin(model))


class RoomOrigin(Origin[Plant]):
    def __init__(self, model: TemperatureModel) -> None:
        self.model, self.flow, self.room = model, model.flow, model.room
        self.node_count = self.room.node_count
        fixed, comm = model.fixed_temperature[~model.is_free], self.room.comm
        self.fixed_temperature_range = -largest(comm, -fixed), largest(comm, fixed)

    def entries(self, steady: Array | None) -> dict[str, Any]:
        return {"mesh": self._mesh_entry(), "flow": self._flow_entry(), "probes": self._probe_entries(steady)}

    def layout(self) -> dict[str, Any]:
        return layout(self.room)

    def state_order(self) -> Array:
        return self._nodes.of_states(self.model.is_free)

    def state_tables(self) -> dict[str, Array]:
        return {"nodes": self.room.nodes[: self.room.owned][self.model.is_free]}

    def grid(self) -> FieldGrid:
        return FieldGrid(self._nodes.points, *self._nodes.vtk_cells())

    def steady_fields(self, steady: Array | None) -> dict[str, Array]:
        air = {"velocity": self._nodes.gather(self.flow.velocity), "pressure": self._nodes.gather(self.flow.pressure)}
        return air if steady is None else air | self.fields(steady)

    def fields(self, state: Array) -> dict[str, Array]:
        return {"temperature": self._nodes.gather(self.model.nodal(state))}

    def with_air(self, nu_factor: float, kappa_factor: float) -> Plant:
        case, flow = self.room.case, self.flow
        overrides: dict[str, Any] = {f"air.{key}": None for key in ("reynolds", "prandtl") if getattr(case.air, key)}
        overrides |= {"air.viscosity": nu_factor * case.air.nu, "air.diffusivity": kappa_factor * case.air.kappa}
        room = self.room.with_air_of(changed(case, overrides))
        if nu_factor == 1:
            return room_plant(replace(flow, room=room))
        return room_plant(steady_flow(room, flow.conditions, near=flow))

    @cached_property
    def _nodes(self) -> NodeOrder:
        return NodeOrder(self.room)

    def _mesh_entry(self) -> dict[str, Any]:
        return {
            "dimension": self.room.dimension,
            "cells": self.room.cell_count,
            "cell_peclet": self.model.peclet,
            "stabilization": "supg" if self.model.uses_supg else "none",
            "measures": {key: region.measure() for key, region in self.room.devices.items()},
        }

    def _flow_entry(self) -> dict[str, Any]:
        flow = self.flow
        return {
            "unknowns": flow.unknowns,
            "newton_iterations": flow.newton_iterations,
            "linear_iterations": flow.linear_iterations,
            "kinetic_energy": flow.kinetic_energy,
            "boundaries": {name: {"flux": flow.flux(name), "force": flow.force(name)} for name in self.room.boundaries},
        }

    def _probe_entries(self, steady: Array | None) -> dict[str, Any]:
        flow, room = self.flow, self.room
        return {
            name: {
                "velocity": room.probe(name, flow.velocity[: room.owned]),
                "pressure": room.probe(name, flow.pressure[: room.owned]),
                "temperature": None if steady is None else room.probe(name, self.model.nodal(steady)),
            }
            for name in room.probes
        }
