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

    The harmonics are those of the references of the `watched` sensors, followed by those of all actuators and
    disturbances. A comfort band counts there with its low edge.
    """

    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    harmonics: Harmonics
    tracked: tuple[float, ...]  # the frequencies of the controller
    moved: str  # the device's name
    moves_sensor: bool
    lag: float  # of the moved device
    target: str | None  # the sensor whose error is the score. Without one, the score is the input.
    units: tuple[str, ...]  # of the actuators: only like ones can be added up

    @property
    def watched(self) -> tuple[str, ...]:
        """The loop's sensors, and then the target."""
        return (*self.sensors, self.target) if self.target else self.sensors


class SettledLoop:
    """Scores the places of one device, on a projection of the plant onto the basis `V`.

    A place is given by a row of couplings: the device's load there times each column of `V`, and lastly times the
    operating point's state. Couplings of None stand for today's place.

    Attributes:
        model: The projection. If a sensor moves, its inputs are all sources, and `ports` has a row for each sensor.
            If an actuator moves, it is the adjoint of the watched sensors, and `ports` has a row for each source.
        inputs, outputs: The numbers of the loop's actuators and of the watched sensors, among the plant's.
        slot: The moved device's index among those.
        counted_inputs: Marks the loop's actuators that count in the rms input.
        shift: Where the plant has a pole at 0, responses are taken this far to the right of the imaginary axis.
    """

    def __init__(self, plant: Plant, task: LoopTask, sources: Array, readings: Array, tolerance: float) -> None:
        """`sources` are the inputs and disturbances at the operating point, and `readings` the sensors' there."""
        self.task = task
        self._slow_rate = plant.pencil.slow_rate
        self.sources = sources
        self.inputs = [plant.actuators.index(name) for name in task.actuators]
        self.outputs = [plant.sensors.index(name) for name in task.watched]
        self._readings = readings[self.outputs]
        self.slot = (task.sensors if task.moves_sensor else task.actuators).index(task.moved)
        columns = np.hstack([plant.B, plant.Bd])
        if task.moves_sensor:
            system = plant.primal.driven_by(columns)
            ports = plant.Ct
        else:
            system = plant.select(plant.actuators, task.watched).dual
            ports = columns
        self.model = system.projected(-1e-6 * self._slow_rate, task.harmonics.frequencies[-1], tolerance)
        self.V = system.space.V
        self.ports = inner(plant.comm, ports, self.V)
        poles = self.model.poles
        self._unstable = poles[poles.real > MARGINAL * self._slow_rate]
        self.shift = 1e-6 * self._slow_rate if np.any(np.abs(poles) <= MARGINAL * self._slow_rate) else 0.0
        has_same_unit = np.equal.outer(task.units, task.units)
        self.counted_inputs = has_same_unit[0 if task.moves_sensor else self.slot]
        # Spare actuators of different units share the work by their effect today.
        effects = np.linalg.norm(self._loop_responses(np.zeros(1), None)[0][0], axis=0)
        self._scales = 1 / np.maximum(np.max(has_same_unit * effects, axis=1), 1e-300)

    @property
    def is_unstable(self) -> bool:
        """Whether a mode of the room grows while the loop is open."""
        return bool(len(self._unstable))

    def scores(self, couplings: Array | None) -> Array:
        """The rms error at the target, or the rms input, at each place. It is ∞ where no input holds the references."""
        squares: Array | float = 0.0
        for omega, (u, errors) in zip(self.task.harmonics.frequencies, self._settled(couplings), strict=True):
            counted = errors[:, -1:] if self.task.target else u[:, self.counted_inputs]
            squares = squares + (0.5 if omega else 1.0) * np.sum(np.abs(counted) ** 2, axis=1)
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))

    def input_ranges(self, couplings: Array | None) -> Array:
        """The least and the largest input that each actuator must give, as place × actuator × end."""
        inputs = np.array([u for u, _ in self._settled(couplings)])
        return self.task.harmonics.extremes(inputs.reshape(len(inputs), -1)).reshape(*inputs.shape[1:], 2)

    def steady_readings(self, couplings: Array | None) -> tuple[Array, Array]:
        """At the signals' means: the gain from the loop's inputs to the watched sensors, and those at u = 0."""
        P, G = next(self._responses(np.zeros(1), couplings))
        return P.real, self._resting(couplings) - G[:, :, self.inputs].real @ self.sources[self.inputs]

    def difficulties(self, couplings: Array | None, everywhere: Array | None) -> Array:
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

    def _resting(self, couplings: Array | None) -> Array:
        """What the watched sensors read at today's operating point, at each place."""
        resting = np.tile(self._readings, (1 if couplings is None else len(couplings), 1))
        if couplings is not None and self.task.moves_sensor:
            resting[:, self.slot] = couplings[:, -1]
        return resting

    def _settled(self, couplings: Array | None) -> Iterator[tuple[Array, Array]]:
        """At each frequency, the amplitudes of the inputs and of the watched sensors' errors, with a row per place."""
        omegas = self.task.harmonics.frequencies
        held, watched = len(self.task.sensors), len(self.outputs)
        resting = self._resting(couplings)
        responses = self._responses(omegas, couplings)
        for omega, amplitudes, (P, G) in zip(omegas, self.task.harmonics.amplitudes, responses, strict=True):
            is_steady = omega == 0
            unheld = is_steady * resting + G @ (amplitudes[watched:] - is_steady * self.sources) - amplitudes[:watched]
            u = self._scales * _least_inputs(P[:, :held] * self._scales, -unheld[:, :held])
            yield u, unheld + np.einsum("psa,pa->ps", P, u)

    def _responses(self, frequencies: Array, couplings: Array | None) -> Iterator[tuple[Array, Array]]:
        """Give two transfer matrices to the watched sensors at each frequency, for each place.

        P leads from the loop's actuators. G leads from all actuators and disturbances, in today's places.
        """
        for start in range(0, len(frequencies), AT_ONCE):
            points = self.shift + 1j * frequencies[start : start + AT_ONCE]
            for s, states in zip(points, np.moveaxis(self.model.states(points), 1, 0), strict=True):
                today = self.ports @ states
                G = (today[self.outputs] if self.task.moves_sensor else today.T)[None]
                P = G[:, :, self.inputs]
                if couplings is not None:
                    moved = (couplings[:, :-1] @ states.copy().view(float)).view(complex) / (1 + s * self.task.lag)
                    if self.task.moves_sensor:
                        G = np.repeat(G, len(moved), axis=0)
                        G[:, self.slot] = moved
                        P = G[:, :, self.inputs]
                    else:
                        P = np.repeat(P, len(moved), axis=0)
                        P[:, :, self.slot] = moved
                yield P, G

    def _loop_responses(self, frequencies: Array, couplings: Array | None, scales: Array | float = 1.0) -> list[Array]:
        """The loop's transfer matrices P at each frequency, with the inputs multiplied by `scales`."""
        return [P[:, : len(self.task.sensors)] * scales for P, _ in self._responses(frequencies, couplings)]

    def _lags(self, couplings: Array | None, steady: Array) -> Array:
        """The largest phase lag of det P, with a quarter period allowed for each further sensor.

        It counts up to the tracked frequencies, the signals' slowest harmonic and the plant's slowest mode. Unstable
        poles count as their mirror images, and must be followed up to twice their size.
        """
        slowest = max(np.abs(self.model.poles).min(), self.shift)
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
        ports = self.ports[self.outputs[: len(self.task.sensors)] if self.task.moves_sensor else self.inputs]
        if not len(self._unstable):
            return np.zeros((1 if couplings is None else len(couplings), 0))
        values, vectors = np.linalg.eig(self.model.A)
        vectors = vectors[:, values.real > MARGINAL * self._slow_rate]
        squares = np.abs(ports @ vectors) ** 2
        moved = squares[[self.slot]] if couplings is None else np.abs(couplings[:, :-1] @ vectors) ** 2
        return np.sqrt(np.delete(squares, self.slot, axis=0).sum(axis=0) + moved)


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
