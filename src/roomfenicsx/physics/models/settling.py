"""A flow that the air would stay in. Where the mixing is only our estimate, it is raised until there is one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.linalg.eigen.spectrum import Modes
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.conditions.nodal import Conditions
from roomfenicsx.physics.coupled.buoyancy import warn_of_backflow
from roomfenicsx.physics.coupled.fans import fans_of
from roomfenicsx.physics.flow.steady_flow import Flow, base_flow, steady_flow
from roomfenicsx.physics.models.nonlinear_room import Guess, NonlinearRoom
from roomfenicsx.physics.models.physical_room import plant_with_devices
from roomfenicsx.runtime.errors import NotConvergedError
from roomfenicsx.runtime.progress import log

RAISES = (1.5, 2, 3, 5, 8, 16)  # the factors on the estimate, tried in turn
UPSETS = 2  # how often the air is pushed out of a steady state that it would drift away from


@dataclass
class CoupledFlow(Flow):
    """The flow at a nonlinear room's operating point, which is known only with the whole room."""

    plant: Plant | None = None


@dataclass
class _SteadyFlow:
    """A steady state, and the modes that would grow from it."""

    model: NonlinearRoom
    plant: Plant
    growing: Modes | None

    @property
    def drifts(self) -> bool:
        """Whether the air would leave for another steady state, and not swing about this one."""
        return bool(self.growing and np.any(self.growing.values.imag == 0))

    @property
    def flow(self) -> CoupledFlow:
        return CoupledFlow(**vars(self.model.flow), plant=self.plant)


def settled_flow(room: Room, conditions: Conditions) -> Flow:
    """The room's steady flow; with buoyancy or fans, that at its operating point."""
    if room.case.is_nonlinear:
        flow = _coupled_flow(base_flow(room, conditions))
        warn_of_backflow(flow)
        return flow
    failures = []
    for mixed in _ever_more_mixed(conditions):
        try:
            return steady_flow(room, mixed)
        except NotConvergedError as error:
            failures.append(error)
    raise failures[0]


def _coupled_flow(base: Flow) -> CoupledFlow:
    fans = fans_of(base)
    failures = []
    unstable = []
    guess: Guess | None = None
    for mixed in _ever_more_mixed(base.conditions):
        try:
            candidate = _stable_if_possible(NonlinearRoom(replace(base, conditions=mixed), guess, fans))
        except NotConvergedError as error:
            failures.append(error)
            continue
        if not candidate.growing:
            return candidate.flow
        if mixed.mixing.estimated:
            candidate.plant.workspace.release()
        unstable.append(candidate)
        guess = candidate.model.guess(candidate.model.operating_point)
    if unstable:  # It can still be designed for, and the study warns of it.
        return unstable[0].flow
    raise failures[0]


def _ever_more_mixed(conditions: Conditions) -> Iterator[Conditions]:
    """The case's own conditions, and then the same with what was estimated raised."""
    yield conditions
    for factor in RAISES if conditions.mixing.estimated else ():
        log.info(f"The air does not settle. Trying {factor:g} times the estimated mixing")
        yield replace(conditions, mixing=conditions.mixing.raised_by(factor))


def _stable_if_possible(model: NonlinearRoom) -> _SteadyFlow:
    """Still air over a warm floor is a steady state too, but real air leaves it for one in which it circulates."""
    candidate = _examined(model)
    with suppress(NotConvergedError):
        for _ in range(UPSETS):
            if not candidate.growing or not candidate.drifts:
                break
            log.info("The air would not stay in this steady state. Letting it find another")
            drifting = candidate.growing[candidate.growing.values.imag == 0]
            pushed = candidate.model.upset(drifting.vectors[:, 0].real)
            candidate.plant.workspace.release()
            candidate = _examined(NonlinearRoom(model.base, pushed, model.equations.fans))
    return candidate


def _examined(model: NonlinearRoom) -> _SteadyFlow:
    """The model with its plant, and with its growing modes if the case needs a stable state."""
    plant = plant_with_devices(model)
    if not model.case.conventions.needs_stable_air:
        return _SteadyFlow(model, plant, None)
    return _SteadyFlow(model, plant, plant.primal.spectrum.right_of(MARGINAL * plant.pencil.slow_rate))
