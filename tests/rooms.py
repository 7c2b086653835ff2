"""Seeded rooms such as an engineer would describe, with everything that can be left out left out."""

import numpy as np

HEAT_CAPACITY = 1206  # J/m³K, of air
HOUR = 3600
STEP_TIME, END_TIME = 1 * HOUR, 6 * HOUR
NIGHT, DAY = 20, 21  # °C, the set points before and after the step
BUILDS = {
    "plain": None,
    "light": [(0.0125, 0.25, 900, 1000), (0.1, 0.035, 30, 1400)],
    "blocks": [(0.1, 0.51, 1400, 1000), (0.05, 0.035, 30, 1400)],
    "concrete": [(0.18, 2.0, 2400, 1000), (0.12, 0.035, 20, 1400)],
}
EMITTERS = ("radiator", "radiator", "floor", "cooler", "radiator and cooler", "supply")


def plausible_room(seed):
    """The tables of a case. Every fifth room is in 3D, and the actuators have power to spare."""
    random = np.random.default_rng([16, seed])
    room = _Shell(random, dimension=3 if seed % 5 == 4 else 2)
    emitter = EMITTERS[seed % len(EMITTERS)]
    is_summer = emitter == "cooler"
    is_closed = random.random() < 0.25 and emitter != "supply"
    air_changes = 0 if is_closed else round(float(random.uniform(2 if emitter == "supply" else 0.3, 12)), 1)
    outdoors = int(random.choice([26, 30, 34] if is_summer else [-20, -5, 0, 0, 5]))
    supply = int(random.choice([22, 24] if is_summer else [14, 16, 18]))
    behind = 24 if is_summer else int(random.choice([10, 15, 18]))

    window = {"kind": "wall", "box": room.window, "u_value": float(random.choice([1.1, 1.4, 2.8]))}
    boundaries = {"window": window | {"temperature": f"{outdoors} - 3*cos(2*pi*(t - 3*hour)/day)"}}
    if air_changes:
        flow = air_changes * room.volume / HOUR
        inlet, outlet = room.openings(flow)
        boundaries["supply"] = {"kind": "inlet", "box": inlet, "flow": f"{air_changes} ach", "temperature": supply}
        boundaries["return"] = {"kind": "outlet", "box": outlet}
    layers = BUILDS[random.choice(list(BUILDS))]
    keys = ("thickness", "conductivity", "density", "specific_heat")
    walls = {"layers": [dict(zip(keys, layer, strict=True)) for layer in layers]} if layers else {"u_value": 0.4}

    people = round(float(random.uniform(2, 8) * room.floor_area))
    load = abs(DAY - outdoors) * window["u_value"] * room.window_area + abs(DAY - behind) * 0.5 * room.surface
    load += HEAT_CAPACITY * air_changes * room.volume / HOUR * abs(DAY - supply) + people * is_summer
    power = round(2 * load + 5 * room.surface * bool(layers), -1)  # Heavy walls must be warmed too.
    lag = int(random.choice([0, 2, 5, 15])) * 60
    sensor = {
        "box": room.sensor(),
        "reference": {"daily": {"01:00": NIGHT if is_summer else DAY, "19:00": DAY if is_summer else NIGHT}},
        "tolerance": 0.3,
        "lag": int(random.choice([0, 0, 60, 180])),
        "noise": float(random.choice([0, 0, 0, 0.05])),
    }
    return {
        "units": "SI",
        "title": f"{emitter}, {air_changes} air changes",
        "room": room.table,
        "air": {"buoyancy": emitter != "supply" or bool(random.random() < 0.5)},
        "boundaries": boundaries,
        "walls": walls | {"temperature": behind},
        "actuators": _actuators(emitter, room, power, lag, air_changes),
        "disturbances": {"people": {"box": room.people, "signal": {"daily": {"02:00": people, "10:00": 0}}}},
        "sensors": {"room": sensor},
        "controllers": {"main": {}},
        # Each draw of the noise costs a time step.
        "simulation": {"end_time": END_TIME} | ({"time_step": "2 min"} if sensor["noise"] else {}),
    }


def _actuators(emitter, room, power, lag, air_changes):
    if emitter == "supply":
        kelvins = round(power / (HEAT_CAPACITY * air_changes * room.volume / HOUR), 1)
        return {"coil": {"boundary": "supply", "limits": [0, kelvins], "lag": lag}}
    devices = {
        "radiator": {"box": room.radiator, "limits": [0, power], "lag": lag},
        "floor": {"box": room.floor, "limits": [0, power], "lag": lag},
        "cooler": {"box": room.cooler, "limits": [-power, 0], "lag": lag},
    }
    return {name: devices[name] for name in emitter.split(" and ")}


class _Shell:
    """The room's size, and boxes in it. The window is in the wall at x = 0."""

    def __init__(self, random, dimension):
        self.random, self.dimension = random, dimension
        longest = 9 if dimension == 2 else 5
        self.length = length = round(float(random.uniform(3, longest)), 1)
        self.width = width = round(float(random.uniform(3, longest - 1)), 1)
        self.height = height = round(float(random.uniform(2.4, 3.4)), 1)
        self.volume, self.floor_area = length * width * height, length * width
        self.surface = 2 * (length + height) * width + 2 * length * height * (dimension == 3)
        self.table = {"size": [length, height], "depth": width, "cell_size": float(random.choice([0.25, 0.3, 0.4]))}
        if dimension == 3:
            self.table = {"size": [length, width, height], "cell_size": float(random.choice([0.8, 1.0]))}
        self.middle = [round(width / 2 - 0.6, 2), round(width / 2 + 0.6, 2)]
        self.window = self.box([0, 0], [0.8, height - 0.4])
        self.window_area = (height - 1.2) * (1.2 if dimension == 3 else width)
        self.radiator = self.box([0, 0.3], [0.2, 0.8])
        self.floor = self.box([0, length], [0, 0], [0, width])
        self.cooler = self.box([length / 2 - 0.5, length / 2 + 0.5], [height - 0.4, height])
        self.people = self.box([length / 2 - 0.5, length / 2 + 0.5], [0.2, 1.4])

    def box(self, x, z, y=None):
        ranges = [x, y or self.middle, z] if self.dimension == 3 else [x, z]
        return [[round(float(end), 3) for end in ends] for ends in ranges]

    def sensor(self):
        x = self.length / 2
        return self.box(*[([x - 0.5, x + 0.5], [0.8, 1.4]), ([2 * x, 2 * x], [0.8, 1.4])][self.random.integers(2)])

    def openings(self, flow):
        """In two of five places, and so large that the air enters at 0.3 to 2 m/s, if that takes 5 to 40 cm."""
        length, height = self.length, self.height
        area = flow / self.random.uniform(0.3, 2)
        size = float(np.clip(round(area / (1.2 if self.dimension == 3 else self.width), 2), 0.05, 0.4))

        def places(size):
            return [
                self.box([0, 0], [height - size, height]),
                self.box([length, length], [height - 0.4, height - 0.4 + size]),
                self.box([length, length], [0.2, 0.2 + size]),
                self.box([length / 2 - 0.5 - size, length / 2 - 0.5], [height, height]),
                self.box([length - 0.4, length - 0.4 + size], [height, height]),
            ]

        inlet, outlet = self.random.choice(5, 2, replace=False)
        return places(size)[inlet], places(0.4)[outlet]
