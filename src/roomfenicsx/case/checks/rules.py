"""Checks across keys that need no mesh."""

import math
import unicodedata

import numpy as np

from roomfenicsx.case.checks.cfd_rules import FLOW_SUFFIXES, check_imported_flow
from roomfenicsx.case.checks.room_rules import check_room_physics
from roomfenicsx.case.controllers import request_for, signal_frequencies, signals_of
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.clock import DAY, duration_text
from roomfenicsx.case.values.formula import USE_A_POINT, Formula
from roomfenicsx.case.values.readers import find_name, folded
from roomfenicsx.case.values.scope import NEEDS_SI
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

NAME_BYTES = 64  # the longest name of a boundary, a device, a probe or a controller
ROOM_TABLES = ("room", "air", "flow", "boundaries", "walls", "probes")
# These keys of a device need no room.
SIGNAL_KEYS = {"signal", "reference", "comfort", "measured", "limits", "lag", "noise", "tolerance"}
GEOMETRY_TOLERANCE = 1e-9  # as a share of the room's size


def check(case: Case) -> None:
    """Raise an InputError for the first rule that the case breaks, and warn of keys that have no effect."""
    _check_names(case)
    _check_time(case)
    _check_robustness(case)
    _check_prices(case)
    _warn_of_idle_keys(case)
    if case.plant:
        _check_plant_file(case, case.plant.file)
        return
    _check_room(case)
    if case.flow:
        check_imported_flow(case, case.flow)
        _check_file(case, "flow.file", case.flow.file, FLOW_SUFFIXES)
    check_room_physics(case)
    if case.room.size:
        check_geometry(case, np.array(case.room.bounds))
    for name in case.controllers:
        request_for(case, name, tuple(case.actuators), tuple(case.sensors))


def check_geometry(case: Case, bounds: Array) -> None:
    """Check that boxes, points and vectors fit a room with these [low, high] bounds."""
    vectors: dict[str, object] = {f"boundaries.{name}.velocity": b.velocity for name, b in case.boundaries.items()}
    places = case.boxes | {f"probes.{name}": tuple((x, x) for x in at) for name, at in case.probes.items()}
    vectors |= {f"boundaries.{name}.direction": b.direction for name, b in case.boundaries.items()}
    vectors |= {"air.velocity": case.air.velocity, "air.buoyancy": case.air.buoyancy}
    for key, value in (vectors | places).items():
        if isinstance(value, tuple) and len(value) != len(bounds):
            problem = f"has {len(value)} axes, and the room has {len(bounds)}. Give one entry per axis."
            raise case.error(key, f"{problem} {USE_A_POINT}")
    if len(bounds) == 3 and "depth" in case.room.model_fields_set:
        raise case.error("room.depth", "belongs to a 2D section, and this room has three axes. Remove it.")
    for key, formula in _space_formulas(case).items():
        if len(bounds) == 2 and formula and formula.uses("z"):
            log.warning(f"{key} uses z, which is 0 in a 2D room. Its height is y.")
    slack = GEOMETRY_TOLERANCE * np.ptp(bounds, axis=1).max()
    for key, box in places.items():
        low, high = np.array(box).T
        if case.room.mesh or key.startswith("room."):
            low, high = high, low  # These may overhang: a mesh has curved walls, and obstacles cut corners.
        if np.any(high > bounds[:, 1] + slack) or np.any(low < bounds[:, 0] - slack):
            extent = " × ".join(f"[{a:g}, {b:g}]" for a, b in bounds)
            raise case.error(key, f"reaches outside the room, which spans {extent}. Move it inside.")


