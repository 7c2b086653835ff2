"""The heat that leaves through the openings because the flow v is no longer the base flow v₀.

    ∫ (v − v₀)·n θ + (entering speed of v − that of v₀) (θ − T),        with T the temperature of the air beyond

It is asked for at every time step, so the quadrature points are kept.
"""

import numpy as np

from roomfenicsx.physics.coupled.carried import supply_temperatures
from roomfenicsx.physics.heat.sources import Sources
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import total


class Opening:
    """One inlet or outlet of the room whose base flow these `sources` have."""

    def __init__(self, sources: Sources, name: str) -> None:
        base = sources.flow
        self._comm = base.room.comm
        self._points = list(base.room.boundaries[name].quadrature())
        self._base_speeds = [base.normal_velocity(points) for points in self._points]
        self._beyond = supply_temperatures(sources, name) if base.conditions.thermal[name].by_inflow else None

    def added_outflow(self, theta: Array, v: Array, signals: Array) -> float:
        """The integral above, for θ and v at the local nodes."""
        heat = 0.0
        for points, base_speed in zip(self._points, self._base_speeds, strict=True):
            speed = np.sum(points.values(v) * points.normals, axis=-1)
            flux = (speed - base_speed) * points.values(theta)
            if self._beyond is not None:
                more_air = np.maximum(-speed, 0) - np.maximum(-base_speed, 0)
                flux += more_air * points.values(theta - self._beyond @ signals)
            heat += np.sum(points.weights * flux)
        return float(total(self._comm, np.array(heat)))
