"""What a design is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from roomfenicsx.control.internal_model import InternalModel
from roomfenicsx.controller import Controller
from roomfenicsx.linalg.dense.system import DenseSystem

type Pair = tuple[float, float]


@dataclass(frozen=True)
class Specification:
    """The keys of a [controllers.NAME] table. A word in place of a number is "auto", or for the order "full"."""

    kind: str
    actuators: Sequence[str]
    sensors: Sequence[str]
    frequencies: Sequence[float]
    alpha: Pair | str
    weight: Pair | str
    order: int | str
    state_weight: str
    epsilon: float | str
    gain: Sequence[float] | str | None = None
    integral_time: Sequence[float] | str | None = None

    @property
    def model(self) -> InternalModel:
        return InternalModel(self.frequencies, len(self.sensors))

    @property
    def automatic(self) -> list[str]:
        """The keys that are left to the design."""
        by_kind = {"low-gain": ("epsilon",), "pi": ("gain", "integral_time")}
        keys = by_kind.get(self.kind, ("kind", "alpha", "weight", "state_weight", "order"))
        return [key for key in keys if getattr(self, key) in ("auto", None)]

    def controller(self, matrices: DenseSystem, **parameters: Any) -> Controller:
        names = tuple(self.actuators), tuple(self.sensors)
        return Controller(matrices.A, matrices.B, matrices.C, self.kind, *names, tuple(self.frequencies), parameters)
