"""The stages of a study as plain functions. Under MPI, every rank calls each of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.settings import ControllerTable
from roomfenicsx.case.load import explain
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import Signal, read_signal
from roomfenicsx.case.tables import Simulation, Table
from roomfenicsx.case.values import limits, units
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.control.closed_loop import close_loop
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.controller import Controller
from roomfenicsx.design.choice import design_and_verify
from roomfenicsx.design.feasibility import describe
from roomfenicsx.design.specification import Specification
from roomfenicsx.linalg.dense.balancing import Balancing
from roomfenicsx.physics.file_plant import file_plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread, require_compiler
from roomfenicsx.runtime.errors import InputError, SolveError, suggest
from roomfenicsx.runtime.parallel import Comm, world
from roomfenicsx.runtime.progress import stage
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study.scenario import SignalSet, goal_of

if TYPE_CHECKING:
    from roomfenicsx.physics.flow.steady_flow import Flow

type SignalLike = float | str | dict[str, Any] | Signal | Callable[[Array], Array]


@one_blas_thread
def solve_flow(case: Case, *, comm: Comm | None = None) -> "Flow":
    """Mesh the room, and find its steady air flow."""
    from roomfenicsx.mesh.room import Room
    from roomfenicsx.physics.conditions.nodal import read_conditions
    from roomfenicsx.physics.flow.steady_flow import flow_unknowns
    from roomfenicsx.physics.models.settling import settled_flow

    if case.plant:
        raise case.error("plant", "this case has no room, and so no flow. Pass it to assemble_plant.")
    require_compiler()
    with stage("mesh", "Meshing"):
        room = Room(case, comm or world())
        conditions = read_conditions(room)
    unknowns = flow_unknowns(room)
    announcement = f"Solving the air flow, with {unknowns:,} unknowns" if unknowns else ""
    if case.is_nonlinear:
        announcement = "Solving the air flow and the temperature together, at the operating point"
    with stage("flow", announcement):
        return settled_flow(room, conditions)


@one_blas_thread
def assemble_plant(source: "Flow | Case", *, comm: Comm | None = None) -> Plant:
    """The temperature model in a solved flow, or the plant of a case."""
    if isinstance(source, Case) and source.plant:
        with stage("plant", "Reading the plant"):
            plant = file_plant(source, source.plant.file, comm or world())
        return replace(plant, goal=goal_of(source, plant))
    from roomfenicsx.physics.room_plant import room_plant

    flow = solve_flow(source, comm=comm) if isinstance(source, Case) else source
    with stage("plant", "Assembling the temperature model"):
        plant = room_plant(flow)
    return replace(plant, goal=goal_of(flow.room.case, plant))


@one_blas_thread
def spectrum(plant: Plant, count: int = 6) -> Array:
    """The rightmost eigenvalues, rightmost first: `count` of them, both of a pair, and all unstable ones."""
    return plant.primal.spectrum.rightmost(max(1, _checked("count", values.count, count))).values


@one_blas_thread
def balanced_truncation(plant: Plant, order: int) -> dict[str, Array]:
    """A stable plant's reduced model  x' = A x + B u, y = C x,  as A, B, C and `hankel_singular_values`."""
    order = _checked("order", values.count, order)
    if len(modes := plant.not_decaying()):
        raise SolveError(f"Balanced truncation needs a stable plant, and the mode at {describe(modes[0])} is not.")
    balancing = Balancing(plant.primal.projected(0.0, tolerance=1e-10))
    reduced = balancing.truncated(order)
    return {"A": reduced.A, "B": reduced.B, "C": reduced.C, "hankel_singular_values": balancing.hankel_values}


@one_blas_thread
def design_controller(
    plant: Plant,
    frequencies: Sequence[float] = (0,),
    *,
    kind: str = "auto",
    sensors: Sequence[str] | None = None,
    actuators: Sequence[str] | None = None,
    alpha: float | tuple[float, float] | str = "auto",
    weight: float | tuple[float, float] | str = "auto",
    order: int | str = "auto",
    state_weight: str = "auto",
    epsilon: float | str = "auto",
    gain: float | Sequence[float] | str = "auto",
    integral_time: float | Sequence[float] | str = "auto",
    design_plant: Plant | None = None,
    **other_keys: Any,
) -> Controller:
    """A controller that is verified to stabilise `plant`, or else a SolveError.

    The keywords are those of a case file's [controllers.NAME]. List a frequency d + 1 times for an amplitude
    of degree d. Observer gains come from `design_plant`, such as a coarser model, if one is given.
    """
    if unknown := [name for name in other_keys if name not in ControllerTable.model_fields]:
        raise TypeError(f"design_controller() got an unexpected keyword argument '{unknown[0]}'")
    own_keys = KINDS[_validated(ControllerTable, {"kind": kind}, plant).kind].keys.model_fields
    given = {
        "kind": kind,
        "frequencies": frequencies if "frequencies" in own_keys else [0],
        "sensors": plant.sensors if sensors is None else sensors,
        "actuators": plant.actuators if actuators is None else actuators,
        "alpha": alpha,
        "weight": weight,
        "order": order,
        "state_weight": state_weight,
        "epsilon": epsilon,
    }
    other_keys |= {"gain": gain, "integral_time": integral_time}
    given |= {name: value for name, value in other_keys.items() if name in own_keys}
    spec = Specification.of(_validated(ControllerTable, given, plant))
    if not spec.frequencies:
        raise InputError("frequencies: list at least one, such as [0] for constant signals.")
    if not 0 < len(spec.sensors) <= len(spec.actuators):
        raise InputError(
            f"{len(spec.actuators)} actuators ({', '.join(spec.actuators)}) cannot regulate {len(spec.sensors)} "
            f"sensors ({', '.join(spec.sensors)}). Choose one or more sensors, and at least as many actuators."
        )
    verdict = design_and_verify(plant, spec, design_plant)
    if not verdict.is_stable:
        pole = describe(verdict.loop.poles[0])
        raise SolveError(f"The closed loop is unstable, with a pole at {pole}. {verdict.cure}")
    return verdict.controller


@one_blas_thread
def stability_margin(plant: Plant, controller: Controller) -> float:
    """−Re λ of the closed loop's rightmost pole on this plant: negative if the loop is unstable."""
    return close_loop(plant, controller).margin


