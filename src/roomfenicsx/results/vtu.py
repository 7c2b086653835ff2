"""Writes fields for ParaView and pyvista. VTK is not loaded for it: numbers must not depend on a renderer."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from roomfenicsx.runtime.arrays import Array

VTK_TYPES = {"float64": "Float64", "float32": "Float32", "int64": "Int64", "uint8": "UInt8"}


class Grid:
    """Points, and cells of one VTK type. They are compressed once, for all the files that are written on them."""

    def __init__(self, points: Array, cell_type: int, cells: Array) -> None:
        self._sizes = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"'
        self._points = [_encode("points", points)]
        self._cells = [
            _encode("connectivity", cells.ravel().astype(np.int64)),
            _encode("offsets", cells.shape[1] * np.arange(1, len(cells) + 1, dtype=np.int64)),
            _encode("types", np.full(len(cells), cell_type, np.uint8)),
        ]

    def write(self, path: Path, fields: Mapping[str, Array]) -> None:
        """Write a .vtu file with these fields, each of which has a row for each point."""
        sections = {"Points": self._points, "Cells": self._cells, "PointData": [_encode(*f) for f in fields.items()]}
        xml = ""
        offset = 0
        for tag, arrays in sections.items():
            xml += f"<{tag}>\n"
            for attributes, data in arrays:
                xml += f'<DataArray {attributes} format="appended" offset="{offset}"/>\n'
                offset += len(data)
            xml += f"</{tag}>\n"
        with path.open("wb") as file:
            file.write(
                '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
                f'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<Piece {self._sizes}>\n'
                f'{xml}</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'.encode()
            )
            file.writelines(data for arrays in sections.values() for _, data in arrays)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")


def write_series(path: Path, times: Sequence[float], files: Sequence[str]) -> None:
    """Write a .pvd file, which tells ParaView the time of each .vtu file."""
    rows = "".join(f'<DataSet timestep="{t:.12g}" file="{file}"/>\n' for t, file in zip(times, files, strict=True))
    path.write_text(
        f'<?xml version="1.0"?>\n<VTKFile type="Collection">\n<Collection>\n{rows}</Collection>\n</VTKFile>\n'
    )


def _encode(name: str, values: Array) -> tuple[str, bytes]:
    """Give a DataArray's attributes, and its data as one compressed block. Vectors get three components."""
    if values.ndim == 2:
        values = np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
    # Floats hardly repeat, so a search for repeats would take most of the time, while all other ranks wait.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE if values.dtype.kind == "f" else zlib.Z_DEFAULT_STRATEGY)
    data = packer.compress(values.tobytes()) + packer.flush()
    header = np.array([1, values.nbytes, values.nbytes, len(data)], "<u8").tobytes()
    components = 3 if values.ndim == 2 else 1
    return (
        f'type="{VTK_TYPES[values.dtype.name]}" Name={quoteattr(name)} NumberOfComponents="{components}"',
        header + data,
    )
