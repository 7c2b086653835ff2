"""Checks across keys that need no mesh."""

import logging
import math
import unicodedata

import numpy as np

from roomfenicsx.case import limits
from roomfenicsx.case.clock import duration_text
from roomfenicsx.case.controllers import request_for, signal_frequencies, signals_of
from roomfenicsx.case.formula import USE_A_POINT
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values import find_name, folded
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import suggest

log = logging.getLogger("roomfenicsx")

NAME_BYTES = 64
GEOMETRY_TOLERANCE = 1e-9  # of the room's size


def check(case: Case) -> None:
    _check_names(case)
    _check_time(case)
    if case.plant:
        _check_plant_file(case, case.plant.file)
        return
    _check_room(case)
    _check_air(case)
    _check_boundaries(case)
    _check_devices(case)
    if case.room.size:
        check_geometry(case, np.array(case.room.bounds))
    for name in case.controllers:
        request_for(case, name, tuple(case.actuators), tuple(case.sensors))


def check_geometry(case: Case, bounds: Array) -> None:
    """Boxes, points and vectors must fit a room with these [low, high] bounds."""
    vectors = {f"boundaries.{name}.velocity": b.velocity for name, b in case.boundaries.items()}
    places = case.boxes | {f"probes.{name}": tuple((x, x) for x in at) for name, at in case.probes.items()}
    for key, value in (vectors | {"air.velocity": case.air.velocity} | places).items():
        if value and len(value) != len(bounds):
            problem = f"has {len(value)} axes, and the room has {len(bounds)}. Give one entry per axis."
            raise case.error(key, f"{problem} {USE_A_POINT}")
    slack = GEOMETRY_TOLERANCE * np.ptp(bounds, axis=1).max()
    for key, box in places.items():
        low, high = np.array(box).T
        if case.room.mesh or key.startswith("room."):
            low, high = high, low  # These may overhang: a mesh has curved walls, and obstacles cut corners.
        if np.any(high > bounds[:, 1] + slack) or np.any(low < bounds[:, 0] - slack):
            extent = " × ".join(f"[{a:g}, {b:g}]" for a, b in bounds)
            raise case.error(key, f"reaches outside the room, which spans {extent}. Move it inside.")


def check_signals(case: Case, end_time: float, steps: int = 2000) -> None:
    times = np.linspace(0, end_time, 2 * steps + 1)
    for key, signal in signals_of(case, tuple(case.sensors)).items():
        if end_time > signal.end * (1 + 1e-12):
            known, wanted = (duration_text(t) if case.is_si else f"{t:g}" for t in (signal.end, end_time))
            problem = f"{signal.text} ends after {known}, and the run takes {wanted}."
            raise case.error(key, f"{problem} Lower simulation.end_time, or give a longer table.")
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
    end_time, time_step = case.simulation.end_time, case.simulation.time_step
    check_signals(case, end_time or 0.0)
    if end_time and time_step:
        if time_step > end_time:
            raise case.error("simulation.time_step", f"exceeds end_time = {end_time:g}. Lower it.")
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
    _check_file(case, "plant.file", name, (".mat", ".npz"))
    room_keys: list[str] = [key for key in ("room", "air", "boundaries", "walls", "probes") if key in case.tables]
    room_keys += [f"robustness.{key}" for key in ("reynolds", "prandtl") if getattr(case.robustness, key)]
    room_keys += ["design.cell_size"] if case.design.cell_size else []
    for key, device in case.devices.items():
        room_keys += [
            f"{key}.{part}"
            for part in sorted(device.model_fields_set - {"signal", "reference", "limits", "lag", "noise", "tolerance"})
        ]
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


def _check_air(case: Case) -> None:
    air = case.air
    for first, second in (("reynolds", "viscosity"), ("prandtl", "diffusivity")):
        if getattr(air, first) and getattr(air, second):
            raise case.error(f"air.{second}", f"says the same as air.{first}. Remove one of them.")
    if case.is_si or case.flow:
        return
    needs_viscosity = (
        case.solves_flow or case.is_nonlinear or air.prandtl or case.robustness.reynolds or case.robustness.prandtl
    )
    if not air.kappa or (needs_viscosity and not air.nu):
        raise case.error("air", "give reynolds and prandtl, or viscosity and diffusivity.")


def _check_boundaries(case: Case) -> None:
    for name, boundary in case.all_boundaries.items():
        key = case.boundary_key(name)
        if boundary.box and boundary.group:
            raise case.error(key, "has both box and group. Remove one.")
        if case.room.size and name in case.boundaries and not boundary.box:
            raise case.error(f"{key}.box", "is required, since a room given by its size has no groups.")
        if boundary.velocity and boundary.kind == "outlet":
            cure = 'Remove it, or use kind = "inlet" with a velocity that points out of the room.'
            raise case.error(f"{key}.velocity", f"an outlet lets the air leave freely. {cure}")
        if boundary.velocity and case.air.velocity:
            log.warning(f"{key}.velocity is not used, since air.velocity prescribes the flow.")
        if boundary.kind == "inlet" and not (boundary.velocity or boundary.flow or case.air.velocity or case.flow):
            raise case.error(f"{key}.velocity", "an inlet needs one, such as [1, 0].")
        if boundary.condition == "robin" and not boundary.heat_transfer:
            raise case.error(f"{key}.heat_transfer", 'thermal = "robin" needs this coefficient. Add it.')
        if boundary.condition != "robin" and boundary.heat_transfer:
            log.warning(f'{key}.heat_transfer is not used without thermal = "robin".')
        if boundary.condition == "fixed" and boundary.temperature_signal:
            cure = 'Use thermal = "inflow" on an inlet, and "robin" with a large heat_transfer on a wall.'
            raise case.error(f"{key}.temperature", f"a fixed temperature cannot change in time. {cure}")
        if boundary.condition == "insulated" and not boundary.temperature.is_zero:
            log.warning(f'{key}.temperature is not used, since it is insulated. Set thermal = "inflow" or "fixed".')


def _check_devices(case: Case) -> None:
    for key, device in case.devices.items():
        if sum(place is not None for place in (device.box, device.group, device.boundary)) != 1:
            raise case.error(key, "give exactly one of box, group and boundary.")
        if device.group is not None and case.room.size:
            raise case.error(f"{key}.group", "a room given by its size has no groups. Use box or boundary.")
        if device.boundary is not None and not find_name(device.boundary, case.all_boundaries):
            cure = suggest(device.boundary, case.all_boundaries)
            raise case.error(f"{key}.boundary", f"unknown boundary '{device.boundary}'. {cure}")
