"""Where a steady room's heat comes from and goes. Carried heat is counted from θ = 0."""

from functools import partial
from typing import Any

import numpy as np

from roomfenicsx.mesh.regions import Points
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.equation import HeatEquation
from roomfenicsx.physics.heat.sources import EXCHANGING, Sources, basis, heat_per_kelvin
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total


def heat_balance(heat: HeatEquation, flow: Flow, theta: Array, residual: Array, signals: Array) -> dict[str, Any]:
    """θ and the heat equation's local residual are given at all local nodes.

    What is conducted into a fixed boundary is the residual there, which is more accurate than κ ∂θ/∂n.
    """
    room, case, sources = heat.room, heat.case, Sources(flow)
    leaving = {}
    for number, (name, boundary) in enumerate(case.all_boundaries.items()):
        region = room.boundaries[name]
        leaving[name] = flow.carried(name, theta)
        if boundary.condition == "fixed":
            leaving[name] += room.comm.allreduce(residual[flow.conditions.temperature_set_by == number].sum())
        elif boundary.condition in EXCHANGING:
            tests = sources.entering if boundary.condition == "inflow" else partial(_times, heat.conductance(boundary))
            excess = region.load(tests) @ theta[: room.owned] - sources.outside(name, tests).sum(axis=0) @ signals
            if boundary.condition == "layers":  # Of heat on its face, the share U R passes through it.
                share = heat.conductance(boundary) * case.air.heat_capacity * boundary.films[0]
                excess += share * sources.on_face(name).sum(axis=0) @ signals
            leaving[name] += room.comm.allreduce(excess)
    supplied = dict(zip(sources.keys, total(room.comm, heat.supplied)[:-1] * signals[:-1], strict=True))
    supplied = {key: amount for key, amount in supplied.items() if amount}
    if not case.air.reaction.is_zero:
        reaction = flow.conditions.reaction
        supplied["air.reaction"] = room.air.integral(lambda at: at.values(reaction) * at.values(theta))
    scale = heat_per_kelvin(room)
    return {
        "heat": {name: scale * amount for name, amount in leaving.items()},
        "sources": {key: scale * float(amount) for key, amount in supplied.items()},
        "imbalance": scale * float(np.sum(list(supplied.values())) - sum(leaving.values())),
    }


def share_lost(flow: Flow, balance: dict[str, Any]) -> float:
    """The balance's miss, as a share of the heat that passes through the room. 0 where the flow is a formula."""
    case, leaving = flow.room.case, balance["heat"]
    ventilation = sum(leaving[name] for name, boundary in case.boundaries.items() if boundary.kind != "wall")
    walls = [leaving[name] for name, boundary in case.all_boundaries.items() if boundary.kind == "wall"]
    passing = np.abs([ventilation, *walls, *balance["sources"].values()]).sum() / 2
    rounding = 1e-8 * (np.abs([*leaving.values()]).sum() + heat_per_kelvin(flow.room) * flow.conditions.mixing.kappa)
    lost = abs(balance["imbalance"])
    return 0.0 if case.air.velocity or lost <= rounding else float(lost / (passing + rounding))


def _times(factor: float, points: Points) -> Array:
    return factor * basis(points)
