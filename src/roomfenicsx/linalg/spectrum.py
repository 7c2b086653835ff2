"""The rightmost eigenvalues of a pencil, and all of its modes right of a line Re λ = ℓ.

SLEPc's shift-and-invert finds the eigenvalues nearest to a point. It can miss one that lies further right
but far up the imaginary axis, so the list is then proved complete. For a shift p > ℓ, the Cayley transform

    R_p(λ) = (λ + p − 2ℓ) / (λ − p)

shrinks a mode exactly if Re λ < ℓ. A random vector, kept clear of the known modes, therefore dies out under
repeated transforms only if no mode right of the line is left. If it survives, SLEPc extracts what it holds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from slepc4py import SLEPc

from roomfenicsx.linalg.sparse import SparsePencil
from roomfenicsx.linalg.subspace import MAX_DIMENSION, Subspace
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms, inner
from roomfenicsx.runtime.progress import log, tick

TOLERANCE = 1e-11
DENSE_ORDER = 200  # Up to here, Krylov spaces would fill the whole space anyway.
MAX_MODES = 100
# A mode's share of the random vector is standard normal, so this is about the chance of missing one.
EXTINCT = 1e-4
PATIENCE, MAX_CYCLES, MAX_FUTILE = 15, 600, 2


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
        return self[self.values.real > line]

    @property
    def real_basis(self) -> Array:
        return np.hstack([self.vectors[:, self.values.imag >= 0].real, self.vectors[:, self.values.imag > 0].imag])


class Spectrum:
    """Remembers what it has found, so that a line further right costs nothing."""

    def __init__(self, pencil: SparsePencil, twin: "Spectrum | None" = None) -> None:
        """`twin` is the transposed pencil's spectrum, which tells how many modes to expect."""
        self.pencil, self.twin = pencil, twin
        self._space = Subspace(pencil)  # invariant
        self._modes = Modes(np.zeros(0, complex), np.zeros((pencil.rows, 0), complex))
        self._line, self._hopeless = np.inf, -np.inf

    def right_of(self, line: float) -> Modes:
        """All modes with Re λ > line, for a line ≤ 0."""
        if line <= self._hopeless < self._line:
            self._find_all(line)
        if line < self._line:
            expected = len(self.twin.right_of(line)) if self.twin else None
            while not self._has_enough(line, expected) and self._find_nearest(max(3, 2 * len(self._modes))):
                pass
            if len(self._modes.right_of(line)) != expected:
                self._find_the_rest(line)
            self._line = min(line, self._line)
        return self._modes.right_of(line)

    def rightmost(self, count: int) -> Modes:
        """This many if the pencil has as many, and more where that would split a pair or drop an unstable mode."""
        if len(self._modes) < count + 2:
            self._find_nearest(count + 2)
        real_parts = self._modes.values.real
        last = min(0.0, real_parts[:count][-1])
        try:
            self.right_of(last - 1e-3 * max(-last, 1e-3 * self.pencil.slow_rate))
        except SolveError:
            # Almost pure transport makes all but the first few eigenvalues hopelessly ill-conditioned.
            self.right_of(min(real_parts[0], 0) / 10 - 1e-6 * self.pencil.slow_rate)
            log.warning(
                f"The plant's eigenvalues are ill-conditioned. The list is complete only right of {self._line:.3g}."
            )
        return self._modes.right_of(min(0.0, self._modes.values.real[:count][-1]) - 1e-9 * self.pencil.slow_rate)

    def _has_enough(self, line: float, expected: int | None) -> bool:
        """Modes just left of the line are wanted too, since they would die out slowly."""
        values = self._modes.values
        return len(self._modes.right_of(line)) == expected or bool(np.any(values.real < 1.2 * line))

    def _find_nearest(self, count: int) -> bool:
        """Add the modes nearest to the lowest shift, up to this many in all. Says if that can go on."""
        if self._space.is_complete or count > MAX_MODES:
            return False
        if self._space.order <= DENSE_ORDER:
            self._find_all()
            return False
        shift, known = self.pencil.shifts[0], len(self._modes)
        self._add_dominant(lambda X: self.pencil.solve(shift, self.pencil.E(X)), count - known, restarts=60)
        if not len(self._modes):
            self._find_all()
        return len(self._modes) >= count

    def _find_the_rest(self, line: float) -> None:
        shifts, comm = list(self.pencil.shifts), self.pencil.comm

        def cayley(X: Array, sequence: list[float]) -> Array:
            for shift in sequence:
                X = self._deflated(X + 2 * (shift - line) * self.pencil.solve(shift, self.pencil.E(X)))
            return X

        x = self._deflated(np.random.default_rng(comm.rank).standard_normal((self.pencil.rows, 1)))
        size = earlier_size = column_norms(comm, x)[0]
        futile = 0
        for cycle in range(1, MAX_CYCLES):
            if self._space.is_complete or size < EXTINCT:
                return
            if len(self._modes.right_of(line)) > MAX_MODES or futile == MAX_FUTILE:
                break
            tick(f"searching for modes right of {line:.3g}: {size:.1e} left, down to {EXTINCT:g}")
            sizes = [size]
            for shift in shifts:
                x = cayley(x, [shift])
                sizes.append(column_norms(comm, x)[0] + 1e-300)
            sequence = [shifts[np.diff(np.log(sizes)).argmin()]] * 3  # The shift that helped most.
            x = cayley(x, sequence)
            size = column_norms(comm, x)[0]
            is_due = cycle % PATIENCE == 0
            if is_due and size > earlier_size / 30 and (shift := self._missing_shift(x, shifts)):
                shifts.append(shift)
                earlier_size = size
            elif size > 1e6 * earlier_size or (is_due and size > earlier_size / 1.2):
                known = len(self._modes)
                self._add_dominant(partial(cayley, sequence=shifts + sequence), 1, restarts=10, start=x)
                futile = futile + 1 if len(self._modes) == known else 0
                # Deflation is not exact, so what the new modes leave behind must not hide the rest.
                x = self._deflated(x + np.random.default_rng([cycle, comm.rank]).standard_normal(x.shape))
                size = earlier_size = column_norms(comm, x)[0]
            elif is_due:
                earlier_size = size
        self._find_all(line)

    def _missing_shift(self, x: Array, shifts: list[float]) -> float:
        """One at the frequency of what lingers in x, which it damps or grows fastest. 0 if there is one."""
        comm = self.pencil.comm
        rate = column_norms(comm, self.pencil.A(x))[0] / column_norms(comm, self.pencil.E(x))[0]
        # On a grid, so that other searches can use it too.
        shift = shifts[0] * 3.0 ** max(0, round(np.log(rate / shifts[0] + 1e-300) / np.log(3)))
        return 0.0 if np.abs(np.log(shift / np.array(shifts))).min() < np.log(2) else shift

    def _find_all(self, line: float = 0.0) -> None:
        if self._space.order > MAX_DIMENSION:
            self._hopeless = max(self._hopeless, line)
            raise SolveError(
                f"The plant has too many modes near or right of {line:.3g} to tell them apart. Lower alpha or "
                'air.reaction, or damp them with air.stabilization = "supg" or a finer mesh.'
            )
        self._space.complete()
        self._line = -np.inf
        self._update_modes()

    def _deflated(self, X: Array) -> Array:
        return X - self._space.V @ inner(self.pencil.comm, self._space.V, X)

    def _add_dominant(
        self, operator: Callable[[Array], Array], count: int, restarts: int, start: Array | None = None
    ) -> None:
        """Krylov–Schur on a function of the pencil, without the known modes. Keeps whatever converges."""
        pencil, size = self.pencil, (self.pencil.rows, self._space.order)
        context = _Shell(lambda X: self._deflated(operator(self._deflated(X))))
        shell = PETSc.Mat().createPython((size, size), context, pencil.comm)
        solver = SLEPc.EPS().create(pencil.comm)
        solver.setOperators(shell)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(2 * count + 16, self._space.order))
        solver.setTolerances(TOLERANCE, restarts)
        if start is not None:
            solver.setInitialSpace(PETSc.Vec().createWithArray(start[:, 0].copy(), size, comm=pencil.comm))
        try:
            solver.solve()
            if solver.getConverged():
                self._space.include(np.column_stack([v.array_r.copy() for v in solver.getInvariantSubspace()]))
                self._update_modes()
        except PETSc.Error as error:
            if isinstance(error.__cause__, SolveError | KeyboardInterrupt):
                raise error.__cause__ from None
            raise
        finally:
            solver.destroy()
            shell.destroy()

    def _update_modes(self) -> None:
        values, vectors = scipy.linalg.eig(np.linalg.solve(self._space.E, self._space.A))
        order = np.lexsort((values.imag, -values.real))
        self._modes = Modes(values[order], self._space.V @ vectors[:, order].astype(complex))


@dataclass
class _Shell:
    operator: Callable[[Array], Array]
    products: int = 0

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.products += 1
        tick(f"eigenvalues: Krylov step {self.products}")
        y.array_w[:] = self.operator(x.array_r[:, None])[:, 0]
