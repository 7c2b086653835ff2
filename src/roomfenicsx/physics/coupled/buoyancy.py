"""The force b (θ − θ₀) on warm air, and whether a room can do without it."""

from functools import partial

import numpy as np

from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.conditions.inlets import flow_text
from roomfenicsx.physics.conditions.nodal import ROOM_TEMPERATURE
from roomfenicsx.physics.coupled.scales import spread_of
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.operating_point import SetPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log

GRAVITY, ZERO_CELSIUS = 9.81, 273.15
ONSET = 1708  # the Rayleigh number at which a layer of air starts to turn over
BACKFLOW = 0.1  # of the air that leaves through an outlet


def neutral_temperature(flow: Flow, set_points: SetPoints) -> float:
    """θ₀: as given, or else the mean reference, or else that of the supply air.

    It matters only at outlets, beyond which the air is taken to have this temperature.
    """
    room, case = flow.room, flow.room.case
    if case.air.neutral_temperature is not None:
        return case.air.neutral_temperature
    if len(set_points.references):
        return float(set_points.references.mean())
    for name in case.inlets:
        inlet, region = case.boundaries[name], room.boundaries[name]
        if inlet.temperature_signal:
            return inlet.temperature_signal.mean(case.simulation.end_time)
        if inlet.has_temperature:
            return float(region.integral(partial(values_at, inlet.temperature))) / region.measure()
    return ROOM_TEMPERATURE if case.is_si else 0.0


def buoyancy_vector(flow: Flow, neutral: float) -> Array:
    """b, which is 0 in a room that only has fans."""
    given, upwards = flow.room.case.air.buoyancy, np.eye(flow.room.dimension)[-1]
    if given is True:
        return GRAVITY / (ZERO_CELSIUS + neutral) * upwards
    return np.array(given) if given else 0 * upwards


def warn_of_backflow(flow: Flow) -> None:
    """Where it matters what temperature the air beyond an outlet has, and the case gives none."""
    room = flow.room
    for name, boundary in room.case.boundaries.items():
        if boundary.kind != "outlet" or boundary.condition != "insulated":
            continue
        entering = float(room.boundaries[name].integral(lambda at: np.maximum(-flow.normal_velocity(at), 0)))
        if entering > BACKFLOW * (entering + flow.flux(name)) + 1e-3 * flow.conditions.mixing.kappa:
            log.warning(
                f"boundaries.{name}: air enters through this outlet ({flow_text(room, entering)}), and is taken to be "
                'as warm as the air inside it. Give it thermal = "inflow" and the temperature beyond it.'
            )


def warn_if_it_would_matter(flow: Flow, theta: Array) -> None:
    """It does if warm air would rise faster than the inlets move it, and than viscosity and diffusion let it fade."""
    room, case, mixing = flow.room, flow.room.case, flow.conditions.mixing
    if not case.is_si or case.air.buoyancy or case.air.velocity or case.flow:
        return
    spread = min(spread_of(flow, theta), largest(room.comm, theta) + largest(room.comm, -theta))
    height, speed = np.ptp(room.bounds[-1]), flow.mean_speed
    rising = np.sqrt(GRAVITY / (ZERO_CELSIUS + ROOM_TEMPERATURE) * spread * height)
    if rising > 2 * speed and (rising * height) ** 2 > ONSET * (mixing.nu or mixing.kappa) * mixing.kappa:
        log.warning(
            f"air.buoyancy is off, but it would matter: the air differs by about {spread:.2g} K, which drives up to "
            f"{rising:.2g} m/s, and it moves at {speed:.2g} m/s. Set air.buoyancy = true."
        )
