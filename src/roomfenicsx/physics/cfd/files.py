"""Reads a flow from an OpenFOAM case or a .vtu file, with pyvista."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyvista as pv

from roomfenicsx.case.openfoam import last_time
from roomfenicsx.case.tables import ImportedFlow
from roomfenicsx.mesh.raw.data import MeshError
from roomfenicsx.physics.cfd.foam_fields import patch_fluxes, unit_of
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import suggest
from roomfenicsx.runtime.progress import log

FILE = "flow.file"  # the case's key, which messages name
UNITS = {"velocity": "m s^-1", "eddy_viscosity": "m^2 s^-1"}


@dataclass
class CfdFlow:
    """A flow on its own mesh, with the arrays "velocity" and "eddy_viscosity"."""

    volume: pv.DataSet  # with both at its points, and "cell_velocity" if the file has it by cells
    # With the velocity on its faces if the file has it by cells, and "is_guess" where that is only the next cell's.
    surface: pv.PolyData


def read_flow(path: Path, settings: ImportedFlow) -> CfdFlow:
    """Read and check the fields that the case names. Raises MeshError, with the key at fault."""
    grid, patches = _read_openfoam(path, settings) if path.suffix.lower() == ".foam" else (_read_vtu(path), None)
    volume = grid.copy(deep=False)
    volume.clear_data()
    for key, name in _field_names(settings).items():
        _require_field(key, name, grid.array_names)
        is_by_cell = name in grid.cell_data
        values = _checked(key, name, np.asarray((grid.cell_data if is_by_cell else grid.point_data)[name], float))
        (volume.cell_data if is_by_cell else volume.point_data)[key] = values
    if not settings.eddy_viscosity:
        volume.point_data["eddy_viscosity"] = np.zeros(volume.n_points)
    if not volume["velocity"].any():
        raise MeshError(f"'{settings.velocity}' is 0 everywhere. Run the CFD solver first.", "flow.velocity")
    if settings.eddy_viscosity and not volume["eddy_viscosity"].any():
        cure = "If the flow is laminar, set it to false."
        log.warning(f"flow.eddy_viscosity: '{settings.eddy_viscosity}' is 0 everywhere, so nothing mixes. {cure}")
    if "velocity" in volume.cell_data:
        volume = volume.clean(produce_merge_map=False)  # The parts of a decomposed case each have their own points.
    surface = _surface(volume) if patches is None else _surface_of_patches(patches, settings.velocity, volume)
    at_points = volume.cell_data_to_point_data()
    if "velocity" in volume.cell_data:
        at_points.cell_data["cell_velocity"] = volume.cell_data["velocity"]
    return CfdFlow(at_points, surface)


def _field_names(settings: ImportedFlow) -> dict[str, str]:
    """The file's name for each field that the case asks for, by the case's key."""
    names = {"velocity": settings.velocity, "eddy_viscosity": settings.eddy_viscosity}
    return {key: name for key, name in names.items() if name}


def _require_field(key: str, name: str, names: list[str], when: str = "") -> None:
    if name not in names:
        cure = suggest(name, sorted(set(names))) if names else "It has no fields at all."
        laminar = " For a laminar flow, set it to false." if key == "eddy_viscosity" else ""
        raise MeshError(f"it has no field '{name}'{when}. {cure}{laminar}", f"flow.{key}")


def _checked(key: str, name: str, values: np.ndarray) -> np.ndarray:
    """Refuse a field of the wrong shape or with impossible values. Gives a velocity three components."""
    components = values[0].size
    if components not in ((2, 3) if key == "velocity" else (1,)):
        needed = "a vector" if key == "velocity" else "a number"
        raise MeshError(f"'{name}' has {components} component(s), and is not {needed}. Choose another.", f"flow.{key}")
    if not np.isfinite(values).all():
        raise MeshError(f"'{name}' is not finite everywhere. Check that the CFD run converged.", f"flow.{key}")
    if key == "velocity":
        return np.pad(values, [(0, 0), (0, 3 - components)])
    if values.min() < -0.01 * values.max():
        raise MeshError(f"'{name}' falls to {values.min():.3g}, and no viscosity is negative.", f"flow.{key}")
    return np.maximum(values, 0)


@contextmanager
def _vtk_errors() -> Iterator[None]:
    """Raise a MeshError for whatever fails in the block. VTK itself only prints its errors, and goes on."""
    failure = None
    with pv.VtkErrorCatcher(send_to_logging=False) as catcher, pv.vtk_verbosity("off"):
        try:
            yield
        except (AttributeError, EOFError, KeyError, OSError, RuntimeError, ValueError) as error:
            failure = error
    reasons = [event.alert for event in catcher.events if event.kind.upper().startswith("ERR")]
    if reasons or failure:
        reason = " ".join(str(reasons[0] if reasons else failure).split())[:300]
        raise MeshError(f"it cannot be read ({reason}). Copy or export it again.", FILE)


def _read_vtu(path: Path) -> pv.UnstructuredGrid:
    """Read the cells of the highest dimension. Exports often hold the boundary's faces too."""
    with path.open("rb") as file:
        if b"UnstructuredGrid" not in file.read(4096):
            raise MeshError("it is no unstructured grid in VTK's XML format. Export the air's volume as one.", FILE)
    with _vtk_errors():
        reader = pv.XMLUnstructuredGridReader(path).reader  # pyvista's own read() would log the errors too.
        reader.Update()
    grid = pv.UnstructuredGrid(reader.GetOutput())
    _, examples, type_of_cell = np.unique(grid.celltypes, return_index=True, return_inverse=True)
    dimensions = np.array([grid.get_cell(cell).dimension for cell in examples], int)[type_of_cell]
    widths = np.ptp(np.reshape(grid.bounds, (3, 2)), axis=1)
    is_flat = widths.min() <= 1e-6 * widths.max()
    if dimensions.max(initial=0) < (2 if is_flat else 3):
        raise MeshError("it holds only points or surfaces. Export the whole volume of the air.", FILE)
    is_kept = dimensions == dimensions.max()
    return grid if is_kept.all() else grid.extract_cells(is_kept)


