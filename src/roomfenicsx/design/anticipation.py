"""Gives a linear controller its `lead` and `offset`, and the schedules that it takes along into an export."""

from dataclasses import replace

import numpy as np

from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.timetables import Timetables
from roomfenicsx.controller import Controller
from roomfenicsx.simulation.wiring import band_signals

INTERVALS = 2016  # A reference that is no schedule is tabulated in so many, over the run.
WEEK = 7 * 86400  # s


def with_anticipation(controller: Controller, plant: Plant, lead: float, offset: float) -> Controller:
    """Give the controller with this lead and offset in place of any earlier ones."""
    anticipation = Anticipation(lead, offset, _cooled_sensors(controller, plant) if lead else ())
    parameters = {key: value for key, value in controller.parameters.items() if key not in ("lead", "offset")}
    parameters |= {key: value for key, value in (("lead", lead), ("offset", offset)) if value}
    controller = replace(controller, anticipation=anticipation, parameters=parameters)
    if controller.idle is None:
        return controller
    planning = plant.goal.planning
    signals = band_signals(controller, plant, planning.bands, plant.goal.banded)
    end_time = planning.end_time or WEEK
    return replace(controller, edges=Timetables.of(signals, end_time / INTERVALS, end_time))


def _cooled_sensors(controller: Controller, plant: Plant) -> tuple[str, ...]:
    """Give the sensors that the actuators cool at the operating point, or that they can only cool."""
    assert controller.plant_model
    law = controller.law
    idle = law.clip(np.array([plant.goal.idle_inputs.get(name, 0.0) for name in controller.actuators]))
    gains = controller.plant_model.response(np.array([1e-3 * plant.pencil.slow_rate]))[0].real
    can_heat = ((gains > 0) & (law.high > idle) | (gains < 0) & (law.low < idle)).any(axis=1)
    is_cooled = (gains @ (law.clip(law.u0) - idle) < 0) | ~can_heat
    return tuple(name for name, cooled in zip(controller.sensors, is_cooled, strict=True) if cooled)
