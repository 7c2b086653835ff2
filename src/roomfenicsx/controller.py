"""The controller that users get: its matrices, limits and names, and the ways to export it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.control.sampled.guard_defaults import ErrorScale, checked_max_error, hold_steps
from roomfenicsx.control.sampled.sampled_law import SampledLaw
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
    """A controller with limits and anti-windup, as `design_controller` and `load_results` give it.

        v = u0 + K z,    u = v clipped to [low, high],    z' = G1 z + G2 e + G3 (u − v),    e = y − y_ref

    For `order="full"`, the matrices are those of a small system with the same transfer function.

    Attributes:
        G1: The state matrix. The internal model's states come first.
        G2: The input matrix, with a column for each sensor.
        K: The gain, with a row for each actuator.
        kind: The method of design, such as "dual-observer" or "pi".
        actuators: The names of the entries of u.
        sensors: The names of the entries of e.
        frequencies: The angular frequencies of the signals that it tracks and rejects. 0 stands for constants.
        parameters: What the design used or chose, such as alpha, weight, reduced_order and epsilon.
        low: The lowest input of each actuator, or one number for all. By default there is no limit.
        high: The highest input, likewise.
        u0: The inputs at z = 0, likewise. By default they are 0.
        G3: The anti-windup gain, with a column for each actuator. By default it is 0.
        idle: For PI that holds a comfort band, the inputs between its edges, and else None. The matrices are then
            those of the PI that acts at either edge, and such a controller cannot be sampled or exported.
        order: The number of states.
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
    windup_low: Array | None = None  # G3 acts on demands beyond these two, which by default are the limits.
    windup_high: Array | None = None
    full_order: int | None = None  # This is the order of a larger controller that the matrices stand for.
    plant_model: DenseSystem | None = None  # Sample times are checked on this projection of the plant.
    error_scale: ErrorScale = field(default_factory=ErrorScale)  # It tells a true reading from an absurd one.
    idle: Array | None = None

    def __post_init__(self) -> None:
        for name in ("low", "high", "u0"):
            object.__setattr__(self, name, np.full(len(self.actuators), getattr(self, name), float))

    @property
    def order(self) -> int:
        """The number of states. For `order="full"`, it is that of the controller that the matrices stand for."""
        return self.full_order or len(self.G1)

    @property
    def law(self) -> Law:
        """The controller's equations, with every default filled in."""
        G1, G2, K, low, high, u0 = (
            np.asarray(array, float) for array in (self.G1, self.G2, self.K, self.low, self.high, self.u0)
        )
        G3 = np.full(K.T.shape, self.G3 if np.any(self.G3) else 0.0)
        windup_low = low if self.windup_low is None else self.windup_low
        windup_high = high if self.windup_high is None else self.windup_high
        return Law(G1, G2, K, G3, low, high, u0, windup_low, windup_high)

    def __repr__(self) -> str:
        return f"Controller({self.kind}, order={self.order}, {self.sensors} → {self.actuators})"

    def sampled(
        self, sample_time: float, *, max_error: float | None = None, hold_time: float | None = None
    ) -> SampledLaw:
        """Give the controller in discrete time, limits included. It runs exactly as the exported C does.

        Args:
            sample_time: The time between two steps, in seconds for an SI case.
            max_error: A larger error is rejected as a bad reading. The default suits the controller's case.
            hold_time: Inputs are held for so long without a good reading, and then fall back to u0. The default is
                15 minutes for an SI case, and otherwise the time constant of the loop's slowest mode.

        Returns:
            An object whose `step(e)` gives u, and whose `status` and `rejected` tell of bad readings.

        Raises:
            InputError: An argument is out of range, the sample time makes the loop unstable, or the controller
                was not designed here and so has no plant to check that on.
        """
        self._refuse_band()
        if self.plant_model is None:
            raise InputError("This controller has no plant to check the sample time on. Use design_controller.")
        law, margin = checked_sampling(self.plant_model, self.law, self.frequencies, sample_time)
        T = float(sample_time)
        default_error, default_time = self.error_scale.defaults(self.plant_model, law, self.frequencies, margin)
        settings = GuardSettings(
            max_error=checked_max_error(default_error if max_error is None else max_error),
            hold_steps=hold_steps(default_time if hold_time is None else hold_time, T),
            safe_inputs=law.clip(law.u0),
            loops=separate_loops(self.plant_model, law, T),
        )
        return SampledLaw(law, T, self.actuators, self.sensors, settings, margin)

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """Give the controller's linear part for python-control. It gives u − u0, and has no limits.

        Args:
            sample_time: If it is given, the system is in discrete time.

        Returns:
            A `control.StateSpace` from the inputs e_SENSOR to the outputs u_ACTUATOR.

        Raises:
            InputError: python-control is not installed, or `sampled` refuses the sample time.
        """
        if self.law.is_limited.any() or np.any(self.u0):
            log.warning("A StateSpace is linear: it gives u − u0, and has no limits. Controller.sampled has both.")
        return state_space(self._exportable(sample_time))

    def export(self, path: str | Path, sample_time: float | None = None) -> list[Path]:
        """Write the controller to a file for MATLAB, as JSON, or as C.

        Args:
            path: The file, whose ending is .mat, .json or .c. A .c file gets a .h file beside it.
            sample_time: If it is given, the controller is written in discrete time. C needs one.

        Returns:
            The paths of the files that were written.

        Raises:
            InputError: The ending is unknown, the file cannot be written, it would replace C code that is no exported
                controller, C has no sample time, or `sampled` refuses the sample time.
        """
        return write_controller(self._exportable(sample_time), Path(path))

    def _refuse_band(self) -> None:
        if self.idle is not None:
            raise InputError(
                "A controller that holds a comfort band cannot be sampled or exported. Set its gain and integral time "
                "in a thermostat with a dead band, or give the sensor a reference and run the case again."
            )

    def _exportable(self, sample_time: float | None) -> Exportable:
        self._refuse_band()
        frequencies = tuple(map(float, self.frequencies))
        if sample_time is None:
            return Exportable(self.law, self.actuators, self.sensors, frequencies)
        sampled = self.sampled(sample_time)
        return Exportable(
            sampled.law,
            self.actuators,
            self.sensors,
            frequencies,
            sampled.sample_time,
            sampled.margin,
            sampled.settings,
        )
