"""The case file of a well-mixed box as EnergyPlus's input. Each object is a tuple of its fields, in the IDF's order.

A blank or missing field takes EnergyPlus's default, as do all of its algorithms.
"""

from itertools import product

import numpy as np

ZONE = "room"
# The defaults of a case file, by docs/case-file.md.
EMISSIVITY = 0.9
ABSORPTANCE = 0.6
OUTPUTS = (
    "Zone Mean Air Temperature",
    "Zone Air System Sensible Heating Rate",
    "Zone Air System Sensible Cooling Rate",
)


def text(objects):
    return "".join(",".join(map(str, fields)) + ";\n" for fields in objects)


def run(first_day, last_day, orientation):
    """The period, the room's turn from north, and hourly means of OUTPUTS in eplusout.eso."""
    period = [part for day in (first_day, last_day) for part in (day.month, day.day, day.year)]
    yield "Version", "25.2"
    yield "Timestep", 6
    yield "Building", "building", orientation
    yield "GlobalGeometryRules", "UpperLeftCorner", "Counterclockwise", "Relative"
    yield "RunPeriod", "year", *period, "", "No", "No"  # without holidays and summer time
    for name in OUTPUTS:
        yield "Output:Variable", "*", name, "Hourly"


def room(case):
    """The zone with its six faces, its windows, its leakage and its gains."""
    yield "Zone", ZONE
    for axis, side in product(range(3), range(2)):
        yield from _face(case, axis, side)
    _allow(case["air"], "diffusivity", "infiltration")
    changes = float(case["air"]["infiltration"].removesuffix(" ach"))
    yield "Schedule:Constant", "always", "", 1
    yield "ZoneInfiltration:DesignFlowRate", "leakage", ZONE, "always", "AirChanges/Hour", "", "", "", changes
    for name, gains in case["disturbances"].items():
        _allow(gains, "box", "signal", "radiant")
        yield _daily_schedule(name, gains["signal"]["daily"])
        yield "ElectricEquipment", name, ZONE, name, "EquipmentLevel", 1, "", "", 0, gains["radiant"]


def ideal_loads(low, high):
    """Unlimited heating and cooling of the air, which keep it between two temperatures."""
    yield "Schedule:Constant", "low", "", low
    yield "Schedule:Constant", "high", "", high
    yield "Schedule:Constant", "dual", "", 4  # EnergyPlus's number for a thermostat with two set points
    yield "ThermostatSetpoint:DualSetpoint", "band", "low", "high"
    yield "ZoneControl:Thermostat", "thermostat", ZONE, "dual", "ThermostatSetpoint:DualSetpoint", "band"
    yield "ZoneHVAC:IdealLoadsAirSystem", "plant", "", "supply"
    yield "ZoneHVAC:EquipmentList", "equipment", "", "ZoneHVAC:IdealLoadsAirSystem", "plant", 1, 1
    yield "ZoneHVAC:EquipmentConnections", ZONE, "equipment", "supply", "", "air", "return"


def _face(case, axis, side):
    """The face at the low (0) or the high (1) end of an axis, and the windows in it."""
    box = [[0, length] for length in case["room"]["size"]]
    box[axis] = [box[axis][side]] * 2
    on_it = {name: keys for name, keys in case["boundaries"].items() if keys["box"][axis] == box[axis]}
    whole = [name for name, keys in on_it.items() if keys["box"] == box]
    name = whole[0] if whole else f"wall_{'xyz'[axis]}{side}"
    wall = on_it.pop(name, case["walls"])
    _allow(wall, "kind", "box", "temperature", "layers")

    materials = [f"{name}_{number}" for number in range(len(wall["layers"]))]
    for material, layer in zip(materials, wall["layers"], strict=True):
        properties = [layer[key] for key in ("thickness", "conductivity", "density", "specific_heat")]
        yield "Material", material, "MediumRough", *properties, EMISSIVITY, ABSORPTANCE, ABSORPTANCE
    yield "Construction", name, *reversed(materials)  # from the outside in

    kind = ("Floor", "Roof")[side] if axis == 2 else "Wall"
    behind = {"outdoors": ("Outdoors", "", "SunExposed", "WindExposed"), "same": ("Adiabatic", "", "NoSun", "NoWind")}
    corners = _corners(box, axis, side)
    yield "BuildingSurface:Detailed", name, kind, name, ZONE, "", *behind[wall["temperature"]], "", 4, *corners

    for window, keys in on_it.items():
        _allow(keys, "kind", "box", "temperature", "u_value", "g_value", "emissivity")
        yield "WindowMaterial:SimpleGlazingSystem", f"{window}_glass", keys["u_value"], keys["g_value"]
        yield "Construction", window, f"{window}_glass"
        corners = _corners(keys["box"], axis, side)
        yield "FenestrationSurface:Detailed", window, "Window", window, name, "", "", "", 1, 4, *corners


def _corners(box, axis, side):
    """The coordinates of a flat box's corners, anticlockwise from the upper left as seen from outside."""
    outward = np.eye(3)[axis] * (2 * side - 1)
    up = np.eye(3)[1 if axis == 2 else 2]
    right = np.cross(up, outward)
    centre = np.mean(box, axis=1)
    half = np.ptp(box, axis=1) / 2
    return np.ravel([centre + half * way for way in (up - right, -up - right, right - up, right + up)])


def _daily_schedule(name, steps):
    """A case gives each value from a time on, and EnergyPlus until a time."""
    values = list(steps.values())
    fields = []
    for until, value in zip([*steps, "24:00"], [values[-1], *values], strict=True):
        fields += [f"Until: {until}", value]
    return "Schedule:Compact", name, "", "Through: 12/31", "For: AllDays", *fields


def _allow(table, *keys):
    """Refuse other keys, with which the two programs would get different rooms."""
    if unknown := set(table) - set(keys):
        raise ValueError(f"{min(unknown)} has no translation for EnergyPlus")
