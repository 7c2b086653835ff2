"""Sets the process up for a command: its threads, its output, its signals and its MPI rank."""

import io
import os
import signal
import sys

from roomfenicsx.runtime import environment


def prepare_process() -> None:
    """Make the settings that must come before NumPy loads, and before anything is printed."""
    if not environment.threads_are_chosen():
        # Starting threads that will not be used costs time.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Tables have Greek letters, which not every locale has.


def load_solvers() -> None:
    """Load DOLFINx and PETSc, or raise InputError if the installation is incomplete."""
    environment.require_stack()
    # PETSc would report these two as crashes.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def is_root() -> bool:
    """Whether this is rank 0. MPI itself is asked only if a launcher started us, since loading it takes time."""
    if not any(name.startswith(("PMI_", "PMIX_", "OMPI_COMM_", "SLURM_PROCID")) for name in os.environ):
        return True
    environment.require("mpi4py.MPI")
    return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
