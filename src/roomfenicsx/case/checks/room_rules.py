"""What a room's air, boundaries and devices must have, and what cannot go together."""

import math

from roomfenicsx.case.checks.surface_rules import check_surfaces
from roomfenicsx.case.schema import Actuator, Boundary, Case, Device
from roomfenicsx.case.values.readers import find_name, folded
from roomfenicsx.case.values.scope import NEEDS_SI
from roomfenicsx.runtime.errors import suggest
from roomfenicsx.runtime.progress import log

# The keys of a boundary that need SI units, and what a case without units writes in their place.
SI_BOUNDARY_KEYS = {
    "flow": "give velocity",
    "u_value": 'give thermal = "robin" and heat_transfer',
    "layers": 'give thermal = "robin" and heat_transfer, which store no heat',
}


def check_room_physics(case: Case) -> None:
    """Check the air, then each boundary, and then each device."""
    if not case.is_si:
        _refuse_si_keys(case)
    check_surfaces(case)
    _check_air(case)
    for name, boundary in case.all_boundaries.items():
        key = case.boundary_key(name)
        if boundary.box and boundary.group:
            raise case.error(key, "has both box and group. Remove one.")
        if case.room.size and name in case.boundaries and not boundary.box:
            raise case.error(f"{key}.box", "is required, since a room given by its size has no groups.")
        _check_air_at(case, key, boundary)
        _check_construction(case, key, boundary)
        _check_temperature_at(case, key, boundary)
    for name in case.boundary_signals:
        if clash := find_name(case.boundary_signal_name(name), case.disturbances):
            problem = f"this name is taken by the signal {case.boundary_key(name)}.temperature. Rename the disturbance."
            raise case.error(f"disturbances.{clash}", problem)
    for key, device in case.devices.items():
        _check_place(case, key, device)
        if isinstance(device, Actuator) and device.acts_on == "flow":
            _check_fan(case, key, device)
        elif case.is_si and not key.startswith("sensors."):
            _check_heater_on_inlet(case, key, device)


def _refuse_si_keys(case: Case) -> None:
    for key, table in (("room.depth", case.room), ("air.heat_capacity", case.air)):
        if key.partition(".")[2] in table.model_fields_set:
            raise case.error(key, f"serves to convert watts. {NEEDS_SI} Otherwise remove it.")
    for name, boundary in case.all_boundaries.items():
        for part, otherwise in SI_BOUNDARY_KEYS.items():
            if getattr(boundary, part):
                raise case.error(f"{case.boundary_key(name)}.{part}", f"has a unit. {NEEDS_SI} Or {otherwise}.")


def _check_air(case: Case) -> None:
    air = case.air
    trials = case.robustness
    for first, second in (("reynolds", "viscosity"), ("prandtl", "diffusivity")):
        if getattr(air, first) and getattr(air, second):
            raise case.error(f"air.{second}", f"says the same as air.{first}. Remove one of them.")
    if air.buoyancy is not None and air.velocity:
        raise case.error("air.buoyancy", "cannot move air whose flow air.velocity prescribes. Remove one of them.")
    if air.neutral_temperature is not None and air.buoyancy is None:
        log.warning("air.neutral_temperature is not used without air.buoyancy.")
    if case.flow:
        if air.nu and not air.prandtl:
            log.warning(f"air.{'reynolds' if air.reynolds else 'viscosity'} is not used, since [flow] is not solved.")
        return
    if not case.is_si:
        needs_viscosity = case.solves_flow or case.is_nonlinear or air.prandtl or trials.reynolds or trials.prandtl
        if not air.kappa or (needs_viscosity and not air.nu):
            cure = 'With units = "SI" they are estimated.'
            raise case.error("air", f"give reynolds and prandtl, or viscosity and diffusivity. {cure}")
        return
    if air.reynolds:
        log.warning(f"air.reynolds means a viscosity of 1/Re = {air.nu:.3g} m²/s, whatever the room's size and speed.")
    for part in ("reynolds", "prandtl"):
        if getattr(trials, part) and not (air.nu and air.kappa):
            cure = "Use robustness.mixing, or give air.viscosity and air.diffusivity."
            raise case.error(f"robustness.{part}", f"cannot vary values that are left to be estimated. {cure}")


