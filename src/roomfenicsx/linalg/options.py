"""How linear systems are solved, and how users' PETSc options reach the solvers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from petsc4py import PETSc

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

PREFIXES = ("flow_", "heat_")


@dataclass(frozen=True)
class SolverOptions:
    iterative: bool = False
    # For a definite matrix from a 2D mesh, which needs no pivoting and has little fill: the rows that this
    # rank's cells share with other ranks' cells. It allows the direct solvers whose solves are fastest.
    shared_rows: Array | None = None
    iterate_when_stiff: bool = False  # for large shifts, which leave a matrix as easy as the mass matrix
    petsc: Mapping[str, str] = field(default_factory=dict)


@contextmanager
def petsc_options(prefix: str, defaults: Mapping[str, object], users: Mapping[str, str]) -> Iterator[None]:
    """Hold our defaults in PETSc's database, under the user's. An option with no prefix is for all solvers."""
    database = PETSc.Options()
    wanted = {prefix + key: value for key, value in defaults.items() if not database.hasName(prefix + key)}
    wanted |= {prefix + key: value for key, value in users.items() if not key.startswith(PREFIXES)}
    wanted |= {key: value for key, value in users.items() if key.startswith(prefix)}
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


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for why a solver stopped."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
