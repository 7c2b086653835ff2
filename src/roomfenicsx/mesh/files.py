"""Reads .msh, .geo and .xdmf files, in a child process: Gmsh prints, and can exit or crash."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from roomfenicsx.case import limits
from roomfenicsx.case.files import copy_with_references
from roomfenicsx.case.text import decode
from roomfenicsx.mesh.data import MeshData, MeshError

GMSH_LIBRARIES = "libglu1-mesa libgl1 libfontconfig1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"


def read_mesh_file(path: Path, region: str | None, cell_size: float | None, memory: int) -> MeshData:
    with tempfile.TemporaryDirectory() as scratch:
        answer = Path(scratch, "answer")
        request = pickle.dumps((path.absolute(), region, cell_size, memory, answer))
        child = subprocess.run([sys.executable, "-P", "-m", __name__], input=request, capture_output=True)
        if not answer.exists():
            said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise MeshError(f"Gmsh stopped while reading {path}. Check that it opens in Gmsh. {said}".strip())
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, MeshError):
        raise MeshError(f"{path.name}: {result.problem}", result.key)
    return result


def _read(path: Path, region: str | None, cell_size: float | None, memory: int, scratch: Path) -> MeshData:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise MeshError(f"Gmsh does not load ({error}). On Debian: apt install {GMSH_LIBRARIES}") from error
    from roomfenicsx.mesh.gmsh_model import extract_mesh
    from roomfenicsx.mesh.xdmf import load_xdmf

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    suffix = path.suffix.lower()
    try:
        if suffix == ".geo":
            _mesh_script(path, cell_size, memory, scratch)
        elif suffix == ".msh":
            _load_msh(path, scratch)
        else:
            load_xdmf(path)
    except MeshError:
        raise
    except Exception as error:  # Gmsh raises plain Exceptions.
        reason = str(error).replace(f"{scratch}/room/", "").replace(f"{scratch}/room.msh", path.name)
        raise MeshError(f"it cannot be read ({reason}). Mend it, or export it again.") from error
    if suffix != ".xdmf" and not gmsh.model.getPhysicalGroups():
        raise MeshError("it has no physical groups. In Gmsh, add one for the air and one for each opening.")
    mesh = extract_mesh(region)
    if len(mesh.cells) > (limit := limits.cell_limit(mesh.points.shape[1], memory)):
        raise MeshError(limits.too_many_cells(len(mesh.cells), limit))
    return mesh


def _load_msh(path: Path, scratch: Path) -> None:
    import gmsh

    data = path.read_bytes()
    if not (data.startswith(b"$MeshFormat") and data[:64].split()[2:3] == [b"1"]):  # 1 marks binary
        data = decode(data).lstrip().encode() + b"\n"
    # Gmsh would run any other content as a script, and also FILE.opt beside the file: hence the copy.
    if not data.startswith(b"$MeshFormat"):
        raise MeshError("it does not start with $MeshFormat. Export it from Gmsh in format 2.2 or 4.1.")
    if b"$EndElements" not in data:
        raise MeshError("it is cut short, before $EndElements. Copy or export it again.")
    (scratch / "room.msh").write_bytes(data)
    gmsh.merge(str(scratch / "room.msh"))


def _mesh_script(path: Path, cell_size: float | None, memory: int, scratch: Path) -> None:
    import gmsh

    script = copy_with_references(path, scratch / "room")
    script.write_text(decode(path.read_bytes()) + "\n", encoding="utf-8")
    if cell_size:
        gmsh.parser.setNumber("cell_size", [cell_size])
    gmsh.merge(str(script))
    dimension = gmsh.model.getDimension()
    if dimension < 2:
        raise MeshError("it defines no surface or volume. Add one.")
    extent = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))[-dimension:]

    def refuse_if_too_fine(size: float) -> None:
        # One cell for each square or cube of the bounding box: low, since a room may not fill that box.
        if (cells := float(np.prod(extent / size))) > (limit := limits.cell_limit(dimension, memory)):
            raise MeshError(limits.too_many_cells(cells, limit), "cell_size")

    if cell_size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    refuse_if_too_fine(gmsh.option.getNumber("Mesh.MeshSizeMax"))
    if all(sizes := gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))) and len(sizes):
        refuse_if_too_fine(max(sizes))
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(1)
    lines = np.concatenate(gmsh.model.mesh.getElements(1)[1])
    refuse_if_too_fine(max(gmsh.model.mesh.getElementQualities(lines, "volume")))
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(2)
    cells = np.concatenate(gmsh.model.mesh.getElements(dimension)[1])
    if min(gmsh.model.mesh.getElementQualities(cells, "minSJ")) <= 0:
        gmsh.model.mesh.setOrder(1)  # Cells too coarse to be curved without folding over.


def _serve() -> None:
    path, region, cell_size, memory, answer = pickle.load(sys.stdin.buffer)
    try:
        result: MeshData | MeshError = _read(path, region, cell_size, memory, answer.parent)
    except MeshError as error:
        result = error
    answer.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve()