def _read_openfoam(path: Path, settings: ImportedFlow) -> tuple[pv.UnstructuredGrid, pv.MultiBlock]:
    """Read the cells and the patches at the last time."""
    if not (last := last_time(path.parent)):
        raise MeshError("no time folder with fields lies beside it. Put it in the OpenFOAM case's folder.", FILE)
    if last.is_collated:
        raise MeshError(f"its time {last.time:g} is in the collated format. Run reconstructPar -latestTime.", FILE)
    for folder in last.folders:
        if not any(folder.parent.glob("*/polyMesh/faces*")):
            cure = "Copy the whole case. Of a case with several regions, export the air's as a .vtu file."
            raise MeshError(f"{folder.parent / 'constant/polyMesh'} is missing. {cure}", FILE)
        fields = [file.name.removesuffix(".gz") for file in folder.glob("*") if file.is_file()]
        for key, name in _field_names(settings).items():
            _require_field(key, name, fields, f" in {folder.relative_to(path.parent)}, its last time")
    with pv.vtk_verbosity("off"), pv.VtkErrorCatcher(send_to_logging=False):
        reader = pv.POpenFOAMReader(path)  # It looks for a reconstructed mesh at once, which need not exist.
    with _vtk_errors():
        _check_units(last.folders[0], settings)
        reader.case_type = "decomposed" if last.is_decomposed else "reconstructed"
        reader.cell_to_point_creation = False
        _select_fields(reader, last.folders, _field_names(settings).values())  # Setting the time already reads them.
        reader.set_active_time_value(min(reader.time_values, key=lambda time: abs(time - last.time)))
        reader.enable_all_patch_arrays()
        blocks = reader.read()
        grid, patches = blocks["internalMesh"], blocks["boundary"]
        for name in set(_field_names(settings).values()) - set(grid.array_names):
            raise ValueError(f"{name} is cut short, or is no field on the cells")
        if settings.velocity == "U":  # phi belongs to no other.
            _use_fluxes(patches, last.folders)
    return grid, patches


