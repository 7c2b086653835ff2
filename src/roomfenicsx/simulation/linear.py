"""The closed loop in time, on the full plant."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from roomfenicsx.control.controller import Controller, Realisation
from roomfenicsx.control.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.linalg.pencil import CoupledPencil, DensePencil, on_first_rank, stacked
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner
from roomfenicsx.runtime.progress import tick
from roomfenicsx.simulation.integrator import integrate

type Signal = Callable[[Array], Array]

OVERFLOW = 1e100  # An unstable loop is stopped here.
FEWEST_STEPS = 200


@dataclass(frozen=True)
class Timing:
    end_time: float
    steps: int

    @property
    def time_step(self) -> float:
        return self.end_time / self.steps


def choose_timing(
    end_time: float | None, time_step: float | None, poles: Sequence[Array], fastest: float, order: int
) -> Timing:
    """Fill in what is not given, from the loops' poles (rightmost first) and the signals' top frequency.

    The step gives 30 or more points to each period of a signal, and of a pole that rings before it decays.
    The end is at ten time constants of the slowest loop and after three periods, as far as a plant of this
    order can afford.
    """
    ringing = [p.imag for loop in poles for p in loop if p.imag > -3 * p.real and p.real > 5 * min(0, loop[0].real)]
    frequency = max([fastest, *(omega / 2 for omega in ringing)])
    step = time_step or (_round(0.2 / frequency, math.floor) if frequency else math.inf)
    if end_time is None:
        most_steps = min(max(10**8 // order, 1000), 20_000)
        slowest = min(abs(loop[0].real) for loop in poles)
        end_time = max(10 / max(slowest, 1e-12), 6 * math.pi / fastest if fastest else 0)
        end_time = max(min(_round(end_time, math.ceil), most_steps * step), time_step or 0)
    if time_step is None:
        step = min(step, _round(end_time / FEWEST_STEPS, math.floor))
    return Timing(end_time, math.ceil(end_time / step - 1e-9))


def _round(value: float, direction: Callable[[float], int]) -> float:
    """Down or up to a number that divides a power of ten."""
    choices = np.array([1, 1.25, 2, 2.5, 4, 5, 6.25, 10]) * 10.0 ** math.floor(math.log10(value))
    return float(
        choices[choices <= value * (1 + 1e-9)][-1] if direction is math.floor else choices[choices >= value][0]
    )


def simulate(
    plant: Plant,
    controller: Controller,
    references: Mapping[str, Signal],
    disturbances: Mapping[str, Signal],
    timing: Timing,
    watch: Callable[[int, Array], None] | None = None,
) -> Trajectory:
    """From the plant's initial state and z = 0. Signals that are not given are 0.

    `watch` gets each step's number and plant state, which is not kept.
    """
    plant, comm = plant.select(controller.actuators, controller.sensors), plant.comm
    realisation = controller.realisation or Realisation(
        DensePencil(comm, controller.G1),
        on_first_rank(comm, controller.G2),
        on_first_rank(comm, controller.K.T),
        controller.order,
    )
    heights = (plant.pencil.rows, realisation.pencil.rows)
    U = stacked(heights, [(plant.B, None), (None, realisation.G2)])
    W = stacked(heights, [(None, realisation.Kt), (plant.Ct, None)])  # Wᵀ x = [u; y − y₀]
    constant = (plant.forcing, realisation.G2 @ plant.output_offset[:, None])
    inputs = stacked(heights, [(None, -realisation.G2), (plant.Bd, None), constant])
    functions = [references.get(name) for name in plant.sensors] + [disturbances.get(n) for n in plant.disturbances]

    def signals(t: Array) -> Array:
        rows = [np.broadcast_to(function(t) if function else 0.0, t.shape) for function in functions]
        return np.array([*rows, np.ones_like(t)])

    loop = CoupledPencil(plant.pencil, realisation.pencil, U, W)
    start = stacked(heights, [(plant.initial_state[:, None], None)])
    readings = np.empty((timing.steps + 1, W.shape[1]))
    extremes = np.empty((timing.steps + 1, 2))  # the largest −θ and θ
    for step, state in enumerate(integrate(loop, start, inputs, signals, timing.time_step, timing.steps)):
        tick(f"time step {step} of {timing.steps}")
        x = state[: heights[0], 0]
        readings[step] = inner(comm, W, state)[:, 0]
        theta = plant.origin.temperatures(x)
        extremes[step] = -theta.min(initial=math.inf), theta.max(initial=-math.inf)
        if watch:
            watch(step, x)
        if not np.abs(readings[step]).max() < OVERFLOW:
            break
    t = np.linspace(0, timing.end_time, timing.steps + 1)[: step + 1]
    u, y = np.hsplit(readings[: step + 1], [len(plant.actuators)])
    comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    low, high = plant.origin.fixed_temperature_range
    span = min(low, -_peak(extremes[: step + 1, 0])), max(high, _peak(extremes[: step + 1, 1]))
    reference = signals(t)[: len(plant.sensors)].T
    return Trajectory(t, y + plant.output_offset, reference, u, plant.sensors, plant.actuators, span)


def _peak(samples: Array) -> float:
    """The maximum between the samples too, by a parabola. The first step is left out: θ can jump there."""
    i = int(samples.argmax())
    if not 1 < i < len(samples) - 1:
        return float(samples[i])
    before, top, after = samples[i - 1 : i + 2]
    return float(top + (after - before) ** 2 / (8 * ((top - before) + (top - after))))
