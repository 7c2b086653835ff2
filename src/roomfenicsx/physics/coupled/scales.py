"""How large the temperature differences, speeds and pressures of a room are."""

from dataclasses import dataclass

import numpy as np

from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest

RISING = 0.2  # Plumes reach about this share of the speed of free fall, √(b Δθ H).


@dataclass(frozen=True)
class RoomScales:
    """Typical sizes. `rate` is that at which the air turns over."""

    temperature: float
    speed: float
    pressure: float
    rate: float


def scales_of(base: Flow, buoyancy: Array, theta: Array, velocity: Array) -> RoomScales:
    """Those of the room that has these temperatures and velocities at its nodes."""
    room = base.room
    mixing = base.conditions.mixing
    theta = theta[: room.owned]
    velocity = velocity[: room.owned]
    extent = np.ptp(room.bounds, axis=1)
    temperature = max(spread_of(base, theta), 0.02 * largest(room.comm, np.abs(theta))) or 1.0
    moving = np.sqrt(room.comm.allreduce(np.sum(velocity**2)) / room.node_count)
    falling = np.sqrt(temperature * np.abs(buoyancy) @ extent)
    speed = max(moving, RISING * falling, mixing.kappa / extent.min())
    pressure = 10 * (falling**2 + speed**2 + mixing.nu * speed / extent.min())
    return RoomScales(temperature, float(speed), float(pressure), float(speed / extent.min()))


def spread_of(flow: Flow, theta: Array) -> float:
    """A typical difference of temperature in the room: four standard deviations of the owned nodes' values."""
    comm = flow.room.comm
    count = flow.room.node_count
    return 4 * float(np.sqrt(comm.allreduce(np.sum((theta - comm.allreduce(theta.sum()) / count) ** 2)) / count))
