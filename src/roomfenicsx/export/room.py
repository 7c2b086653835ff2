"""The small model of a room or a [plant], as it is stored and exported. docs/fmu.md describes its arrays.

E x' = A x + B u + Bd w + f + (the terms of a nonlinear room),    y = C x + y0,    from x = x0
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from roomfenicsx.export.files import FORMAT, mat_file, write_whole
from roomfenicsx.linalg.dense.balancing import Balancing, peak_gains
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array

TRUNCATION_ERROR = 1e-5  # as a share of each input's largest gain
LEAST_DECAY = 1e-12  # A mode whose rate is below this share of the fastest one's does not count as decaying.
NATURES = {
    "linear": "a linear model of {} states",
    "linearised": "the linearisation of a nonlinear room, with {} states, which holds only near its operating point",
    "nonlinear": "a nonlinear model of {} states, which holds only for inputs like those on which it learned",
}


@dataclass(frozen=True)
class ExportedRoom:
    """`kind` is one of NATURES. Only a nonlinear model has an E."""

    kind: str
    actuators: tuple[str, ...]
    disturbances: tuple[str, ...]
    sensors: tuple[str, ...]
    arrays: Mapping[str, Array]

    @property
    def is_nonlinear(self) -> bool:
        return self.kind == "nonlinear"

    @property
    def nature(self) -> str:
        """What it is, in words."""
        return NATURES[self.kind].format(len(self.arrays["A"]))

    def truncated(self) -> "ExportedRoom":
        """Give a linear model's balanced truncation, if all of its modes decay. Such a model starts from x = 0."""
        arrays = self.arrays
        system = DenseSystem(arrays["A"], np.column_stack([arrays[name] for name in ("B", "Bd", "f")]), arrays["C"])
        if self.is_nonlinear or system.poles.real.max() >= -LEAST_DECAY * np.abs(system.poles).max():
            return self
        # Watts and kelvins have no common measure, so each input and each sensor is scaled to a largest gain of 1.
        gains = peak_gains(system)
        if not gains.any():
            return self
        by_input = _or_one(gains.max(axis=0))
        by_sensor = _or_one((gains / by_input).max(axis=1, keepdims=True))
        balancing = Balancing(system.with_inputs_and_outputs(system.B / by_input, system.C / by_sensor))
        order = next(order for order in range(1, len(system.A) + 1) if balancing.error_bound(order) < TRUNCATION_ERROR)
        small = balancing.truncated(order)
        B, Bd, f = np.hsplit(small.B * by_input, [len(self.actuators), -1])
        changed = {"A": small.A, "B": B, "Bd": Bd, "f": f[:, 0], "C": small.C * by_sensor, "x0": np.zeros(order)}
        return replace(self, arrays={**arrays, **changed})

    def write_mat(self, path: Path) -> list[Path]:
        """Write the model for MATLAB, and give the paths written."""
        equations = "x' = A x + B u + Bd w + f, y = C x + y0"
        if self.is_nonlinear:
            equations = "E x' = A x + B u + Bd w + f + transport + mixing + openings, y = C x + y0"
        names = {name: getattr(self, name) for name in ("kind", "actuators", "disturbances", "sensors")}
        write_whole({path: mat_file({"format": FORMAT, "equations": equations, **names, **self.arrays})})
        return [path]


def _or_one(gains: Array) -> Array:
    return np.where(gains > 0, gains, 1.0)
