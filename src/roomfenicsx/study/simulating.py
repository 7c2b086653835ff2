"""Simulates a study's controllers by the method that the case asks for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from roomfenicsx.control.controller import Controller
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.progress import log, muted, stage
from roomfenicsx.simulation.simulator import NO_SNAPSHOTS, Simulator
from roomfenicsx.study.outcome import Outcome
from roomfenicsx.study.storing import FieldWriter

PLAUSIBLE_AIR = (-30, 70)  # °C


@contextmanager
def surviving(name: str, failures: dict[str, str]) -> Iterator[None]:
    """One controller's failure must not cost the others their results."""
    try:
        yield
    except (SolveError, np.linalg.LinAlgError) as error:
        failures[name] = str(error)
        log.error(f"controllers.{name} failed: {error}")


def simulate_all(
    simulator: Simulator,
    controllers: dict[str, Controller],
    method: str,
    fields: FieldWriter | None,
    failures: dict[str, str],
) -> dict[str, Outcome]:
    predictions, outcomes = {}, {}
    simulator.take_over()
    if simulator.is_nonlinear(method):
        # All predictions first, as they share factorisations that the nonlinear runs have no use for.
        for name, controller in controllers.items():
            with surviving(name, failures), stage("simulate", f"Predicting {name}"), muted():
                predictions[name] = simulator.predicted(controller)
        simulator.release()
    for name, controller in controllers.items():
        if name not in failures:
            with surviving(name, failures), stage("simulate", f"Simulating {name}"):
                snapshots = fields.snapshots_of(name, simulator.timing) if fields else NO_SNAPSHOTS
                run = simulator.run(controller, method, snapshots)
                outcomes[name] = Outcome(run, predictions.get(name), simulator.method)
    if simulator.plant.duty.is_si and simulator.plant.origin.node_count:
        _warn_of_implausible_air(outcomes)
    return outcomes


def _warn_of_implausible_air(outcomes: dict[str, Outcome]) -> None:
    for name, outcome in outcomes.items():
        low, high = outcome.run.temperature_range
        if low < PLAUSIBLE_AIR[0] or high > PLAUSIBLE_AIR[1]:
            log.warning(
                f"With {name}, the air is between {low:.3g} and {high:.3g} °C, which is no room to live in. "
                "Give the actuators limits and their true sizes, and set air.buoyancy = true."
            )
