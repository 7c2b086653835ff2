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

MARGINAL = 1e-7  # An eigenvalue below this share of the slow rate counts as 0.


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """The linear system that is to be controlled:  E x' = A x + B u + B_d w + f,  y = C x + y₀.

    Make one with `assemble_plant` or `Plant.from_matrices`. Its states are spread over the MPI ranks. A plant never
    changes, but it keeps its factorisations and Krylov spaces, so a second design on it is cheaper than the first.

    Attributes:
        order: The number of states x, on all ranks together.
        actuators: The names of the inputs u, in the order of the columns of B.
        disturbances: The names of the disturbances w, in the order of the columns of B_d.
        sensors: The names of the outputs y, in the order of the rows of C.

    The other attributes are internal, and may change. `to_scipy` gives the matrices.
    """

    workspace: Workspace  # with the pencil (A, E)
    mass: SparseMatrix  # M, of the L² inner product xᵀMx
    # B, B_d and Cᵀ have a column for each signal. Like the forcing f and the initial state, they hold this rank's rows.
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
    scaling: Scaling | None = None  # how this rank's states and equations differ from those that users see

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
        """Make the plant  E x' = A x + B u + Bd w + f,  y = C x + y0,  in continuous time.

        The matrices may be sparse or dense, and of any real type. Under MPI, every rank passes the same ones.

        Args:
            A: The n × n state matrix.
            B: The n × m input matrix, or a vector for one actuator.
            C: The p × n output matrix, or a vector for one sensor.
            E: The n × n mass matrix, by default the identity. It may be singular by as many zero rows as zero columns,
                for algebraic equations of index 1 or 2.
            Bd: The disturbance matrix, with n rows. By default there are no disturbances.
            f: The constant forcing, with n entries. By default it is 0.
            y0: The outputs' offset, with p entries. By default it is 0.
            x0: The initial state, by default 0. It is moved to obey any algebraic equations.
            comm: The MPI communicator, by default `MPI.COMM_WORLD`.

        Returns:
            A plant with the actuators u1, u2, …, the disturbances w1, w2, … and the sensors y1, y2, …

        Raises:
            InputError: A matrix has the wrong shape, or entries that are not real and finite. Or E is zero or singular
                in another way, or the algebraic equations pass an input straight to an output.
            SolveError: A matrix of the plant is too near to singular to be solved with.

        Example:
            >>> Plant.from_matrices([[-2, 1], [1, -3]], [1, 0], [0, 1])
            Plant(order=2, actuators=('u1',), sensors=('y1',))
        """
        comm = comm or world()
        return cls.from_checked(from_root(comm, lambda: checked_matrices(A, B, C, E, Bd, f, y0, x0)), comm)

    @classmethod
    def from_checked(cls, m: Matrices, comm: Comm, options: SolverOptions | None = None) -> "Plant":
        """Spread matrices that `checked_matrices` has checked and scaled, and that every rank holds whole."""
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
        """Give the matrices of  E x' = A x + B u + Bd w + f,  y = C x + y0,  whole on every rank.

        Under MPI, every rank must call it. A plant from matrices gives them in the units and the order that they came
        in.

        Returns:
            A dict of copies: "E" and "A" as SciPy CSR arrays, "B", "Bd" and "C" as dense matrices, and "f", "y0" and
                the initial state "x0" as vectors. `Plant.from_matrices(**plant.to_scipy())` makes the same linear
                system.
        """
        return self.comm.bcast(self.gathered())

    def gathered(self) -> dict[str, Any]:
        """The result of `to_scipy`, but complete on rank 0 alone."""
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
        """The number of states, on all ranks together."""
        return self.pencil.order

    def __repr__(self) -> str:
        return f"Plant(order={self.order}, actuators={self.actuators}, sensors={self.sensors})"

    def select(self, actuators: Sequence[str], sensors: Sequence[str]) -> "Plant":
        """The plant with only these actuators and sensors, in this order. It shares this one's workspace."""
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
        """The plant with actuators that are this many times as strong."""
        return replace(self, B=gain * self.B)

    def with_wall_mass(self, factor: float) -> "Plant":
        """The linear plant with walls that store this many times as much heat."""
        pencil = self.pencil
        factors = scipy.sparse.diags_array(np.where(self.physics.wall_states(pencil.rows), factor, 1.0))
        E = SparseMatrix.from_rows(self.comm, factors @ pencil.E_matrix.own_rows())
        return replace(self, workspace=Workspace(SparsePencil(E, pencil.A_matrix, pencil.options, pencil.given_rate)))

    def first_readings(self) -> Array:
        """What all sensors read in the initial state."""
        return inner(self.comm, self.Ct, self.initial_state) + self.output_offset

    @property
    def primal(self) -> LargeSystem:
        """The system (E, A, B, C), from which state feedback is designed."""
        return self.workspace.primal(self.B, self.Ct, self.actuators)

    @property
    def dual(self) -> LargeSystem:
        """The transposed system (Eᵀ, Aᵀ, Cᵀ, Bᵀ), from which observers are designed."""
        return self.workspace.dual(self.B, self.Ct, self.sensors)

    def weights(self, state_weight: str) -> tuple[Weight, Weight]:
        """The state weights of the primal and the dual Riccati equation: M, and E M⁻¹ Eᵀ.

        Both stand for Q = I in the inner product xᵀMx. M is the mass matrix, or for "nodal" the identity in the user's
        states. States that M leaves out, such as the pressure, have no weight in either.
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
        """The state  −A⁻¹ (B_d w + f)  for u = 0 and constant disturbances w. None if the plant does not settle."""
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
        """−A⁻¹ sources: the steady state that each column causes as a constant forcing."""
        return self.workspace.steady_response(sources, np.hstack([self.B, self.Bd, self.forcing]))

    def not_decaying(self) -> Array:
        """The eigenvalues that are unstable, or 0 to within rounding."""
        return self.primal.spectrum.right_of(-MARGINAL * self.pencil.slow_rate).values


@dataclass
class PhysicalMatrices(PhysicalModel[Plant]):
    """The physical model of a plant from matrices. Its dynamic states count as temperatures, in the user's units."""

    sizes: Array  # the user's states over ours
    is_temperature: Array

    def temperatures(self, X: Array) -> Array:
        return (X[: len(self.sizes)].T * self.sizes).T[self.is_temperature]


def _indices(role: str, wanted: Sequence[str], known: tuple[str, ...]) -> list[int]:
    """The position of each wanted name among the known ones. `role` says what they are, for the error."""
    for name in wanted:
        if name not in known:
            raise InputError(f"The plant has no {role} '{name}'. {suggest(name, known)}")
    return [known.index(name) for name in wanted]
