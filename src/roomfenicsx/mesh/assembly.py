"""Compiling and assembling UFL forms. Numbers enter them as Constants, so each is compiled once."""

import fcntl
import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from roomfenicsx.mesh.regions import QUADRATURE_DEGREE, is_affine
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import Comm


@contextmanager
def compiling(comm: Comm) -> Iterator[dict[str, Path]]:
    """DOLFINx's JIT options, with our cache locked.

    FFCx takes a C file without its `.cached` mark as another process at work, so one that an interrupted run
    left would block every later run. Under the lock, such a file can only be stale.
    """
    cache = _cache_folder()
    with (cache / "lock").open("a") as lock:
        if comm.rank == 0:
            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(lock, fcntl.LOCK_EX)
                names = {file.name for file in os.scandir(cache)}
                for name in names:
                    if name.endswith(".c") and f"{name}.cached" not in names:
                        (cache / name).unlink()
        yield {"cache_dir": cache}


@functools.cache
def _cache_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "roomfenicsx")
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if not os.access(cache, os.W_OK):
        raise InputError(f"{cache}, where compiled forms are kept, cannot be written. Set XDG_CACHE_HOME.")
    return cache


def volume_measure(mesh: dolfinx.mesh.Mesh, degree: int = 5) -> ufl.Measure:
    """Exact for integrands of this degree on affine cells. 5 is that of the convection term."""
    return ufl.Measure("dx", mesh, metadata={"quadrature_degree": degree if is_affine(mesh) else QUADRATURE_DEGREE})


def facet_measure(mesh: dolfinx.mesh.Mesh, facets: Array) -> ufl.Measure:
    """The measure ds over these exterior facets."""
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, np.sort(facets), 1)
    return ufl.Measure("ds", mesh, 1, {"quadrature_degree": QUADRATURE_DEGREE}, tags)


def cellwise(mesh: dolfinx.mesh.Mesh, values: Array) -> dolfinx.fem.Function:
    """The function that has one of these values in each of this rank's cells."""
    space = dolfinx.fem.functionspace(mesh, ("DG", 0))
    function = dolfinx.fem.Function(space)
    function.x.array[space.dofmap.list[:, 0]] = values
    return function


def compiled(form: ufl.Form) -> dolfinx.fem.Form:
    """The form, compiled by FFCx or taken from the cache."""
    with compiling(form.ufl_domain().ufl_cargo().comm) as options:
        return dolfinx.fem.form(form, jit_options=options)


def integrate(integrand: ufl.core.expr.Expr, mesh: dolfinx.mesh.Mesh) -> float:
    """The integral of a UFL expression over the whole mesh, on every rank."""
    return float(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(compiled(integrand * volume_measure(mesh)))))


def matrix(*forms: ufl.Form, bcs: list | None = None) -> PETSc.Mat:
    """Assemble the matrix of the forms' sum. The first must cover all cells, since it sets the sparsity."""
    result = dolfinx.fem.petsc.assemble_matrix(compiled(forms[0]), bcs)
    for form in forms[1:]:
        dolfinx.fem.petsc.assemble_matrix(result, compiled(form), bcs)
    result.assemble()
    return result
