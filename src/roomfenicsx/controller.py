"""The controller that users get: its matrices, limits and names, and the ways to take it away."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled import guard_defaults
from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.control.sampled.guard_defaults import ErrorScale
from roomfenicsx.control.sampled.sampled_controller import SampledController
from roomfenicsx.control.sampled.sampling import checked_sampling, separate_loops
from roomfenicsx.export.files import write_controller
from roomfenicsx.export.form import Exportable
from roomfenicsx.export.python_control import state_space
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """v = u0 + K z,  u = v clipped to [low, high],  z' = G1 z + G2 e + G3 (u − v),  with e = y − y_ref.

    The internal model's states come first. By default u0 and G3 are 0, and there are no limits.
    For `order="full"`, the matrices are those of a small equivalent with the same transfer function.
    `parameters` holds what the design used or chose: alpha, weight, reduced_order, epsilon, and so on.
    """

    G1: Array
    G2: Array
    K: Array
    kind: str
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    frequencies: tuple[float, ...]
    parameters: dict[str, Any] = field(default_factory=dict)
    low: Array | float = -np.inf
    high: Array | float = np.inf
    u0: Array | float = 0.0
    G3: Array | float = 0.0
    windup_low: Array | None = None  # where G3 starts to act, if not at the limits
    windup_high: Array | None = None
    full_order: int | None = None  # of the controller that these matrices stand for
    plant_model: DenseSystem | None = None  # the projection of the plant that it was verified on
    error_scale: ErrorScale = field(default_factory=ErrorScale)  # tells a true reading from an absurd one

    def __post_init__(self) -> None:
        for name in ("low", "high", "u0"):
            object.__setattr__(self, name, np.full(len(self.actuators), getattr(self, name), float))

    @property
    def order(self) -> int:
        return self.full_order or len(self.G1)

    @property
    def law(self) -> Law:
        G1, G2, K = (np.asarray(matrix, float) for matrix in (self.G1, self.G2, self.K))
        G3 = np.full(K.T.shape, self.G3 if np.any(self.G3) else 0.0)
        low, high, u0 = np.asarray(self.low), np.asarray(self.high), np.asarray(self.u0)
        windup_low = low if self.windup_low is None else self.windup_low
        return Law(G1, G2, K, G3, low, high, u0, windup_low, high if self.windup_high is None else self.windup_high)

    def __repr__(self) -> str:
        return f"Controller({self.kind}, order={self.order}, {self.sensors} → {self.actuators})"

    def sampled(
        self, sample_time: float, *, max_error: float | None = None, hold_time: float | None = None
    ) -> SampledController:
        """In discrete time, limits included: `.step(e)` gives u, exactly as the exported C does.

        An error beyond `max_error` is rejected. Inputs are then held for `hold_time`, before they fall back to u0.
        The defaults suit the case that the controller was designed for.
        """
        return self._sampling(sample_time, max_error, hold_time)[0]

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """A python-control StateSpace from e_SENSOR to u_ACTUATOR, in discrete time if a sample time is given."""
        if self.law.is_limited.any() or np.any(self.u0):
            log.warning("A StateSpace is linear: it gives u − u0, and has no limits. Controller.sampled has both.")
        return state_space(self._exportable(sample_time))

    def export(self, path: str | Path, sample_time: float | None = None) -> list[Path]:
        """Write a .mat, .json or .c file (with its .h), and give the paths written.

        A sample time gives discrete time, which C needs. One that makes the loop unstable is refused.
        """
        return write_controller(self._exportable(sample_time), Path(path))

    def _sampling(
        self, sample_time: float, max_error: float | None = None, hold_time: float | None = None
    ) -> tuple[SampledController, float]:
        if self.plant_model is None:
            raise InputError("This controller has no plant to check the sample time on. Use design_controller.")
        law, margin = checked_sampling(self.plant_model, self.law, self.frequencies, sample_time)
        T = float(sample_time)
        if max_error is None:
            max_error = guard_defaults.default_max_error(self.error_scale, self.plant_model, law, self.frequencies)
        if hold_time is None:
            hold_time = guard_defaults.default_hold_time(self.error_scale, margin)
        loops = separate_loops(self.plant_model, law, T)
        settings = GuardSettings(
            max_error=guard_defaults.checked_max_error(max_error),
            hold_steps=guard_defaults.hold_steps(hold_time, T),
            safe_inputs=law.clip(law.u0),
            loop_count=loops.count,
            loop_of_sensor=loops.of_sensor,
            loop_of_actuator=loops.of_actuator,
        )
        return SampledController(law, T, settings, loops.of_state), margin

    def _exportable(self, sample_time: float | None) -> Exportable:
        names: dict[str, Any] = {
            "actuators": self.actuators,
            "sensors": self.sensors,
            "frequencies": tuple(map(float, self.frequencies)),
        }
        if sample_time is None:
            return Exportable(**self.law.arrays, **names)
        sampled, margin = self._sampling(sample_time)
        return Exportable(
            **sampled.law.arrays,
            **names,
            sample_time=sampled.sample_time,
            sampled_margin=margin,
            guard=sampled.guard.settings,
            loop_of_state=sampled.loop_of_state,
        )
