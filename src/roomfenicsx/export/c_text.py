"""What every controller in C has in common: one C99 file and its header, its names, its tables and its guard."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from urllib.parse import quote

import numpy as np

from roomfenicsx.control.sampled.guard import LARGEST_STATE, GuardSettings
from roomfenicsx.export import c_guard
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import InputError

MARK = b"/* A temperature controller from roomfenicsx"  # Both files start with this.
UNLIMITED = 1e37  # This stands for a missing limit. Every C compiler's double must hold it.
HEADER = Template("""\
/* A temperature controller from roomfenicsx. $description
 *
$signals
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_SAMPLE_TIME $sample_time
#define ${NAME}_STATES $states
#define ${NAME}_SENSORS $sensors
#define ${NAME}_ACTUATORS $actuators

$guard_definitions

$declarations

#ifdef __cplusplus
}
#endif

#endif
""")
SOURCE_START = """\
/* A temperature controller from roomfenicsx. The header says how to call it. */
#include "$header"

"""


def c_files(
    path: Path,
    pieces: Mapping[str, str],
    values: Mapping[str, object],
    signals: Mapping[str, Sequence[str]],
    guard: GuardSettings,
) -> dict[Path, bytes]:
    """Give the contents of FILE.c and FILE.h. The functions are named after the file.

    `pieces` are templates, each of which may use the `values` and the pieces before it. Among them are the header's
    "description" and "declarations", and the "source". `signals` names the entries of each array that a step takes.
    """
    header = path.with_suffix(".h")
    if re.search(r'["\'\\\x00-\x1f]|\?\?', header.name):
        raise InputError(f"{path}: C cannot include a file of this name. Use letters, digits and _.")
    for file in filter(Path.is_file, (path, header)):
        # The default name is the controller's, and many a folder has a main.c of its own.
        if (content := file.read_bytes()) and not content.startswith(MARK):
            raise InputError(f"{file} is not an exported controller, so it is left alone. Choose another name (-o).")
    name = identifier(path.stem)
    # Percent-encoding leaves nothing in a name that could end the comment.
    lines = [
        f" *   {array}[{i}]: {quote(text, safe=' ')}" for array in signals for i, text in enumerate(signals[array])
    ]
    filled = {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        "signals": "\n".join(lines),
        "sensors": len(guard.loops.of_sensor),
        "actuators": len(guard.loops.of_actuator),
        "states": len(guard.loops.of_state),
        "largest_state": repr(LARGEST_STATE),
        **c_guard.template_values(guard),
        **values,
    }
    for key, piece in (c_guard.PIECES | dict(pieces)).items():
        filled[key] = Template(piece).substitute(filled)
    source = Template(SOURCE_START).substitute(filled) + str(filled["source"])
    return {path: source.encode(), header: HEADER.substitute(filled).encode()}


def initialiser(array: Array) -> str:
    """Write a vector, or a matrix row by row, as a C initialiser. C has no empty arrays, so those get a 0."""
    array = np.pad(array, [(0, int(not length)) for length in array.shape])
    if array.ndim == 1:
        return c_guard.c_list(array)
    rows = "".join(f"    {c_guard.c_list(row)},\n" for row in np.clip(array, -UNLIMITED, UNLIMITED))
    return f"{{\n{rows}}}"


def identifier(text: str) -> str:
    """Make a C name. Accents go, and other letters that C lacks become code points, so that names stay distinct."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    plain = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in letters)
    name = re.sub(r"\W+", "_", plain).strip("_")
    return name if name[:1].isalpha() else f"controller_{name}".strip("_")
