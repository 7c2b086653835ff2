"""Collective helpers. Tall blocks are NumPy arrays of the rows that a rank owns."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import memory_bytes, usable_cores
from roomfenicsx.runtime.progress import log

type Comm = MPI.Comm


def world() -> Comm:
    return MPI.COMM_WORLD


def shared_memory_bytes(comm: Comm) -> int:
    """The memory of all the machines that the ranks run on, added up."""
    return sum(dict(comm.allgather((MPI.Get_processor_name(), memory_bytes()))).values())


def warn_if_oversubscribed(comm: Comm) -> None:
    """Warn if a machine has more ranks than cores. All ranks must call this.

    A rank that waits for another keeps its core busy, so ranks that share one can be many times slower.
    """
    ranks = comm.allgather((MPI.Get_processor_name(), usable_cores()))
    for machine, count in Counter(name for name, _ in ranks).items():
        # A launcher may bind each rank to a core of its own, so the cores of all ranks count.
        cores = {core for name, own_cores in ranks if name == machine for core in own_cores}
        if count > len(cores):
            log.warning(
                f"{count} MPI ranks share {len(cores)} core(s) on {machine}, which can make the run many times slower. "
                f"Start at most {len(cores)} there."
            )
            return


def on_root[T](comm: Comm, work: Callable[[], T]) -> T | None:
    """Do `work` on rank 0, which alone gets the result. If it fails, every rank raises."""
    result = failure = None
    if comm.rank == 0:
        try:
            result = work()
        except Exception as error:
            failure = error
    shared = comm.bcast(failure)
    if shared is not None:
        raise failure or shared
    return result


def from_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give every rank the result or the failure."""
    return comm.bcast(on_root(comm, work))


def total(comm: Comm, local: Array) -> Array:
    """The sum of an array over all ranks."""
    if comm.size == 1:
        return local
    summed = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def inner(comm: Comm, X: Array, Y: Array) -> Array:
    """The product XᵀY of two tall blocks, on every rank."""
    return total(comm, X.T @ Y)


def column_norms(comm: Comm, X: Array) -> Array:
    """The Euclidean norm of each column of a tall block, on every rank."""
    return np.sqrt(total(comm, np.einsum("ij,ij->j", X.conj(), X).real))


def largest(comm: Comm, values: Array) -> float:
    """The maximum over all ranks, some of which may hold nothing."""
    return comm.allreduce(float(np.max(values, initial=-np.inf)), MPI.MAX)


def gather_rows(comm: Comm, X: Array) -> Array:
    """All rows on rank 0, in rank order, and no rows elsewhere."""
    parts = comm.gather(X)
    return X[:0] if parts is None else np.concatenate(parts)
