"""The internal model: a copy of the signals' dynamics for each output."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class InternalModel:
    """The matrices of z' = G1 z + G2 e, whose modes are those of the signals to be tracked and rejected.

    G1 = diag(Ω_k), with Ω_k = [0, ω_k I; −ω_k I, 0], or one zero block for ω_k = 0.

    A frequency that is listed n times chains n copies of its block, for amplitudes of degree n − 1.
    """

    frequencies: Sequence[float]
    outputs: int

    @property
    def chains(self) -> dict[float, int]:
        """The number of copies of each frequency, from the lowest frequency up."""
        return dict(sorted(Counter(self.frequencies).items()))

    @property
    def G1(self) -> Array:
        """The state matrix, in which each copy of a block drives the one before it."""
        blocks = []
        for omega, copies in self.chains.items():
            Omega = self._block(omega, 0.0, omega)
            blocks.append(np.kron(np.eye(copies), Omega) + np.kron(np.eye(copies, k=1), np.eye(len(Omega))))
        return scipy.linalg.block_diag(*blocks)

    def transition(self, T: float) -> Array:
        """Give exp(G1 T), in closed form."""
        blocks = []
        for omega, copies in self.chains.items():
            chain = sum(np.eye(copies, k=j) * T**j / math.factorial(j) for j in range(copies))
            blocks.append(np.kron(chain, self._block(omega, math.cos(omega * T), math.sin(omega * T))))
        return scipy.linalg.block_diag(*blocks)

    @property
    def G2(self) -> Array:
        """The input matrix, which feeds the errors through [I; 0] into the last copy of each chain."""
        return self.readout(lambda _, copy, copies: np.eye(self.outputs) * (copy == copies - 1)).T

    def K1(self, directions: dict[float, Array]) -> Array:
        """Give the gain that reads the first copy of each chain into that frequency's input directions."""
        return self.readout(lambda omega, copy, _: directions[omega] * (copy == 0))

    def readout(self, gain: Callable[[float, int, int], Array]) -> Array:
        """Give the matrix with [Re X, Im X] on each copy, for X = gain(ω, copy, copies).

        It maps the mode exp(iωt) through X.
        """
        blocks = []
        for omega, copies in self.chains.items():
            for copy in range(copies):
                X = gain(omega, copy, copies)
                blocks += [X.real, X.imag] if omega else [X.real]
        return np.hstack(blocks)

    def _block(self, omega: float, real: float, imaginary: float) -> Array:
        """Give the real form of a complex number for each output. For ω = 0, that is the real part alone."""
        return np.kron([[real, imaginary], [-imaginary, real]] if omega else [[real]], np.eye(self.outputs))
