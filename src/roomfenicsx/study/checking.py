"""What `check` says of a case, and `info` of the installation."""

from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.load import builtin_cases, load_case
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values import limits
from roomfenicsx.report import pictures
from roomfenicsx.report.scenes import child
from roomfenicsx.report.words.units import Units
from roomfenicsx.runtime import environment
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.parallel import on_root, world


def check_case(case: Case, picture: Path) -> dict[str, str]:
    """Facts about a case, by their headings, found without solving it. A room's layout is drawn into `picture`."""
    if case.plant:
        from roomfenicsx.study.stages import assemble_plant

        plant = assemble_plant(case)
        facts = {"Plant order": f"{plant.order:,}"}
        actuators, sensors = plant.actuators, plant.sensors
    else:
        facts = _check_room(case, picture)
        actuators, sensors = tuple(case.actuators), tuple(case.sensors)
    for name in case.controllers:
        settings = request_for(case, name, actuators, sensors)
        signals = f"{', '.join(settings.sensors or ())} → {', '.join(settings.actuators or ())}"
        frequencies = ", ".join(f"{omega:.6g}" for omega in settings.frequencies or ())
        facts[f"controllers.{name}"] = f"{settings.kind}, {signals}"
        if not KINDS[settings.kind].plans:
            facts[f"controllers.{name}"] += f", at the frequencies {frequencies}"
    return facts


def _check_room(case: Case, picture: Path) -> dict[str, str]:
    from roomfenicsx.mesh.outline import layout
    from roomfenicsx.mesh.raw.groups import CELLS, FACETS
    from roomfenicsx.mesh.room import Room
    from roomfenicsx.physics.conditions.nodal import read_conditions
    from roomfenicsx.physics.flow.steady_flow import flow_unknowns
    from roomfenicsx.physics.models.plant_order import plant_order

    room = Room(case, world())
    units = Units({"signals": {}} if case.is_si else None)
    order = plant_order(room, read_conditions(room))
    if case.flow:
        from roomfenicsx.physics.cfd.imported_flow import import_flow

        import_flow(room)
    extent = " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in room.bounds.round(12) + 0.0)
    facts = {
        "Mesh": f"{room.cell_count:,} cells ({room.mesh.topology.cell_name()}) in {extent}",
        "Flow unknowns": f"{flow_unknowns(room):,}",
        "Plant order": f"{order:,}",
    }
    for title, kind in (("Boundary groups", FACETS), ("Cell groups", CELLS)):
        if groups := [str(group) for group in room.groups if group.kind == kind]:
            facts[title] = ", ".join(groups)
    for name, boundary in case.all_boundaries.items():
        facts[case.boundary_key(name)] = (
            f"{boundary.kind}, {boundary.condition}, size {room.boundaries[name].measure():.6g}"
        )
    facts |= {key: f"size {region.measure():.6g}" for key, region in room.devices.items()}
    outline = layout(room)
    try:
        on_root(room.comm, lambda: pictures.save_layout(outline, units.length, picture))
    except OSError as error:
        raise InputError(f"{picture} cannot be written ({error.strerror}). Choose another place with -o.") from error
    return facts | {"Layout": str(picture)}


def check_installation() -> dict[str, str]:
    """Facts about this machine and the built-in cases, by their headings."""
    facts = environment.versions()
    facts["MPI"] = f"{' '.join(MPI.Get_library_version().splitlines()[0].split())}; ranks: {world().size}"
    packages = [name for name in ("mumps", "superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)]
    facts["Solvers"] = ", ".join([*packages, "gamg"])
    try:
        environment.require_compiler()
        facts["C compiler"] = "found"
    except InputError as error:
        facts["C compiler"] = str(error)
    problem = child.rendering_problem()
    facts["Rendering"] = f"fails ({problem}). {child.INSTALL_OPENGL}" if problem else "works"
    memory = environment.memory_bytes()
    facts["Largest mesh"] = (
        f"{limits.cell_limit(2, memory):,} cells in 2D, {limits.cell_limit(3, memory):,} in 3D, on this machine"
    )
    return facts | {f"Case {name}": load_case(name).title for name in builtin_cases()}