@one_blas_thread
def simulate(
    plant: Plant,
    controller: Controller,
    references: Mapping[str, SignalLike] | None = None,
    disturbances: Mapping[str, SignalLike] | None = None,
    *,
    end_time: float | str | None = None,
    time_step: float | str | None = None,
    method: str = "auto",
    seed: int = 0,
) -> Trajectory:
    """The closed loop in time. A signal is what a case file may hold, or a function of an array of times.

    The keywords are those of a case file's [simulation].
    """
    given = {"end_time": end_time, "time_step": time_step, "method": method, "seed": seed}
    settings = _validated(Simulation, {key: value for key, value in given.items() if value is not None}, plant)
    signals = SignalSet(
        _signals("references", references, plant.sensors, "°C" if plant.goal.is_si else None),
        _signals("disturbances", disturbances, plant.disturbances, units.ANY if plant.goal.is_si else None),
    )
    poles = [] if settings.end_time else [close_loop(plant, controller).poles]
    timing = signals.timing(plant, [controller], poles, settings.end_time, settings.time_step)
    if timing.steps > limits.TIME_STEPS:
        raise InputError(f"time_step: {timing.steps:,} steps are more than {limits.TIME_STEPS:,}. Raise it.")
    if timing.end_time > signals.end * (1 + 1e-9):
        raise InputError(f"end_time: a signal's table ends at t = {signals.end:g}. Shorten the run.")
    return Simulator(plant, signals.scenario(plant, timing, settings.seed)).run(controller, settings.method)


def _signals(
    role: str, given: Mapping[str, SignalLike] | None, known: tuple[str, ...], unit: str | None
) -> dict[str, Signal]:
    signals = {}
    for name, signal in (given or {}).items():
        if name not in known:
            raise InputError(f"{role}: unknown name '{name}'. {suggest(name, known)}")
        signals[name] = _checked(f"{role}.{name}", partial(read_signal, unit=unit), signal)
    return signals


def _validated[T: Table](table: type[T], given: dict[str, Any], plant: Plant) -> T:
    try:
        return table.model_validate(given, context=Scope(plant.goal.is_si))
    except ValidationError as error:
        raise InputError(explain(error.errors()[0])) from None


def _checked[T](key: str, read: Callable[[Any], T], value: Any) -> T:
    try:
        return read(value)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
