"""What a case must have, and cannot have, beside a [flow] from CFD."""

from roomfenicsx.case.schema import Case
from roomfenicsx.case.tables import ImportedFlow
from roomfenicsx.runtime.progress import log

FLOW_SUFFIXES = (".foam", ".vtu")


def check_imported_flow(case: Case, flow: ImportedFlow) -> None:
    """Refuse what would change a given flow, and warn of keys that it makes idle."""
    _check_path(case, flow.file)
    _check_what_would_move_the_air(case)
    if not case.is_si and not case.air.kappa:
        cure = 'Give it (2.15e-5 for air in m²/s), or set units = "SI".'
        raise case.error("air.diffusivity", f"[flow] adds its eddy diffusivity to this molecular one. {cure}")
    for name, boundary in case.all_boundaries.items():
        if boundary.direction or (boundary.velocity and boundary.kind == "wall"):
            key = "direction" if boundary.direction else "velocity"
            log.warning(f"{case.boundary_key(name)}.{key} is not used, since [flow] gives the velocity.")
        if flow.eddy_viscosity and boundary.kind == "wall" and boundary.condition == "fixed":
            problem = "a fixed temperature in a turbulent flow passes too much heat, as no mesh resolves its film."
            cure = "Give a u_value" if case.is_si else 'Set thermal = "robin", with heat_transfer, or "insulated"'
            log.warning(f"{case.boundary_key(name)}: {problem} {cure}.")


def _check_path(case: Case, name: str) -> None:
    """Explain a path that leads to an OpenFOAM case but to no .foam file, since OpenFOAM itself writes none."""
    try:
        path = case.resolve(name)
        folder = path.parent if path.suffix.lower() == ".foam" and not path.exists() else path
        is_case = (folder / "system/controlDict").is_file()
    except (OSError, ValueError):  # The check that all files get reports these.
        return
    if is_case:
        marker = next(folder.glob("*.foam"), None)
        cure = f"Name its file {marker.name}." if marker else "Put an empty file case.foam into it, and name that."
        raise case.error("flow.file", f"'{name}' is no file, but {folder} is an OpenFOAM case. {cure}")


def _check_what_would_move_the_air(case: Case) -> None:
    frozen = "the flow of [flow] is given, and cannot follow"
    if case.air.buoyancy is not None:
        cure = "Remove one of them. A flow that CFD computed with buoyancy holds its effect already."
        raise case.error("air.buoyancy", f"{frozen} the temperature. {cure}")
    for name, actuator in case.actuators.items():
        if actuator.acts_on == "flow":
            cure = "Let the actuator heat the supply air, or remove [flow]."
            raise case.error(f"actuators.{name}.acts_on", f"{frozen} a fan. {cure}")
    cure = "Use robustness.mixing, which scales the whole diffusivity, or run the case with another CFD file."
    if case.robustness.reynolds:
        raise case.error("robustness.reynolds", f"{frozen} the viscosity. {cure}")
    if case.robustness.prandtl:
        raise case.error("robustness.prandtl", f"with [flow], eddies spread the heat, and not Pr. {cure}")
    if case.air.velocity:
        raise case.error("air.velocity", "prescribes the flow, and so does [flow]. Remove one of them.")
