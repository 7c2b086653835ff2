"""How a controller, or none, is connected to a plant and a scenario.

The steppers see only a law, with its errors and its inputs. A sensor with a comfort band gives it three errors, and an
actuator that both heats and cools takes two of its inputs. Actuators that follow a signal count as disturbances.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from roomfenicsx.control.anticipation import Edges
from roomfenicsx.control.band_law import band_law
from roomfenicsx.control.law import NO_LIMITS, Law
from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.sampled.protocol import SampledController
from roomfenicsx.control.sampled.sampled_band import SampledBand
from roomfenicsx.control.timetables import TimeSignal, Timetables
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.predictive import Designed, PredictiveController
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import total
from roomfenicsx.runtime.steps import Steps
from roomfenicsx.simulation.sample_and_hold import SampleAndHold
from roomfenicsx.simulation.signals import Scenario, Signal, Signals

type AnyController = Designed | SampledController | None
type Goal = tuple[str, Signal | None]  # a sensor, and the signal that is taken off its reading to give an error

NO_JUMPS = np.zeros(0)
NO_GOAL = (Steps(np.zeros(1), np.zeros(1)),) * 2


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
    needs_goals: bool = True  # A sensor in the loop that has no goal is then held at 0. Otherwise any value will do.

    def inputs(self, u: Array, w: Array) -> Array:
        """Give the inputs of all the plant's actuators from the law's inputs and the signals, or from rows of them."""
        return self.resting + u @ self.from_law.T + w @ self.from_signals.T


class Switchboard:
    """Wires each controller to one plant and one scenario, and names the signals of its run."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self.plant = plant
        self.scenario = scenario
        self._limits = np.reshape([plant.limits.get(name, NO_LIMITS) for name in plant.actuators], (-1, 2))
        self._last_signals: Signals | None = None

    def wire(self, controller: AnyController) -> Wiring:
        if controller is None:
            return self._without_control()
        self.plant.select(controller.actuators, controller.sensors)  # This refuses unknown names.
        if isinstance(controller, PredictiveController):
            return replace(self._sampled(self._on_this_run(controller).sampled()), needs_goals=False)
        if isinstance(controller, SampledBand):
            return self._sampled(controller)
        if isinstance(controller, Controller) and controller.idle is not None:
            return self._holding_bands(controller, controller.idle)
        if banded := [name for name in controller.sensors if name in self.scenario.comfort]:
            raise InputError(f"This controller was not designed to hold a band. Give {banded[0]} a reference.")
        return self._tracking(controller) if isinstance(controller, Controller) else self._sampled(controller)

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
        own = [references.get(name, 0 * t if wiring.needs_goals else readings[name]) for name in wiring.sensors]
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

    def _tracking(self, controller: Controller) -> Wiring:
        goals = [(name, self.scenario.references.get(name)) for name in controller.sensors]
        jumps = np.zeros(0)
        if controller.anticipation:
            bands = [self.scenario.bands.get(name, NO_GOAL) for name in controller.sensors]
            references = [low for low, _ in map(controller.anticipation.applied, controller.sensors, bands)]
            goals, jumps = self._following(controller.sensors, references)
        wiring = self._connected(goals, controller.sensors, controller.actuators, jumps)
        return replace(wiring, law=self._within_limits(controller), top_frequency=max(controller.frequencies))

    def _holding_bands(self, controller: Controller, idle: Array) -> Wiring:
        signals = band_signals(controller, self.plant, self.scenario.bands, self.scenario.comfort)
        goals, jumps = self._following(3 * controller.sensors, signals)
        wiring = self._connected(goals, controller.sensors, controller.actuators, jumps)
        linear = self._within_limits(controller)
        law = band_law(linear, linear.clip(idle))
        resting = wiring.resting + wiring.from_law @ law.idle
        from_law = wiring.from_law @ law.parts
        return replace(wiring, law=law, from_law=from_law, resting=resting, top_frequency=max(controller.frequencies))

    def _following(self, sensors: Sequence[str], signals: Sequence[TimeSignal]) -> tuple[list[Goal], Array]:
        """Give the goals that take these signals off the sensors' readings, and the times at which they may jump."""
        jumps = [signal.steps.jumps(self.scenario.timing.end_time)[1:] for signal in signals if signal.steps]
        goals: list[Goal] = [(name, signal.at_times) for name, signal in zip(sensors, signals, strict=True)]
        return goals, np.concatenate([[], *jumps])

    def _sampled(self, controller: SampledController) -> Wiring:
        goals = [(name, self.scenario.references.get(name)) for name in controller.sensors]
        wiring = self._connected(goals, controller.sensors, controller.actuators)
        low, high = self._limits_of(controller.actuators)
        sampler = SampleAndHold(controller, wiring.signals, wiring.noise, low, high, self.scenario.forecast_delay)
        return replace(wiring, law=sampler.law, noise=0 * wiring.noise, sampler=sampler)

    def _on_this_run(self, controller: PredictiveController) -> PredictiveController:
        """Give the controller with the scenario's goals as its schedules."""
        if missing := [name for name in controller.goals if name not in self.scenario.bands]:
            raise InputError(f"This controller plans for {missing[0]}. Give that sensor a comfort or a reference.")
        spacing = controller.sample_time, self.scenario.timing.end_time
        edges = [self.scenario.bands[name][edge] for edge in (0, 1) for name in controller.goals]
        tariffs = self.plant.goal.planning.tariffs
        known = zip(controller.actuators, controller.prices.tables, strict=True)
        prices = [tariffs[name].price if name in tariffs else table for name, table in known]
        return replace(controller, edges=Timetables.of(edges, *spacing), prices=Timetables.of(prices, *spacing))

    def _without_control(self) -> Wiring:
        """The law does nothing, but it reads every sensor, so that the rows follow all readings and their goals."""
        plant, scenario = self.plant, self.scenario
        goals: list[Goal] = []
        for name, first in zip(plant.sensors, self.readings(plant.initial_state), strict=True):
            edges = scenario.comfort.get(name) or [scenario.references.get(name)]
            goals += [(name, edge or partial(np.full_like, fill_value=first)) for edge in edges]
        wiring = self._connected(goals or [("", None)], plant.sensors, ())
        from_law = np.zeros((len(plant.actuators), 1))
        return replace(wiring, actuators=plant.actuators, from_law=from_law, noise=0 * wiring.noise, needs_goals=False)

    def _connected(
        self, goals: list[Goal], sensors: tuple[str, ...], driven: tuple[str, ...], jumps: Array = NO_JUMPS
    ) -> Wiring:
        """Connect these errors and actuators to a law that does nothing, for the caller to replace."""
        plant, scenario = self.plant, self.scenario
        read = [name for name, _ in goals]
        given = [name for name in scenario.inputs if name not in driven]
        functions = [signal for _, signal in goals] + [scenario.disturbances.get(name) for name in plant.disturbances]
        functions += [scenario.inputs[name] for name in given]
        names = (*read, *plant.disturbances, *given)
        signals = Signals(functions, names, scenario.timing, np.union1d(scenario.breakpoints, jumps))
        resting = np.clip([plant.resting_inputs.get(name, 0.0) for name in plant.actuators], *self._limits.T)
        zero, unlimited = np.zeros((1, 1)), np.full(1, np.inf)
        return Wiring(
            sensors,
            driven,
            Law(zero, np.zeros((1, len(goals))), zero, zero, -unlimited, unlimited, zero[0], -unlimited, unlimited),
            self._shared(signals),
            scenario.noise(plant.noise, read),
            _matches(read, plant.sensors),
            _matches(plant.actuators, driven),
            _matches(plant.actuators, [None] * len(plant.disturbances) + [*given]),
            np.where([name in (*driven, *given) for name in plant.actuators], 0.0, resting),
        )

    def _shared(self, signals: Signals) -> Signals:
        """Give the last run's signals if they are the same, since fitting their pieces takes time."""
        last = self._last_signals
        if not last or (last.names, last.functions) != (signals.names, signals.functions):
            last = self._last_signals = signals
        return last

    def _limits_of(self, actuators: Sequence[str]) -> Array:
        return self._limits[[self.plant.actuators.index(name) for name in actuators]].T

    def _within_limits(self, controller: Controller) -> Law:
        """The plant's limits hold too, for a controller that was made without them."""
        low, high = self._limits_of(controller.actuators)
        return replace(controller.law, low=np.clip(controller.low, low, high), high=np.clip(controller.high, low, high))


def band_signals(
    controller: Controller, plant: Plant, bands: Mapping[str, Edges], banded: Container[str]
) -> list[TimeSignal]:
    """Give what a `BandLaw` takes off the readings: all bases, all low edges and all high edges.

    A band's base is the first reading. A reference is its own base, so that it is tracked as the linear law would.
    """
    first = dict(zip(plant.sensors, plant.first_readings(), strict=True))
    columns = []
    for name in controller.sensors:
        low, high = controller.anticipation.applied(name, bands.get(name, NO_GOAL))
        columns.append((Steps(np.zeros(1), np.array([first[name]])) if name in banded else low, low, high))
    return [signal for row in zip(*columns, strict=True) for signal in row]


def _matches(rows: Sequence[str], columns: Sequence[str | None]) -> Array:
    """Give the matrix with 1 wherever the row's name is the column's."""
    return np.array([[row == column for column in columns] for row in rows], float).reshape(len(rows), len(columns))
