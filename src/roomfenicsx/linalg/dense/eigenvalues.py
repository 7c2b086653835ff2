"""The eigenvalues of a small matrix, with the rightmost one made more accurate than LAPACK leaves it.

The QR algorithm errs in proportion to the largest entry. In a loop with large gains, that moves a slow pole by
several per cent. Newton's method, with residuals in extended precision, comes far closer.
"""

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array

NEWTON_STEPS = 10
NEGLIGIBLE = 1e-9  # of the eigenvalue. A correction as small as this is not made.


def rightmost_first(values: Array) -> Array:
    """Sort by falling real part. Of a pair, the one below the axis comes first."""
    return values[np.lexsort((values.imag, -values.real))]


def with_first_refined(matrix: Array, eigenvalues: Array) -> Array:
    """Give a real matrix's eigenvalues again, rightmost first, after making the first of them more accurate."""
    values = eigenvalues.copy()
    rough = values[0]
    refined = _refined(matrix, rough)
    # Among close eigenvalues, Newton's method may have run to a neighbour.
    gap = np.abs(values[1:] - rough).min(initial=np.inf)
    if abs(refined - rough) < gap / 2:
        values[values == rough.conjugate()] = refined.conjugate()
        values[0] = refined
    return rightmost_first(values)


def eigenvector(A: Array, value: complex) -> Array:
    """The unit eigenvector for this eigenvalue λ, by one step of inverse iteration on MᴴM, where M = A − λI.

    On M itself, a second solve would spoil the residual of an ill-conditioned eigenvalue.
    """
    lu, pivots, _ = scipy.linalg.lapack.zgetrf(A - value * np.eye(len(A)))
    np.fill_diagonal(lu, np.where(np.diag(lu) == 0, 1e-16 * (np.abs(A).max() or 1), np.diag(lu)))
    vector = np.random.default_rng(0).standard_normal((len(A), 1))
    for transposed in (2, 0):
        vector = scipy.linalg.lu_solve((lu, pivots), vector, transposed)
        vector /= np.linalg.norm(vector)
    return vector


def _refined(matrix: Array, value: complex) -> complex:
    """Apply Newton's method to the eigenvalue and its vector together."""
    balanced, _ = scipy.linalg.matrix_balance(matrix, permute=False)
    start = eigenvector(balanced, value)
    vector = start.astype(np.clongdouble)
    for _ in range(NEWTON_STEPS):
        residual = balanced @ vector - value * vector
        # The last row keeps the vector's length along its start.
        jacobian = np.block([[balanced - value * np.eye(len(matrix)), -vector], [start.conj().T, 0]])
        try:
            correction = np.linalg.solve(jacobian.astype(complex), -np.vstack([residual, 0]).astype(complex))
        except np.linalg.LinAlgError:  # The eigenvalue is a multiple one.
            break
        change = correction[-1, 0] if value.imag else correction[-1, 0].real
        if not abs(change) > NEGLIGIBLE * abs(value):
            break
        value += change
        vector += correction[:-1]
    return value
