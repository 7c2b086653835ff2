"""How a controller, or none, is connected to a plant and a scenario.

The steppers see only a law, with its errors and its inputs. A sensor with a comfort band gives it two errors, and an
actuator that both heats and cools takes two of its inputs. Actuators that follow a signal count as disturbances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from roomfenicsx.control.band_law import band_law
from roomfenicsx.control.law import NO_LIMITS, Law
from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.sampled.protocol import SampledController
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import total
from roomfenicsx.simulation.sample_and_hold import SampleAndHold
from roomfenicsx.simulation.signals import Scenario, Signal, Signals

type AnyController = Controller | SampledController | None
type Goal = tuple[str, Signal | None]  # a sensor, and the signal that is taken off its reading to give an error


@dataclass(frozen=True)
class Wiring:
    """The plant's inputs are  resting + from_law · (the law's inputs) + from_signals · (all signals but references)."""

    sensors: tuple[str, ...]  # These two are the columns of the run's y and u.
    actuators: tuple[str, ...]
    law: Law
    signals: Signals
    noise: Array  # This is the noise that enters the law. A sampler adds its own.
    to_law: Array  # It picks the reading for each of the law's errors from those of all sensors.
    from_law: Array
    from_signals: Array
    resting: Array
    top_frequency: float = 0.0
    sampler: SampleAndHold | None = None

    def inputs(self, u: Array, w: Array) -> Array:
        """Give the inputs of all the plant's actuators from the law's inputs and the signals, or from rows of them."""
        return self.resting + u @ self.from_law.T + w @ self.from_signals.T


class Switchboard:
    """Wires each controller to one plant and one scenario, and names the signals of its run."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self.plant = plant
        self.scenario = scenario
        self._limits = np.reshape([plant.limits.get(name, NO_LIMITS) for name in plant.actuators], (-1, 2))
        self._signals: dict[tuple[object, ...], Signals] = {}  # Controllers with the same signals share these.

    def wire(self, controller: AnyController) -> Wiring:
        if controller is None:
            return self._without_control()
        self.plant.select(controller.actuators, controller.sensors)  # This refuses unknown names.
        if isinstance(controller, Controller) and controller.idle is not None:
            return self._holding_bands(controller, controller.idle)
        if banded := [name for name in controller.sensors if name in self.scenario.comfort]:
            raise InputError(f"This controller was not designed to hold a band. Give {banded[0]} a reference.")
        goals = [(name, self.scenario.references.get(name)) for name in controller.sensors]
        wiring = self._connected(goals, controller.sensors, controller.actuators)
        if isinstance(controller, Controller):
            return replace(wiring, law=self._within_limits(controller), top_frequency=max(controller.frequencies))
        sampler = SampleAndHold(controller, wiring.signals, wiring.noise, *self._limits_of(controller.actuators))
        return replace(wiring, law=sampler.law, noise=0 * wiring.noise, sampler=sampler)

    def readings(self, x: Array) -> Array:
        """Give the values of all sensors in this state of the plant."""
        return total(self.plant.comm, self.plant.Ct.T @ x) + self.plant.output_offset

    def count_heat(
        self, meter: HeatMeter, wiring: Wiring, span: float, x: Array, u: Array, w: Array, end: Array
    ) -> None:
        """Hand a part of a run to the meter, with its means of x, the law's inputs and the signals but references."""
        meter.add(span, x, wiring.inputs(u, w), w[: len(self.plant.disturbances)], end)

    def trajectory(self, wiring: Wiring, t: Array, y: Array, v: Array, extremes: tuple[float, float]) -> Trajectory:
        """Complete a run from all readings y, the law's demands v, and the extremes of the states' temperatures."""
        plant, scenario = self.plant, self.scenario
        w = wiring.signals(t)[:, len(wiring.to_law) :]
        u = np.clip(wiring.inputs(wiring.law.clip(v), w), *self._limits.T)
        readings = dict(zip(plant.sensors, y.T, strict=True))
        comfort = {name: np.column_stack([low(t), high(t)]) for name, (low, high) in scenario.comfort.items()}
        references = {name: signal(t) for name, signal in scenario.references.items()}
        references |= {name: np.clip(readings[name], *edges.T) for name, edges in comfort.items()}
        # A controller holds a sensor without a goal at 0. Without a controller, any value will do for it.
        is_free = not wiring.from_law.any()
        own = [references.get(name, readings[name] if is_free else 0 * t) for name in wiring.sensors]
        given = [name for name in scenario.inputs if name not in wiring.actuators]
        low, high = plant.physics.fixed_temperature_range
        return Trajectory(
            t,
            y[:, [plant.sensors.index(name) for name in wiring.sensors]],
            np.reshape(own, (-1, len(t))).T,
            u[:, [plant.actuators.index(name) for name in wiring.actuators]],
            wiring.sensors,
            wiring.actuators,
            (min(low, extremes[0]), max(high, extremes[1])),
            w[:, : len(plant.disturbances)],
            plant.disturbances,
            comfort,
            {name: values for name, values in readings.items() if name not in wiring.sensors},
            {name: values for name, values in references.items() if name not in wiring.sensors},
            {name: u[:, plant.actuators.index(name)] for name in given},
        )

    def _holding_bands(self, controller: Controller, idle: Array) -> Wiring:
        goals = [(name, self.scenario.edges(name)[edge]) for edge in (0, 1) for name in controller.sensors]
        wiring = self._connected(goals, controller.sensors, controller.actuators)
        pi = self._within_limits(controller)
        law = band_law(pi, pi.clip(idle))
        resting = wiring.resting + wiring.from_law @ pi.clip(idle)
        return replace(wiring, law=law, from_law=wiring.from_law @ law.parts, resting=resting)

    def _without_control(self) -> Wiring:
        """The law does nothing, but it reads every sensor, so that the rows follow all readings and their goals."""
        plant, scenario = self.plant, self.scenario
        goals: list[Goal] = []
        for name, first in zip(plant.sensors, self.readings(plant.initial_state), strict=True):
            edges = scenario.comfort.get(name) or [scenario.references.get(name)]
            goals += [(name, edge or partial(np.full_like, fill_value=first)) for edge in edges]
        wiring = self._connected(goals or [("", None)], plant.sensors, ())
        from_law = np.zeros((len(plant.actuators), 1))
        return replace(wiring, actuators=plant.actuators, from_law=from_law, noise=0 * wiring.noise)

    def _connected(self, goals: list[Goal], sensors: tuple[str, ...], driven: tuple[str, ...]) -> Wiring:
        """Connect these errors and actuators to a law that does nothing, for the caller to replace."""
        plant, scenario = self.plant, self.scenario
        read = [name for name, _ in goals]
        given = [name for name in scenario.inputs if name not in driven]
        functions = [signal for _, signal in goals] + [scenario.disturbances.get(name) for name in plant.disturbances]
        functions += [scenario.inputs[name] for name in given]
        names = (*read, *plant.disturbances, *given)
        signals = Signals(functions, names, scenario.timing, scenario.breakpoints)
        resting = np.clip([plant.resting_inputs.get(name, 0.0) for name in plant.actuators], *self._limits.T)
        zero, unlimited = np.zeros((1, 1)), np.full(1, np.inf)
        return Wiring(
            sensors,
            driven,
            Law(zero, np.zeros((1, len(goals))), zero, zero, -unlimited, unlimited, zero[0], -unlimited, unlimited),
            self._signals.setdefault((*names, *map(id, functions)), signals),
            scenario.noise(plant.noise, read),
            _matches(read, plant.sensors),
            _matches(plant.actuators, driven),
            _matches(plant.actuators, [None] * len(plant.disturbances) + [*given]),
            np.where([name in (*driven, *given) for name in plant.actuators], 0.0, resting),
        )

    def _limits_of(self, actuators: Sequence[str]) -> Array:
        return self._limits[[self.plant.actuators.index(name) for name in actuators]].T

    def _within_limits(self, controller: Controller) -> Law:
        """The plant's limits hold too, for a controller that was made without them."""
        low, high = self._limits_of(controller.actuators)
        return replace(controller.law, low=np.clip(controller.low, low, high), high=np.clip(controller.high, low, high))


def _matches(rows: Sequence[str], columns: Sequence[str | None]) -> Array:
    """Give the matrix with 1 wherever the row's name is the column's."""
    return np.array([[row == column for column in columns] for row in rows], float).reshape(len(rows), len(columns))
