"""How linear systems are solved, and how users' PETSc options reach the solvers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto

from petsc4py import PETSc

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, OutOfMemoryError, SolveError

PREFIXES = ("flow_", "heat_")  # A user's option that starts with one of these is for that solver alone.
FACTORISATIONS = ("lu", "cholesky")  # PETSc's preconditioners that are complete factorisations
# The iteration around a user's preconditioner that is not one of those.
OUTER_GMRES = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_rtol": 1e-12, "ksp_max_it": 2000}
OUT_OF_MEMORY = "memory ran out in the factorisation"
MUMPS_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)  # MUMPS's codes, in INFOG(1), for lack of memory


class Strategy(Enum):
    """How the matrices of one problem are best solved with. `physics/solver_choice.py` picks one for each problem."""

    DIRECT = auto()  # MUMPS, for any matrix
    DIRECT_2D = auto()  # the same, with an ordering that is quicker to find on a plane mesh
    DEFINITE_2D = auto()  # LU without pivoting, which is fastest where it applies
    DIRECT_LEAN = auto()  # MUMPS in single precision: half the memory, and more solves to refine each answer
    MIXED = auto()  # iterative where a large shift leaves a matrix as easy as the mass matrix, and else direct
    ITERATIVE = auto()  # multigrid, which never falls back on a factorisation


@dataclass(frozen=True)
class SolverOptions:
    """All that a `LinearSolver` needs to know to choose its methods."""

    strategy: Strategy = Strategy.DIRECT
    petsc: Mapping[str, str] = field(default_factory=dict)  # the case's own options
    # For DEFINITE_2D: marks the rows that this rank's cells share with other ranks' cells, and the dense rows.
    shared_rows: Array | None = None

    @property
    def is_iterative(self) -> bool:
        return self.strategy is Strategy.ITERATIVE


def users_options(prefix: str, users: Mapping[str, str]) -> dict[str, str]:
    """The user's PETSc options for the solver with this prefix, from the environment and from the case.

    An option of the case that has no prefix is for all solvers.
    """
    found = {key: value for key, value in PETSc.Options().getAll().items() if key.startswith(prefix)}
    found |= {prefix + key: value for key, value in users.items() if not key.startswith(PREFIXES)}
    return found | {key: value for key, value in users.items() if key.startswith(prefix)}


@contextmanager
def petsc_options(prefix: str, defaults: Mapping[str, object], users: Mapping[str, str]) -> Iterator[None]:
    """Put our defaults into PETSc's global database for the length of the block. The user's options win."""
    database = PETSc.Options()
    chosen = users_options(prefix, users)
    before = database.getAll()
    if defaults.get("ksp_type") == "preonly" and chosen.get(prefix + "pc_type", "lu") not in FACTORISATIONS:
        # These defaults are those of a factorisation. One sweep of a preconditioner solves nothing.
        defaults = OUTER_GMRES
    wanted = {prefix + key: value for key, value in defaults.items()} | chosen
    for key, value in wanted.items():
        database[key] = value if value != "" else None
    try:
        yield
    except PETSc.Error as error:
        if not users:
            raise
        reason = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[-2:] if "() at" not in line)
        raise InputError(f"solver.petsc_options: PETSc refused them ({reason.strip()}). Mend or remove them.") from None
    finally:
        for key in wanted:
            del database[key]
            if key in before:
                database[key] = before[key] or None


def failure_of(ksp: PETSc.KSP) -> str:
    """Why the last solve failed, in words. Empty if PETSc saw no failure."""
    code = ksp.getConvergedReason()
    pc = ksp.getPC()
    if code >= 0:
        return ""
    if code != PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
        return f"the iteration stalled ({reason_name(PETSc.KSP.ConvergedReason, code)})"
    is_mumps = pc.getType() in FACTORISATIONS and pc.getFactorSolverType() == "mumps"
    if is_mumps and pc.getFactorMatrix().getMumpsInfog(1) in MUMPS_MEMORY:
        return OUT_OF_MEMORY
    return "the matrix is singular"


def error_for(cause: str, message: str) -> SolveError:
    """The exception for a solve that failed for this cause, as `failure_of` gave it."""
    return OutOfMemoryError(message) if cause == OUT_OF_MEMORY else SolveError(message)


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for the code with which a solver stopped. `reasons` is that solver's ConvergedReason."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
