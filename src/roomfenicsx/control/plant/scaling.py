"""Scales the states and equations of a plant from matrices, so that its units do not matter.

First E gets an even diagonal. Then the states get the sizes e^ρ that best meet two aims, by least squares:

    each coupling is as strong as its reverse:       ρⱼ − ρᵢ = ½ log |kⱼᵢ / kᵢⱼ|,   for K = |A| + σ|E|
    each state is reached as well as it is seen:     ρᵢ = ½ log (xᵢ / zᵢ),          for x = |A⁻¹B| and z = |A⁻ᵀCᵀ|

Both move with any scaling that the plant came in, so the result does not. The first alone would make a flow
symmetric by exponential sizes, under which what goes in upstream is lost in rounding by the time it is read.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from scipy.sparse import diags_array

from roomfenicsx.control.plant.structure import DaeStructure, Sparse
from roomfenicsx.runtime.arrays import Array

# Weights in the least squares, where a coupling as strong as the diagonal has 1: of the second aim, of a coupling
# that has no reverse, and of leaving a state as it is.
RESPONSE_WEIGHT, ONE_WAY_WEIGHT, AS_GIVEN_WEIGHT = 0.03, 1e-6, 1e-13
# The states stay as they are, unless scaling shrinks the largest coupling, or ‖x‖‖z‖, by these factors.
COUPLING_GAIN, RESPONSE_GAIN = 3, 300
MAX_LOG_SIZE = 150  # the largest |ρ|


@dataclass(frozen=True)
class Scaling:
    """The user's x is `states` times ours. Our i-th equation is `equations[i]` times the user's `rows[i]`."""

    rows: Array
    equations: Array
    states: Array

    def __getitem__(self, share: slice) -> "Scaling":
        return Scaling(self.rows[share], self.equations[share], self.states[share])

    def matrix(self, matrix: Sparse) -> Sparse:
        """The user's E or A, in our states and equations."""
        return (diags_array(self.equations) @ matrix[self.rows] @ diags_array(self.states)).tocsr()

    def source(self, B: Array) -> Array:
        """The user's B, Bd or f, in our equations."""
        return self.equations[:, None] * B[self.rows]

    def undone(self, ours: dict[str, Any]) -> dict[str, Any]:
        """Our E, A, B, Bd, f, C and x0, turned back into the user's."""
        back = np.argsort(self.rows)
        sizes = diags_array(1 / self.states)
        theirs = {name: (diags_array(1 / self.equations) @ ours[name])[back] for name in ("E", "A", "B", "Bd", "f")}
        theirs |= {name: (theirs[name] @ sizes).tocsr() for name in "EA"}
        return ours | theirs | {"C": ours["C"] / self.states, "x0": ours["x0"] * self.states}


def scaling_for(E: Sparse, A: Sparse, B: Array, Ct: Array, structure: DaeStructure) -> Scaling:
    """Find the scaling that this module's docstring describes. B holds all inputs, the disturbances too."""
    scaling = _even_diagonal(E, A, structure)
    for _ in range(3):  # The responses of a badly scaled plant are rough, so they are found again.
        scaling = _with_even_multipliers(scaling, scaling.matrix(A), structure)
        inputs, outputs = scaling.source(B), scaling.states[:, None] * Ct
        sizes = _better_sizes(scaling.matrix(E), scaling.matrix(A), inputs, outputs, structure)
        if sizes is None:
            return scaling
        scaling = Scaling(scaling.rows, scaling.equations / sizes, scaling.states * sizes)
    return _with_even_multipliers(scaling, scaling.matrix(A), structure)


def _even_diagonal(E: Sparse, A: Sparse, structure: DaeStructure) -> Scaling:
    """The Jacobi scaling that makes the diagonal of E even and positive, and that of −A in the static rows.

    It scales by powers of 2 and on both sides alike, which is exact and keeps symmetry.
    """
    d, static = structure.is_dynamic, structure.is_static
    masses, pivots = E[structure.rows].diagonal(), -A[structure.rows].diagonal()
    sizes = np.ones(len(d))
    signs = np.where(np.where(d, masses, pivots * static) < 0, -1.0, 1.0)
    sizes[d] = np.sqrt(np.median(np.abs(masses[d])) / np.abs(masses[d]))
    typical = np.median(np.abs(pivots * sizes**2)[d]) or np.median(np.abs(masses[d]))
    sizes[static] = np.sqrt(typical / np.abs(pivots[static]))
    sizes = _power_of_two(sizes)
    return Scaling(structure.rows, signs * sizes, sizes)


def _with_even_multipliers(scaling: Scaling, A: Sparse, structure: DaeStructure) -> Scaling:
    """The scaling, changed so that the multipliers' rows and columns of the scaled A are as large as the others."""
    p = structure.is_multiplier
    A = abs(A)
    if not p.any():
        return scaling
    typical = A.diagonal().max() or A[~p][:, ~p].max() or 1.0
    rows, columns = (np.where(p, A.max(axis=axis).toarray().ravel() / typical, 0) for axis in (1, 0))
    rows, columns = (_power_of_two(np.where(sizes > 0, sizes, 1)) for sizes in (rows, columns))
    return Scaling(scaling.rows, scaling.equations / rows, scaling.states / columns)


