"""The record that defines a kind of controller, and what the rest of the program hands to its functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Protocol

from roomfenicsx.case.tables import Table, key
from roomfenicsx.case.values import readers as v
from roomfenicsx.runtime.arrays import Array

if TYPE_CHECKING:
    from roomfenicsx.linalg.dense.system import DenseSystem


class FrequencyKeys(Table):
    """The base of the keys of each kind that tracks given frequencies. Any other kind has the frequency 0 alone."""

    frequencies: Annotated[tuple[float, ...] | None, key(v.unless_auto(v.list_of(v.non_negative)), "rad/s")] = None


class DesignTools[Verdict](Protocol):
    """The numerical tools for one design. design/problem.py provides them, and describes each in full.

    A controller z' = G1 z + G2 e, u = K z is passed as DenseSystem(G1, G2, K). The attributes of type `Any` are
    of classes that this folder may not import.
    """

    plant: Any  # the Plant, with only this controller's actuators and sensors
    internal_model: Any  # the InternalModel of its frequencies
    aim: str  # what `tune` aims for, in words that follow "Tuned"
    needs_tuning: bool  # whether a design that is not tuned by `tune` would miss that aim

    @property
    def surrogate(self) -> Any:
        """The Surrogate: a small, scaled model of the plant."""

    @property
    def split_range(self) -> Array | None:
        """The matrix D of u = D v, if several actuators with limits share a sensor."""

    def responses(self) -> dict[float, Array]:
        """Give P(iω) at each of the controller's frequencies."""

    def undamped_mode(self) -> str | None:
        """Give an eigenvalue of the plant that does not decay, as text."""

    def tune(
        self, controller: Callable[[Array], "DenseSystem"], starts: Iterable[Array], given: Array, share: float = ...
    ) -> tuple[Array, bool]:
        """Give the best parameters for a controller of the surrogate, and whether its loop is then stable."""

    def rate_for_largest_margin(self, controller: Callable[[float], "DenseSystem"]) -> float:
        """Give the best value of a controller's one parameter, which is a rate of decay."""

    def verify(self, matrices: "DenseSystem", choice: str, has_tuned_gain: bool, **parameters: Any) -> Verdict:
        """Close the loop with the full plant. The parameters go into the summary."""

    def suits_actuators(self, verdict: Verdict) -> bool:
        """Tell whether the controller's demands keep to what the actuators' limits allow."""

    def observer_based(self) -> Verdict:
        """Design and verify a controller with an observer of the full plant."""

    def predictive(self) -> Verdict:
        """Design and verify a predictive controller."""


@dataclass(frozen=True)
class Wording:
    """Functions that write values as text, in the units of a report."""

    numbers: Callable[[Sequence[float]], str]
    rates: Callable[[Sequence[float]], str]
    duration: Callable[[float], str]
    gain: Callable[[str, float], str]  # The first argument is the actuator's name.


@dataclass(frozen=True)
class ControllerKind:
    """All that the program knows about one kind of controller.

    Attributes:
        name: The value of `kind` that selects it.
        keys: The table of its keys, besides `kind`, `sensors` and `actuators`. Kinds share a key by sharing a base.
        automatic_keys: The keys that the design chooses where they are "auto" or None.
        design: Takes the values of the keys and the tools, and gives what `tools.verify` gives. It may raise a
            SolveError. The actuators' limits and the anti-windup are added afterwards.
        advice: Gives the cure for an unstable or fragile loop, from the keys that were chosen automatically, the
            number of sensors, and whether the gains came from a coarser plant.
        describe: Gives a short text for each key, from the controller's entry in the summary.
        per_sensor_keys: The keys that hold one value, or one for each sensor.
        uses_design_table: Whether [design] gives it defaults and a coarser plant.
        plans: Whether it plans its inputs ahead, and so is no linear law. It then needs no actuator for each
            sensor, and takes no `lead` or `offset`.
    """

    name: str
    keys: type[Table]
    automatic_keys: tuple[str, ...]
    design: Callable[[Any, DesignTools[Any]], Any]
    advice: Callable[[Sequence[str], int, bool], str]
    describe: Callable[[Mapping[str, Any], Wording], dict[str, str]]
    per_sensor_keys: tuple[str, ...] = ()
    uses_design_table: bool = False
    plans: bool = False
