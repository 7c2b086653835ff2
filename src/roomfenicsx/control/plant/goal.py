"""What a plant's controllers will be asked to do, as far as automatic tuning needs to know it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class TuningGoal:
    # By sensor, the largest change of set point that a run asks for. Demands are sized for it.
    steps: dict[str, float] = field(default_factory=dict)
    is_si: bool = False  # In watts and seconds, weights of 1 mean nothing, and time goes by the clock.
    # A nonlinear room's gain changes with its load. Tuned loops keep their bounds with this many times the gain too.
    gain_reserve: float = 1.0

    @property
    def patience(self) -> float | None:
        """The time in which a step should mostly be made, where that is known: an hour, in a real room."""
        return 3600.0 if self.is_si else None
