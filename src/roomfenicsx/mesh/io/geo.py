"""Runs a .geo script, and leaves in Gmsh's current model the mesh that Gmsh would save, with curved cells."""

import re
from pathlib import Path

import gmsh
import numpy as np

from roomfenicsx.case.files import copy_with_references
from roomfenicsx.case.values import limits
from roomfenicsx.case.values.text import decode
from roomfenicsx.mesh.raw.data import MeshError

MESH_COMMAND = re.compile(r"\bMesh\s+[123]\s*;")
EXIT_COMMAND = re.compile(r"\bExit\b[ \d]*;")
UNKNOWN_MEMBER = re.compile(r"Skipping unknown (\w+) (-?\d+) in physical \w+ (\d+)")
ENTITIES = ("point", "curve", "surface", "volume")
OVERSIZE = 3  # Gmsh's longest edges are about twice its cell size.


def mesh_script(path: Path, cell_size: float | None, memory: int, folder: Path) -> list[str]:
    """Run a copy of the script in `folder`, and mesh its model. Gives notes for the user.

    `cell_size` is in the room's units, which are those after Mesh.ScalingFactor.
    """
    script = copy_with_references(path, folder)
    for file in folder.rglob("*"):
        if file.suffix.lower() == ".geo":
            text = EXIT_COMMAND.sub("Abort;", decode(file.read_bytes())) + "\n"  # Abort ends the script alone.
            if cell_size:
                text = MESH_COMMAND.sub(rf"Mesh.MeshSizeMax = {cell_size} / Mesh.ScalingFactor; \g<0>", text)
            file.write_text(text, encoding="utf-8")
    lost_members = _run(script, cell_size)
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    if scale <= 0:
        raise MeshError(f"Mesh.ScalingFactor is {scale:g}. Make it positive.")
    size = cell_size / scale if cell_size else None
    if size != cell_size:  # The script's own variable is in the script's units.
        gmsh.clear()
        _run(script, size)
    dimension = gmsh.model.getDimension()
    if dimension < 2:
        raise MeshError("it defines no surface or volume. Add one.")
    if _empty_entities(dimension):
        _generate(dimension, size, memory)
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        raise MeshError("Gmsh makes no cells of it. Check in Gmsh that its curves and surfaces close.")
    notes = lost_members + _shortcomings(dimension, size)
    _curve_cells(dimension)
    if scale != 1:
        gmsh.model.mesh.affineTransform((scale * np.eye(3, 4)).ravel())
    return notes


def _run(script: Path, size: float | None) -> list[str]:
    """Run the script with `size` as its cell_size. Gives a note for each group that lists an unknown entity."""
    if size:
        gmsh.parser.setNumber("cell_size", [size])
    gmsh.logger.start()
    gmsh.merge(str(script))
    said = "\n".join(gmsh.logger.get())
    gmsh.logger.stop()
    gmsh.model.mesh.unpartition()
    notes = {}
    for kind, tag, number in UNKNOWN_MEMBER.findall(said):
        dimension = ENTITIES.index(kind)
        if (dimension, abs(int(tag))) not in gmsh.model.getEntities(dimension):
            group = gmsh.model.getPhysicalName(dimension, int(number)) or number
            cure = "Check its number: Boolean operations give new ones."
            notes[kind, number] = f"room.mesh: the group {group} lists {kind} {tag}, which does not exist. {cure}"
    return list(notes.values())


def _empty_entities(dimension: int) -> list[int]:
    """The tags of the surfaces or volumes that have no cells."""
    return [
        tag for _, tag in gmsh.model.getEntities(dimension) if not len(gmsh.model.mesh.getElementTypes(dimension, tag))
    ]


def _elements(dimension: int) -> np.ndarray:
    """The tags of all elements of this dimension."""
    return np.concatenate(gmsh.model.mesh.getElements(dimension)[1])


def _generate(dimension: int, size: float | None, memory: int) -> None:
    """Mesh the model, unless that needs too many cells. It builds on what is meshed already, such as an STL surface."""
    extent = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))[-dimension:]

    def refuse_if_too_fine(size: float) -> None:
        # One cell for each square or cube of the bounding box: low, since a room may not fill that box.
        if (cells := float(np.prod(extent / size))) > (limit := limits.cell_limit(dimension, memory)):
            raise MeshError(limits.too_many_cells(cells, limit), "room.cell_size")

    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    refuse_if_too_fine(gmsh.option.getNumber("Mesh.MeshSizeMax"))
    if all(sizes := gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))) and len(sizes):
        refuse_if_too_fine(max(sizes))
    if not len(gmsh.model.mesh.getElementTypes()):
        gmsh.model.mesh.generate(1)
        refuse_if_too_fine(max(gmsh.model.mesh.getElementQualities(_elements(1), "volume")))
    gmsh.model.mesh.generate(dimension)


def _shortcomings(dimension: int, size: float | None) -> list[str]:
    """Notes on parts that got no cells, and on cells that are far larger than was asked for."""
    notes = []
    if empty := _empty_entities(dimension):
        names = f"{('Surface', 'Volume')[dimension - 2]} {', '.join(map(str, empty))}"
        notes.append(f"room.mesh: Gmsh made no cells in {names}, so the room lacks that part. Check it in Gmsh.")
    if size and (ratio := max(gmsh.model.mesh.getElementQualities(_elements(dimension), "maxEdge")) / size) > OVERSIZE:
        cause = "since the script fixes them (by Transfinite, Layers, Mesh.MeshSizeMin or a merged mesh)"
        notes.append(f"room.cell_size: some cells are {ratio:.3g} times as long, {cause}.")
    return notes


def _curve_cells(dimension: int) -> None:
    """Make the cells second order, so that they follow curved walls, unless that would fold any over."""
    if any(gmsh.model.mesh.getElementProperties(kind)[2] > 1 for kind in gmsh.model.mesh.getElementTypes(dimension)):
        is_merged = all(gmsh.model.getType(*e).startswith("Discrete") for e in gmsh.model.getEntities(dimension))
        if is_merged:  # There is no geometry to curve it by anew.
            return
    gmsh.model.mesh.setOrder(2)
    if min(gmsh.model.mesh.getElementQualities(_elements(dimension), "minSJ")) <= 0:
        gmsh.model.mesh.setOrder(1)  # Cells too coarse to be curved without folding over.
