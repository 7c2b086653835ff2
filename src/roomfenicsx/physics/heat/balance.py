"""Where a room's heat comes from and goes. Heat that the air carries is counted from θ = 0.

Of a joule at some depth in a wall, the share ψ finds its way to the room, and the rest goes on through the wall. ψ is
the wall's steady temperature between 1 in the room and 0 behind it. So a wall stores ∫ ψ ρc T, and what passes through
it is U (θ − T behind), with the share 1 − ψ of what radiation and heaters put into it.

Except in `heat_balance`, heat is divided by `heat_per_kelvin`.
"""

from typing import Any

import numpy as np

from roomfenicsx.boundaries.condition import Condition
from roomfenicsx.case import weather_loads
from roomfenicsx.physics.discretisation.unknowns import padded
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.sources import MeshSurface, Sources, heat_per_kelvin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total


def heat_balance(heat: HeatEquation, flow: Flow, z: Array, residual: Array, signals: Array) -> dict[str, Any]:
    """The `heat` that leaves a steady room through each boundary, that of the `sources`, and the `imbalance`.

    z holds the local unknowns, and `residual` that of the air's equation at the local nodes.
    """
    supplied, leaving = linear_flows(heat, flow, z, signals)
    for name, taken in zip(leaving, taken_at_fixed_nodes(heat, residual), strict=True):
        leaving[name] += float(taken)
    scale = heat_per_kelvin(flow.room)
    return {
        "heat": {name: scale * amount for name, amount in leaving.items()},
        "sources": {key: scale * amount for key, amount in supplied.items()},
        "imbalance": scale * (sum(supplied.values()) - sum(leaving.values())),
    }


def linear_flows(heat: HeatEquation, flow: Flow, z: Array, signals: Array) -> tuple[dict[str, float], dict[str, float]]:
    """The heat of each source, and what leaves through each boundary in this flow, except at fixed nodes."""
    room = flow.room
    sources = heat.sources if flow is heat.flow else Sources(flow)
    theta = z[: len(room.nodes)]
    leaving = {}
    for name, condition in flow.conditions.thermal.items():
        conducted = 0.0
        if exchange := condition.exchange(MeshSurface(sources, name)):
            conducted -= (exchange.matrix @ theta + exchange.loads @ signals).sum()
            if storage := exchange.storage:
                conducted -= _kept(condition, storage.coupling @ theta + storage.loads @ signals)
        for heater in sources.on_face(name):
            conducted += _passing_share(condition, heater.depth) * heater.load().sum() * signals[heater.signal]
        leaving[name] = flow.carried(name, theta) + float(room.comm.allreduce(conducted))
        if heat.surfaces:
            leaving[name] += _passing_share(condition) * heat.surfaces.received(name, z[heat.patches], signals)
    amounts = total(room.comm, heat.supplied)[:-1] * signals[:-1]
    supplied = {key: amount for key, amount in zip(sources.keys, amounts, strict=True) if amount}
    if infiltration := flow.conditions.infiltration:
        brought = supplied.pop(f"disturbances.{weather_loads.AIR}", 0.0)
        supplied["air.infiltration"] = brought - infiltration * room.air.integral(lambda at: at.values(theta))
    if not room.case.air.reaction.is_zero:
        reaction = flow.conditions.reaction + infiltration
        supplied["air.reaction"] = room.air.integral(lambda at: at.values(reaction) * at.values(theta))
    return {key: float(amount) for key, amount in supplied.items()}, leaving


def taken_at_fixed_nodes(heat: HeatEquation, residual: Array) -> Array:
    """For each boundary, the air's residual at the nodes that it fixes. That is more accurate than κ ∂θ/∂n is."""
    set_by = heat.conditions.temperature_set_by
    return total(heat.room.comm, np.array([residual[set_by == i].sum() for i in range(len(heat.conditions.thermal))]))


def stored_at_fixed_nodes(heat: HeatEquation, z: Array) -> Array:
    """For each boundary, the air's heat at the nodes that it fixes. What goes there is part of their residual."""
    room = heat.room
    if not room.count(np.flatnonzero(heat.conditions.temperature_is_fixed)):
        return np.zeros(len(heat.conditions.thermal))
    load = room.air.load(lambda at: at.values(z[: len(room.nodes)])[..., None] * at.basis)
    return taken_at_fixed_nodes(heat, padded(load, len(room.nodes)))


def stored_in_walls(heat: HeatEquation, z: Array) -> dict[str, float]:
    """∫ ψ ρc T of each boundary that stores heat."""
    stored = {}
    for name, condition in heat.conditions.thermal.items():
        if (exchange := condition.exchange(MeshSurface(heat.sources, name))) and exchange.storage:
            stored[name] = heat.room.comm.allreduce(_kept(condition, exchange.storage.mass @ heat.stored_in(name, z)))
    return stored


def share_lost(flow: Flow, balance: dict[str, Any]) -> float:
    """The imbalance as a share of the heat that passes through the room. It is 0 where the flow is a formula."""
    case = flow.room.case
    leaving = balance["heat"]
    ventilation = sum(leaving[name] for name, boundary in case.boundaries.items() if boundary.kind != "wall")
    walls = [leaving[name] for name, boundary in case.all_boundaries.items() if boundary.kind == "wall"]
    passing = np.abs([ventilation, *walls, *balance["sources"].values()]).sum() / 2
    rounding = 1e-8 * (np.abs([*leaving.values()]).sum() + heat_per_kelvin(flow.room) * flow.conditions.mixing.kappa)
    lost = abs(balance["imbalance"])
    return 0.0 if case.air.velocity or lost <= rounding else float(lost / (passing + rounding))


def _kept(condition: Condition, on_modes: Array) -> float:
    """Of heat that is put on a wall's modes, one field after the other, what is bound for the room."""
    psi = condition.response.in_balance(np.ones(1), np.zeros(1))[:, 0]
    return float(psi @ on_modes.reshape(len(psi), -1).sum(axis=1)) if on_modes.size else 0.0


def _passing_share(condition: Condition, depth: float = 0.0) -> float:
    """1 − ψ at this depth in a boundary."""
    to_air, to_modes = condition.heat_shares(depth)
    return 1 - to_air - _kept(condition, to_modes)
