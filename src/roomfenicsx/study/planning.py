"""Gathers from a case what its controllers may know beforehand: comfort, prices, and how the room starts."""

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.case.signals.signal import signal
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.control.plant.planning import PlanningData, Tariff
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.study.scores import KILOWATT_HOUR

DRIFTS = {"°C": 1.0, "K": 1.0, "W/m²": 50.0}  # how far a disturbance of this unit may wander in an hour
LEAST_DIFFERENCE = 1.0  # K. Air is never free, though the supply be as warm as the room.


def planning_data(case: Case, plant: Plant, readings: Array) -> PlanningData:
    """`readings` are those of all sensors at the start."""
    given = {name: actuator.given_input for name, actuator in case.actuators.items() if actuator.given_input}
    signals = case.disturbance_signals | given
    idle = {name: actuator.idle_input for name, actuator in case.actuators.items()}
    starting = idle | {name: float(each.at_times(np.zeros(1))[0]) for name, each in signals.items()}
    if "initial_temperature" not in case.simulation.model_fields_set:
        starting |= plant.resting_inputs | plant.resting_disturbances
    units = {name: case.unit_of(f"disturbances.{name}") for name in case.disturbance_signals}
    return PlanningData(
        bands={name: sensor.edges for name, sensor in case.sensors.items() if sensor.has_goal},
        borrowers=tuple(name for name, sensor in case.sensors.items() if sensor.borrows_goal),
        tariffs={name: _tariff(case, plant, name, readings) for name in plant.actuators},
        starting=starting,
        drifts={name: DRIFTS[unit] for name, unit in units.items() if unit in DRIFTS},
        stepwise=tuple(name for name, each in signals.items() if each.steps),
        weather=tuple(case.weather.signals) if case.weather else (),
        signalled=tuple(given),
        fans=tuple(name for name, actuator in case.actuators.items() if actuator.acts_on == "flow"),
        end_time=case.simulation.end_time,
        time_step=case.simulation.time_step,
    )


def _tariff(case: Case, plant: Plant, name: str, readings: Array) -> Tariff:
    """Give the cost that study/scores.py counts, with the flows and temperatures as they are at the start."""
    actuator = case.actuators.get(name)
    price = actuator.price if actuator and actuator.price else signal(1)
    inlet = find_name(actuator.boundary or "", case.inlets) if actuator else None
    if not (actuator and inlet and case.is_si) or actuator.acts_on == "coil":
        return Tariff(price, 1 / KILOWATT_HOUR, 1 / KILOWATT_HOUR)
    per_flow_and_kelvin = case.air.heat_capacity / KILOWATT_HOUR
    if actuator.acts_on == "heat":
        per_kelvin = per_flow_and_kelvin * plant.physics.inflow(inlet)
        return Tariff(price, per_kelvin, per_kelvin)
    if actuator.price:
        return Tariff(price, 1.0, -1.0)
    supply = case.boundary_signals.get(inlet)
    temperature = case.boundaries[inlet].temperature
    difference = LEAST_DIFFERENCE
    if len(readings) and (supply or temperature.is_constant):
        supplied = supply.at_times(np.zeros(1))[0] if supply else temperature()
        difference = max(difference, abs(float(supplied - readings.mean())))
    return Tariff(price, per_flow_and_kelvin * difference, -per_flow_and_kelvin * difference)
