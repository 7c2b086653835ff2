"""From a room's flow to a plant that is sound, with a word on whatever a user should know of it."""

import numpy as np

from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.physics.coupled.buoyancy import warn_if_it_would_matter
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.heat.balance import share_lost
from roomfenicsx.physics.heat.transport import OSCILLATES, Conservative, SkewSymmetric, Supg
from roomfenicsx.physics.models.linear_room import LinearRoom
from roomfenicsx.physics.models.physical_room import PhysicalRoom, plant_with_devices
from roomfenicsx.physics.models.room_model import RoomModel
from roomfenicsx.physics.models.settling import CoupledFlow
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log

UNBALANCED = 0.05  # A scheme has failed if it loses this share of the heat that passes through the room.


def room_plant(flow: Flow) -> Plant:
    """The plant of the room with this flow. A scheme that turns out wrong on this mesh gives way to a sound one."""
    plant = flow.plant if isinstance(flow, CoupledFlow) and flow.plant else plant_with_devices(LinearRoom(flow))
    if flaw := _flaw_of(plant):
        if flow.room.case.air.stabilization == "none":
            log.warning(f'{flaw}. Set air.stabilization = "conservative", or use smaller cells.')
        else:
            log.warning(f'{flaw}, so air.stabilization = "conservative" is used. Confirm it, or use smaller cells.')
            plant.workspace.release()
            plant = plant_with_devices(_physical_room(plant).model.with_scheme(Conservative))
    _warn_of_doubts(_physical_room(plant).model)
    return plant


def _flaw_of(plant: Plant) -> str | None:
    """What shows that the discretisation of heat has failed, if anything does."""
    physics = _physical_room(plant)
    model = physics.model
    if isinstance(model.scheme, SkewSymmetric) or (
        model.scheme.peclet <= OSCILLATES and not _uses_operating_point(model)
    ):
        return None
    if model.operating_point and (lost := share_lost(model.flow, physics.heat_balance)) > UNBALANCED:
        return f"The heat balance of the operating point misses by {lost:.0%} on this mesh"
    is_passive = not physics.room.case.air.buoyancy and largest(plant.comm, model.flow.conditions.reaction) <= 0
    if isinstance(model.scheme, Supg) and is_passive and np.any(plant.not_decaying().real > _rounding(plant)):
        return "With SUPG, this passive room gets a false mode that grows"
    return None


def _warn_of_doubts(model: RoomModel) -> None:
    mixing = model.flow.conditions.mixing
    model.scheme.warn_of_coarse_cells()
    if mixing.raised > 1:
        keys = " and ".join(mixing.estimated)
        log.warning(
            f"The air would not settle with the estimated {keys}, so the estimate was raised {mixing.raised:g} times. "
            f"Set air.{mixing.estimated[0]} to choose your own."
        )
    if _uses_operating_point(model) and (point := model.operating_point):
        set_points = model.set_points
        set_points.warn_of_limits(model.needed_inputs(point), model.readings(point)[set_points.sensors])
        warn_if_it_would_matter(model.flow, model.nodal(point.state))


def _uses_operating_point(model: RoomModel) -> bool:
    """For other rooms, finding it would cost a factorisation that the user may never need."""
    return model.case.rests_at_operating_point or any(actuator.limits for actuator in model.case.actuators.values())


def _rounding(plant: Plant) -> float:
    return MARGINAL * plant.pencil.slow_rate


def _physical_room(plant: Plant) -> PhysicalRoom:
    assert isinstance(plant.physics, PhysicalRoom)
    return plant.physics
