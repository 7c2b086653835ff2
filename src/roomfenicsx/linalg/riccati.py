"""Optimal feedback gains of large systems, for a state weight Q of any rank.

For  E x' = (A + αE) x + B u  and the cost ∫ xᵀQx + R uᵀu, the Riccati solution X is not of low rank, but the
gain K = −R⁻¹ BᵀXE needs only X B. Two steps give it:

1. Trajectories that start from B stay in a rational Krylov space V. So the Riccati equation projected on V
   gives the gain K₀ and the optimal trajectories exactly there.
2. One Newton–Kleinman step from K₀ extends the gain to all states. Its error is quadratic in K − K₀ along
   those trajectories, so one step is enough. With A_K = A + αE + BK₀ and W = Q + K₀ᵀRK₀, it is a sweep of the
   alternating direction implicit (ADI) iteration forward, made within V, and its adjoint backward, made with the
   full matrices:

       g = B;    for j = 1 … J:   z_j = (A_K − p_j E)⁻¹ g;   g += 2 p_j E z_j
       η = X g;  for j = J … 1:   η += 2 p_j (A_K − p_j E)⁻ᵀ (Eᵀη + W z_j)

   Then η = X B. The two steps compute K on V independently, and must agree.

The system may drive a few more states  z' = F z + G y,  which have the weight I and come first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.dense.system import DenseSystem, solve_riccati
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.linalg.pencils.pencil import CoupledPencil, DensePencil, on_first_rank, stacked
from roomfenicsx.linalg.projection.subspace import TOLERANCE
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import tick

type Weight = Callable[[Array], Array]  # X → Q X
type Sweep = tuple[list[tuple[float, Array]], Array]  # each step's shift and z_j, and the last g

SWEEP_TOLERANCE = 1e-4  # the share of g that may be left. The backward sweep damps it as much again.
AGREEMENT = 1e-3  # the relative gap allowed between the two steps' gains. The error left is about its square.
MAX_SWEEP = 20_000  # ADI steps
STEPS_PER_FACTORISATION = 100  # So many ADI steps cost as much as one more factorisation.
COLUMNS_AT_ONCE = 16  # of V that are multiplied with Q, so that the whole of Q V is never held


class GainError(SolveError):
    """The Riccati equation is too ill-conditioned. The caller knows what its user can change."""


@dataclass(frozen=True)
class Regulator:
    """The linear quadratic regulator (LQR) that this module's docstring states. Its poles lie left of −alpha."""

    system: LargeSystem
    Q: Weight
    R: float
    alpha: float
    F: Array
    G: Array

    def projected(self, tolerance: float = TOLERANCE) -> tuple[DenseSystem, Array]:
        """Step 1. Gives the projected system, with z and with the gain K₀ as its C, and the Riccati solution."""
        rate = np.abs(np.linalg.eigvals(self.F)).max(initial=0)
        model = self.system.projected(-self.alpha, rate, tolerance)
        V = self.system.space.V
        extra = len(self.F)
        A = np.block([[self.F, self.G @ model.C], [np.zeros((len(model.A), extra)), model.A]])
        B = np.vstack([np.zeros((extra, model.B.shape[1])), model.B])
        blocks = np.array_split(V, 1 + V.shape[1] // COLUMNS_AT_ONCE, axis=1)
        Q = np.hstack([inner(self.system.pencil.comm, V, self.Q(block)) for block in blocks])
        try:
            P = solve_riccati(
                A + self.alpha * np.eye(len(A)), B / np.sqrt(self.R), scipy.linalg.block_diag(np.eye(extra), Q)
            )
        except np.linalg.LinAlgError as error:
            raise GainError(str(error)) from error
        return DenseSystem(A, B, -B.T @ P / self.R), P

    def gain(self) -> tuple[Array, Array]:
        """The optimal u = K_z z + K x, as K_z and the tall Kᵀ. The projection is refined until both steps agree."""
        for tolerance in TOLERANCE * np.array([1, 1e-2, 1e-4]):
            model, P = self.projected(tolerance)
            with np.errstate(over="ignore", invalid="ignore"):  # A gain lost in rounding fails the check below.
                K_z, Kt, disagreement = self._newton_step(model, P)
            if disagreement <= AGREEMENT:
                return K_z, Kt
        raise GainError(f"the gain is uncertain by {disagreement:.0e}")

    def _newton_step(self, model: DenseSystem, P: Array) -> tuple[Array, Array, float]:
        """Step 2. Gives K_z, Kᵀ, and their relative difference from K₀ along the optimal trajectories."""
        space, pencil, comm = self.system.space, self.system.pencil, self.system.pencil.comm
        extra = len(self.F)
        K = model.C

        def lift(X: Array) -> Array:
            """The tall η with VᵀEᵀη = X."""
            tall = pencil.dual_constraints.admissible(space.V @ np.linalg.solve(space.E.T, X[extra:]))
            return np.vstack([on_first_rank(comm, X[:extra]), tall])

        steps, g = ([], model.B) if space.is_complete else self._shortest_sweep(model, P)
        small = DensePencil(comm, self.F)
        heights = (small.rows, pencil.rows)
        K_z, Kt = np.vsplit(lift(K.T), [small.rows])
        Kt = pencil.T.E(Kt)
        U = stacked(heights, [(on_first_rank(comm, self.G), None), (None, self.system.B)])
        adjoint = CoupledPencil(small, pencil, U, stacked(heights, [(None, self.system.Ct), (K_z, Kt)])).T
        gain = np.vstack([K_z, Kt])
        eta = lift(P @ g)
        for j, (shift, z) in enumerate(reversed(steps)):
            tick(f"computing the gains: step {j + 1} of {len(steps)}")
            Wz = np.vstack([on_first_rank(comm, z[:extra]), self.Q(space.V @ z[extra:])]) + gain @ (self.R * K @ z)
            eta += 2 * (shift + self.alpha) * adjoint.solve(shift, adjoint.E(eta) + Wz)
        K_z, Kt = adjoint.split(-adjoint.E(eta) / self.R)
        K_z = comm.bcast(K_z).T
        if not steps:
            return K_z, Kt, 0.0
        Z = np.hstack([np.sqrt(shift + self.alpha) * z for shift, z in steps])
        difference = np.hstack([K_z, inner(comm, Kt, space.V)]) - K
        return K_z, Kt, float(np.linalg.norm(difference @ Z) / np.linalg.norm(K @ Z))

    def _shortest_sweep(self, model: DenseSystem, P: Array) -> Sweep:
        """The forward sweep that costs least, counting both its steps and any new factorisations.

        Poles far outside the plant's rates, as of a daily cycle, can be worth shifts of their own.
        """
        pencil = self.system.pencil
        if sweep := self._forward_sweep(model, P, pencil.shifts, STEPS_PER_FACTORISATION):
            return sweep
        rates = np.abs(np.linalg.eigvals(model.A + model.B @ model.C) + self.alpha)
        extremes = (max(rates.min(), self.alpha), rates.max())
        extra = [pencil.grid_shift_near(r) for r in extremes if not pencil.shifts[0] / 2 < r < 3 * pencil.shifts[-1]]
        sweep = self._forward_sweep(model, P, [*pencil.shifts, *extra], MAX_SWEEP)
        if sweep is None:
            raise GainError(f"a closed-loop pole stays too close to −alpha for {MAX_SWEEP} ADI steps")
        affordable = len(sweep[0]) + STEPS_PER_FACTORISATION * len({shift for shift, _ in sweep[0]} & {*extra})
        return self._forward_sweep(model, P, pencil.shifts, affordable) or sweep

    def _forward_sweep(self, model: DenseSystem, P: Array, shifts: list[float], max_steps: int) -> Sweep | None:
        """The forward ADI sweep on the small model, or None if it needs more than `max_steps`.

        The shifts are chosen greedily: each step takes the one that leaves the least cost gᵀPg.
        """
        closed = model.A + model.B @ model.C
        p = np.array(shifts)[:, None, None]
        resolvents = np.linalg.inv(closed - p * np.eye(len(closed)))
        g = model.B
        steps = []
        costs = np.maximum(np.sum(g * (P @ g), axis=0), 1e-300)
        for _ in range(max_steps):
            z = resolvents @ g
            candidates = g + 2 * (p + self.alpha) * z
            remaining = (np.sum(candidates * (P @ candidates), axis=1) / costs).sum(axis=1)
            best = remaining.argmin()
            g = candidates[best]
            steps.append((shifts[best], z[best].copy()))
            if remaining[best] <= SWEEP_TOLERANCE**2:
                return steps, g
        return None
