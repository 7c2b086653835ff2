"""The two observer-based controllers with the weight on the outputs, on the surrogate and in its units.

    [K1, K2]   minimise  ∫ |αz|² + |y|² + R2 |u|²,  for the plant followed by the internal model z
    L          is the Kalman gain for noise of intensity 1/R1 at the inputs, and 1 at the outputs

No pole is made to pass a line, so slow modes that the sensors hardly see stay where they are. With a small R2 the
error decays at the rate α. The dual observer is the transpose of the observer for the transposed plant.
"""

import numpy as np
import scipy.linalg

from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.design.dual_observer import input_directions
from roomfenicsx.design.observer import ObserverGains
from roomfenicsx.design.specification import Pair
from roomfenicsx.design.surrogate import Surrogate
from roomfenicsx.linalg.dense.system import DenseSystem, solve_riccati
from roomfenicsx.runtime.arrays import Array


def output_gains(surrogate: Surrogate, P: DenseSystem, kind: str, alpha: float, R: Pair) -> ObserverGains:
    model = InternalModel(surrogate.frequencies, len(P.C))
    is_dual = kind == "dual-observer"
    G1, G2 = model.G1, model.G2
    # Along a chain of copies, each integrates the next, and is weighed by one more power of α.
    powers = model.readout(lambda omega, copy, copies: (copies - copy) * (1 + 1j) * np.ones((1, model.outputs)))[0]
    if is_dual:
        responses = surrogate.gains if surrogate.teams is None else surrogate.gains @ surrogate.teams
        gains = dict(zip(model.chains, responses, strict=True))
        P, G1, G2 = P.T, G1.T, model.K1(input_directions(gains)).T
        powers = model.readout(lambda omega, copy, copies: (copy + 1) * (1 + 1j) * np.ones((1, model.outputs)))[0]
    extra = len(G1)
    A = np.block([[G1, G2 @ P.C], [np.zeros((len(P.A), extra)), P.A]])
    B = np.vstack([np.zeros((extra, P.B.shape[1])), P.B])
    K = optimal_gain(A, B, scipy.linalg.block_diag(np.diag(alpha**powers), P.C), R[1])
    L = optimal_gain(P.A.T, P.C.T, P.B.T, R[0]).T
    return ObserverGains(G1, G2, K[:, :extra], DenseSystem(P.A + L @ P.C, np.hstack([P.B, L]), K[:, extra:]), is_dual)


def optimal_gain(A: Array, B: Array, C: Array, R: float) -> Array:
    """The stabilising u = K x with the least ∫ |C x|² + R |u|², for x' = A x + B u. Raises LinAlgError."""
    return -B.T @ solve_riccati(A, B / np.sqrt(R), C.T @ C) / R
