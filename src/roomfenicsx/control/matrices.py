"""Reads and checks the matrices of other people's plants."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

NAMES = ("A", "B", "C", "E", "Bd")


@dataclass(frozen=True)
class Matrices:
    E: scipy.sparse.csr_array
    A: scipy.sparse.csr_array
    B: Array
    Bd: Array
    Ct: Array
    E_is_mass: bool  # symmetric and positive definite


def read_matrices(path: Path) -> dict[str, Any]:
    """A, B, C, and E and Bd if they are there, from a .mat or .npz file. Names may be in any letter case."""
    try:
        if path.suffix.lower() == ".mat":
            stored = scipy.io.loadmat(path, spmatrix=False)
        else:
            with np.load(path, allow_pickle=False) as archive:
                stored = {name: archive[name] for name in archive if name.capitalize() in (*NAMES, "D")}
    except Exception as error:  # The readers raise many kinds on a damaged file.
        cure = "save -v7 in MATLAB" if path.suffix.lower() == ".mat" else "numpy.savez and dense arrays, or as .mat"
        raise InputError(f"{path.name} cannot be read ({error}). Write it with {cure}.") from error
    found = {name.capitalize(): value for name, value in stored.items()} | stored
    if missing := [name for name in "ABC" if name not in found]:
        held = ", ".join(name for name in stored if not name.startswith("__")) or "no matrices"
        raise InputError(f"{path.name} has no {missing[0]}: it holds {held}. Save A, B, C and optionally E.")
    if "D" in found and _real("D", found["D"]).count_nonzero():
        raise InputError(f"{path.name} has a feedthrough D, which is not supported. Model it by a fast state.")
    return {name: found[name] for name in NAMES if name in found}


def checked_matrices(A: Any, B: Any, C: Any, E: Any, Bd: Any) -> Matrices:
    A = _real("A", A)
    n = A.shape[0]
    if A.shape != (n, n) or not n:
        raise InputError(f"A is {A.shape[0]} × {A.shape[1]}. It must be square, and not empty.")
    E = scipy.sparse.eye_array(n).tocsr() if _is_absent(E) else _real("E", E)
    if E.shape != A.shape:
        raise InputError(f"E is {E.shape[0]} × {E.shape[1]}. It must be {n} × {n}, like A.")
    E_is_mass = _check_regular(E)
    Bd = np.zeros((n, 0)) if _is_absent(Bd) else _tall("Bd", Bd, n)
    return Matrices(E, A, _tall("B", B, n), Bd, _tall("C", C, n), E_is_mass)


def _is_absent(matrix: Any) -> bool:
    return matrix is None or 0 in np.shape(matrix)


def _real(name: str, matrix: Any) -> scipy.sparse.csr_array:
    try:
        matrix = matrix if scipy.sparse.issparse(matrix) else np.atleast_2d(matrix)
        is_numeric = matrix.dtype.kind in "biufc" and matrix.ndim == 2
    except ValueError:
        is_numeric = False
    if not is_numeric:
        raise InputError(f"{name} must be a matrix of numbers, sparse or dense.")
    matrix = scipy.sparse.csr_array(matrix.astype(complex if matrix.dtype.kind == "c" else float))
    if not np.isfinite(matrix.data).all() or matrix.data.imag.any():
        raise InputError(f"{name} has entries that are complex, infinite or NaN. It must be real and finite.")
    return scipy.sparse.csr_array(matrix.real, copy=True)


def _tall(name: str, matrix: Any, n: int) -> Array:
    dense, is_output = _real(name, matrix).toarray(), name == "C"
    tall = dense.T if is_output or np.ndim(matrix) == 1 else dense
    if len(tall) != n or not tall.size:
        hint = " Transpose it." if tall.shape[1] == n else ""
        side = "columns" if is_output else "rows"
        raise InputError(f"{name} is {dense.shape[0]} × {dense.shape[1]}. It must have {n} {side}, like A.{hint}")
    return np.asfortranarray(tall)


def _check_regular(E: scipy.sparse.csr_array) -> bool:
    """Whether E is also symmetric and positive definite."""
    singular = InputError("E is singular, so the plant has algebraic equations. Eliminate them first.")
    sizes = abs(E).max(axis=1).toarray().ravel()
    if not sizes.all():
        raise singular
    scaled = scipy.sparse.csc_array(scipy.sparse.diags_array(1 / sizes) @ E)
    try:
        pivots = np.abs(scipy.sparse.linalg.splu(scaled).U.diagonal())
    except RuntimeError:
        raise singular from None
    if pivots.min() < 1e-13 * pivots.max():
        raise singular
    if abs(E - E.T).max() > 1e-12 * sizes.max():
        return False
    factors = scipy.sparse.linalg.splu(E.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and factors.U.diagonal().min() > 0)
