"""What a simulation asks of any controller in discrete time. `simulation/sample_and_hold.py` closes the loop."""

from typing import Protocol

from roomfenicsx.runtime.arrays import Array


class Forecast(Protocol):
    """The signals of a run at any times, present or to come. After the run's end, they keep their last values."""

    def references(self, t: Array | float) -> Array:
        """Give an array with the shape of t, and then an axis for the controller's sensors."""

    def disturbance(self, name: str, t: Array | float) -> Array:
        """Give the values of one of the plant's disturbances, with the shape of t."""


class SampledController(Protocol):
    """A controller that reads its sensors every `sample_time`, from t = 0, and whose inputs are held in between.

    Under MPI, every rank calls it with the same numbers, and it must give the same inputs on all of them.
    """

    actuators: tuple[str, ...]
    sensors: tuple[str, ...]
    sample_time: float

    def reset(self) -> None:
        """Forget all earlier samples. A simulation may go through a run more than once, and calls this each time."""

    def control(self, t: float, readings: Array, forecast: Forecast) -> Array:
        """Give an input for each actuator, from the sensors' readings at the time t."""
