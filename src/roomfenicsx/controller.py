"""The controller that users get: its matrices, limits and names, and the ways to export it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.band_law import band_law, pi_reset_gain, sampled_band_law
from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import GuardSettings
from roomfenicsx.control.sampled.guard_defaults import ErrorScale, checked_max_error, hold_steps
from roomfenicsx.control.sampled.sampled_band import SampledBand
from roomfenicsx.control.sampled.sampled_law import SampledLaw
from roomfenicsx.control.sampled.sampling import checked_sampling, separate_loops
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.export.files import write_controller
from roomfenicsx.export.form import Exportable
from roomfenicsx.export.python_control import state_space
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log

FAR = 1e30  # No input reaches this.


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
        idle: For a controller that holds comfort bands, the inputs between their edges, and else None. The matrices
            are then those of the loop at either edge, and G3 is its reset gain.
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
    anticipation: Anticipation = field(default_factory=Anticipation)  # its lead and offset
    edges: Timetables | None = None  # the schedules of its comfort bands, for an export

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
        law = Law(G1, G2, K, G3, low, high, u0, windup_low, windup_high)
        # Older folders hold PI for a band without its reset gain.
        return replace(law, G3=pi_reset_gain(law)) if self.idle is not None and not G3.any() else law

    def __repr__(self) -> str:
        return f"Controller({self.kind}, order={self.order}, {self.sensors} → {self.actuators})"

    def sampled(
        self, sample_time: float, *, max_error: float | None = None, hold_time: float | None = None
    ) -> SampledLaw | SampledBand:
        """Give the controller in discrete time, limits included. It runs exactly as the exported C does.

        Args:
            sample_time: The time between two steps, in seconds for an SI case.
            max_error: A larger error is rejected as a bad reading. The default suits the controller's case.
            hold_time: Inputs are held for so long without a good reading, and then fall back to u0. The default is
                15 minutes for an SI case, and otherwise the time constant of the loop's slowest mode.

        Returns:
            An object whose `step(e)` gives u, and whose `status` and `rejected` tell of bad readings. For comfort
            bands it holds their schedules, and has `step(t, y)`.

        Raises:
            InputError: An argument is out of range, the sample time makes the loop unstable, or the controller
                was not designed here and so has no plant to check that on.
        """
        if self.plant_model is None:
            raise InputError("This controller has no plant to check the sample time on. Use design_controller.")
        law, margin = checked_sampling(self.plant_model, self._law_to_sample, self.frequencies, sample_time)
        T = float(sample_time)
        default_error, default_time = self.error_scale.defaults(self.plant_model, law, self.frequencies, margin)
        settings = GuardSettings(
            max_error=checked_max_error(default_error if max_error is None else max_error),
            hold_steps=hold_steps(default_time if hold_time is None else hold_time, T),
            safe_inputs=law.clip(law.u0),
            loops=separate_loops(self.plant_model, law, T),
        )
        if self.idle is None:
            self._warn_of_anticipation()
            return SampledLaw(law, T, self.actuators, self.sensors, settings, margin)
        of_state = np.r_[settings.loops.of_state, np.tile(settings.loops.of_sensor, 2)]
        settings = replace(settings, loops=replace(settings.loops, of_state=of_state))
        bands = sampled_band_law(replace(law, low=self.law.low, high=self.law.high), self.idle)
        return SampledBand(bands, self._schedules, T, self.actuators, self.sensors, settings, margin)

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """Give the controller's linear part for python-control. It gives u − u0, and has no limits.

        Args:
            sample_time: If it is given, the system is in discrete time.

        Returns:
            A `control.StateSpace` from the inputs e_SENSOR to the outputs u_ACTUATOR.

        Raises:
            InputError: python-control is not installed, or `sampled` refuses the sample time.
        """
        if self.law.is_limited.any() or np.any(self.u0) or self.idle is not None:
            log.warning("A StateSpace is linear: it gives u − u0, and has no limits. Controller.sampled has both.")
        at_an_edge = replace(self, idle=None, G3=self.law.G3)
        return state_space(at_an_edge._exportable(sample_time))  # noqa: SLF001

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

    @property
    def _law_to_sample(self) -> Law:
        """Within a band, every actuator rests as if it were at a limit, and sampling must allow for that."""
        law = self.law
        return law if self.idle is None else replace(law, high=np.minimum(law.high, FAR))

    @property
    def _schedules(self) -> Timetables:
        if self.edges is None:
            raise InputError("This controller was stored without its comfort schedules. Run its case again.")
        return self.edges

    def _warn_of_anticipation(self) -> None:
        if self.anticipation:
            log.warning(
                "This controller takes errors, so its lead and offset are not inside it. Take them from the reference "
                f"that comes {self.anticipation.lead:g} earlier and is shifted by {self.anticipation.offset:g}."
            )

    def _exportable(self, sample_time: float | None) -> Exportable:
        names = self.actuators, self.sensors, tuple(map(float, self.frequencies))
        edges = None if self.idle is None else self._schedules
        if sample_time is not None:
            sampled = self.sampled(sample_time)
            return Exportable(sampled.law, *names, sampled.sample_time, sampled.margin, sampled.settings, edges)
        if self.idle is not None:
            return Exportable(band_law(self.law, self.idle), *names, edges=edges)
        self._warn_of_anticipation()
        return Exportable(self.law, *names)
