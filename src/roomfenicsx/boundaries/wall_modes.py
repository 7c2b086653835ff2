"""A layered wall as a few modes, each with a temperature a. Heat goes through the wall, and not along it.

    C a' = −C λ a + β θ + γ T        heat flux into the air = Σ β a − h θ + d T

θ is the air's temperature and T that behind the wall. The films on both faces are included. The modes are a Galerkin
projection of a fine mesh through the layers, on a basis of its responses. There are just enough of them to match the
exact response (ISO 13786) at periods of an hour or more.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from roomfenicsx.runtime.arrays import Array

type Layers = tuple[tuple[float, float, float], ...]  # thickness, conductivity, and heat capacity per volume
type Films = tuple[float, float]  # the surface resistances inside and outside, in m²K/W

FASTEST = 2 * np.pi / 3600  # rad/s: the highest frequency that is matched
FREQUENCIES = FASTEST * np.logspace(-4, 0, 25)
TOLERANCE = 0.007  # the relative error allowed in the response
NEGLIGIBLE = 1e-3  # A wave that comes through at less than this share of the U-value is matched as if it were that.
INSTANT = 1000 * FASTEST  # Faster modes are taken to be in balance.
MOST_MODES = 30
MOST_CELLS = 400  # in one layer of the fine mesh


@dataclass(frozen=True)
class WallModes:
    """The coefficients of the equations above, for one square metre, in watts and joules."""

    capacity: float  # C
    rates: Array  # λ
    inside: Array  # β
    outside: Array  # γ
    film: float  # h
    through: float  # d

    def in_balance(self, air: Array, behind: Array) -> Array:
        """The modes' steady temperatures between these on the two sides, as mode × node."""
        return (np.outer(self.inside, air) + np.outer(self.outside, behind)) / (self.capacity * self.rates[:, None])

    def response(self, frequencies: Array) -> Array:
        """The flux into the air for θ = 1 and for T = 1, as frequency × 2."""
        modes = self.inside / (self.capacity * (self.rates + 1j * frequencies[:, None]))
        return modes @ np.column_stack([self.inside, self.outside]) + [-self.film, self.through]


@functools.cache
def wall_modes(layers: Layers, films: Films) -> WallModes:
    """The fewest modes that match the wall. Raises ValueError if that would take too many."""
    import scipy.linalg  # Only a case with layers should wait for SciPy.

    u_value = 1 / (sum(films) + _resistance(layers))
    if not any(capacity for *_, capacity in layers):
        return WallModes(1.0, np.zeros(0), np.zeros(0), np.zeros(0), u_value, u_value)
    layers, films = _without_massless_nodes(layers, films)
    inside, outside = (1 / max(film, 1e-9 / u_value) for film in films)
    K, M = _fine_mesh(layers)
    K[0, 0] += inside
    K[-1, -1] += outside
    loads = np.zeros((len(K), 2))
    loads[0, 0] = inside
    loads[-1, 1] = outside
    capacity = M.sum()
    span, profiles = np.linalg.qr(_profiles(K, M, loads))
    K, M = span.T @ K @ span, span.T @ M @ span
    loads = span.T @ loads
    exact = _exact_response(layers, films)
    allowed = TOLERANCE * np.maximum(np.abs(exact), NEGLIGIBLE * u_value)

    def projected(chosen: list[int]) -> WallModes:
        V = np.linalg.qr(profiles[:, chosen])[0]
        rates, modes = scipy.linalg.eigh(V.T @ K @ V, V.T @ M @ V)
        beta, gamma = loads.T @ V @ modes
        is_slow = rates < INSTANT
        instant = np.where(is_slow, 0, beta / rates)
        from_air, from_behind = np.sqrt(capacity) * np.array([beta, gamma])[:, is_slow]
        return WallModes(capacity, rates[is_slow], from_air, from_behind, inside - instant @ beta, instant @ gamma)

    def errors(chosen: list[int]) -> Array:
        return np.abs(projected(chosen).response(FREQUENCIES) - exact) / allowed

    chosen = [0]  # The steady profile makes the U-value exact.
    while errors(chosen).max() > 1:
        if len(chosen) == MOST_MODES:
            raise ValueError(f"{MOST_MODES} modes do not match its response")
        others = [i for i in range(profiles.shape[1]) if i not in chosen]
        chosen.append(min(others, key=lambda i: np.linalg.norm(errors([*chosen, i]))))
    return projected(chosen)


