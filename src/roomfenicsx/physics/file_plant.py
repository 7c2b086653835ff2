"""The plant of a case that gives its matrices in a file."""

from dataclasses import replace

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.matrices import Matrices, checked_matrices, read_matrices
from roomfenicsx.control.plant.physical_model import PhysicalModel
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.devices import with_devices
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.parallel import Comm, from_root


def file_plant(case: Case, file: str, comm: Comm) -> Plant:
    """Read the matrices on rank 0, check the case's signals against them, and add the devices' lags and limits."""

    def read() -> Matrices:
        found = read_matrices(case.resolve(file))
        initial = case.simulation.initial_temperature
        states = max(np.shape(found["A"]), default=1)
        return checked_matrices(**found, x0=np.full(states, initial() if initial else 0.0))

    try:
        matrices = from_root(comm, read)
    except InputError as error:
        raise case.error("plant.file", str(error)) from None
    plant = Plant.from_checked(matrices, comm, solver_choice.for_matrices(case))
    for role in ("actuators", "disturbances", "sensors"):
        for name in getattr(case, role):
            if name not in getattr(plant, role):
                raise case.error(
                    f"{role}.{name}", f"the plant has no such signal. {suggest(name, getattr(plant, role))}"
                )
    # The lags are sized by our own states, and not by the user's, whose units may be anything.
    return replace(with_devices(replace(plant, physics=PhysicalModel()), case), physics=plant.physics)
