"""Turns the small model on which a study was simulated into the plain arrays that its result folder keeps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.export.form import arrays_of
from roomfenicsx.export.room import ExportedRoom
from roomfenicsx.results.small_room import write_small_room
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import on_root
from roomfenicsx.simulation.reduced.model import SmallRoom
from roomfenicsx.simulation.simulator import Simulator
from roomfenicsx.study.verdicts.outcome import Outcome


def store_small_room(path: Path, case: Case, simulator: Simulator, outcomes: Sequence[Outcome]) -> None:
    """Store the model of these runs, if they were made on a small one. A prediction or a trial does not count."""
    plant = simulator.plant
    methods = {outcome.method for outcome in outcomes}
    signals = [_signals(simulator, outcome.run) for outcome in outcomes]
    if "reduced" in methods and (learner := simulator.learner):
        kind = "nonlinear"
        ranges = [[[values.min(), values.max()] for values in each] for each in signals]
        arrays = nonlinear_arrays(learner.room, len(plant.actuators)) | {"x0": learner.start}
        arrays["learned_ranges"] = np.column_stack([np.min(ranges, axis=(0, 2)), np.max(ranges, axis=(0, 2))])
    elif "projection" in methods and (model := simulator.projected_plant):
        kind = "linearised" if case.is_nonlinear else "linear"
        B, Bd, f = np.hsplit(model.B, [len(plant.actuators), -1])
        arrays = {"A": model.A, "B": B, "Bd": Bd, "f": f[:, 0], "C": model.C}
        arrays |= {"y0": plant.first_readings(), "x0": np.zeros(len(f))}
    else:
        return
    # An input that the importer leaves unconnected keeps this value. For an actuator, that is to rest.
    first_disturbances = [values[0] for values in signals[0][len(plant.actuators) :]]
    arrays["first_signals"] = np.array([*_undriven(simulator).values(), *first_disturbances])
    room = ExportedRoom(kind, plant.actuators, plant.disturbances, plant.sensors, arrays)
    on_root(plant.comm, lambda: write_small_room(path, room))


def nonlinear_arrays(room: SmallRoom, actuators: int) -> dict[str, Array]:
    """Give the equations of a small room with so many actuators."""
    at = room.layout
    B, Bd = np.hsplit(room.B, [actuators])
    arrays = {"E": room.E, "A": room.A, "B": B, "Bd": Bd, "f": room.f, "C": room.C, "y0": room.y0}
    arrays["groups"] = np.diff([0, at.air.stop, at.heat.stop, at.velocity.stop])
    arrays |= arrays_of(room.transport, "transport_") | arrays_of(room.openings, "openings_")
    if room.mixing:
        arrays |= arrays_of(room.mixing, "mixing_") | {"mixing_flat": np.array(room.mixing.law.flat)}
        del arrays["mixing_law"]
    return arrays


def _signals(simulator: Simulator, run: Trajectory) -> list[Array]:
    """Give the values in a run of each of the plant's actuators, and then of each disturbance."""
    inputs = {name: np.array([value]) for name, value in _undriven(simulator).items()} | dict(run.other_inputs)
    inputs |= zip(run.actuators, run.u.T, strict=True)
    return [*inputs.values(), *run.w.T]


def _undriven(simulator: Simulator) -> dict[str, float]:
    """Give each actuator's input at t = 0 while no controller drives it."""
    plant = simulator.plant
    inputs = {name: plant.resting_inputs.get(name, 0.0) for name in plant.actuators}
    inputs |= {name: signal(np.zeros(1))[0] for name, signal in simulator.scenario.inputs.items()}
    return {name: float(np.clip(u, *plant.limits.get(name, (-np.inf, np.inf)))) for name, u in inputs.items()}
