"""Compiles an FMU, and packs it with its sources and its description."""

import io
import os
import shlex
import shutil
import subprocess
import sys
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from roomfenicsx.export.files import write_whole
from roomfenicsx.export.fmu.c_interface import fmu_source
from roomfenicsx.export.fmu.description import Description
from roomfenicsx.runtime.errors import InputError
from roomfenicsx.runtime.progress import log

FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden")
BINARY = "binaries/darwin64/{}.dylib" if sys.platform == "darwin" else "binaries/linux64/{}.so"


@dataclass(frozen=True)
class Fmu:
    """An FMU before it is packed. `c_interface.py` says what its `model` is."""

    name: str  # It must be a C identifier.
    description: Description
    model: str
    other_sources: Mapping[str, bytes] = field(default_factory=dict)  # by the files' names

    @cached_property
    def guid(self) -> str:
        """It follows from the content, so that an export can be repeated to the byte."""
        return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr(self))}}}"

    @cached_property
    def sources(self) -> dict[str, bytes]:
        return {f"{self.name}.c": fmu_source(self.model, self.description, self.guid).encode(), **self.other_sources}

    @property
    def c_files(self) -> list[str]:
        return [file for file in self.sources if file.endswith(".c")]

    @cached_property
    def binary(self) -> bytes | None:
        """The shared library for this machine, if it has a compiler."""
        compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
        if not shutil.which(compiler[0]):
            log.warning(
                f"The C compiler '{compiler[0]}' was not found, so an FMU has its sources and no binary. "
                "Install one (Debian: `apt install gcc`), or point CC at it."
            )
            return None
        with TemporaryDirectory() as folder:
            for file, content in self.sources.items():
                Path(folder, file).write_bytes(content)
            command = [*compiler, *FLAGS, *self.c_files, "-o", "binary", "-lm"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            if done.returncode:
                reason = next((line for line in done.stderr.splitlines() if "error" in line), "no message")
                raise InputError(f"'{compiler[0]}' could not compile the FMU ({reason}). Point CC at gcc or clang.")
            return Path(folder, "binary").read_bytes()

    def write(self, path: Path, findings: str = "") -> list[Path]:
        """Write the .fmu file, and give the paths written. What a trial of the binary found ends its description."""
        description = replace(self.description, text=f"{self.description.text} {findings}".strip())
        entries = {"modelDescription.xml": description.xml(self.name, self.guid, self.c_files)}
        entries |= {f"sources/{file}": content for file, content in self.sources.items()}
        if self.binary:
            entries[BINARY.format(self.name)] = self.binary
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for file, content in entries.items():
                entry = zipfile.ZipInfo(file)
                entry.external_attr = 0o100644 << 16  # a plain file that all may read
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
        write_whole({path: buffer.getvalue()})
        return [path]
