"""The force b (θ − θ₀) on warm air, and whether a room can do without it."""

from functools import partial

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.conditions.inlets import flow_text
from roomfenicsx.physics.coupled.scales import spread_of
from roomfenicsx.physics.flow.steady_flow import Flow
from roomfenicsx.physics.operating_point import SetPoints
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import largest
from roomfenicsx.runtime.progress import log

ONSET = 1708  # the Rayleigh number at which a layer of air starts to turn over
BACKFLOW = 0.1  # the share of an outlet's air that may come back without a warning


def neutral_temperature(flow: Flow, set_points: SetPoints) -> float:
    """θ₀: as given, or else the mean reference, or else that of the supply air.

    It matters only at outlets, beyond which the air is taken to have this temperature.
    """
    case = flow.room.case
    if case.air.neutral_temperature is not None:
        return case.air.neutral_temperature
    if len(set_points.references):
        return float(set_points.references.mean())
    for name in case.inlets:
        inlet = case.boundaries[name]
        region = flow.room.boundaries[name]
        if name in case.boundary_signals:
            return case.boundary_signals[name].mean(case.simulation.end_time)
        if inlet.has_temperature:
            return float(region.integral(partial(values_at, inlet.temperature))) / region.measure()
    return case.conventions.default_temperature


def buoyancy_vector(flow: Flow, neutral: float) -> Array:
    """The force b for each kelvin. It is 0 in a room that only has fans."""
    given = flow.room.case.air.buoyancy
    upwards = np.eye(flow.room.dimension)[-1]
    if given is True:
        return _lift_per_kelvin(flow.room.case, neutral) * upwards
    return np.array(given) if given else 0 * upwards


def warn_of_backflow(flow: Flow) -> None:
    """Warn where much air comes back through an outlet, and the case does not say how warm it is."""
    room = flow.room
    for name, boundary in room.case.boundaries.items():
        if (
            boundary.kind != "outlet"
            or flow.conditions.thermal[name].exchanges_heat
            or flow.conditions.thermal[name].fixes_temperature
        ):
            continue
        entering = float(room.boundaries[name].integral(lambda at: np.maximum(-flow.normal_velocity(at), 0)))
        if entering > BACKFLOW * (entering + flow.flux(name)) + 1e-3 * flow.conditions.mixing.kappa:
            log.warning(
                f"boundaries.{name}: air enters through this outlet ({flow_text(room, entering)}), and is taken to be "
                'as warm as the air inside it. Give it thermal = "inflow" and the temperature beyond it.'
            )


def warn_if_it_would_matter(flow: Flow, theta: Array) -> None:
    """Warn of a room without buoyancy whose warm air would rise faster than it moves, and faster than it fades."""
    room = flow.room
    case = flow.room.case
    mixing = flow.conditions.mixing
    if not case.conventions.gravity or case.air.buoyancy or case.air.velocity or case.flow:
        return
    spread = min(spread_of(flow, theta), largest(room.comm, theta) + largest(room.comm, -theta))
    height = np.ptp(room.bounds[-1])
    speed = flow.mean_speed
    rising = np.sqrt(_lift_per_kelvin(case, case.conventions.default_temperature) * spread * height)
    if rising > 2 * speed and (rising * height) ** 2 > ONSET * (mixing.nu or mixing.kappa) * mixing.kappa:
        log.warning(
            f"air.buoyancy is off, but it would matter: the air differs by about {spread:.2g} K, which drives up to "
            f"{rising:.2g} m/s, and it moves at {speed:.2g} m/s. Set air.buoyancy = true."
        )


def _lift_per_kelvin(case: Case, temperature: float) -> float:
    """g/T, for air at this temperature in °C."""
    return case.conventions.gravity / (temperature - case.conventions.absolute_zero)
