"""The score at each place where limits or comfort bands matter: the case's run, stepped for all places at once.

The room is linear, so a reading is its value at the start, plus the answer to the disturbances, plus that to the loop's
inputs. Only the last needs states of its own for each place, and a few dozen are enough:  x⁺ = Φ x + Γ (u − u₀).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import tick
from roomfenicsx.study.placement.run_signals import RunSignals
from roomfenicsx.study.placement.scores import SettledLoop
from roomfenicsx.study.placement.thermostat import Thermostat

NEGLIGIBLE = 1e-7  # States that the loop moves by less than this share of the largest are left out.
LONGEST_DELAY = 48  # steps, in which the peak of a pulse's answer is looked for


@dataclass(frozen=True)
class Outcomes:
    """How the loop does over the run, with a row for each place."""

    errors: Array  # rms: at the target, or without one at the loop's own sensors
    inputs: Array  # rms, of the actuators that count together
    input_ranges: Array  # place × actuator × end
    is_limited: Array  # An input is at full power at the signals' means, or for over half of the run.


class SteppedLoop:
    """Runs the loop with the device in each place. Couplings are those of `SettledLoop`, whose projection it uses."""

    def __init__(self, loop: SettledLoop, signals: RunSignals, thermostat: Thermostat) -> None:
        self._loop = loop
        self._task = loop.task
        self._signals = signals
        self._thermostat = thermostat
        model = _with_lagged_copy(loop.model, loop.shift, loop.task.lag)
        self._step, integral = _discretised(model.A, signals.step)
        self._pulses = integral @ model.B
        # For an actuator the model is the adjoint one, so its inputs are the sensors.
        self._loop_pulses = self._pulses[:, loop.inputs] if self._task.moves_sensor else self._pulses
        self._U = _reached(self._step, self._loop_pulses, len(signals.sources))
        self._ports = np.pad(loop.ports, [(0, 0), (0, len(model.A) - len(loop.model.A))])

    def on(self, loop: SettledLoop) -> "SteppedLoop":
        """The same run in another room."""
        return SteppedLoop(loop, self._signals, self._thermostat)

    def outcomes(self, couplings: Array | None) -> Outcomes:
        """Run from the steady state at the signals' means, with the device in each of these places."""
        task, signals, thermostat = self._task, self._signals, self._thermostat
        held = len(task.sensors)
        steady_gain, unheld = self._loop.steady_readings(couplings)
        unheld = unheld + steady_gain @ thermostat.idle
        u0 = thermostat.inputs(steady_gain[:, :held], unheld[:, :held], *signals.mean_edges[:, :held])
        start = unheld + np.einsum("psa,pa->ps", steady_gain, u0 - thermostat.idle)
        Phi, Gamma, C = self._small_models(couplings)
        drift, gain = _predictions(Phi, Gamma, C[:, :held])

        x = np.zeros((len(start), len(Phi)))
        y = start
        counted = self._loop.counted_inputs
        error_squares, input_squares, at_full_power = np.zeros((3, len(start)))
        least, most = u0 + np.inf, u0 - np.inf
        for number, (free, (low, high)) in enumerate(zip(self._free_changes(couplings), signals.edges, strict=True)):
            tick(f"running the loop at each place: {number / len(signals.edges):.0%}")
            coming = (
                y[:, :held] + np.einsum("psx,px->ps", drift, x) + np.einsum("psa,pa->ps", gain, thermostat.idle - u0)
            )
            u = thermostat.inputs(gain, coming, low[:held], high[:held])
            x = x @ Phi.T + np.einsum("pax,pa->px", Gamma, u - u0)
            before, y = y, start + free + np.einsum("psx,px->ps", C, x)
            midway = (before + y) / 2
            squares = (midway - np.clip(midway, low, high)) ** 2
            error_squares += squares[:, -1] if task.target else squares.sum(axis=1)
            input_squares += np.sum(u[:, counted] ** 2, axis=1)
            at_full_power += thermostat.is_at_full_power(u)
            least, most = np.minimum(least, u), np.maximum(most, u)
        steps = len(signals.edges)
        is_limited = thermostat.is_at_full_power(u0) | (at_full_power > steps / 2)
        errors, inputs = np.sqrt(error_squares / steps), np.sqrt(input_squares / steps)
        return Outcomes(errors, inputs, np.stack([least, most], axis=2), is_limited)

    def _small_models(self, couplings: Array | None) -> tuple[Array, Array, Array]:
        """Φ, and for each place Γᵀ and C. They lead from the loop's inputs to its sensors and then the target."""
        U, loop = self._U, self._loop
        today = self._ports[loop.outputs if self._task.moves_sensor else loop.inputs] @ U
        varying = np.tile(today, (1 if couplings is None else len(couplings), 1, 1))
        if couplings is not None:
            varying[:, loop.slot] = couplings[:, :-1] @ U[-len(loop.model.A) :]
        fixed = np.tile(self._loop_pulses.T @ U, (len(varying), 1, 1))
        Phi = U.T @ self._step @ U
        return (Phi, fixed, varying) if self._task.moves_sensor else (Phi.T, varying, fixed)

    def _free_changes(self, couplings: Array | None) -> Iterator[Array]:
        """After each step, how far all but the loop's own inputs have changed the readings: place × sensor."""
        loop = self._loop
        changes = self._signals.sources - loop.sources
        changes[:, loop.inputs] = 0
        if self._task.moves_sensor:
            step, pulses, readings = self._step, self._pulses, self._ports[loop.outputs]
        else:
            step, pulses, readings = self._step.T, self._ports.T, self._pulses.T
        moved = np.ascontiguousarray(couplings[:, :-1]) if self._task.moves_sensor and couplings is not None else None
        state = np.zeros(len(step))
        for change in changes:
            state = step @ state + pulses @ change
            free = (readings @ state)[None]
            if moved is not None:
                free = np.repeat(free, len(moved), axis=0)
                free[:, loop.slot] = moved @ state[-moved.shape[1] :]
            yield free


