"""A room with buoyancy or fans. Its plant is the linearisation at the operating point, with a singular E."""

from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.solvers.memory import free_memory
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.conditions.nodal import read_conditions
from roomfenicsx.physics.coupled.boussinesq import Boussinesq
from roomfenicsx.physics.coupled.buoyancy import buoyancy_vector, neutral_temperature
from roomfenicsx.physics.coupled.fans import Fan, fans_of
from roomfenicsx.physics.coupled.steady_state import NoSteadyStateError, SteadyState
from roomfenicsx.physics.discretisation.coarse import coarser_room, on_finer_grid
from roomfenicsx.physics.flow.steady_flow import Flow, base_flow
from roomfenicsx.physics.heat.transport import Galerkin, scheme_for
from roomfenicsx.physics.models.room_model import LinearRoom, RoomModel
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints, linear_operating_point
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log, muted, tick

COARSE_START = {2: (3_000, 2.0), 3: (4_000, 2.0)}  # by dimension: above so many nodes, from cells so much larger
WELL_MIXED = 100  # times the diffusivity, for a first guess of the inputs
ALIKE = 0.1  # the ratio of the steady gain's singular values below which that guess holds only the sensors' mean


@dataclass(frozen=True)
class Guess:
    """At the local nodes."""

    temperature: Array
    velocity: Array
    signals: Array
    is_steady: bool = True  # so that Newton's method can start from it


