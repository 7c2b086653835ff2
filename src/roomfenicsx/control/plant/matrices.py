"""Reads and checks the matrices of other people's plants."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg

from roomfenicsx.control.plant.scaling import Scaling, scaling_for
from roomfenicsx.control.plant.structure import (
    Sparse,
    require_no_feedthrough,
    require_regular,
    structure_of,
    without_fixed_states,
)
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log

NAMES = ("A", "B", "C", "E", "Bd")  # the variables that are read from a file
SAMPLE_TIMES = ("Ts", "dt")  # the variables that show a plant in discrete time


@dataclass(frozen=True)
class Matrices:
    """A plant's checked matrices, whole, and scaled to our own states and equations. `scaling` leads back."""

    E: Sparse
    A: Sparse
    B: Array
    Bd: Array
    Ct: Array
    f: Array
    y0: Array
    x0: Array
    mass: Sparse | None  # the user's E if that is symmetric and positive, and else their I. None if it is our E.
    scaling: Scaling


def read_matrices(path: Path) -> dict[str, Any]:
    """Read A, B, C, and E and Bd if they are there, from a .mat or .npz file."""
    stored = _variables(path)
    found = {name.capitalize(): value for name, value in stored.items()} | stored
    if all(name in stored for name in "ABC"):
        # Beside capitals, a saved workspace's e or d is something else.
        found = {name: value for name, value in found.items() if name in stored or name not in ("E", "D")}
        if "E" not in found and np.shape(stored.get("e", ())) == np.shape(stored["A"]):
            log.warning(f"{path.name}: e is ignored beside A, B and C. Name it E if it is the mass matrix.")
    if missing := [name for name in "ABC" if name not in found]:
        held = ", ".join(stored) or "no matrices"
        raise InputError(f"{path.name} has no {missing[0]}: it holds {held}. Save A, B, C and optionally E.")
    if not _is_absent(found.get("D")) and _real("D", found["D"]).count_nonzero():
        raise InputError(f"{path.name} has a feedthrough D, which is not supported. Model it by a fast state.")
    _require_continuous(path, stored)
    if "y0" in stored and any(np.any(_numbers(stored.get(name))) for name in ("f", "y0")):
        log.warning(f"{path.name}: f and y0 are not read, so the plant's signals are deviations from a steady state.")
    return {name: found[name] for name in NAMES if name in found}


def checked_matrices(
    A: Any, B: Any, C: Any, E: Any = None, Bd: Any = None, f: Any = None, y0: Any = None, x0: Any = None
) -> Matrices:
    """Check and scale the arguments of `Plant.from_matrices`, which describes them."""
    A = _real("A", A)
    n = A.shape[0]
    if A.shape != (n, n) or not n:
        raise InputError(f"A is {A.shape[0]} × {A.shape[1]}. It must be square, and not empty.")
    E = scipy.sparse.eye_array(n).tocsr() if _is_absent(E) else _real("E", E)
    if E.shape != A.shape:
        raise InputError(f"E is {E.shape[0]} × {E.shape[1]}. It must be {n} × {n}, like A.")
    B, Ct = _tall("B", B, n), _tall("C", C, n)
    Bd = np.zeros((n, 0)) if _is_absent(Bd) else _tall("Bd", Bd, n)
    f = _vector("f", f, n)[:, None]
    y0 = _vector("y0", y0, Ct.shape[1])
    x0 = _vector("x0", x0, n)

    E, A = without_fixed_states(E, A, is_driven=np.hstack([B, Bd, f]).any(axis=1))
    structure = structure_of(E, A)
    scaling = scaling_for(E, A, np.hstack([B, Bd]), Ct, structure)
    mass = _mass(E, scaling, structure.is_dynamic)
    E, A = scaling.matrix(E), scaling.matrix(A)
    Ct = scaling.states[:, None] * Ct
    B, Bd, f = map(scaling.source, (B, Bd, f))
    require_regular(E, A, structure)
    require_no_feedthrough(A, signals("u", B) | signals("w", Bd), signals("y", Ct), structure)
    return Matrices(E, A, B, Bd, Ct, f, y0, x0 / scaling.states, mass if (mass != E).nnz else None, scaling)


