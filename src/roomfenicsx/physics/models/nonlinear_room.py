"""A room with buoyancy or fans. Its plant is the linearisation at the operating point, with a singular E."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from roomfenicsx.control.plant.air_terms import AirTerms
from roomfenicsx.linalg.pencils.sparse_pencil import SparsePencil
from roomfenicsx.linalg.solvers.memory import free_memory
from roomfenicsx.physics import solver_choice
from roomfenicsx.physics.conditions.nodal import read_conditions
from roomfenicsx.physics.coupled.boussinesq import Boussinesq
from roomfenicsx.physics.coupled.buoyancy import buoyancy_vector, neutral_temperature
from roomfenicsx.physics.coupled.fans import Fan, fans_of
from roomfenicsx.physics.coupled.openings import Opening
from roomfenicsx.physics.coupled.projectable import air_terms
from roomfenicsx.physics.coupled.steady_state import NoSteadyStateError, SteadyState
from roomfenicsx.physics.discretisation.coarse import coarser_room, on_finer_grid
from roomfenicsx.physics.flow.steady_flow import Flow, base_flow
from roomfenicsx.physics.heat.transport import Galerkin, Supg, scheme_for
from roomfenicsx.physics.models.linear_room import LinearRoom
from roomfenicsx.physics.models.room_model import RoomModel
from roomfenicsx.physics.operating_point import OperatingPoint, SetPoints, linear_operating_point
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError, SolveError
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log, muted, tick

# By dimension: above so many nodes, the room is first solved on cells so many times as large.
COARSE_START = {2: (3_000, 2.0), 3: (4_000, 2.0)}
WELL_MIXED = 100  # the factor on the diffusivity, for a first guess of the inputs
ALIKE = 0.1  # the ratio of the steady gain's singular values below which that guess holds only the sensors' mean


@dataclass(frozen=True)
class Guess:
    """A start for the search for the steady state, with its fields at the local nodes."""

    temperature: Array
    velocity: Array
    signals: Array
    is_steady: bool = True  # Newton's method may start from it. Otherwise the room must settle first.


class NonlinearRoom(RoomModel):
    """Making one finds its operating point. It is also the `Dynamics` of its plant."""

    operating_point: OperatingPoint

    def __init__(
        self,
        base: Flow,
        guess: Guess | None = None,
        fans: list[Fan] | None = None,
        scheme: type[Galerkin] | None = None,
    ) -> None:
        """`base` is a flow that fits the boundary with the fans at 0. Fans that are known already may be given."""
        super().__init__(base, scheme)
        self.base = base
        if self.case.solver.linear == "iterative":
            log.warning('solver.linear = "iterative" is not used with buoyancy or fans: that room is factorised.')
        self._options = solver_choice.for_coupled_room(self.room)
        self._iterations: list[int] = []
        point = self._solve(guess or self._coarse_guess(), fans_of(base) if fans is None else fans)
        equations = self.equations
        self.operating_point = point = replace(point, state=equations.settle_at(point.state, point.signals))
        self.heat = equations.heat
        self.unknowns = equations.unknowns
        self.fixed = equations.fixed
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
        return NonlinearRoom(base, self.guess(self.operating_point), self.equations.fans, self.forced_scheme)

    def with_scheme(self, scheme: type[Galerkin]) -> "NonlinearRoom":
        return NonlinearRoom(self.base, self.guess(self.operating_point), self.equations.fans, scheme)

    def guess(self, point: OperatingPoint) -> Guess:
        """This point as a start for a like room."""
        z = self.equations.local(point.state)
        return Guess(z[self.equations.air], z[self.equations.velocity].reshape(self.room.nodes.shape), point.signals)

    def upset(self, mode: Array) -> Guess:
        """The operating point, pushed along a growing mode until the air moves as fast as a plume would."""
        point = self.operating_point
        speeds = np.abs(self.unknowns.spread(mode)[self.equations.velocity])
        size = self.equations.scales(point.state).speed / (largest(self.room.comm, speeds) or np.inf)
        pushed = replace(point, state=point.state + size * mode[: len(point.state)])
        return replace(self.guess(pushed), is_steady=False)

    def velocity(self, state: Array) -> Array:
        return self.local(state)[self.equations.velocity].reshape(self.room.nodes.shape)

    def air_residual(self, point: OperatingPoint) -> Array:
        return self.equations.local_residual(point.state, point.signals)[self.equations.air]

    def other_outflows(self, point: OperatingPoint) -> Array:
        outflows = super().other_outflows(point)
        if self._openings:
            z = self.local(point.state)
            v = z[self.equations.velocity].reshape(self.room.nodes.shape)
            for number, opening in self._openings.items():
                outflows[number] += opening.added_outflow(z[self.equations.air], v, point.signals)
        return outflows

    def dynamics(self) -> "NonlinearRoom":
        return self

    def air_terms(self) -> AirTerms:
        return air_terms(self.equations, self.operating_point.state, self.operating_point.signals)

    def residual(self, x: Array, rate: Array, u: Array, w: Array) -> Array:
        return self.equations.residual(x, rate, np.concatenate([u, w, [1.0]]))

    def linearised(self, x: Array, u: Array, w: Array) -> SparsePencil:
        E, A = self.equations.derivatives(x, np.concatenate([u, w, [1.0]]))
        return SparsePencil(E, A, self._options, self._slow_rate)

    @cached_property
    def _openings(self) -> dict[int, Opening]:
        """The inlets and outlets, by their numbers among the boundaries."""
        names = enumerate(self.base.conditions.thermal)
        return {
            i: Opening(self.heat.sources, name) for i, name in names if self.case.all_boundaries[name].kind != "wall"
        }

    def _solve(self, guess: Guess | None, fans: list[Fan]) -> OperatingPoint:
        """Find the steady state. Whether SUPG is needed shows only in the answer, so that may take a second turn."""
        base = self.base
        neutral = neutral_temperature(base, self.set_points)
        near, calm = (guess, guess) if guess else self._first_guesses(neutral)
        scheme = self.forced_scheme or scheme_for(replace(base, velocity=near.velocity))
        while True:
            self.equations = Boussinesq(base, buoyancy_vector(base, neutral), neutral, fans, scheme)
            search = SteadyState(self.equations, self.set_points, self._options)
            failure = None
            try:
                point = search.find(self._point(near) if near.is_steady else None, self._point(calm))
                near = calm = self.guess(point)
            except NoSteadyStateError as error:
                point = error.last
                failure = error
            self._iterations += search.newton.linear_iterations
            if scheme is Galerkin and scheme_for(replace(base, velocity=self.guess(point).velocity)) is Supg:
                scheme = Supg
            elif failure:
                raise failure
            else:
                return point

    def _first_guesses(self, neutral: float) -> tuple[Guess, Guess]:
        """A start for Newton's method, which is the room with its flow held, and one from which the room can settle.

        A real room starts well mixed. Without buoyancy its air would be far from its true temperature, and Newton's
        method would often find a state that the air does not stay in.
        """
        base = self.base
        settles_first = self.case.conventions.needs_stable_air
        with muted():
            held = LinearRoom(replace(base, conditions=base.conditions.with_air(1, WELL_MIXED if settles_first else 1)))
        calm = Guess(np.full(len(self.room.nodes), neutral), base.velocity, self.set_points.uncontrolled)
        set_points = SetPoints(self.case, ALIKE) if settles_first else self.set_points
        if not (point := linear_operating_point(held.plant, set_points, held.heat.is_sealed)):
            if held.heat.is_sealed and base.conditions.is_closed:
                cure = "Give a wall a way to pass heat, or add a controller."
                raise self.case.error("walls", f"no heat can leave, so a room that gains heat never settles. {cure}")
            return calm, calm
        near = Guess(held.local(point.state)[: len(self.room.nodes)], base.velocity, point.signals, not settles_first)
        if settles_first or not self.set_points.sensors:
            return near, near
        return near, replace(calm, signals=point.signals) if held.heat.is_sealed else calm

    def _coarse_guess(self) -> Guess | None:
        """The steady state on a coarser grid, if this one is worth it and that one has any."""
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

    def _point(self, guess: Guess) -> OperatingPoint:
        """The state that has the guess's air, with the walls in balance."""
        equations = self.equations
        z = equations.fixed.copy()
        z[: equations.heat.size] = equations.heat.in_balance(guess.temperature, guess.signals)
        z[equations.velocity] = guess.velocity.ravel()
        return OperatingPoint(equations.unknowns.states_of(z - equations.fixed, guess.signals), guess.signals)

    def _linearise(self, point: OperatingPoint) -> None:
        """Make the plant, and the scales by which a simulation measures its errors."""
        equations = self.equations
        x = point.state
        u, w = np.split(point.signals[:-1], [len(self.case.actuators)])
        scales = equations.scales(x)
        notable = self.case.conventions.notable_temperature or scales.temperature / 4
        self.scales = equations.state_scales(replace(scales, temperature=notable, pressure=np.inf))
        self._slow_rate = self.heat.slow_rate(self.flow.mean_speed)
        pencil = self.linearised(x, u, w)
        mass = equations.mass() if equations.scheme is Supg or self.unknowns.boundary_lags else pencil.E_matrix
        sources = equations.sources(x, point.signals)
        forcing = -pencil.A(x[:, None])[:, 0] - sources @ point.signals[:-1]
        forcing[self.unknowns.states["pressure"]] = 0
        first_signals = np.r_[u, self._first_signals()[len(u) :]]
        initial = self._point(Guess(self.base.conditions.initial_temperature, self.flow.velocity, first_signals))
        self.plant = self._plant(pencil, mass, np.column_stack([sources, forcing]), initial.state)
        self._rest_at(point)
