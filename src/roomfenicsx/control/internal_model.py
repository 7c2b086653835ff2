"""The internal model: a copy of the signals' dynamics for each output."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array


@dataclass(frozen=True)
class InternalModel:
    """G1 = diag(Ω_k), with Ω_k = [0, ω_k I; −ω_k I, 0], or one zero block for ω_k = 0.

    A frequency that is listed n times chains n copies of its block, for amplitudes of degree n − 1.
    """

    frequencies: Sequence[float]
    outputs: int

    @property
    def chains(self) -> dict[float, int]:
        return dict(sorted(Counter(self.frequencies).items()))

    @property
    def G1(self) -> Array:
        blocks = []
        for omega, copies in self.chains.items():
            Omega = self._block(omega, 0.0, omega)
            blocks.append(np.kron(np.eye(copies), Omega) + np.kron(np.eye(copies, k=1), np.eye(len(Omega))))
        return scipy.linalg.block_diag(*blocks)

    def transition(self, T: float) -> Array:
        """exp(G1 T), in closed form."""
        blocks = []
        for omega, copies in self.chains.items():
            chain = sum(np.eye(copies, k=j) * T**j / math.factorial(j) for j in range(copies))
            blocks.append(np.kron(chain, self._block(omega, math.cos(omega * T), math.sin(omega * T))))
        return scipy.linalg.block_diag(*blocks)

    @property
    def G2(self) -> Array:
        """[I; 0] into the last copy of each chain."""
        return self.readout(lambda _, copy, copies: np.eye(self.outputs) * (copy == copies - 1)).T

    def K1(self, directions: dict[float, Array]) -> Array:
        """Reads the first copy of each chain, into these input directions."""
        return self.readout(lambda omega, copy, _: directions[omega] * (copy == 0))

    def readout(self, gain: Callable[[float, int, int], Array]) -> Array:
        """[Re X, Im X] on each copy, for X = gain(ω, copy, copies). It maps the mode exp(iωt) through X."""
        return np.hstack(list(self._gains(gain)))

    def _block(self, omega: float, real: float, imaginary: float) -> Array:
        return np.kron([[real, imaginary], [-imaginary, real]] if omega else [[real]], np.eye(self.outputs))

    def _gains(self, gain: Callable[[float, int, int], Array]) -> Iterator[Array]:
        for omega, copies in self.chains.items():
            for copy in range(copies):
                X = gain(omega, copy, copies)
                yield from (X.real, X.imag) if omega else (X.real,)
