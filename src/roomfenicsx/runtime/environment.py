"""What this machine offers: the solver stack, a compiler, memory and threads."""

import functools
import importlib
import importlib.metadata
import os
import platform
import shlex
import shutil
import sysconfig
from collections.abc import Callable
from pathlib import Path

from roomfenicsx.runtime import cgroups
from roomfenicsx.runtime.errors import InputError

INSTALL_STACK = (
    "On Linux x86_64, run `pip install dolfinx-solver-real==0.11.0.post0`. Elsewhere, install "
    "fenics-dolfinx and slepc4py from conda-forge, or use the Docker image (see docs/install.md)."
)


def require_stack() -> None:
    """Import MPI, PETSc, SLEPc and DOLFINx in the order that they need, or say what is wrong."""
    for name in ("mpi4py.MPI", "petsc4py.PETSc", "slepc4py.SLEPc", "dolfinx"):
        require(name)
    if importlib.import_module("petsc4py.PETSc").ScalarType.__name__ != "float64":
        raise InputError(
            "This PETSc has complex or single-precision scalars, and roomfenicsx needs real doubles. "
            f"Select the real build (conda-forge: 'petsc=*=real*'). {INSTALL_STACK}"
        )


def require(module: str) -> None:
    """Import a module of the solver stack, or raise an InputError that says how to install it."""
    try:
        importlib.import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"roomfenicsx needs DOLFINx 0.11 with PETSc, SLEPc and MPI ({reason}). {INSTALL_STACK}"
        ) from error


def require_compiler() -> None:
    """Raise an InputError unless there are a C compiler and Python's headers, which DOLFINx needs."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not shutil.which(compiler):
        raise InputError(
            f"DOLFINx compiles its forms, and the C compiler '{compiler}' was not found. "
            "Install one (Debian: `apt install gcc python3-dev`), or point CC at it."
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise InputError(
            "DOLFINx compiles its forms, and Python's headers were not found. "
            "Install them (Debian: `apt install python3-dev`)."
        )


def versions() -> dict[str, str]:
    """The versions of Python and of every library that a result depends on."""
    require_stack()
    found = {"roomfenicsx": importlib.metadata.version("roomfenicsx"), "python": platform.python_version()}
    for name in ("dolfinx", "petsc4py", "slepc4py", "mpi4py", "numpy", "scipy"):
        found[name] = importlib.import_module(name).__version__
    for name in ("gmsh", "pyvista", "matplotlib"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def memory_bytes() -> int:
    """The machine's memory, or the limit of the container or batch job if that is lower."""
    import psutil

    installed = psutil.virtual_memory().total
    return min(installed, cgroups.memory_limit() or installed)


def usable_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def threads_are_chosen() -> bool:
    """Whether the user has set a number of BLAS or OpenMP threads in the environment."""
    return any(f"{library}_NUM_THREADS" in os.environ for library in ("OMP", "OPENBLAS", "MKL"))


def one_blas_thread[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a function run on one BLAS and OpenMP thread, unless the user chose otherwise.

    Threads slow small matrices down, and compete with MPI ranks.
    """

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
        from threadpoolctl import threadpool_limits

        # MUMPS may be built with OpenMP, which a choice for the BLAS alone does not hold back.
        is_chosen = {"blas": threads_are_chosen(), "openmp": "OMP_NUM_THREADS" in os.environ}
        with threadpool_limits({api: 1 for api in is_chosen if not is_chosen[api]}):
            return function(*args, **kwargs)

    return limited
