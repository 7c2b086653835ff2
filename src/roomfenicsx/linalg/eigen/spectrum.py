"""The rightmost eigenvalues of a pencil, and all of its modes right of a line Re λ = ℓ.

SLEPc finds the eigenvalues nearest to a point. It can miss one that lies further right but far up the imaginary
axis, so a `RandomProbe` shows how many there are, and gives those that SLEPc did not.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.eigen.cayley import is_complete_right_of
from roomfenicsx.linalg.eigen.nearest import add_nearest
from roomfenicsx.linalg.eigen.probe import RandomProbe
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.projection.subspace import MAX_DIMENSION, Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import log

DENSE_ORDER = 200  # Up to here, Krylov spaces would fill the whole space anyway.
MAX_MODES = 100  # the most modes that a search collects, unless more were asked for by number
MAX_PROBE = 500  # the most vectors that the probe may hold beyond the known modes
ILL_CONDITIONED = 1e11  # On a line where the response is this large, SLEPc's errors can make a mode.
# So many modes within this share of each other, with more to come, are a cluster. A wall's can hold thousands.
CLUSTER_SIZE = 6
CLUSTER_WIDTH = 0.01


@dataclass(frozen=True)
class Modes:
    """Eigenvalues, rightmost first, with their eigenvectors as the columns of a tall block."""

    values: Array
    vectors: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array | slice) -> "Modes":
        return Modes(self.values[which], self.vectors[:, which])

    def right_of(self, line: float) -> "Modes":
        return self[: np.count_nonzero(self.values.real > line)]

    @property
    def real_basis(self) -> Array:
        """Real columns that span the modes: the real and the imaginary part of one vector of each pair."""
        return np.hstack([self.vectors[:, self.values.imag >= 0].real, self.vectors[:, self.values.imag > 0].imag])


class Spectrum:
    """The modes of a pencil, found on demand. It keeps them in `known`, so a line further right costs nothing."""

    def __init__(self, pencil: SparsePencil, transposed: "Spectrum | None" = None) -> None:
        """`transposed` is the transposed pencil's spectrum, which tells how many modes to expect."""
        self.pencil, self.transposed = pencil, transposed
        self._space = Subspace(pencil)  # the invariant subspace of the known modes
        self.known = Modes(np.zeros(0, complex), np.zeros((pencil.rows, 0), complex))
        self._complete_line = np.inf  # Right of this, `known` holds every mode.
        self._failed_line = -np.inf  # Right of this, a search has met too many modes to tell apart.
        self._probe: RandomProbe | None = None
        self._mode_limit = MAX_MODES

    def right_of(self, line: float) -> Modes:
        """All modes with Re λ > line, for a line ≤ 0."""
        self._search(line, stops_at_clusters=False)
        return self.known.right_of(line)

    def reach(self, line: float) -> float:
        """Find all modes right of this line, or else right of a cluster on the way. Gives the line that was reached."""
        return self._search(line, stops_at_clusters=True)

    def rightmost(self, count: int) -> Modes:
        """The `count` rightmost modes, if the pencil has as many.

        There are more where that would split a pair or drop an unstable mode.
        """
        self._mode_limit = max(self._mode_limit, 2 * count)
        if len(self.known) < count + 2:
            self._find_nearest(count + 2)
        if not len(self.known):
            self._find_all()
        real_parts = self.known.values.real
        last = min(0.0, real_parts[:count][-1])
        try:
            self.reach(last - 1e-3 * max(-last, 1e-3 * self.pencil.slow_rate))
        except SolveError:
            if self._failed_line == -np.inf:
                raise
            # Almost pure transport makes all but the first few eigenvalues too ill-conditioned to find.
            self.right_of(min(real_parts[0], 0) / 10 - 1e-6 * self.pencil.slow_rate)
            log.warning(
                "The plant's eigenvalues are ill-conditioned. "
                f"The list is complete only right of {self._complete_line:.3g}."
            )
        if self._probe and self._probe.amplification > ILL_CONDITIONED:
            log.warning(
                "The plant's eigenvalues are ill-conditioned, as with almost pure transport. Those listed belong to a "
                "plant that differs only in rounding, but they can lie far from the exact ones."
            )
        if self.pencil.is_large:  # Few designs reach beyond these modes, and all need the memory.
            self.release()
        found = self._leading(count)
        if len(found) < min(count, self._space.order):
            log.warning(f"Only {len(found)} of {count} eigenvalues converged: the others are ill-conditioned.")
        return found

    def _leading(self, count: int) -> Modes:
        """The first `count` known modes. Of stable ones that tie for the last place, those that oscillate least win."""
        values = self.known.values
        last = min(0.0, values.real[:count][-1])
        tie = 1e-9 * (abs(last) or self.pencil.slow_rate)
        ahead = np.flatnonzero(values.real > min(last + tie, -tie))
        tied = len(ahead) + np.flatnonzero(values.real[len(ahead) :] > last - tie)
        tied = tied[np.argsort(np.abs(values[tied].imag), kind="stable")][: max(count - len(ahead), 0)]
        is_partner = np.isin(values, values[tied][values[tied].imag != 0].conj())
        return self.known[np.union1d([*ahead, *tied], np.flatnonzero(is_partner)).astype(int)]

    def release(self) -> None:
        """Free the probe's Krylov space. The modes stay known."""
        self._probe = None

    def _search(self, line: float, stops_at_clusters: bool) -> float:
        """Make `known` complete right of the line, or of a cluster before it. Gives the line that was reached.

        The probe grows until its poles show how many modes are missing. SLEPc is asked for them for as long as it finds
        any, and then they are taken from the probe itself.
        """
        if line >= self._complete_line:
            return line
        expected = len(self.transposed.right_of(line)) if self.transposed else None
        if line <= self._failed_line or (self._space.order <= DENSE_ORDER and expected != 0):
            self._find_all(line)
        if expected and expected > self._known_count(line):
            self._find_nearest(len(self.known) + expected - self._known_count(line))
        slepc_helps = not self.transposed
        while line < self._complete_line and self._known_count(line) != expected:
            probe = self._probe = self._probe or RandomProbe(self.pencil, self._space.V, seed=self._space.dimension)
            if stops_at_clusters and (edge := self._cluster_edge(probe.poles, line)):
                line = (1 - CLUSTER_WIDTH) * edge
                continue
            if self._known_count(line) > self._mode_limit or probe.space.dimension > self._space.dimension + MAX_PROBE:
                self._finish_without_probe(line)
                break
            # Many poles right of the line are true modes even while the probe is rough, and they would slow it down.
            is_urgent = (
                slepc_helps and np.count_nonzero(probe.poles.real > line) >= self._known_count(line) + CLUSTER_SIZE
            )
            if not is_urgent and probe.grow_along(line):
                continue
            missing = int(np.count_nonzero(probe.poles.real > line)) - self._known_count(line)
            if missing <= 0:
                break
            if slepc_helps:
                slepc_helps = self._find_more(line, missing)
            elif (basis := probe.modes_right_of(line)) is not None and not self._add_probed_modes(basis, line):
                break
        self._complete_line = min(line, self._complete_line)
        return line

    def _finish_without_probe(self, line: float) -> None:
        """Finish by the Cayley test, or else by a dense solve, when the probe has grown too large.

        Almost pure transport has few modes right of the line, and yet no small projection.
        """
        self._probe = None
        is_worth_trying = self._space.order > MAX_DIMENSION and self._known_count(line) <= self._mode_limit
        if not (is_worth_trying and is_complete_right_of(self._space, line)):
            self._find_all(line)

    def _known_count(self, line: float) -> int:
        """How many of the known modes lie right of the line."""
        return int(np.count_nonzero(self.known.values.real > line))

    def _find_more(self, line: float, missing: int) -> bool:
        """Ask SLEPc for the missing modes. Says whether all it found lie right of the line or near it, as more may."""
        known = len(self.known)
        if known + missing > self._mode_limit:
            return False
        self._find_nearest(known + max(missing, self._known_count(line)))
        return (
            self._known_count((1 + CLUSTER_WIDTH) * line) >= known + missing
            or self._known_count(line) == len(self.known) > known
        )

    def _add_probed_modes(self, basis: Array, line: float) -> bool:
        """Add what is new in the probe's basis of modes, and say whether anything was.

        A probe holds only one mode of each multiple eigenvalue, so a new probe must follow.
        """
        count = basis.shape[1] - self._known_count(line)
        if count <= 0:
            return False
        new = basis - self._space.V @ inner(self.pencil.comm, self._space.V, basis)
        self._space.include(new @ np.linalg.eigh(inner(self.pencil.comm, new, new))[1][:, -count:])
        self._update_modes()
        self._probe = None
        return True

    def _cluster_edge(self, poles: Array, line: float) -> float:
        """The left edge of a cluster of known modes beside which the probe has a further pole. 0 if there is none."""
        values = self.known.values
        unknown = list(poles)
        if len(values) < CLUSTER_SIZE:
            return 0.0
        for value in values[: len(poles)]:
            del unknown[int(np.abs(np.array(unknown) - value).argmin())]
        for pole in sorted(unknown, key=lambda pole: -pole.real):
            near = np.abs(values - pole) < CLUSTER_WIDTH * abs(pole.real)
            if (1 + CLUSTER_WIDTH / 2) * line < pole.real < 0 and np.count_nonzero(near) >= CLUSTER_SIZE:
                edge = values[near].real.min()
                return float(edge) if (1 - CLUSTER_WIDTH) * edge > line else 0.0
        return 0.0

    def _find_nearest(self, count: int) -> None:
        """Find modes near the lowest shift until `count` are known. A small pencil is solved densely instead."""
        if self._space.is_complete:
            return
        if self._space.order <= DENSE_ORDER or (self._space.order <= min(6 * count, MAX_DIMENSION)):
            return self._find_all()
        known = self._space.dimension
        add_nearest(self._space, min(count, self._space.order))
        if self._space.dimension > known:
            self._update_modes()
            if self._probe:
                self._probe.space.include(self._space.V[:, known:])

    def _find_all(self, line: float = 0.0) -> None:
        """Find every mode by a dense solve. If the pencil is too large for that, the search to this line fails."""
        self._probe = None
        if self._space.order > MAX_DIMENSION:
            self._failed_line = max(self._failed_line, line)
            raise SolveError(
                f"The plant has too many modes near or right of {line:.3g} to tell them apart. Lower alpha (it cannot "
                "pass the modes of layered walls) or air.reaction, or damp them by a larger air.diffusivity."
            )
        self._space.complete()
        self._complete_line = -np.inf
        self._update_modes()

    def _update_modes(self) -> None:
        """Compute `known` from the projection on the invariant subspace (Rayleigh–Ritz)."""
        values, vectors = scipy.linalg.eig(self._space.model.A)
        values[np.abs(values) < 1e-16 * self.pencil.fast_rate] = 0
        order = np.lexsort((values.imag, -values.real))
        vectors = np.ascontiguousarray(vectors[:, order], complex)
        self.known = Modes(values[order], (self._space.V @ vectors.view(float)).view(complex))
