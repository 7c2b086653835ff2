"""What a plant's controllers will be asked to do, as far as automatic tuning needs to know it."""

from dataclasses import dataclass, field

from roomfenicsx.control.plant.planning import PlanningData


@dataclass(frozen=True)
class TuningGoal:
    """The defaults suit a plant from matrices, of which nothing more is known.

    Attributes:
        steps: For each sensor, the largest change of set point that a run asks for. Demands are sized for it.
        is_si: Whether signals are in SI units, and time goes by the clock.
        gain_reserve: Tuned loops keep their bounds with this many times the plant's gain too, since a nonlinear
            room's gain changes with its load.
        seeks_least_error: Whether automatic choices aim for the least error, and not for the largest margin.
        response_time: The time in which a step should mostly be made. It is infinite where none is known.
        banded: The sensors that have a comfort band in place of a reference.
        idle_inputs: Each actuator's input between the edges of a band.
        unmeasured: The sensors that no controller can read.
        planning: What a controller may know of the run beforehand.
    """

    steps: dict[str, float] = field(default_factory=dict)
    is_si: bool = False
    gain_reserve: float = 1.0
    seeks_least_error: bool = False
    response_time: float = float("inf")
    banded: tuple[str, ...] = ()
    idle_inputs: dict[str, float] = field(default_factory=dict)
    unmeasured: tuple[str, ...] = ()
    planning: PlanningData = field(default_factory=PlanningData)
