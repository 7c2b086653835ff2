"""Drives a room's compiled FMU with the inputs of a stored run, to see how well it repeats the readings.

A nonlinear model learns while it is simulated, with checks against the full room. The model that is left at the end
has no such checks, and need not repeat a run that was made on the way.
"""

import ctypes
import math
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.export.fmu.archive import Fmu
from roomfenicsx.runtime.arrays import Array

MOST_ROWS = 4000  # Of a longer run, only the start is replayed.
CO_SIMULATION, WARNING = 1, 1  # as in FMI 2.0


@dataclass(frozen=True)
class Replay:
    end_time: float
    error: float  # the rms error of the worst sensor, which is infinite if a step failed


def replayed(fmu: Fmu, run: Trajectory) -> Replay | None:
    """Replay a run, with each signal held at its mean between two rows. Give None if the FMU cannot run here."""
    t = run.t[:MOST_ROWS]
    stored = _columns(run)
    inputs, readings = (
        np.column_stack([stored.get(each.name, np.full(len(t), each.start))[: len(t)] for each in variables])
        for variables in (fmu.description.inputs, fmu.description.outputs)
    )
    with TemporaryDirectory() as folder:
        file = Path(folder, "binary")
        file.write_bytes(fmu.binary or b"")
        try:
            library = ctypes.CDLL(file)
        except OSError:
            return None
    found = _stepped(library, fmu.guid, t, (inputs[:-1] + inputs[1:]) / 2, readings.shape[1])
    if found is None:
        return Replay(t[-1], math.inf)
    return Replay(t[-1], math.sqrt((np.diff(t) @ (found - readings[1:]) ** 2).max() / t[-1]))


def _columns(run: Trajectory) -> dict[str, Array]:
    """Give a run's signals by the names of the FMU's variables."""
    signals = {
        "y": dict(zip(run.sensors, run.y.T, strict=True)) | dict(run.other_readings),
        "u": dict(zip(run.actuators, run.u.T, strict=True)) | dict(run.other_inputs),
        "w": dict(zip(run.disturbances, run.w.T, strict=True)),
    }
    return {f"{letter}_{name}": values for letter in signals for name, values in signals[letter].items()}


def _stepped(library: ctypes.CDLL, guid: str, t: Array, inputs: Array, outputs: int) -> Array | None:
    """Give the outputs after each step, or None if one fails."""
    count = inputs.shape[1]
    library.fmi2Instantiate.restype = ctypes.c_void_p
    instance = ctypes.c_void_p(library.fmi2Instantiate(b"", CO_SIMULATION, guid.encode(), None, None, 0, 0))
    to_set, to_get = np.split(np.arange(count + outputs, dtype=np.uintc), [count])
    found = np.zeros((len(inputs), outputs))
    try:
        library.fmi2ExitInitializationMode(instance)
        for now, h, before, after in zip(t, np.diff(t), np.ascontiguousarray(inputs), found, strict=False):
            library.fmi2SetReal(instance, to_set.ctypes, ctypes.c_size_t(count), before.ctypes)
            if library.fmi2DoStep(instance, ctypes.c_double(now), ctypes.c_double(h), 1) > WARNING:
                return None
            library.fmi2GetReal(instance, to_get.ctypes, ctypes.c_size_t(outputs), after.ctypes)
    finally:
        library.fmi2FreeInstance(instance)
    return found
