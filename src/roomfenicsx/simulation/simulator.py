"""A plant's closed loops in time: on a projection, on the full matrices, or on the nonlinear room."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from roomfenicsx.control.law import NO_LIMITS, Law
from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log
from roomfenicsx.simulation.exact import RESOLUTION, ExactLoop
from roomfenicsx.simulation.integrator import LinearDynamics, Stepper
from roomfenicsx.simulation.projection import Projection
from roomfenicsx.simulation.signals import TICKS, Scenario, Signals
from roomfenicsx.simulation.stepping import Pace, Steps, march

PROJECTION_ERROR, PREDICTION_ERROR = 2e-5, 1e-3  # of the change in temperature
TIGHTER = (0.5, 0.1, 1e-2, 1e-4, 1e-6)  # The projection's residual, as shares of that error, tried in turn.
FULL_TOLERANCE, NONLINEAR_TOLERANCE = 1e-6, 1e-2  # of one step's error, in the dynamics' scales
NONLINEAR_RESOLUTION = 0.03
HIDDEN = 0.02  # of a peak, by a user's time step


@dataclass(frozen=True)
class Snapshots:
    """`take` gets the plant's state at these time steps."""

    steps: Sequence[int] = ()
    take: Callable[[int, Array], None] = lambda step, state: None


NO_SNAPSHOTS = Snapshots()

type Review = Callable[[Trajectory], None]  # It sees a nonlinear run as it grows, and may end it by an exception.


