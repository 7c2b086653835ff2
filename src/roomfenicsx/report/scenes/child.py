"""Starts the renderer's process, gives it its job, and says what went wrong in it."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

INSTALL_OPENGL = "On Debian or Ubuntu, run `apt install libegl1 libgl1 libgl1-mesa-dri`; no display is needed."


class Renderer:
    """The renderer's process, as a context manager. Made before a study, it loads VTK while the study runs."""

    def __init__(self) -> None:
        self._stderr = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115  (closed on exit)
        command = [sys.executable, "-P", "-m", "roomfenicsx.report.scenes.renderer"]
        self._process = subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=self._stderr
        )

    def __enter__(self) -> "Renderer":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        with self._process, self._stderr:
            pass

    def start(self, folder: Path, target: Path, controller: str | None) -> None:
        """Have the fields of the result `folder` drawn into the folder `target`, without waiting for it."""
        job = {"folder": str(folder.absolute()), "target": str(target.absolute()), "controller": controller}
        assert self._process.stdin
        with suppress(BrokenPipeError):  # It has died, and `problem` will say why.
            self._process.stdin.write(json.dumps(job).encode() + b"\n")

    def problem(self) -> str | None:
        """Wait for the process to end, and say what went wrong, if anything. With no job it only tests itself."""
        self._process.communicate()
        if not (status := self._process.returncode):
            return None
        if status < 0:
            return f"the renderer crashed with signal {-status}"
        self._stderr.seek(0)
        return self._stderr.read().strip().rpartition("\n")[2][:200] or "the renderer failed"


def rendering_problem() -> str | None:
    """Why a test picture cannot be rendered, if it cannot."""
    with Renderer() as renderer:
        return renderer.problem()
