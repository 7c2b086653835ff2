"""A controller that runs in Python, one sample at a time, exactly as its exported C does."""

from collections.abc import Sequence

import numpy as np

from roomfenicsx.control.law import Law
from roomfenicsx.control.sampled.guard import LARGEST_STATE, GuardSettings, ReadingGuard, Status
from roomfenicsx.runtime.arrays import Array


class SampledController:
    """v = u0 + K z,  u = v clipped to its limits,  and then  z ← G1 z + G2 e + G3 (u − v).

    An error that is not finite, or is absurd, never enters z. The inputs are held, and later become the safe ones.
    """

    def __init__(self, law: Law, sample_time: float, settings: GuardSettings, loop_of_state: Array) -> None:
        self.law = law
        self.sample_time = sample_time
        self.guard = ReadingGuard(settings)
        self.loop_of_state = loop_of_state
        self.z = np.zeros(len(law.G1))

    @property
    def status(self) -> Status:
        """Whether the last step controlled ("ok"), held an input ("holding"), or gave a safe one ("fallback")."""
        return self.guard.status

    @property
    def rejected(self) -> Array:
        """For each sensor, whether the last step left its error unused."""
        return self.guard.rejected

    def step(self, e: Array | Sequence[float] | float) -> Array:
        """From the errors e = y − y_ref, give the inputs to hold until the next call."""
        law = self.law
        guard = self.guard
        errors = guard.screen(e)
        with np.errstate(all="ignore"):  # Overflow is dealt with below.
            v = law.demand(self.z)
            excess = np.where(guard.waiting_loops[guard.settings.loop_of_actuator], 0.0, law.excess(v))
            next_z = law.G1 @ self.z + law.G2 @ errors + law.G3 @ excess
        if not np.all(np.abs(next_z) <= LARGEST_STATE):
            guard.give_up()
        self.z = np.where(guard.waiting_loops[self.loop_of_state], self.z, next_z)
        self.z[guard.lost_loops[self.loop_of_state]] = 0  # Control will resume from the safe inputs, without a jump.
        return guard.release(law.clip(v))