def _resistance(layers: Layers) -> float:
    return sum(thickness / conductivity for thickness, conductivity, _ in layers)


def _without_massless_nodes(layers: Layers, films: Films) -> tuple[Layers, Films]:
    """The same wall, with massless layers joined to each other, and at either face to the film."""
    joined: list[tuple[float, float, float]] = []
    for has_mass, group in itertools.groupby(layers, key=lambda layer: layer[2] > 0):
        alike = tuple(group)
        joined += alike if has_mass else [(_resistance(alike), 1.0, 0.0)]
    inside, outside = films
    if not joined[0][2]:
        inside += joined.pop(0)[0]
    if not joined[-1][2]:
        outside += joined.pop()[0]
    return tuple(joined), (inside, outside)


def _fine_mesh(layers: Layers) -> tuple[Array, Array]:
    """The stiffness and mass of linear elements. The mean of the lumped and the consistent mass gives order 4."""
    cells = []  # the conductance and the heat capacity of each
    for thickness, conductivity, capacity in layers:
        count = 1
        if capacity:
            penetration = np.sqrt(2 * conductivity / (capacity * FASTEST))
            count = min(int(16 * thickness / penetration) + 4, MOST_CELLS)
        edges = np.linspace(0, thickness, count + 1)
        if count == MOST_CELLS:  # A very thick layer needs its cells drawn towards its faces.
            edges = thickness * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        cells += [(conductivity / h, capacity * h) for h in np.diff(edges)]
    K, M = np.zeros((2, len(cells) + 1, len(cells) + 1))
    for i, (conductance, capacity) in enumerate(cells):
        K[i : i + 2, i : i + 2] += conductance * np.array([[1, -1], [-1, 1]])
        M[i : i + 2, i : i + 2] += capacity / 12 * np.array([[5, 1], [1, 5]])
    return K, M


def _profiles(K: Array, M: Array, loads: Array) -> Array:
    """The temperatures in the wall when either side is steady, which come first, or periodic."""
    import scipy.linalg

    def at(omega: float) -> Array:
        bands = [np.diagonal(K, k) + 1j * omega * np.diagonal(M, k) for k in (1, 0, -1)]
        return scipy.linalg.solve_banded((1, 1), [np.r_[0, bands[0]], bands[1], np.r_[bands[2], 0]], loads)

    return np.hstack([at(0).real, *(part(at(omega)) for omega in FREQUENCIES[::2] for part in (np.real, np.imag))])


def _exact_response(layers: Layers, films: Films) -> Array:
    """What `WallModes.response` should give. At each depth, the flux outwards is (θ − share · T) / impedance."""
    impedance = np.full(len(FREQUENCIES), films[1], complex)
    share = np.ones_like(impedance)
    for thickness, conductivity, capacity in reversed(layers):
        if not capacity:
            impedance += thickness / conductivity
            continue
        k = np.sqrt(1j * FREQUENCIES * capacity / conductivity)
        decay = np.exp(-k * thickness)
        tanh = np.tanh(k * thickness)
        divisor = 1 + impedance * conductivity * k * tanh
        impedance = (impedance + tanh / (conductivity * k)) / divisor
        share = share * 2 * decay / (1 + decay**2) / divisor
    return np.column_stack([-np.ones_like(share), share]) / (impedance + films[0])[:, None]
