"""The two observer-based controllers with the weight on the outputs, on the surrogate and in its units.

    [K1, K2]   minimise  ∫ |αz|² + |y|² + R2 |u|²,  for the plant followed by the internal model z
    L          is the Kalman gain for noise of intensity 1/R1 at the inputs, and 1 at the outputs

No pole is made to pass a line, so slow modes that the sensors hardly see stay where they are. With a small R2 the
error decays at the rate α. The dual observer is the transpose of the observer for the transposed plant.
"""

import numpy as np
import scipy.linalg

from roomfenicsx.case.kinds.observers import Pair
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.design.observers.dual_observer import input_directions
from roomfenicsx.design.observers.observer import ObserverGains
from roomfenicsx.design.tuning.surrogate import Surrogate
from roomfenicsx.linalg.dense.system import DenseSystem, solve_riccati
from roomfenicsx.runtime.arrays import Array


def output_gains(surrogate: Surrogate, P: DenseSystem, alpha: float, R: Pair, is_dual: bool) -> ObserverGains:
    """Solve the two Riccati equations for the scaled plant P. Raises LinAlgError if one has no solution."""
    model = InternalModel(surrogate.frequencies, len(P.C))
    G1, G2 = model.G1, model.G2
    # Along a chain of copies, each integrates the next, and is weighed by one more power of α.
    ones = (1 + 1j) * np.ones((1, model.outputs))
    powers = model.readout(lambda omega, copy, copies: (copy + 1 if is_dual else copies - copy) * ones)[0]
    if is_dual:
        responses = surrogate.gains if surrogate.split_range is None else surrogate.gains @ surrogate.split_range
        gains = dict(zip(model.chains, responses, strict=True))
        P, G1, G2 = P.T, G1.T, model.K1(input_directions(gains)).T
    order = len(G1)
    A = np.block([[G1, G2 @ P.C], [np.zeros((len(P.A), order)), P.A]])
    B = np.vstack([np.zeros((order, P.B.shape[1])), P.B])
    K = optimal_gain(A, B, scipy.linalg.block_diag(np.diag(alpha**powers), P.C), R[1])
    L = optimal_gain(P.A.T, P.C.T, P.B.T, R[0]).T
    return ObserverGains(G1, G2, K[:, :order], DenseSystem(P.A + L @ P.C, np.hstack([P.B, L]), K[:, order:]), is_dual)


def optimal_gain(A: Array, B: Array, C: Array, R: float) -> Array:
    """Give the stabilising K of u = K x with the least ∫ |C x|² + R |u|², for x' = A x + B u. Raises LinAlgError."""
    return -B.T @ solve_riccati(A, B / np.sqrt(R), C.T @ C) / R
