"""The plant  E x' = A x + B u + B_d w + f,  y = C x + y₀."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from roomfenicsx.control.plant.goal import TuningGoal
from roomfenicsx.control.plant.matrices import Matrices, checked_matrices, signals
from roomfenicsx.control.plant.physical_model import PhysicalModel
from roomfenicsx.control.plant.scaling import Scaling
from roomfenicsx.control.plant.workspace import Workspace
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.riccati import Weight
from roomfenicsx.linalg.solvers.options import SolverOptions
from roomfenicsx.linalg.sparse.matrix import SparseMatrix, row_share
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, suggest
from roomfenicsx.runtime.parallel import Comm, from_root, gather_rows, inner, world

MARGINAL = 1e-7  # of the slow rate: an eigenvalue this small counts as 0


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """A linear plant, spread over the MPI ranks. Make one with `assemble_plant` or `Plant.from_matrices`."""

    workspace: Workspace  # with the pencil (A, E)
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
    physics: PhysicalModel["Plant"] = field(default_factory=PhysicalModel)
    # By the signals' names. What is left out has no limits, no noise, and rests at 0.
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)
    resting_inputs: dict[str, float] = field(default_factory=dict)  # u₀, where controllers start
    resting_disturbances: dict[str, float] = field(default_factory=dict)  # at the operating point
    goal: TuningGoal = field(default_factory=TuningGoal)
    scaling: Scaling | None = None  # of this rank's rows, from the states and equations that users see

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        C: Any,
        E: Any = None,
        Bd: Any = None,
        *,
        f: Any = None,
        y0: Any = None,
        x0: Any = None,
        comm: Comm | None = None,
    ) -> "Plant":
        """From sparse or dense matrices of any real type. Under MPI, every rank passes the same ones.

        The actuators are u1, u2, …, the disturbances w1, w2, … and the sensors y1, y2, …
        """
        comm = comm or world()
        return cls.from_checked(from_root(comm, lambda: checked_matrices(A, B, C, E, Bd, f, y0, x0)), comm)

    @classmethod
    def from_checked(cls, m: Matrices, comm: Comm, options: SolverOptions | None = None) -> "Plant":
        rows = row_share(comm, m.A.shape[0])
        E = SparseMatrix.from_scipy(comm, m.E)
        pencil = SparsePencil(E, SparseMatrix.from_scipy(comm, m.A), options or SolverOptions())
        return cls(
            Workspace(pencil),
            E if m.mass is None else SparseMatrix.from_scipy(comm, m.mass),
            m.B[rows],
            m.Bd[rows],
            m.Ct[rows],
            tuple(signals("u", m.B)),
            tuple(signals("w", m.Bd)),
            tuple(signals("y", m.Ct)),
            forcing=m.f[rows],
            output_offset=m.y0,
            initial_state=pencil.constraints.consistent(m.x0[rows, None], m.f[rows])[:, 0],
            physics=PhysicalMatrices(m.scaling.states[rows], pencil.is_dynamic),
            scaling=m.scaling[rows],
        )

    def to_scipy(self) -> dict[str, Any]:
        """Sparse E and A, dense B, Bd and C, and the vectors f, y0 and x0, whole on every rank."""
        return self.comm.bcast(self.gathered())

    def gathered(self) -> dict[str, Any]:
        """As `to_scipy`, but on rank 0 alone."""
        blocks = {"B": self.B, "Bd": self.Bd, "C": self.Ct, "f": self.forcing[:, 0], "x0": self.initial_state}
        found = {name: gather_rows(self.comm, X).copy() for name, X in blocks.items()}
        found |= {"C": found["C"].T, "y0": self.output_offset.copy()}
        for name, matrix in (("E", self.pencil.E_matrix), ("A", self.pencil.A_matrix)):
            if parts := self.comm.gather(matrix.own_rows()):
                found[name] = scipy.sparse.vstack(parts, format="csr")
        if self.scaling is None:
            return found
        whole = Scaling(*(gather_rows(self.comm, part) for part in astuple(self.scaling)))
        return whole.undone(found) if self.comm.rank == 0 else found

    @property
    def pencil(self) -> SparsePencil:
        return self.workspace.pencil

    @property
    def comm(self) -> Comm:
        return self.pencil.comm

    @property
    def order(self) -> int:
        return self.pencil.order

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
        return self.workspace.primal(self.B, self.Ct, self.actuators)

    @property
    def dual(self) -> LargeSystem:
        """(Eᵀ, Aᵀ, Cᵀ, Bᵀ)."""
        return self.workspace.dual(self.B, self.Ct, self.sensors)

    def weights(self, state_weight: str) -> tuple[Weight, Weight]:
        """Q = I in the inner product xᵀMx, or xᵀx for "nodal": M for the primal system, E M⁻¹ Eᵀ for the dual.

        States that M leaves out, such as the pressure, have no weight in either.
        """
        E = self.pencil.E_matrix
        if state_weight == "nodal":
            counts = self.mass.diagonal()[:, None] > 0
            squares = self.scaling.states[:, None] ** 2 if self.scaling else 1.0
            return (lambda X: counts * squares * X), (lambda X: E @ (counts / squares * (E.T @ X)))
        if self.mass is E:
            return E.__matmul__, E.__matmul__
        inverse = self.workspace.inverse_of(self.mass)
        return self.mass.__matmul__, (lambda X: E @ inverse(E.T @ X))

    def steady_state(self, disturbances: Array) -> Array | None:
        """For u = 0 and these constant disturbances. None if the plant does not settle."""
        if len(self.not_decaying()):
            return None
        weights = np.append(disturbances, 1.0)
        return self.steady_response(np.hstack([self.Bd, self.forcing])[:, weights != 0]) @ weights[weights != 0]

    def steady_gain(self) -> Array | None:
        """P(0) = −C A⁻¹ B, with a row for each sensor. None if the plant has a pole at 0."""
        if np.any(np.abs(self.not_decaying()) <= MARGINAL * self.pencil.slow_rate):
            return None
        return inner(self.comm, self.Ct, self.steady_response(self.B))

    def steady_response(self, sources: Array) -> Array:
        """−A⁻¹ sources."""
        return self.workspace.steady_response(sources, np.hstack([self.B, self.Bd, self.forcing]))

    def not_decaying(self) -> Array:
        """The eigenvalues that are unstable, or 0 to within rounding."""
        return self.primal.spectrum.right_of(-MARGINAL * self.pencil.slow_rate).values


@dataclass
class PhysicalMatrices(PhysicalModel[Plant]):
    """Of a plant from matrices. Its dynamic states count as its temperatures, in the user's own units."""

    sizes: Array
    is_temperature: Array

    def temperatures(self, X: Array) -> Array:
        return (X[: len(self.sizes)].T * self.sizes).T[self.is_temperature]


def _indices(role: str, wanted: Sequence[str], known: tuple[str, ...]) -> list[int]:
    for name in wanted:
        if name not in known:
            raise InputError(f"The plant has no {role} '{name}'. {suggest(name, known)}")
    return [known.index(name) for name in wanted]
