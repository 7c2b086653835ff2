"""A layered wall as a few modes, each with a temperature a. Heat goes through the wall only.

    C a' = −C λ a + β θ + γ T        heat flux into the air = Σ β a − h θ + d T

θ is the air's temperature and T that behind the wall. Heat q that is released on the inner face, behind a film of
resistance R, acts on the wall as air at θ + R q would, and q itself is added to the flux.

The modes are Galerkin's, of a fine mesh on a basis of its
responses. There are just enough of them to match the exact response (ISO 13786) at periods of an hour or more.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.runtime.arrays import Array

type Layers = tuple[tuple[float, float, float], ...]  # thickness, conductivity, and heat capacity per volume

FASTEST = 2 * np.pi / 3600
FREQUENCIES = FASTEST * np.logspace(-4, 0, 25)
TOLERANCE = 0.007
NEGLIGIBLE = 1e-3  # of the U-value: a wave that comes through weaker than this is matched as if it were this strong
INSTANT = 1000 * FASTEST  # Faster modes are taken to be in balance.
MOST_MODES = 30


@dataclass(frozen=True)
class WallModes:
    """Per area, in watts and joules."""

    capacity: float  # C
    rates: Array  # λ
    inside: Array  # β
    outside: Array  # γ
    film: float  # h
    through: float  # d

    def in_balance(self, air: Array, behind: Array) -> Array:
        """The temperatures of the modes: mode × node."""
        return (np.outer(self.inside, air) + np.outer(self.outside, behind)) / (self.capacity * self.rates[:, None])

    def response(self, frequencies: Array) -> Array:
        """The flux into the air, for θ = 1 and for T = 1: frequency × 2."""
        modes = self.inside / (self.capacity * (self.rates + 1j * frequencies[:, None]))
        return modes @ np.column_stack([self.inside, self.outside]) + [-self.film, self.through]


def u_value(layers: Layers, films: tuple[float, float]) -> float:
    return 1 / (sum(films) + sum(thickness / conductivity for thickness, conductivity, _ in layers))


@functools.cache
def wall_modes(layers: Layers, films: tuple[float, float]) -> WallModes:
    """Raises ValueError if no few modes match the wall."""
    conductance = u_value(layers, films)
    if not any(capacity for *_, capacity in layers):
        return WallModes(1.0, np.zeros(0), np.zeros(0), np.zeros(0), conductance, conductance)
    layers, films = _without_massless_nodes(layers, films)
    inside, outside = (1 / max(film, 1e-9 / conductance) for film in films)
    K, M = _fine_model(layers)
    K[0, 0] += inside
    K[-1, -1] += outside
    loads = np.zeros((len(K), 2))
    loads[0, 0], loads[-1, 1] = inside, outside
    span, profiles = np.linalg.qr(_profiles(K, M, loads))
    capacity, K, M, loads = M.sum(), span.T @ K @ span, span.T @ M @ span, span.T @ loads
    exact = _exact_response(layers, films)
    allowed = TOLERANCE * np.maximum(np.abs(exact), NEGLIGIBLE * conductance)

    def projected(chosen: list[int]) -> WallModes:
        V = np.linalg.qr(profiles[:, chosen])[0]
        rates, modes = scipy.linalg.eigh(V.T @ K @ V, V.T @ M @ V)
        beta, gamma = loads.T @ V @ modes
        slow = rates < INSTANT
        instant = np.where(slow, 0, beta / rates)
        from_air, from_behind = np.sqrt(capacity) * np.array([beta, gamma])[:, slow]
        return WallModes(capacity, rates[slow], from_air, from_behind, inside - instant @ beta, instant @ gamma)

    def errors(chosen: list[int]) -> Array:
        return np.abs(projected(chosen).response(FREQUENCIES) - exact) / allowed

    chosen = [0]  # The steady profile makes the U-value exact.
    while errors(chosen).max() > 1:
        if len(chosen) == MOST_MODES:
            raise ValueError(f"{MOST_MODES} modes do not match its response")
        others = [i for i in range(profiles.shape[1]) if i not in chosen]
        chosen.append(min(others, key=lambda i: np.linalg.norm(errors([*chosen, i]))))
    return projected(chosen)


def _without_massless_nodes(layers: Layers, films: tuple[float, float]) -> tuple[Layers, tuple[float, float]]:
    """The same wall, with massless layers joined to each other, and at either face to the film."""
    joined: list[tuple[float, float, float]] = []
    for has_mass, group in itertools.groupby(layers, key=lambda layer: layer[2] > 0):
        alike = list(group)
        resistance = sum(thickness / conductivity for thickness, conductivity, _ in alike)
        joined += alike if has_mass else [(resistance, 1.0, 0.0)]
    inside, outside = films
    if not joined[0][2]:
        inside += joined.pop(0)[0]
    if not joined[-1][2]:
        outside += joined.pop()[0]
    return tuple(joined), (inside, outside)


def _fine_model(layers: Layers) -> tuple[Array, Array]:
    """Linear elements. The mean of the lumped and the consistent mass makes them of fourth order."""
    sizes = []
    for thickness, conductivity, capacity in layers:
        if not capacity:
            sizes.append((conductivity / thickness, 0.0))
            continue
        penetration = np.sqrt(2 * conductivity / (capacity * FASTEST))
        count = min(int(16 * thickness / penetration) + 4, 400)
        edges = thickness * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        if count < 400:  # Only a very thick layer needs its cells drawn to its faces.
            edges = np.linspace(0, thickness, count + 1)
        sizes += [(conductivity / h, capacity * h) for h in np.diff(edges)]
    K, M = np.zeros((2, len(sizes) + 1, len(sizes) + 1))
    for i, (conductance, capacity) in enumerate(sizes):
        K[i : i + 2, i : i + 2] += conductance * np.array([[1, -1], [-1, 1]])
        M[i : i + 2, i : i + 2] += capacity / 12 * np.array([[5, 1], [1, 5]])
    return K, M


def _profiles(K: Array, M: Array, loads: Array) -> Array:
    """The temperatures in the wall when either side is steady, which come first, or periodic."""

    def at(omega: float) -> Array:
        bands = [np.diagonal(K, k) + 1j * omega * np.diagonal(M, k) for k in (1, 0, -1)]
        return scipy.linalg.solve_banded((1, 1), [np.r_[0, bands[0]], bands[1], np.r_[bands[2], 0]], loads)

    return np.hstack([at(0).real, *(part(at(omega)) for omega in FREQUENCIES[::2] for part in (np.real, np.imag))])


def _exact_response(layers: Layers, films: tuple[float, float]) -> Array:
    """As `WallModes.response`. Going inwards, the flux outwards is (θ − share · T) / impedance."""
    impedance, share = np.full(len(FREQUENCIES), films[1], complex), 1.0
    for thickness, conductivity, capacity in reversed(layers):
        if not capacity:
            impedance += thickness / conductivity
            continue
        k = np.sqrt(1j * FREQUENCIES * capacity / conductivity)
        decay, tanh = np.exp(-k * thickness), np.tanh(k * thickness)
        divisor = 1 + impedance * conductivity * k * tanh
        impedance, share = (
            (impedance + tanh / (conductivity * k)) / divisor,
            share * 2 * decay / (1 + decay**2) / divisor,
        )
    return np.column_stack([-np.ones_like(share), share]) / (impedance + films[0])[:, None]