class NonlinearRoom(RoomModel):
    """It is also the `Dynamics` of its plant."""

    operating_point: OperatingPoint

    def __init__(
        self, base: Flow, near: Guess | None = None, fans: list[Fan] | None = None, scheme: type[Galerkin] | None = None
    ) -> None:
        """`base` is the flow without buoyancy, and with the fans at 0."""
        super().__init__(base, scheme)
        self.base = base
        if self.case.air.velocity or self.case.flow:
            raise self.case.error("air", "a given flow cannot change. Remove it, or else buoyancy and fans.")
        if self.case.solver.linear == "iterative":
            log.warning('solver.linear = "iterative" is not used with buoyancy or fans: that room is factorised.')
        self._options = solver_choice.for_coupled_room(self.room)
        self._iterations: list[int] = []
        point = self._solve(near or self._coarse_guess(), fans_of(base) if fans is None else fans, scheme)
        equations = self.equations
        equations.fix_added_mixing(point.state, point.signals)
        self.heat, self.unknowns, self.fixed = equations.heat, equations.unknowns, equations.fixed
        self.operating_point = point = replace(point, state=equations.rebase(point.state))
        self.flow = replace(
            equations.flow_at(point.state, point.signals),
            unknowns=self.unknowns.order,
            newton_iterations=len(self._iterations),
            linear_iterations=self._iterations,
        )
        self.scheme = equations.scheme(self.flow)
        self._linearise(point)
        free_memory(self.room.comm)

    def with_air(self, nu_factor: float, kappa_factor: float) -> "NonlinearRoom":
        base = replace(self.base, conditions=self.base.conditions.with_air(nu_factor, kappa_factor))
        return NonlinearRoom(base, self.guess(self.operating_point), self.equations.fans, self.fixed_scheme)

    def with_scheme(self, scheme: type[Galerkin]) -> "NonlinearRoom":
        return NonlinearRoom(self.base, self.guess(self.operating_point), self.equations.fans, scheme)

    def upset(self, mode: Array) -> Guess:
        """The operating point, pushed along a growing mode until the air moves as fast as a plume would."""
        equations, point = self.equations, self.operating_point
        speeds = np.abs(self.unknowns.spread(mode)[equations.velocity])
        size = equations.scales(point.state).speed / (largest(self.room.comm, speeds) or np.inf)
        pushed = replace(point, state=point.state + size * mode[: len(point.state)])
        return replace(self.guess(pushed), is_steady=False)

    def velocity(self, state: Array) -> Array:
        return self.local(state)[self.equations.velocity].reshape(self.room.nodes.shape)

    def air_residual(self, point: OperatingPoint) -> Array:
        return self.equations.local_residual(point.state, point.signals)[self.equations.air]

    def dynamics(self) -> "NonlinearRoom":
        return self

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        return self.equations.residual(x, rate, np.concatenate([u, w, [1.0]]))

    def linearised(self, x: Array, u: Array, w: Array) -> SparsePencil:
        E, A = self.equations.derivatives(x, np.concatenate([u, w, [1.0]]))
        return SparsePencil(E, A, self._options, self._slow_rate)

    def _solve(self, guess: Guess | None, fans: list[Fan], scheme: type[Galerkin] | None) -> OperatingPoint:
        """Whether SUPG is needed shows only in the answer, so it may take a second turn."""
        base, set_points = self.base, self.set_points
        neutral = neutral_temperature(base, set_points)
        near, calm = (guess, guess) if guess else self._first_guesses(neutral)
        tried = scheme or scheme_for(replace(base, velocity=near.velocity))
        while True:
            self.equations = Boussinesq(base, buoyancy_vector(base, neutral), neutral, fans, tried)
            search, failure = SteadyState(self.equations, set_points, self._options), None
            try:
                point = search.find(self._point(near) if near.is_steady else None, self._point(calm))
                near = calm = self.guess(point)
            except NoSteadyStateError as error:
                point, failure = error.last, error
            self._iterations += search.newton.linear_iterations
            needed = scheme_for(replace(base, velocity=self.guess(point).velocity))
            if scheme or tried is not Galerkin or needed is Galerkin:
                if failure:
                    raise failure
                return point
            tried = needed

    def _first_guesses(self, neutral: float) -> tuple[Guess, Guess]:
        """For Newton's method, the room with its flow held; and a start from which the room can settle.

        Without buoyancy, a real room's air would be far from its true temperature. It starts well mixed instead.
        """
        base, is_real = self.base, self.case.is_si
        with muted():
            unmoved = LinearRoom(replace(base, conditions=base.conditions.with_air(1, WELL_MIXED)) if is_real else base)
        calm = Guess(np.full(len(self.room.nodes), neutral), base.velocity, self.set_points.uncontrolled)
        set_points = SetPoints(self.case, ALIKE) if is_real else self.set_points
        if not (linear := linear_operating_point(unmoved.plant, set_points, unmoved.is_sealed)):
            if unmoved.is_sealed and base.conditions.is_closed:
                cure = "Give a wall a way to pass heat, or add a controller."
                raise self.case.error("walls", f"no heat can leave, so a room that gains heat never settles. {cure}")
            return calm, calm
        near = Guess(unmoved.local(linear.state)[: len(self.room.nodes)], base.velocity, linear.signals, not is_real)
        if unmoved.is_sealed:
            calm = replace(calm, signals=linear.signals)
        return near, calm if self.set_points.sensors and not is_real else near

    def _coarse_guess(self) -> Guess | None:
        try:
            with muted():
                if not (room := coarser_room(self.room, *COARSE_START[self.room.dimension])):
                    return None
                tick(f"solving first on larger cells, of {room.cell_size:.3g}")
                coarse = NonlinearRoom(base_flow(room, read_conditions(room)))
        except (InputError, SolveError):
            return None
        guess = coarse.guess(coarse.operating_point)
        fine = on_finer_grid(room, np.column_stack([guess.temperature, guess.velocity]), self.room)
        return Guess(fine[:, 0], fine[:, 1:], guess.signals)

    def guess(self, point: OperatingPoint) -> Guess:
        equations = self.equations
        z = equations.local(point.state)
        return Guess(z[equations.air], z[equations.velocity].reshape(self.room.nodes.shape), point.signals)

    def _point(self, guess: Guess) -> OperatingPoint:
        equations = self.equations
        z = equations.fixed.copy()
        z[: equations.heat.size] = equations.heat.in_balance(guess.temperature, guess.signals)
        z[equations.velocity] = guess.velocity.ravel()
        return OperatingPoint(equations.unknowns.states_of(z - equations.fixed, guess.signals), guess.signals)

    def _linearise(self, point: OperatingPoint) -> None:
        equations, x, inputs = self.equations, point.state, len(self.case.actuators)
        scales = equations.scales(x)
        equations.weights[equations.is_flow] = (scales.temperature / scales.speed) ** 2
        that_matter = replace(scales, temperature=1.0 if self.case.is_si else scales.temperature / 4, pressure=np.inf)
        self.scales = equations.of_each_state(that_matter)
        self._slow_rate = self.heat.slow_rate(self.flow.mean_speed)
        pencil = self.linearised(x, point.signals[:inputs], point.signals[inputs:-1])
        mass = equations.mass() if self.scheme.name == "supg" or self.unknowns.boundary_lags else pencil.E_matrix
        sources = equations.sources(x, point.signals)
        forcing = -pencil.A(x[:, None])[:, 0] - sources @ point.signals[:-1]
        forcing[self.unknowns.states[-1]] = 0
        signals = np.r_[point.signals[:inputs], self._first_signals()[inputs:]]
        initial = self._point(Guess(self.base.conditions.initial_temperature, self.flow.velocity, signals))
        self.plant = self._plant(pencil, mass, np.column_stack([sources, forcing]), initial.state)
        self._rest_at(point)
