"""The stages of a study as plain functions. Under MPI, every rank calls each of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from roomfenicsx.case.device_tables import Simulation
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.settings import ControllerTable
from roomfenicsx.case.load import explain
from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.comfort import band
from roomfenicsx.case.signals.signal import Signal, read_signal
from roomfenicsx.case.tables import Table
from roomfenicsx.case.values import limits, units
from roomfenicsx.case.values import readers as values
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.design.choice import design_and_verify
from roomfenicsx.design.feasibility import describe
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.verdict import loop_of
from roomfenicsx.linalg.dense.balancing import Balancing, peak_gains
from roomfenicsx.physics.file_plant import file_plant
from roomfenicsx.predictive import Designed
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.environment import one_blas_thread, require_compiler
from roomfenicsx.runtime.errors import InputError, SolveError, suggest
from roomfenicsx.runtime.parallel import Comm, world
from roomfenicsx.runtime.progress import stage
from roomfenicsx.simulation.simulator import Experience, Simulator
from roomfenicsx.study.anticipating import automatic_keys
from roomfenicsx.study.scenario import SignalSet, goal_of

if TYPE_CHECKING:
    from roomfenicsx.physics.flow.steady_flow import Flow

type SignalLike = float | str | dict[str, Any] | Signal | Callable[[Array], Array]


@one_blas_thread
def solve_flow(case: Case, *, comm: Comm | None = None) -> "Flow":
    """Mesh the room, and find its steady air flow.

    With buoyancy or a fan, the flow and the temperature are solved together, at the operating point.

    Args:
        case: A case with a room, from `load_case`.
        comm: The MPI communicator. The default is `MPI.COMM_WORLD`.

    Returns:
        The flow, with `kinetic_energy`, `unknowns`, `newton_iterations`, `flux(boundary)` and `force(boundary)`.

    Raises:
        InputError: The case has a [plant] and no room, its tables do not fit its mesh, or there is no C compiler.
        SolveError: No steady flow was found, or the memory ran out.
    """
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
    """Make the model that controllers are designed for:  E x' = A x + B u + Bd w + f,  y = C x + y0.

    Args:
        source: A flow from `solve_flow`, or a case. For a case, the flow is solved first, or its [plant] is read.
        comm: The MPI communicator for a case. The default is `MPI.COMM_WORLD`. A flow keeps its own.

    Returns:
        The plant, with the names of the case's `actuators`, `disturbances` and `sensors`.

    Raises:
        InputError: The case does not fit its mesh, or the plant's file is not valid.
        SolveError: No steady flow or operating point was found.
    """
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
    """Find the plant's rightmost eigenvalues, which belong to its slowest and its unstable modes.

    Args:
        plant: The plant.
        count: How many to find. More are given where that completes a pair, or the unstable ones.

    Returns:
        The eigenvalues λ of A x = λ E x, rightmost first.

    Raises:
        InputError: `count` is negative, or no whole number.
        SolveError: The eigenvalue solver failed.
    """
    return plant.primal.spectrum.rightmost(max(1, _checked("count", values.count, count))).values


@one_blas_thread
def balanced_truncation(plant: Plant, order: int, *, disturbances: Sequence[str] | None = None) -> dict[str, Array]:
    """Reduce a stable plant to a small model  x' = A x + B u + Bd w,  y = C x,  of its changes from a steady state.

    Disturbances have units of their own, so each is weighted to move the sensors as much as the strongest actuator.

    Args:
        plant: The plant.
        order: The number of states to keep.
        disturbances: The names of those to keep, for the columns of Bd. The default is all. With none, the Hankel
            values are those from u to y alone.

    Returns:
        A dict of the arrays `A`, `B`, `Bd`, `C` and `hankel_singular_values`.

    Raises:
        InputError: `order` is negative or no whole number, or a name is unknown.
        SolveError: A mode of the plant does not decay.
    """
    order = _checked("order", values.count, order)
    if len(modes := plant.not_decaying()):
        raise SolveError(f"Balanced truncation needs a stable plant, and the mode at {describe(modes[0])} is not.")
    names = plant.disturbances if disturbances is None else disturbances
    if unknown := [name for name in names if name not in plant.disturbances]:
        raise InputError(f"disturbances: unknown name '{unknown[0]}'. {suggest(unknown[0], plant.disturbances)}")
    sources = np.hstack([plant.B, plant.Bd[:, [plant.disturbances.index(name) for name in names]]])
    system = (plant.primal.driven_by(sources) if names else plant.primal).projected(0.0, tolerance=1e-10)
    inputs = len(plant.actuators)
    weights = np.ones(sources.shape[1])
    if names:
        of_actuators, gains = np.split(peak_gains(system).max(axis=0, initial=0), [inputs])
        np.divide(of_actuators.max(initial=0) or 1.0, gains, out=weights[inputs:], where=gains > 0)
    balancing = Balancing(system.with_inputs_and_outputs(system.B * weights, system.C))
    reduced = balancing.truncated(order)
    B, Bd = np.hsplit(reduced.B / weights, [inputs])
    return {"A": reduced.A, "B": B, "Bd": Bd, "C": reduced.C, "hankel_singular_values": balancing.hankel_values}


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
) -> Any:
    """Design a controller that makes sensors follow their references, and verify that it stabilises the plant.

    The keywords are those of a case file's [controllers.NAME]. Each "auto" is chosen by the design.

    Args:
        plant: The plant. The controller keeps to its actuators' limits.
        frequencies: The angular frequencies to track and reject. List one d + 1 times for an amplitude of degree d.
            PI has 0 alone.
        kind: "dual-observer", "observer", "low-gain", "pi" or "predictive". "auto" chooses one of the first two.
        sensors: The names of the sensors to regulate. The default is all that are measured.
        actuators: The names of the actuators to use, at least as many. The default is all.
        alpha: For observers, the decay rate to ask for: a number, or one for each of the two Riccati equations.
        weight: For observers, the cost of input: likewise one number or two.
        order: For observers, the number of the observer's states to keep, or "full".
        state_weight: For observers, what the design keeps small: the "output", or the state in the "l2" or the
            "nodal" norm.
        epsilon: For low gain, about the rate at which the error decays.
        gain: For PI, a positive number or one for each sensor. Its sign follows from the plant.
        integral_time: For PI, a time or one for each sensor.
        design_plant: A plant with the same signals, such as a coarser model, from which observer gains come.
        **other_keys: Any other keys of [controllers.NAME], such as `lead`, `offset`, `horizon` or `forecasts`.

    Returns:
        A `Controller`, or for that kind a `PredictiveController`. Its `parameters` hold what the design used or
        chose, and its `stability_margin`.

    Raises:
        InputError: A value or a name is not valid, or there are fewer actuators than sensors.
        SolveError: The plant cannot be regulated so, or the closed loop is unstable. The message says what to change.
    """
    if unknown := [name for name in other_keys if name not in ControllerTable.model_fields]:
        raise TypeError(f"design_controller() got an unexpected keyword argument '{unknown[0]}'")
    own_keys = KINDS[_validated(ControllerTable, {"kind": kind}, plant).kind].keys.model_fields
    given = {
        "kind": kind,
        "frequencies": frequencies if "frequencies" in own_keys else [0],
        "sensors": [name for name in plant.sensors if name not in plant.goal.unmeasured]
        if sensors is None
        else sensors,
        "actuators": plant.actuators if actuators is None else actuators,
        "alpha": alpha,
        "weight": weight,
        "order": order,
        "state_weight": state_weight,
        "epsilon": epsilon,
    }
    other_keys |= {"gain": gain, "integral_time": integral_time}
    given |= {name: value for name, value in other_keys.items() if name in (*own_keys, "lead", "offset")}
    spec = Specification.of(_validated(ControllerTable, given, plant))
    if unread := [name for name in spec.sensors if name in plant.goal.unmeasured]:
        raise InputError(f"sensors: {unread[0]} has measured = false, so it cannot be read. List another.")
    if keys := automatic_keys(spec.keys):
        raise InputError(f'{keys[0]}: "auto" is found on a case\'s whole run. Use run_study, or give a number.')
    if KINDS[spec.kind].plans and not plant.goal.is_si:
        raise InputError('kind: a predictive controller plans by the clock. Use a case with units = "SI".')
    if not spec.frequencies:
        raise InputError("frequencies: list at least one, such as [0] for constant signals.")
    if not 0 < min(len(spec.sensors), 1 if KINDS[spec.kind].plans else math.inf) <= len(spec.actuators):
        raise InputError(
            f"{len(spec.actuators)} actuators ({', '.join(spec.actuators)}) cannot regulate {len(spec.sensors)} "
            f"sensors ({', '.join(spec.sensors)}). Choose one or more sensors, and at least as many actuators."
        )
    for name in KINDS[spec.kind].per_sensor_keys:
        if (entries := getattr(spec.keys, name)) is not None and len(entries) not in (1, len(spec.sensors)):
            raise InputError(f"{name}: give one number, or one for each sensor ({', '.join(spec.sensors)}).")
    verdict = design_and_verify(
        plant, spec, design_plant, small_room=Experience() if plant.physics.dynamics() else None
    )
    if not verdict.is_stable:
        pole = describe(verdict.loop.poles[0])
        raise SolveError(f"The closed loop is unstable, with a pole at {pole}. {verdict.cure}")
    return verdict.controller


@one_blas_thread
def stability_margin(plant: Plant, controller: Designed) -> float:
    """Find how fast the closed loop's slowest mode decays.

    Args:
        plant: Any plant that has the controller's actuators and sensors.
        controller: The controller. Its limits play no part.

    Returns:
        −Re λ of the closed loop's rightmost pole, which is negative if the loop is unstable.

    Raises:
        InputError: The plant lacks one of the controller's actuators or sensors.
        SolveError: The poles could not be found.
    """
    return loop_of(plant, controller).margin


@one_blas_thread
def simulate(
    plant: Plant,
    controller: Designed,
    references: Mapping[str, SignalLike] | None = None,
    disturbances: Mapping[str, SignalLike] | None = None,
    *,
    comfort: Mapping[str, Any] | None = None,
    end_time: float | str | None = None,
    time_step: float | str | None = None,
    method: str = "auto",
    seed: int = 0,
) -> Trajectory:
    """Run the closed loop in time.

    A signal is what a case file may hold, such as 21 or "sin(t)", or a function of an array of times. Those that
    are left out are 0, but in an SI or nonlinear room a disturbance stays as at the operating point.

    Args:
        plant: The plant.
        controller: A controller for some of its actuators and sensors.
        references: The signals that the sensors should follow, by sensor.
        disturbances: The signals of the disturbances, by name.
        comfort: In place of a reference, a sensor's [low, high] or a schedule of such pairs. Only a controller that was
            designed for a case with `comfort`, or a predictive one, holds one.
        end_time: The length of the run: a number, or for an SI plant also text such as "2 h". The default
            follows from the loop's poles and the signals.
        time_step: The time between the rows of the result, given likewise.
        method: "auto" steps a linear plant on a checked projection, and a nonlinear room in full or, for a day or more,
            as "reduced" does: on a small model that is checked as it goes. "full" uses neither. "linear" simulates the
            linearisation of a nonlinear room.
        seed: The seed of the sensors' noise.

    Returns:
        The trajectory: the times `t`, and `y`, `reference`, `error`, `u` and `w` with a row for each time.

    Raises:
        InputError: A name, a signal or a setting is not valid, a signal's table ends before the run does, or
            there would be too many steps.
        SolveError: The time stepping failed.
    """
    given = {"end_time": end_time, "time_step": time_step, "method": method, "seed": seed}
    settings = _validated(Simulation, {key: value for key, value in given.items() if value is not None}, plant)
    bands = {}
    for name, edges in (comfort or {}).items():
        if name not in plant.sensors:
            raise InputError(f"comfort: unknown name '{name}'. {suggest(name, plant.sensors)}")
        if name in (references or {}):
            raise InputError(f"comfort.{name}: takes the place of its reference. Remove one of them.")
        bands[name] = _checked(f"comfort.{name}", partial(band, scope=Scope(plant.goal.is_si, "°C")), edges)
    signals = SignalSet(
        _signals("references", references, plant.sensors, "°C" if plant.goal.is_si else None),
        _signals("disturbances", disturbances, plant.disturbances, units.ANY if plant.goal.is_si else None),
        bands,
    )
    poles = [] if settings.end_time else [loop_of(plant, controller).poles]
    timing = signals.timing(plant, [controller], poles, settings.end_time, settings.time_step)
    if timing.steps > limits.TIME_STEPS:
        raise InputError(f"time_step: {timing.steps:,} steps are more than {limits.TIME_STEPS:,}. Raise it.")
    if timing.end_time > signals.end * (1 + 1e-9):
        raise InputError(f"end_time: a signal's table ends at t = {signals.end:g}. Shorten the run.")
    return Simulator(plant, signals.scenario(plant, timing, settings.seed)).run(controller, settings.method)


def _signals(
    role: str, given: Mapping[str, SignalLike] | None, known: tuple[str, ...], unit: str | None
) -> dict[str, Signal]:
    """Read signals by name. `role` names the argument in errors, and `unit` is that of plain numbers."""
    signals = {}
    for name, signal in (given or {}).items():
        if name not in known:
            raise InputError(f"{role}: unknown name '{name}'. {suggest(name, known)}")
        signals[name] = _checked(f"{role}.{name}", partial(read_signal, unit=unit), signal)
    return signals


def _validated[T: Table](table: type[T], given: dict[str, Any], plant: Plant) -> T:
    """Read arguments as the keys of a case file's table, in the plant's units."""
    try:
        return table.model_validate(given, context=Scope(plant.goal.is_si))
    except ValidationError as error:
        raise InputError(explain(error.errors()[0])) from None


def _checked[T](key: str, read: Callable[[Any], T], value: Any) -> T:
    """Read one argument, and name it in the error."""
    try:
        return read(value)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
