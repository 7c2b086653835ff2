"""Where a steady room's heat comes from and goes. Carried heat is counted from θ = 0."""

from functools import partial
from typing import Any

import numpy as np

from roomfenicsx.mesh.regions import Points
from roomfenicsx.physics.flow import Flow
from roomfenicsx.physics.sources import EXCHANGING, Sources, basis, heat_per_kelvin
from roomfenicsx.physics.temperature import HeatEquation
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total
from roomfenicsx.runtime.progress import log

UNBALANCED = 0.05  # of the heat that passes through the room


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


def warn_of_imbalance(flow: Flow, balance: dict[str, Any]) -> None:
    """A solved flow conserves mass only against linear functions, so it loses heat where θ is not resolved."""
    case, leaving, lost = flow.room.case, balance["heat"], abs(balance["imbalance"])
    ventilation = sum(leaving[name] for name, boundary in case.boundaries.items() if boundary.kind != "wall")
    walls = [leaving[name] for name, boundary in case.all_boundaries.items() if boundary.kind == "wall"]
    passing = np.abs([ventilation, *walls, *balance["sources"].values()]).sum() / 2
    rounding = 1e-8 * (np.abs([*leaving.values()]).sum() + heat_per_kelvin(flow.room) * flow.conditions.mixing.kappa)
    if not case.air.velocity and lost > UNBALANCED * passing + rounding:
        log.warning(
            f"The heat balance of the operating point misses by {lost / passing:.0%} of the heat that passes through "
            "the room, so the mesh is too coarse for this flow. Use smaller cells."
        )


def _times(factor: float, points: Points) -> Array:
    return factor * basis(points)