def signals(letter: str, columns: Array) -> dict[str, Array]:
    """The columns, by the names of their signals. For the letter u, those are u1, u2, …"""
    return {f"{letter}{i + 1}": column for i, column in enumerate(columns.T)}


def _variables(path: Path) -> dict[str, Any]:
    """The file's variables by name."""
    try:
        if path.suffix.lower() == ".mat":
            stored = scipy.io.loadmat(path, spmatrix=False)
            return {name: value for name, value in stored.items() if not name.startswith("__")}
        with np.load(path, allow_pickle=False) as archive:
            return {name: _from_archive(archive, name) for name in archive}
    except Exception as error:  # The readers raise many kinds on a damaged file.
        cure = "save -v7 in MATLAB" if path.suffix.lower() == ".mat" else "numpy.savez and dense arrays, or as .mat"
        raise InputError(f"{path.name} cannot be read ({error}). Write it with {cure}.") from error


def _from_archive(archive: Any, name: str) -> Any:
    """One variable of a .npz file. It is None unless it could matter, since the others may be pickles."""
    if name.capitalize() not in (*NAMES, "D", "Ts", "Dt", "F", "Y0"):
        return None
    try:
        return archive[name]
    except ValueError:
        if name in (*NAMES, "D") or (name.capitalize() in (*NAMES, "D") and "A" not in archive):
            raise
        return None


def _require_continuous(path: Path, stored: dict[str, Any]) -> None:
    for name, value in stored.items():
        sample_time = _numbers(value) if name.lower() in map(str.lower, SAMPLE_TIMES) else np.zeros(0)
        if sample_time.size == 1 and sample_time.any():
            raise InputError(
                f"{path.name} has the sample time {name} = {sample_time.item():g}, and a plant must be in continuous "
                f"time. Convert it (d2c in MATLAB), or remove {name} if it means something else."
            )


def _numbers(value: Any) -> Array:
    """The value if it is a dense array of real numbers, and else an empty array."""
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" else np.zeros(0)


def _is_absent(matrix: Any) -> bool:
    """Whether a matrix is None or empty, as MATLAB's [] is."""
    try:
        return matrix is None or 0 in np.shape(matrix)
    except ValueError:  # ragged
        return False


def _real(name: str, matrix: Any) -> Sparse:
    """A sparse copy in double precision, or an InputError if this is not a matrix of real, finite numbers."""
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
    matrix = scipy.sparse.csr_array(matrix.real, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _tall(name: str, matrix: Any, n: int) -> Array:
    """B, Bd or the transpose of C, as a dense block with n rows."""
    dense = _real(name, matrix).toarray()
    is_output = name == "C"
    tall = dense.T if is_output or np.ndim(matrix) == 1 else dense
    if len(tall) != n or not tall.size:
        hint = " Transpose it." if tall.shape[1] == n else ""
        side = "columns" if is_output else "rows"
        raise InputError(f"{name} is {dense.shape[0]} × {dense.shape[1]}. It must have {n} {side}, like A.{hint}")
    return np.asfortranarray(tall)


def _vector(name: str, vector: Any, length: int) -> Array:
    """A vector that must have this length. It is 0 if it was left out."""
    values = np.zeros(length) if _is_absent(vector) else _real(name, vector).toarray().ravel()
    if len(values) != length:
        raise InputError(f"{name} has {len(values)} entries. It must have {length}.")
    return values


def _mass(E: Sparse, scaling: Scaling, is_dynamic: Array) -> Sparse:
    """The matrix of the L² inner product in our states: the user's E if that is positive definite, and else their I."""
    sizes = scipy.sparse.diags_array(scaling.states * is_dynamic)
    return (sizes @ E @ sizes if _is_positive_definite(E[is_dynamic][:, is_dynamic]) else sizes @ sizes).tocsr()


def _is_positive_definite(E: Sparse) -> bool:
    """Whether E is symmetric, and elimination without row exchanges meets only positive pivots."""
    if E.diagonal().min() <= 0:
        return False
    sizes = scipy.sparse.diags_array(E.diagonal() ** -0.5)
    E = (sizes @ E @ sizes).tocsc()
    if abs(E - E.T).max() > 1e-12:
        return False
    try:
        factors = scipy.sparse.linalg.splu(E, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and factors.U.diagonal().min() > 0)
