"""The controller  z' = G1 z + G2 e,  u = K z,  with e = y − y_ref."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roomfenicsx.control.sampling import check_sample_time, sample
from roomfenicsx.export.files import write_controller
from roomfenicsx.export.form import Exportable
from roomfenicsx.linalg.dense import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

if TYPE_CHECKING:
    from roomfenicsx.linalg.pencil import Pencil


@dataclass(frozen=True)
class Realisation:
    """A controller of any order, spread over the ranks."""

    pencil: "Pencil"
    G2: Array
    Kt: Array
    order: int

    @property
    def T(self) -> "Realisation":
        return Realisation(self.pencil.T, self.Kt, self.G2, self.order)


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """z' = G1 z + G2 e,  u = K z,  with e = y − y_ref. The internal model's states come first.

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
    realisation: Realisation | None = None
    plant_model: DenseSystem | None = None  # the projection of the plant that it was verified on

    @property
    def order(self) -> int:
        return self.realisation.order if self.realisation else len(self.G1)

    def __repr__(self) -> str:
        return f"Controller({self.kind}, order={self.order}, {self.sensors} → {self.actuators})"

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """A python-control StateSpace from e_SENSOR to u_ACTUATOR, in discrete time if a sample time is given."""
        try:
            import control
        except ImportError as error:
            raise InputError("This needs python-control. Run `pip install control`.") from error
        form = self._exportable(sample_time)
        # python-control keeps the dot for the signals of subsystems.
        inputs = [f"e_{name}".replace(".", "_") for name in self.sensors]
        outputs = [f"u_{name}".replace(".", "_") for name in self.actuators]
        return control.ss(form.G1, form.G2, form.K, 0, sample_time or 0, inputs=inputs, outputs=outputs)

    def export(self, path: str | Path, sample_time: float | None = None) -> list[Path]:
        """Write a .mat, .json or .c file (with its .h), and give the paths written.

        A sample time gives discrete time, which C needs. One that makes the loop unstable is refused.
        """
        return write_controller(self._exportable(sample_time), Path(path))

    def _exportable(self, sample_time: float | None) -> Exportable:
        form = Exportable(self.G1, self.G2, self.K, self.actuators, self.sensors, self.frequencies)
        if sample_time is None:
            return form
        if not 0 < sample_time < math.inf:
            raise InputError(f"The sample time must be a finite number greater than 0, not {sample_time}.")
        if self.plant_model is None:
            raise InputError("This controller has no plant to check the sample time on. Use design_controller.")
        continuous = DenseSystem(self.G1, self.G2, self.K)
        margin = check_sample_time(self.plant_model, continuous, self.frequencies, sample_time)
        held = sample(continuous, self.frequencies, sample_time)
        return replace(form, G1=held.A, G2=held.B, sample_time=sample_time, sampled_margin=margin)