def check_signals(case: Case, end_time: float, steps: int = 2000) -> None:
    """Check that each signal lasts until the end time, and is finite at the ends and middles of so many steps."""
    times = np.linspace(0, end_time, 2 * steps + 1)
    signals = signals_of(case, tuple(case.sensors))
    signals |= {f"actuators.{name}.price": a.price for name, a in case.actuators.items() if a.price}
    if math.isnan(case.air_change_volume or 0):  # Air changes are no numbers until the room's volume is known.
        signals = {key: signal for key, signal in signals.items() if not math.isnan(signal.mean(None))}
    for key, signal in signals.items():
        if end_time > signal.end * (1 + 1e-12):
            known, needed = (duration_text(t) if case.is_si else f"{t:g}" for t in (signal.end, end_time))
            problem = f"{signal.text} ends after {known}, and the run takes {needed}."
            raise case.error(key, f"{problem} Lower simulation.end_time, or give a longer table.")
        if signal.period and end_time > limits.SCHEDULE_DAYS * DAY:
            problem = f"a schedule is followed for at most {limits.SCHEDULE_DAYS:,} days. Lower it."
            raise case.error("simulation.end_time", problem)
        broken = times[~np.isfinite(signal.at_times(times))]
        if len(broken):
            problem = f"'{signal.text}' is not finite at t = {broken[0]:g}."
            raise case.error(key, f"{problem} Give a formula that is defined from 0 to the end time.")


def check_step_count(case: Case, end_time: float, time_step: float) -> None:
    if end_time / time_step > limits.TIME_STEPS:
        raise case.error(
            "simulation.time_step",
            f"{end_time:g} in steps of {time_step:.3g} makes more than {limits.TIME_STEPS:,} time steps. "
            "Raise time_step, or lower simulation.end_time.",
        )


def _space_formulas(case: Case) -> dict[str, Formula | None]:
    """Give the formulas in x, y and z by their dotted keys."""
    return {
        "air.reaction": case.air.reaction,
        "simulation.initial_temperature": case.simulation.initial_temperature,
        **{f"{key}.shape": device.shape for key, device in case.devices.items()},
        **{f"{case.boundary_key(name)}.temperature": b.temperature for name, b in case.all_boundaries.items()},
        **{
            f"boundaries.{name}.velocity[{axis}]": component
            for name, boundary in case.boundaries.items()
            for axis, component in enumerate(boundary.velocity or (), 1)
        },
    }


def _check_names(case: Case) -> None:
    for table in ("boundaries", "actuators", "disturbances", "sensors", "probes", "controllers"):
        seen: dict[str, str] = {}
        for name in getattr(case, table):
            has_control_codes = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
            if not name.strip() or has_control_codes or len(name.encode()) > NAME_BYTES:
                cure = f"Use a name of 1 to {NAME_BYTES} printable characters."
                raise case.error(f"{table}.{name[:NAME_BYTES]!r}", f"this is no usable name. {cure}")
            if seen.setdefault(folded(name), name) != name:
                problem = f"differs from '{seen[folded(name)]}' only in letter case. Rename one."
                raise case.error(f"{table}.{name}", problem)


def _check_time(case: Case) -> None:
    end_time = case.simulation.end_time
    time_step = case.simulation.time_step
    check_signals(case, end_time or 0.0)
    if end_time and time_step:
        if time_step > end_time:
            unit = " s" if case.is_si else ""
            raise case.error("simulation.time_step", f"exceeds end_time = {end_time:g}{unit}. Lower it.")
        check_step_count(case, end_time, time_step)
    elif end_time and (fastest := max(signal_frequencies(case), default=0)):
        check_step_count(case, end_time, 1 / fastest)


def _check_file(case: Case, key: str, name: str, suffixes: tuple[str, ...]) -> None:
    try:
        path = case.resolve(name)
        exists = path.is_file()
    except (OSError, ValueError) as error:
        raise case.error(key, f"'{name[:80]}' cannot be read ({error}). Check the path.") from error
    if path.suffix.lower() not in suffixes:
        raise case.error(key, f"'{name}' is of an unknown type. Give a {' or '.join(suffixes)} file.")
    if not exists:
        raise case.error(key, f"there is no file {path}. Give the path relative to the case file.")


def _check_plant_file(case: Case, name: str) -> None:
    """Check that the plant's file exists, and that no key describes a room."""
    _check_file(case, "plant.file", name, (".mat", ".npz"))
    room_keys: list[str] = [key for key in ROOM_TABLES if key in case.tables]
    room_keys += [f"robustness.{key}" for key in ("reynolds", "prandtl", "mixing") if getattr(case.robustness, key)]
    room_keys += ["design.cell_size"] if case.design.cell_size else []
    for key, device in case.devices.items():
        room_keys += [f"{key}.{part}" for part in sorted(device.model_fields_set - SIGNAL_KEYS)]
    if room_keys:
        raise case.error(room_keys[0], "belongs to a room, and this case has a [plant]. Remove one of them.")
    if (initial := case.simulation.initial_temperature) and not initial.is_constant:
        raise case.error("simulation.initial_temperature", "a [plant] has no coordinates. Give a number.")


