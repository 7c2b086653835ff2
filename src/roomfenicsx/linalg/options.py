"""How linear systems are solved, and how users' PETSc options reach the solvers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from petsc4py import PETSc

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

PREFIXES = ("flow_", "heat_")
EXACT = ("lu", "cholesky")
AROUND_INEXACT = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_rtol": 1e-12, "ksp_max_it": 2000}
MUMPS_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)  # values of INFOG(1)


@dataclass(frozen=True)
class SolverOptions:
    iterative: bool = False
    # For a definite matrix from a 2D mesh, which needs no pivoting and has little fill: the rows that this
    # rank's cells share with other ranks' cells, and dense rows. It allows the fastest direct solvers.
    shared_rows: Array | None = None
    iterate_when_stiff: bool = False  # for large shifts, which leave a matrix as easy as the mass matrix
    petsc: Mapping[str, str] = field(default_factory=dict)
    is_planar: bool = False  # from a 2D mesh
    saves_memory: bool = False  # MUMPS's factors in single precision, which takes more solves to refine


def users_options(prefix: str, users: Mapping[str, str]) -> dict[str, str]:
    """For one solver, from the environment and from the case. A case's option with no prefix is for all solvers."""
    found = {key: value for key, value in PETSc.Options().getAll().items() if key.startswith(prefix)}
    found |= {prefix + key: value for key, value in users.items() if not key.startswith(PREFIXES)}
    return found | {key: value for key, value in users.items() if key.startswith(prefix)}


@contextmanager
def petsc_options(prefix: str, defaults: Mapping[str, object], users: Mapping[str, str]) -> Iterator[None]:
    """Hold our defaults in PETSc's database, under the user's."""
    database, chosen = PETSc.Options(), users_options(prefix, users)
    before = database.getAll()
    if defaults.get("ksp_type") == "preonly" and chosen.get(prefix + "pc_type", "lu") not in EXACT:
        # These defaults are those of a factorisation. One sweep of a preconditioner solves nothing.
        defaults = AROUND_INEXACT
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
    code, pc = ksp.getConvergedReason(), ksp.getPC()
    if code >= 0:
        return ""
    if code != PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
        return f"the iteration stalled ({reason_name(PETSc.KSP.ConvergedReason, code)})"
    is_mumps = pc.getType() in EXACT and pc.getFactorSolverType() == "mumps"
    if is_mumps and pc.getFactorMatrix().getMumpsInfog(1) in MUMPS_MEMORY:
        return "memory ran out in the factorisation"
    return "the matrix is singular"


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for why a solver stopped."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
