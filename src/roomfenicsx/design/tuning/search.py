"""Finds the least score over a few positive parameters."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.optimize

from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick

EVALUATIONS = 40  # the most scores for each free parameter, in each of two rounds
WIDEST = np.log(1e5)  # how far the logarithm of a parameter may move from its start


def minimise(score: Callable[[Array], float], starts: Iterable[Array], given: Array) -> tuple[float, Array]:
    """Give the least score and its parameters. Those that are NaN in `given` are free, and get three digits.

    Nelder–Mead works on their logarithms, from the best of the `starts`.
    """
    is_free = np.isnan(given)
    known: dict[tuple[float, ...], float] = {}

    def completed(free: tuple[float, ...]) -> Array:
        parameters = given.copy()
        parameters[is_free] = free
        return parameters

    def rounded_score(logarithms: Array) -> float:
        point = tuple(float(f"{x:.3g}") for x in np.exp(logarithms))
        if point not in known:
            tick(f"tuning: {len(known)} designs tried")
            with np.errstate(all="ignore"):
                known[point] = float(np.nan_to_num(score(completed(point)), nan=1e9, posinf=1e9))
        return known[point]

    best = min((np.log(start[is_free]) for start in starts), key=rounded_score)
    bounds = list(zip(best - WIDEST, best + WIDEST, strict=True))
    # A simplex collapses against a bound's penalty. A fresh, smaller one moves on along it.
    for size in (0.8, -0.3) if len(best) else ():
        simplex = best + size * np.vstack([np.zeros(len(best)), np.eye(len(best))])
        options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.005, "maxfev": EVALUATIONS * len(best)}
        best = scipy.optimize.minimize(rounded_score, best, method="Nelder-Mead", bounds=bounds, options=options).x
    point = min(known, key=known.__getitem__)
    return known[point], completed(point)
