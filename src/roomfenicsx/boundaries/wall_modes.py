"""A layered wall as a few modes, each with a temperature a. Heat goes through the wall, and not along it.

    C a' = −C λ a + β θ + γ T        heat flux into the air = Σ β a − h θ + d T

θ is the air's temperature and T that behind the wall. The films on both faces are included. The modes are a Galerkin
projection of a fine mesh through the layers, on a basis of its responses. There are just enough of them to match the
exact response (ISO 13786) at periods of an hour or more.
"""

import functools
import itertools
from dataclasses import dataclass, replace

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
ADIABATIC = 1e12  # m²K/W, the outside film that stands for none at all
FAINT = 0.01  # A buried source's wave that arrives weaker than this is matched as if it were that strong.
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
    # For each source inside the wall: the share of its heat that the air gets at once, and its load on each mode.
    buried: tuple[tuple[float, Array], ...] = ()

    @classmethod
    def massless(cls, u_value: float) -> "WallModes":
        """A wall that stores no heat."""
        return cls(1.0, np.zeros(0), np.zeros(0), np.zeros(0), u_value, u_value)

    def in_balance(self, air: Array, behind: Array) -> Array:
        """The modes' steady temperatures between these on the two sides, as mode × node."""
        return (np.outer(self.inside, air) + np.outer(self.outside, behind)) / (self.capacity * self.rates[:, None])

    def response(self, frequencies: Array) -> Array:
        """The flux into the air at each frequency: a column for θ = 1, for T = 1, and for each buried source."""
        modes = self.inside / (self.capacity * (self.rates + 1j * frequencies[:, None]))
        loads = np.column_stack([self.inside, self.outside, *(to_modes for _, to_modes in self.buried)])
        return modes @ loads + [-self.film, self.through, *(to_air for to_air, _ in self.buried)]


@functools.cache
def wall_modes(layers: Layers, films: Films, sources: tuple[float, ...] = ()) -> WallModes:
    """The fewest modes that match the wall. Raises ValueError if that would take too many.

    The place of each of the `sources` inside the wall is its resistance from the air. The outside film may be infinite.
    """
    import scipy.linalg  # Only a case with layers should wait for SciPy.

    conductance = 1 / (films[0] + _resistance(layers) + (films[1] if np.isfinite(films[1]) else 0))
    films = films[0], min(films[1], ADIABATIC)
    if not any(capacity for *_, capacity in layers):
        u_value = 1 / (sum(films) + _resistance(layers))
        return replace(WallModes.massless(u_value), buried=tuple((1 - u_value * r, np.zeros(0)) for r in sources))
    layers, films = _without_massless_nodes(layers, films)
    inside, outside = (1 / max(film, 1e-9 / conductance) for film in films)
    K, M = _fine_mesh(layers)
    # A source between two nodes is shared between them, and the air and the outside count as nodes for that.
    places = np.cumsum([0, 1 / inside, *(-1 / np.diagonal(K, 1)), 1 / outside])
    hats = np.array([[np.interp(r, places, hat) for r in sources] for hat in np.eye(len(places))])
    K[0, 0] += inside
    K[-1, -1] += outside
    loads = np.zeros((len(K), 2))
    loads[0, 0] = inside
    loads[-1, 1] = outside
    exact = _exact_response(layers, films)
    allowed = TOLERANCE * np.maximum(np.abs(exact), NEGLIGIBLE * conductance)
    if sources:  # By reciprocity, a source gives the air what its place has of a wave in the air.
        from_sources = np.array([hats[0] + _waves(K, M, loads, omega)[:, 0] @ hats[1:-1] for omega in FREQUENCIES])
        exact = np.hstack([exact, from_sources])
        allowed = np.hstack([allowed, TOLERANCE * np.maximum(np.abs(from_sources), FAINT)])
    capacity = M.sum()
    span, profiles = np.linalg.qr(_profiles(K, M, loads))
    K, M = span.T @ K @ span, span.T @ M @ span
    loads = span.T @ np.hstack([loads, hats[1:-1]])

    def projected(chosen: list[int]) -> WallModes:
        V = np.linalg.qr(profiles[:, chosen])[0]
        rates, modes = scipy.linalg.eigh(V.T @ K @ V, V.T @ M @ V)
        on_modes = loads.T @ V @ modes  # of the air, of the outside, and of each source
        is_slow = rates < INSTANT
        at_once = on_modes @ np.where(is_slow, 0, on_modes[0] / rates)
        beta, gamma, *of_sources = np.sqrt(capacity) * on_modes[:, is_slow]
        buried = tuple(zip((hats[0] + at_once[2:]).tolist(), of_sources, strict=True))
        return WallModes(capacity, rates[is_slow], beta, gamma, inside - at_once[0], at_once[1], buried)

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
    waves = [_waves(K, M, loads, omega) for omega in FREQUENCIES[::2]]
    return np.hstack([_waves(K, M, loads, 0).real, *(part for wave in waves for part in (wave.real, wave.imag))])


def _waves(K: Array, M: Array, loads: Array, omega: float) -> Array:
    """The complex temperatures in the wall under each load, at this frequency."""
    import scipy.linalg

    bands = [np.diagonal(K, k) + 1j * omega * np.diagonal(M, k) for k in (1, 0, -1)]
    return scipy.linalg.solve_banded((1, 1), [np.r_[0, bands[0]], bands[1], np.r_[bands[2], 0]], loads)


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
