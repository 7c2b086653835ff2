"""Gives back the memory of solvers that are no longer used."""

import ctypes
import gc

from petsc4py import PETSc

from roomfenicsx.runtime.parallel import Comm


def free_memory(comm: Comm) -> None:
    """Collective. Under MPI, petsc4py puts off destroying objects, and glibc keeps freed pages."""
    gc.collect()
    PETSc.garbage_cleanup(comm)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