class Simulator:
    """Runs start from the plant's initial state and z = 0. Actuators outside the loop stay at rest."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self.plant, self.scenario, self.timing = plant, scenario, scenario.timing
        self.method = "projection"  # of the last run
        self._signals: dict[tuple[str, ...], Signals] = {}

    def is_nonlinear(self, method: str) -> bool:
        return method != "linear" and self._dynamics is not None

    def run(
        self, controller: Controller, method: str, snapshots: Snapshots = NO_SNAPSHOTS, review: Review | None = None
    ) -> Trajectory:
        """`method` is that of a case's [simulation]."""
        if self.is_nonlinear(method):
            return self.nonlinear(controller, snapshots, review)
        return (self.full if method == "full" else self.projected)(controller, snapshots)

    def start_projection(self) -> None:
        """Once all designs are made: start from their projection, and free the rest of their spaces."""
        self._projection.system.space.trim()
        self.plant.workspace.release_spaces()

    def release(self) -> None:
        vars(self).pop("_projection", None)
        self.plant.workspace.release()

    def predicted(self, controller: Controller) -> Trajectory:
        """On the linear plant. If that only approximates the room, fewer digits will do."""
        return self.projected(controller, accuracy=PREDICTION_ERROR if self._dynamics else PROJECTION_ERROR)

    def projected(
        self, controller: Controller, snapshots: Snapshots = NO_SNAPSHOTS, accuracy: float = PROJECTION_ERROR
    ) -> Trajectory:
        """The linear plant. The projection grows until its error is small, or else the full plant stands in."""
        law, signals, projection = self._law(controller), self._signals_of(controller), self._projection
        resting = self._resting(controller)
        for share in TIGHTER:
            if not projection.refine(max(controller.frequencies), share * accuracy):
                break
            small = projection.small_plant(controller.actuators, controller.sensors, resting)
            loop = ExactLoop(small, law, signals, self._noise(controller))
            rows = loop.run()
            t, xi, u = signals.time_of(rows.ticks), rows.states @ loop.xi.T, law.clip(rows.states @ loop.v.T)
            all_inputs = np.tile(resting, (len(t), 1))
            all_inputs[:, [self.plant.actuators.index(name) for name in controller.actuators]] = u
            if projection.error(t, xi, all_inputs, rows.states @ loop.w.T) > accuracy:
                continue
            if not rows.is_resolved:
                log.warning("The run has too many swings to store them all. Later peaks may lie between the rows.")
            for row in np.flatnonzero(np.isin(rows.ticks, TICKS * np.array(snapshots.steps))):
                snapshots.take(int(rows.ticks[row]) // TICKS, projection.state(xi[row]))
            self.method = "projection"
            run = self._trajectory(controller, t, rows.states @ loop.y.T, u, projection.temperature_range(loop, rows))
            return self._as_asked(run, rows.ticks % TICKS == 0)
        log.info("No small projection is accurate enough for this run, so the full plant is simulated.")
        return self.full(controller, snapshots)

    def full(self, controller: Controller, snapshots: Snapshots = NO_SNAPSHOTS) -> Trajectory:
        """The linear plant on its own matrices, in steps no longer than the time step."""
        plant, signals = self.plant, self._signals_of(controller)
        references = signals(self.timing.grid)[:, : len(controller.sensors)]
        start = largest(plant.comm, np.abs(plant.physics.temperatures(plant.initial_state)))
        sensed = np.sqrt(plant.comm.allreduce(np.sum(plant.Ct**2, axis=0)) * plant.order)
        asked = np.abs(references).max(axis=0) / sensed[[plant.sensors.index(name) for name in controller.sensors]]
        dynamics = LinearDynamics(plant, max(start, *asked) or 1.0)
        step = self.timing.time_step
        pace = Pace(self._stops(signals, self.timing.grid), step / 4, step, RESOLUTION, 0.0)
        self.method = "full"
        return self._stepped(controller, Stepper(*self._driven(controller), dynamics, FULL_TOLERANCE), pace, snapshots)

    def nonlinear(
        self, controller: Controller, snapshots: Snapshots = NO_SNAPSHOTS, review: Review | None = None
    ) -> Trajectory:
        plant, timing, dynamics = self.plant, self.timing, self._dynamics
        assert dynamics is not None
        # Long implicit steps would damp a growing mode, and so hide it.
        growing = np.abs(plant.not_decaying()).max(initial=1e-300)
        longest = min(timing.end_time / 20, 0.5 / max(*controller.frequencies, growing))
        stops = self._stops(self._signals_of(controller), timing.grid if self._noise(controller).any() else np.zeros(0))
        first = min(longest / 4, 1 / plant.pencil.slow_rate)  # about the air's time to turn over
        pace = Pace(stops, first, longest, NONLINEAR_RESOLUTION, min(timing.time_step, timing.end_time / 200) / 8)
        self.method = "nonlinear"
        stepper = Stepper(*self._driven(controller), dynamics, NONLINEAR_TOLERANCE)
        return self._stepped(controller, stepper, pace, snapshots, review)

    @cached_property
    def _dynamics(self) -> Dynamics | None:
        return self.plant.physics.dynamics()

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.plant)

    def _stepped(
        self, controller: Controller, stepper: Stepper, pace: Pace, snapshots: Snapshots, review: Review | None = None
    ) -> Trajectory:
        signals, grid = self._signals_of(controller), self.timing.grid

        def review_steps(steps: Steps) -> None:
            if review:
                review(self._trajectory(controller, steps.t, steps.y, stepper.law.clip(steps.v), (np.nan, np.nan)))

        steps = march(stepper, signals, self._noise(controller), pace, snapshots.steps, snapshots.take, review_steps)
        # A row just before each jump keeps the reference's edge sharp.
        extra = np.concatenate([steps.t, signals.jumps - 2 * self.timing.time_step / TICKS])
        off_grid = np.abs(extra / self.timing.time_step - np.round(extra / self.timing.time_step)) > 1 / TICKS
        t = np.union1d(grid, extra[off_grid & (extra > 0)])
        t = t[t <= steps.t[-1] * (1 + 1e-12)]
        y, v = steps.at(t)
        run = self._trajectory(controller, t, y, stepper.law.clip(v), steps.temperature_range)
        return self._as_asked(run, np.isin(t, grid))

    def _stops(self, signals: Signals, grid: Array) -> Array:
        end, step = self.timing.end_time, self.timing.time_step
        stops = np.concatenate([[0, end], grid, self.scenario.breakpoints, signals.jumps])
        stops = np.unique(np.clip(stops, 0, end))
        # A jump is found to within a few ticks, and may be a breakpoint too. The last of such a group stands.
        stops = stops[np.diff(stops, append=np.inf) > 8 * step / TICKS]
        return np.concatenate([[0.0], stops[1:]])

    def _trajectory(self, controller: Controller, t: Array, y: Array, u: Array, span: Sequence[float]) -> Trajectory:
        reference, w = np.hsplit(self._signals_of(controller)(t), [len(controller.sensors)])
        low, high = self.plant.physics.fixed_temperature_range
        span = min(low, span[0]), max(high, span[1])
        return Trajectory(
            t, y, reference, u, controller.sensors, controller.actuators, span, w, self.plant.disturbances
        )

    def _as_asked(self, run: Trajectory, is_on_grid: Array) -> Trajectory:
        """A user's time step keeps only its own rows."""
        if not self.timing.is_chosen or is_on_grid.sum() < 2:
            return run
        coarse = run.rows(is_on_grid)
        if coarse.peak_input < (1 - HIDDEN) * run.peak_input and run.settling_time is not None:
            log.warning(
                f"time_step = {self.timing.time_step:g} misses the peak input: its rows reach {coarse.peak_input:.3g}, "
                f"and the loop {run.peak_input:.3g}. Remove time_step, or lower it."
            )
        return coarse

    def _law(self, controller: Controller) -> Law:
        """The plant's limits hold too, for a controller that was made without them."""
        law = controller.law
        low, high = np.array([self.plant.limits.get(name, NO_LIMITS) for name in controller.actuators]).T
        return replace(law, low=np.clip(law.low, low, high), high=np.clip(law.high, low, high))

    def _driven(self, controller: Controller) -> tuple[Plant, Law, list[int], Array]:
        plant = self.plant.select(self.plant.actuators, controller.sensors)
        columns = [plant.actuators.index(name) for name in controller.actuators]
        return plant, self._law(controller), columns, self._resting(controller)

    def _resting(self, controller: Controller) -> Array:
        """All actuators' inputs, with 0 for those in the loop."""
        plant = self.plant
        resting = [np.clip(plant.resting_inputs.get(n, 0.0), *plant.limits.get(n, NO_LIMITS)) for n in plant.actuators]
        return np.where(np.isin(plant.actuators, controller.actuators), 0.0, resting)

    def _signals_of(self, controller: Controller) -> Signals:
        if controller.sensors not in self._signals:
            self.plant.select(controller.actuators, controller.sensors)  # Refuses unknown names.
            self._signals[controller.sensors] = self.scenario.signals(controller.sensors, self.plant.disturbances)
        return self._signals[controller.sensors]

    def _noise(self, controller: Controller) -> Array:
        return self.scenario.noise(self.plant.noise, controller.sensors)
