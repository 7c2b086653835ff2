"""What the keys of the outdoors, of windows and of radiation need, and where they would do nothing."""

from roomfenicsx.case.schema import Boundary, Case
from roomfenicsx.case.tables import STANDARD_FILMS, Source
from roomfenicsx.case.values.readers import find_name
from roomfenicsx.case.values.scope import NEEDS_SI
from roomfenicsx.runtime.progress import log

ADD_OUTDOORS = "Add a table [outdoors], with weather or temperature."
BOUNDARY_KEYS = ("g_value", "emissivity", "absorptance", "convection")
DEVICE_KEYS = ("radiant", "depth", "reads")


def check_surfaces(case: Case) -> None:
    """Refuse what cannot work, and warn of keys that have no effect."""
    if not case.is_si:
        return _refuse_all(case)
    if case.air.infiltration and not case.outdoors:
        raise case.error("air.infiltration", f"swaps air with the outdoors. {ADD_OUTDOORS}")
    for name, boundary in case.all_boundaries.items():
        _check_boundary(case, case.boundary_key(name), boundary)
    for key, device in case.devices.items():
        if isinstance(device, Source):
            _check_source(case, key, device)
    check_weather_names(case)
    if case.outdoors and not case.air.infiltration and not any(b.is_outdoors for b in case.all_boundaries.values()):
        log.warning('[outdoors] is not felt. Give a boundary temperature = "outdoors", or set air.infiltration.')


def check_weather_names(case: Case) -> None:
    """Refuse a disturbance whose name the weather needs. Some of those names are known only with the mesh."""
    for name in case.weather.signals if case.weather else ():
        taken = [
            *case.disturbances,
            *(f"{b}_temperature" for b, keys in case.all_boundaries.items() if keys.temperature_signal),
        ]
        if clash := find_name(name, taken):
            raise case.error("outdoors", f"its signal '{clash}' has the name of another. Rename that table.")


def _refuse_all(case: Case) -> None:
    given = ["outdoors"] if case.outdoors else []
    given += ["room.radiation"] if case.room.radiation else []
    given += ["air.infiltration"] if case.air.infiltration else []
    for name, boundary in case.all_boundaries.items():
        parts = [part for part in BOUNDARY_KEYS if part in boundary.model_fields_set]
        parts += ["temperature"] if isinstance(boundary.given_temperature, str) else []
        given += [f"{case.boundary_key(name)}.{part}" for part in parts]
    for key, device in case.devices.items():
        given += [f"{key}.{part}" for part in DEVICE_KEYS if part in device.model_fields_set]
        given += [f"{key}.acts_on"] if getattr(device, "acts_on", "") == "coil" else []
    if given:
        raise case.error(given[0], f"describes a real room. {NEEDS_SI}")


def _check_boundary(case: Case, key: str, boundary: Boundary) -> None:
    if boundary.is_outdoors and not case.outdoors:
        raise case.error(f"{key}.temperature", f'is "outdoors". {ADD_OUTDOORS}')
    if boundary.is_outdoors and boundary.kind == "wall" and not (boundary.layers or boundary.heat_transfer):
        raise case.error(f"{key}.temperature", 'is "outdoors", so the wall needs u_value or layers. Add one.')
    if boundary.is_mirrored and (boundary.kind != "wall" or boundary.thermal or boundary.g_value):
        raise case.error(f"{key}.temperature", '"same" is for a wall with layers or a u_value, and no more keys.')
    if boundary.g_value and not (boundary.u_value and boundary.is_outdoors):
        raise case.error(
            f"{key}.g_value", 'makes a window, which needs u_value and temperature = "outdoors". Add them.'
        )
    if boundary.g_value and "absorptance" in boundary.model_fields_set:
        raise case.error(f"{key}.absorptance", "is part of a window's g_value. Remove it.")
    if boundary.convection and not case.radiates:
        log.warning(f"{key}.convection is not used, since the room does not radiate. Set room.radiation = true.")
    u_value = (boundary.heat_transfer or 0.0) * case.air.heat_capacity
    if case.radiates and u_value >= 1 / STANDARD_FILMS[0] and not boundary.is_mirrored:
        problem = f"passes more heat than the inside film alone, {1 / STANDARD_FILMS[0]:.2g} W/m²K."
        raise case.error(key, f'{problem} Lower its u_value, or use thermal = "fixed".')


def _check_source(case: Case, key: str, source: Source) -> None:
    acts_on = getattr(source, "acts_on", "heat")
    if acts_on == "coil":
        inlet = find_name(source.boundary or "", case.inlets)
        if not inlet or case.boundaries[inlet].condition != "inflow":
            raise case.error(f"{key}.acts_on", "a coil warms the supply air. Let `boundary` name an inlet.")
    for part in ("radiant", "depth"):
        if getattr(source, part) and (case.unit_of(key) != "W" or acts_on != "heat"):
            raise case.error(f"{key}.{part}", "belongs to a source of heat in the room, in watts. Remove it.")
    if source.radiant and source.depth:
        raise case.error(f"{key}.radiant", "cannot go with depth: the wall radiates by itself. Remove it.")