def _check_room(case: Case) -> None:
    room = case.room
    if bool(room.size) == bool(room.mesh):
        raise case.error("room", "give either size and cell_size, or mesh (or a [plant] in place of a room).")
    for key in ("origin", "obstacles") if room.mesh else ("region",):
        if getattr(room, key):
            raise case.error(f"room.{key}", f"cannot go with {'mesh' if room.mesh else 'size'}. Remove it.")
    sizes = {"room.cell_size": room.cell_size, "design.cell_size": case.design.cell_size}
    if room.mesh:
        _check_file(case, "room.mesh", room.mesh, (".msh", ".geo", ".xdmf"))
        for key, cell_size in sizes.items():
            if cell_size and not room.mesh.lower().endswith(".geo"):
                raise case.error(key, "a finished mesh cannot be resized. Remove this key, or give a .geo file.")
    elif not room.cell_size:
        raise case.error("room.cell_size", "this key is required. A fortieth of the room's width is a start.")
    elif room.origin and len(room.origin) != len(room.size or ()):
        raise case.error("room.origin", "must have as many entries as room.size.")
    for number, box in enumerate(room.obstacles, 1):
        if any(math.isclose(*extent) for extent in box):
            raise case.error(f"room.obstacles[{number}]", "has no thickness. Widen it.")


def _check_robustness(case: Case) -> None:
    trials = case.robustness
    if trials.tune and not (
        trials.reynolds or trials.prandtl or trials.actuator_gain or trials.mixing or trials.wall_mass
    ):
        cure = f"List some, as in {'actuator_gain' if case.plant else 'mixing'} = [0.5, 2]."
        raise case.error("robustness.tune", f"there are no changed plants to tune for. {cure}")
    if trials.wall_mass and (case.plant or not any(boundary.layers for boundary in case.all_boundaries.values())):
        raise case.error("robustness.wall_mass", "no wall has layers, so none stores heat. Remove it.")
    told = [KINDS[settings.kind].plans and dict(settings)["forecasts"] for settings in case.controllers.values()]
    if trials.forecast_delay and not any(told):
        raise case.error("robustness.forecast_delay", "no predictive controller has forecasts. Remove it.")


def _check_prices(case: Case) -> None:
    for name, actuator in case.actuators.items():
        if actuator.price and not case.is_si:
            raise case.error(f"actuators.{name}.price", f"is for a kWh or a m³. {NEEDS_SI}")


def _warn_of_idle_keys(case: Case) -> None:
    """Warn of keys that serve a controller or a noisy sensor, in a case that has none."""
    idle: dict[str, str] = {}
    if not case.uses_design_table:
        idle |= {f"design.{key}": "an observer-based controller" for key in case.design.model_fields_set}
    if not case.controllers:
        idle |= {f"robustness.{key}": "a controller" for key, value in case.robustness if value}
    if case.simulation.seed and not any(sensor.noise for sensor in case.sensors.values()):
        idle["simulation.seed"] = "a sensor's noise"
    for name, actuator in case.actuators.items():
        drivers = [c.actuators is None or find_name(name, c.actuators) for c in case.controllers.values()]
        if actuator.signal and drivers and all(drivers):
            idle[f"actuators.{name}.signal"] = "a controller whose list of actuators leaves it out"
        if actuator.price and not (drivers or case.simulation.end_time):
            idle[f"actuators.{name}.price"] = "a controller or simulation.end_time"
    names_days = case.is_si and not case.plant and (case.controllers or case.simulation.end_time)  # in its report
    if "weekday" in case.simulation.model_fields_set and not (names_days or _has_weekly_schedule(case.tables)):
        idle["simulation.weekday"] = "a weekly schedule"
    for key, needed in sorted(idle.items()):
        log.warning(f"{key} is not used without {needed}.")


def _has_weekly_schedule(table: object) -> bool:
    return isinstance(table, dict) and ("weekly" in table or any(map(_has_weekly_schedule, table.values())))
