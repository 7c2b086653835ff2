"""The score of a settled loop at each place of a device, and whether that loop would be hard to stabilise.

A settled loop has no error, so at each frequency its input solves  P u = r − d,  where d is what its sensors would read
with u = 0. One projection gives the state's response to all sources, or the adjoint state's to all sensors. A place
then costs one product with it, and no solve.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.study.placement.settled_signals import Harmonics

WEAK = 0.1  # A gain or a residue below this share of the median over all places is too small.
PHASE_POINTS = 40  # frequencies at which the phase lag is followed
AT_ONCE = 50  # frequencies whose states are held in memory together


@dataclass(frozen=True)
class LoopTask:
    """What the first controller must do, and which of its devices moves.

    The harmonics are those of its sensors' references, followed by those of all disturbances.
    """

    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    harmonics: Harmonics
    tracked: tuple[float, ...]  # the frequencies of the controller
    moved: str  # the device's name
    lag: float  # of the moved device
    target: str | None  # the sensor whose error counts, if a sensor moves
    units: tuple[str, ...]  # of the actuators: only like ones can be added up


class SettledLoop:
    """Scores the places of one device, on a projection of the plant onto the basis `V`.

    A place is given by a row of couplings: the device's load there times each column of `V`, and lastly times the
    operating point's state. Couplings of None stand for today's place.
    """

    def __init__(self, plant: Plant, task: LoopTask, sources: Array, readings: Array) -> None:
        """`sources` are the inputs and disturbances at the operating point, and `readings` the sensors' there."""
        self.task = task
        self._slow_rate = plant.pencil.slow_rate
        self._sources = sources
        self._readings = readings
        self._inputs = [plant.actuators.index(name) for name in task.actuators]
        self._outputs = [plant.sensors.index(name) for name in task.sensors]
        self._target = None if task.target is None else plant.sensors.index(task.target)
        # This is the moved device's index among the controller's actuators, or among its sensors.
        self._slot = (task.actuators if task.target is None else task.sensors).index(task.moved)
        self._input_count = len(plant.actuators)
        columns = np.hstack([plant.B, plant.Bd])
        if task.target is None:
            system = plant.select(plant.actuators, task.sensors).dual
            ports = columns
        else:
            system = plant.primal.driven_by(columns)
            ports = plant.Ct
        self._model = system.projected(-1e-6 * self._slow_rate, task.harmonics.frequencies[-1])
        self.V = system.space.V
        self._ports = inner(plant.comm, ports, self.V)
        poles = self._model.poles
        self._unstable = poles[poles.real > MARGINAL * self._slow_rate]
        # Where the plant has a pole at 0, responses are taken a little to the right of the imaginary axis.
        self._shift = 1e-6 * self._slow_rate if np.any(np.abs(poles) <= MARGINAL * self._slow_rate) else 0.0
        self._has_same_unit = np.equal.outer(task.units, task.units)
        # Spare actuators of different units share the work by their effect today.
        effects = np.linalg.norm(self._loop_responses(np.zeros(1), None)[0][0], axis=0)
        self._scales = 1 / np.maximum(np.max(self._has_same_unit * effects, axis=1), 1e-300)

    def scores(self, couplings: Array | None) -> Array:
        """The rms error at the target, or the rms input, at each place. It is ∞ where no input holds the references."""
        squares: Array | float = 0.0
        for omega, (u, error) in zip(self.task.harmonics.frequencies, self._settled(couplings), strict=True):
            counted = u[:, self._has_same_unit[self._slot]] if error is None else error[:, None]
            squares = squares + (0.5 if omega else 1.0) * np.sum(np.abs(counted) ** 2, axis=1)
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))

    def input_ranges(self, coupling: Array | None) -> Array:
        """The least and the largest input that each actuator must give, with the device in one place."""
        inputs = np.array([u[0] for u, _ in self._settled(None if coupling is None else coupling[None])])
        return self.task.harmonics.extremes(inputs)

    def difficulties(self, couplings: Array | None, everywhere: Array) -> Array:
        """Why each place's loop would be hard to stabilise, or "". The couplings `everywhere` set what is usual."""
        steady, usual = (self._loop_responses(np.zeros(1), found, self._scales)[0] for found in (couplings, everywhere))
        is_single = steady.shape[1:] == (1, 1) and not len(self._unstable)
        findings = {
            "hidden": np.any(self._residues(couplings) < WEAK * np.median(self._residues(everywhere), axis=0), axis=1),
            "backwards": is_single & (steady[:, 0, 0].real * np.median(usual[:, 0, 0].real) < 0),
            "weak": _least_gains(steady) <= WEAK * np.median(_least_gains(usual)),
            "late": self._lags(couplings, steady) >= np.pi,
        }
        return np.select(list(findings.values()), list(findings), "")

    def _settled(self, couplings: Array | None) -> Iterator[tuple[Array, Array | None]]:
        """At each frequency, the amplitudes of the inputs (place × actuator) and of the target's error (by place)."""
        omegas = self.task.harmonics.frequencies
        count = len(self.task.sensors)
        resting = np.tile(self._readings[self._outputs], (1 if couplings is None else len(couplings), 1))
        if couplings is not None and self._target is not None:
            resting[:, self._slot] = couplings[:, -1]
        responses = self._responses(omegas, couplings)
        for omega, amplitudes, (P, G, at_target) in zip(omegas, self.task.harmonics.amplitudes, responses, strict=True):
            is_steady = omega == 0
            change = np.r_[np.zeros(self._input_count), amplitudes[count:]] - is_steady * self._sources
            u = self._scales * _least_inputs(P * self._scales, amplitudes[:count] - is_steady * resting - G @ change)
            if at_target is None:
                yield u, None
            else:
                reading = is_steady * self._readings[self._target] + at_target @ change + u @ at_target[self._inputs]
                yield u, reading - amplitudes[self._slot]

    def _responses(self, frequencies: Array, couplings: Array | None) -> Iterator[tuple[Array, Array, Array | None]]:
        """Give three transfer matrices at each frequency.

        P leads from the loop's actuators to its sensors, at each place. G leads from all actuators and disturbances, in
        today's places, to those sensors. The third leads from the same to the target, if a sensor moves.
        """
        for start in range(0, len(frequencies), AT_ONCE):
            points = self._shift + 1j * frequencies[start : start + AT_ONCE]
            for s, states in zip(points, np.moveaxis(self._model.states(points), 1, 0), strict=True):
                today = self._ports @ states
                G = (today.T if self._target is None else today[self._outputs])[None]
                P = G[:, :, self._inputs]
                if couplings is not None:
                    moved = (couplings[:, :-1] @ states.copy().view(float)).view(complex) / (1 + s * self.task.lag)
                    if self._target is None:
                        P = np.repeat(P, len(moved), axis=0)
                        P[:, :, self._slot] = moved
                    else:
                        G = np.repeat(G, len(moved), axis=0)
                        G[:, self._slot] = moved
                        P = G[:, :, self._inputs]
                yield P, G, None if self._target is None else today[self._target]

    def _loop_responses(self, frequencies: Array, couplings: Array | None, scales: Array | float = 1.0) -> list[Array]:
        """The loop's transfer matrices P at each frequency, with the inputs multiplied by `scales`."""
        return [P * scales for P, _, _ in self._responses(frequencies, couplings)]

    def _lags(self, couplings: Array | None, steady: Array) -> Array:
        """The largest phase lag of det P, with a quarter period allowed for each further sensor.

        It counts up to the tracked frequencies, the signals' slowest harmonic and the plant's slowest mode. Unstable
        poles count as their mirror images, and must be followed up to twice their size.
        """
        slowest = max(np.abs(self._model.poles).min(), self._shift)
        top = max(*self.task.tracked, *self.task.harmonics.frequencies[:2], slowest, *2 * np.abs(self._unstable))
        omegas = np.geomspace(slowest / 10, top, PHASE_POINTS)
        # Multiplying by P(0)ᵀ makes the response square, with a phase that starts at 0.
        transposed = np.swapaxes(steady, 1, 2).real
        responses = self._loop_responses(omegas, couplings, self._scales)
        determinants = np.array([_determinants(P @ transposed) for P in responses])
        s = 1j * omegas[:, None]
        determinants *= np.prod((self._unstable - s) / (self._unstable + s), axis=1, keepdims=True)
        return -np.unwrap(np.angle(determinants), axis=0).min(axis=0) - (steady.shape[1] - 1) * np.pi / 2

    def _residues(self, couplings: Array | None) -> Array:
        """How well the loop's sensors see each unstable mode, or its actuators reach it: place × mode."""
        ports = self._ports[self._inputs if self._target is None else self._outputs]
        if not len(self._unstable):
            return np.zeros((1 if couplings is None else len(couplings), 0))
        values, vectors = np.linalg.eig(self._model.A)
        vectors = vectors[:, values.real > MARGINAL * self._slow_rate]
        squares = np.abs(ports @ vectors) ** 2
        moved = squares[[self._slot]] if couplings is None else np.abs(couplings[:, :-1] @ vectors) ** 2
        return np.sqrt(np.delete(squares, self._slot, axis=0).sum(axis=0) + moved)


def _least_inputs(P: Array, wanted: Array) -> Array:
    """The least u with P u = wanted, at each place. NaN where there is none."""
    is_square = P.shape[1] == P.shape[2]
    adjoint = np.swapaxes(P, 1, 2).conj()
    square = P.copy() if is_square else P @ adjoint
    is_singular = ~(np.abs(_determinants(square)) > 0)
    square[is_singular] = np.eye(P.shape[1])
    solved = wanted[..., None] / square if P.shape[1] == 1 else np.linalg.solve(square, wanted[..., None])
    return np.where(is_singular[:, None], np.nan, (solved if is_square else adjoint @ solved)[..., 0])


def _determinants(matrices: Array) -> Array:
    return matrices[:, 0, 0] if matrices.shape[1] == 1 else np.linalg.det(matrices)


def _least_gains(P: Array) -> Array:
    """The least singular value of each matrix."""
    return np.linalg.svd(P, compute_uv=False)[:, -1]
