"""The plant of a case that gives its matrices in a file."""

from dataclasses import replace

import numpy as np

from roomfenicsx.case.schema import ZERO, Case
from roomfenicsx.control.matrices import read_matrices
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.options import SolverOptions
from roomfenicsx.physics.devices import with_devices
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.parallel import Comm, from_root


def file_plant(case: Case, file: str, comm: Comm) -> Plant:
    try:
        plant = Plant.from_matrices(**from_root(comm, lambda: read_matrices(case.resolve(file))), comm=comm)
    except InputError as error:
        raise case.error("plant.file", str(error)) from None
    for role in ("actuators", "disturbances", "sensors"):
        for name in getattr(case, role):
            if name not in getattr(plant, role):
                raise case.error(
                    f"{role}.{name}", f"the plant has no such signal. {suggest(name, getattr(plant, role))}"
                )
    plant.pencil.options = SolverOptions(case.solver.linear == "iterative", petsc=case.solver.petsc_options)
    initial = np.full(plant.pencil.rows, (case.simulation.initial_temperature or ZERO)())
    return with_devices(replace(plant, initial_state=initial), case)