def _check_air_at(case: Case, key: str, boundary: Boundary) -> None:
    """Check the keys that say how air passes a boundary."""
    if boundary.velocity and boundary.kind == "outlet":
        cure = 'Remove it, or use kind = "inlet" with a velocity that points out of the room.'
        raise case.error(f"{key}.velocity", f"an outlet lets the air leave freely. {cure}")
    if boundary.flow and boundary.kind != "inlet":
        raise case.error(f"{key}.flow", "only an inlet has one: outlets pass what the inlets bring. Remove it.")
    if boundary.flow and boundary.velocity:
        raise case.error(f"{key}.flow", "says the same as velocity. Remove one of them.")
    if boundary.direction and not boundary.flow:
        raise case.error(f"{key}.direction", "says where an inlet's flow goes. Give flow too, or remove it.")
    if boundary.velocity and case.air.velocity:
        log.warning(f"{key}.velocity is not used, since air.velocity prescribes the flow.")
    if boundary.flow and case.air.velocity:
        raise case.error(f"{key}.flow", "cannot be kept, since air.velocity prescribes the flow. Remove one of them.")
    if boundary.kind == "inlet" and not (boundary.velocity or boundary.flow or case.air.velocity or case.flow):
        if case.is_si:
            raise case.error(f"{key}.flow", 'an inlet needs one, such as "100 m³/h" or "2 ach", or a velocity.')
        raise case.error(f"{key}.velocity", "an inlet needs one, such as [1, 0].")


def _check_construction(case: Case, key: str, boundary: Boundary) -> None:
    """Check that a wall passes heat in one way: by `thermal`, `u_value` or `layers`."""
    for part, allowed in (("u_value", (None, "robin")), ("layers", (None,))):
        if getattr(boundary, part) and boundary.kind != "wall":
            raise case.error(f"{key}.{part}", 'belongs to a wall. Remove it, or set kind = "wall".')
        if getattr(boundary, part) and boundary.thermal not in allowed:
            raise case.error(f"{key}.{part}", f'cannot go with thermal = "{boundary.thermal}". Remove one of them.')
    if boundary.layers and boundary.heat_transfer:
        part = "u_value" if boundary.u_value else "heat_transfer"
        raise case.error(f"{key}.{part}", "follows from the layers and films. Remove it, or the layers.")
    if "films" in boundary.model_fields_set and not boundary.layers:
        raise case.error(f"{key}.films", "go with layers. A u_value includes them. Remove this key, or give layers.")
    if boundary.condition == "robin" and not boundary.heat_transfer:
        part = "u_value" if case.is_si and boundary.kind == "wall" else "heat_transfer"
        raise case.error(f"{key}.{part}", 'thermal = "robin" needs this coefficient. Add it.')
    if boundary.condition != "robin" and boundary.heat_transfer and not boundary.is_mirrored:
        log.warning(f'{key}.heat_transfer is not used without thermal = "robin".')


def _check_temperature_at(case: Case, key: str, boundary: Boundary) -> None:
    if boundary.is_mirrored:
        return
    is_nonzero = boundary.temperature_signal or not boundary.temperature.is_zero
    is_stated = boundary.has_temperature if case.is_si else is_nonzero
    if boundary.condition == "insulated" and is_stated:
        is_si_wall = case.is_si and boundary.kind == "wall"
        cure = 'Add u_value, layers or thermal = "fixed".' if is_si_wall else 'Set thermal = "inflow" or "fixed".'
        log.warning(f"{key}.temperature is not used, since it is insulated. {cure}")
    if case.is_si and boundary.condition != "insulated" and not is_stated:
        whose = "the supply air" if boundary.kind == "inlet" else "what is behind it"
        log.warning(f"{key}.temperature is not given, so {whose} is at 0 °C.")


