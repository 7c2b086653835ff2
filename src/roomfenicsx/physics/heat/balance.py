"""Where a steady room's heat comes from and goes. Heat that the air carries is counted from θ = 0."""

from typing import Any

import numpy as np

from roomfenicsx.case import weather_loads
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.sources import MeshSurface, Sources, heat_per_kelvin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total


def heat_balance(heat: HeatEquation, flow: Flow, z: Array, residual: Array, signals: Array) -> dict[str, Any]:
    """The `heat` that leaves through each boundary, that of the `sources`, and the `imbalance` between them.

    z holds the local unknowns, and `residual` that of the air's equation at the local nodes. At fixed nodes it is the
    heat that the boundary takes, more accurately than κ ∂θ/∂n is.
    """
    room = flow.room
    sources = Sources(flow)
    theta = z[: len(room.nodes)]
    leaving = {}
    for number, (name, condition) in enumerate(flow.conditions.thermal.items()):
        conducted = residual[flow.conditions.temperature_set_by == number].sum()
        if exchange := condition.exchange(MeshSurface(sources, name)):
            conducted -= (exchange.matrix @ theta + exchange.loads @ signals).sum()
            if exchange.storage:
                conducted -= (heat.stored_in(name, z) @ exchange.storage.coupling).sum()
        for heater in sources.on_face(name):
            conducted += (1 - condition.heat_shares(heater.depth)[0]) * heater.load().sum() * signals[heater.signal]
        leaving[name] = flow.carried(name, theta) + room.comm.allreduce(conducted)
        if heat.surfaces:
            leaving[name] += (1 - condition.heat_shares()[0]) * heat.surfaces.received(name, z[heat.patches], signals)
    amounts = total(room.comm, heat.supplied)[:-1] * signals[:-1]
    supplied = {key: amount for key, amount in zip(sources.keys, amounts, strict=True) if amount}
    if infiltration := flow.conditions.infiltration:
        brought = supplied.pop(f"disturbances.{weather_loads.AIR}", 0.0)
        supplied["air.infiltration"] = brought - infiltration * room.air.integral(lambda at: at.values(theta))
    if not room.case.air.reaction.is_zero:
        reaction = flow.conditions.reaction + infiltration
        supplied["air.reaction"] = room.air.integral(lambda at: at.values(reaction) * at.values(theta))
    scale = heat_per_kelvin(room)
    return {
        "heat": {name: scale * amount for name, amount in leaving.items()},
        "sources": {key: scale * float(amount) for key, amount in supplied.items()},
        "imbalance": scale * float(np.sum(list(supplied.values())) - sum(leaving.values())),
    }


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
