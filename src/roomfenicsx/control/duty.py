"""What a plant's controllers will be asked to do, as far as automatic tuning needs to know it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Duty:
    # By sensor, the largest change of set point that a run asks for. Demands are sized for it.
    steps: dict[str, float] = field(default_factory=dict)
    is_si: bool = False  # In watts and seconds, weights of 1 mean nothing, and time goes by the clock.
