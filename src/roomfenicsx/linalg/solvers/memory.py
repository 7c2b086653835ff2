"""Gives back the memory of solvers that are no longer used."""

import ctypes
import gc
import resource

from petsc4py import PETSc

from roomfenicsx.runtime.parallel import Comm

SMALL_PROCESS = 300_000  # KiB. Below this, a collection costs more time than its memory is worth.


def free_memory(comm: Comm) -> None:
    """Collective. Under MPI, petsc4py puts off destroying objects, and glibc keeps freed pages."""
    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > SMALL_PROCESS:
        gc.collect()
    PETSc.garbage_cleanup(comm)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
