"""Reads .msh, .geo and .xdmf files, in a child process: Gmsh prints, and can exit, crash or hang."""

import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from roomfenicsx.case.values import limits
from roomfenicsx.mesh.raw.data import MeshData, MeshError
from roomfenicsx.runtime.progress import tick

GMSH_LIBRARIES = "libglu1-mesa libgl1 libfontconfig1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
POLL_SECONDS = 2  # between looks at the child process
STALL_SECONDS = 600  # without new output from Gmsh, after which it is given up


def read_mesh_file(path: Path, region: str | None, cell_size: float | None, memory: int) -> MeshData:
    """Read the file, or mesh the script, in a child process. It raises a MeshError if that fails.

    `region` names the group of cells that is the air, if not all are. `memory`, in bytes, limits the mesh's size.
    """
    with tempfile.TemporaryDirectory() as folder:
        request, answer, transcript = (Path(folder, name) for name in ("request", "answer", "transcript"))
        request.write_bytes(pickle.dumps((path.absolute(), region, cell_size, memory, answer)))
        with request.open("rb") as source, transcript.open("wb") as sink:
            child = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=source, stdout=sink, stderr=sink)
        try:
            _watch(child, path, transcript, memory)
        finally:
            child.kill()
            child.wait()
        if not answer.exists():
            said = _last_line(transcript)
            raise MeshError(f"Gmsh stopped while reading {path}. Check that it opens in Gmsh. {said}".strip())
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, MeshError):
        raise MeshError(f"{path.name}: {result.problem}", result.key)
    return result


def _watch(child: subprocess.Popen, path: Path, transcript: Path, memory: int) -> None:
    """Wait for the child, and pass on what it is doing. Give up once it has stalled or filled the memory."""
    said = ""
    silent_seconds = 0.0
    while True:
        with suppress(subprocess.TimeoutExpired):
            child.wait(POLL_SECONDS)
            return
        before, said = said, _last_line(transcript)
        silent_seconds = silent_seconds + POLL_SECONDS if said == before else 0
        tick(f"Gmsh is at work on {path.name}. {said}")
        if silent_seconds >= STALL_SECONDS:
            cure = "Mesh it in Gmsh itself, and give the .msh file."
            raise MeshError(f"{path.name}: Gmsh made no progress in {STALL_SECONDS:g} s, after '{said}'. {cure}")
        if psutil.Process(child.pid).memory_info().rss > memory / 2:
            raise MeshError(f"{path.name}: Gmsh filled half the memory, at '{said}'. Use larger cells.")


def _last_line(transcript: Path) -> str:
    """The last line that Gmsh printed, without its prefix and the scratch folder's path."""
    line = transcript.read_bytes()[-1000:].decode(errors="replace").strip().rpartition("\n")[2]
    return line.removeprefix("Info    : ").replace(f"{transcript.parent}/room/", "")


def _read(path: Path, region: str | None, cell_size: float | None, memory: int, scratch: Path) -> MeshData:
    """The child's work: load the file into Gmsh, and take the mesh out."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise MeshError(f"Gmsh does not load ({error}). On Debian: apt install {GMSH_LIBRARIES}") from error
    from roomfenicsx.mesh.io.geo import mesh_script
    from roomfenicsx.mesh.io.gmsh_model import extract_mesh
    from roomfenicsx.mesh.io.msh import load_msh, physical_groups
    from roomfenicsx.mesh.io.xdmf import load_xdmf

    gmsh.initialize(readConfigFiles=False)
    suffix = path.suffix.lower()
    notes = []
    try:
        if suffix == ".geo":
            notes = mesh_script(path, cell_size, memory, scratch / "room")
            members = physical_groups()
        else:
            members = load_msh(path, scratch / "room.msh") if suffix == ".msh" else load_xdmf(path)
    except MeshError:
        raise
    except Exception as error:  # Gmsh raises plain Exceptions.
        reason = str(error).replace(f"{scratch}/room/", "").replace(f"{scratch}/room.msh", path.name)
        raise MeshError(f"it cannot be read ({reason}). Mend it, or export it again.") from error
    mesh = extract_mesh(members, region)
    mesh.notes += notes
    if len(mesh.cells) > (limit := limits.cell_limit(mesh.points.shape[1], memory)):
        raise MeshError(limits.too_many_cells(len(mesh.cells), limit))
    return mesh


def _serve() -> None:
    """The child's entry point. It reads a pickled request from stdin, and writes the mesh or the error to a file."""
    path, region, cell_size, memory, answer = pickle.load(sys.stdin.buffer)
    try:
        result: MeshData | MeshError = _read(path, region, cell_size, memory, answer.parent)
    except MeshError as error:
        result = error
    answer.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve()
