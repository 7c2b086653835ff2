"""The rightmost eigenvalues of a pencil, and all of its modes right of a line Re λ = ℓ.

SLEPc finds the eigenvalues nearest to a point. It can miss one that lies further right but far up the imaginary
axis, so a `Probe` shows how many there are, and gives those that SLEPc did not.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.eigen.cayley import is_complete_right_of
from roomfenicsx.linalg.eigen.nearest import add_nearest
from roomfenicsx.linalg.eigen.probe import Probe
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.projection.subspace import MAX_DIMENSION, Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import log

DENSE_ORDER = 200  # Up to here, Krylov spaces would fill the whole space anyway.
MAX_MODES = 100  # beyond those that were asked for by number
MAX_PROBE = 500  # vectors beyond the known modes
ILL_CONDITIONED = 1e11  # On a line where the response is this large, SLEPc's errors can make a mode.
CROWD, CROWD_WIDTH = 6, 0.01  # So many modes within this share of each other, with more to come, are not counted out.


@dataclass(frozen=True)
class Modes:
    """Rightmost first."""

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
        return np.hstack([self.vectors[:, self.values.imag >= 0].real, self.vectors[:, self.values.imag > 0].imag])


class Spectrum:
    """Remembers what it has found, so that a line further right costs nothing."""

    def __init__(self, pencil: SparsePencil, twin: "Spectrum | None" = None) -> None:
        """`twin` is the transposed pencil's spectrum, which tells how many modes to expect."""
        self.pencil, self.twin = pencil, twin
        self._space = Subspace(pencil)  # invariant
        self.known = Modes(np.zeros(0, complex), np.zeros((pencil.rows, 0), complex))
        self._line, self._hopeless = np.inf, -np.inf  # `known` is complete right of the first
        self._probe: Probe | None = None
        self._most = MAX_MODES

    def right_of(self, line: float) -> Modes:
        """All modes with Re λ > line, for a line ≤ 0."""
        self._search(line, stops_at_crowds=False)
        return self.known.right_of(line)

    def reach(self, line: float) -> float:
        """Find all modes right of this line, or else right of a crowd on the way. Gives the line that was reached."""
        return self._search(line, stops_at_crowds=True)

    def rightmost(self, count: int) -> Modes:
        """This many if the pencil has as many, and more where that would split a pair or drop an unstable mode."""
        self._most = max(self._most, 2 * count)
        if len(self.known) < count + 2:
            self._find_nearest(count + 2)
        if not len(self.known):
            self._find_all()
        real_parts = self.known.values.real
        last = min(0.0, real_parts[:count][-1])
        try:
            self.reach(last - 1e-3 * max(-last, 1e-3 * self.pencil.slow_rate))
        except SolveError:
            if self._hopeless == -np.inf:
                raise
            # Almost pure transport makes all but the first few eigenvalues hopelessly ill-conditioned.
            self.right_of(min(real_parts[0], 0) / 10 - 1e-6 * self.pencil.slow_rate)
            log.warning(
                f"The plant's eigenvalues are ill-conditioned. The list is complete only right of {self._line:.3g}."
            )
        if self._probe and self._probe.amplification > ILL_CONDITIONED:
            log.warning(
                "The plant's eigenvalues are ill-conditioned, as with almost pure transport. Those listed belong to a "
                "plant that differs only in rounding, but they can lie far from the exact ones."
            )
        if self.pencil.is_large:  # Few designs reach beyond these modes, and all need the memory.
            self.release()
        found = self._first(count)
        if len(found) < min(count, self._space.order):
            log.warning(f"Only {len(found)} of {count} eigenvalues converged: the others are ill-conditioned.")
        return found

    def _first(self, count: int) -> Modes:
        """Of stable modes that tie for the last place, those that oscillate least."""
        values = self.known.values
        last = min(0.0, values.real[:count][-1])
        tie = 1e-9 * (abs(last) or self.pencil.slow_rate)
        ahead = np.flatnonzero(values.real > min(last + tie, -tie))
        tied = len(ahead) + np.flatnonzero(values.real[len(ahead) :] > last - tie)
        tied = tied[np.argsort(np.abs(values[tied].imag), kind="stable")][: max(count - len(ahead), 0)]
        is_partner = np.isin(values, values[tied][values[tied].imag != 0].conj())
        return self.known[np.union1d([*ahead, *tied], np.flatnonzero(is_partner)).astype(int)]

    def release(self) -> None:
        self._probe = None

    def _search(self, line: float, stops_at_crowds: bool) -> float:
        if line >= self._line:
            return line
        expected = len(self.twin.right_of(line)) if self.twin else None
        if line <= self._hopeless or (self._space.order <= DENSE_ORDER and expected != 0):
            self._find_all(line)
        if expected and expected > self._count(line):
            self._find_nearest(len(self.known) + expected - self._count(line))
        slepc_helps = not self.twin
        while line < self._line and self._count(line) != expected:
            probe = self._probe = self._probe or Probe(self.pencil, self._space.V, seed=self._space.dimension)
            if stops_at_crowds and (edge := self._crowd(probe.poles, line)):
                line = (1 - CROWD_WIDTH) * edge
                continue
            if self._count(line) > self._most or probe.space.dimension > self._space.dimension + MAX_PROBE:
                self._finish_without_probe(line)
                break
            # Many poles right of the line are no accident of a young probe, and they would slow it down.
            is_urgent = slepc_helps and np.count_nonzero(probe.poles.real > line) >= self._count(line) + CROWD
            if not is_urgent and probe.sharpen(line):
                continue
            missing = int(np.count_nonzero(probe.poles.real > line)) - self._count(line)
            if missing <= 0:
                break
            if slepc_helps:
                slepc_helps = self._find_more(line, missing)
            elif (basis := probe.modes_right_of(line)) is not None and not self._adopt(basis, line):
                break
        self._line = min(line, self._line)
        return line

    def _finish_without_probe(self, line: float) -> None:
        """Almost pure transport has few modes right of the line, and yet no small projection."""
        self._probe = None
        is_worth_trying = self._space.order > MAX_DIMENSION and self._count(line) <= self._most
        if not (is_worth_trying and is_complete_right_of(self._space, line)):
            self._find_all(line)

    def _count(self, line: float) -> int:
        return int(np.count_nonzero(self.known.values.real > line))

    def _find_more(self, line: float, missing: int) -> bool:
        """Says if all that SLEPc found lie right of the line, or near it, so that it may find more."""
        known = len(self.known)
        if known + missing > self._most:
            return False
        self._find_nearest(known + max(missing, self._count(line)))
        return self._count((1 + CROWD_WIDTH) * line) >= known + missing or self._count(line) == len(self.known) > known

    def _adopt(self, basis: Array, line: float) -> bool:
        """Says if the probe's modes were new. It holds one of each multiple eigenvalue, so another must follow."""
        count, V, comm = basis.shape[1] - self._count(line), self._space.V, self.pencil.comm
        if count <= 0:
            return False
        new = basis - V @ inner(comm, V, basis)
        self._space.include(new @ np.linalg.eigh(inner(comm, new, new))[1][:, -count:])
        self._update_modes()
        self._probe = None
        return True

    def _crowd(self, poles: Array, line: float) -> float:
        """The real part of a crowd of known modes next to a pole that is none of them. 0 if there is none."""
        values, unknown = self.known.values, list(poles)
        if len(values) < CROWD:
            return 0.0
        for value in values[: len(poles)]:
            del unknown[int(np.abs(np.array(unknown) - value).argmin())]
        for pole in sorted(unknown, key=lambda pole: -pole.real):
            near = np.abs(values - pole) < CROWD_WIDTH * abs(pole.real)
            if (1 + CROWD_WIDTH / 2) * line < pole.real < 0 and np.count_nonzero(near) >= CROWD:
                edge = values[near].real.min()
                return float(edge) if (1 - CROWD_WIDTH) * edge > line else 0.0
        return 0.0

    def _find_nearest(self, count: int) -> None:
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
        self._probe = None
        if self._space.order > MAX_DIMENSION:
            self._hopeless = max(self._hopeless, line)
            raise SolveError(
                f"The plant has too many modes near or right of {line:.3g} to tell them apart. Lower alpha (it cannot "
                "pass the modes of layered walls) or air.reaction, or damp them by a larger air.diffusivity."
            )
        self._space.complete()
        self._line = -np.inf
        self._update_modes()

    def _update_modes(self) -> None:
        values, vectors = scipy.linalg.eig(self._space.model.A)
        values[np.abs(values) < 1e-16 * self.pencil.fast_rate] = 0
        order = np.lexsort((values.imag, -values.real))
        vectors = np.ascontiguousarray(vectors[:, order], complex)
        self.known = Modes(values[order], (self._space.V @ vectors.view(float)).view(complex))
