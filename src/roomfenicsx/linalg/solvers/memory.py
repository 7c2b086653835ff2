"""The memory policy: which pencils count as large, and what is held for them.

Factorisations of A − pE take most of a run's memory. A pencil holds one for each shift p that has been used, until it
is released. A large pencil gives up some speed to hold less:

    What                           Ordinary pencil            Large pencil
    first shifts (three or more)   one for each factor of 30  one for each factor of 80; three under DIRECT_LEAN
    freed memory is given back     on `Workspace.release`     after each factorisation too
    the eigenvalue search's probe  kept for the next search   dropped once the rightmost modes are listed
    a room's steady responses      found when asked for       found first, while no shift is factorised

Either gains a further shift where that saves more solves than it costs: for very slow modes (`add_nearest`,
`Refinement.record_steps`), or for a closed loop's outlying poles (`Regulator`). A factorisation at 0 for steady
responses, or beside a cluster of eigenvalues, is held only while it is in use.
"""

import ctypes
import gc
import math
import resource
from dataclasses import dataclass

from petsc4py import PETSc

from roomfenicsx.linalg.solvers.options import Strategy
from roomfenicsx.runtime.parallel import Comm

LARGE_ORDER = 200_000  # unknowns, above which a pencil is large
# The factor of rates that one shift covers. A factorisation costs 100 solves or more; closer shifts save only a few.
SHIFT_RATIO, SHIFT_RATIO_IF_LARGE = 30.0, 80.0
MIN_SHIFTS = 3
SMALL_PROCESS = 600_000  # KiB. Below this, a garbage collection costs more time than its memory is worth.


@dataclass(frozen=True)
class MemoryPolicy:
    """The rules above, for a pencil of this order that is solved by this strategy."""

    order: int
    strategy: Strategy

    @property
    def is_large(self) -> bool:
        """Whether memory counts for more than speed."""
        return self.order > LARGE_ORDER or self.strategy is Strategy.DIRECT_LEAN

    def shift_count(self, span: float) -> int:
        """How many shifts to begin with, if the highest is `span` times the lowest."""
        if self.strategy is Strategy.DIRECT_LEAN:
            return MIN_SHIFTS
        return max(MIN_SHIFTS, 1 + math.ceil(math.log(span, SHIFT_RATIO_IF_LARGE if self.is_large else SHIFT_RATIO)))


def free_memory(comm: Comm) -> None:
    """Give the memory of discarded solvers back to the system. All ranks must call this.

    Left alone, petsc4py puts off destroying objects under MPI, and glibc keeps freed pages.
    """
    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > SMALL_PROCESS:
        gc.collect()
    PETSc.garbage_cleanup(comm)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
