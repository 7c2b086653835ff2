"""Chooses the few points, and their weights, at which a small room samples the mixing that coarse cells add.

This is energy-conserving sampling and weighting (Farhat, Chapman and Avery, Int. J. Numer. Meth. Eng. 102, 2015).
Points are added greedily, and non-negative least squares fits their weights to the exact term in some states.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from roomfenicsx.control.plant.air_terms import MixingPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total
from roomfenicsx.simulation.reduced.galerkin import ProjectedTerms
from roomfenicsx.simulation.reduced.model import SampledMixing

MOST_CANDIDATES = 3000
MOST_POINTS = 400  # for heat, and as many for momentum
MOST_EXAMPLES = 80
BATCH = 24  # So many points are added at a time.
LEAST_GAIN = 0.02  # A batch that takes less than this share off the misfit is the last.


@dataclass(frozen=True)
class Example:
    """A state of the room, with the exact term in it at the nodes."""

    change: Array  # from the operating point
    heat: Array
    momentum: Array


class MixingSample:
    """Points go by their number in the order of their coordinates, which no partition of the mesh changes."""

    def __init__(self, points: MixingPoints, galerkin: ProjectedTerms) -> None:
        self._points = points
        self._fields_0 = galerkin.terms.operating_fields
        self.comm = comm = galerkin.comm
        parts = comm.allgather(points.places)
        places = np.concatenate(parts)
        order = np.lexsort(np.round(places / np.ptp(places), 7).T)
        own = order - sum(map(len, parts[: comm.rank]))
        self._own = np.where((own >= 0) & (own < len(points.places)), own, -1)  # each point's place on this rank
        self._thresholds = points.law.thresholds(self._slopes_everywhere(self._fields_0[1]), points.spacings)
        self._was_on = np.zeros(len(points.places))
        self._examples: list[Example] = []
        self._taken = 0
        self._chosen = np.zeros(0, int)
        self._weights = np.zeros((2, 0))

    def take_example(self, galerkin: ProjectedTerms, change: Array) -> list[Array]:
        """Fit to this change of state too from now on, and give its exact term as `_projected` does.

        Beyond some number of examples, it takes the place of an earlier one.
        """
        terms = galerkin.terms
        example = Example(change, *self._points.exact(terms.operating_state + change))
        v = self._fields_0[1] + terms.fields(change)[1]
        reach = self._points.law.reach(self._slopes_everywhere(v), self._points.spacings)
        self._was_on[(reach > self._thresholds).any(axis=(0, 2))] = 1
        if len(self._examples) == MOST_EXAMPLES:
            del self._examples[self._taken * 37 % MOST_EXAMPLES]
        self._examples.append(example)
        self._taken += 1
        return [columns[:, 0] for columns in self._projected(galerkin, [example])]

    def _projected(self, galerkin: ProjectedTerms, examples: list[Example]) -> tuple[Array, Array]:
        """Give the exact terms in the small room's rows for the air and for the velocity, with a column each."""
        at, squares = galerkin.basis.layout, galerkin.basis.squares
        tests = galerkin.v.transpose(2, 0, 1)[at.velocity.start - at.flow.start :]
        heat = galerkin.theta.T[at.air] @ np.transpose([example.heat for example in examples])
        momentum = np.tensordot(tests, [example.momentum for example in examples], ((1, 2), (1, 2)))
        return (
            total(self.comm, heat) / squares[at.air, None],
            total(self.comm, momentum) * galerkin.terms.flow_weight / squares[at.velocity, None],
        )

    def term(self, galerkin: ProjectedTerms) -> SampledMixing | None:
        """Give the small room's term, on the points as they stand."""
        return self._term(galerkin, self._chosen, self._weights) if len(self._chosen) else None

    def fit(self, galerkin: ProjectedTerms, responses: list[Array]) -> None:
        """Choose points until the misfit moves the air and the velocity by less than 1, as an rms over the examples.

        The two `responses` are the matrices that give these moves from a misfit in their rows.
        """
        basis = galerkin.basis
        at = basis.layout
        were_on = np.flatnonzero(self._shared(np.arange(len(self._own)), self._was_on))
        if not len(were_on):
            return
        spread_out = np.unique((np.arange(MOST_CANDIDATES) * (np.sqrt(5) - 1) / 2 % 1 * len(were_on)).astype(int))
        candidates = np.union1d(self._chosen, were_on[spread_out] if len(were_on) > MOST_CANDIDATES else were_on)
        weights = np.zeros((2, len(candidates)))
        weights[:, np.searchsorted(candidates, self._chosen)] = self._weights
        term = self._term(galerkin, candidates, np.ones_like(weights))
        states = np.column_stack([basis.nearest(example.change) for example in self._examples])
        v = term.v_0[..., None] + np.tensordot(term.v, states[at.flow], 1)
        reach = np.stack([term.law.reach(v[..., k], term.h) for k in range(states.shape[1])], axis=-1)
        conductances, viscosities = term.weights[..., None] * np.maximum(reach - term.thresholds[..., None], 0)
        heat = conductances * (term.theta_0[..., None] + np.tensordot(term.theta, states[at.heat], 1))
        fluxes = heat, viscosities[:, None] * v[:, :, 1:]
        tests = term.theta[..., at.air], term.v[:, :, 1:, at.velocity.start - at.flow.start :]
        for kind, exact in enumerate(self._projected(galerkin, self._examples)):
            on = np.flatnonzero(fluxes[kind].reshape(len(candidates), -1).any(axis=1))
            first, weights[kind] = weights[kind, on] > 0, 0
            if len(on) and len(exact):
                effects = np.tensordot(tests[kind][on], -responses[kind].T, 1).reshape(len(on), -1, len(exact))
                flux = fluxes[kind][on].reshape(len(on), -1, exact.shape[1])
                weights[kind, on] = sparse_fit(effects, flux, responses[kind] @ exact, first, 1.0)
        is_used = weights.any(axis=0)
        self._chosen, self._weights = candidates[is_used], weights[:, is_used]

    def _term(self, galerkin: ProjectedTerms, numbers: Array, weights: Array) -> SampledMixing:
        """Give the term on these points. Their weights are volumes, for heat and for momentum."""
        points, basis = self._points, galerkin.basis
        h = self._shared(numbers, points.spacings)
        theta, theta_0, v, v_0 = (
            self._slopes_at(numbers, nodal)
            for nodal in (galerkin.theta, self._fields_0[0], galerkin.v, self._fields_0[1])
        )
        per_row = np.array([1 / basis.square("air"), galerkin.terms.flow_weight / basis.square("velocity")])
        return SampledMixing(
            points.law,
            h,
            np.stack([self._shared(numbers, thresholds) for thresholds in self._thresholds]),
            (per_row * points.law.shares * points.law.leniency)[:, None, None] * weights[..., None] / h**2,
            np.ascontiguousarray(theta[:, 1:]),
            theta_0[:, 1:].copy(),
            np.ascontiguousarray(v.swapaxes(1, 2)),
            v_0.swapaxes(1, 2).copy(),
        )

    def _slopes_everywhere(self, v: Array) -> Array:
        return (self._points.slopes @ v).reshape(-1, v.shape[1] + 1, v.shape[1]).swapaxes(1, 2)

    def _slopes_at(self, numbers: Array, nodal: Array) -> Array:
        """Give a field's value and slopes at these points, on all ranks."""
        own = self._own[numbers]
        each = self._points.places.shape[1] + 1
        rows = self._points.slopes[(each * own[own >= 0, None] + np.arange(each)).ravel()]
        used = np.unique(rows.indices)
        values = np.zeros((len(numbers), each, *nodal.shape[1:]))
        found = rows[:, used] @ nodal[used].reshape(len(used), np.prod(nodal.shape[1:], dtype=int))
        values[own >= 0] = found.reshape(rows.shape[0] // each, *values.shape[1:])
        return total(self.comm, values)

    def _shared(self, numbers: Array, local: Array) -> Array:
        """Give on all ranks what their owners know of these points."""
        own = self._own[numbers]
        values = np.zeros((len(numbers), *local.shape[1:]))
        values[own >= 0] = local[own[own >= 0]]
        return total(self.comm, values)


def sparse_fit(tests: Array, fluxes: Array, target: Array, first: Array, tolerance: float) -> Array:
    """Give weights w ≥ 0, most of them 0, for which  Σₚ wₚ testsₚᵀ fluxesₚ  is near the target.

    The search starts from the points that `first` marks. It ends when the columns' misfits have an rms length below
    the tolerance, or no longer shrink.
    """
    count, depth, rows = tests.shape
    lengths = np.sqrt(np.sum((tests @ tests.swapaxes(1, 2)) * (fluxes @ fluxes.swapaxes(1, 2)), axis=(1, 2))) + 1e-300

    def alignments(matrix: Array) -> Array:
        products = (tests.reshape(-1, rows) @ matrix).reshape(fluxes.shape)
        return np.einsum("pks,pks->p", products, fluxes) / lengths

    aims = alignments(target)
    chosen = np.flatnonzero(first)
    last = np.inf
    while True:
        weights = np.zeros(count)
        left, right = (part[chosen].reshape(-1, part.shape[2]) for part in (tests, fluxes))
        if size := len(chosen):
            gram = ((left @ left.T) * (right @ right.T)).reshape(size, depth, size, depth).sum(axis=3).sum(axis=1)
            root = scipy.linalg.cholesky(gram / np.outer(lengths[chosen], lengths[chosen]) + 1e-6 * np.eye(size))
            aim = scipy.linalg.solve_triangular(root, aims[chosen], trans="T")
            weights[chosen] = scipy.optimize.nnls(root, aim, maxiter=30 * size)[0] / lengths[chosen]
        misfit = target - left.T @ (np.repeat(weights[chosen], depth)[:, None] * right)
        error = np.linalg.norm(misfit) / np.sqrt(target.shape[1])
        chosen = np.flatnonzero(weights)
        if error <= tolerance or error > (1 - LEAST_GAIN) * last or len(chosen) >= MOST_POINTS:
            return weights
        last = error
        chosen = np.union1d(chosen, np.argsort(-alignments(misfit))[:BATCH])
