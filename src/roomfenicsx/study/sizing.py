"""The summary's entry on the size that the equipment must have."""

from dataclasses import asdict
from typing import Any

import numpy as np

from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.loads import design_loads
from roomfenicsx.predictive import Designed
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, stage
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.study.occupancy import Occupancy


def loads_entry(
    plant: Plant, scenario: Scenario, controllers: list[Designed], people: dict[str, Occupancy]
) -> dict[str, Any] | None:
    """Find the design loads of the actuators that these controllers drive. `people` has the sensors to be held."""
    actuators = [name for name in plant.actuators if any(name in each.actuators for each in controllers)]
    if not (people and actuators):
        return None

    def edges(t: Array) -> Array:
        return np.stack([each.edges(t) for each in people.values()], axis=2)

    try:
        with stage("simulate", "Finding the design loads"):
            loads = design_loads(plant, scenario, actuators, list(people), edges)
    except (SolveError, np.linalg.LinAlgError) as error:
        log.info(f"The design loads were not found. {error}")
        return None
    return {side: asdict(load) for side, load in loads.items()}
