"""What the case says of real actuators and sensors: their limits, noise and lags."""

from dataclasses import replace

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.lags import Lags
from roomfenicsx.control.plant.plant import Plant


def lags_of(plant: Plant, case: Case) -> Lags:
    """The lags of the heaters and sensors. A fan's is not among them, since it is part of the flow's equations."""
    heaters = {name: a.lag for name, a in case.actuators.items() if a.lag and a.acts_on != "flow"}
    return Lags(plant, heaters, {name: sensor.lag for name, sensor in case.sensors.items() if sensor.lag})


def with_devices(plant: Plant, case: Case) -> Plant:
    """A plant that is otherwise finished, with the case's lags, limits and noise."""
    return replace(
        lags_of(plant, case).added_to(plant),
        limits={name: actuator.limits for name, actuator in case.actuators.items() if actuator.limits},
        noise={name: sensor.noise for name, sensor in case.sensors.items() if sensor.noise},
    )