def _select_fields(reader: pv.POpenFOAMReader, folders: list[Path], names: Iterable[str]) -> None:
    """Have VTK parse only these fields. Another one may be large, or in a form that VTK does not know."""
    reader.disable_all_cell_arrays()
    reader.disable_all_point_arrays()
    reader.reader.DisableAllLagrangianArrays()
    # So far VTK has listed only the first time's fields, and it would read any that are new in the last.
    for name in {file.name.removesuffix(".gz") for folder in folders for file in folder.rglob("*")}:
        reader.disable_cell_array(name)
        reader.disable_point_array(name)
        reader.reader.SetLagrangianArrayStatus(name, 0)
    for name in names:
        reader.enable_cell_array(name)


def _check_units(folder: Path, settings: ImportedFlow) -> None:
    for key, name in _field_names(settings).items():
        if (unit := unit_of(folder, name)) not in (None, UNITS[key]):
            raise MeshError(f"'{name}' is in {unit}, and not in {UNITS[key]}. Choose another field.", f"flow.{key}")


def _use_fluxes(patches: pv.MultiBlock, folders: list[Path]) -> None:
    """Make U cross each face as phi says, and mark those patches with "has_fluxes"."""
    fluxes = patch_fluxes(folders, patches.keys())
    known = {name: patches[name] for name, phi in fluxes.items() if len(phi) in (1, patches[name].n_cells)}
    areas = {name: _area_vectors(patch) for name, patch in known.items() if patch.n_cells}
    by_velocity = {name: np.sum(known[name].cell_data["U"] * area, axis=1) for name, area in areas.items()}
    density = 1.0
    if unit_of(folders[0], "phi") != "m^3 s^-1":  # A compressible solver's phi is in kg/s. Take the supply's density.
        mass = sum(np.broadcast_to(np.minimum(fluxes[name], 0), len(area)).sum() for name, area in areas.items())
        volume = sum(np.sum(flux * (fluxes[name] < 0)) for name, flux in by_velocity.items())
        if volume < 0:
            density = mass / volume
        elif any(fluxes[name].any() for name in areas):
            return  # Without the supply's phi there is no density, and kilograms must not pass for cubic metres.
    for name, area in areas.items():
        missing = fluxes[name] / density - by_velocity[name]
        known[name].cell_data["U"] = known[name].cell_data["U"] + (missing / np.sum(area**2, axis=1))[:, None] * area
        known[name].field_data["has_fluxes"] = [1]


def _area_vectors(patch: pv.PolyData) -> Array:
    """Each face's normal times its area."""
    normals = patch.compute_normals(point_normals=False, consistent_normals=False).cell_data["Normals"]
    return np.asarray(normals * patch.compute_cell_sizes()["Area"][:, None], float)


def _surface(volume: pv.UnstructuredGrid) -> pv.PolyData:
    """Extract the boundary of a file that has no patches."""
    surface = volume.extract_surface(algorithm="dataset_surface")
    if volume.get_cell(0).dimension == 2:
        surface = surface.extract_feature_edges(feature_edges=False, manifold_edges=False, non_manifold_edges=False)
    # Values at points that are nowhere at rest may be averages of the cells', with no regard for the walls.
    is_guess = "velocity" in volume.cell_data or np.any(surface["velocity"], axis=1).all()
    surface.point_data.clear()
    surface.cell_data["is_guess"] = np.full(surface.n_cells, is_guess, float)
    return surface


def _surface_of_patches(patches: pv.MultiBlock, name: str, volume: pv.UnstructuredGrid) -> pv.PolyData:
    """Join OpenFOAM's patches into one surface, with "velocity" and "is_guess" on its faces."""
    parts = []
    cell_speeds = np.linalg.norm(volume["velocity"], axis=1)
    for patch in patches.recursive_iterator(skip_none=True, skip_empty=True):
        velocity = _checked("velocity", name, np.asarray(patch.cell_data[name], float))
        # Where a patch stores no values, as for slip, symmetry and zeroGradient, VTK repeats those of the cells.
        speeds = np.linalg.norm(velocity, axis=1)
        repeats_cells = np.mean((speeds > 0) & np.isin(speeds, cell_speeds)) > 0.5
        is_guess = repeats_cells and "has_fluxes" not in patch.field_data
        patch.clear_data()
        patch.cell_data["velocity"] = velocity
        patch.cell_data["is_guess"] = np.full(patch.n_cells, is_guess, float)
        parts.append(patch)
    return pv.merge(parts, merge_points=False)