def _with_lagged_copy(model: DenseSystem, shift: float, lag: float) -> DenseSystem:
    """The system, and if the moved device has a lag, a copy of its states that follows them with that lag."""
    identity = np.eye(len(model.A))
    A = model.A - shift * identity
    if not lag:
        return DenseSystem(A, model.B, model.C)
    A = np.block([[A, 0 * A], [identity / lag, -identity / lag]])
    return DenseSystem(A, np.vstack([model.B, 0 * model.B]), np.hstack([model.C, 0 * model.C]))


def _discretised(A: Array, step: float) -> tuple[Array, Array]:
    """exp(A h), and its integral over one step h."""
    Phi = scipy.linalg.expm(step * A)
    return Phi, np.linalg.solve(A, Phi - np.eye(len(A)))


def _reached(Phi: Array, pulses: Array, steps: int) -> Array:
    """An orthonormal basis of the states Φᵏ · pulses within the run. Each round doubles the largest k."""
    snapshots = pulses / np.maximum(np.linalg.norm(pulses, axis=0), 1e-300)
    for _ in range(steps.bit_length()):
        U, sizes, _ = np.linalg.svd(np.hstack([snapshots, Phi @ snapshots]), full_matrices=False)
        is_kept = sizes >= NEGLIGIBLE * sizes[0]
        snapshots = (U * sizes)[:, is_kept]
        Phi = Phi @ Phi
    return U[:, is_kept]


def _predictions(Phi: Array, Gamma: Array, C: Array) -> tuple[Array, Array]:
    """The matrices of a reading's change over the thermostat's horizon:  drift · x + gain · (u − u₀).

    The horizon is twice the time that a pulse of the slowest actuator takes to peak. With less, the loop would ring.
    """
    rows, peaks = C, []
    for _ in range(LONGEST_DELAY):
        peaks.append(np.linalg.norm(np.einsum("psx,pax->psa", rows, Gamma), axis=1))
        rows = _stepped(rows, Phi)
    horizons = 2 * (1 + np.argmax(peaks, axis=0).max(axis=1))
    rows = C.copy()
    gain = np.zeros((len(C), C.shape[1], Gamma.shape[1]))
    for step in range(horizons.max()):
        going = step < horizons
        gain[going] += np.einsum("psx,pax->psa", rows[going], Gamma[going])
        rows[going] = _stepped(rows[going], Phi)
    return rows - C, gain


def _stepped(rows: Array, Phi: Array) -> Array:
    """rows · Φ at all places, in one product."""
    return (rows.reshape(-1, len(Phi)) @ Phi).reshape(rows.shape)
