"""A plant's closed loops in time: on a projection, on the full matrices, on the nonlinear room or its small model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from roomfenicsx.control.plant.dynamics import Dynamics
from roomfenicsx.control.plant.heat_meter import HeatMeter
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.linalg.dense.system import DenseSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log
from roomfenicsx.simulation.integrator import Stepper
from roomfenicsx.simulation.large_plant import LinearDynamics, wired_plant
from roomfenicsx.simulation.projection import Projection
from roomfenicsx.simulation.reduced.learning import Learner, NotGoodEnoughError
from roomfenicsx.simulation.reduced.marching import SmallRun
from roomfenicsx.simulation.reduced.recording import FieldRecorder
from roomfenicsx.simulation.reduced.supervising import Accuracy, Supervisor, Unsupervised
from roomfenicsx.simulation.resolution import RESOLUTION
from roomfenicsx.simulation.signals import TICKS, Scenario
from roomfenicsx.simulation.stepping import Snapshots, StepLimits, SteppedRun, march
from roomfenicsx.simulation.timing import DAY
from roomfenicsx.simulation.wiring import AnyController, Switchboard, Wiring

# A projection's error may be this share of the change in temperature: in a run, and in a nonlinear run's prediction.
PROJECTION_ERROR = 2e-5
PREDICTION_ERROR = 1e-3
RESIDUAL_SHARES = (0.5, 0.1, 1e-2, 1e-4, 1e-6)  # Its residual is brought down to these shares of that error in turn.
# These bound the error of one implicit step, in units of the dynamics' scales.
FULL_TOLERANCE = 1e-6
NONLINEAR_TOLERANCE = 1e-2
NONLINEAR_RESOLUTION = 0.03  # Over one step, a curve may leave a straight line by this share of its swing.
# The audited rms error of the readings on a small room, in units of the temperature's scale. Above the first
# figure the run is made again with what was learned, and so on. Above the last, the full room takes over.
SMALL_ROOM_ERRORS = (0.02, 0.03, 0.04)
HIDDEN_PEAK = 0.02  # A user's time step is warned of if its rows miss this share of the peak input.
NO_SNAPSHOTS = Snapshots()

type Review = Callable[[Trajectory], None]  # It sees a nonlinear run as it grows, and may end it by an exception.


@dataclass
class Experience:
    """What runs have learned of one nonlinear plant. Simulators of several scenarios may share it."""

    supervisor: Supervisor | None = None  # It holds the small model, once there is one.
    has_failed: bool = False


class Simulator:
    """Runs controllers, continuous or sampled, on one plant in one scenario.

    A run starts from the plant's initial state and z = 0. Actuators outside the loop follow their signals, or else
    stay at rest. With None as the controller, that is all of them.
    """

    def __init__(self, plant: Plant, scenario: Scenario, small_room: Experience | None = None) -> None:
        self.plant = plant
        self.scenario = scenario
        self.timing = scenario.timing
        self.method = "projection"  # It tells how the last run was made.
        self.heat_meter = HeatMeter()  # It has counted the heat of the last run.
        self.accuracy: Accuracy | None = None  # of the last run, if that was on the small room
        self.projected_plant: DenseSystem | None = None  # of the last run on a projection
        self._board = Switchboard(plant, scenario)
        self._small_room = small_room or Experience()

    @property
    def learner(self) -> Learner | None:
        """It holds the small nonlinear room, once there is one."""
        return self._small_room.supervisor.learner if self._small_room.supervisor else None

    def is_nonlinear(self, method: str) -> bool:
        """Tell whether this method of a case's [simulation] steps nonlinear equations."""
        return method != "linear" and self._dynamics is not None

    def run(
        self, controller: AnyController, method: str, snapshots: Snapshots = NO_SNAPSHOTS, review: Review | None = None
    ) -> Trajectory:
        """Run a controller by this method of a case's [simulation]."""
        self.accuracy = None
        if self._takes_small_room(method) and (run := self._reduced(controller, method, snapshots, review)):
            return run
        if self.is_nonlinear(method):
            return self.nonlinear(controller, snapshots, review)
        return (self.full if method == "full" else self.projected)(controller, snapshots)

    def rehearse(self, controller: AnyController, method: str) -> Trajectory:
        """Run on the small room as it stands, with no checks and no heat balance, or else on the linear plant.

        That is far quicker than a `run`, and serves to compare variants of a controller.
        """
        if self._takes_small_room(method):
            if self._small_room.supervisor:
                with suppress(NotGoodEnoughError):
                    as_it_stands = Unsupervised(self._small_room.supervisor.learner)
                    return self._on_small_room(controller, as_it_stands, NO_SNAPSHOTS, None, None)
            if run := self._reduced(controller, method, NO_SNAPSHOTS, None):  # A checked run teaches it.
                return run
        return self.predicted(controller)

    def start_projection(self) -> None:
        """Once all designs are made, start from their projection, and free the rest of their Krylov spaces."""
        self._projection.system.space.trim()
        self.plant.workspace.release_spaces()

    def release(self) -> None:
        """Free the projection and the plant's factorisations. The small room keeps what it has learned."""
        if self._small_room.supervisor:
            self._small_room.supervisor.learner.checker.release()
        vars(self).pop("_projection", None)
        self.plant.workspace.release()

    def predicted(self, controller: AnyController) -> Trajectory:
        """Run on the linear plant. If that only approximates the room, fewer digits will do."""
        return self.projected(controller, accuracy=PREDICTION_ERROR if self._dynamics else PROJECTION_ERROR)

    def projected(
        self, controller: AnyController, snapshots: Snapshots = NO_SNAPSHOTS, accuracy: float = PROJECTION_ERROR
    ) -> Trajectory:
        """Run on a projection of the linear plant. It grows until it is accurate, or else the full plant stands in."""
        wiring = self._board.wire(controller)
        projection = self._projection
        for share in RESIDUAL_SHARES:
            if not projection.refine(wiring.top_frequency, share * accuracy):
                break
            rows = projection.run(wiring, snapshots.steps)
            if rows.error > accuracy:
                continue
            if not rows.is_resolved:
                log.warning("The run has too many swings to store them all. Later peaks may lie between the rows.")
            for step, xi in rows.snapshots.items():
                snapshots.take(step, projection.state(xi))
            self.method, self.projected_plant = "projection", projection.model
            t = wiring.signals.time_of(rows.ticks)
            self.heat_meter = self.plant.physics.heat_meter(self.plant.initial_state, is_linear=True)
            xi, u, w = rows.means
            end = projection.state(rows.end)
            self._board.count_heat(self.heat_meter, wiring, t[-1], projection.state(xi), u, w, end)
            run = self._board.trajectory(wiring, t, rows.y, rows.v, rows.temperature_range)
            return self._finished(wiring, run, rows.ticks % TICKS == 0)
        log.info("No small projection is accurate enough for this run, so the full plant is simulated.")
        return self.full(controller, snapshots)

    def full(self, controller: AnyController, snapshots: Snapshots = NO_SNAPSHOTS) -> Trajectory:
        """Run on the linear plant's own matrices, in steps no longer than the time step."""
        plant = self.plant
        wiring = self._board.wire(controller)
        # The states' scale is their size at the start, or the size that the references ask of them.
        references = wiring.signals(self.timing.grid)[:, : len(wiring.to_law)]
        at_start = largest(plant.comm, np.abs(plant.physics.temperatures(plant.initial_state)))
        gains = np.sqrt(plant.comm.allreduce(np.sum(plant.Ct**2, axis=0)) * plant.order)
        asked = np.abs(references).max(axis=0) / np.maximum(wiring.to_law @ gains, 1e-300)
        dynamics = LinearDynamics(plant, max(at_start, *asked) or 1.0)
        step = self.timing.time_step
        limits = StepLimits(self._stops(wiring, at_each_time_step=True), step / 4, step, RESOLUTION, 0.0)
        self.method = "full"
        return self._stepped(wiring, dynamics, FULL_TOLERANCE, limits, snapshots)

    def nonlinear(
        self, controller: AnyController, snapshots: Snapshots = NO_SNAPSHOTS, review: Review | None = None
    ) -> Trajectory:
        """Run on the nonlinear equations, in steps as long as their accuracy allows."""
        assert self._dynamics is not None
        wiring = self._board.wire(controller)
        limits = self._nonlinear_limits(wiring)
        self.method = "nonlinear"
        return self._stepped(wiring, self._dynamics, NONLINEAR_TOLERANCE, limits, snapshots, review)

    @cached_property
    def _dynamics(self) -> Dynamics | None:
        return self.plant.physics.dynamics()

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.plant)

    def _takes_small_room(self, method: str) -> bool:
        """`auto` takes it for a day or more of a real room, where its learning pays, unless the air is unsteady."""
        if not self.is_nonlinear(method) or self._small_room.has_failed:
            return False
        if method == "auto":
            return self.timing.by_the_clock and self.timing.end_time >= DAY and not len(self.plant.not_decaying())
        return method == "reduced"

    def _reduced(
        self, controller: AnyController, method: str, snapshots: Snapshots, review: Review | None
    ) -> Trajectory | None:
        """Run on the small room. If that cannot be made good, say so, give it up for all later runs, and give None."""
        try:
            return self._supervised(controller, snapshots, review)
        except NotGoodEnoughError as error:
            say = log.warning if method == "reduced" else log.info
            say(f"No small model is good enough for this room, since {error}. The full room is simulated.")
        self.release()
        self._small_room.supervisor, self._small_room.has_failed = None, True
        return None

    def _supervised(self, controller: AnyController, snapshots: Snapshots, review: Review | None) -> Trajectory:
        """Run on the small room, which is checked and learns as it goes, until a run's audits pass."""
        plant = self.plant
        if not self._small_room.supervisor:
            terms = plant.physics.air_terms()
            assert terms and self._dynamics
            self._small_room.supervisor = Supervisor(Learner(plant, self._dynamics, terms))
        for attempt, allowed in enumerate(SMALL_ROOM_ERRORS):
            self.heat_meter = plant.physics.heat_meter(plant.initial_state, is_linear=False)
            run = self._on_small_room(controller, self._small_room.supervisor, snapshots, review, self.heat_meter)
            accuracy = self._small_room.supervisor.accuracy()
            if not attempt and self._small_room.supervisor.has_learned_much:
                continue
            if accuracy.reading_error <= allowed * self._small_room.supervisor.learner.checker.kelvin:
                self.method, self.accuracy = "reduced", accuracy
                return run
        raise NotGoodEnoughError(f"its readings stay wrong by about {accuracy.reading_error:.2g}")

    def _on_small_room(
        self,
        controller: AnyController,
        supervisor: Unsupervised,
        snapshots: Snapshots,
        review: Review | None,
        meter: HeatMeter | None,
    ) -> Trajectory:
        wiring = self._board.wire(controller)
        count_heat = partial(self._board.count_heat, meter, wiring) if meter else None
        recorder = FieldRecorder(supervisor.learner, snapshots, self.timing.time_step, count_heat)
        run = SmallRun(supervisor, wiring, self._nonlinear_limits(wiring), recorder)
        return self._resampled(wiring, run.march(partial(self._review_so_far, wiring, review)))

    def _nonlinear_limits(self, wiring: Wiring) -> StepLimits:
        # Long implicit steps would damp a growing mode, and so hide it.
        growing = np.abs(self.plant.not_decaying()).max(initial=1e-300)
        longest = min(self.timing.end_time / 20, 0.5 / max(wiring.top_frequency, growing))
        if wiring.noise.any():
            # Noise keeps the controller's fast modes ringing. They show in u, and not in the room's error estimate.
            fastest = np.abs(np.linalg.eigvals(wiring.law.G1)).max(initial=1e-300)
            longest = min(longest, max(self.timing.time_step / 4, 3 / fastest))
        first = min(longest / 4, 1 / self.plant.pencil.slow_rate)  # The air turns over in about this time.
        finest = min(self.timing.time_step, self.timing.end_time / 200) / 8
        stops = self._stops(wiring, at_each_time_step=bool(wiring.noise.any()))
        return StepLimits(stops, first, longest, NONLINEAR_RESOLUTION, finest)

    def _stepped(
        self,
        wiring: Wiring,
        dynamics: Dynamics,
        tolerance: float,
        limits: StepLimits,
        snapshots: Snapshots,
        review: Review | None = None,
    ) -> Trajectory:
        """Run in implicit steps of the plant's own size."""
        count = len(wiring.law.K)
        plant = wired_plant(self.plant, dynamics, wiring)
        stepper = Stepper(plant, wiring.law, list(range(count)), np.zeros(count), tolerance)
        self.heat_meter = meter = self.plant.physics.heat_meter(plant.x0, plant.is_linear)
        stepped = march(
            stepper,
            wiring.signals,
            wiring.noise,
            limits,
            snapshots,
            partial(self._review_so_far, wiring, review),
            wiring.sampler,
            self._board.readings,
            lambda step: self._board.count_heat(meter, wiring, step.length, *step.means, step.end.x),
        )
        return self._resampled(wiring, stepped)

    def _review_so_far(self, wiring: Wiring, review: Review | None, run: SteppedRun) -> None:
        rows = np.ones(len(run.t), dtype=bool)
        if wiring.noise.any() and self.timing.is_chosen:
            # The prediction, which tells noise from swings, then has rows on the grid alone.
            steps = run.t / self.timing.time_step
            rows = np.abs(steps - np.round(steps)) <= 1 / TICKS
        if review:
            review(self._board.trajectory(wiring, run.t[rows], run.y[rows], run.v[rows], (np.nan, np.nan)))

    def _resampled(self, wiring: Wiring, stepped: SteppedRun) -> Trajectory:
        """Give a run with rows at its steps and on the even grid."""
        step = self.timing.time_step
        # A row just before each jump keeps the reference's edge sharp.
        extra = np.concatenate([stepped.t, wiring.signals.jumps - 2 * step / TICKS])
        is_off_grid = np.abs(extra / step - np.round(extra / step)) > 1 / TICKS
        t = np.union1d(self.timing.grid, extra[is_off_grid & (extra > 0)])
        t = t[t <= stepped.t[-1] * (1 + 1e-12)]
        y, v = (PchipInterpolator(stepped.t, rows)(t) for rows in (stepped.y, stepped.v))  # These add no extremes.
        run = self._board.trajectory(wiring, t, y, v, stepped.temperature_range)
        return self._finished(wiring, run, np.isin(t, self.timing.grid))

    def _stops(self, wiring: Wiring, at_each_time_step: bool) -> Array:
        """Give the times that no step may pass: the run's ends, and wherever something jumps or kinks."""
        end = self.timing.end_time
        grid = self.timing.grid if at_each_time_step else np.zeros(0)
        samples = wiring.sampler.times if wiring.sampler else np.zeros(0)
        stops = np.concatenate([[0, end], grid, samples, wiring.signals.breakpoints, wiring.signals.jumps])
        stops = np.unique(np.clip(stops, 0, end))
        # A jump is found to within a few ticks, and may be a breakpoint too. The last of such a group stands.
        stops = stops[np.diff(stops, append=np.inf) > 8 * self.timing.time_step / TICKS]
        return np.concatenate([[0.0], stops[1:]])

    def _finished(self, wiring: Wiring, run: Trajectory, is_on_grid: Array) -> Trajectory:
        """Keep only the rows of a time step that the user chose, and put in a sampled controller's exact inputs."""
        whole = run
        if self.timing.is_chosen and is_on_grid.sum() >= 2:
            run = whole.rows(is_on_grid)
        if wiring.sampler:
            return wiring.sampler.with_held_inputs(run)
        if run.peak_input < (1 - HIDDEN_PEAK) * whole.peak_input and whole.settling_time is not None:
            log.warning(
                f"time_step = {self.timing.time_step:g} misses the peak input: its rows reach {run.peak_input:.3g}, "
                f"and the loop {whole.peak_input:.3g}. Remove time_step, or lower it."
            )
        return run
