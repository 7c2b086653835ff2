"""What a design is asked for."""

from dataclasses import dataclass
from typing import Any

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.settings import ControllerSettings
from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.controller import Controller
from roomfenicsx.linalg.dense.system import DenseSystem


@dataclass(frozen=True)
class Specification:
    """A controller's kind and signals, and in `keys` the rest of its [controllers.NAME] table."""

    kind: str
    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    frequencies: tuple[float, ...]
    keys: ControllerSettings

    @classmethod
    def of(cls, keys: ControllerSettings) -> "Specification":
        """Make one from a table whose actuators, sensors and frequencies are filled in."""
        return cls(keys.kind, keys.actuators or (), keys.sensors or (), keys.frequencies or (), keys)

    @property
    def internal_model(self) -> InternalModel:
        return InternalModel(self.frequencies, len(self.sensors))

    @property
    def automatic(self) -> list[str]:
        """The keys that are left to the design."""
        return [key for key in KINDS[self.kind].automatic_keys if getattr(self.keys, key) in ("auto", None)]

    def controller(self, matrices: DenseSystem, **parameters: Any) -> Controller:
        """Give the controller with these matrices, and with this kind and these signals."""
        signals = self.actuators, self.sensors, self.frequencies
        return Controller(matrices.A, matrices.B, matrices.C, self.kind, *signals, parameters)