def _better_sizes(E: Sparse, A: Sparse, B: Array, Ct: Array, structure: DaeStructure) -> Array | None:
    """The factors e^ρ for the states, or None if they are good as they are."""
    kept = ~structure.is_multiplier
    if all(abs(M - M.T).max() <= 1e-12 * abs(M).max() for M in (E, A)) and _is_connected(A):
        return None
    masses = np.where(structure.is_dynamic, np.abs(E.diagonal()), np.abs(E.diagonal()).max())
    rates = _strengths(abs(A)[kept][:, kept]) / masses[kept]
    rate = np.median(rates[rates > 0]) if rates.any() else _mean_size(A) / masses.max()
    K = (abs(A) + rate * 1e-3 * abs(E))[kept][:, kept]
    scale = diags_array(1 / np.sqrt(np.where(rates > 0, rates, rate) * masses[kept]))
    couplings = (scale @ (K - diags_array(K.diagonal())) @ scale).tocoo()
    couplings.eliminate_zeros()
    # Near 0, an integrator's response would outweigh all else.
    has_integrator = scipy.sparse.csgraph.structural_rank(A) < A.shape[0]
    shift = rates[rates > 0].min(initial=rate) if has_integrator else 1e-7 * rate
    x, z = _responses(A - shift * E, B, Ct, kept)

    rho = _log_sizes(couplings, x, z)
    largest = np.max(couplings.data * np.exp(rho[couplings.col] - rho[couplings.row]), initial=1.0)
    spread = np.linalg.norm(x * np.exp(-rho)) * np.linalg.norm(z * np.exp(rho))
    coupling_gain = couplings.data.max(initial=0) / largest
    response_gain = np.linalg.norm(x) * np.linalg.norm(z) / spread if spread else 1
    if coupling_gain < COUPLING_GAIN and response_gain < RESPONSE_GAIN:
        return None
    sizes = np.ones(len(kept))
    sizes[kept] = np.exp(rho)
    return sizes


def _log_sizes(couplings: scipy.sparse.coo_array, x: Array, z: Array) -> Array:
    """The ρ that best meets both aims. The normal equations are a weighted graph Laplacian plus a diagonal.

    A coupling without a reverse aims at the strength 1, with so little weight that it counts only where nothing else
    does.
    """
    n = len(x)
    i, j = couplings.coords
    forward = couplings.data
    reverse = couplings.tocsr()[j, i] if len(i) else forward
    weights = np.sqrt(forward * reverse) + ONE_WAY_WEIGHT * (reverse == 0)
    targets = np.log(np.where(reverse > 0, np.sqrt(reverse / forward), 1 / forward))
    edges = np.tile(np.arange(len(i)), 2)
    differences = scipy.sparse.csr_array((np.repeat([1.0, -1.0], len(i)), (edges, np.concatenate([j, i]))), (len(i), n))
    shares = RESPONSE_WEIGHT * np.minimum(1, n * x * z / ((x * z).sum() or 1))
    anchors = np.log((x + 1e-300) / (z + 1e-300)) / 2
    anchors -= shares @ anchors / (shares.sum() or 1)
    normal = differences.T @ diags_array(weights) @ differences + diags_array(shares + AS_GIVEN_WEIGHT)
    solve = scipy.sparse.linalg.splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    return np.clip(solve(differences.T @ (weights * targets) + shares * anchors), -MAX_LOG_SIZE, MAX_LOG_SIZE)


def _responses(shifted: Sparse, B: Array, Ct: Array, kept: Array) -> tuple[Array, Array]:
    """How well each state is reached (x) and seen (z), summed over the signals with weights that undo their scales."""
    rows = 1 / np.maximum(abs(shifted).max(axis=1).toarray(), 1e-300).reshape(-1, 1)
    matrix = (diags_array(rows[:, 0]) @ shifted).tocsc()
    try:
        solve = scipy.sparse.linalg.splu(matrix).solve
    except RuntimeError:
        return np.zeros(kept.sum()), np.zeros(kept.sum())
    X, Z = solve(rows * B), solve(Ct, "T")
    X, Z = X + solve(rows * B - matrix @ X), Z + solve(Ct - matrix.T @ Z, "T")
    X, Z = (np.abs(Y[kept]) / np.maximum(np.abs(Y[kept]).max(axis=0), 1e-300) for Y in (X, rows * Z))
    overlaps = Z.T @ X
    inputs = np.ones(X.shape[1])
    for _ in range(50):  # Sinkhorn's iteration
        outputs = _reciprocal(overlaps @ inputs) / len(overlaps)
        inputs = _reciprocal(outputs @ overlaps)
        inputs /= inputs.max() or 1
    return X @ inputs, Z @ outputs / (outputs.max() or 1)


def _is_connected(A: Sparse) -> bool:
    return scipy.sparse.csgraph.connected_components(A, directed=False)[0] == 1


def _strengths(A: Sparse) -> Array:
    """For each state, the largest √(aᵢⱼ aⱼᵢ), which no scaling of the states changes."""
    root = A.sqrt()
    return root.multiply(root.T).max(axis=1).toarray().ravel()


def _mean_size(A: Sparse) -> float:
    """The geometric mean of the entries' sizes."""
    return float(np.exp(np.log(np.abs(A.data)).mean())) if A.nnz else 1.0


def _reciprocal(values: Array) -> Array:
    """1 / values, and 0 where they are 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-200)


def _power_of_two(sizes: Array) -> Array:
    return 2.0 ** np.round(np.log2(sizes))
