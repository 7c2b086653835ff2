"""Teaches a small room the fields that its checks show it to lack, and drops those that turn out to be of no use."""

import numpy as np
import scipy.linalg

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.simulation.reduced.basis import LEARNED, Basis
from roomfenicsx.simulation.reduced.checking import TOLERANCES, Check, Checker
from roomfenicsx.simulation.reduced.galerkin import ProjectedTerms
from roomfenicsx.simulation.reduced.sampling import MixingSample

# These are shares of the tolerances.
WORTH_LEARNING = 0.4  # A new field is at least this large, or else the largest of its correction,
LEAST_LEARNED = 0.1  # but never smaller than this.
NEGLIGIBLE = 0.1  # Fields are dropped if no state that was checked then changes by more than this.
SAMPLING_ERROR = 0.25  # The sample of the added mixing aims at this, and is fitted anew at twice as much.

SAMPLING_SHIFT = 0.1  # That sample's misfit acts for a time 1/σ, with σ this share of the air's rate of turning over.
LEAN_ORDER = 60  # Up to so many states, none is dropped.
WORTH_DROPPING = 0.25  # Nor are any, unless this share of them can go, since the room is then projected anew.
MOST_SEEN = 1500
MOST_FIELDS = 160  # in one group


class NotGoodEnoughError(Exception):
    """No small room will do for this run. The message says why. It is raised on all ranks together."""


class Learner:
    """A small room that is being taught. It starts with a uniform warming, and with the plant's initial state.

    A method that changes the fields gives the matrix that takes the states so far to the new ones.
    """

    def __init__(self, plant: Plant, dynamics: Dynamics, terms: AirTerms) -> None:
        self.plant = plant
        self.terms = terms
        self.checker = Checker(plant, dynamics, terms)
        self._scales = dynamics.scales
        self._galerkin = ProjectedTerms(plant, terms, dynamics.scales)
        self._sample = MixingSample(terms.mixing, self._galerkin) if terms.mixing else None
        # With a uniform temperature among its fields, the small room conserves heat.
        for change in (terms.warming, plant.initial_state - terms.operating_state):
            self._add_fields(change, 1e-4)
        self._kept = {group: len(fields) for group, fields in self.basis.fields.items()}  # These are never dropped.
        self._next_drop = float(LEAN_ORDER)
        self._seen = np.zeros((0, self.basis.order))
        self._remembered = 0
        self._remake()

    @property
    def basis(self) -> Basis:
        return self._galerkin.basis

    @property
    def start(self) -> Array:
        """The plant's initial state."""
        return self.basis.nearest(self.plant.initial_state - self.terms.operating_state)

    def state(self, a: Array) -> Array:
        """Give the plant's state that a stands for."""
        return self.terms.operating_state + self.basis.change(a)

    def novelty(self, a: Array) -> float:
        """Tell how far the air is from the nearest state that passed a check. A uniform warming does not count."""
        air = slice(1, self.room.layout.flow.stop)
        differences = self._seen[:, air] - a[air]
        return float(np.sqrt(np.einsum("ij,ij->i", differences, differences).min(initial=np.inf)))

    def remember(self, a: Array) -> None:
        """Note a state that passed a check. Beyond some number, it takes the place of an earlier one."""
        if len(self._seen) == MOST_SEEN:
            self._seen[self._remembered * 577 % MOST_SEEN] = a
        else:
            self._seen = np.vstack([self._seen, a])
        self._remembered += 1

    def learn(self, a: Array, s: Array, check: Check) -> Array:
        """Learn from the check of the state a under the signals s."""
        if not np.isfinite(check.size):
            raise NotGoodEnoughError("its error could not be estimated")
        basis = self.basis
        transfer = np.eye(basis.order)
        sizes = basis.sizes(basis.beyond(check.correction))
        most = max(sizes[group] / TOLERANCES[group] for group in LEARNED)
        for number in self._add_fields(check.correction, np.clip(0.99 * most, LEAST_LEARNED, WORTH_LEARNING)):
            transfer = np.insert(transfer, number, 0, axis=0)
        if max(len(basis.fields[group]) for group in LEARNED) > MOST_FIELDS:
            raise NotGoodEnoughError(f"the air takes more shapes than {MOST_FIELDS} fields can make")
        self._seen = self._seen @ transfer.T
        self._remake()
        if self._sample:
            self._mend_sample(self._sample, transfer @ a, s, check.leniency)
        return transfer

    def drop_fields(self) -> Array | None:
        """Keep the principal components of the states that were checked, if these are far fewer than the fields."""
        old = self.basis
        if old.order < self._next_drop:
            return None
        rotations = {group: self._principal_components(group) for group in old.fields}
        transfer = scipy.linalg.block_diag(*rotations.values())
        if len(transfer) > (1 - WORTH_DROPPING) * old.order:
            self._next_drop = 1.1 * old.order
            return None
        self._galerkin = ProjectedTerms(self.plant, self.terms, self._scales)
        for group in LEARNED:
            for values in rotations[group] @ old.fields[group]:
                self._galerkin.add(group, values)
        self._seen = self._seen @ transfer.T
        self._next_drop = max(LEAN_ORDER, 1.4 * len(transfer))
        self._remake()
        return transfer

    def _principal_components(self, group: str) -> Array:
        """Give a row for each field that stays, with its weights on the group's present fields."""
        same = np.eye(len(self.basis.fields[group]))
        kept = self._kept[group]
        if len(same) == kept:
            return same
        states = self._seen[:, self.basis.parts[group]][:, kept:]
        modes = np.linalg.svd(states, full_matrices=False)[2]
        left_out = np.sqrt(np.cumsum((states @ modes.T)[:, ::-1] ** 2, axis=1).max(axis=0))[::-1]
        return np.vstack([same[:kept], modes[left_out > NEGLIGIBLE * TOLERANCES[group]] @ same[kept:]])

    def _add_fields(self, change: Array, least: float) -> list[int]:
        """Add what is new of a change in each group where it exceeds this share of the tolerance. Give the numbers."""
        basis = self.basis
        new = basis.beyond(change)
        sizes = basis.sizes(new)
        groups = [group for group in LEARNED if sizes[group] > least * TOLERANCES[group]]
        return [self._galerkin.add(group, new[basis.rows[group]] / sizes[group]) for group in groups]

    def _mend_sample(self, sample: MixingSample, a: Array, s: Array, leniency: float) -> None:
        """Take this state as an example of the added mixing, and fit the sample anew if it is wrong there."""
        room, at = self.room, self.room.layout
        exact = sample.take_example(self._galerkin, self.basis.change(a))
        sampled = np.zeros(room.order)
        if room.mixing:
            room.mixing.add_to(sampled, None, at, a)
        jacobian = np.empty_like(room.A)
        room.right_side(a, s, jacobian)
        stiffness = SAMPLING_SHIFT * self.plant.pencil.slow_rate * room.E - jacobian
        responses = []
        misfit = 0.0
        for group, rows, term in zip(("air", "velocity"), (at.air, at.velocity), exact, strict=True):
            responses.append(np.linalg.inv(stiffness[rows, rows]) / (SAMPLING_ERROR * TOLERANCES[group]))
            misfit = max(misfit, float(np.linalg.norm(responses[-1] @ (term - sampled[rows]))))
        if misfit > 2 * leniency:
            sample.fit(self._galerkin, responses)
            self._remake()

    def _remake(self) -> None:
        self.room = self._galerkin.small_room(self._sample.term(self._galerkin) if self._sample else None)
