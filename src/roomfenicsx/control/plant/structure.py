"""Which equations of a plant from matrices are algebraic, and whether we can handle them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

type Sparse = scipy.sparse.csr_array

SINGULAR = 1e-13  # A matrix counts as singular if its least pivot is below this share of its largest.
OTHER_FORM = (
    "E is singular, and not just by as many zero rows as zero columns. Write each algebraic equation as a zero row "
    "of E and each algebraic unknown as a zero column, or eliminate them."
)
NOT_DETERMINED = (
    "E is singular, and the algebraic equations do not determine the algebraic unknowns after one differentiation: "
    "the index is above 2, or a pressure is not fixed. Fix one pressure, or reduce the index."
)


@dataclass(frozen=True)
class DaeStructure:
    """The kind of each state in a differential-algebraic equation (DAE), as in `linalg.pencils.constraints`.

    A state is dynamic, a multiplier such as a pressure, or static. `rows` lists the equation that belongs to each.
    """

    is_dynamic: Array
    is_multiplier: Array
    rows: Array

    @property
    def is_static(self) -> Array:
        """Marks the algebraic states of index 1, which their own equations give without a differentiation."""
        return ~self.is_dynamic & ~self.is_multiplier


def without_fixed_states(E: Sparse, A: Sparse, is_driven: Array) -> tuple[Sparse, Sparse]:
    """E and A, with the rest of column i cleared wherever a row says xᵢ = 0, as for a boundary condition."""
    is_fixed = (E.count_nonzero(axis=1) == 0) & (A.count_nonzero(axis=1) == 1) & (A.diagonal() != 0) & ~is_driven
    if not is_fixed.any():
        return E, A
    free = scipy.sparse.diags_array(1.0 - is_fixed)
    return (E @ free).tocsr(), (A @ free + scipy.sparse.diags_array(A.diagonal() * is_fixed)).tocsr()


def structure_of(E: Sparse, A: Sparse) -> DaeStructure:
    """Sort the states by the zero rows and columns of E and A, and pair each state with an equation."""
    has_rate, is_dynamic = E.count_nonzero(axis=1) > 0, E.count_nonzero(axis=0) > 0
    if not is_dynamic.any():
        raise InputError("E is zero, so the plant has no dynamics. Leave E out if it is the identity.")
    if has_rate.sum() != is_dynamic.sum():
        raise InputError(OTHER_FORM)
    is_constraint = ~has_rate & (abs(A) @ ~is_dynamic == 0)
    is_multiplier = ~is_dynamic & (~has_rate @ abs(A) == 0)
    if is_constraint.sum() != is_multiplier.sum():
        raise InputError(NOT_DETERMINED)
    rows = np.empty(len(has_rate), dtype=int)
    rows[is_multiplier] = np.flatnonzero(is_constraint)
    for matrix, equations, states, refusal in (
        (E, has_rate, is_dynamic, OTHER_FORM),
        (A, ~has_rate & ~is_constraint, ~is_dynamic & ~is_multiplier, NOT_DETERMINED),
    ):
        rows[states] = np.flatnonzero(equations)[_matching(matrix[equations][:, states], refusal)]
    return DaeStructure(is_dynamic, is_multiplier, rows)


def require_regular(E: Sparse, A: Sparse, structure: DaeStructure) -> None:
    """Refuse a plant whose index is above 2. The matrices are scaled, and their rows are in the structure's order."""
    d, static, p = structure.is_dynamic, structure.is_static, structure.is_multiplier
    _require_nonsingular(E[d][:, d], OTHER_FORM)
    _require_nonsingular(A[static][:, static], NOT_DETERMINED)
    if p.any():
        size = abs(E).max() / (abs(A[d][:, p]).max() or 1)
        saddle = [[E[d][:, d], size * A[d][:, p]], [A[p][:, d], None]]
        _require_nonsingular(scipy.sparse.block_array(saddle, format="csr"), NOT_DETERMINED)


def require_no_feedthrough(
    A: Sparse, inputs: dict[str, Array], outputs: dict[str, Array], structure: DaeStructure
) -> None:
    """Refuse a plant whose algebraic equations pass an input straight to an output: C₁ A₁₁⁻¹ B₁ ≠ 0.

    The signals go by name, each with its column of B or Cᵀ.
    """
    static, p = structure.is_static, structure.is_multiplier
    cure = "Model it by a fast state."
    for name, b in inputs.items():
        if b[p].any():
            raise InputError(f"{name} acts on a constraint, so the state would follow it at once. {cure}")
    for name, c in outputs.items():
        if c[p].any():
            raise InputError(
                f"{name} reads a multiplier, such as the pressure, which follows the inputs at once. "
                "Feedthrough is not supported: read other states."
            )
    at_once = {name: b[static] for name, b in inputs.items() if b[static].any()}
    if at_once:
        solve = scipy.sparse.linalg.splu(A[static][:, static].tocsc()).solve
        for source, x in zip(at_once, solve(np.column_stack(list(at_once.values()))).T, strict=True):
            for name, c in outputs.items():
                if abs(c[static] @ x) > 1e-10 * np.linalg.norm(c[static]) * np.linalg.norm(x):
                    raise InputError(
                        f"The algebraic equations feed {source} straight through to {name}, which is not supported. "
                        + cure
                    )


def _matching(matrix: Sparse, refusal: str) -> Array:
    """A row for each column, so that the diagonal's product is largest: a weighted bipartite matching, as in MC64.

    No scaling of rows or columns changes the choice. If there is no matching, `refusal` is the error's message.
    """
    matrix = abs(matrix)
    diagonal = matrix.diagonal()
    if diagonal.all():
        relative = scipy.sparse.diags_array(1 / diagonal) @ matrix
        if not len(diagonal) or relative.multiply(relative.T).max() <= 1 + 1e-9:
            return np.arange(len(diagonal))
    if scipy.sparse.csgraph.structural_rank(matrix) < len(diagonal):
        raise InputError(refusal)
    costs = matrix.T.tocsr()
    costs.data = np.round(8 * (np.log(costs.data.max()) - np.log(costs.data))) + 1  # Whole numbers cannot cycle.
    return scipy.sparse.csgraph.min_weight_full_bipartite_matching(costs)[1]


def _require_nonsingular(matrix: Sparse, refusal: str) -> None:
    """Raise an InputError with this message if the matrix is singular, as judged by the pivots of its LU factors."""
    if not matrix.shape[0]:
        return
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    try:
        scaled = scipy.sparse.csc_array(scipy.sparse.diags_array(1 / np.maximum(sizes, 1e-300)) @ matrix)
        pivots = np.abs(scipy.sparse.linalg.splu(scaled).U.diagonal())
    except RuntimeError:
        raise InputError(refusal) from None
    if pivots.min() < SINGULAR * pivots.max():
        raise InputError(refusal)
