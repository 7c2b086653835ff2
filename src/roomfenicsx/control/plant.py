"""The plant  E x' = A x + B u + B_d w + f,  y = C x + y₀."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from roomfenicsx.control.duty import Duty
from roomfenicsx.control.matrices import checked_matrices
from roomfenicsx.control.origin import Origin
from roomfenicsx.linalg.options import SolverOptions
from roomfenicsx.linalg.riccati import Weight
from roomfenicsx.linalg.sparse import LinearSolver, SparseMatrix, SparsePencil, row_share
from roomfenicsx.linalg.spectrum import Spectrum
from roomfenicsx.linalg.subspace import Subspace
from roomfenicsx.linalg.system import LargeSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.parallel import Comm, from_root, gather_rows, inner, world

MARGINAL = 1e-7  # of the slow rate: an eigenvalue this small counts as 0


@dataclass(eq=False, repr=False)
class Plant:
    """A linear plant, spread over the MPI ranks. Make one with `assemble_plant` or `Plant.from_matrices`."""

    pencil: SparsePencil
    mass: SparseMatrix  # of the L² inner product
    B: Array
    Bd: Array
    Ct: Array
    actuators: tuple[str, ...]
    disturbances: tuple[str, ...]
    sensors: tuple[str, ...]
    forcing: Array
    output_offset: Array
    initial_state: Array
    origin: Origin["Plant"] = field(default_factory=Origin)
    # By the signals' names. What is left out has no limits, no noise, and rests at 0.
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)
    resting_inputs: dict[str, float] = field(default_factory=dict)  # u₀, where controllers start
    resting_disturbances: dict[str, float] = field(default_factory=dict)  # at the operating point
    duty: Duty = field(default_factory=Duty)
    # Spectra, Krylov spaces and the mass solver, shared with every selection of this plant.
    _learnt: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def from_matrices(
        cls, A: Any, B: Any, C: Any, E: Any = None, Bd: Any = None, *, comm: Comm | None = None
    ) -> "Plant":
        """From sparse or dense matrices of any real type. Under MPI, every rank passes the same ones.

        The actuators are u1, u2, …, the disturbances w1, w2, … and the sensors y1, y2, …
        """
        comm = comm or world()
        m = from_root(comm, lambda: checked_matrices(A, B, C, E, Bd))
        rows = row_share(comm, m.A.shape[0])
        E_matrix = SparseMatrix.from_scipy(comm, m.E)
        names = [
            tuple(f"{letter}{i + 1}" for i in range(X.shape[1]))
            for letter, X in zip("uwy", (m.B, m.Bd, m.Ct), strict=True)
        ]
        return cls(
            SparsePencil(E_matrix, SparseMatrix.from_scipy(comm, m.A), SolverOptions()),
            E_matrix if m.E_is_mass else SparseMatrix.from_scipy(comm, scipy.sparse.eye_array(m.A.shape[0]).tocsr()),
            m.B[rows],
            m.Bd[rows],
            m.Ct[rows],
            names[0],
            names[1],
            names[2],
            forcing=np.zeros((E_matrix.rows, 1)),
            output_offset=np.zeros(m.Ct.shape[1]),
            initial_state=np.zeros(E_matrix.rows),
        )

    def to_scipy(self) -> dict[str, Any]:
        """Sparse E and A, and dense B, Bd and C, whole on every rank."""
        return self.comm.bcast(self.gathered())

    def gathered(self) -> dict[str, Any]:
        """As `to_scipy`, but on rank 0 alone."""
        matrices = {"B": self.B, "Bd": self.Bd, "C": self.Ct}
        found = {name: gather_rows(self.comm, X) for name, X in matrices.items()}
        found["C"] = found["C"].T
        for name, matrix in (("E", self.pencil.E_matrix), ("A", self.pencil.A_matrix)):
            if parts := self.comm.gather(matrix.own_rows()):
                found[name] = scipy.sparse.vstack(parts, format="csr")
        return found

    @property
    def comm(self) -> Comm:
        return self.pencil.comm

    @property
    def order(self) -> int:
        return self.pencil.A_matrix.petsc.getSize()[0]

    def __repr__(self) -> str:
        return f"Plant(order={self.order}, actuators={self.actuators}, sensors={self.sensors})"

    def select(self, actuators: Sequence[str], sensors: Sequence[str]) -> "Plant":
        inputs, outputs = (_indices("actuator", actuators, self.actuators), _indices("sensor", sensors, self.sensors))
        return replace(
            self,
            B=self.B[:, inputs],
            Ct=self.Ct[:, outputs],
            output_offset=self.output_offset[outputs],
            actuators=tuple(actuators),
            sensors=tuple(sensors),
        )

    def with_gain(self, gain: float) -> "Plant":
        """With actuators this many times as strong."""
        return replace(self, B=gain * self.B)

    @property
    def primal(self) -> LargeSystem:
        """(E, A, B, C)."""
        return self._system("primal", self.pencil, self.B, self.Ct, self.actuators)

    @property
    def dual(self) -> LargeSystem:
        """(Eᵀ, Aᵀ, Cᵀ, Bᵀ)."""
        return self._system("dual", self.pencil.T, self.Ct, self.B, self.sensors)

    def weights(self, state_weight: str) -> tuple[Weight, Weight]:
        """Q = I in the inner product xᵀMx, or xᵀx for "nodal": M for the primal system, E M⁻¹ Eᵀ for the dual."""
        E = self.pencil.E_matrix
        if state_weight == "nodal":
            return (lambda X: X), (lambda X: E @ (E.T @ X))
        if self.mass is E:
            return E.__matmul__, E.__matmul__
        if "mass" not in self._learnt:
            self._learnt["mass"] = LinearSolver(self.mass, replace(self.pencil.options, petsc={}), is_stiff=True)
        return self.mass.__matmul__, (lambda X: E @ self._learnt["mass"].solve(E.T @ X))

    def steady_state(self, disturbances: Array) -> Array | None:
        """For u = 0 and these constant disturbances. None if the plant does not settle."""
        source = self.forcing + self.Bd @ disturbances[:, None]
        if len(self.not_decaying()):
            return None
        if not self.comm.allreduce(np.count_nonzero(source)):
            return source[:, 0]
        return self.steady_response(source)[:, 0]

    def steady_gain(self) -> Array | None:
        """P(0) = −C A⁻¹ B, with a row for each sensor. None if the plant has a pole at 0."""
        if np.any(np.abs(self.not_decaying()) <= MARGINAL * self.pencil.slow_rate):
            return None
        return inner(self.comm, self.Ct, self.steady_response(self.B))

    def steady_response(self, sources: Array) -> Array:
        """−A⁻¹ sources."""
        solver = LinearSolver(self.pencil.A_matrix, self.pencil.options)
        states = solver.solve(-sources)
        solver.destroy()
        return states

    def not_decaying(self) -> Array:
        """The eigenvalues that are unstable, or 0 to within rounding."""
        return self.primal.spectrum.right_of(-MARGINAL * self.pencil.slow_rate).values

    def release(self) -> None:
        """Free the factorisations and Krylov spaces. They are made again if they are needed."""
        self.pencil.release()
        for key in set(self._learnt) - {"primal", "dual"}:
            del self._learnt[key]

    def _system(self, side: str, pencil: SparsePencil, B: Array, Ct: Array, names: tuple[str, ...]) -> LargeSystem:
        if side not in self._learnt:
            self._learnt[side] = Spectrum(pencil, self.primal.spectrum if side == "dual" else None)
        if (side, names) not in self._learnt:
            self._learnt[side, names] = Subspace(pencil)
        return LargeSystem(self._learnt[side], self._learnt[side, names], B, Ct)


def _indices(role: str, wanted: Sequence[str], known: tuple[str, ...]) -> list[int]:
    for name in wanted:
        if name not in known:
            raise InputError(f"The plant has no {role} '{name}'. {suggest(name, known)}")
    return [known.index(name) for name in wanted]