def _check_place(case: Case, key: str, device: Device) -> None:
    if sum(place is not None for place in (device.box, device.group, device.boundary)) != 1:
        raise case.error(key, "give exactly one of box, group and boundary.")
    if device.group is not None and case.room.size:
        raise case.error(f"{key}.group", "a room given by its size has no groups. Use box or boundary.")
    if device.boundary is not None and not find_name(device.boundary, case.all_boundaries):
        cure = suggest(device.boundary, case.all_boundaries)
        raise case.error(f"{key}.boundary", f"unknown boundary '{device.boundary}'. {cure}")


def _check_fan(case: Case, key: str, fan: Actuator) -> None:
    name = find_name(fan.boundary or "", case.inlets)
    if not name:
        cure = f'Place it with boundary = "{case.inlets[0]}".' if case.inlets else "Add an inlet for it."
        raise case.error(f"{key}.acts_on", f"a fan changes the flow of a whole inlet. {cure}")
    inlet = case.boundaries[name]
    if case.flow:  # cfd_rules.py refuses this, with a better reason.
        return
    if case.air.velocity:
        raise case.error(f"{key}.acts_on", "a fan cannot change the flow that air.velocity prescribes. Remove one.")
    if not inlet.drives_air:
        raise case.error(f"boundaries.{name}.velocity", "is 0, and a fan scales it. Give the usual velocity.")
    if not any(boundary.kind == "outlet" for boundary in case.boundaries.values()):
        raise case.error(f"{key}.acts_on", 'the air that a fan adds cannot leave. Add a boundary of kind = "outlet".')
    if "shape" in fan.model_fields_set:
        raise case.error(f"{key}.shape", "a fan scales the inlet's own profile. Remove this key.")
    if "lag" in fan.model_fields_set and not fan.lag:
        raise case.error(f"{key}.lag", "air cannot change its speed at once. Give a time above 0, or remove this key.")
    stopping_input = -(inlet.flow or math.inf) if case.is_si else -1
    if fan.limits and fan.limits[0] < stopping_input * (1 + 1e-9):
        log.warning(
            f"{key}.limits let the fan blow backwards: u adds to the stated flow, and stops it at {stopping_input:.4g}."
        )


def _check_heater_on_inlet(case: Case, key: str, device: Device) -> None:
    """Check that a source on an inlet names it: its unit is then the kelvin, which must be known before meshing."""
    for name in case.inlets:
        inlet = case.boundaries[name]
        if device.boundary is not None and find_name(device.boundary, [name]) and inlet.condition == "insulated":
            raise case.error(
                f"boundaries.{name}.thermal", f"{key} warms its air, so it cannot be insulated. Remove it."
            )
        is_same_group = (
            device.group is not None and not inlet.box and folded(device.group) == folded(inlet.group or name)
        )
        if is_same_group or (_lies_on(device, inlet) and not _lies_on_a_cut_out(case, device, inlet)):
            cure = (
                f'Place it with boundary = "{name}", in kelvins added to the supply. For watts, move it into the air.'
            )
            raise case.error(key, f"lies on an inlet. {cure}")


def _lies_on_a_cut_out(case: Case, device: Device, inlet: Boundary) -> bool:
    """Tell whether a device's box is wholly on another boundary, which is drawn inside the inlet and so replaces it."""
    others = (other for other in case.boundaries.values() if other is not inlet)
    return any(_is_within(device, other) and _is_within(other, inlet) for other in others)


def _is_within(inner: Device | Boundary, outer: Boundary) -> bool:
    if not inner.box or not outer.box or len(inner.box) != len(outer.box):
        return False
    return all(
        (c <= a or math.isclose(a, c)) and (b <= d or math.isclose(b, d))
        for (a, b), (c, d) in zip(inner.box, outer.box, strict=True)
    )


def _lies_on(device: Device, inlet: Boundary) -> bool:
    """Tell whether a device's box is flat, and overlaps the inlet's box in its plane."""
    if not device.box or not inlet.box or len(device.box) != len(inlet.box):
        return False
    is_flat = [math.isclose(*span) for span in device.box]
    return any(is_flat) and all(
        math.isclose(a, c) and math.isclose(a, d) if flat else min(b, d) > max(a, c)
        for flat, (a, b), (c, d) in zip(is_flat, device.box, inlet.box, strict=True)
    )
